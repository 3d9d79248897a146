"""A population decoder: one that is fitted to several subjects, for someone else."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hpo.data.preprocessing.cleaning import fit_cleaning
from hpo.data.trials import Trials
from hpo.data.trials.folds import Fold, group_folds, training_folds
from hpo.decoder.ensemble import Ensemble
from hpo.decoder.fitting import fit_decoder, out_of_fold_odds
from hpo.decoder.weighting import by_loss, midpoint
from hpo.errors import InputError
from hpo.metrics import trial_weights
from hpo.models.interface import Array, Normalisation, TrainingSet
from hpo.study.parameter import Values
from hpo.study.settings import SearchSettings

_N_FOLDS = 3
# Beyond this many trials, each subject gives a sample, so that time and memory stop growing.
MOST_TRIALS = 3000


def population_candidates(search: SearchSettings) -> list[Values]:
    """The defaults of each model of a space that is quick to fit, and keeps no one's trials."""
    return [
        search.space.nearest({}, search.for_model(model).fixed)
        for model, tags in zip(search.models, search.tags, strict=True)
        if not (tags.is_slow or tags.keeps_trials)
    ]


def fit_population(
    subjects: Sequence[Trials],
    candidates: Iterable[Values],
    normalisation: Normalisation = "train",
    frequencies: Mapping[str, float] | None = None,
) -> Ensemble:
    """Each candidate is fitted to the pooled trials, and weighed by leaving subjects out.

    The members with the most influence on those subjects come first.
    """
    # A subject who is left out of a fold stays cleaned by their own trials, as after a calibration.
    cleaned = fit_cleaning(Trials.join(sampled(subjects)))
    trials = cleaned.trials
    pooled_normalisation = "subjects" if normalisation == "train" else normalisation
    training = TrainingSet(trials, pooled_normalisation, frequencies=frequencies)
    folds, are_by_subject = _folds(trials)
    usable, odds = out_of_fold_odds(candidates, training, folds)
    # Calibration moves a new subject to the midpoint between the classes, so a model is judged as
    # if that had been done.
    for subject in np.unique(trials.subjects):
        is_subject = trials.subjects == subject
        odds[:, is_subject] -= midpoint(odds[:, is_subject], trials.labels[is_subject])[:, None]
    weighting = by_loss(odds, trials.labels)
    lead = _lead_over_chance(weighting.apply(odds), trials) if are_by_subject else 0.0
    factors = np.array(weighting.factors)
    order = np.argsort(-factors * odds.std(axis=(1, 2)), kind="stable")
    population = fit_decoder(
        [usable[index] for index in order],
        training,
        replace(weighting, factors=factors[order].tolist()),
    )
    return replace(population, pipeline=cleaned.pipeline, lead_on_strangers=lead)


def _lead_over_chance(odds: Array, trials: Trials) -> float:
    """The balanced accuracy of these log-odds, on a scale from 0 at chance to 1."""
    weights = trial_weights(trials.labels, trials.subjects, "balanced_accuracy")
    score = np.average(odds.argmax(axis=1) == trials.labels, weights=weights)
    chance = 1 / len(trials.classes)
    return float(np.clip((score - chance) / (1 - chance), 0, 1))


def sampled(subjects: Sequence[Trials]) -> list[Trials]:
    """As much of each subject's trials as a population decoder is fitted to."""
    return [_sample(trials, MOST_TRIALS // len(subjects)) for trials in subjects]


def recentre(population: Ensemble, known: Trials, new: Array) -> Ensemble:
    """Shift the log-odds so that their mean over a new subject's unlabelled trials is that over
    the population's. It assumes that the classes have the same shares in both."""
    weighting = population.weighting_in_effect
    before, after = (
        weighting.apply(population.member_odds(signals, np.zeros(len(signals)))).mean(axis=0)
        for signals in (_sample(known, MOST_TRIALS).signals, new)
    )
    offsets = (weighting.offsets + before - after).tolist()
    return replace(population, weighting=replace(weighting, offsets=offsets))


def _sample(trials: Trials, size: int) -> Trials:
    """About `size` trials, spread evenly over each class's."""
    if len(trials) <= size:
        return trials
    kept = []
    for label in np.unique(trials.labels):
        in_class = np.flatnonzero(trials.labels == label)
        n_kept = max(1, round(len(in_class) * size / len(trials)))
        kept.append(in_class[np.linspace(0, len(in_class) - 1, n_kept).round().astype(int)])
    return trials[np.sort(np.concatenate(kept))]


def _folds(trials: Trials) -> tuple[list[Fold], bool]:
    """The folds, and whether they are by subject. They are unless there is only one, or a class
    would be missing from a fold."""
    with suppress(InputError):
        return group_folds(trials, "subjects", _N_FOLDS), True
    n_folds = int(np.clip(np.bincount(trials.labels).min(), 2, _N_FOLDS))
    return training_folds(trials, n_folds), False
