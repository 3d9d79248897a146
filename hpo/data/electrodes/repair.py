"""A trial's bad channels are found, and rebuilt, by regressing each channel on the others.

It needs only the training trials' covariance. Every test compares a channel with the others in the
same trial, so a change of unit or of overall gain is no fault. docs/bad-channels.md has the method.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpo.data.electrodes.faults import Fault, are_beyond_repair, most_bad
from hpo.data.recording import Array

# A channel's power is divided by its power in training. The limits compare that ratio with the
# ratio of the trial's typical channel.
_WEAK, _LOUD = 0.02, 3.0
_UNEXPLAINED = 10.0  # of what the other channels do not predict
# A blink is loud and slow too. So a slow channel is noisy only above this higher limit, and never
# when a second channel is loud and slow in the same trial.
_SLOW_AND_UNEXPLAINED = 100.0
_BRIDGED = 0.01  # of the difference between two channels
# In a whole recording, where no usual power is known.
_LOUD_ALONE, _UNEXPLAINED_ALONE, _BRIDGED_ALONE = 4.0, 10.0, 1e-4
# A channel that is `_HISS` times rougher than the others is noisy at a lower unexplained power.
_HISS, _UNEXPLAINED_HISS = 2.5, 5.0
_FEWEST_TRIALS = 5  # of a class in a recording, to say that a channel is loud in it
_SHRINKAGE = 1e-3
_MOST_TRIALS = 500  # that a covariance is taken from
_MOST_MODELS = 64
_CHUNK_VALUES = 2_000_000


class Repairer:
    """A channel whose variance in `covariance` is 0 was bad in training, and is always replaced.
    One that `may_be_loud` is never called noisy."""

    def __init__(self, covariance: Array, may_be_loud: Array) -> None:
        self._covariance, self.used = covariance, np.diag(covariance) > 0
        self._may_be_loud = may_be_loud
        self._models: dict[tuple[int, ...], tuple[Array, Array]] = {}

    def find(self, trials: Array, known: Array) -> Array:
        """Add to the `known` faults of (n_trials, n_channels, n_times) what the signals show."""
        faults, batch_size = known * self.used, max(1, _CHUNK_VALUES // trials[:1].size)
        for start in range(0, len(trials), batch_size):
            moments, batch_faults = (
                _Moments(trials[start : start + batch_size]),
                faults[start : start + batch_size],
            )
            to_check = np.flatnonzero(~are_beyond_repair(batch_faults))
            # One at a time, since a bad channel also spoils the prediction of its neighbours.
            while len(to_check):
                with_new_fault = []
                for rows, sound in _by_pattern(self.used & (batch_faults[to_check] == 0)):
                    rows, picks = to_check[rows], np.flatnonzero(sound)
                    channel, fault = self._worst(moments, rows, picks)
                    batch_faults[rows[fault > 0], picks[channel[fault > 0]]] = fault[fault > 0]
                    with_new_fault += rows[fault > 0].tolist()
                to_check = np.array(with_new_fault, int)[
                    ~are_beyond_repair(batch_faults[with_new_fault])
                ]
        return faults

    def _worst(self, moments: "_Moments", rows: Array, picks: Array) -> tuple[Array, Array]:
        """For each of these trials, the worst of these channels and its fault, if any."""
        if len(picks) < 3:
            return np.zeros(len(rows), int), np.zeros(len(rows), int)
        usual = self._covariance[np.ix_(picks, picks)]
        weights, residual = self._model(tuple(picks))
        observed = moments.covariances[rows][:, picks][:, :, picks]
        power = _diagonal(observed) / np.diag(usual)
        gain, low = _typical(power), np.quantile(power, 0.5, axis=1, keepdims=True, method="lower")
        unexplained = ((weights @ observed) * weights).sum(axis=-1) / residual
        unexplained /= _typical(unexplained)
        roughness = moments.roughness[rows][:, picks]
        is_loud, is_slow = power > _LOUD * gain, roughness < _typical(roughness) / 2
        are_eyes = (is_loud & is_slow).sum(axis=1, keepdims=True) > 1
        noise_limit = np.select(
            [~is_slow, ~are_eyes], [_UNEXPLAINED, _SLOW_AND_UNEXPLAINED], np.inf
        )
        # A channel that was noisy in training was far from all others, which is no measure.
        usual_distances = np.minimum(
            _distances(usual), np.minimum.outer(np.diag(usual), np.diag(usual))
        )
        faults = np.select(
            [
                power < _WEAK * low,
                is_loud & (unexplained > noise_limit) & ~self._may_be_loud[picks],
                (_distances(observed) < _BRIDGED * low[..., None] * usual_distances).any(axis=-1),
            ],
            [Fault.WEAK, Fault.NOISY, Fault.BRIDGED],
        )
        worst = np.where(faults > 0, unexplained, -1).argmax(axis=1)
        return worst, faults[np.arange(len(rows)), worst]

    def _model(self, picks: tuple[int, ...]) -> tuple[Array, Array]:
        """The weights that leave of each channel what the others do not predict, and its power."""
        if picks not in self._models:
            if len(self._models) >= _MOST_MODELS:
                self._models.clear()
            precision = np.linalg.inv(_shrunk(self._covariance[np.ix_(picks, picks)]))
            self._models[picks] = precision / np.diag(precision)[:, None], 1 / np.diag(precision)
        return self._models[picks]

    def rebuild(self, trials: Array, faults: Array) -> None:
        """In place. A trial with too many bad channels keeps them."""
        good = self.used & ((faults == 0) | are_beyond_repair(faults)[:, None])
        for rows, sound in _by_pattern(good):
            if not sound.all():
                trials[np.ix_(rows, ~sound)] = self._stand_ins(trials[np.ix_(rows, sound)], sound)

    def _stand_ins(self, others: Array, sound: Array) -> Array:
        """The prediction alone would leave a trial's covariance singular, which a tangent space
        punishes. So the residual of a neighbour is added, reversed in time: it has a likely
        spectrum, and is the same in a file and in a stream."""
        covariance, picks = self._covariance, np.flatnonzero(sound)
        (weights, residuals), usual = self._model(tuple(picks)), covariance[np.ix_(sound, sound)]
        shared = covariance[np.ix_(~sound, sound)]
        prediction = np.linalg.solve(_shrunk(usual), shared.T).T
        missing = np.diag(covariance)[~sound] - (prediction * shared).sum(axis=1)
        is_unknown = ~self.used[~sound]
        prediction[is_unknown], missing[is_unknown] = 1 / len(picks), np.median(residuals)
        likeness, reversal = np.abs(shared) / np.sqrt(np.diag(usual)), np.empty_like(prediction)
        for row in range(len(prediction)):
            donor = likeness[row].argmax()
            likeness[:, donor] = -1
            reversal[row] = weights[donor] * np.sqrt(max(missing[row], 0) / residuals[donor])
        return np.asarray(prediction @ others + reversal @ _centred(others)[..., ::-1])


class _Moments:
    def __init__(self, trials: Array) -> None:
        centred = _centred(trials)
        self.covariances = centred @ centred.swapaxes(1, 2) / trials.shape[-1]
        steps = np.square(np.diff(centred)).mean(axis=-1)
        self.roughness = steps / np.maximum(_diagonal(self.covariances), 1e-300)


def loud_in_one_class(recordings: Sequence[Array], labels: Sequence[Array]) -> Array:
    """The channels that are loud in one class and not in another, in every recording.

    That may be the very sign of the class, as alpha is of closed eyes.
    """
    powers_by_class: dict[int, list[Array]] = {}
    for trials, trial_labels in zip(recordings, labels, strict=True):
        for label in np.flatnonzero(np.bincount(trial_labels) >= _FEWEST_TRIALS).tolist():
            power = trials[_spread(np.flatnonzero(trial_labels == label))].var(axis=-1, dtype=float)
            powers_by_class.setdefault(label, []).append(np.median(power / _typical(power), axis=0))
    if len(powers_by_class) < 2:
        return np.zeros(recordings[0].shape[1], bool)
    loudest = np.max([np.min(powers, axis=0) for powers in powers_by_class.values()], axis=0)
    quietest = np.min([np.max(powers, axis=0) for powers in powers_by_class.values()], axis=0)
    return np.asarray(loudest > _LOUD * np.maximum(quietest, 1))


def find_in_recording(trials: Array, known: Array, may_be_loud: Array | bool = False) -> Array:
    """The faults of a whole recording, (n_channels,), judged by its own channels alone."""
    faults = np.array([np.bincount(picked_power).argmax() for picked_power in known.T], np.int8)
    if (faults > 0).all():
        return faults
    power = np.median(_spread(trials).var(axis=-1, dtype=float), axis=0)
    roughness = np.median(_Moments(_spread(trials, 50)).roughness, axis=0)
    can_be_noisy = ~np.broadcast_to(may_be_loud, len(faults))
    covariance = typical_covariance(trials, faults == 0)
    while len(picks := np.flatnonzero(faults == 0)) > 2 and np.trace(covariance) > 0:
        by_trial, usual = power[picks], covariance[np.ix_(picks, picks)]
        variances = np.diag(usual)
        residual = 1 / np.diag(np.linalg.inv(_shrunk(usual)))
        hisses = roughness[picks] > _HISS * _typical(roughness[picks])
        noise_limit = np.where(hisses, _UNEXPLAINED_HISS, _UNEXPLAINED_ALONE) * _typical(residual)
        # The eyes are loud too, but show on several channels, which predict each other.
        is_noise = (residual > noise_limit) & (residual > variances / 2) & can_be_noisy[picks]
        new_faults = np.select(
            [
                by_trial < _WEAK * np.quantile(by_trial, 0.5, method="lower"),
                (by_trial > _LOUD_ALONE * _typical(by_trial)) & is_noise,
                np.tril(
                    _distances(usual) < _BRIDGED_ALONE * np.add.outer(variances, variances)
                ).any(axis=1),
            ],
            [Fault.WEAK, Fault.NOISY, Fault.BRIDGED],
        )
        if not new_faults.any():
            break
        faults[picks] = new_faults
        covariance = typical_covariance(trials, faults == 0)
    return faults


def fit_covariance(recordings: Sequence[Array], faults: Array, may_be_loud: Array) -> Array | None:
    """From the training recordings that have no more `faults`, (n_recordings, n_channels), than
    the best of them. None where even that has too many."""
    unused = min(faults > 0, key=np.count_nonzero)
    if unused.sum() > most_bad(len(unused)) or len(unused) < 3:
        return None
    sound = [
        recording
        for recording, bad in zip(recordings, faults > 0, strict=True)
        if not bad[~unused].any()
    ]
    trials = np.concatenate(
        [_spread(recording, _MOST_TRIALS // len(sound) + 1) for recording in sound]
    )
    first_estimate = typical_covariance(trials, ~unused)
    if not np.diag(first_estimate)[~unused].all():
        return None
    trial_faults = Repairer(first_estimate, may_be_loud).find(
        trials, np.zeros(trials.shape[:2], np.int8)
    )
    is_clean = ~trial_faults.any(axis=1)
    return (
        typical_covariance(trials[is_clean], ~unused) if is_clean.mean() > 0.5 else first_estimate
    )


def pooled_covariance(subjects: Sequence[Any]) -> Any:
    """For a new person: the mean of those subjects' covariances that have every channel."""
    complete = [
        np.array(covariance) / np.trace(covariance)
        for covariance in subjects
        if covariance and np.diag(covariance).all()
    ]
    return np.mean(complete, axis=0).tolist() if complete else None


def typical_covariance(trials: Array, used: Array) -> Array:
    """Each trial counts alike, however loud. The rows of the channels that are not used are 0."""
    centred = _centred(_spread(trials)) * used[:, None]
    traces = np.square(centred).sum(axis=(1, 2))
    scaled = (centred / np.sqrt(np.maximum(traces, 1e-300))[:, None, None]).transpose(1, 0, 2)
    flat = scaled.reshape(len(used), -1)
    return np.asarray(flat @ flat.T * np.median(traces) / flat.shape[1])


def _spread(trials: Array, at_most: int = _MOST_TRIALS) -> Array:
    return trials[:: math.ceil(len(trials) / at_most)]


def _centred(trials: Array) -> Array:
    return np.asarray(trials - trials.mean(axis=-1, keepdims=True, dtype=float))


def _shrunk(covariance: Array) -> Array:
    """An average reference leaves a covariance singular."""
    variances = np.diag(covariance)
    return covariance + np.diag(_SHRINKAGE * variances + 1e-12 * variances.mean())


def _diagonal(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def _distances(covariances: Array) -> Array:
    """The power of the difference between each two channels; infinite from one to itself."""
    variances = _diagonal(covariances)
    distances = variances[..., :, None] + variances[..., None, :] - 2 * covariances
    return np.where(np.eye(variances.shape[-1], dtype=bool), np.inf, distances)


def _typical(values: Array) -> Array:
    """The median along the last axis. Below six channels it is the upper of the two middle values,
    so that a blink on two of four channels counts as typical."""
    n_channels = values.shape[-1]
    position = (n_channels - 1) // 2 if n_channels >= 6 else n_channels // 2
    middle = np.sort(values)[..., position, None]
    return np.maximum(middle, 1e-300)


def _by_pattern(masks: Array) -> list[tuple[Array, Array]]:
    """Each distinct row of (n_trials, n_channels), after the numbers of the rows that equal it."""
    rows: dict[bytes, list[int]] = {}
    for index, mask in enumerate(masks):
        rows.setdefault(mask.tobytes(), []).append(index)
    return [(np.array(indices), masks[indices[0]]) for indices in rows.values()]
