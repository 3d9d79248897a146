"""Stop a candidate once its folds so far make a win implausible."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

# How many standard errors a candidate must trail by. Chosen with benchmarks/racing.py.
MARGIN = 0.75
# With fewer degrees of freedom, the noise of a fold is too little known to stop anything.
_LEAST_EVIDENCE = 2


def fold_noise(scores: Iterable[Sequence[float]], leader: Sequence[float]) -> float | None:
    """The spread of a candidate's fold-by-fold differences to the leader, pooled over candidates.

    Pooling lets a single fold be judged: a search soon knows how much its folds vary.
    """
    gaps = [np.subtract(own, leader[: len(own)]) for own in scores if len(own) > 1]
    gaps = [gap for gap in gaps if gap.any()]
    freedom = sum(len(gap) - 1 for gap in gaps)
    if freedom < _LEAST_EVIDENCE:
        return None
    return math.sqrt(sum(gap.var() * len(gap) for gap in gaps) / freedom)


def verdict(
    scores: Sequence[float],
    leader: Sequence[float],
    others: Iterable[Sequence[float]],
    margin: float = MARGIN,
) -> float | None:
    """None to go on; otherwise an estimate of the score over all folds, below the leader's.

    `leader` has run every fold. The estimate is its mean plus the mean gap on the folds that both
    ran, so an easy or a hard first fold does not pass for a good or a bad candidate.
    """
    n_run, n_folds = len(scores), len(leader)
    gap = float(np.mean(np.subtract(scores, leader[:n_run])))
    if n_run == n_folds or gap >= 0 or (noise := fold_noise(others, leader)) is None:
        return None
    # The folds are a finite set: those already run carry no more uncertainty.
    error = noise * math.sqrt(1 / n_run - 1 / n_folds)
    return float(np.mean(leader)) + gap if gap + margin * error < -1e-9 else None
