"""Calibration: a decoder for this person, today, from another decoder and a few labelled trials.

The new decoder has the members of its parent, moved to the midpoint between the classes, and new
members that are fitted to these trials alone. docs/calibration.md explains the method.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from threadpoolctl import threadpool_limits

from hpo.data.electrodes.faults import are_beyond_repair
from hpo.data.preprocessing.cleaning import Cleaned, clean, fit_cleaning
from hpo.data.trials import Trials
from hpo.data.trials.digests import Seen
from hpo.data.trials.folds import Fold, keep_units_whole, stratified_tests, training_folds
from hpo.data.trials.independence import independence
from hpo.decoder import trust
from hpo.decoder.ensemble import Ensemble
from hpo.decoder.fitting import fit_decoder, out_of_fold_odds
from hpo.decoder.weighting import Weighting, by_loss, midpoint, temperature
from hpo.errors import InputError
from hpo.models.interface import Array, TrainingSet
from hpo.study import catalogue
from hpo.study.parameter import Values

# The parent's offsets and temperature are held as firmly as by this many trials.
_PRIOR_TRIALS = 4
# Trials of the rarest class: with fewer, the midpoint of a new member's log-odds is mostly noise.
_FEWEST_TO_CENTRE = 3
FEWEST_TO_ESTIMATE = 5
_N_FOLDS = 4
# Of the parent's members, so that a decoder does not grow with each calibration.
_MOST_INHERITED = 20


@dataclass(frozen=True)
class Estimate:
    """The class that each new trial gets from a calibration without it, and from the parent."""

    predicted: Array
    by_parent: Array | None  # None if it has no members


@dataclass(frozen=True)
class Calibrated:
    ensemble: Ensemble
    new_trials: Trials  # those that are independent of all that the parent was fitted to
    estimate: Estimate | None = None  # if it was asked for, and the new trials are enough


@dataclass(frozen=True)
class _Inherited:
    ensemble: Ensemble
    odds: Array | None  # on the new trials; None without members
    shares: Array  # of its members in those log-odds


@contextmanager
def _one_thread() -> Iterator[None]:
    """The matrices are small, so more threads only wait for each other, most of all when the
    machine is also recording."""
    with threadpool_limits(1, "blas"):
        yield


def earliest_trials(trials: Trials, n_per_class: int) -> Array:
    """The indices of the trials that `hpo calibrate --trials` and a calibration curve both take.

    A trial in which too many channels are flat or NaN does not count.
    """
    recorded, usable = trials.recorded, np.arange(len(trials))
    if recorded and (recorded.pipeline.repair or recorded.pipeline.covariance):
        usable = np.flatnonzero(~are_beyond_repair(recorded.faults))
    return usable[trials[usable].earliest(n_per_class)]


def sound_trials(parent: Ensemble, trials: Trials) -> Trials:
    """Without those that a decoder would withhold once it was calibrated on these trials."""
    if not len(trials):
        return trials
    return trials[~fit_cleaning(trials, parent.pipeline).is_withheld]


@_one_thread()
def calibrate(
    parent: Ensemble,
    trials: Trials,
    *,
    candidates: Iterable[Values] | None = None,
    estimate: bool = False,
    n_threads: int = 1,
) -> Calibrated:
    """A parent without members gives the decoder of these trials alone.

    The new members are chosen among `candidates`: by default, the classical models of `auto`.
    `n_threads` of them are fitted at once.
    """
    _check_classes(trials)
    training, labels = _training_set(parent, trials), trials.labels
    n_rarest = int(np.bincount(labels).min())
    cleaned = fit_cleaning(training.trials, parent.pipeline)
    new = _unknown_to(parent, trials)
    seen = parent.seen | Seen.of(trials.digests)
    inherited = _inherit(replace(parent, pipeline=cleaned.pipeline, seen=seen), cleaned.trials)
    judges = _judges_of_parent(np.arange(len(trials)), new, labels)
    equal_share = trust.equal_share(parent)
    if parent.members and n_rarest < trust.fewest_to_fit(parent):
        return Calibrated(_join(inherited, None, labels, judges), trials[new])
    folds, are_apart = _folds(trials)
    pairs = list(combinations(range(len(folds)), 2))
    # A fit without two folds is an inner fold of both, so an estimate takes six more fits, not 16.
    inner = [_without_both(folds[i], folds[j]) for i, j in pairs]
    n_new = np.bincount(labels[new], minlength=len(trials.classes))
    estimate = estimate and are_apart and n_new.min() >= FEWEST_TO_ESTIMATE
    estimate = estimate and all(len(set(labels[f.train])) == len(trials.classes) for f in inner)
    usable, odds, *inner_odds = out_of_fold_odds(
        catalogue.untuned_models() if candidates is None else candidates,
        training,
        folds,
        *([[fold] for fold in inner] if estimate else []),
        n_threads=n_threads,
    )
    weighting = by_loss(odds, labels, centred=n_rarest >= _FEWEST_TO_CENTRE)
    new_members = fit_decoder(usable, training, weighting, n_threads=n_threads)
    ensemble = _join(inherited, new_members, labels, judges)
    if not estimate:
        return Calibrated(ensemble, trials[new])
    predicted = np.empty(len(labels), np.int64)
    for index, (train, test) in enumerate(folds):
        odds_without_fold = sum(
            pair_odds for pair, pair_odds in zip(pairs, inner_odds, strict=True) if index in pair
        )
        inherited_odds = _odds_in_fold(inherited, training, cleaned, train)
        judges = _judges_of_parent(train, new, labels)
        gain, shift, share = _blend(inherited_odds, labels, equal_share, judges)
        new_odds = by_loss(np.asarray(odds_without_fold)[:, train], labels[train]).apply(
            odds[:, test]
        )
        parent_odds = 0 if inherited_odds is None else gain * (inherited_odds[test] + shift)
        predicted[test] = (parent_odds + share * new_odds).argmax(axis=1)
    by_parent = parent.predict(trials[new]).winners if parent.members else None
    return Calibrated(ensemble, trials[new], Estimate(predicted[new], by_parent))


def _unknown_to(parent: Ensemble, trials: Trials) -> Array:
    """The trials that share no sample and no block with any that the parent was fitted to."""
    seen = np.flatnonzero(parent.seen.knows(trials.digests))
    return independence(trials).apart_from(seen) if len(seen) else np.arange(len(trials))


def _judges_of_parent(among: Array, new: Array, labels: Array) -> Array:
    """The trials that show how far to trust the parent. It is too sure of those that it has seen,
    so they count only where the new ones lack a class."""
    judges = np.intersect1d(among, new)
    return judges if set(labels[judges]) == set(labels) else among


def _odds_in_fold(
    inherited: _Inherited, training: TrainingSet, cleaned: Cleaned, train: Array
) -> Array | None:
    """The parent's log-odds on all trials, when only those at `train` show how to repair them.

    The gain stays that of `cleaned`, since it is one number for all classes and takes no labels.
    Trials without a bad channel are then the same in every fold, and so are their log-odds.
    """
    if inherited.odds is None or cleaned.pipeline is None:
        return inherited.odds
    fitted = fit_cleaning(training.trials[train], training.parent).pipeline
    assert fitted
    trials = clean(training.trials, fitted.with_values(gain=cleaned.pipeline.gain)).trials
    if np.array_equal(trials.signals, cleaned.trials.signals):
        return inherited.odds
    parent = inherited.ensemble
    return parent.weighting_in_effect.apply(parent.member_odds(trials.signals, trials.sessions))


def join(parent: Ensemble, new_members: Ensemble, trials: Trials) -> tuple[Ensemble, list[float]]:
    """Calibrate `parent` with `new_members` that are already fitted to these trials, with its
    pipeline as their `TrainingSet.parent`.

    Also gives the share of the weight that each of the parent's members has. They come last.
    """
    cleaned = clean(trials, new_members.pipeline).trials
    seen = parent.seen | new_members.seen
    inherited = _inherit(replace(parent, pipeline=new_members.pipeline, seen=seen), cleaned)
    gain, _, share = _blend(inherited.odds, trials.labels, trust.equal_share(parent))
    return _join(inherited, new_members, trials.labels), (
        gain / (gain + share) * inherited.shares
    ).tolist()


def _inherit(parent: Ensemble, trials: Trials) -> _Inherited:
    """The parent's members that have most influence on the decisions about these cleaned trials."""
    if not parent.members:
        return _Inherited(parent, None, np.empty(0))
    weighting = parent.weighting_in_effect
    odds = parent.member_odds(trials.signals, trials.sessions)
    factors = np.array(weighting.factors)
    # A factor alone says little, since the models' log-odds differ in their spread.
    influence = factors * np.sqrt(odds.var(axis=1).sum(axis=1)) + 1e-12
    order = np.argsort(-influence, kind="stable")
    kept, dropped = np.sort(order[:_MOST_INHERITED]), order[_MOST_INHERITED:]
    offsets = weighting.offsets + factors[dropped] @ midpoint(odds[dropped], trials.labels)
    weighting = Weighting(factors[kept].tolist(), offsets.tolist())
    ensemble = replace(parent, members=[parent.members[i] for i in kept], weighting=weighting)
    return _Inherited(
        ensemble, weighting.apply(odds[kept]), influence[kept] / influence[kept].sum()
    )


def _blend(
    odds: Array | None, labels: Array, equal_share: float | None, which: Array | slice = slice(None)
) -> tuple[float, Array | float, float]:
    """From the parent's log-odds on the trials at `which`: their factor, the shift that comes
    before it, and the factor of the new members' log-odds. Without new members, `equal_share` is
    None."""
    if odds is None:
        return 0.0, 0.0, 1.0
    n_rarest, odds, labels = np.bincount(labels).min(), odds[which], labels[which]
    centre = midpoint(odds, labels)
    fit = temperature(odds - centre, labels)
    evidence = fit.n_trials / (fit.n_trials + _PRIOR_TRIALS)
    if equal_share is None:
        return 1.0, -evidence * centre, 0.0
    share = n_rarest / (n_rarest + equal_share)
    # A parent that these trials show to be useless is turned down, and no parent is turned up.
    gain = (1 - share) * (1 - evidence + evidence * min(fit.factor, 1))
    return gain, -evidence * centre, share


def _join(
    parent: _Inherited,
    new_members: Ensemble | None,
    labels: Array,
    judges: Array | slice = slice(None),
) -> Ensemble:
    equal_share = None if new_members is None else trust.equal_share(parent.ensemble)
    gain, shift, share = _blend(parent.odds, labels, equal_share, judges)
    old = parent.ensemble.weighting_in_effect
    members, factors = parent.ensemble.members, gain * np.array(old.factors)
    offsets = gain * (np.array(old.offsets) + shift)
    if new_members is not None:
        new = new_members.weighting_in_effect
        members, factors = (
            new_members.members + members,
            np.r_[share * np.array(new.factors), factors],
        )
        offsets += share * np.array(new.offsets)
    weighting = Weighting(factors.tolist(), offsets.tolist())
    return replace(parent.ensemble, members=members, weighting=weighting, lead_on_strangers=None)


def _check_classes(trials: Trials) -> None:
    if missing := [name for label, name in enumerate(trials.classes) if label not in trials.labels]:
        raise InputError(
            f"There is no trial of the class '{missing[0]}'. Calibration needs at least one trial "
            f"of each class: {', '.join(trials.classes)}."
        )


def _training_set(parent: Ensemble, trials: Trials) -> TrainingSet:
    """New members are resolved for the parent's shape, which in format 1 names no channels."""
    shape = parent.shape
    trials = replace(trials, ch_names=shape.ch_names, sfreq=shape.sfreq, tmin=shape.tmin)
    frequencies = {
        name: frequency
        for name, frequency in zip(trials.classes, shape.frequencies, strict=False)
        if frequency
    }
    return TrainingSet(
        trials, parent.normalisation, frequencies=frequencies, parent=parent.pipeline
    )


def _folds(trials: Trials) -> tuple[list[Fold], bool]:
    """The folds, and whether their test trials are independent of their training trials.

    Those that do not are still good enough to weigh the members by.
    """
    n_folds, everything = min(_N_FOLDS, np.bincount(trials.labels).min()), np.arange(len(trials))
    if n_folds == 1:
        return [Fold(everything, everything)], False
    with suppress(InputError):  # overlapping trials can leave a fold without a class
        folds = training_folds(trials, n_folds)
        return folds, keep_units_whole(trials, folds)
    tests = stratified_tests(trials.labels, n_folds)
    return [Fold(np.setdiff1d(everything, test), test) for test in tests], False


def _without_both(one: Fold, other: Fold) -> Fold:
    return Fold(np.intersect1d(one.train, other.train), np.r_[one.test, other.test])
