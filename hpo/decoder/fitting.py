"""The two ways in which a model is ever fitted: fold by fold, and to all trials as a decoder.

The search, validation, the baselines, the estimators and calibration all call these. They know
nothing of Ray, the journal or files. Each fit first learns how to clean its trials from those
trials alone, so no caller has to.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from hpo.data.preprocessing.cleaning import fit_cleaning
from hpo.data.trials import Trials
from hpo.data.trials.derived import derived
from hpo.data.trials.digests import Seen
from hpo.data.trials.folds import Fold
from hpo.data.trials.people import evened
from hpo.decoder.cleaned_folds import cleaned_folds
from hpo.decoder.ensemble import Ensemble, Member
from hpo.decoder.weighting import Weighting
from hpo.errors import ImpossibleCandidate, InputError
from hpo.models import resolve
from hpo.models.crops import Votes
from hpo.models.interface import Array, Preprocessing, TrainingSet
from hpo.models.normalisation import covariances
from hpo.models.preprocessor import preprocessed
from hpo.models.temperature import log_odds
from hpo.seeds import derive_seed
from hpo.study.parameter import Values


@dataclass(frozen=True)
class FoldResult:
    """What a candidate made of one fold's test trials."""

    index: int
    test: Array
    votes: Votes
    n_parameters: int | None
    seconds: float
    setup_seconds: float  # the part of `seconds` that served all folds


def cross_validate(
    values: Values,
    training: TrainingSet,
    folds: Sequence[Fold],
    *,
    seed: int = 0,
    first_fold: int = 0,
    max_parameters: int | None = None,
) -> Iterator[FoldResult]:
    """Fit a candidate to each fold's training trials and predict its test trials, one fold at a
    time. Raises `ImpossibleCandidate` if it cannot work on these trials, or is too large."""
    began = time.perf_counter()
    model = resolve(values, training.shape)
    others, learner, learners_trials, setup = _cleaned_others(training), None, None, 0.0
    each_fold = enumerate(cleaned_folds(training, folds))
    for index, (trials, (train, test)) in islice(each_fold, first_fold, None):
        if learner is None or trials is not learners_trials:
            cleaned, learners_trials = replace(training, trials=trials, others=others), trials
            learner = model.learner(cleaned, derive_seed(seed, "pretrain"), max_parameters)
        if index == first_fold:
            setup = time.perf_counter() - began
        # Every candidate gets the same seed for a fold, which makes their differences less noisy.
        state = learner.fit(evened(trials, train), derive_seed(seed, "fold", index)).state
        votes = Votes.count(learner.predict(state, test))
        seconds = time.perf_counter() - began
        yield FoldResult(index, folds[index].test, votes, learner.n_parameters, seconds, setup)
        began, setup = time.perf_counter(), 0.0


def _cleaned_others(training: TrainingSet) -> list[Trials]:
    return [fit_cleaning(trials).trials for trials in training.others]


def out_of_fold(results: Iterable[FoldResult]) -> Votes:
    """The votes on every tested trial, in the trials' order."""
    results = list(results)
    votes = Votes.join([result.votes for result in results])
    order = np.concatenate([result.test for result in results]).argsort()
    return Votes(votes.shares[order], votes.probabilities[order])


def out_of_fold_odds(
    candidates: Iterable[Values], training: TrainingSet, *splits: Sequence[Fold], n_threads: int = 1
) -> tuple[Any, ...]:
    """The candidates that can work on these trials, and then for each list of folds their log-odds,
    (n_candidates, n_trials, n_classes). Those of a trial that no fold tests are 0."""
    split_of_fold = [split for split, folds in enumerate(splits) for _ in folds]
    all_folds = [fold for folds in splits for fold in folds]

    def odds_of(values: Values) -> Array | ImpossibleCandidate:
        odds = np.zeros((len(splits), len(training.trials), training.shape.n_classes))
        try:
            for result in cross_validate(values, training, all_folds):
                split = split_of_fold[result.index]
                odds[split, result.test] = log_odds(result.votes.probabilities)
        except ImpossibleCandidate as error:
            return error
        return odds

    candidates = list(candidates)
    if n_threads > 1:
        next(cleaned_folds(training, all_folds))  # or each thread would clean them for itself
    outcomes = list(_each(odds_of, candidates, n_threads))
    usable = [
        (values, odds)
        for values, odds in zip(candidates, outcomes, strict=True)
        if not isinstance(odds, ImpossibleCandidate)
    ]
    if not usable:
        raise InputError(f"No model can work on these trials. {next(iter(outcomes), '')}")
    return [values for values, _ in usable], *np.stack([odds for _, odds in usable], axis=1)


def fit_decoder(
    candidates: Sequence[Values],
    training: TrainingSet,
    weighting: Weighting | None = None,
    *,
    seed: int = 0,
    repeat: int = 0,
    n_threads: int = 1,
) -> Ensemble:
    """Fit each candidate to all the trials, unless its factor is 0.

    Without a `weighting`, their crops vote as equals.
    """
    steps = fit_decoder_stepwise(
        candidates, training, weighting, seed=seed, repeat=repeat, n_threads=n_threads
    )
    *_, whole = steps
    return whole


def fit_decoder_stepwise(
    candidates: Sequence[Values],
    training: TrainingSet,
    weighting: Weighting | None = None,
    *,
    seed: int = 0,
    repeat: int = 0,
    n_threads: int = 1,
) -> Iterator[Ensemble]:
    """`fit_decoder`, pausing after each member. Only the last ensemble is whole."""
    if weighting:
        candidates = [c for c, factor in zip(candidates, weighting.factors, strict=True) if factor]
        weighting = replace(weighting, factors=[factor for factor in weighting.factors if factor])
    normalisation = "train" if training.normalisation == "subjects" else training.normalisation
    cleaned = fit_cleaning(training.trials, training.parent)
    training = replace(training, trials=cleaned.trials, others=_cleaned_others(training))
    members: list[Member] = []
    seen = Seen.of(
        np.concatenate([trials.digests for trials in (training.trials, *training.others)])
    )

    def fit_member(index: int) -> Member:
        model = resolve(candidates[index], training.shape)
        member_seed = derive_seed(seed, "repeat", repeat, index)
        learner = model.learner(training, derive_seed(member_seed, "pretrain"))
        fit = learner.fit(evened(training.trials, np.arange(len(training.trials))), member_seed)
        covariance = _mean_covariance(training.trials, model.preprocessor)
        return Member(candidates[index], fit.state, covariance, fit.curve)

    for member in _each(fit_member, range(len(candidates)), n_threads):
        members.append(member)
        yield Ensemble(
            members, training.shape, normalisation, None, weighting, cleaned.pipeline, seen
        )


def _each(function: Callable[[Any], Any], items: Iterable[Any], n_threads: int) -> Iterator[Any]:
    """With one thread, it is the caller's, and each result is computed when it is asked for."""
    if n_threads == 1:
        yield from map(function, items)
    else:
        with ThreadPoolExecutor(n_threads) as pool:
            yield from pool.map(function, items)


def _mean_covariance(trials: Trials, preprocessor: Preprocessing) -> Array:
    def compute() -> Array:
        return np.asarray(covariances(preprocessed(trials, preprocessor)).mean(axis=0))

    return derived(trials, ("mean covariance", preprocessor), compute)
