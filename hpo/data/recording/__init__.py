"""One file as it was read, before anything is chosen, filtered or cut."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpo.data.notes import Kind, Note
from hpo.data.recording.codes import Classes, as_code
from hpo.data.recording.events import Codes, Events
from hpo.errors import InputError
from hpo.study.speller import Speller

MAX_VALUES = 1_000_000_000

Array = NDArray[Any]


@dataclass(frozen=True)
class Hints:
    """What a study tells a reader, for files that do not say it themselves."""

    sfreq: float | None = None
    channels: tuple[str, ...] | None = None
    signals: str | None = None  # a variable, or an XDF stream
    labels: str | None = None  # a variable or a column
    marker: str | None = None
    axes: tuple[str, ...] | None = None
    classes: Classes | None = None
    cue: str | None = None
    onset: str | None = None
    speller: Speller | None = None
    attended: str | None = None  # the variable or column with a speller's attended symbols
    class_from: str | None = None
    is_windowed: bool = False  # trials that are already cut are then read as stretches
    known_labels: tuple[str, ...] | None = None  # from a file beside the recording
    like: tuple[int, ...] | None = None  # a training trial's (n_channels, n_times) in its file
    decoding: bool = False  # labels may then be absent, and a test array is read before others
    exploring: bool = False  # there is no study yet: of two readings, take the likelier

    @property
    def codes(self) -> set[str]:
        """Every code that the study names."""
        named = [code for codes in (self.classes or {}).values() for code in codes]
        return {as_code(code) for code in (*named, self.cue) if code is not None}

    @property
    def columns(self) -> list[str]:
        """Every column, channel, state or stream that the study names for its events."""
        named = self.marker, self.onset, self.speller and self.speller.stimulus, self.attended
        return list(dict.fromkeys(name for name in named if isinstance(name, str)))


class Flashes(NamedTuple):
    """A speller's events. Each array has a row for each."""

    stimuli: Array  # places among `Speller.stimuli`
    selections: Array  # counted from 0


class Damage(NamedTuple):
    """Samples that no trial may use; in a file that is already cut, whole trials."""

    start: int
    stop: int
    reason: str
    is_signal: bool = False  # whether a filter may run across them


@dataclass(frozen=True, eq=False)
class Recording:
    """Continuous signals with their events, or trials that are already cut with their codes."""

    signals: Array  # (n_channels, n_samples), or (n_trials, n_channels, n_times)
    layout: str
    sfreq: float | None = None
    ch_names: tuple[str, ...] = ()  # empty where the file names none
    events: Events = field(default_factory=Events.of)
    names: dict[str, str] = field(default_factory=dict)  # what the file calls a code
    not_eeg: dict[str, str] = field(default_factory=dict)  # channel → what it is instead
    triggers: tuple[str, ...] = ()  # channels that the file says carry events, the main one first
    gaps: tuple[int, ...] = ()  # samples that do not follow the one before
    damage: tuple[Damage, ...] = ()
    times: Array | None = None  # each sample's time in seconds, where the file has a clock
    start: float | None = None  # when it was recorded, in seconds since 1970
    unit: str | None = None  # "uV" where the file states a unit: readers convert to it
    tmin: float = 0.0  # a cut trial's first sample, in seconds from the cue
    trial: tuple[float, float] | None = None  # the trial that the file suggests
    trial_files: tuple[str, ...] = ()  # where each trial is a file of its own
    first_sample: int = 0  # where a FIF file starts counting, as its event file does too
    may_have_typos: bool = False  # whether its codes come from a table that a person may have typed
    is_labelled: bool = False  # whether its cues' own codes gave way to a file of labels
    markers: Events = field(default_factory=Events.of)  # all rows, before a column was chosen
    variables: dict[str, Codes] = field(default_factory=dict)  # the short ones, such as a word
    keyboard: tuple[Codes, ...] = ()  # the rows of symbols that a speller showed
    flashes: Flashes | None = None
    notes: tuple[Note, ...] = ()

    @property
    def codes(self) -> tuple[str, ...]:
        return self.events.codes

    @property
    def onsets(self) -> Array:
        return self.events.onsets

    def noting(self, *notes: str) -> "Recording":
        typed = (n if isinstance(n, Note) else Note(Kind.ASSUMPTION, n) for n in notes)
        return replace(self, notes=(*self.notes, *typed))

    @property
    def is_cut(self) -> bool:
        return self.signals.ndim == 3

    @property
    def n_channels(self) -> int:
        return self.signals.shape[-2]

    @property
    def rate(self) -> float:
        if self.sfreq is None:
            raise InputError(
                "the file does not give its sampling rate. Add `sfreq:` (in Hz) under `data:`."
            )
        return self.sfreq


def check_size(n_values: int) -> None:
    if n_values > MAX_VALUES:
        raise InputError(
            f"it holds {n_values:,} values, over the limit of {MAX_VALUES:,} for one recording. "
            "Split it, or save it at a lower rate."
        )


def runs_of(mask: Array) -> list[tuple[int, int]]:
    """The start and stop of each stretch where `mask` is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
