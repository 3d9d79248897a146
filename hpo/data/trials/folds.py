"""Cross-validation folds of whole trials."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

from hpo.data.trials import Trials
from hpo.errors import InputError


class Fold(NamedTuple):
    train: NDArray[np.int64]
    test: NDArray[np.int64]


def block_folds(trials: Trials, n_folds: int) -> list[Fold]:
    """Stratified, unshuffled blocks of time; of each subject's time, where there are several."""
    counts = np.bincount(trials.labels, minlength=len(trials.classes))
    if counts.min() < n_folds:
        raise InputError(
            f"class '{trials.classes[counts.argmin()]}' has {counts.min()} training trials, fewer "
            f"than the {n_folds} folds. Lower search.folds, or use a larger fraction."
        )
    strata = np.unique(trials.subjects, return_inverse=True)[1] * len(counts) + trials.labels
    if np.unique(strata, return_counts=True)[1].min() < n_folds:
        strata = trials.labels
    return folds_testing(
        trials, [test for _, test in StratifiedKFold(n_folds).split(strata, strata)]
    )


def group_folds(trials: Trials, by: str, at_most: int | None = None) -> list[Fold]:
    """One fold for each of the `sessions` or `subjects`, or for each of `at_most` sets of them."""
    groups = getattr(trials, by)
    names = list(dict.fromkeys(groups))
    if len(names) < 2:
        cure = "Give search.folds a number" if by == "sessions" else "Add subjects"
        raise InputError(f"folds by {by} need at least two {by} to train on; got one. {cure}.")
    sets = np.array_split(names, min(len(names), at_most or len(names)))
    return folds_testing(trials, [np.flatnonzero(np.isin(groups, chosen)) for chosen in sets])


def folds_of_groups(trials: Trials, groups: NDArray[Any], n_folds: int) -> list[Fold]:
    """As stratified as whole groups allow, and no more folds than there are groups."""
    if (n_groups := len(np.unique(groups))) < 2:
        raise InputError("groups holds one group, and folds need at least two. Leave it out.")
    splitter = StratifiedGroupKFold(min(n_folds, n_groups, np.bincount(trials.labels).max()))
    tests = [test for _, test in splitter.split(groups, trials.labels, groups) if len(test)]
    return folds_testing(trials, tests)


def spanning_order(n_folds: int) -> list[int]:
    """The middle fold, then always the one farthest from those taken, so that any start of the
    order spans the sessions."""
    order = [n_folds // 2]
    distance = np.abs(np.arange(n_folds) - order[0])
    while len(order) < n_folds:
        order.append(int(distance.argmax()))
        distance = np.minimum(distance, np.abs(np.arange(n_folds) - order[-1]))
    return order


def folds_testing(trials: Trials, tests: list[NDArray[Any]]) -> list[Fold]:
    folds = [Fold(clear_of(trials, tests[i]), tests[i]) for i in spanning_order(len(tests))]
    for fold in folds:
        if absent := set(range(len(trials.classes))) - set(trials.labels[fold.train]):
            raise InputError(
                f"a fold is left with no trial of class '{trials.classes[min(absent)]}' to train "
                "on. Use more folds, or shorten data.trial if its trials overlap."
            )
    return folds


def clear_of(trials: Trials, test: NDArray[Any]) -> NDArray[np.int64]:
    """The trials that share no sample with a test trial."""
    clear = np.ones(len(trials), bool)
    clear[test] = False
    reach = trials.duration - 0.5 / trials.sfreq
    for file in np.unique(trials.files[test]):
        in_file = np.flatnonzero(trials.files == file)
        tested = trials.onsets[np.intersect1d(in_file, test)]
        clear[in_file] &= ~(np.abs(trials.onsets[in_file, None] - tested) < reach).any(axis=1)
    return np.flatnonzero(clear)
