"""A trial's bad channels are found, and rebuilt, by regressing each channel on the others.

It needs only the training trials' covariance. Every test compares a channel with the others in the
same trial, so a change of unit or of overall gain is no fault. docs/bad-channels.md has the method.
"""

from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np

from hpo.data.electrodes.faults import Fault, are_beyond_repair, most_bad
from hpo.data.electrodes.moments import Moments, centred, channel_variances, diagonal, distances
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
_COVARIANCE_VALUES_AT_ONCE = 500_000

_ByTrial = TypeVar("_ByTrial", Array, Moments)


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

    def repair(
        self, trials: Array, known: Array, moments: Moments | None = None
    ) -> tuple[Array, Array]:
        """The trials with their bad channels rebuilt, and all their faults.

        The given trials stay as they are. One with too many bad channels keeps them. `moments`
        are those of the trials, if the caller has them.
        """
        if moments is None:
            moments = Moments.of(trials)
        if self._ignores_common_noise and len(trials):
            quieter = self._without_common_noise(trials, moments)
            if quieter is not trials:
                trials, moments = quieter, Moments.of(quieter)
        faults = self.find(moments, known)
        is_good = self.used & ((faults == 0) | are_beyond_repair(faults)[:, None])
        if not is_good.all():
            trials = trials.copy()
        for rows, sound in _by_pattern(is_good):
            if not sound.all():
                trials[np.ix_(rows, ~sound)] = self._stand_ins(trials[np.ix_(rows, sound)], sound)
        return trials, faults

    def _without_common_noise(self, trials: Array, moments: Moments) -> Array:
        """A bad reference electrode puts the same noise on every channel, and the average reference
        will remove it. Until then it would make the channels look bridged and hide their real
        faults, so it is turned down to the level that they shared in training."""
        picks = np.flatnonzero(self.used)
        usual = self._covariance[np.ix_(picks, picks)]
        usual_differences = np.maximum(np.diagonal(distances(usual), 1), 1e-300)
        powers = moments.variances[:, picks] / np.diag(usual)
        differences = channel_variances(np.diff(trials[:, picks], axis=1)) / usual_differences
        power, difference = _typical(powers)[:, 0], _typical(differences)[:, 0]
        # Where gel joins all the electrodes, it is the differences that have shrunk. Another unit
        # changes them too, but by a factor of 10⁶.
        decades = np.log10(difference)
        are_as_usual = np.abs(decades - 6 * np.round(decades / 6)) < 2
        rows = np.flatnonzero((power > _COMMON * difference) & are_as_usual)
        if not len(rows):
            return trials
        common = np.median(centred(trials[rows][:, picks]), axis=1, keepdims=True)
        trials = trials.copy()
        trials[rows] -= common * (1 - np.sqrt(difference[rows] / power[rows]))[:, None, None]
        return trials

    def find(self, moments: Moments, known: Array) -> Array:
        """Add to the `known` faults, (n_trials, n_channels), what the signals show."""
        faults = (known * self.used).astype(np.int8)
        if self._version > 1:  # a channel that is never used counts among a trial's bad ones
            faults[:, ~self.used] = Fault.UNUSED
        # One fault at a time, since a bad channel also spoils the prediction of its neighbours.
        to_check = np.flatnonzero(~are_beyond_repair(faults))
        while len(to_check):
            with_new_fault = []
            for rows, picks in self._suspects(moments, faults, to_check):
                channel, fault = self._worst(moments[rows], picks)
                faults[rows[fault > 0], picks[channel[fault > 0]]] = fault[fault > 0]
                with_new_fault += rows[fault > 0].tolist()
            to_check = np.array(with_new_fault, int)[~are_beyond_repair(faults[with_new_fault])]
        # Such a channel is worth a mention only where it helps to put a trial beyond repair.
        faults[np.ix_(~are_beyond_repair(faults), ~self.used)] = Fault.NONE
        return faults

    def _suspects(
        self, moments: Moments, faults: Array, among: Array
    ) -> Iterator[tuple[Array, Array]]:
        """Batches of the trials in which `_worst` might find a fault, each with its sound channels.

        Most trials are cleared by their powers, without a look at their covariances.
        """
        batch_size = max(1, _COVARIANCE_VALUES_AT_ONCE // self._covariance.size)
        for places, sound in _by_pattern(self.used & (faults[among] == 0)):
            rows, picks = among[places], np.flatnonzero(sound)
            if len(picks) < 3:
                continue
            usual = np.diag(self._covariance)[picks]
            power = moments.variances[rows][:, picks] / usual
            low = _lower_median(power)
            is_suspect = (
                (power < _WEAK * low)
                | (power > self._noise_margin * _LOUD * _typical(power))
                | (moments.nearest[rows][:, picks] < self._bridge_limit * low * usual)
            )
            rows = rows[is_suspect.any(axis=1)]
            for start in range(0, len(rows), batch_size):
                yield rows[start : start + batch_size], picks

    def _worst(self, moments: Moments, picks: Array) -> tuple[Array, Array]:
        """For each trial, the worst of these channels and its fault, if any."""
        usual = self._covariance[np.ix_(picks, picks)]
        weights, residual = self._model(tuple(picks))
        observed = moments.covariances()
        if len(picks) < len(self.used):
            observed = observed.take(picks, axis=1).take(picks, axis=2)
        power = diagonal(observed) / np.diag(usual)
        gain, low = _typical(power), _lower_median(power)
        unexplained = np.vecdot(weights @ observed, weights) / residual
        unexplained /= _typical(unexplained)
        roughness = moments.roughness[:, picks]
        is_loud, is_slow = power > _LOUD * gain, roughness < _typical(roughness) / 2
        are_eyes = (is_loud & is_slow).sum(axis=1, keepdims=True) > 1
        noise_limit = np.select(
            [~is_slow, ~are_eyes], [_UNEXPLAINED, _SLOW_AND_UNEXPLAINED], np.inf
        )
        # A channel that was noisy in training was far from all others, which is no measure.
        usual_distances = np.minimum(
            distances(usual), np.minimum.outer(np.diag(usual), np.diag(usual))
        )
        is_noisy = (power > self._noise_margin * _LOUD * gain) & (
            unexplained > self._noise_margin * noise_limit
        )
        bridge_limits = self._bridge_limit * low[..., None] * usual_distances
        faults = np.select(
            [
                power < _WEAK * low,
                is_noisy & ~self._may_be_loud[picks],
                (distances(observed) < bridge_limits).any(axis=-1),
            ],
            [Fault.WEAK, Fault.NOISY, Fault.BRIDGED],
        )
        worst = np.where(faults > 0, unexplained, -1).argmax(axis=1)
        return worst, faults[np.arange(len(worst)), worst]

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
        return np.asarray(prediction @ others + reversal @ centred(others)[..., ::-1])


def loud_in_one_class(recordings: Sequence[Moments], labels: Sequence[Array]) -> Array | None:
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
    recordings: Sequence[Moments], labels: Sequence[Array], fewest: int
) -> list[list[Array]]:
    """For each class, its channels' relative powers in each recording that has enough of it."""
    by_class: dict[int, list[Array]] = {}
    for moments, trial_labels in zip(recordings, labels, strict=True):
        for label in np.flatnonzero(np.bincount(trial_labels) >= fewest).tolist():
            power = moments.variances[_spread(np.flatnonzero(trial_labels == label))]
            by_class.setdefault(label, []).append(np.median(power / _typical(power), axis=0))
    return list(by_class.values())


def find_in_recording(
    moments: Moments,
    known: Array,
    may_be_loud: Array | bool = False,
    *,
    has_average_reference: bool = False,
) -> Array:
    """The faults of a whole recording, (n_channels,), judged by its own channels alone."""
    faults = np.array([np.bincount(by_trial).argmax() for by_trial in known.T], np.int8)
    if (faults > 0).all():
        return faults
    moments = _spread(moments)
    power = np.median(moments.variances, axis=0)
    roughness = np.median(_spread(moments.roughness, 50), axis=0)
    can_be_noisy = ~np.broadcast_to(may_be_loud, len(faults))
    covariance = _typical_covariance(moments, faults == 0)
    while len(picks := np.flatnonzero(faults == 0)) > 2 and np.trace(covariance) > 0:
        picked_power, usual = power[picks], covariance[np.ix_(picks, picks)]
        variances = np.diag(usual)
        residual = 1 / np.diag(np.linalg.inv(_shrunk(usual)))
        hisses = roughness[picks] > _HISS * _typical(roughness[picks])
        noise_limit = np.where(hisses, _UNEXPLAINED_HISS, _UNEXPLAINED_ALONE) * _typical(residual)
        # The eyes are loud too, but show on several channels, which predict each other.
        is_noise = (residual > noise_limit) & (residual > variances / 2) & can_be_noisy[picks]
        apart = distances(usual)
        are_bridged = apart < _BRIDGED_ALONE * np.add.outer(variances, variances)
        if has_average_reference:  # noise that all channels share makes every pair look alike
            are_bridged &= apart < _BRIDGED * np.median(apart[np.isfinite(apart)])
        new_faults = np.select(
            [
                picked_power < _WEAK * _lower_median(picked_power),
                (picked_power > _LOUD_ALONE * _typical(picked_power)) & is_noise,
                np.tril(are_bridged).any(axis=1),
            ],
            [Fault.WEAK, Fault.NOISY, Fault.BRIDGED],
        )
        if not new_faults.any():
            break
        faults[picks] = new_faults
        covariance = _typical_covariance(moments, faults == 0)
    return faults


def fit_covariance(
    moments: Moments, recordings: Sequence[slice | Array], faults: Array, may_be_loud: Array
) -> Array | None:
    """From the training recordings that have no more `faults`, (n_recordings, n_channels), than
    the best of them. None where even that has too many. `recordings` are rows of `moments`."""
    unused = min(faults > 0, key=np.count_nonzero)
    if unused.sum() > most_bad(len(unused)) or len(unused) < 3:
        return None
    sound = [
        np.arange(len(moments))[rows]
        for rows, bad in zip(recordings, faults > 0, strict=True)
        if not bad[~unused].any()
    ]
    moments = moments[
        np.concatenate([_spread(rows, _MOST_TRIALS // len(sound) + 1) for rows in sound])
    ]
    first_estimate = _typical_covariance(moments, ~unused)
    if not np.diag(first_estimate)[~unused].all():
        return None
    no_faults = np.zeros(moments.variances.shape, np.int8)
    trial_faults = Repairer(first_estimate, may_be_loud).find(moments, no_faults)
    is_clean = np.count_nonzero(trial_faults, axis=1) == 0
    if is_clean.all() or is_clean.mean() <= 0.5:
        return first_estimate
    return _typical_covariance(moments[is_clean], ~unused)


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


def _typical_covariance(moments: Moments, used: Array) -> Array:
    """Of the trials' covariances. Each trial counts alike, however loud. The rows of the channels
    that are not used are 0."""
    moments = _spread(moments)
    traces = moments.variances[:, used].sum(axis=1)
    weights = np.where(traces > 0, np.median(traces) / np.maximum(traces, 1e-300), 0) / len(traces)
    return np.where(np.outer(used, used), np.tensordot(weights, moments.covariances(), 1), 0)


def _spread(trials: _ByTrial, at_most: int = _MOST_TRIALS) -> _ByTrial:
    return trials if len(trials) <= at_most else trials[thinned_blindly(len(trials), at_most)]


def _shrunk(covariance: Array) -> Array:
    """An average reference leaves a covariance singular."""
    variances = np.diag(covariance)
    return covariance + np.diag(_SHRINKAGE * variances + 1e-12 * variances.mean())


def _typical(values: Array) -> Array:
    """The median along the last axis. Below six channels it is the upper of the two middle values,
    so that a blink on two of four channels counts as typical."""
    n_channels = values.shape[-1]
    position = (n_channels - 1) // 2 if n_channels >= 6 else n_channels // 2
    middle = np.sort(values)[..., position, None]
    return np.maximum(middle, 1e-300)


def _lower_median(values: Array) -> Array:
    return np.sort(values)[..., (values.shape[-1] - 1) // 2, None]


def _by_pattern(masks: Array) -> list[tuple[Array, Array]]:
    """Each distinct row of (n_trials, n_channels), after the numbers of the rows that equal it."""
    rows: dict[bytes, list[int]] = {}
    for index, mask in enumerate(masks):
        rows.setdefault(mask.tobytes(), []).append(index)
    return [(np.array(indices), masks[indices[0]]) for indices in rows.values()]
