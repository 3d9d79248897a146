"""Text tables as headsets, editors and spreadsheets save them."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from hpo.data.readers import parsing
from hpo.data.recording import Array
from hpo.errors import InputError
from hpo.text import decode

MAX_BYTES = 2**30
MAX_COLUMNS = 10_000
_HEAD_LINES = 200
_SEPARATORS = ("\t", ";", "|", ",", " ")
_NUMBER = re.compile(r"[-+−']?[\d.,\s]*\d[.,]?([eE][-+]?\d+)?|nan", re.IGNORECASE)
_BLANK = re.compile(r"""[\s,;|"\x1a]*""")
_COMMENT = re.compile(r"""\s*"?(%|#(?![A-Z/0]+[!?]|N/A)|//|sep=)""")
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null")


@dataclass(frozen=True, eq=False)
class Table:
    frame: pd.DataFrame  # indexed by line number; without a header its columns are ch1, ch2, …
    has_header: bool
    comments: str

    def numbers(self, column: str) -> Array:
        """A column as floats, NaN where empty, with a decimal point or a decimal comma."""
        values = self.frame[column]
        if values.dtype.kind in "iuf":
            return values.to_numpy(float)
        text = values.fillna("").astype(str).str.replace("−", "-")
        text = text.str.replace("[\\s'\u00a0\u202f]", "", regex=True)
        # A comma is decimal wherever it cannot be parting thousands.
        if text.str.contains(r",(?:\d{0,2}|\d{4,})(?:[eE].*)?$|\..*,|^-?(?:0|\d{4,}),").any():
            mixed = text.str.contains(r"\.(?!\d{3}(?:[.,]|$))")
            self._refuse(column, mixed, "has a decimal point where others have a decimal comma")
            text = text.str.replace(".", "").str.replace(",", ".")
        elif text.str.contains(r",.*[.,]").any():
            text = text.str.replace(",", "")
        else:
            text = text.str.replace(",", ".")
        parsed = pd.to_numeric(text, errors="coerce")
        self._refuse(column, parsed.isna() & ~text.str.lower().isin(_MISSING), "is no number")
        return parsed.to_numpy(float)

    def is_numeric(self, column: str) -> bool:
        values = self.frame[column].dropna()
        if values.dtype.kind in "iuf":
            return True
        sample = values.iloc[:: max(1, len(values) // 50)]
        return bool(np.mean([_is_number(str(value)) for value in sample] or [False]) > 0.5)

    def words(self, column: str) -> Array:
        return self.frame[column].astype(object).fillna("").astype(str).str.strip().to_numpy(str)

    def _refuse(self, column: str, wrong: pd.Series, why: str) -> None:
        if wrong.any():
            line = wrong.idxmax()
            raise InputError(
                f"line {line}, column {column}: '{self.frame[column][line]!s:.40}' {why}. "
                "Correct or delete it."
            )


def read_lines(path: Path) -> tuple[dict[int, str], str]:
    """The lines that hold anything, by number, and the comments."""
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"it is over the limit of {MAX_BYTES >> 30} GiB for text. Split it.")
    text = decode(path.read_bytes())
    if "\0" in text:
        raise InputError("it is not text, or is damaged. Export it again as CSV.")
    lines, comments = {}, []
    for number, line in enumerate(text.split("\n"), 1):
        if _COMMENT.match(line):
            comments.append(line)
        elif not _BLANK.fullmatch(line):
            lines[number] = line.lstrip("\ufeff")
    if not lines:
        raise InputError("it holds no rows. Export it again.")
    return lines, "\n".join(comments)


def read_table(path: Path) -> Table:
    lines, comments = read_lines(path)
    numbers, rows = list(lines), list(lines.values())
    with parsing("a table"):
        separator = _separator(rows[:_HEAD_LINES])
        head = [_cells(row, separator) for row in rows[:_HEAD_LINES]]
    width = Counter(map(len, head[len(head) // 2 :])).most_common(1)[0][0]
    if max(map(len, head)) > MAX_COLUMNS:
        raise InputError(f"it has over {MAX_COLUMNS:,} columns. Give each sample a row.")
    first = _first_data_row(head, width)
    above = [row for row in head[:first] if len(row) >= width]
    above = above or [
        row
        for line in comments.split("\n")[-1:]
        if len(row := _cells(line.lstrip("#%/ "), separator)) == width > 1
    ]
    header = max(reversed(above), key=lambda row: len(set(row) - {""}), default=[])
    if len(set(header) - {""}) * 2 <= width:  # only a title
        header = []
    width = max(width, len(header))
    body = [i for i in range(first, len(rows)) if not (first and rows[i] == rows[first - 1])]
    counts = [rows[i].count(separator) for i in body[-20:]] if separator != " " else [0]
    if len(counts) > 2 and counts[-1] < min(counts[:-1]):
        raise InputError(
            f"its last row, line {numbers[-1]}, is incomplete, so the file may be cut off. "
            "Copy it again, or delete that line."
        )
    for index in body if separator != " " else ():
        if rows[index].count(separator) >= width and any(_cells(rows[index], separator)[width:]):
            raise InputError(
                f"line {numbers[index]} has more than the table's {width} columns. If its numbers "
                "have decimal commas, save it with semicolons between the columns."
            )
    with parsing("a table"):
        frame = pd.read_csv(
            io.StringIO("\n".join(rows[index] for index in body)),
            sep=r"\s+" if separator == " " else separator,
            names=range(width),
            index_col=False,
            skipinitialspace=separator != "\t",
            keep_default_na=False,
            na_values=["", "nan", "NaN"],
            low_memory=False,
        )
        frame.index = pd.Index([numbers[index] for index in body])
    frame.columns = pd.Index(_column_names(header, width))
    unnamed = [
        c for c in frame if (not header or c.startswith("Unnamed")) and frame[c].isna().all()
    ]
    return Table(frame.drop(columns=unnamed), bool(header), comments)


def _is_number(cell: str) -> bool:
    return len(cell) < 50 and bool(_NUMBER.fullmatch(cell.strip()))


def _cells(row: str, separator: str) -> list[str]:
    if separator == " ":
        return row.split()
    reader = csv.reader([row], delimiter=separator, skipinitialspace=separator != "\t")
    return [cell.strip() for cell in next(reader, [])]


def _separator(rows: list[str]) -> str:
    """The first that nearly all rows have. The comma comes late, since it may be a decimal mark."""
    sample = rows[len(rows) // 2 :]
    for separator in _SEPARATORS:
        if np.mean([len(_cells(row, separator)) > 1 for row in sample]) > 0.8:
            return separator
    return "\t"


def _first_data_row(head: list[list[str]], width: int) -> int:
    counts = [sum(map(_is_number, row)) for row in head]
    usual = np.median(counts[len(head) // 2 :])
    for index, row in enumerate(head):
        cells = [cell for cell in row if cell]
        numbering = len(cells) > 2 and cells == [str(n) for n in range(len(cells))]
        if counts[index] > usual / 2 and len(row) * 2 > width and not numbering:
            return index
    raise InputError("it holds no table of numbers. Give each sample a row.")


def _column_names(header: list[str], width: int) -> list[str]:
    if not header:
        return [f"ch{index + 1}" for index in range(width)]
    names = [name or f"Unnamed {index + 1}" for index, name in enumerate(header)]
    for name, count in Counter(names).items():
        if count > 1 and not re.fullmatch(r"Other|Not Used", name):
            raise InputError(f"{count} columns are called '{name}'. Rename all but one.")
    return [f"{name} {i + 1}" if name in names[:i] else name for i, name in enumerate(names)]
