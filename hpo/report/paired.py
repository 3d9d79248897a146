"""Paired differences: their mean, its interval, and a test."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

_MOST_ENUMERATED = 14
_N_DRAWS = 100_000


@dataclass(frozen=True)
class Difference:
    mean: float
    interval: tuple[float, float] | None  # 95%, from Student's t; None for a single pair
    p: float  # two-sided
    n: int


def paired(differences: ArrayLike) -> Difference:
    values = np.asarray(differences, dtype=float)
    n, mean, interval = len(values), float(values.mean()), None
    if n > 1:
        half = float(special.stdtrit(n - 1, 0.975) * values.std(ddof=1) / np.sqrt(n))
        interval = (max(mean - half, -1), min(mean + half, 1))
    return Difference(mean, interval, _sign_flip_p(values), n)


def _sign_flip_p(values: np.ndarray) -> float:
    """How often random signs give a sum as far from zero. For 0/1 outcomes it is McNemar's test."""
    sizes = np.abs(values[np.abs(values) > 1e-12])
    observed = abs(values.sum()) - 1e-9
    if len(sizes) <= _MOST_ENUMERATED:
        signs = np.array(list(product((-1, 1), repeat=len(sizes))))
        return float(np.mean(np.abs(signs @ sizes) >= observed))
    random, sums = np.random.default_rng(0), np.zeros(_N_DRAWS)
    for size, count in zip(*np.unique(sizes.round(12), return_counts=True), strict=True):
        sums += size * (2 * random.binomial(count, 0.5, _N_DRAWS) - count)
    return float((1 + np.sum(np.abs(sums) >= observed)) / (1 + _N_DRAWS))
