"""One file as it was read, before anything is chosen, filtered or cut."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpo.errors import InputError

MAX_VALUES = 1_000_000_000
UNLABELLED = ""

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
    zero_is_class: bool = False
    known_labels: tuple[str, ...] | None = None  # from a file beside the recording
    like: tuple[int, ...] | None = None  # a training trial's (n_channels, n_times) in its file
    decoding: bool = False  # labels may then be absent, and a test array is read before others


@dataclass(frozen=True, eq=False)
class Recording:
    """Continuous signals with their events, or trials that are already cut with their codes."""

    signals: Array  # (n_channels, n_samples), or (n_trials, n_channels, n_times)
    layout: str
    sfreq: float | None = None
    ch_names: tuple[str, ...] = ()  # empty where the file names none
    codes: tuple[str, ...] = ()  # one for each event, or for each cut trial
    onsets: Array = field(default_factory=lambda: np.empty(0))  # each event's sample
    names: dict[str, str] = field(default_factory=dict)  # what the file calls a code
    not_eeg: dict[str, str] = field(default_factory=dict)  # channel → what it is instead
    gaps: tuple[int, ...] = ()  # samples that do not follow the one before
    unit: str | None = None  # "uV" where the file states a unit: readers convert to it
    tmin: float = 0.0  # a cut trial's first sample, in seconds from the cue
    trial: tuple[float, float] | None = None  # the trial that the file suggests
    trial_files: tuple[str, ...] = ()  # where each trial is a file of its own
    first_sample: int = 0  # where a FIF file starts counting, as its event file does too
    notes: tuple[str, ...] = ()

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
