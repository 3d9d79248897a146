"""Which task, which subject and which side each recording belongs to, for `hpo init`."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import PurePosixPath

from hpo.data.events.conventions import is_never_a_class
from hpo.data.files import bids, dates
from hpo.data.files.paths import Root
from hpo.data.inspection.published import physionet_task
from hpo.data.inspection.summary import Entry

_SUBJECT = (
    r"Subject([A-Z])(?=-?\d{6})",
    r"(?i)(?<![a-z])sub-([a-z0-9]+)",
    r"(?i)(?<![a-z])((?:subject|subj|sub|participant|patient|person|user|vp|pp)[-_ ]?\d+)",
    r"(?i)(?<![a-z])((?:subject|participant)[-_ ]?(?!s/)[a-z])(?![a-z])",
    r"(?:^|/)([A-Z]\d\d)(?:\d\d)?[TE]\.",
    r"(?:^|/)(S\d{3})R\d\d\.",
)
_SESSION = (
    r"(?:ses(?:s|sion)?|day|visit|week|sitting|exp(?:eriment)?|meas(?:urement)?)"
    r"[-_ ]?(?:\d+|(?:one|two|three|four|[a-z])(?![a-z]))"
    r"|ses-[a-z0-9]+"
)
_RUN = r"(?:run|block|part|take|rec(?:ording)?|trial|file|split|acq|set|test|train|[rd])[-_ ]?\d+"
_TASKS = {
    "imagery": r"imag(ery|ined|ination|ine)|mi",
    "execution": r"execut(ion|ed)|movement|real|overt|me",
    **{task: task for task in ("p300", "ssvep", "n170", "oddball", "mmn", "errp", "rest")},
}
_GENERIC = (
    r"raw|eeg|data(set)?|edf|bdf|gdf|fif|csv|mat|xdf|epo(chs)?|record(ing)?s?|files?|export(ed)?"
    r"|clean(ed)?|filtered|(pre)?processed|original|copy|backup|new|old|task|motor|hold(out)?"
    r"|valid(ation)?|sessions?|subjects?|participants?|runs?|with|events|openbci\w*"
    r"|easy|hard|sham|active|verum|drug|placebo|lab|home|dry|wet|gel|seated|standing|walking"
    r"|visual|auditory|cond(ition)?\d*|left|right|feet|hands?|"
    + "|".join((*_TASKS.values(), *dates.SERIES)).replace(" ", "|")
)
_GROUP = (
    r"patients?|controls?|healthy|group.*|cohort.*|batch.*|young|elderly|(fe)?males?"
    r"|.*(site|cent(er|re)|hospital|clinic|univ|institut).*|lab[\W_]?\w?\d*"
)
_PERSON = r"(?i:p\d+|[a-z]{1,3}\d{2,4})"  # a code, such as P1 or AB07
_HELD_OUT = r"\dE\.\w+$|(?i:(?<![a-z])(test(ing)?|eval\w*?|holdout)(?![a-z]))"
_TRAINING = r"\dT\.\w+$|(?i:train|calib)"
_ONE_SITTING = 3 * 3600  # seconds
_LAST_RUNS = 0.2


def group_tasks(entries: Sequence[Entry]) -> dict[str, list[Entry]]:
    """The recordings by task, the likeliest first: by their names, or else by their codes."""
    readings: list[Callable[[Entry], str | None]] = [
        lambda entry: bids.entities(entry.path.name).get("task"),
        physionet_task,
        _named_task,
        _by_codes(entries),
    ]
    for reading in readings:
        tasks: dict[str, list[Entry]] = {}
        for entry in entries:
            tasks.setdefault(reading(entry) or "", []).append(entry)
        n_named = len(tasks.keys() - {""})
        if n_named > 1 or (n_named and reading is physionet_task):
            return dict(sorted(tasks.items(), key=lambda task: _promise(*task), reverse=True))
    return {"": list(entries)}


def _cue_codes(entry: Entry) -> list[str]:
    return [
        code for code, n in entry.summary.counts.items() if n > 1 and not is_never_a_class(code)
    ]


def has_cues(entry: Entry) -> bool:
    return len(_cue_codes(entry)) > 1


def _promise(task: str, entries: list[Entry]) -> tuple[int, bool, int]:
    cued = [entry for entry in entries if has_cues(entry)]
    n_trials = sum(entry.summary.counts[code] for entry in cued for code in _cue_codes(entry))
    return len(cued), bool(re.search("imag|left", task)), n_trials


def _named_task(entry: Entry) -> str | None:
    found = re.findall(r"p300|n170|[a-z]+", entry.file.lower())
    named = [t for word in found for t, forms in _TASKS.items() if re.fullmatch(forms, word)]
    return named[-1] if named and has_cues(entry) else None


def _by_codes(entries: Sequence[Entry]) -> Callable[[Entry], str | None]:
    """Recordings that share no class with one another are of different tasks."""
    families: list[set[str]] = []
    for entry in entries:
        # Files that were labelled from outside have other codes for the same classes.
        if len(codes := set(_cue_codes(entry))) > 1 and not entry.labels:
            related = [family for family in families if family & codes]
            families = [f for f in families if not f & codes] + [codes.union(*related)]
    names = {code: f"with codes {', '.join(sorted(f)[:4])}" for f in families for code in f}
    return lambda entry: next((names[c] for c in _cue_codes(entry) if c in names), None)


@dataclass(frozen=True)
class Subjects:
    files: dict[str, list[str]]
    reason: str
    other: dict[str, list[str]] | None = None  # a reading that is about as likely
    strays: tuple[str, ...] = ()  # files that are nobody's
    are_named: bool = False  # whether the paths call them subjects
    doubt: str | None = None

    def of_files(self, files: dict[str, list[str]]) -> "Subjects":
        """The same, where each path stands for these files."""
        own, other = (
            {name: [file for path in paths for file in files[path]] for name, paths in each.items()}
            for each in (self.files, self.other or {})
        )
        strays = tuple(file for path in self.strays for file in files[path])
        return replace(self, files=own, other=other or None, strays=strays)


def group_subjects(
    names: list[str], starts: Sequence[float | None] = (), folder: str = ""
) -> Subjects:
    """By the part of each path that varies, and names no session, run, date or task."""
    for expression in _SUBJECT:
        named = {name: match for name in names if (match := re.search(expression, name))}
        strays = tuple(name for name in names if name not in named)
        if not strays or (len(strays) * 3 < len(named) and len({m[1] for m in named.values()}) > 1):
            return replace(_as_named(named), strays=strays)
    if any(re.search(own, f"{folder}/") for own in (*_SUBJECT, r"(?i)^[sp]\d+/")):
        reason = "The folder is named after one subject, so all its recordings are theirs."
        return Subjects({folder: names}, reason, are_named=True)
    found = _by_paths(names, starts)
    listed = ", ".join(list(found.files)[:3]) + ", …" * (len(found.files) > 3)
    if len(found.files) > 1:
        doubt = f"{listed} are taken for subjects, though they might be sites or sessions."
    else:
        doubt = "All files are taken for one subject's, though they might be several people's."
    return replace(found, doubt=doubt if found.other or len(found.files) > 1 else None)


def _as_named(named: dict[str, re.Match[str]]) -> Subjects:
    """Each site may count its subjects from 1, so a number under two folders may be two people."""
    reason, names = "Subjects are named in the files' paths.", list(named)
    plain = _gather(["-".join([*_groups(name), m[1]]) for name, m in named.items()], names)
    above = [
        _folder_keys(name[: m.start(1)].rpartition("/")[0] + "/x") for name, m in named.items()
    ]
    apart = _gather(
        ["-".join([*own, m[1]]) for own, m in zip(above, named.values(), strict=True)], names
    )
    if len(apart) <= len(plain):
        return Subjects(plain, reason, are_named=True)
    doubt = "The same subject's name under several folders is taken for one person."
    return Subjects(plain, reason, apart, are_named=True, doubt=doubt)


def _by_paths(names: list[str], starts: Sequence[float | None]) -> Subjects:
    depth = min(len(_folder_keys(name)) for name in names)
    deeper = [name for name in names if len(_folder_keys(name)) > depth]
    is_parted = len({tuple(_folder_keys(name)[:depth]) for name in names}) > 1
    if not is_parted and len({_folder_keys(name)[depth] for name in deeper}) > 1:
        # A few loose files beside the subjects' folders must not make them all one subject.
        loose = tuple(name for name in names if len(_folder_keys(name)) == depth)
        if len(loose) < len(deeper):
            found = _by_paths(deeper, ())
            return replace(found, strays=found.strays + loose)
    return _by_varying_part(names, starts)


def _by_varying_part(names: list[str], starts: Sequence[float | None]) -> Subjects:
    together = {"S1": names}
    keys, rival, place = _varying_part(names)
    if keys is None:
        alone = {re.sub(r"\.\w+$", "", name).replace("/", "-"): [name] for name in names}
        unsure = len(names) > 1 and not any(re.search(_is_dated(), n.lower()) for n in names)
        reason = "Nothing in the files' paths tells subjects apart, so there is one."
        return Subjects(together, reason, alone if unsure else None)
    apart, known = _gather(keys, names), sorted(start for start in starts if start)
    if len(apart) < len(names):
        reason = f"Each {place} that names no session, date or task is a subject."
        return Subjects(apart, reason, _gather(rival, names) if rival else None)
    are_numbered = all(re.match(r"(?i)[sp]\d", key) for key in apart)
    is_one_sitting = len(set(known)) == len(names) and known[-1] - known[0] < _ONE_SITTING
    if is_one_sitting and not are_numbered:
        reason = "The files were recorded within hours of one another, so they are one subject's."
        return Subjects(together, reason, apart)
    return Subjects(apart, f"Each {place} looks like a subject's name.", together)


def _is_dated() -> str:
    return f"{dates.DATE}|{_SESSION}|{_RUN}|{'|'.join(dates.SERIES).replace(' ', '|')}"


def _groups(name: str) -> list[str]:
    return [p for p in PurePosixPath(name).parts[:-1] if re.fullmatch(_GROUP, p, re.IGNORECASE)]


def _gather(keys: Sequence[str], names: list[str]) -> dict[str, list[str]]:
    subjects: dict[str, list[str]] = {}
    spellings: dict[str, str] = {}
    for key, name in zip(keys, names, strict=True):
        subjects.setdefault(spellings.setdefault(key.casefold(), key), []).append(name)
    return subjects


def without_occasions(path: str) -> str:
    """A path without what names a subject, a session, a run, a date or a side."""
    for words in _SUBJECT:
        path = re.sub(words, " ", path)
    sides = r"(?<![a-z])(train(ing)?|test(ing)?|eval\w*?|holdout|calib\w*?)(?![a-z])"
    return re.sub(
        rf"(?<![a-z])(?:{_is_dated()})(?![a-z])(?!\.?\d*[ _-]?hz)|{sides}", " ", path, flags=re.I
    )


def _tokens(part: str) -> list[str]:
    """The words of a folder's or file's name that could say whose it is."""
    occasions = rf"{dates.DATE}|\d\d[.:-]\d\d[.:-]\d\d|(?<![a-z])(?:{_SESSION}|{_RUN})|task-[^_]+"
    rest = re.sub(occasions, " ", re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z])", " ", part), flags=re.I)
    found = re.findall(r"[^\s_.,()\[\]-]+", rest)
    return [word for word in found if not re.fullmatch(_GENERIC, word, re.IGNORECASE)]


def _folder_keys(name: str) -> list[str]:
    return ["_".join(words) for part in PurePosixPath(name).parts[:-1] if (words := _tokens(part))]


def _varying_part(names: list[str]) -> tuple[list[str] | None, list[str] | None, str]:
    """Each file's subject, a rival reading, and what kind of name they were found in."""
    folders = [_folder_keys(name) for name in names]
    levels = [list(level) for level in zip(*folders, strict=False) if len(set(level)) > 1]
    stems = [PurePosixPath(name).name.partition(".fif")[0].rsplit(".", 1)[0] for name in names]
    in_names = _keys_in_names([_tokens(stem) for stem in stems])
    if not levels:
        return in_names, None, "file's name"
    outer, inner = levels[0], levels[1] if levels[1:] else in_names
    if inner is None or any(a.lower() in b.lower() for a, b in zip(outer, inner, strict=True)):
        return outer, None, "folder"
    is_nested = _is_nested(inner, outer)
    if all(re.fullmatch(_GROUP, key, re.IGNORECASE) for key in outer):
        joined = [f"{a}-{b}" for a, b in zip(outer, inner, strict=True)]
        return inner if is_nested else joined, None, "folder"
    are_words = all(re.search(r"[^\W\d]{3}", key) for key in inner)
    if are_words and all(map(str.isdigit, outer)):
        is_inner = inner is not in_names or len(set(inner)) > len(set(outer))
    else:  # such as a folder for each lab, with its subjects inside
        has_sessions = min(Counter(inner).values()) > 1 and not any(map(str.isdigit, inner))
        is_inner = is_nested and inner is not in_names and has_sessions
    if all(re.fullmatch(_PERSON, key) for key in inner) and not any(
        map(re.compile(r".*\d").match, outer)
    ):
        joined = [f"{a}-{b}" for a, b in zip(outer, inner, strict=True)]
        if is_nested or all(key[0] in "pP" for key in inner):
            return inner if is_nested else joined, outer, "name"
        return outer, joined, "folder"
    if is_inner:
        return inner, outer, "folder"
    is_rival = len(set(inner)) > len(set(outer)) and not inner[0].isdigit()
    return outer, inner if is_rival else None, "folder"


def _is_nested(inner: Sequence[str], outer: Sequence[str]) -> bool:
    """Whether each inner key comes under just one outer key."""
    return len(set(zip(outer, inner, strict=True))) == len(set(inner))


def _keys_in_names(tokens: list[list[str]]) -> list[str] | None:
    common = set.intersection(*map(set, tokens))
    varying = [[*(word for word in own if word not in common), "", ""] for own in tokens]
    firsts, seconds = ([own[place] for own in varying] for place in (0, 1))
    if not all(firsts):
        return None
    pairs = [f"{a}_{b}" for a, b in zip(firsts, seconds, strict=True)]
    is_group = all(re.fullmatch(_GROUP, word, re.IGNORECASE) for word in firsts)  # control_01
    is_surname = all(map(str.isalpha, seconds)) and _is_nested(seconds, firsts)
    if all(seconds) and (is_group or (is_surname and min(Counter(pairs).values()) > 1)):
        return pairs
    letters = [re.sub(r"(?<=[^\W\d]{3})\d+$", "", word) for word in firsts]  # anna1, anna2, ben1
    keys = letters if len(set(letters)) > 1 else firsts
    counts = Counter(keys)
    if keys is firsts and firsts != letters:  # rec1, rec2
        return keys if min(counts.values()) > 1 else None
    is_name = all(len(key) > 1 and not key.isdigit() for key in counts)
    return keys if len(counts) > 1 and (is_name or min(counts.values()) > 1) else None


def are_parted_by_class(groups: Sequence[Sequence[Entry]], classes: Sequence[set[str]]) -> bool:
    """Whether each file has one class, and no group has two files of every class."""
    held = [
        [[bool(codes & set(entry.summary.counts)) for codes in classes] for entry in group]
        for group in groups
    ]
    are_single = all(sum(row) == 1 for rows in held for row in rows)
    return are_single and all(min(map(sum, zip(*rows, strict=True))) < 2 for rows in held)


@dataclass(frozen=True)
class Sides:
    train: list[Entry]
    holdout: list[Entry]
    reason: str


def split_sessions(entries: list[Entry], root: Root, classes: Sequence[set[str]] = ()) -> Sides:
    """Hold out what is named as a test; else the last session; else the last runs."""
    entries, times = _in_time(entries, root)
    by_class = [[e for e in entries if codes & set(e.summary.counts)] for codes in classes]
    if len(classes) > 1 and sum(map(len, by_class)) == len(entries) and all(by_class):
        each = [split_sessions(own, root) for own in by_class]  # since each file has one class
        held = {entry for sides in each for entry in sides.holdout}
        if all(sides.holdout for sides in each):
            train, holdout = ([e for e in entries if (e in held) == side] for side in (False, True))
            return Sides(train, holdout, f"Each class has files of its own. {each[0].reason}")
        return Sides(entries, [], "Some class has only one recording.")
    if len(entries) == 1:
        return Sides(entries, [], "With one recording, its last fifth is held out (`last_part`).")
    named = [entry for entry in entries if re.search(_HELD_OUT, entry.file)]
    is_meant = sum(bool(re.search(_TRAINING, e.file)) for e in entries) + len(named) >= len(entries)
    if times and named != entries[-len(named) :] and not is_meant:
        named = []  # a trial run in the middle of a sitting
    sessions = [re.findall(rf"(?<![a-z]){_SESSION}", entry.file.lower())[:1] for entry in entries]
    days = [time.date() for time in times or ()]
    folders = [entry.path.parent for entry in entries]
    n_last = math.ceil(len(entries) * _LAST_RUNS) if any(map(has_cues, entries)) else 1
    options = {
        "The files that are named as a test are held out.": named,
        "The last session is held out.": _like_last(entries, sessions),
        "The last day is held out.": _like_last(entries, days),
        "The last folder of recordings is held out.": _like_last(entries, folders),
        "The last recordings are held out; if all are from one day, a new day may score lower.": (
            entries[-n_last:]
        ),
    }
    reason, holdout = next((why, o) for why, o in options.items() if 0 < len(o) < len(entries))
    for having in by_class:  # a class may be missing from the last files
        if len(having) > 1 and not set(having) & set(holdout):
            holdout = [*holdout, having[-1]]
    held = set(holdout)
    order = "dates" if times else "names"
    return Sides(
        [entry for entry in entries if entry not in held],
        [entry for entry in entries if entry in held],
        f"Files are in the order of their {order}. {reason}",
    )


def _like_last(entries: list[Entry], keys: Sequence[object]) -> list[Entry]:
    return [entry for entry, key in zip(entries, keys, strict=False) if key == keys[-1]]


def _in_time(entries: list[Entry], root: Root) -> tuple[list[Entry], list[datetime] | None]:
    paths = [entry.path for entry in entries]
    times, starts = dates.dates_of(paths, root), [e.summary.start or 0 for e in entries]
    if times is None and min(starts) > 6e8 and max(starts) - min(starts) > 60:
        times = [datetime.fromtimestamp(start, UTC) for start in starts]
    if times is None:
        by_path = dict(zip(paths, entries, strict=True))
        return [by_path[path] for path in dates.in_order_of_days(paths, root)], None
    order = sorted(range(len(entries)), key=times.__getitem__)
    return [entries[index] for index in order], [times[index] for index in order]
