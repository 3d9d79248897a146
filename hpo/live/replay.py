"""A recording as the events that a live stream of it would give."""

import logging
import math
import time
from bisect import bisect_left
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from hpo.data.events.cues import Cues
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording import Damage, Recording
from hpo.data.trials.decoding import read_with_cues
from hpo.live.events import Break, Connected, Cue, Event, Samples

_CHUNK_SECONDS = 0.05


class Replay:
    """Its times count from the start of the file. Trials that are already cut follow each other."""

    def __init__(self, source: Path | Recording, pipeline: Pipeline) -> None:
        """A recording that has been read already is played without cues."""
        if isinstance(source, Recording):
            recording, cues = source, Cues.at(np.empty(0))
        else:
            recording, cues = read_with_cues(source, pipeline)
            for note in recording.notes:
                logging.getLogger("hpo").warning(f"{source.name}: {note}")
        positions = cues.positions
        self._sfreq, self._ch_names = recording.rate, recording.ch_names
        signals = recording.signals
        self._signals = np.hstack(list(signals)) if recording.is_cut else signals
        self._dropouts = _dropouts(recording)
        reason = "The recording has a gap in time, or a boundary."
        self._breaks: dict[int, str | None] = dict.fromkeys(recording.gaps, reason)
        if recording.is_cut:
            n_times = recording.signals.shape[-1]
            self._breaks = dict.fromkeys(range(n_times, self._signals.shape[1], n_times))
            positions = positions * n_times - recording.tmin * self._sfreq
            # At a rate that was changed, the trial's end may have been rounded past the file's.
            positions -= max(0, (pipeline.end - recording.tmin) * self._sfreq - n_times)
        names = [*pipeline.classes, None]  # an unknown label is -1
        flashes = recording.flashes
        stimuli = flashes.stimuli[cues.rows].tolist() if flashes else [None] * len(cues)
        columns = zip(positions.tolist(), cues.labels, stimuli, cues.blocks.tolist(), strict=True)
        self.cues = [
            Cue(position / self._sfreq, names[label], stimulus, block)
            for position, label, stimulus, block in columns
        ]

    def events(self, speed: float, duration: float | None) -> Iterator[Event]:
        """At `speed` times the pace of the recording, or with 0 as fast as they are taken."""
        yield Connected(self._sfreq, self._ch_names)
        yield from self.cues
        end = round(min(self._signals.shape[1], (duration or math.inf) * self._sfreq))
        regular = range(0, end, math.ceil(_CHUNK_SECONDS * self._sfreq))
        irregular = [
            *self._breaks,
            *(at for lost in self._dropouts for at in (lost.start, lost.stop)),
        ]
        edges = sorted({*regular, *(at for at in irregular if 0 < at < end), end})
        why_lost = {
            first: lost.reason
            for lost in self._dropouts
            for first in edges[bisect_left(edges, lost.start) : bisect_left(edges, lost.stop)]
        }
        began = time.monotonic()
        for first, last in pairwise(edges):
            if speed:
                time.sleep(max(0, began + last / self._sfreq / speed - time.monotonic()))
            if first in self._breaks:
                yield Break(first / self._sfreq, self._breaks[first])
            if first in why_lost:
                yield Break(
                    last / self._sfreq, f"The recording has no signal here: {why_lost[first]}."
                )
            else:
                yield Samples(self._signals[:, first:last], np.arange(first, last) / self._sfreq)


def _dropouts(recording: Recording) -> list[Damage]:
    """Where the reader found that the values are no signal, in samples of the replay."""
    # In a file that is already cut, damage is counted in trials.
    scale = recording.signals.shape[-1] if recording.is_cut else 1
    return [
        Damage(damage.start * scale, damage.stop * scale, damage.reason)
        for damage in recording.damage
        if not damage.is_signal
    ]
