"""A recording's events as a table, and the other forms in which a file holds them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpo.data.recording.codes import UNLABELLED
from hpo.errors import InputError

Codes = tuple[str, ...]

# The columns of events that have both. MNE numbers the names anew in each file.
NAMES, NUMBERS = "event name", "event number"


@dataclass(frozen=True, eq=False)
class Events:
    """A row for each event, or for each trial of a file that is already cut.

    A file may describe its events in several ways: in two columns of a table, on two trigger
    channels, in two streams. Each way is one of `columns`, and is empty in the rows that it does
    not have. `codes` is the one in use. As a file is read, these are its main events: the ones
    that its format puts first, such as the annotations or `trial_type`.
    """

    onsets: NDArray[np.float64]  # samples, or cut trials' indices; NaN where unknown
    codes: Codes
    durations: NDArray[np.float64]  # samples; NaN where the file does not say
    columns: dict[str, Codes] = field(default_factory=dict)
    main: tuple[str, ...] = ()  # the columns that are among the main events
    chosen: str | None = None  # the column that `codes` is, if it replaced the main events

    @staticmethod
    def of(
        onsets: Any = (),
        codes: Sequence[str] | None = None,
        durations: Any = np.nan,
        columns: dict[str, Codes] | None = None,
    ) -> "Events":
        samples = np.asarray(onsets, float).ravel()
        named = (UNLABELLED,) * len(samples) if codes is None else tuple(codes)
        return Events(samples, named, np.zeros(len(samples)) + durations, columns or {})

    @staticmethod
    def of_trials(codes: Sequence[str], columns: dict[str, Codes] | None = None) -> "Events":
        return Events.of(np.arange(len(codes)), codes, columns=columns)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, which: Any) -> "Events":
        rows = np.arange(len(self))[np.asarray(which) if len(which) else []].tolist()

        def in_rows(codes: Codes) -> Codes:
            return tuple([codes[row] for row in rows])

        return replace(
            self,
            onsets=self.onsets[rows],
            codes=in_rows(self.codes),
            durations=self.durations[rows],
            columns={name: in_rows(codes) for name, codes in self.columns.items()},
        )

    def are_crowded(self, n_samples: int, sfreq: float | None) -> bool:
        """Whether all lie in a recording's first moments, as seconds do if read as samples."""
        known = self.onsets[np.isfinite(self.onsets)]
        if len(known) < 4 or known.max() >= n_samples / 50:
            return False
        return bool(np.ptp(known) < 0.1 * len(self) * (sfreq or 100))

    def as_column(self, name: str, *, in_use: bool = True) -> "Events":
        """The same events with their codes as a column of this name."""
        events = replace(self, columns={name: self.codes} | self.columns, main=(name, *self.main))
        return events if in_use else events.set_aside()

    def with_main(self, name: str | None) -> "Events":
        """The same rows, with one of their columns as the main events. None changes nothing."""
        return self if name is None else replace(self, codes=self.columns[name], main=(name,))

    def set_aside(self) -> "Events":
        """The same rows and columns, none of which is in use."""
        return replace(self, codes=(UNLABELLED,) * len(self), main=())

    @staticmethod
    def join(parts: Sequence["Events"]) -> "Events":
        """All the parts' rows, in order of time."""
        names = dict.fromkeys(name for part in parts for name in part.columns)
        joined = Events(
            np.concatenate([[], *(part.onsets for part in parts)]),
            tuple(code for part in parts for code in part.codes),
            np.concatenate([[], *(part.durations for part in parts)]),
            {
                name: tuple(
                    code
                    for part in parts
                    for code in part.columns.get(name, (UNLABELLED,) * len(part))
                )
                for name in names
            },
            tuple(dict.fromkeys(name for part in parts for name in part.main)),
        )
        order = np.argsort(joined.onsets, kind="stable")
        return joined if (np.diff(order) > 0).all() else joined[order]


class Rank(Enum):
    """Whether a marker's events are among the file's main events."""

    MAIN = auto()
    EQUAL = auto()  # the format ranks it with others, so it is main only if they are all idle
    OTHER = auto()


@dataclass(frozen=True, eq=False)
class Marker:
    """A column, a variable, a state or a stream that has a value at every moment.

    A reader leaves it as it is, since only a study can say whether 0 is a code or a pause.
    """

    name: str
    values: NDArray[Any]
    rank: Rank
    samples: NDArray[Any] | None = None  # each value's sample, if it is not the value's own place
    restarts: tuple[int, ...] = ()  # values that begin a trial, even if they repeat the one before
    stream: str | None = None  # the stream whose events these are; they have no duration
    are_pulses: bool = False  # whether each value is an event, and not only each change


class BadOnset(NamedTuple):
    """A row of a table without a time. That is an error only if the row is a cue."""

    codes: Codes
    complaint: str


@dataclass(frozen=True, eq=False)
class EventList:
    """The events in a file beside the recording. They replace the recording's own."""

    file: str
    events: Events
    may_have_typos: bool = False
    bad_onsets: tuple[BadOnset, ...] = ()


@dataclass(frozen=True, eq=False)
class LabelSheet:
    """A file beside the recording with one label for each trial, in order."""

    file: str
    columns: dict[str, Codes]  # those that could hold the labels, the likeliest first
    named: tuple[str, ...] = ()  # those of them whose header says so
    n_titles: int = 0  # this many words at the top are there only once, as a title would be

    def labels_for(self, sizes: Collection[int]) -> Codes:
        """The likeliest column, in a length that is one of `sizes` if its titles allow that."""
        labels = next(iter(self.columns.values()))
        if self.n_titles == len(labels):  # then no label repeats, and none is a title
            return labels
        for n_skipped in range(self.n_titles, -1, -1):
            if len(labels) - n_skipped in sizes:
                return labels[n_skipped:]
        return labels[self.n_titles :]


def no_label_column(columns: Collection[str]) -> InputError:
    return InputError(
        f"it has the columns {', '.join(columns)}, and no header says which holds the labels. "
        "Call that column `label`."
    )
