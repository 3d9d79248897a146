"""A source's events → decisions, at a steady rate or one for each cue."""

import bisect
import logging
import math
from collections.abc import Iterable, Iterator

import numpy as np

from hpo.decoder.decoder import Decoder, pipeline_of, take_over, was_fitted_to
from hpo.decoder.stream import Stream, latest_trial, pacer_of
from hpo.errors import InputError
from hpo.live.calibration import LiveCalibration
from hpo.live.events import Break, Connected, Cue, Decision, Event, Samples, Symbol
from hpo.live.spelling import Spelling

# Samples are held back from the stream for this many seconds, in case a cue's marker comes late.
_HELD_BACK = 2
# With this many seconds of signal waiting, steady decisions skip to the latest.
_FAR_BEHIND = 2
# A pause between flashes is believed once their markers are overdue by this many seconds.
_MARKER_LAG = 0.3


def decisions(
    decoder: Decoder,
    events: Iterable[Event],
    step: float | None,
    calibration: LiveCalibration | None = None,
) -> Iterator[Decision]:
    """One every `step` seconds, or without a step one for each cue."""
    loop = _Loop(decoder, step, calibration)
    for event in events:
        yield from loop.take(event)


def symbols(
    decoder: Decoder,
    events: Iterable[Event],
    spelling: Spelling,
    calibration: LiveCalibration | None = None,
) -> Iterator[Decision | Symbol]:
    """A speller's decision for each flash, and after a selection's last one its symbol."""
    loop = _Loop(decoder, None, calibration)
    for event in events:
        for decision in loop.take(event):
            yield decision
            yield from spelling.add(decision)
        if isinstance(event, Samples) and len(event.times):
            yield from spelling.wait_until(min(event.times[-1] - _MARKER_LAG, loop.next_cue))
    yield from spelling.end()


class _Loop:
    def __init__(
        self, decoder: Decoder, step: float | None, calibration: LiveCalibration | None
    ) -> None:
        self._decoder, self._step, self._calibration = decoder, step, calibration
        self._undecided = np.full(len(decoder.classes), 1 / len(decoder.classes))
        self._format: Connected | None = None
        self._stream: Stream
        self._cues: list[Cue] = []
        self._held = Samples(np.empty((0, 0)), np.empty(0))
        self._fed_until = self._last_steady = -math.inf
        self._n_until_steady = 0.0
        self._fault: str | None = None
        self._broken_at = -math.inf
        self._has_met_seen_trial = False
        pipeline = pipeline_of(decoder)
        first, last = pipeline.span
        self._trial_seconds = (last - first) / pipeline.sfreq
        self._n_received = 0  # since the signal began, or a trial of a file that is already cut did

    @property
    def next_cue(self) -> float:
        """The time of the earliest cue that is not yet decided."""
        return self._cues[0].time if self._cues else math.inf

    def take(self, event: Event) -> Iterator[Decision]:
        if isinstance(event, Connected):
            self._connect(event)
        elif isinstance(event, Break):
            yield from self._interrupt(event)
        elif isinstance(event, Cue):
            if self._step is None:
                bisect.insort(self._cues, event, key=lambda cue: cue.time)
                yield from self._at_cues()
        elif self._step is None:
            held = self._held
            times = np.maximum.accumulate(np.r_[held.times, event.times])  # stamps may jitter
            values = np.hstack([held.values, event.values]) if held.times.size else event.values
            self._held = Samples(values, times)
            yield from self._at_cues()
            self._feed(self._held.times.searchsorted(times[-1] - _HELD_BACK))
        else:
            yield from self._steadily(event, self._step)

    def _connect(self, connected: Connected) -> None:
        """A stream that returns as it was keeps what the decoder has adapted to."""
        if connected != self._format:
            self._stream = self._decoder.stream(
                sfreq=connected.sfreq, ch_names=connected.ch_names, strict=True
            )
            self._format, self._sfreq = connected, connected.sfreq
            self._n_received, self._n_until_steady = 0, 0.0

    def _steadily(self, samples: Samples, step: float) -> Iterator[Decision]:
        n_times, fed, stride = len(samples.times), 0, max(1, step * self._sfreq)
        due = np.arange(self._n_until_steady or stride, n_times + 1e-6, stride)
        self._n_until_steady = (self._n_until_steady or stride) + len(due) * stride - n_times
        if n_times > _FAR_BEHIND * self._sfreq and len(due) > 1:
            logging.getLogger("hpo").warning(
                f"Decoding is {n_times / self._sfreq:.0f} s behind the signal, and skips to its "
                "end. If this recurs, raise --step."
            )
            due = due[-1:]
        for stop in np.ceil(due - 1e-6).clip(1).astype(int):
            self._stream.push(samples.values[:, fed:stop])
            fed, self._last_steady = stop, samples.times[stop - 1] + 1 / self._sfreq
            # Before the first whole trial, nothing is wrong and there is nothing to decide.
            if self._stream.ready or (self._n_received + stop) / self._sfreq >= self._trial_seconds:
                yield self._decide(self._last_steady)
        self._stream.push(samples.values[:, fed:])
        self._n_received += n_times

    def _at_cues(self) -> Iterator[Decision]:
        while self._cues and self._format:
            end, period = self._cues[0].time + self._stream.trial_end, 1 / self._sfreq
            times = self._held.times
            if end - period / 2 < self._fed_until:
                fault = self._fault if end - period <= self._broken_at else None
                problem = fault or f"The cue came over {_HELD_BACK} s after its trial's end."
                yield Decision(end, self._undecided, problem, self._cues.pop(0))
            elif times.size and times[-1] + period > end - period / 2:
                self._feed(int(times.searchsorted(end - period / 2)))
                decision = self._decide(end, self._cues.pop(0))
                yield decision
                self._take_labelled(decision)
            else:
                return

    def _take_labelled(self, decision: Decision) -> None:
        if not decision.cue or not decision.cue.label or decision.problem:
            return
        trial = latest_trial(self._stream)
        if not self._has_met_seen_trial and was_fitted_to(self._decoder, trial):
            self._has_met_seen_trial = True
            logging.getLogger("hpo").warning(
                f"The decoder was fitted to the signal at {decision.cue.time:.1f} s, so its "
                "matches with these cues say nothing about its accuracy."
            )
        if self._calibration and (calibrated := self._calibration.add(trial, decision.cue)):
            # The next trials may overlap those that it was calibrated on, as the user knows.
            self._has_met_seen_trial = True
            self._decoder = calibrated
            take_over(self._stream, calibrated)

    def _feed(self, n_times: int) -> None:
        if n_times:
            held = self._held
            self._stream.push(held.values[:, :n_times])
            self._fed_until = held.times[n_times - 1]
            self._held = Samples(held.values[:, n_times:], held.times[n_times:])

    def _interrupt(self, event: Break) -> Iterator[Decision]:
        if event.reason and event.reason != self._fault:
            logging.getLogger("hpo").warning(event.reason)
        self._fault, self._broken_at = event.reason, event.time
        if event.reason is None:
            self._n_received = 0
        if self._format:
            self._feed(len(self._held.times))
            self._stream.restart()
            self._fed_until = max(self._fed_until, event.time - 1 / self._sfreq)
            yield from self._at_cues()
        if self._step and event.reason and event.time >= self._last_steady + self._step - 1e-6:
            self._last_steady = event.time
            yield Decision(event.time, self._undecided, event.reason)

    def _decide(self, time: float, cue: Cue | None = None) -> Decision:
        try:
            probabilities = self._stream.predict_proba()
        except InputError as error:
            return Decision(time, self._undecided, str(error), cue)
        self._fault = None
        if (pacer := pacer_of(self._stream)) and pacer.rule:
            command = self._stream.command()
            return Decision(time, probabilities, command=command, is_artefact=pacer.is_artefact)
        return Decision(time, probabilities, None, cue)
