"""One file as it was read, before anything is chosen, filtered or cut."""

from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpo.data.errors import ReadingError
from hpo.data.notes import Note
from hpo.data.recording.events import Codes, EventList, Events, LabelSheet, Marker
from hpo.errors import InputError

MAX_VALUES = 1_000_000_000

Array = NDArray[Any]


class Published(Enum):
    """A layout that only one collection of public data sets uses, so that their papers apply."""

    KAYA = auto()
    BNCI = auto()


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
    description: str  # of its format, for the user; no code decides by it
    sfreq: float | None = None
    ch_names: tuple[str, ...] = ()  # empty where the file names none
    events: Events = field(default_factory=Events.of)
    names: dict[str, str] = field(default_factory=dict)  # what the file calls a code
    notes: tuple[Note, ...] = ()

    # Which file it is.
    file: str = ""  # its path, from the study's root
    part: str | None = None  # the variable that was read, where the file has such a choice
    other_parts: tuple[str, ...] = ()  # the other variables that hold signals
    trial_files: tuple[str, ...] = ()  # where each trial is a file of its own
    published: Published | None = None

    # Its channels.
    unit: str | None = None  # "uV" where the file states a unit: readers convert to it
    passband: tuple[float, float] | None = None  # in Hz, that Epochs say they were filtered to
    not_eeg: dict[str, str] = field(default_factory=dict)  # channel → what it is instead
    triggers: tuple[str, ...] = ()  # channels that the file says carry events, the main one first

    # Its time.
    gaps: tuple[int, ...] = ()  # samples that do not follow the one before
    damage: tuple[Damage, ...] = ()
    times: Array | None = None  # each sample's time in seconds, where the file has a clock
    may_lose_samples: bool = False  # whether its gaps are dropouts of a link, and not pauses
    start: float | None = None  # when it was recorded, in seconds since 1970
    first_sample: int = 0  # where a FIF file starts counting, as its event file does too
    tmin: float = 0.0  # a cut trial's first sample, in seconds from the cue
    event_times: Array | None = None  # cut trials' cues, in seconds into what they were cut from
    trial: tuple[float, float] | None = None  # the trial that the file suggests

    # What else describes its events. `events.columns.with_all_columns` turns it into `events`.
    markers: tuple[Marker, ...] = ()
    streams: tuple[str, ...] = ()  # the columns that separate programs sent, on their own clocks
    event_list: EventList | None = None
    label_sheet: LabelSheet | None = None
    variables: dict[str, Codes] = field(default_factory=dict)  # the short ones, such as a word
    keyboard: tuple[Codes, ...] = ()  # the rows of symbols that a speller showed
    has_gdf_codes: bool = False

    # What `events/` adds. No reader sets these.
    all_events: Events = field(default_factory=Events.of)  # every row, before a column is chosen
    cuts: dict[int, float] = field(default_factory=dict)  # gap → samples removed; NaN if unknown
    may_have_typos: bool = False  # whether its codes come from a table that a person may have typed
    is_labelled: bool = False  # whether its cues' own codes gave way to a file of labels
    flashes: Flashes | None = None

    @property
    def codes(self) -> tuple[str, ...]:
        return self.events.codes

    @property
    def onsets(self) -> Array:
        return self.events.onsets

    def noting(self, *notes: Note) -> "Recording":
        return replace(self, notes=self.notes + notes)

    @property
    def is_cut(self) -> bool:
        return self.signals.ndim == 3

    @property
    def n_channels(self) -> int:
        return self.signals.shape[-2]

    @property
    def rate(self) -> float:
        if self.sfreq is None:
            raise ReadingError(
                "the file does not give its sampling rate.",
                in_study="Add `sfreq:` (in Hz) under `data:`.",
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
