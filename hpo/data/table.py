"""The one reader of text tables, as recorders, editors and spreadsheets save them."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from hpo.data.files.paths import check_file
from hpo.data.recording import Array
from hpo.errors import InputError
from hpo.text import decode

MAX_COLUMNS = 10_000
MAX_LINES_IN_CELL = 100
SEPARATORS = "\t;|, "
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}

_HEAD_ROWS = 200
_FEWEST_ZEROS = 33  # fewer may pad a word
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
_NUMBER = re.compile(r"[-+−']?[\d.,\s]*\d[.,]?([eE][-+]?\d+)?")
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_WORD_LIKE_NUMBER = re.compile(r"\d+[eE]\d+")  # see `codes.as_code`
_CLOCK = re.compile(r"([\d./-]{8,10}[ T])?\d+:\d\d(:\d\d)?([.,:]\d+)?(Z| ?[-+]\d\d:?\d\d)?")
_BLANK = re.compile(r"""[\s,;|"\x1a]*|\|?(\s*:?-{3,}:?\s*\|?)+|(```|~~~)\w*\s*""")
_COMMENT = re.compile(r"""\s*"?(%|#(?![A-Z/0]+[!?]|N/A)|//|sep=)""")
_CLOSED_CELL = re.compile(r'(?:^|(?<=[\t;|,])) *"(?:[^"]|"")*+"')
_OPEN_CELL = re.compile(r'(?:^|[\t;|,]) *"')
_INVISIBLE = re.compile(r'\x1b\[[\d;]*m|[\ufeff\u200b]|(?<=[^\W\d])\0{1,32}(?=[\t;|,"\n]|$)')
_UNITS = {
    "s": r"s|secs?|seconds?",
    "ms": r"ms|msecs?|millis|milliseconds?",
    "us": r"[uμ]s|[uμ]secs?|micros|microseconds?",
    "ns": r"ns|nanoseconds?",
    "min": r"mins?|minutes?",
    "samples": r"samples?|samp|frames?|points|pts|index|idx",
}
_OTHER_UNIT = re.compile(r"[(\[].*[)\]]|[uμmn]?v|hz|g|%|#|a\.?u\.?|deg/s|text|units?")

Row = list[str]


def words(name: str) -> list[str]:
    """``Trial Type``, ``trial_type`` and ``trialType`` all give trial, type."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.lower())


@lru_cache(maxsize=1000)
def plain(name: str) -> str:
    """A column's name in one spelling, without its unit: ``Onset (ms)`` gives ``onset``."""
    parts = words(re.sub(r"(?<=\S)\s*[(\[].*[)\]]", "", name))
    if len(parts) > 1 and _unit(parts[-1]):
        parts.pop()
        if len(parts) > 1 and parts[-1] == "in":
            parts.pop()
    return "".join(parts)


def _unit(word: str) -> str | None:
    return next((unit for unit, forms in _UNITS.items() if re.fullmatch(forms, word)), None)


@dataclass(frozen=True, eq=False)
class Table:
    frame: pd.DataFrame  # indexed by line number; without a header its columns are ch1, ch2, …
    has_header: bool
    preamble: str  # the comments, and whatever stands above the header
    units: dict[str, str] = field(default_factory=dict)  # from a row below the header
    overflow: tuple[str, ...] = ()  # columns to the right of the header's last
    ends_in_zeros: bool = False

    def unit(self, column: str) -> str | None:
        """The unit of time that the header gives: a key of `SECONDS`, or ``samples``."""
        parts = words(column)[1:] + words(self.units.get(column, ""))
        return next(filter(None, map(_unit, reversed(parts))), None)

    def numbers(self, column: str, *, large: bool = False) -> Array:
        """A column as floats, NaN where empty, with a decimal point or a decimal comma.

        `large` says that values run into the thousands, which settles what ``2,500`` means.
        """
        values = self.frame[column]
        if values.dtype.kind in "iuf":
            return values.to_numpy(float, copy=True)
        cells = values.tolist()
        if not large and all(isinstance(c, str) and _PLAIN_NUMBER.fullmatch(c) for c in cells):
            return np.asarray(pd.to_numeric(cells), float)  # which spares the slow search below
        text = values.fillna("").astype(str).str.normalize("NFKC").str.replace("−", "-")
        text = text.str.replace(r"[\s']", "", regex=True)
        missing = text.str.lower().isin(_MISSING)
        if large and text[~missing].str.fullmatch(r"0|[1-9]\d{0,2}([.,]\d{3})*").all():
            text = text.str.replace("[.,]", "", regex=True)
        # A comma is decimal wherever it cannot be a separator of thousands.
        elif text.str.contains(r",(?:\d{0,2}|\d{4,})(?:[eE].*)?$|\..*,|^-?(?:0|\d{4,}),").any():
            mixed = text.str.contains(r"\.(?!\d{3}(?:[.,]|$))")
            self.refuse(column, mixed, "has a decimal point where others have a decimal comma")
            text = text.str.replace(".", "").str.replace(",", ".")
        elif text.str.contains(r",.*[.,]").any():
            text = text.str.replace(",", "")
        else:
            text = text.str.replace(",", ".")
        parsed = pd.to_numeric(text, errors="coerce")
        self.refuse(column, parsed.isna() & ~missing, "is no number")
        return parsed.to_numpy(float, copy=True)

    def seconds(self, column: str) -> Array:
        """Dates as seconds since 1970, and times of day or ``mm:ss`` as seconds since zero."""
        text = pd.Series(self.text(column), self.frame.index).str.replace(",", ".")
        is_filled = ~text.str.lower().isin(_MISSING)
        parts = text.str.extract(r"^(?:(\d+):)?(\d+):(\d\d(?:\.\d*)?)$").astype(float)
        if parts[2][is_filled].notna().mean() > 0.5:
            seconds = parts[0].fillna(0) * 3600 + parts[1] * 60 + parts[2]
            seconds += 86_400 * (seconds.ffill().diff() < -43_200).cumsum()  # past midnight
        else:
            seconds = (_dates(text) - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
        self.refuse(
            column, is_filled & seconds.isna(), "is not a time in seconds, hh:mm:ss or ISO form"
        )
        return seconds.to_numpy(float, copy=True)

    def is_numeric(self, column: str) -> bool:
        return self.frame[column].dtype.kind in "iuf" or self._mostly(column, _NUMBER)

    def is_clock(self, column: str) -> bool:
        """Whether it holds dates or times of day."""
        return self.frame[column].dtype.kind not in "iuf" and self._mostly(column, _CLOCK)

    def _mostly(self, column: str, form: re.Pattern[str]) -> bool:
        values = self.frame[column].dropna()
        sample = [str(value) for value in values.iloc[:: max(1, len(values) // 50)]]
        fits = [_fits(form, cell) for cell in sample if cell.lower() not in _MISSING]
        if not fits:  # an empty column counts as one of numbers
            return form is _NUMBER
        return bool(np.mean(fits) > 0.5)

    def text(self, column: str) -> Array:
        """A column as strings. They are objects, so that one long cell does not widen them all."""
        cells = self.frame[column].to_numpy(object, na_value="")
        return np.array([str(cell).strip() for cell in cells.tolist()], object)

    def refuse(self, column: str, wrong: pd.Series | Array, why: str) -> None:
        """Name the first cell that is `wrong`, if there is one."""
        if wrong.any():
            raise InputError(self.complaint(column, int(np.argmax(wrong)), why))

    def complaint(self, column: str, row: int, why: str) -> str:
        cell = self.frame[column].iloc[row]
        shown = "the empty cell" if pd.isna(cell) else f"'{str(cell).strip():.40}'"
        return (
            f"line {self.frame.index[row]}, column {column}: {shown} {why}. Correct or delete it."
        )


def _dates(text: pd.Series) -> pd.Series:
    """ISO dates, or day and month in whichever order puts the rows closer together in time."""
    dates = pd.to_datetime(text, errors="coerce", format="ISO8601", utc=True)
    if dates.notna().any():
        return dates
    readings = []
    for order in (r"\3-\2-\1", r"\3-\1-\2"):
        iso = text.str.replace(r"^(\d\d?)[./-](\d\d?)[./-](\d{4})", order, regex=True)
        readings.append(pd.to_datetime(iso, errors="coerce", format="ISO8601", utc=True))
    return min(readings, key=lambda dates: (dates.isna().sum(), dates.max() - dates.min()))


def read_table(
    path: Path, *, known: str | None = None, separators: str = SEPARATORS, ragged: bool = False
) -> Table:
    """Read a table, without its title, comments, row of units and empty rows.

    `known` is an expression for the `plain` names that its header may have. It marks a table that
    a person may have typed: every cell is then kept as text, and there need be no numbers.
    With `ragged`, rows may have one cell more than the header.
    """
    text, ends_in_zeros = _read_text(path, may_end_in_zeros=known is None)
    lines, comments = _rows(text)
    del text
    line_numbers, rows = list(lines), list(lines.values())
    if max(sum(map(row.count, ",;\t|")) for row in rows[:_HEAD_ROWS]) > 2 * MAX_COLUMNS:
        raise _too_wide()
    separator = _separator(rows[:_HEAD_ROWS], separators)
    head = [_cells(row, separator) for row in rows[:_HEAD_ROWS]]
    if max(map(len, head)) > MAX_COLUMNS:
        raise _too_wide()
    width = Counter(map(len, head[len(head) // 2 :])).most_common(1)[0][0]
    header_row, first_data_row = _find_header(head, width, known)
    header = (
        _commented_header(comments, separator, width) if header_row is None else head[header_row]
    )
    repeated = set() if header_row is None else set(rows[header_row:first_data_row])
    body = {
        line_numbers[i]: rows[i]
        for i in range(first_data_row, len(rows))
        if rows[i] not in repeated
    }
    if known is None and not body:
        raise InputError("it holds no table of numbers. Give each sample a row.")
    if ragged and header and width == len(header) + 1 and _are_row_names(head[first_data_row:]):
        header = ["", *header]
    n_named = len(header) or width
    width = _check_widths(body, separator, n_named, ragged, may_be_short=known is not None)
    frame = _parse(body, separator, width, as_text=known is not None)
    frame.columns = pd.Index(_column_names(header, width))
    unit_row = (
        head[header_row + 1] if header_row is not None and header_row + 1 < first_data_row else []
    )
    units = dict(zip(frame.columns, unit_row, strict=False))
    overflow = list(frame.columns[n_named:]) if header else []
    empty = [c for c in frame if (not header or c.startswith("Unnamed")) and frame[c].isna().all()]
    preamble = "\n".join(comments + rows[: first_data_row if header_row is None else header_row])
    filled_overflow = tuple(column for column in overflow if column not in empty)
    return Table(
        frame.drop(columns=empty), bool(header), preamble, units, filled_overflow, ends_in_zeros
    )


def _too_wide() -> InputError:
    return InputError(f"it has over {MAX_COLUMNS:,} columns. Give each sample or event a row.")


def _read_text(path: Path, *, may_end_in_zeros: bool) -> tuple[str, bool]:
    """The text, and whether the file ended in zeros, as one does that was open during a crash."""
    check_file(path)
    raw = path.read_bytes()
    if raw.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError("it is a workbook or an archive, not text. Save the sheet as CSV.")
    text = decode(raw)
    del raw
    ends_in_zeros = may_end_in_zeros and text.endswith("\0" * _FEWEST_ZEROS)
    if ends_in_zeros:  # they may have replaced the end of the last line too
        text = text[: text.rstrip("\0").rfind("\n") + 1]
    if any(mark in text for mark in "\x1b\ufeff\u200b\0"):
        text = _INVISIBLE.sub("", text)
    if "\0" in text:
        raise InputError("it is not text, or is damaged. Export it again as CSV.")
    return text, ends_in_zeros


def _rows(text: str) -> tuple[dict[int, str], list[str]]:
    """The rows that hold anything, by the number of their first line, and the comments."""
    rows, comments = {}, []
    lines = enumerate(text.split("\n"), 1)
    for number, line in lines:
        if _COMMENT.match(line):
            comments.append(line)
            continue
        n_lines = 1
        while '"' in line and _OPEN_CELL.search(_CLOSED_CELL.sub("", line)):
            following, n_lines = next(lines, None), n_lines + 1
            if following is None or n_lines > MAX_LINES_IN_CELL:
                raise InputError(
                    f"line {number} opens a quotation mark that is never closed. Close it; or, if "
                    "the file is cut off, copy it again."
                )
            line += " " + following[1]
        if not _BLANK.fullmatch(line):
            rows[number] = line
    if not rows:
        raise InputError("it holds no rows. Export it again.")
    return rows, comments


def _cells(row: str, separator: str) -> Row:
    if separator == " " and '"' not in row:
        return row.split()
    reader = csv.reader([row], delimiter=separator, skipinitialspace=separator != "\t")
    try:
        return [cell.strip() for cell in next(reader, [])]
    except csv.Error:
        return [row]  # one enormous cell, which the other separators may still split


def _separator(rows: list[str], separators: str) -> str:
    """The first that nearly all rows have. The comma comes late, since it may be a decimal mark."""
    sample = rows[len(rows) // 2 :]
    for separator in separators:
        if np.mean([len(_cells(row, separator)) > 1 for row in sample]) > 0.8:
            return separator
    return "\x1f"  # one column


def _fits(form: re.Pattern[str], cell: str) -> bool:
    return len(cell) < 50 and bool(form.fullmatch(cell.strip()))


def _is_value(cell: str) -> bool:
    return (_fits(_NUMBER, cell) and not _fits(_WORD_LIKE_NUMBER, cell)) or _fits(_CLOCK, cell)


def _is_word(cell: str) -> bool:
    return cell.lower() not in _MISSING and not _is_value(cell)


def _is_units(row: Row, below: Sequence[Row] = ()) -> bool:
    """Whether half its words are units, and are not just their columns' usual values."""
    if len(row) > 1 and set(row) <= {"", "-", "–"}:
        return True
    cells = {i: unicodedata.normalize("NFKC", c).lower() for i, c in enumerate(row) if _is_word(c)}
    units = [i for i, cell in cells.items() if _unit(cell) or _OTHER_UNIT.fullmatch(cell)]
    if not units or len(units) * 2 < len(cells) or any(map(_is_value, row)):
        return False
    return not any(later != row and later[i : i + 1] == [row[i]] for later in below for i in units)


def _find_header(head: list[Row], width: int, known: str | None) -> tuple[int | None, int]:
    """The header's row, if there is one, and the first row of data."""
    header_row = _known_header(head, known) if known else None
    first = _first_row_of_values(head, width)
    if header_row is None and first is None:
        if known is None:
            return None, len(head)
        first = next(i for i, row in enumerate(head) if len(row) >= width)
    if header_row is None:
        # The row with the most names: a title has one, and group names and units repeat.
        scores = {
            (len({cell for cell in row if _is_word(cell)}), not _is_units(row), index)
            for index, row in enumerate(head[:first])
            if len(set(row) - {""}) * 2 > width
            and len(row) >= width - 1
            and all(_is_word(cell) or re.fullmatch(r"\d{0,3}", cell) for cell in row)
        }
        if not scores:
            return None, first or 0
        header_row = max(scores)[-1]
    start = header_row + 1
    while start < len(head) and (
        _is_units(head[start], head[start + 1 :])
        or (not known and start < (first or 0) and not any(map(_is_value, head[start])))
    ):
        start += 1
    return header_row, start


def _known_header(head: list[Row], known: str) -> int | None:
    """The row with the most known names. A name that comes again in its column is a value."""
    distinct = {tuple(row) for row in head}
    seen = Counter(cell for row in distinct for cell in enumerate(row))
    scores = [
        (sum(seen[i, c] == 1 and bool(re.fullmatch(known, plain(c))) for i, c in enumerate(row)), n)
        for n, row in enumerate(head[:40])
        if not any(map(_is_value, row)) and not (n and _is_units(row)) and row not in head[:n]
    ]
    n_known, header_row = max(scores, default=(0, 0))
    # In one column of words, a known name further down is a label, such as "target".
    above = [tuple(row) for row in head[:header_row]]
    return header_row if n_known and len(set(above)) == len(above) else None


def _first_row_of_values(head: list[Row], width: int) -> int | None:
    """The first row that has no word where later rows have numbers."""
    later = head[len(head) // 2 :]
    columns = [[row[index] for row in later if index < len(row)] for index in range(width)]
    numeric = [
        index
        for index, cells in enumerate(columns)
        if sum(map(_is_value, cells[-20:])) > sum(map(_is_word, cells[-20:]))
    ]
    for index, row in enumerate(head):
        cells = [row[column] for column in numeric if column < len(row)]
        filled = [cell for cell in row if cell]
        numbers_the_columns = len(filled) > 2 and filled == [str(n) for n in range(len(filled))]
        has_only_values = any(map(_is_value, cells)) and not any(map(_is_word, cells))
        is_full_enough = len(row) > width / 2 and len(filled) > len(numeric) / 4
        if has_only_values and is_full_enough and not numbers_the_columns:
            return index
    return None


def _commented_header(comments: list[str], separator: str, width: int) -> Row:
    """NumPy and MNE write the header as the last comment."""
    row = _cells(comments[-1].lstrip("#%/ "), separator) if comments else []
    return row if len(row) == width > 1 and len(set(row)) * 2 > width else []


def _are_row_names(rows: list[Row]) -> bool:
    """R leaves the column of row numbers out of the header."""
    return [row[0] for row in rows] == [str(n + 1) for n in range(len(rows))]


def _check_widths(
    body: dict[int, str], separator: str, width: int, ragged: bool, *, may_be_short: bool
) -> int:
    """The number of columns, once no row is found to have too many cells, or the last too few."""
    if separator == " ":
        counts = {line: len(row.split()) for line, row in body.items()}
    else:
        counts = {line: row.count(separator) + 1 for line, row in body.items()}
    last = list(counts.values())[-20:]
    if not may_be_short and len(last) > 2 and last[-1] < min(last[:-1]):
        raise InputError(
            f"its last row, line {max(body)}, is incomplete, so the file may be cut off. "
            "Copy it again, or delete that line."
        )
    wide = [
        line
        for line, n in counts.items()
        if n > width and any(_cells(body[line], separator)[width:])
    ]
    if ragged and len(wide) > 3:
        width += 1
        wide = [n for n in wide if counts[n] > width and any(_cells(body[n], separator)[width:])]
    if wide:
        raise too_many_cells(wide[0])
    return width


def too_many_cells(line: int) -> InputError:
    return InputError(
        f"line {line} has more cells than the table has columns. If its numbers have decimal "
        "commas, save it with semicolons between the columns; put text with commas in quotes."
    )


def _parse(body: dict[int, str], separator: str, width: int, *, as_text: bool) -> pd.DataFrame:
    if as_text:
        cells = [[*_cells(row, separator), *[""] * width][:width] for row in body.values()]
        frame = pd.DataFrame(cells, list(body), range(width), object)
        return frame.mask(frame == "")
    # The first row tells pandas how many columns there are, whichever rows are short.
    text = "\n".join([separator.join(map(str, range(width))), *body.values()])
    try:
        frame = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=r"\s+" if separator == " " else separator,
            usecols=range(width),
            index_col=False,
            skipinitialspace=separator != "\t",
            keep_default_na=False,
            na_values=["", "nan", "NaN"],
            low_memory=False,
            dtype=dict.fromkeys(_word_columns(text, separator), object),
        )
        return frame.set_axis(list(body))
    except ValueError as error:
        raise InputError(
            f"it cannot be read as a table ({' '.join(str(error).split()):.160}). Export it again."
        ) from None


def _word_columns(text: str, separator: str) -> set[str]:
    """The columns with a word such as ``1E5``, which pandas would take for a number."""
    columns: set[str] = set()
    if "e" not in text and "E" not in text:
        return columns
    # A search that starts with a letter skips the digits quickly.
    for match in islice(re.finditer(r"[eE](?<=\d.)\d", text), _HEAD_ROWS):
        start, end = text.rfind("\n", 0, match.start()) + 1, text.find("\n", match.end())
        cells = _cells(text[start : end if end >= 0 else len(text)], separator)
        columns |= {str(n) for n, cell in enumerate(cells) if _fits(_WORD_LIKE_NUMBER, cell)}
    return columns


def _column_names(header: Row, width: int) -> list[str]:
    if not header:
        return [f"ch{index + 1}" for index in range(width)]
    padded = header + [""] * (width - len(header))
    names = [name or f"Unnamed {index + 1}" for index, name in enumerate(padded)]
    counts = Counter(names)
    for name, count in counts.items():
        if count > 1 and not re.fullmatch(r"Other|Not Used", name):
            raise InputError(f"{count} columns are called '{name}'. Rename all but one.")
    first = {name: index for index, name in reversed(list(enumerate(names)))}
    return [name if first[name] == i else f"{name} {i + 1}" for i, name in enumerate(names)]
