"""Blocks: trials of one class that follow each other, and so share whatever drifts."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

Array = NDArray[Any]

# About this share of shuffled designs are taken for blocked ones, which only costs them power.
_FALSE_ALARMS = 0.005
# Blocked labels change at most this often, as a share of how often shuffled ones do.
_FEW_CHANGES = 0.75


class Blocks(NamedTuple):
    """Each array counts from 0, and has the shape (n_trials,)."""

    sessions: Array  # across the subjects; each holds several classes
    units: Array  # the trial's block, or the trial itself
    # In a speller. A unit is then one stimulus' flashes within a selection.
    selections: Array | None = None


def find_blocks(
    labels: Array,
    subjects: ArrayLike | None = None,
    sessions: ArrayLike | None = None,
    files: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    stimuli: ArrayLike | None = None,
) -> Blocks:
    """Of trials in order of time. `groups` and `stimuli` are those of `Trials`."""
    subjects, sessions, files = (
        numbered(names, len(labels)) for names in (subjects, sessions, files)
    )
    if groups is None or not len(labels) or np.min(groups) < 0:
        return _of_trials(labels, subjects, sessions, files)
    _, first, numbers = np.unique(groups, return_index=True, return_inverse=True)
    if stimuli is None or np.min(stimuli) < 0:  # a stretch counts as one trial would
        stretches = _of_trials(labels[first], subjects[first], sessions[first], files[first])
        return Blocks(stretches.sessions[numbers], stretches.units[numbers])
    flashes = _of_trials(labels, subjects, sessions, files)
    return Blocks(flashes.sessions, numbered(numbers * (np.max(stimuli) + 1) + stimuli), numbers)


def _of_trials(labels: Array, subjects: Array, sessions: Array, files: Array) -> Blocks:
    strata, units = np.empty_like(labels), np.empty_like(labels)
    n_strata = n_units = 0
    n_subjects = subjects.max() + 1
    for subject in range(n_subjects):
        is_subject = subjects == subject
        within = _with_several_classes(labels[is_subject], sessions[is_subject])
        level = _FALSE_ALARMS / n_subjects
        starts = _unit_starts(labels[is_subject], within, files[is_subject], level)
        strata[is_subject] = n_strata + within
        units[is_subject] = n_units + np.cumsum(starts) - 1
        n_strata, n_units = n_strata + within.max() + 1, n_units + starts.sum()
    return Blocks(strata, units)


def numbered(names: ArrayLike | None, n_trials: int = 0) -> Array:
    """The names as numbers from 0. Without names, `n_trials` zeros."""
    if names is None:
        return np.zeros(n_trials, np.int64)
    return np.unique(names, return_inverse=True)[1]


def class_counts(labels: Array, groups: Array) -> Array:
    """(n_groups, n_classes)."""
    counts = np.zeros((groups.max() + 1, labels.max() + 1), np.int64)
    np.add.at(counts, (groups, labels), 1)
    return counts


def _with_several_classes(labels: Array, sessions: Array) -> Array:
    """One subject's sessions, counted from 0, once those of a single class are joined to others.

    A recording of one class is really one block of a session. If such recordings hold different
    classes, they count as one session together. Otherwise each joins the session before it.
    """
    has_one_class = of_one_class(labels, sessions)
    if has_one_class.all() or len(set(labels[has_one_class])) > 1:
        return numbered(np.where(has_one_class, -1, sessions))
    mixed = np.flatnonzero(~has_one_class)
    before = (np.searchsorted(mixed, np.arange(len(labels)), "right") - 1).clip(0)
    return numbered(sessions[mixed[before]])


def _unit_starts(labels: Array, sessions: Array, files: Array, level: float) -> Array:
    """Where each of one subject's blocks begins. Every trial does, where there are no blocks."""
    in_file_of_one_class = of_one_class(labels, files) & (np.bincount(files)[files] > 1)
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


def of_one_class(labels: Array, groups: Array) -> Array:
    """For each trial, whether its group holds no other class."""
    return np.asarray((class_counts(labels, groups) > 0).sum(axis=1)[groups] == 1)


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
