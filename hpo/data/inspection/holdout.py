"""Which of a subject's recordings are held out."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from hpo.data.files import dates
from hpo.data.files.paths import Root, natural_key
from hpo.data.inspection.path_patterns import PathPattern
from hpo.data.inspection.subjects import SESSION
from hpo.data.inspection.summary import Entry
from hpo.data.inspection.tasks import has_cues

_NAMED_AS_TEST = r"\dE\.\w+$|(?i:(?<![a-z])(test(ing)?|eval\w*?|holdout)(?![a-z]))"
_NAMED_AS_TRAINING = r"\dT\.\w+$|(?i:train|calib)"
_HELD_OUT_SHARE = 0.2
_EARLIEST_START = 6e8  # seconds since 1970. A time before 1989 is that of an unset clock.

ClassCodes = Sequence[set[str]]  # the codes of each class


@dataclass(frozen=True)
class Sides:
    """Without a `holdout`, a study holds out the last part of the training recordings."""

    train: list[Entry]
    holdout: list[Entry]
    reason: str

    @staticmethod
    def holding_out(held: Sequence[Entry], entries: Sequence[Entry], reason: str) -> "Sides":
        files = {entry.file for entry in held}
        train = [entry for entry in entries if entry.file not in files]
        return Sides(train, [entry for entry in entries if entry.file in files], reason)

    @property
    def entries(self) -> list[Entry]:
        return self.train + self.holdout


def split_sessions(
    entries: list[Entry], root: Root, classes: ClassCodes = (), pattern: PathPattern | None = None
) -> Sides:
    """Hold out what is named as a test; else the last session; else the last runs."""
    has_sessions = len({pattern.session_of(entry.file) for entry in entries if pattern}) > 1
    if pattern and has_sessions:
        entries, times = _in_order_of_sessions(entries, root, pattern), None
    else:
        entries, times = _in_order_of_time(entries, root)
    by_class = [_having(codes, entries) for codes in classes]
    if len(classes) > 1 and sum(map(len, by_class)) == len(entries) and all(by_class):
        return _split_each_class(entries, by_class, root, pattern)
    if len(entries) == 1:
        return Sides(entries, [], "With one recording, its last fifth is held out (`last_part`).")
    if pattern and has_sessions:
        held = _like_last(entries, [pattern.session_of(entry.file) for entry in entries])
        return Sides.holding_out(held, entries, "The last session is held out.")
    reason, held = _likeliest_holdout(entries, times)
    for having in by_class:  # a class may be missing from the last files
        if len(having) > 1 and not set(having) & set(held):
            held = [*held, having[-1]]
    order = "dates" if times else "names"
    return Sides.holding_out(held, entries, f"Files are in the order of their {order}. {reason}")


def _split_each_class(
    entries: list[Entry], by_class: list[list[Entry]], root: Root, pattern: PathPattern | None
) -> Sides:
    """Where each file has one class, the holdout needs the last files of every class."""
    splits = [split_sessions(having, root, pattern=pattern) for having in by_class]
    if not all(sides.holdout for sides in splits):
        return Sides(entries, [], "Some class has only one recording.")
    held = [entry for sides in splits for entry in sides.holdout]
    return Sides.holding_out(held, entries, f"Each class has files of its own. {splits[0].reason}")


def _likeliest_holdout(
    entries: list[Entry], times: list[datetime] | None
) -> tuple[str, list[Entry]]:
    tests = [entry for entry in entries if re.search(_NAMED_AS_TEST, entry.file)]
    n_training = sum(bool(re.search(_NAMED_AS_TRAINING, entry.file)) for entry in entries)
    all_are_named = n_training + len(tests) >= len(entries)
    if times and tests != entries[-len(tests) :] and not all_are_named:
        tests = []  # a "test" in the middle of a sitting only tried the equipment
    sessions = [re.findall(rf"(?<![a-z]){SESSION}", entry.file.lower())[:1] for entry in entries]
    days = [time.date() for time in times or ()]
    folders = [entry.path.parent for entry in entries]
    options = {
        "The files that are named as a test are held out.": tests,
        "The last session is held out.": _like_last(entries, sessions),
        "The last day is held out.": _like_last(entries, days),
        "The last folder of recordings is held out.": _like_last(entries, folders),
    }
    for reason, held in options.items():
        if 0 < len(held) < len(entries):
            return reason, held
    n_last = math.ceil(len(entries) * _HELD_OUT_SHARE) if any(map(has_cues, entries)) else 1
    reason = "The last recordings are held out; if all are from one day, a new day may score lower."
    return reason, entries[-n_last:]


def need_other_people(people: Iterable[list[Entry]], classes: ClassCodes) -> bool:
    """Whether each file has one class, and nobody has two files of every class."""
    for entries in people:
        counts = [len(_having(codes, entries)) for codes in classes]
        if sum(counts) != len(entries) or min(counts, default=2) >= 2:
            return False
    return True


def hold_out_people(people: dict[str, list[Entry]], classes: ClassCodes) -> list[str]:
    """The last fifth of those who have each class, or nobody if a class would not be trained."""
    held: set[str] = set()
    for codes in classes:
        having = [name for name, entries in people.items() if _having(codes, entries)]
        held.update(having[-math.ceil(len(having) / 5) :])
    train = [entry for name, entries in people.items() if name not in held for entry in entries]
    if not all(_having(codes, train) for codes in classes):
        return []
    return [name for name in people if name in held]


def _having(codes: set[str], entries: Sequence[Entry]) -> list[Entry]:
    return [entry for entry in entries if codes & entry.summary.counts.keys()]


def _like_last(entries: list[Entry], keys: Sequence[object]) -> list[Entry]:
    return [entry for entry, key in zip(entries, keys, strict=False) if key == keys[-1]]


def _in_order_of_days(entries: list[Entry], root: Root) -> list[Entry]:
    by_path = {entry.path: entry for entry in entries}
    return [by_path[path] for path in dates.in_order_of_days(list(by_path), root)]


def _in_order_of_sessions(entries: list[Entry], root: Root, pattern: PathPattern) -> list[Entry]:
    """As `data.pattern` orders them: by the sessions' dates, or else by their names."""
    by_name = sorted(entries, key=lambda entry: natural_key(pattern.session_of(entry.file) or ""))
    sessions: dict[str | None, list[Entry]] = {}
    for entry in _in_order_of_days(by_name, root):
        sessions.setdefault(pattern.session_of(entry.file), []).append(entry)
    return [entry for session in sessions.values() for entry in session]


def _in_order_of_time(
    entries: list[Entry], root: Root
) -> tuple[list[Entry], list[datetime] | None]:
    """The entries in order, and when each was recorded if that is known."""
    times = dates.dates_of([entry.path for entry in entries], root)
    starts = [entry.summary.start or 0 for entry in entries]
    if times is None and min(starts) > _EARLIEST_START and max(starts) - min(starts) > 60:
        times = [datetime.fromtimestamp(start, UTC) for start in starts]
    if times is None:
        return _in_order_of_days(entries, root), None
    order = sorted(range(len(entries)), key=lambda index: times[index])
    return [entries[index] for index in order], [times[index] for index in order]
