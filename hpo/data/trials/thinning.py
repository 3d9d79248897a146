"""Fewer trials that stand for all of them, where a statistic need not see every one."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

_FEWEST_OF_A_CLASS = 10


def thinned(labels: NDArray[Any], n_wanted: int) -> NDArray[np.int64]:
    """The indices of about `n_wanted` trials, in order, spread evenly over each class's.

    Taking every n-th trial instead would lose whole classes where the cues come in a fixed cycle.
    Each class keeps its share, and a rare one keeps a few trials more than that.
    """
    if len(labels) <= n_wanted:
        return np.arange(len(labels))
    kept = []
    for label in np.unique(labels):
        in_class = np.flatnonzero(labels == label)
        n_for_share = math.ceil(len(in_class) * n_wanted / len(labels))
        n_kept = min(len(in_class), max(n_for_share, _FEWEST_OF_A_CLASS))
        kept.append(in_class[np.linspace(0, len(in_class) - 1, n_kept).round().astype(int)])
    return np.sort(np.concatenate(kept))


def thinned_blindly(n_trials: int, n_wanted: int) -> NDArray[np.int64]:
    """`thinned`, where the classes are not known: one trial from each of `n_wanted` stretches.

    It is drawn at random, with a fixed seed, so that no cycle of the cues can be in step with it.
    """
    if n_trials <= n_wanted:
        return np.arange(n_trials)
    edges = np.arange(n_wanted + 1) * n_trials // n_wanted
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])
