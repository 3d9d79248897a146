"""A recording's events, as a table."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpo.data.recording.codes import UNLABELLED

Codes = tuple[str, ...]

# The columns of events that have both. MNE numbers the names anew in each file.
NAMES, NUMBERS = "event name", "event number"


@dataclass(frozen=True, eq=False)
class Events:
    """A row for each event, or for each trial of a file that is already cut.

    A file may describe its events in several ways: in two columns of a table, on two trigger
    channels, in two streams. Each way is one of `columns`, and is empty in the rows that it does
    not have. `codes` is the one in use.
    """

    onsets: NDArray[np.float64]  # samples, or cut trials' indices; NaN where unknown
    codes: Codes
    durations: NDArray[np.float64]  # samples; NaN where the file does not say
    columns: dict[str, Codes] = field(default_factory=dict)
    chosen: str | None = None  # the column that `codes` is, if it is not the reader's default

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
        return replace(
            self,
            onsets=self.onsets[rows],
            codes=tuple(self.codes[row] for row in rows),
            durations=self.durations[rows],
            columns={name: tuple(own[row] for row in rows) for name, own in self.columns.items()},
        )

    def are_crowded(self, n_samples: int, sfreq: float | None) -> bool:
        """Whether all lie in a recording's first moments, as seconds do if read as samples."""
        known = self.onsets[np.isfinite(self.onsets)]
        if len(known) < 4 or known.max() >= n_samples / 50:
            return False
        return bool(np.ptp(known) < 0.1 * len(self) * (sfreq or 100))

    def as_column(self, name: str, *, in_use: bool = True) -> "Events":
        """The same events with their codes as a column of this name."""
        codes = self.codes if in_use else (UNLABELLED,) * len(self)
        return replace(self, codes=codes, columns={name: self.codes} | self.columns)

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
        )
        return joined[np.argsort(joined.onsets, kind="stable")]
