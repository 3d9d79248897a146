"""A decoder that is fed raw samples as they are recorded."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from hpo.data.electrodes import faults, repair
from hpo.data.electrodes.faults import Fault
from hpo.data.electrodes.moments import Moments
from hpo.data.errors import advising_a_decoders_user, naming
from hpo.data.preprocessing import cleaning, cutting
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.preprocessing.window import SlidingWindow
from hpo.data.recording import Array, Recording, channels
from hpo.data.trials import Trials
from hpo.data.trials.decoding import as_session
from hpo.decoder.commands.pacer import Pacer
from hpo.decoder.commands.rule import NO_THRESHOLD, NOT_SELF_PACED, Moment
from hpo.decoder.ensemble import Ensemble, RunningEnsemble
from hpo.errors import InputError

_BETWEEN_WARNINGS = 60  # seconds of signal, for one channel
# A trial that is this many times larger or smaller than the training trials draws a warning.
_DOUBTFUL = 20
# Another unit is believed if it brings the trial within this factor of the training trials.
_FITTING = 5
_UNITS = {1e6: "V", 1e3: "mV", 1.0: "µV", 1e-3: "nV"}


class Stream:
    """A decoder that takes raw samples as they are recorded. Get one from `Decoder.stream`.

    It keeps only the last few seconds of signal, so its time and memory do not grow. Use it from
    one thread at a time.

    Examples
    --------
    >>> decoder = hpo.load_decoder("results/study/models/S01-100.hpo")
    >>> stream = decoder.stream(sfreq=128, ch_names=["C3", "Cz", "C4"])
    >>> noise = np.random.default_rng(0).normal(0, 10, (3, 320))
    >>> for chunk in np.split(noise, 10, axis=1):
    ...     stream.push(chunk)
    >>> stream.predict_proba().shape
    (2,)
    """

    def __init__(
        self,
        ensemble: Ensemble,
        pipeline: Pipeline,
        sfreq: float,
        ch_names: Sequence[str],
        *,
        strict: bool,
        is_quiet: bool = False,
    ) -> None:
        if not 1 <= sfreq <= 100_000:
            raise InputError(f"sfreq should be the stream's rate in Hz; got {sfreq:g}.")
        if (top := max([edge or 0 for edge in pipeline.band] + [*pipeline.notch])) >= sfreq / 2:
            raise InputError(
                f"The stream's rate of {sfreq:g} Hz is too low for the decoder's filters, which "
                f"reach {top:g} Hz. Record at {pipeline.reading.sfreq:g} Hz, as for training."
            )
        self._picks = _pick(ch_names, pipeline)
        self._is_absent = self._picks >= len(ch_names)  # from the cap
        self._pipeline, self._sfreq, self._strict = pipeline, sfreq, strict
        self._n_channels = len(ch_names)
        self._window = SlidingWindow(sfreq, pipeline)
        self._restart_reason, self._last_warning = "the stream began", ""
        self._factor: float | None = None
        self._fault, self._sound_from = "", 0  # the sample that follows the latest fault
        self._n_pushed, self._n_missing = 0, np.zeros(len(self._picks), int)  # the latest NaNs
        self._warned_at = np.full(len(self._picks), -np.inf)
        # The last trial's samples, span and known faults.
        self._latest: tuple[Array, Array, Array] = np.empty(0), np.empty(0), np.empty(0)
        self._sound: tuple[Array, Array]  # the last decided trial, and which channels were bad
        self._pacer = Pacer(pipeline, sfreq, ensemble.rule) if pipeline.pacing else None
        self._is_quiet = is_quiet
        self._use(ensemble)

    def _use(self, ensemble: Ensemble) -> None:
        self._session = RunningEnsemble(ensemble)
        self._probabilities: Array | None = None
        # The first decision takes far longer than the others, so it is made now, on noise.
        shape = ensemble.shape.n_channels, ensemble.shape.n_times
        RunningEnsemble(ensemble).vote(np.random.default_rng(0).standard_normal(shape, np.float32))

    @property
    def trial_end(self) -> float:
        """Seconds from a cue to the end of its trial, which is when to call `predict_proba`."""
        return self._pipeline.end

    @property
    def ready(self) -> bool:
        """Whether a whole trial has come since the start, the last NaN and the last `restart`."""
        return self._window.n_samples >= self._window.n_needed

    def push(self, chunk: Any) -> None:
        """Take the next raw samples.

        NaN or infinity in one of the decoder's channels acts as a `restart` after that sample. A
        channel that stays so is rebuilt, as a flat one is.

        Parameters
        ----------
        chunk : array of shape (n_channels, n_times)
            Any number of samples, with a row for each of the stream's `ch_names`. The unit may be
            V, mV or µV, and is recognised by the amplitude.
        """
        try:
            samples = np.asarray(chunk, float)
        except (TypeError, ValueError):
            raise InputError("The chunk is no array of numbers.") from None
        if samples.ndim != 2 or len(samples) != self._n_channels:
            cure = " Transpose it." if samples.shape[1:] == (self._n_channels,) else ""
            raise InputError(
                f"The chunk's shape is {samples.shape}, but should be ({self._n_channels}, "
                f"n_times), with a row for each of the stream's ch_names.{cure}"
            )
        if self._is_absent.any():
            samples = np.pad(samples, [(0, self._is_absent.sum()), (0, 0)])
        samples = samples[self._picks]
        while self._pacer and (n := self._pacer.samples_to_step(self._n_pushed)) <= len(samples.T):
            self._take(samples[:, :n])
            self._step(self._pacer)
            samples = samples[:, n:]
        self._take(samples)

    def _take(self, samples: Array) -> None:
        samples = self._without_dead(samples)
        self._n_pushed += samples.shape[1]
        if not (finite := np.isfinite(samples)).all():
            is_broken = np.asarray(~finite.all(axis=1))
            self._restart(f"NaN or infinity in {self._list_channels(is_broken)}")
            samples = samples[:, np.flatnonzero(~finite.all(axis=0))[-1] + 1 :]
        if samples.size:
            self._window.push(samples)
            self._probabilities = None

    def _step(self, pacer: Pacer) -> None:
        try:
            pacer.step(self.predict_proba(), *self._sound)
        except InputError:
            pacer.withhold()

    def command(self) -> str | None:
        """Give the command that is due now, if the decoder is self-paced.

        Such a stream decides every 0.25 s of signal as it is pushed, so the size of the chunks does
        not matter. Call this after each `push`. A command is given once, and is dropped if 2 s of
        signal, or broken signal, come before it is fetched.

        Returns
        -------
        command : str or None
            A class's name, or None while no command is due. A withheld decision is never a
            command, and nor is a burst of muscle, a loose electrode or the end of a gap.

        Raises
        ------
        InputError
            If the decoder's study had no `self_paced`, or it is a population decoder that has not
            been calibrated.
        """
        if not self._pacer or not self._pacer.rule:
            raise InputError(NO_THRESHOLD if self._pacer else NOT_SELF_PACED)
        return self._pacer.command()

    def _warn(self, text: str) -> None:
        if not self._is_quiet:
            logging.getLogger("hpo").warning(text)

    def _without_dead(self, samples: Array) -> Array:
        is_missing, repairer = ~np.isfinite(samples), self._pipeline.repairer
        if not samples.size or not repairer:
            return samples
        self._n_missing = (self._n_missing + samples.shape[1]) * is_missing.all(axis=1)
        if not (self._is_dead | self._is_absent).all():
            samples[self._is_dead] = 0
        samples[is_missing & ~repairer.used[:, None]] = 0
        return samples

    @property
    def _is_dead(self) -> Array:
        """A channel that has been NaN for a while, or from the start."""
        least = min(faults.LONGEST_STANDSTILL * self._sfreq, max(1, self._n_pushed))
        return np.asarray(self._n_missing >= least)

    def restart(self) -> None:
        """Say that the next samples do not follow the last ones, as after lost packets.

        The filters start anew, and there is no decision until a whole trial has come. A decoder
        that adapts keeps what it has learnt of the session.
        """
        self._restart("a break in the signal")

    def _restart(self, reason: str) -> None:
        self._window.restart()
        self._restart_reason, self._probabilities, self._fault = reason, None, ""
        if self._pacer:
            self._pacer.interrupt()

    def predict_proba(self) -> NDArray[np.float64]:
        """Decide the trial that ends at the latest sample.

        A decoder that adapts counts each decision as one trial of the session. Asking again
        without new samples gives the same answer, and does not count.

        Returns
        -------
        probabilities : array of shape (n_classes,)
            In the order of `Decoder.classes`.

        Raises
        ------
        InputError
            If the stream is not `ready`, or the trial's signal is broken. The stream remains
            usable, and the trial has no effect on adaptation. Decisions resume once a whole trial
            of sound signal has come.
        """
        if self._probabilities is None:
            trial = self._sound_trial() * np.float32(self._pipeline.gain)
            self._probabilities = self._session.vote(trial).probabilities[0]
        return self._probabilities.copy()

    def _sound_trial(self) -> Array:
        if not self.ready:
            raise InputError(
                f"Less than a whole trial ({self._window.n_needed / self._sfreq:.3g} s) has come "
                f"since {self._restart_reason}. Wait for more signal."
            )
        length = faults.standstill_length(self._sfreq, self._window.n_needed)
        still = faults.standstills(self._window.raw(), length)
        n_since_still = int(still.max(axis=0)[::-1].argmax())
        if still.all(axis=0).any():
            problem = "The signal stands still on every channel. Check the amplifier."
            self._refuse(problem, n_since_still)
        flat = still.max(axis=1)
        repaired, is_bad = self._repaired(flat)
        trial, doubt = self._in_microvolts(repaired)
        if flat.any() and not self._pipeline.repairer:
            doubt = f"The signal is flat on {self._list_channels(flat)}. Check the electrodes."
        if doubt and self._strict:
            self._refuse(doubt, n_since_still)
        if self._fault and self._window.n_samples - self._sound_from < self._window.n_needed:
            raise InputError(self._fault)
        if doubt and doubt != self._last_warning:
            self._warn(doubt)
        self._last_warning, self._sound = doubt, (trial, is_bad)
        return trial

    def _repaired(self, flat: Array) -> tuple[Array, Array]:
        """The trial, and which of its channels are bad."""
        pipeline, span = self._pipeline, self._window.span()
        causes = [Fault.MISSING, Fault.EMPTY, Fault.FLAT]
        known = np.select([self._is_absent, self._is_dead, flat], causes)[None].astype(np.int8)
        self._latest = self._window.raw(), span, known
        repaired, channel_faults = cleaning.repaired(span, known, pipeline)
        if cleaning.withheld(channel_faults, pipeline).any():
            bad = faults.describe(channel_faults, span, pipeline.ch_names)
            self._refuse(f"Too many channels are bad: {bad}. Check the electrodes.")
        if not pipeline.repairer:
            channel_faults = repair.find_in_recording(Moments.of(span), known)[None] * ~flat
        is_new = (channel_faults[0] > 0) & (
            self._n_pushed > self._warned_at + _BETWEEN_WARNINGS * self._sfreq
        )
        if is_new.any():
            self._warned_at[is_new] = self._n_pushed
            (note,) = faults.notes_on(
                channel_faults * is_new,
                span,
                pipeline.ch_names,
                rebuilt=bool(pipeline.repairer),
                beyond="",
            )
            self._warn(f"A {note}")
        return cutting.finish(repaired, pipeline)[0], channel_faults[0] > 0

    def _refuse(self, problem: str, n_sound: int = 0) -> NoReturn:
        """The latest `n_sound` samples are sound. Decisions resume once a whole trial is."""
        self._fault, self._sound_from = problem, self._window.n_samples - n_sound
        raise InputError(problem)

    def _in_microvolts(self, trial: Array) -> tuple[Array, str]:
        """The trial in the training trials' unit, and any doubt about its amplitude."""
        expected, measured = self._pipeline.amplitude, cutting.amplitude(trial[None])
        if not expected:
            return trial.astype(np.float32), ""
        factor = cutting.factor_between(measured, expected)
        ratio = factor * measured / expected
        # Once the unit is known, only the two usual ones can replace it. The rest is an artefact.
        may_change = self._factor is None or factor in (1, 1e6)
        fits = factor == 1 or 1 / _FITTING < ratio < _FITTING
        if factor != self._factor and may_change and fits:
            if factor != (self._factor or 1):
                unit = _UNITS.get(factor, "another unit")
                self._warn(
                    f"By its amplitude the stream is in {unit}, so it is multiplied by {factor:g}."
                )
            self._factor = factor
        doubt = ""
        if factor != self._factor or not 1 / _DOUBTFUL < ratio < _DOUBTFUL:
            size = "larger" if measured * (self._factor or 1) > expected else "smaller"
            doubt = (
                f"The signal is over {_DOUBTFUL} times {size} than in training. Check the "
                "electrodes, the amplifier and the unit."
            )
        if factor != self._factor:
            self._refuse(doubt)
        return (trial * factor).astype(np.float32), doubt

    def _list_channels(self, which: Array) -> str:
        if which.all():
            return "every channel"
        return ", ".join(np.array(self._pipeline.ch_names)[which])


def latest_trial(stream: Stream) -> Trials:
    """The trial of the last decision, as it was before any cleaning. For a calibration."""
    pipeline, (samples, span, known_faults) = stream._pipeline, stream._latest
    tmin = pipeline.span[0] / pipeline.sfreq
    raw = Recording(samples[None], "stream", stream._sfreq, pipeline.ch_names, tmin=tmin)
    return as_session(raw, span, known_faults, pipeline)


def pacer_of(stream: Stream) -> Pacer | None:
    return stream._pacer


def play(stream: Stream, recording: Recording) -> Iterator[tuple[float, Moment]]:
    """Push a recording into a self-paced stream, and pause after each step, with its time."""
    assert stream._pacer
    for begin, end in cutting.unbroken(recording):
        stream.restart()
        while (stop := begin + stream._pacer.samples_to_step(stream._n_pushed)) <= end:
            stream.push(recording.signals[:, begin:stop])
            yield stop / recording.rate, stream._pacer.latest
            begin = stop
        stream.push(recording.signals[:, begin:end])


def switch(stream: Stream, ensemble: Ensemble, pipeline: Pipeline) -> None:
    """Go on with another decoder of the same preprocessing. The samples and filters stay."""
    stream._pipeline = pipeline
    stream._use(ensemble)


def _pick(available: Sequence[str], pipeline: Pipeline) -> Array:
    """Each of the pipeline's channels as a row. Those that will be rebuilt follow the others."""
    if isinstance(available, str) or not all(isinstance(name, str) for name in available):
        raise InputError("ch_names should be a list of names, one for each row of a chunk.")
    wanted = pipeline.ch_names
    with_rebuilt = (*available, *cutting.missing_channels(available, pipeline))
    if missing := [name for name in wanted if not channels.has(with_rebuilt, name)]:
        raise InputError(
            f"The stream lacks {', '.join(missing)}, which the decoder needs; it has "
            f"{', '.join(available)}. Correct the names, or train a decoder on these channels."
        )
    with advising_a_decoders_user(), naming("The stream"):
        return np.array(channels.pick(with_rebuilt, wanted))
