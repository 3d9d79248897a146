"""A subject's recordings in order of time: by dates in tables, names or headers, or by words."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from hpo.data.files import bids, fif
from hpo.data.files.paths import Root
from hpo.errors import InputError

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_TIME = r"(?:[-_ T]{1,2}(?P<H>[0-2]\d)[-_.:h]?(?P<M>[0-5]\d)(?:[-_.:m]?(?P<S>[0-5]\d))?)?(?!\d)"
_YEAR, _MONTH = r"(?P<y>(?:19|20)\d\d)", rf"(?P<m>{'|'.join(_MONTHS)})[a-z]*"
_YEAR_FIRST = rf"(?<!\d){_YEAR}(?P<s>[-_.]?)(?P<m>[01]\d)(?P=s)(?P<d>[0-3]\d){_TIME}"
_DAY_FIRST = rf"(?<!\d)(?P<d>\d\d?)[-_.](?P<m>\d\d?)[-_.]{_YEAR}{_TIME}"
_MONTH_FIRST = rf"(?<!\d)(?P<m>\d\d?)[-_.](?P<d>\d\d?)[-_.]{_YEAR}{_TIME}"
_IN_WORDS = (
    rf"(?<!\d)(?P<d>\d\d?)[-_. ]?{_MONTH}(?:[-_. ]?{_YEAR})?(?![a-z\d])",
    rf"(?<![a-z]){_MONTH}[-_. ]?(?P<d>\d\d?)(?:[-_., ]+{_YEAR})?(?!\d)",
)
DATE = "|".join(
    re.sub(r"\(\?P<\w>", "(?:", form).replace("(?P=s)", "[-_.]?")
    for form in (_YEAR_FIRST, _DAY_FIRST, *_IN_WORDS)
)
# Words that name sessions, each series in its order.
SERIES = (
    "base(line)?|pre(test)?|before mid(dle)?|during post(test)?|after follow.?up|retention",
    "first second third fourth fifth|last|final",
    "morning|am noon|midday afternoon|pm evening night",
    "calib(ration)?|train(ing)?|offline online|feedback|test(ing)?|eval(uation)?|retest",
    "mon(day)? tue(s|sday)? wed(nesday)? thu(rs|rsday)? fri(day)? sat(urday)? sun(day)?",
)
_EARLIEST_YEAR = 1986  # anonymised and unset dates lie before it


def dates_of(paths: Sequence[Path], root: Root) -> list[datetime] | None:
    """When each was recorded, from the first kind of evidence that all have and that varies."""
    for dates in _readings(paths, root):
        known = [date for date in dates if date is not None]
        if len(known) == len(paths) and len(set(known)) > 1:
            return known
    return None


def _readings(paths: Sequence[Path], root: Root) -> Iterator[list[datetime | None]]:
    if all(bids.bids_root(path, root) for path in paths):
        yield [_listed(path, root) for path in paths]
    names = [root.name(path) for path in paths]
    for form in (_YEAR_FIRST, *_IN_WORDS):
        yield [_in_name(name, form) for name in names]
    # 03-04-2024 is used only if just one order of day and month fits, or both sort alike.
    both = [[_in_name(name, form) for name in names] for form in (_DAY_FIRST, _MONTH_FIRST)]
    valid = [dates for dates in both if all(dates)]
    if len({tuple(sorted(range(len(names)), key=lambda i: str(d[i]))) for d in valid}) == 1:
        yield valid[0]
    yield [_in_header(path, root) for path in paths]


def places_by_words(names: Sequence[str]) -> list[int] | None:
    """Each name's place in a series such as pre, mid, post, if they all have one and it varies."""
    for series in SERIES:
        steps = [rf"(?<![a-z])({words})(?![a-z])" for words in series.split()]
        steps_by_name = [
            [n for n, s in enumerate(steps) if re.search(s, name.lower())] for name in names
        ]
        common = set.intersection(*map(set, steps_by_name))
        places = [min(set(in_name) - common, default=-1) for in_name in steps_by_name]
        if min(places) >= 0:
            return places
    return None


def in_order_of_days(paths: list[Path], root: Root) -> list[Path]:
    """Recordings of different days by their dates. Otherwise the given order stands."""
    if len(paths) < 2:
        return paths
    dates, names = dates_of(paths, root) or [], [root.name(path) for path in paths]
    keys: Sequence[float] = [date.toordinal() for date in dates]
    if dates and len({bids.entities(path.name).get("ses") for path in paths}) > 1:
        keys = [(date - dates[0]).total_seconds() for date in dates]
    if len(set(keys)) < 2:
        # day1_post comes before day2_pre: words decide only where the names are alike up to them.
        alike = len(set(map(_before_word, names))) == 1
        keys = (places_by_words(names) if alike else None) or [0] * len(paths)
    return [path for _, path in sorted(zip(keys, paths, strict=True), key=lambda pair: pair[0])]


def _before_word(name: str) -> str:
    words = "|".join(series.replace(" ", "|") for series in SERIES)
    return re.split(rf"(?<![a-z])(?:{words})(?![a-z])", name.lower())[0]


def _in_name(name: str, form: str) -> datetime | None:
    for match in reversed(list(re.finditer(form, name, re.IGNORECASE))):
        part = {key: value or "0" for key, value in match.groupdict().items()}
        month = part["m"] if part["m"].isdigit() else _MONTHS.index(part["m"].lower()) + 1
        hour, minute, second = (int(part.get(key, 0)) for key in "HMS")
        with suppress(ValueError):
            return datetime(
                int(part["y"]) or 2000, int(month), int(part["d"]), hour, minute, second
            )
    return None


def _listed(path: Path, root: Root) -> datetime | None:
    with suppress(ValueError, OSError):
        return datetime.fromisoformat(bids.listed_start(path, root) or "").replace(tzinfo=None)
    return None


def _in_header(path: Path, root: Root) -> datetime | None:
    """Of the formats whose date can be read in an instant. A damaged file is refused later."""
    suffix, date = path.suffix.lower(), None
    markers = path.with_suffix(".vmrk")
    with suppress(ValueError, OSError, InputError):
        if suffix in (".edf", ".bdf") and path.is_file():
            with path.open("rb") as file:
                text = re.sub(r"\D", ".", file.read(184)[168:].decode("latin-1"))
            date = datetime.strptime(text, "%d.%m.%y%H.%M.%S")
        elif suffix == ".fif" and path.is_file() and (seconds := fif.start(path)):
            date = datetime.fromtimestamp(seconds, UTC).replace(tzinfo=None)
        elif suffix == ".vhdr" and root.allows(markers) and markers.is_file():
            with markers.open("rb") as file:
                stamp = re.search(rb"New Segment,.*,(\d{14})", file.read(10_000))
            date = datetime.strptime(stamp[1].decode() if stamp else "", "%Y%m%d%H%M%S")
    return date if date and date.year >= _EARLIEST_YEAR else None
