"""How a set of trials is laid out: its classes' shares, subjects, sessions and blocks."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from hpo.data.trials import Trials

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
    Scores are taken within sessions, or recognising the session would pass for knowing the class.
    """

    true: Array
    subjects: Array  # counted from 0
    sessions: Array  # counted from 0, across the subjects
    units: Array  # counted from 0: the trial's block, or the trial itself
    # In a speller. A unit is then one stimulus' flashes within a selection.
    selections: Array | None = None

    @staticmethod
    def of(
        true: ArrayLike,
        subjects: ArrayLike | None = None,
        sessions: ArrayLike | None = None,
        files: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        stimuli: ArrayLike | None = None,
    ) -> "GroupedLabels":
        """`groups` and `stimuli` are those of `Trials`."""
        labels = np.asarray(true, np.int64)
        if groups is not None and len(labels) and np.min(groups) >= 0:
            parts = [_numbered(names, len(labels)) for names in (subjects, sessions, files)]
            _, first, numbers = np.unique(groups, return_index=True, return_inverse=True)
            if stimuli is None or np.min(stimuli) < 0:  # a stretch counts as one trial would
                return GroupedLabels.of(labels[first], *(column[first] for column in parts))[
                    numbers
                ]
            whole = GroupedLabels.of(labels, *parts)
            units = _numbered(numbers * (np.max(stimuli) + 1) + stimuli, 0)
            return replace(whole, units=units, selections=numbers)
        subjects, sessions, files = (
            _numbered(names, len(labels)) for names in (subjects, sessions, files)
        )
        strata, units = np.empty_like(labels), np.empty_like(labels)
        n_strata = n_units = 0
        for subject in range(n_subjects := subjects.max() + 1):
            is_subject = subjects == subject
            within = _with_several_classes(labels[is_subject], sessions[is_subject])
            starts = _unit_starts(
                labels[is_subject], within, files[is_subject], _FALSE_ALARMS / n_subjects
            )
            strata[is_subject], units[is_subject] = (
                n_strata + within,
                n_units + np.cumsum(starts) - 1,
            )
            n_strata, n_units = n_strata + within.max() + 1, n_units + starts.sum()
        return GroupedLabels(labels, subjects, strata, units)

    @staticmethod
    def of_trials(trials: Trials) -> "GroupedLabels":
        places = trials.subjects, trials.sessions, trials.files, trials.groups, trials.stimuli
        return GroupedLabels.of(trials.labels, *places)

    def __getitem__(self, which: Array) -> "GroupedLabels":
        groups = [self.subjects, self.sessions, self.units]
        if self.selections is not None:
            groups.append(self.selections)
        return GroupedLabels(self.true[which], *(_numbered(column[which], 0) for column in groups))

    @property
    def clusters(self) -> Array:
        """What varies independently, and so stays whole in folds, intervals and comparisons."""
        return self.units if self.selections is None else self.selections

    @property
    def n_units(self) -> int:
        return int(self.units.max()) + 1

    @property
    def n_subjects(self) -> int:
        return int(self.subjects.max()) + 1

    @property
    def n_sessions(self) -> int:
        return int(self.sessions.max()) + 1

    @property
    def blocked(self) -> bool:
        return self.n_units < len(self.true)

    @property
    def unit(self) -> str:
        if self.selections is not None:
            return "selection"
        return "block" if self.blocked else "trial"

    @property
    def counts(self) -> Array:
        """Trials, (n_sessions, n_classes)."""
        return _counts(self.true, self.sessions)

    @property
    def has_one_class(self) -> bool:
        """Whether no subject has two classes to tell apart."""
        return bool(((self.counts > 0).sum(axis=1) < 2).all())

    def weights(self, metric: Metric) -> Array:
        return trial_weights(self.true, self.sessions, metric)


def trial_weights(true: Array, groups: ArrayLike | None, metric: Metric) -> Array:
    """Each trial's share of a score; they sum to 1.

    Balanced accuracy weighs the classes alike within each group: a subject, or a session. A group
    weighs as much as its trials.
    """
    if metric == "accuracy":
        return np.full(len(true), 1 / len(true))
    groups = _numbered(groups, len(true))
    counts = _counts(true, groups)
    per_class = counts.sum(axis=1) / (counts > 0).sum(axis=1) / len(true)
    return np.asarray(per_class[groups] / counts[groups, true])


def are_unequal(
    true: Array, subjects: ArrayLike | None = None, ratio: float = UNEQUAL_RATIO
) -> bool:
    """Whether any subject's largest class has over `ratio` times the trials of their smallest.

    One trial more is no imbalance: an odd number cannot be split evenly.
    """
    present = (counts[counts > 0] for counts in _counts(true, _numbered(subjects, len(true))))
    return any(counts.max() > max(ratio * counts.min(), counts.min() + 1) for counts in present)


def _numbered(subjects: ArrayLike | None, n_trials: int) -> Array:
    if subjects is None:
        return np.zeros(n_trials, np.int64)
    return np.unique(subjects, return_inverse=True)[1]


def _counts(true: Array, groups: Array) -> Array:
    counts = np.zeros((groups.max() + 1, true.max() + 1), np.int64)
    np.add.at(counts, (groups, true), 1)
    return counts


def _with_several_classes(labels: Array, sessions: Array) -> Array:
    """One subject's sessions, counted from 0, once those of a single class are joined to others.

    A recording of one class is really one block of a session. If such recordings hold different
    classes, they count as one session together. Otherwise each joins the session before it.
    """
    has_one_class = _of_one_class(labels, sessions)
    if has_one_class.all() or len(set(labels[has_one_class])) > 1:
        return _numbered(np.where(has_one_class, -1, sessions), 0)
    mixed = np.flatnonzero(~has_one_class)
    before = (np.searchsorted(mixed, np.arange(len(labels)), "right") - 1).clip(0)
    return _numbered(sessions[mixed[before]], 0)


def _unit_starts(labels: Array, sessions: Array, files: Array, level: float) -> Array:
    """Where each of one subject's blocks begins. Every trial does, where there are no blocks."""
    in_file_of_one_class = _of_one_class(labels, files) & (np.bincount(files)[files] > 1)
    # Files of one class are blocks anyway, and would make the other trials look like blocks too.
    rest = ~in_file_of_one_class
    in_blocks = in_file_of_one_class | (rest.any() and _is_blocked(labels[rest], level))
    for session in range(n_sessions := sessions.max() + 1):
        in_session = rest & (sessions == session)
        in_blocks |= in_session & (
            in_session.any() and _is_blocked(labels[in_session], level / n_sessions)
        )
    new_file = _run_starts(np.where(in_file_of_one_class, files, -1))
    return ~in_blocks | _run_starts(labels) | _run_starts(sessions) | new_file


def _of_one_class(labels: Array, groups: Array) -> Array:
    """For each trial, whether its group holds no other class."""
    return np.asarray((_counts(labels, groups) > 0).sum(axis=1)[groups] == 1)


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
        _p_few_runs(n_runs, size, n) < 2 * level / len(classes)
        for n_runs, size, n_expected in zip(runs, sizes, expected, strict=True)
        if n_runs <= _FEW_CHANGES * n_expected
    )


def _p_few_runs(n_runs: int, size: int, n_trials: int) -> float:
    """How often shuffling leaves a class of this size in so few runs: Wald and Wolfowitz's test."""
    runs = np.arange(1, n_runs + 1)
    ways = _log_choose(size - 1, runs - 1) + _log_choose(n_trials - size + 1, runs)
    return float(np.exp(ways - _log_choose(n_trials, size)).sum())


def _log_choose(n: Any, k: Any) -> Any:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)
