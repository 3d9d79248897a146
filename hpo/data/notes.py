"""What the user is told about recordings. Code goes by a note's kind and never by its words."""

from collections.abc import Iterable
from enum import StrEnum
from typing import Any


class Kind(StrEnum):
    ASSUMPTION = "assumption"  # what was chosen where the study and the file left it open
    LEFT_OUT = "left out"  # trials, events or channels that are not used
    CONVERSION = "conversion"  # another rate or unit, or a subtracted offset
    BAD_CHANNEL = "bad channel"
    DESIGN = "design"  # how the trials, the classes or the holdout are laid out
    SIMULATED = "simulated"


class Severity(StrEnum):
    INFO = "info"
    WARNING = "warning"  # a score may mean nothing until the user has looked into it


class Note(str):
    """A note reads as its whole sentence, so that it can be printed, logged and joined as text.

    `place` is the file or the subject that it is about. `in_study` is advice that names a study's
    keys. It is kept apart from `text`, because the user of a saved decoder has no study to change.
    """

    kind: Kind
    text: str
    severity: Severity
    in_study: str
    place: str

    def __new__(
        cls,
        kind: Kind,
        text: str,
        severity: Severity = Severity.INFO,
        in_study: str = "",
        place: str = "",
    ) -> "Note":
        sentences = f"{text} {in_study}" if in_study else text
        note = super().__new__(cls, f"{place}: {sentences}" if place else sentences)
        note.kind, note.text, note.severity = Kind(kind), text, Severity(severity)
        note.in_study, note.place = in_study, place
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return Note, (self.kind, self.text, self.severity, self.in_study, self.place)

    def about(self, place: str) -> "Note":
        return Note(self.kind, self.text, self.severity, self.in_study, place)

    def for_decoder(self) -> "Note":
        return Note(self.kind, self.text, self.severity, place=self.place)

    def as_dict(self) -> dict[str, str]:
        """For JSON. `Note(**that)` gives the note back."""
        return dict(vars(self))


def condense(notes: Iterable[Note]) -> list[Note]:
    """Say once what holds for several files."""
    places: dict[Note, list[str]] = {}
    for note in notes:
        places.setdefault(note.about(""), []).append(note.place)
    condensed = []
    for note, names in places.items():
        if len(names) < 3:
            condensed.append(note.about(", ".join(names)))
        else:
            condensed.append(note.about(f"{names[0]} and {len(names) - 1} more"))
    return condensed


def kinds_of(notes: Iterable[str]) -> list[str]:
    """The kinds that are among these notes, as a run's manifest keeps them beside their text."""
    return sorted({note.kind.value for note in notes if isinstance(note, Note)})
