"""Stop a candidate once its folds so far make a win implausible."""

import math
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

# How many standard errors a candidate must trail by. Chosen with benchmarks/racing.py.
MARGIN = 0.75
# With fewer degrees of freedom, the noise of a fold is too little known to stop anything.
_LEAST_EVIDENCE = 2
# Nor is anything stopped on fewer trials than this share of an average fold's.
_LEAST_WEIGHT = 0.5


def fold_noise(
    scores: Iterable[Sequence[float]], leader: Sequence[float], weights: Sequence[float]
) -> float | None:
    """The spread of a candidate's fold-by-fold differences to the leader, pooled over candidates.

    Pooling lets a single fold be judged: a search soon knows how much its folds vary. The spread
    is that of a fold of weight 1; a lighter one, with fewer trials, varies more.
    """
    several = [by_fold for by_fold in scores if len(by_fold) > 1]
    n_run = np.array([len(by_fold) for by_fold in several])
    was_run = np.arange(len(leader)) < n_run[:, None]
    gaps = np.where(was_run, -np.asarray(leader), 0.0)
    gaps[was_run] += np.fromiter(chain.from_iterable(several), float)
    was_run, gaps = was_run[gaps.any(axis=1)], gaps[gaps.any(axis=1)]
    freedom = was_run.sum() - len(gaps)
    if freedom < _LEAST_EVIDENCE:
        return None
    shares = was_run * np.asarray(weights)
    centred = gaps - np.average(gaps, axis=1, weights=shares, keepdims=True)
    return math.sqrt((shares * centred**2).sum() / freedom)


def mean_gap(
    scores: Sequence[float], leader: Sequence[float], weights: Sequence[float] | None
) -> float:
    """By how much a candidate is ahead of the leader on the folds that it has run."""
    n_run = len(scores)
    gaps = np.subtract(scores, leader[:n_run])
    return float(np.average(gaps, weights=weights[:n_run] if weights else None))


def verdict(
    scores: Sequence[float],
    leader: Sequence[float],
    others: Iterable[Sequence[float]],
    margin: float = MARGIN,
    weights: Sequence[float] | None = None,
) -> float | None:
    """None to go on; otherwise an estimate of the score over all folds, below the leader's.

    `leader` has run every fold. The estimate is its mean plus the mean gap on the folds that both
    ran, so an easy or a hard first fold does not pass for a good or a bad candidate. Means weigh
    the folds by `weights`.
    """
    n_run, weights = len(scores), weights or [1.0] * len(leader)
    if sum(weights[:n_run]) < _LEAST_WEIGHT * np.mean(weights):
        return None
    gap = mean_gap(scores, leader, weights)
    if n_run == len(leader) or gap >= 0 or (noise := fold_noise(others, leader, weights)) is None:
        return None
    # The folds are a finite set: those already run carry no more uncertainty.
    error = noise * math.sqrt(1 / sum(weights[:n_run]) - 1 / sum(weights))
    if gap + margin * error >= -1e-9:
        return None
    return float(np.average(leader, weights=weights)) + gap
