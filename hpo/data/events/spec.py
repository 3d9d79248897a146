"""How a recording's events become labelled trials: what the study says, and what was settled."""

from dataclasses import dataclass, replace
from pathlib import Path

from hpo.data.recording.codes import Classes, as_code
from hpo.study.speller import Speller

# In `Choices.passed_over`, this stands for the main events, which need not be a column.
MAIN_EVENTS = ""


@dataclass(frozen=True)
class EventSettings:
    """The keys of a study's `data` that are about events."""

    classes: Classes | None = None
    marker: str | None = None
    labels: str | None = None  # a variable or a column; a speller's has the attended symbols
    cue: str | None = None
    onset: str | None = None
    speller: Speller | None = None
    class_from: str | None = None
    is_windowed: bool = False
    code: str | None = None  # of this recording, where `class_from` is a table's column

    @property
    def codes(self) -> set[str]:
        """Every code that the study names."""
        named = [code for codes in (self.classes or {}).values() for code in codes]
        return {as_code(code) for code in (*named, self.cue) if code is not None}

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column, channel, state or stream that the study names for its events."""
        stimulus = self.speller.stimulus if self.speller else None
        named = self.marker, self.labels, self.onset, stimulus
        return tuple(dict.fromkeys(name for name in named if name is not None))

    @property
    def has_class_column(self) -> bool:
        """Whether one column tells both when a trial starts and its class."""
        return not (self.speller or self.onset or self.class_from)

    @property
    def class_column(self) -> str | None:
        """That column, if the study names it."""
        return (self.marker or self.labels) if self.has_class_column else None

    def with_labels(self, labels: str | Path | None) -> "EventSettings":
        """For a recording whose entry in the study names its own variable, or a file."""
        if labels is None:
            return self
        return replace(self, labels=labels if isinstance(labels, str) else None)


@dataclass(frozen=True)
class Choices:
    """What the study left open, as a training recording settled it.

    Saved inside each decoder: add fields with defaults, and rename none.
    """

    marker_channels: tuple[str, ...] = ()  # channels that hold events, though no name says so
    column: str | None = None  # the one with the classes; None for the main events as a whole
    passed_over: tuple[str, ...] = ()  # columns that had other events, and so are never the cues
    repeats: tuple[tuple[str, str], ...] = ()  # a column, and a kind of row that repeats the cue
    cue_comes_first: bool | None = None  # before its class's event; None if no `cue` was seen
    ticks: tuple[str, ...] = ()  # codes that go on throughout a stretch, and do not end it


@dataclass(frozen=True)
class EventSpec:
    settings: EventSettings
    choices: Choices
