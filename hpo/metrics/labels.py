"""How a set of trials is laid out: its classes' shares, its subjects, and its blocks."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

Array = NDArray[Any]
Metric = Literal["accuracy", "balanced_accuracy"]

# Rejected trials and random cues leave classes a little unequal in a study that meant them equal.
UNEQUAL_RATIO = 1.25
# About this share of shuffled designs are taken for blocked ones, which only costs them power.
_FALSE_ALARMS = 0.005
# Blocked labels change at most this often, as a share of how often shuffled ones do.
_FEW_CHANGES = 0.75


@dataclass(frozen=True, eq=False)
class GroupedLabels:
    """Trials in the order of their recording. Each array has the shape (n_trials,).

    Trials that follow each other in a block of one class share whatever drifts, so a decoder can
    be right on all of them for one wrong reason. The block is then the unit of evidence.
    """

    true: Array
    subjects: Array  # counted from 0
    units: Array  # counted from 0: the trial's block, or the trial itself

    @staticmethod
    def of(true: ArrayLike, subjects: ArrayLike | None = None) -> "GroupedLabels":
        labels = np.asarray(true, np.int64)
        groups = _numbered(subjects, len(labels))
        units, n_subjects = np.empty(len(labels), np.int64), groups.max() + 1
        n_units = 0
        for subject in range(n_subjects):
            own = labels[groups == subject]
            blocked = _is_blocked(own, _FALSE_ALARMS / n_subjects)
            starts = _run_starts(own) if blocked else np.ones(len(own), bool)
            units[groups == subject] = n_units + np.cumsum(starts) - 1
            n_units += starts.sum()
        return GroupedLabels(labels, groups, units)

    @property
    def n_units(self) -> int:
        return int(self.units.max()) + 1

    @property
    def n_subjects(self) -> int:
        return int(self.subjects.max()) + 1

    @property
    def blocked(self) -> bool:
        return self.n_units < len(self.true)

    @property
    def unit(self) -> str:
        return "block" if self.blocked else "trial"

    @property
    def counts(self) -> Array:
        """Trials, (n_subjects, n_classes)."""
        return _counts(self.true, self.subjects)

    @property
    def has_one_class(self) -> bool:
        """Whether no subject has two classes to tell apart."""
        return bool(((self.counts > 0).sum(axis=1) < 2).all())

    def weights(self, metric: Metric) -> Array:
        return trial_weights(self.true, self.subjects, metric)


def trial_weights(true: Array, subjects: ArrayLike | None, metric: Metric) -> Array:
    """Each trial's share of a score; they sum to 1.

    Balanced accuracy weighs the classes alike within each subject. Across subjects, knowing who
    the subject is would pass for knowing the class. A subject weighs as much as their trials.
    """
    if metric == "accuracy":
        return np.full(len(true), 1 / len(true))
    groups = _numbered(subjects, len(true))
    counts = _counts(true, groups)
    per_class = counts.sum(axis=1) / (counts > 0).sum(axis=1) / len(true)
    return np.asarray(per_class[groups] / counts[groups, true])


def are_unequal(
    true: Array, subjects: ArrayLike | None = None, ratio: float = UNEQUAL_RATIO
) -> bool:
    """Whether any subject's largest class has over `ratio` times the trials of their smallest.

    One trial more is no imbalance: an odd number cannot be split evenly.
    """
    present = (own[own > 0] for own in _counts(true, _numbered(subjects, len(true))))
    return any(own.max() > max(ratio * own.min(), own.min() + 1) for own in present)


def _numbered(subjects: ArrayLike | None, n_trials: int) -> Array:
    if subjects is None:
        return np.zeros(n_trials, np.int64)
    return np.unique(subjects, return_inverse=True)[1]


def _counts(true: Array, groups: Array) -> Array:
    counts = np.zeros((groups.max() + 1, true.max() + 1), np.int64)
    np.add.at(counts, (groups, true), 1)
    return counts


def _run_starts(labels: Array) -> Array:
    return np.concatenate([[True], labels[1:] != labels[:-1]])


def _is_blocked(labels: Array, level: float) -> bool:
    """Whether the labels, or those of any one class, lie in far fewer runs than shuffled ones."""
    n = len(labels)
    classes, sizes = np.unique(labels, return_counts=True)
    runs = np.bincount(labels[_run_starts(labels)])[classes]
    expected = sizes * (n - sizes + 1) / n
    # With many small classes no single one is surprising. Their repeats are nearly Poisson.
    p_all = special.pdtrc(n - runs.sum() - 1, n - expected.sum()) if runs.sum() < n else 1.0
    if runs.sum() <= _FEW_CHANGES * expected.sum() and p_all < level:
        return True
    return any(
        _p_few_runs(own, size, n) < 2 * level / len(classes)
        for own, size, usual in zip(runs, sizes, expected, strict=True)
        if own <= _FEW_CHANGES * usual
    )


def _p_few_runs(n_runs: int, size: int, n_trials: int) -> float:
    """How often shuffling leaves a class of this size in so few runs: Wald and Wolfowitz's test."""
    runs = np.arange(1, n_runs + 1)
    ways = _log_choose(size - 1, runs - 1) + _log_choose(n_trials - size + 1, runs)
    return float(np.exp(ways - _log_choose(n_trials, size)).sum())


def _log_choose(n: Any, k: Any) -> Any:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)
