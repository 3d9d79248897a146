"""Each fold's trials, cleaned by what that fold's training trials alone can teach.

Most trials have no bad channel, and are the same in every fold. So a fold is kept as the few trials
in which it differs from the first, and a model's features of the others are computed only once.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from hpo.data.preprocessing.cleaning import Cleaner
from hpo.data.trials import Trials
from hpo.data.trials.folds import Fold
from hpo.models.interface import Array, TrainingSet

# The folds share one set of trials unless it would be more than this many times as large.
_MOST_GROWTH = 3


@dataclass(frozen=True)
class _Difference:
    rows: Array
    signals: Array


@dataclass(frozen=True)
class _CleanedFolds:
    trials: Trials  # those of the first fold, and behind them any that are appended
    folds: Sequence[Fold]
    differences: list[_Difference] | None  # None where all folds share `trials`


# A search's candidates are given the same object, so its folds are cleaned once in each process.
# Unlike a model's features this is kept at any size, since it is seldom more than one copy of the
# trials and every candidate needs it.
_known: WeakKeyDictionary[Trials, dict[Hashable, _CleanedFolds]] = WeakKeyDictionary()


def cleaned_folds(training: TrainingSet, folds: Sequence[Fold]) -> Iterator[tuple[Trials, Fold]]:
    """For each fold, cleaned trials and its rows among them. Folds that can share a learner are
    given the same object, and so are all candidates."""
    trials = training.trials
    if trials.recorded is None:
        yield from ((trials, fold) for fold in folds)
        return
    key = training.normalisation, b"|".join(rows.tobytes() for fold in folds for rows in fold)
    if key not in _known.setdefault(trials, {}):
        _known[trials][key] = _clean_folds(training, folds)
    cleaned = _known[trials][key]
    for index, fold in enumerate(cleaned.folds):
        if cleaned.differences is None:
            yield cleaned.trials, fold
        else:
            yield _patched(cleaned.trials, cleaned.differences[index]), fold


def _clean_folds(training: TrainingSet, folds: Sequence[Fold]) -> _CleanedFolds:
    signals, differences = _differences(training, folds)
    first = replace(training.trials, signals=signals, recorded=None)
    n_added = sum(len(difference.rows) for difference in differences)
    # Where sessions are evened out, another fold's version of a trial would count in its session.
    trials_are_independent = training.normalisation in ("train", "trial")
    if n_added and trials_are_independent and len(first) + n_added <= _MOST_GROWTH * len(first):
        return _in_one_set(first, folds, differences)
    return _CleanedFolds(first, folds, differences)


def _differences(training: TrainingSet, folds: Sequence[Fold]) -> tuple[Array, list[_Difference]]:
    """The first fold's signals, and how each fold differs from them."""
    trials, differences = training.trials, []
    first = trials.signals
    # Only a parent's own members need its amplitude. A gain for each fold would set every trial of
    # one fold apart from the same trial in the others.
    parent = training.parent and training.parent.with_values(amplitude=None)
    cleaner = Cleaner(trials, parent)
    for index, (train, test) in enumerate(folds):
        fitted = cleaner.fit(train)
        tested = cleaner.clean(test, fitted.pipeline)
        signals = first.copy()
        signals[train], signals[test] = fitted.trials.signals, tested.trials.signals
        rows = np.flatnonzero((signals != first).any(axis=(1, 2)))
        if index == 0 and len(rows):
            first, rows = signals, rows[:0]
        differences.append(_Difference(rows, signals[rows]))
    return first, differences


def _in_one_set(
    first: Trials, folds: Sequence[Fold], differences: list[_Difference]
) -> _CleanedFolds:
    """The trials that differ are appended, and each fold's rows point at its own versions."""
    n_trials = len(first)
    added_rows = np.concatenate([difference.rows for difference in differences])
    trials = first[np.r_[np.arange(n_trials), added_rows]]
    trials.signals[n_trials:] = np.concatenate([difference.signals for difference in differences])
    start, in_set = n_trials, []
    for fold, difference in zip(folds, differences, strict=True):
        places = np.arange(n_trials)
        places[difference.rows] = start + np.arange(len(difference.rows))
        start += len(difference.rows)
        in_set.append(Fold(places[fold.train], places[fold.test]))
    return _CleanedFolds(trials, in_set, None)


def _patched(first: Trials, difference: _Difference) -> Trials:
    if not len(difference.rows):
        return first
    signals = first.signals.copy()
    signals[difference.rows] = difference.signals
    return replace(first, signals=signals)
