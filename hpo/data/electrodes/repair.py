"""A trial's bad channels are found, and rebuilt, by regressing each channel on the others.

It needs only the training trials' covariance. Every test compares a channel with the others in the
same trial, so a change of unit or of overall gain is no fault. docs/bad-channels.md has the method.
"""

import math
from collections.abc import Sequence

import numpy as np

from hpo.data.electrodes.faults import Fault, are_beyond_repair, most_bad
from hpo.data.recording import Array
from hpo.data.trials.thinning import thinned_blindly

VERSION = 2  # of the rules. Decoders of format 3 keep those of version 1.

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
# A covariance of several people, or of a few trials, is only a rough guide to a new trial. Against
# it, a channel must be this much louder to be noisy, and this much nearer to be bridged.
_ROUGH_NOISE, _ROUGH_BRIDGE = 2.0, 30.0
ROUGH_BELOW = 20  # trials
# Noise is common to the channels if their powers have grown this much more than their differences.
_COMMON = 4.0
# Trials of a class in a recording, to say that a channel is loud in it. The second number holds
# where no two classes have the first.
_FEWEST_TRIALS = (5, 3)
_PRIOR_SAMPLES = 2  # for each channel: what a parent decoder's covariance counts as
_SHRINKAGE = 1e-3
_MOST_TRIALS = 500  # that a covariance is taken from
_MOST_MODELS = 64
_CHUNK_VALUES = 2_000_000


class Repairer:
    """A channel whose variance in `covariance` is 0 was bad in training, and is always replaced.
    One that `may_be_loud` is never called noisy. `version` is `Pipeline.repair_version`."""

    def __init__(
        self,
        covariance: Array,
        may_be_loud: Array,
        *,
        version: int = VERSION,
        is_rough: bool = False,
        has_average_reference: bool = False,
    ) -> None:
        self._covariance, self.used = covariance, np.diag(covariance) > 0
        self._may_be_loud, self._version = may_be_loud, version
        self._noise_margin = _ROUGH_NOISE if is_rough else 1.0
        self._bridge_limit = _BRIDGED / _ROUGH_BRIDGE if is_rough else _BRIDGED
        self._ignores_common_noise = has_average_reference and version > 1
        self._models: dict[tuple[int, ...], tuple[Array, Array]] = {}

    def repair(self, trials: Array, known: Array) -> tuple[Array, Array]:
        """The trials with their bad channels rebuilt, and all their faults.

        The given trials stay as they are. One with too many bad channels keeps them.
        """
        if self._ignores_common_noise and len(trials):
            trials = self._without_common_noise(trials)
        faults = self.find(trials, known)
        is_good = self.used & ((faults == 0) | are_beyond_repair(faults)[:, None])
        if not is_good.all():
            trials = trials.copy()
        for rows, sound in _by_pattern(is_good):
            if not sound.all():
                trials[np.ix_(rows, ~sound)] = self._stand_ins(trials[np.ix_(rows, sound)], sound)
        return trials, faults

    def _without_common_noise(self, trials: Array) -> Array:
        """A bad reference electrode puts the same noise on every channel, and the average reference
        will remove it. Until then it would make the channels look bridged and hide their real
        faults, so it is turned down to the level that they shared in training."""
        picks = np.flatnonzero(self.used)
        usual = self._covariance[np.ix_(picks, picks)]
        usual_differences = np.maximum(np.diagonal(_distances(usual), 1), 1e-300)
        powers = trials.var(axis=-1)[:, picks] / np.diag(usual)
        differences = np.diff(trials[:, picks], axis=1).var(axis=-1) / usual_differences
        power, difference = _typical(powers)[:, 0], _typical(differences)[:, 0]
        # Where gel joins all the electrodes, it is the differences that have shrunk. Another unit
        # changes them too, but by a factor of 10⁶.
        decades = np.log10(difference)
        are_as_usual = np.abs(decades - 6 * np.round(decades / 6)) < 2
        rows = np.flatnonzero((power > _COMMON * difference) & are_as_usual)
        if not len(rows):
            return trials
        common = np.median(_centred(trials[rows][:, picks]), axis=1, keepdims=True)
        trials = trials.copy()
        trials[rows] -= common * (1 - np.sqrt(difference[rows] / power[rows]))[:, None, None]
        return trials

    def find(self, trials: Array, known: Array, moments: "_Moments | None" = None) -> Array:
        """Add to the `known` faults of (n_trials, n_channels, n_times) what the signals show.

        `moments` are those of all these trials, if the caller has them.
        """
        faults = (known * self.used).astype(np.int8)
        if self._version > 1:  # a channel that is never used counts among a trial's bad ones
            faults[:, ~self.used] = Fault.UNUSED
        if moments is not None:
            self._find_in_batch(moments, faults)
        else:
            batch_size = max(1, _CHUNK_VALUES // math.prod(trials.shape[1:]))
            for start in range(0, len(trials), batch_size):
                batch = slice(start, start + batch_size)
                self._find_in_batch(_Moments(trials[batch]), faults[batch])
        # Such a channel is worth a mention only where it helps to put a trial beyond repair.
        faults[np.ix_(~are_beyond_repair(faults), ~self.used)] = Fault.NONE
        return faults

    def _find_in_batch(self, moments: "_Moments", faults: Array) -> None:
        """One fault at a time, since a bad channel also spoils the prediction of its neighbours."""
        to_check = np.flatnonzero(~are_beyond_repair(faults))
        while len(to_check):
            with_new_fault = []
            for rows, sound in _by_pattern(self.used & (faults[to_check] == 0)):
                rows, picks = to_check[rows], np.flatnonzero(sound)
                channel, fault = self._worst(moments, rows, picks)
                faults[rows[fault > 0], picks[channel[fault > 0]]] = fault[fault > 0]
                with_new_fault += rows[fault > 0].tolist()
            to_check = np.array(with_new_fault, int)[~are_beyond_repair(faults[with_new_fault])]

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
        is_noisy = (power > self._noise_margin * _LOUD * gain) & (
            unexplained > self._noise_margin * noise_limit
        )
        bridge_limits = self._bridge_limit * low[..., None] * usual_distances
        faults = np.select(
            [
                power < _WEAK * low,
                is_noisy & ~self._may_be_loud[picks],
                (_distances(observed) < bridge_limits).any(axis=-1),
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
        if self._version > 1:
            # Nothing is known of an unused channel. With a stand-in that needs no covariance, its
            # trials are the same in every fold, and a search need not treat them anew in each.
            donors = np.eye(len(picks))[: is_unknown.sum()]
            reversal[is_unknown] = (donors - 1 / len(picks)) / 2
        return np.asarray(prediction @ others + reversal @ _centred(others)[..., ::-1])


class _Moments:
    def __init__(self, trials: Array) -> None:
        centred = _centred(trials)
        self.covariances = centred @ centred.swapaxes(1, 2) / trials.shape[-1]
        # The mean square of the steps between samples, multiplied out so that none is stored.
        n_times = trials.shape[-1]
        neighbours = np.einsum("nct,nct->nc", centred[..., 1:], centred[..., :-1])
        ends = centred[..., 0] ** 2 + centred[..., -1] ** 2
        squares = 2 * n_times * _diagonal(self.covariances) - ends - 2 * neighbours
        steps = squares.clip(0) / max(1, n_times - 1)
        self.roughness = steps / np.maximum(_diagonal(self.covariances), 1e-300)


def loud_in_one_class(recordings: Sequence[Array], labels: Sequence[Array]) -> Array | None:
    """The channels that are loud in one class and not in another, in every recording.

    That may be the very sign of the class, as alpha is of closed eyes. None where the trials are
    too few to tell.
    """
    for fewest in _FEWEST_TRIALS:
        by_class = _powers_by_class(recordings, labels, fewest)
        if len(by_class) > 1:
            loudest = np.max([np.min(powers, axis=0) for powers in by_class], axis=0)
            quietest = np.min([np.max(powers, axis=0) for powers in by_class], axis=0)
            return np.asarray(loudest > _LOUD * np.maximum(quietest, 1))
    return None


def _powers_by_class(
    recordings: Sequence[Array], labels: Sequence[Array], fewest: int
) -> list[list[Array]]:
    """For each class, its channels' relative powers in each recording that has enough of it."""
    by_class: dict[int, list[Array]] = {}
    for trials, trial_labels in zip(recordings, labels, strict=True):
        for label in np.flatnonzero(np.bincount(trial_labels) >= fewest).tolist():
            power = trials[_spread(np.flatnonzero(trial_labels == label))].var(axis=-1, dtype=float)
            by_class.setdefault(label, []).append(np.median(power / _typical(power), axis=0))
    return list(by_class.values())


def find_in_recording(
    trials: Array,
    known: Array,
    may_be_loud: Array | bool = False,
    *,
    has_average_reference: bool = False,
) -> Array:
    """The faults of a whole recording, (n_channels,), judged by its own channels alone."""
    faults = np.array([np.bincount(by_trial).argmax() for by_trial in known.T], np.int8)
    if (faults > 0).all():
        return faults
    moments = _Moments(_spread(trials))
    power = np.median(_diagonal(moments.covariances), axis=0)
    roughness = np.median(_spread(moments.roughness, 50), axis=0)
    can_be_noisy = ~np.broadcast_to(may_be_loud, len(faults))
    covariance = _typical_covariance(moments.covariances, faults == 0)
    while len(picks := np.flatnonzero(faults == 0)) > 2 and np.trace(covariance) > 0:
        picked_power, usual = power[picks], covariance[np.ix_(picks, picks)]
        variances = np.diag(usual)
        residual = 1 / np.diag(np.linalg.inv(_shrunk(usual)))
        hisses = roughness[picks] > _HISS * _typical(roughness[picks])
        noise_limit = np.where(hisses, _UNEXPLAINED_HISS, _UNEXPLAINED_ALONE) * _typical(residual)
        # The eyes are loud too, but show on several channels, which predict each other.
        is_noise = (residual > noise_limit) & (residual > variances / 2) & can_be_noisy[picks]
        distances = _distances(usual)
        are_bridged = distances < _BRIDGED_ALONE * np.add.outer(variances, variances)
        if has_average_reference:  # noise that all channels share makes every pair look alike
            are_bridged &= distances < _BRIDGED * np.median(distances[np.isfinite(distances)])
        new_faults = np.select(
            [
                picked_power < _WEAK * np.quantile(picked_power, 0.5, method="lower"),
                (picked_power > _LOUD_ALONE * _typical(picked_power)) & is_noise,
                np.tril(are_bridged).any(axis=1),
            ],
            [Fault.WEAK, Fault.NOISY, Fault.BRIDGED],
        )
        if not new_faults.any():
            break
        faults[picks] = new_faults
        covariance = _typical_covariance(moments.covariances, faults == 0)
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
    moments = _Moments(trials)
    first_estimate = _typical_covariance(moments.covariances, ~unused)
    if not np.diag(first_estimate)[~unused].all():
        return None
    no_faults = np.zeros(trials.shape[:2], np.int8)
    trial_faults = Repairer(first_estimate, may_be_loud).find(trials, no_faults, moments)
    is_clean = ~trial_faults.any(axis=1)
    if is_clean.mean() <= 0.5:
        return first_estimate
    return _typical_covariance(moments.covariances[is_clean], ~unused)


def pooled_covariance(people: Sequence[Array]) -> Array:
    """For any person: the mean over those people who use the most channels. Each counts alike."""
    used = max((np.diag(covariance) > 0 for covariance in people), key=np.count_nonzero)
    alike = [covariance for covariance in people if ((np.diag(covariance) > 0) == used).all()]
    traces = np.array([np.trace(covariance) for covariance in alike])
    return np.asarray(np.mean(alike / traces[:, None, None], axis=0) * np.median(traces))


def with_prior(covariance: Array, n_samples: int, prior: Array) -> Array:
    """A covariance of a few trials, steadied by a parent decoder's.

    A channel that is bad in all these trials keeps its relation to the others from the parent, so
    that it is rebuilt as the parent's members knew it.
    """
    is_used, is_in_prior = np.diag(covariance) > 0, np.diag(prior) > 0
    both, lost = is_used & is_in_prior, ~is_used & is_in_prior
    if not both.any():
        return covariance
    prior = prior * np.median(np.diag(covariance)[both] / np.diag(prior)[both])
    if lost.any():
        shared = prior[np.ix_(both, lost)]
        prediction = np.linalg.solve(_shrunk(prior[np.ix_(both, both)]), shared).T
        mixing = np.eye(len(covariance))
        mixing[np.ix_(lost, both)] = prediction
        covariance = mixing @ covariance @ mixing.T
        covariance[np.ix_(lost, lost)] += prior[np.ix_(lost, lost)] - prediction @ shared
    n_prior = _PRIOR_SAMPLES * len(covariance)
    return np.asarray((n_samples * covariance + n_prior * prior) / (n_samples + n_prior))


def _typical_covariance(covariances: Array, used: Array) -> Array:
    """Of the trials' covariances. Each trial counts alike, however loud. The rows of the channels
    that are not used are 0."""
    covariances = _spread(covariances)
    traces = _diagonal(covariances)[:, used].sum(axis=1)
    weights = np.where(traces > 0, np.median(traces) / np.maximum(traces, 1e-300), 0) / len(traces)
    return np.where(np.outer(used, used), np.tensordot(weights, covariances, 1), 0)


def _spread(trials: Array, at_most: int = _MOST_TRIALS) -> Array:
    return trials if len(trials) <= at_most else trials[thinned_blindly(len(trials), at_most)]


def _centred(trials: Array) -> Array:
    centred = trials.astype(float)
    centred -= centred.mean(axis=-1, keepdims=True)
    return centred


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
