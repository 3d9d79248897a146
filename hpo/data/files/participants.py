"""A table with a row for each person, such as BIDS' `participants.tsv`."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from hpo.data.errors import naming
from hpo.data.files.paths import Root, check_file
from hpo.data.files.people import PERSON_COLUMN
from hpo.errors import InputError, suggest
from hpo.study.data import DataSettings
from hpo.study.section import for_system

_USUAL_NAME = "participants.tsv"
_OTHER_ID_COLUMN = re.compile(r"(?i)id|name|code|file(name)?|.*[\W_]id")
_MISSING = ("", "n/a", "na", "nan", "none", "null", "-", "?")

Cells = dict[str, str]  # one person's, by column; a missing value has no entry


@dataclass(frozen=True)
class Participants:
    file: str
    columns: tuple[str, ...]  # all but that of the names
    rows: list[tuple[str, Cells]]

    def column(self, wanted: str) -> str:
        for column in (*(name for name in self.columns if name == wanted), *self.columns):
            if column.casefold() == wanted.casefold():
                return column
        raise InputError(f"{self.file} has no column '{wanted}'. {suggest(wanted, self.columns)}")

    def of(self, people: Collection[str], class_column: str | None = None) -> dict[str, Cells]:
        """The cells of those who are listed.

        Where no name matches at all, people are matched by their numbers, as `S07` is with `7`.
        """
        for key_of in (name_key, _number_key):
            by_key: dict[str, list[Cells]] = {}
            for name, cells in self.rows:
                by_key.setdefault(key_of(name), []).append(cells)
            listed = {
                name: by_key[key] for name in people if (key := key_of(name)) in by_key and key
            }
            if listed:
                break
        for name, rows in listed.items():
            classes = sorted({row[class_column] for row in rows if class_column in row})
            if len(classes) > 1:
                raise InputError(
                    f"{self.file} gives {name} the classes {' and '.join(classes)}. Keep one row "
                    "for each person."
                )
        return {name: rows[0] for name, rows in listed.items()}


def participants_of(data: DataSettings, root: Root) -> Participants | None:
    path = root.check(root.path / for_system(data.participants or _USUAL_NAME), "The table")
    if path.is_file():
        return read_participants(path, root)
    if data.participants or data.class_column:
        raise InputError(
            f"There is no table of people at {path}. Name it in `data.participants`, or write "
            "`class_from: path` if the paths tell the classes."
        )
    return None


def read_participants(path: Path, root: Root) -> Participants:
    from hpo.data.table import read_table

    with naming(root.name(path)):
        check_file(path)
        table = read_table(path, known=r"(participant|subject|subj|sub|patient|person)?(id|name)?")
    columns = [str(column) for column in table.frame]
    forms = PERSON_COLUMN, _OTHER_ID_COLUMN
    id_column = next((c for form in forms for c in columns if form.fullmatch(c)), columns[0])
    cells = {column: [str(cell).strip() for cell in table.text(column)] for column in columns}
    names = cells.pop(id_column)
    rows = [
        (name, {c: text[row] for c, text in cells.items() if text[row].lower() not in _MISSING})
        for row, name in enumerate(names)
    ]
    return Participants(root.name(path), tuple(cells), rows)


def name_key(name: str) -> str:
    """The same for `sub-P01`, `P01` and `p1`."""
    words = re.findall(r"[^\W\d_]+|\d+", name.casefold().removeprefix("sub-"))
    return " ".join(str(int(word)) if word.isdecimal() else word for word in words)


def _number_key(name: str) -> str:
    return " ".join(str(int(number)) for number in re.findall(r"\d+", name))
