"""Outer folds: the holdouts that one subject's trials give in turn.

Every unit of evidence is held out just once, so the folds' results can be joined.
"""

import numpy as np

from hpo.data.trials import Trials
from hpo.data.trials.blocks import Array, numbered, of_one_class
from hpo.data.trials.folds import Fold, keep_units_whole, training_folds
from hpo.data.trials.independence import independence, sittings_of
from hpo.errors import InputError

_FEW_BLOCKS = (
    "its trials come in so few blocks of one class that a block would be in both the training set "
    "and the holdout of an outer fold. Record more blocks, or mix the classes."
)


def by_session(trials: Trials) -> list[Fold]:
    """A fold for each session. Sessions of one class are held out with one of each other class."""
    known, sessions = independence(trials), sittings_of(trials)
    if len(set(sessions)) < 2:  # the paths may all name the same day
        sessions = trials.sessions
    numbers = _by_first_trial(sessions)
    has_one_class = of_one_class(trials.labels, numbers)
    if len(set(trials.labels[has_one_class])) > 1:
        turns = _turns(trials.labels[has_one_class], known.clusters[has_one_class])
        numbers[has_one_class] = numbers.max() + 1 + turns
    numbers = _by_first_trial(numbers)
    if not numbers.any():
        raise InputError(
            "`outer_folds: sessions` needs two sessions of every class. Add recordings, or give "
            "`validation.outer_folds` a number, which holds out blocks of time."
        )
    tests = [np.flatnonzero(numbers == number) for number in range(numbers.max() + 1)]
    return _checked(trials, [Fold(known.clear_of(test), test) for test in tests])


def by_time(trials: Trials, n_folds: int) -> list[Fold]:
    """The blocks of time that cross-validation would take, from the earliest to the latest."""
    known = independence(trials)
    counts = np.bincount(trials.labels, minlength=len(trials.classes))
    if counts.min() < n_folds:
        raise InputError(
            f"the class '{trials.classes[counts.argmin()]}' has {counts.min()} trials, fewer than "
            f"the {n_folds} outer folds. Lower `validation.outer_folds`."
        )
    place_in_time = known.order.argsort()
    folds = training_folds(trials, n_folds, known)
    return _checked(trials, sorted(folds, key=lambda fold: place_in_time[fold.test].mean()))


def _turns(labels: Array, units: Array) -> Array:
    """In which turn each trial is held out, so that every turn has units of every class."""
    ranks = {label: _by_first_trial(units[labels == label]) for label in np.unique(labels)}
    n_turns = min(rank.max() + 1 for rank in ranks.values())
    turns = np.empty(len(labels), np.int64)
    for label, rank in ranks.items():
        turns[labels == label] = rank * n_turns // (rank.max() + 1)
    return turns


def _by_first_trial(names: Array) -> Array:
    """The names as numbers from 0, in the order in which they first appear."""
    _, first, numbers = np.unique(names, return_index=True, return_inverse=True)
    return numbered(first[numbers])


def _checked(trials: Trials, folds: list[Fold]) -> list[Fold]:
    if not keep_units_whole(trials, folds):
        raise InputError(_FEW_BLOCKS)
    for number, fold in enumerate(folds, 1):
        if absent := set(range(len(trials.classes))) - set(trials.labels[fold.train]):
            raise InputError(
                f"outer fold {number} holds out every trial of the class "
                f"'{trials.classes[min(absent)]}'. Record that class in another session too, or "
                "give `validation.outer_folds` a number."
            )
    return folds
