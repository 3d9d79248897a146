"""Folds of whole people, and the same weight for each person however long they were recorded."""

from collections.abc import Sequence

import numpy as np

from hpo.data.trials import Trials
from hpo.data.trials.blocks import Array, numbered
from hpo.data.trials.folds import Fold
from hpo.data.trials.independence import units_of_people

# One person's windows are much alike, so more of them cost time and teach little.
_MOST_SECONDS = 96
# Of one side of an outer fold. So the memory does not grow with the number of people.
_MOST_BYTES = 250_000_000
_FEWEST_TRIALS = 4


def deal(classes_of_people: Sequence[tuple[int, ...]], n_folds: int) -> Array:
    """Each person's fold. The people of each class are shuffled and dealt out in turn.

    The seed is fixed, so that runs on the same people can be compared person by person.
    """
    shuffled = np.random.default_rng(0).permutation(len(classes_of_people)).tolist()
    in_order = sorted(shuffled, key=lambda person: classes_of_people[person])
    folds = np.empty(len(in_order), np.int64)
    folds[in_order] = np.arange(len(in_order)) % n_folds
    return folds


def classes_in(labels: Array) -> tuple[int, ...]:
    return tuple(np.unique(labels).tolist())


def people_in_each_class(classes_of_people: Sequence[tuple[int, ...]]) -> Array:
    return np.bincount([label for classes in classes_of_people for label in classes])


def people_folds(trials: Trials, at_most: int) -> list[Fold]:
    """Stratified, and no more of them than the smallest class has people."""
    people = numbered(trials.subjects)
    classes = [classes_in(trials.labels[people == person]) for person in range(people.max() + 1)]
    n_folds = max(2, min(at_most, people_in_each_class(classes).min()))
    folds = deal(classes, n_folds)[people]
    return [Fold(np.flatnonzero(folds != n), np.flatnonzero(folds == n)) for n in range(n_folds)]


def votes_of(trials: Trials) -> Array:
    """Which trials decide together: those of one person and class. They are numbered from 0."""
    return units_of_people(numbered(trials.subjects), trials.labels)[1]


def to_learn_from(trials: Trials) -> Trials:
    """No more trials of anyone than a typical person has, spread over their recordings."""
    most = int(np.median(np.bincount(votes_of(trials))))
    if trials.are_windows:
        most = min(most, max(_FEWEST_TRIALS, round(_MOST_SECONDS / trials.duration)))
    return within_memory(trials, most)


def within_memory(trials: Trials, most: int | None = None) -> Trials:
    """All trials if they fit, and otherwise as many of each person's as do."""
    votes, n_that_fit = votes_of(trials), _MOST_BYTES // (4 * trials.signals.size // len(trials))
    sizes = np.bincount(votes)
    most = most or int(sizes.max())
    if np.minimum(sizes, most).sum() > n_that_fit:
        most = min(most, max(_FEWEST_TRIALS, n_that_fit // len(sizes)))
    kept = [rows[_spread(len(rows), min(most, len(rows)))] for rows in _rows_of_each(votes)]
    return trials[np.sort(np.concatenate(kept))]


def evened(trials: Trials, which: Array) -> Array:
    """The indices to fit to. Across people, a short recording's recur until it counts as much as
    the others, which weighs people alike in any model."""
    if not trials.by_person:
        return which
    by_vote = _rows_of_each(numbered(votes_of(trials)[which]))
    most = max(map(len, by_vote))
    return np.concatenate([which[rows[_spread(len(rows), most)]] for rows in by_vote])


def _spread(n_rows: int, n_wanted: int) -> Array:
    return ((np.arange(n_wanted) + 0.5) * n_rows / n_wanted).astype(np.int64)


def _rows_of_each(numbers: Array) -> list[Array]:
    return np.split(np.argsort(numbers, kind="stable"), np.bincount(numbers).cumsum()[:-1])
