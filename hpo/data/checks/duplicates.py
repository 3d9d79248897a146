"""The same signal twice, under any name, format, unit, channel order or cue times.

Trials are compared by their digests. A recording's other signal is marked by the phases of its
spectrum after each steep step, which survive scaling, rounding and zero-phase filters.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, spatial

from hpo.data.recording import Array, Recording
from hpo.data.recording.channels import channel_key, pick
from hpo.data.trials import Trials
from hpo.data.trials.digests import BAND, are_railed, copies, overlaps, phases
from hpo.errors import InputError

_LIKENESS = 0.97  # the mean cosine of the differences in phase
_SEARCH_DIMENSIONS = 10
_MIN_LANDMARKS = 2
_WITNESS_LIKENESS = 0.7


@dataclass(frozen=True, eq=False)
class Marks:
    """What is remembered of one recording, or of one side of a recording that is split."""

    name: str
    role: str
    subject: str
    digests: Array  # of its trials
    landmarks: Array  # (n_landmarks, 2 * bins in the band)
    witnesses: Array  # the same second of another channel
    times: Array  # of the landmarks, in seconds


class DuplicateError(InputError):
    """Two of a study's recordings hold the same signal."""

    pairs: tuple[tuple[str, str], ...] = ()  # all such files, each with its later copy


def mark(recording: Recording, trials: Trials, name: str, side: str) -> Marks:
    """Mark a recording, or the part of it that these trials come from."""
    picks = pick(recording.ch_names, sorted(trials.ch_names, key=channel_key))
    picks = [c for c in picks if _is_sound(recording.signals[..., c, :])] or picks
    subject = str(trials.subjects[0])
    role = f"{subject}'s {side}"
    return Marks(name, role, subject, trials.digests, *_landmarks(recording, picks))


def _is_sound(signal: Array) -> bool:
    finite = signal[np.isfinite(signal)]
    return bool(finite.size and not are_railed(finite))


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
        phases(channel_windows, recording.rate, BAND[1] - BAND[0]) for channel_windows in windows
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


def refuse_shared_signal(recordings: Sequence[Marks]) -> None:
    owners = np.repeat(range(len(recordings)), [len(marks.digests) for marks in recordings])
    digests = np.concatenate([marks.digests for marks in recordings])
    sharing_stretches = _shared_stretches(recordings)
    # One subject's cut trials may overlap, which their folds and `holdout.py` then see to.
    shared = overlaps(digests)
    sharing_stretches += [
        (one, other)
        for one, other in np.unique(np.c_[owners[shared.first], owners[shared.second]], axis=0)
        if recordings[one].subject != recordings[other].subject
    ]
    pairs = owners[copies(digests)]
    n_same_trials = Counter(map(tuple, pairs[pairs[:, 0] != pairs[:, 1]])).most_common()
    evidence = {pair: f"{n} of their trials are the same" for pair, n in n_same_trials}
    evidence |= {
        pair: "they share a stretch of signal" for pair in sharing_stretches if pair not in evidence
    }
    for (first, second), why in evidence.items():
        one, other = recordings[first], recordings[second]
        error = DuplicateError(
            f"{one.name} ({one.role}) and {other.name} ({other.role}) are the same recording, or "
            f"overlap: {why}. A duplicate makes the scores too high. Remove one of them, "
            "or split the recording in time."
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
