"""A continuous recording that stays whole, so that a self-paced decoder can be played on it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpo.data.recording import Array, Damage, Recording, runs_of
from hpo.data.trials import Trials
from hpo.data.trials.shelf import Shelf, Shelved

# `onset` is in seconds. `session` and `unit` are what `independence` found of the cue's trial, and
# -1 where that is not known.
CUE = np.dtype([("onset", float), ("label", int), ("session", int), ("unit", int)])


@dataclass(frozen=True, eq=False)
class Take:
    """Its time is divided into episodes: see `episodes.py`. A training set and a holdout may share
    a recording, and each then has a take with its own `spans`."""

    recording: Recording  # raw, and without its events
    file: str
    session: str  # as in `Trials.sessions`
    n_samples: int
    trial: tuple[float, float]  # in seconds from the cue
    idle: int  # the label of that class, which is the last
    cues: Array  # of `CUE`, in order of time
    starts: Array  # the first sample of each episode
    spans: list[tuple[int, int]]  # the samples that count

    def has(self, seconds: Array) -> Array:
        """Whether each of these times counts."""
        samples = np.clip(seconds * self.recording.rate, 0, self.n_samples - 1)
        return np.asarray(np.searchsorted(np.ravel(self.spans), samples, "right") % 2 == 1)

    def rows_in(self, windows: Trials) -> Array:
        """Which of these windows were cut from it."""
        return np.flatnonzero((windows.files == self.file) & (windows.sessions == self.session))

    def episodes_of(self, windows: Trials) -> "Take":
        """Only those episodes count that any of these windows belong to."""
        is_chosen = np.isin(np.arange(len(self.starts)), windows.blocks[self.rows_in(windows)])
        edges = np.r_[self.starts, self.n_samples].tolist()
        return replace(self, spans=[(edges[a], edges[b]) for a, b in runs_of(is_chosen)])

    def apart_from(self, other: "Take", lead: float) -> "Take":
        """Without the other take's time, and the `lead` seconds before each of its spans."""
        return replace(self, spans=runs_of(self._mask() & ~other._mask(lead)))

    def _mask(self, lead: float = 0) -> Array:
        mask = np.zeros(self.n_samples, bool)
        for start, stop in self.spans:
            mask[max(0, start - round(lead * self.recording.rate)) : stop] = True
        return mask

    def spans_with_signal(self) -> list[tuple[float, float]]:
        """In seconds, and without the dropouts."""
        mask, rate = self._mask(), self.recording.rate
        for damage in self.recording.damage:
            if not damage.is_signal:
                mask[max(0, damage.start) : max(0, damage.stop)] = False
        return [(start / rate, stop / rate) for start, stop in runs_of(mask)]

    def to_play(self, lead: float = 0) -> Recording:
        """The recording, with a dropout in place of all but its spans and their `lead` seconds."""
        silent = (Damage(*span, "this part is not played") for span in runs_of(~self._mask(lead)))
        return replace(self.recording, damage=(*self.recording.damage, *silent))

    def without_cues(self) -> "Take":
        return replace(self, cues=self.cues[:0], starts=self.starts[:1])

    def on(self, shelf: Shelf) -> "Take":
        """A shelf holds single precision, so each raw value lies there as two halves. A replay
        must get the very samples that the file has."""
        halves = np.ascontiguousarray(self.recording.signals, np.float64).view(np.float32)
        stored = shelf.put(halves)
        return self._with_signals(stored) if isinstance(stored, Shelved) else self

    def in_memory(self) -> "Take":
        if not isinstance(self.recording.signals, Shelved):
            return self
        return self._with_signals(np.asarray(self.recording.signals).view(np.float64))

    def _with_signals(self, signals: Array | Shelved) -> "Take":
        return replace(self, recording=replace(self.recording, signals=signals))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Continuous:
    """What a self-paced study has of a subject, in place of their cued trials."""

    train: Trials  # windows
    holdout: Trials
    takes: tuple[Take, ...]  # of both sides
    pipeline: dict[str, Any]
