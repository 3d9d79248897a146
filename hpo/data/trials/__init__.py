"""Cut, preprocessed trials: what every later stage works on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpo.data.trials.recorded import Recorded
from hpo.data.trials.shelf import Shelved, concatenate

_PER_TRIAL = (
    *("signals", "labels", "subjects", "sessions", "files", "numbers", "onsets"),
    *("blocks", "stimuli", "people", "event_times", "digests"),
)


@dataclass(frozen=True, eq=False)
class Trials:
    """Trials in the order in which they came, each with its origin, from which `independence` tells
    what they have in common. Each array's first axis is the trial.

    In a run's driver, `signals` is `Shelved`, and has only a shape until `in_memory` reads it.
    """

    signals: NDArray[np.float32]  # (n_trials, n_channels, n_times), not yet scaled
    labels: NDArray[np.int64]  # index into `classes`; -1 where unknown
    subjects: NDArray[np.str_]
    sessions: NDArray[np.str_]  # unique across subjects
    files: NDArray[np.str_]  # relative to the study's root
    numbers: NDArray[np.int64]  # the trial's place in its file, from 0
    onsets: NDArray[np.float64]  # the cue, in seconds into the file; NaN in files already cut
    blocks: NDArray[np.int64]  # a window's stretch, or a flash's selection, in its file; else -1
    stimuli: NDArray[np.int64]  # what flashed, as a place among `Speller.stimuli`; else -1
    people: NDArray[np.str_]  # as a table or a path names them; else empty
    event_times: NDArray[np.float64]  # in Epochs, the cue on the clock they were cut from; else NaN
    digests: NDArray[Any]  # of the raw samples: see `digests.py`
    classes: tuple[str, ...]
    ch_names: tuple[str, ...]
    sfreq: float
    tmin: float  # the first sample, in seconds from the cue
    # With it, `signals` still have their bad channels, and each fit cleans them for itself.
    recorded: Recorded | None = None
    # Whether the `subjects` are the units of evidence, as under `protocol: across_people`.
    by_person: bool = False
    # Whether they are a self-paced study's windows, whose `blocks` are episodes: see `episodes.py`.
    in_episodes: bool = False

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, which: slice | NDArray[Any]) -> "Trials":
        picked = {name: getattr(self, name)[which] for name in _PER_TRIAL}
        return replace(self, recorded=self.recorded and self.recorded[which], **picked)

    @property
    def spans(self) -> NDArray[np.float32]:
        """The signals before the reference and the baseline, where those are known."""
        if self.recorded is None or self.recorded.spans is None:
            return self.signals
        return self.recorded.spans

    @property
    def duration(self) -> float:
        """One trial's length in seconds."""
        return self.signals.shape[-1] / self.sfreq

    @property
    def groups(self) -> NDArray[np.int64]:
        """Each trial's stretch or selection, counted across the files; -1 where it has none."""
        # Two variables of one file are two sessions.
        is_new = [column[1:] != column[:-1] for column in (self.blocks, self.files, self.sessions)]
        numbers = np.r_[0, np.cumsum(np.any(is_new, axis=0))][: len(self)]
        return np.where(self.blocks >= 0, numbers, -1)

    @property
    def are_windows(self) -> bool:
        return bool(((self.blocks >= 0) & (self.stimuli < 0)).any())

    @property
    def are_at_rest(self) -> bool:
        """Whether they are windows by which people are classified, and so follow no cue."""
        return self.by_person and self.are_windows

    def in_memory(self) -> "Trials":
        is_shelved = isinstance(self.signals, Shelved) or isinstance(self.spans, Shelved)
        return self.stored_by(np.asarray) if is_shelved else self

    def stored_by(self, store: Callable[[Any], Any]) -> "Trials":
        """The same trials, with their large arrays moved to or from a shelf."""
        recorded = self.recorded
        if recorded and recorded.spans is not None:
            recorded = replace(recorded, spans=store(recorded.spans))
        return replace(self, signals=store(self.signals), recorded=recorded)

    def without_labels(self) -> "Trials":
        return replace(self, labels=np.full(len(self), -1))

    def earliest(self, n_per_class: int | NDArray[Any]) -> NDArray[np.int64]:
        """The indices of each class's first trials: this many of each, or a number for each."""
        wanted = np.broadcast_to(n_per_class, len(self.classes))
        by_class = [np.flatnonzero(self.labels == label)[:n] for label, n in enumerate(wanted)]
        return np.sort(np.concatenate(by_class))

    @staticmethod
    def join(parts: Sequence["Trials"]) -> "Trials":
        """Concatenate trials that have the same channels, rate, length and classes."""
        joined: dict[str, Any] = {
            name: concatenate([getattr(part, name) for part in parts]) for name in _PER_TRIAL
        }
        if recorded := [part.recorded for part in parts if part.recorded]:
            has_spans = any(part.spans is not None for part in recorded)
            spans = concatenate([part.spans for part in parts]) if has_spans else None
            joined["recorded"] = Recorded.join(recorded, spans)
        return replace(parts[0], **joined)

    @staticmethod
    def from_arrays(
        signals: NDArray[Any],
        labels: NDArray[Any],
        *,
        sfreq: float,
        classes: Sequence[str] = (),
        ch_names: Sequence[str] = (),
    ) -> "Trials":
        """One session of trials that come from no file; `labels` count from 0."""
        # It needs SciPy, which a study's first checks do without.
        from hpo.data.trials.digests import digest_trials, digested_channels

        n_trials, n_channels, n_times = signals.shape
        ch_names = tuple(ch_names) or tuple(f"ch{index + 1}" for index in range(n_channels))
        rows = [ch_names.index(name) for name in digested_channels(ch_names)]
        return Trials(
            signals=np.asarray(signals, np.float32),
            labels=np.asarray(labels, np.int64),
            subjects=np.full(n_trials, "subject"),
            sessions=np.full(n_trials, "session"),
            files=np.full(n_trials, "array"),
            numbers=np.arange(n_trials),
            onsets=np.full(n_trials, np.nan),
            blocks=np.full(n_trials, -1),
            stimuli=np.full(n_trials, -1),
            people=np.full(n_trials, ""),
            event_times=np.full(n_trials, np.nan),
            digests=digest_trials(signals, rows, n_times * np.arange(n_trials), n_times, sfreq),
            classes=tuple(classes) or tuple(str(label) for label in range(max(labels) + 1)),
            ch_names=ch_names,
            sfreq=sfreq,
            tmin=0.0,
        )


@dataclass(frozen=True)
class FileCount:
    """What became of one file's trials on one side."""

    file: str
    side: str  # "training set" or "holdout"
    found: dict[str, int]  # by class, with those that were left out
    left_out: dict[str, int]  # by reason
    others: dict[str, int]  # events that are of no class, by code
    # What might give a person's class away without any EEG.
    seconds: float | None = None
    sfreq: float | None = None
    start: float | None = None  # when it was recorded, in seconds since 1970
    amplitude: float | None = None  # in µV
