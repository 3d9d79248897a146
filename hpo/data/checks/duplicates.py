"""The same signal twice, under any name, format, unit, channel order or cue times.

A stretch of signal is marked by the phases of its spectrum in the EEG band. They survive scaling,
rounding, resampling and zero-phase filters, and no single strong line, such as mains hum or a
flicker response, can make two different stretches look alike.
"""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, spatial

from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording import Array, Recording
from hpo.data.recording.channels import channel_key, pick
from hpo.errors import InputError

_BAND = (6, 30)  # Hz
_TRIAL_PHASES = 96
_MIN_PHASES = 18
_FLOOR = 0.01
_LIKENESS = 0.97  # the mean cosine of the differences in phase
_SEARCH_DIMENSIONS = 10
_MIN_LANDMARKS = 2
_WITNESS_LIKENESS = 0.7
_RAILED = 0.05  # the share of samples at a channel's extremes


@dataclass(frozen=True, eq=False)
class Marks:
    """What is remembered of one recording, or of one side of a recording that is split."""

    name: str
    role: str
    trials: Array  # (n_trials, 2 * _TRIAL_PHASES)
    landmarks: Array  # (n_landmarks, 2 * bins in the band)
    witnesses: Array  # the same second of another channel
    times: Array  # of the landmarks, in seconds


class DuplicateError(InputError):
    """Two of a study's recordings hold the same signal."""

    pairs: tuple[tuple[str, str], ...] = ()  # all such files, each with its later copy


def mark(
    recording: Recording,
    positions: Array,
    pipeline: Pipeline,
    name: str,
    role: str,
    part: Recording | None = None,
) -> Marks:
    """Mark the trials, and the whole signal or only this `part` of it."""
    picks = pick(recording.ch_names, sorted(pipeline.ch_names, key=channel_key))
    picks = [c for c in picks if not _is_railed(recording.signals[..., c, :])] or picks
    trials = _trial_marks(recording, positions, picks, pipeline)
    return Marks(name, role, trials, *_landmarks(part or recording, picks))


def _is_railed(signal: Array) -> bool:
    """A loose electrode swings from rail to rail with the mains, alike in every recording."""
    finite = signal[np.isfinite(signal)]
    return not finite.size or np.mean((finite == finite.min()) | (finite == finite.max())) > _RAILED


def _phases(windows: Array, sfreq: float, n_phases: int) -> Array:
    """Unit vectors for (n, n_channels, n_times) windows; zero where there is too little to tell."""
    n_times = windows.shape[-1]
    low, high = (round(edge * n_times / sfreq) for edge in _BAND)
    steps = np.diff(np.nan_to_num(windows.astype(float), posinf=0, neginf=0), append=0.0)
    steps[..., -1] = 0
    taper = np.sin(np.pi * (np.arange(n_times) + 0.5) / n_times) ** 2
    spectrum = fft.rfft(steps * taper)[..., : max(high, 1)]
    # Far below the strongest bin there is only its leakage, which is alike in all windows.
    spectrum *= np.abs(spectrum) > _FLOOR * np.abs(spectrum).max(axis=-1, keepdims=True)
    bins = np.arange(max(low, 1), spectrum.shape[-1])
    # The difference of two samples belongs to the time between them, half a sample later.
    spectrum = spectrum[..., bins] * np.exp(-1j * np.pi * bins / n_times)
    spectrum = spectrum.reshape(len(windows), windows.shape[1] * len(bins))[:, :n_phases]
    phases = np.zeros((len(windows), n_phases), np.complex64)
    phases[:, : spectrum.shape[1]] = np.sign(spectrum)
    counts = np.count_nonzero(phases, axis=1, keepdims=True)
    # A spike's phases lie on a line, wherever it comes from.
    in_line = np.abs(np.sum(phases[:, 1:] * phases[:, :-1].conj(), axis=1, keepdims=True))
    scales = ((counts >= _MIN_PHASES) & (in_line < 0.85 * counts)) / np.sqrt(np.maximum(counts, 1))
    return (phases.view(np.float32) * scales).astype(np.float32)


def _trial_marks(
    recording: Recording, positions: Array, picks: list[int], pipeline: Pipeline
) -> Array:
    sfreq, seconds = recording.rate, min(pipeline.n_times / pipeline.sfreq, 2)
    n_channels = int(np.ceil(_TRIAL_PHASES / max(1, seconds * (_BAND[1] - _BAND[0]) - 1)))
    chosen = np.array(picks[:: max(1, len(picks) // n_channels)][:n_channels])[:, None]
    window = np.arange(max(2, round(seconds * sfreq))) + round(
        (pipeline.tmin - recording.tmin) * sfreq
    )
    last = recording.signals.shape[-1] - 1
    if recording.is_cut:
        windows = recording.signals[positions[:, None, None], chosen, window.clip(0, last)]
    else:
        samples = np.rint(positions).astype(int)[:, None, None] + window
        windows = recording.signals[chosen, samples.clip(0, last)]
    marks = _phases(windows, sfreq, _TRIAL_PHASES)
    for index in np.flatnonzero(~marks.any(axis=1)):
        marks[index] = _exact_mark(windows[index])
    return marks


def _exact_mark(window: Array) -> Array:
    """For a trial too short or too smooth to have phases: a mark that only its copies share."""
    levels = np.rint(1000 * window.astype(float) / (np.abs(window).max() or 1)) + 0.0
    seed = int.from_bytes(hashlib.sha256(levels.tobytes()).digest())
    mark = np.random.default_rng(seed).normal(size=2 * _TRIAL_PHASES)
    return mark / np.linalg.norm(mark)


def _landmarks(recording: Recording, picks: list[int]) -> tuple[Array, Array, Array]:
    """Mark the second after each locally steepest step, which a copy has in the same place."""
    n_times = max(2, round(recording.rate))
    rows = [recording.signals[..., channel, :] for channel in picks]
    steepest, steepest_channel = np.zeros(rows[0].size - 1), np.zeros(rows[0].size - 1, int)
    for index, row in enumerate(rows):
        steps = np.abs(np.diff(row.ravel()))
        np.putmask(steepest_channel, steps > steepest, index)
        np.fmax(steepest, steps, out=steepest)
    peaks = np.flatnonzero(
        (steepest == ndimage.maximum_filter1d(steepest, n_times)) & (steepest > 0)
    )
    peaks = peaks[np.diff(peaks, prepend=-n_times) > n_times // 2]
    # The step itself is left out: every spike has the same phases.
    starts = peaks + n_times // 8 + 1
    peaks, starts = (array[starts + n_times <= len(steepest)] for array in (peaks, starts))
    windows = np.empty((2, len(peaks), 1, n_times))
    for kind, channel in enumerate(
        (steepest_channel[peaks], (steepest_channel[peaks] + len(rows) // 2) % len(rows))
    ):
        for index, row in enumerate(rows):
            is_channel = channel == index
            windows[kind, is_channel, 0] = row.flat[starts[is_channel, None] + np.arange(n_times)]
    marks, witnesses = (
        _phases(channel_windows, recording.rate, _BAND[1] - _BAND[0]) for channel_windows in windows
    )
    # What recurs within a recording is a machine's doing, such as a test signal: no evidence.
    marks[np.unique(_alike(marks))] = 0
    return marks, witnesses, peaks / recording.rate


def _alike(marks: Array) -> Array:
    """Pairs (earlier, later) of nearly equal marks, found in a random projection."""
    usable = np.flatnonzero(marks.any(axis=1))
    if len(usable) < 2:
        return np.empty((0, 2), int)
    basis = np.random.default_rng(0).normal(size=(marks.shape[1], _SEARCH_DIMENSIONS))
    points = marks[usable] @ (basis / np.sqrt(_SEARCH_DIMENSIONS))
    reach = np.sqrt(2 * (1 - _LIKENESS))
    _, nearest = spatial.KDTree(points).query(points, k=4, distance_upper_bound=reach, eps=1)
    rows, columns = np.nonzero(nearest < len(usable))
    pairs = np.sort(usable[np.c_[rows, nearest[rows, columns]]], axis=1)
    pairs = np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0)
    return pairs[np.einsum("ij,ij->i", marks[pairs[:, 0]], marks[pairs[:, 1]]) > _LIKENESS]


def repeated_trials(marks: Marks) -> Array:
    """The trials that repeat an earlier one of the same recording."""
    return np.unique(_alike(marks.trials)[:, 1])


def refuse_shared_signal(recordings: Sequence[Marks]) -> None:
    sharing_stretches = _shared_stretches(recordings)
    owners = np.repeat(range(len(recordings)), [len(marks.trials) for marks in recordings])
    pairs = owners[_alike(np.concatenate([marks.trials for marks in recordings]))]
    n_same_trials = Counter(map(tuple, pairs[pairs[:, 0] != pairs[:, 1]])).most_common()
    evidence = {pair: f"{n} of their trials are the same" for pair, n in n_same_trials}
    evidence |= {
        pair: "they share a stretch of signal" for pair in sharing_stretches if pair not in evidence
    }
    for (first, second), why in evidence.items():
        one, other = recordings[first], recordings[second]
        error = DuplicateError(
            f"{one.name} ({one.role}) and {other.name} ({other.role}) are the same recording, or "
            f"overlap: {why}. A duplicate makes the scores too high. Remove one of them."
        )
        error.pairs = tuple((recordings[a].name, recordings[b].name) for a, b in evidence)
        raise error


def _shared_stretches(recordings: Sequence[Marks]) -> list[tuple[int, int]]:
    """Pairs of recordings with several like landmarks, all the same time apart."""
    owners = np.repeat(range(len(recordings)), [len(marks.times) for marks in recordings])
    times = np.concatenate([marks.times for marks in recordings])
    witnesses = np.concatenate([marks.witnesses for marks in recordings])
    shifts = Counter(
        (owners[a], owners[b], round(times[b] - times[a], 2))
        for a, b in _alike(np.concatenate([marks.landmarks for marks in recordings]))
        if owners[a] != owners[b]
        and (witnesses[a] @ witnesses[b] > _WITNESS_LIKENESS or not witnesses[[a, b]].any())
    )
    return [(one, other) for (one, other, _), n in shifts.most_common() if n >= _MIN_LANDMARKS]
