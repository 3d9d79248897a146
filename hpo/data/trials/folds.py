"""Cross-validation folds, whose test trials are independent of their training trials."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpo.data.trials import Trials
from hpo.data.trials.blocks import Array, numbered
from hpo.data.trials.independence import Independence, independence
from hpo.errors import InputError

# With fewer blocks of each class, a model is trained on one block against one other, and what it
# learns is the drift between them.
ENOUGH_BLOCKS = 3


class Fold(NamedTuple):
    train: NDArray[np.int64]
    test: NDArray[np.int64]


def training_folds(trials: Trials, n_folds: int, known: Independence | None = None) -> list[Fold]:
    """Stratified, unshuffled stretches of time, which keep each person, session, block or selection
    of one class whole. Where those are few, so are the folds.

    A class's only block has to be cut, or one fold would have none of it to train on.
    """
    known = known or independence(trials)
    n_blocks = _blocks_of_each_class(trials, known)
    if known.units.max() + 1 < len(trials) and n_blocks.min() > 1:
        numbers = _fold_of_each_trial(trials, known, min(n_folds, n_blocks.max()))
        tests = [np.flatnonzero(numbers == fold) for fold in np.unique(numbers)]
        with suppress(InputError):  # overlapping trials can leave a fold without a class
            return _folds_testing(trials, known, tests)
    return block_folds(trials, n_folds, known)


def keep_units_whole(trials: Trials, folds: list[Fold]) -> bool:
    clusters = independence(trials).clusters
    return not any(np.isin(clusters[fold.test], clusters[fold.train]).any() for fold in folds)


def can_be_trusted(trials: Trials, folds: list[Fold]) -> bool:
    """Whether the folds keep every block whole, and each class has enough of them."""
    known = independence(trials)
    if known.selections is not None or known.units.max() + 1 == len(trials):
        return True
    has_enough = _blocks_of_each_class(trials, known).min() >= ENOUGH_BLOCKS
    return bool(has_enough and keep_units_whole(trials, folds))


def _blocks_of_each_class(trials: Trials, known: Independence) -> Array:
    if known.selections is not None:  # each has both classes
        return np.array([known.selections.max() + 1])
    first = np.unique(known.units, return_index=True)[1]
    return np.bincount(trials.labels[first])


def _fold_of_each_trial(trials: Trials, known: Independence, n_folds: int) -> Array:
    """Each trial's fold: that in which the middle of its block lies, among its class's trials."""
    clusters = known.clusters
    # A cluster of several classes goes by its first. So an episode goes by its command, and a
    # speller's folds are not stratified.
    first_class = np.full(clusters.max() + 1, trials.labels.max())
    np.minimum.at(first_class, clusters, trials.labels)
    true = trials.labels if known.selections is None else first_class[clusters]
    cells = numbered(trials.subjects) * (true.max() + 1) + true
    if any(len(set(clusters[cells == cell])) < n_folds for cell in np.unique(cells)):
        cells = true
    fold_numbers = np.empty(len(cells), np.int64)
    for cell in np.unique(cells):
        _, blocks, sizes = np.unique(
            clusters[cells == cell], return_inverse=True, return_counts=True
        )
        middles = (sizes.cumsum() - sizes / 2) / sizes.sum()
        fold_numbers[cells == cell] = (middles * n_folds).astype(int)[blocks]
    return fold_numbers


def block_folds(trials: Trials, n_folds: int, known: Independence | None = None) -> list[Fold]:
    """Stratified, unshuffled blocks of time; of each subject's time, where there are several."""
    known = known or independence(trials)
    counts = np.bincount(trials.labels, minlength=len(trials.classes))
    if counts.min() < n_folds:
        raise InputError(
            f"class '{trials.classes[counts.argmin()]}' has {counts.min()} training trials, fewer "
            f"than the {n_folds} folds. Lower search.folds, or use a larger fraction."
        )
    strata = np.unique(trials.subjects, return_inverse=True)[1] * len(counts) + trials.labels
    if np.unique(strata, return_counts=True)[1].min() < n_folds:
        strata = trials.labels
    order = known.order
    tests = stratified_tests(strata[order], n_folds)
    return _folds_testing(trials, known, [np.sort(order[test]) for test in tests])


def stratified_tests(strata: Array, n_folds: int) -> list[Array]:
    """Each fold's test trials, as scikit-learn's `StratifiedKFold` gives them. Importing that
    would take longer than most calibrations do."""
    fold_numbers, n_dealt = np.empty(len(strata), int), 0
    for stratum in dict.fromkeys(strata.tolist()):
        members = np.flatnonzero(strata == stratum)
        # Dealing the trials out in turn gives the folds' sizes, and sorting keeps them in order.
        fold_numbers[members] = np.sort((n_dealt + np.arange(len(members))) % n_folds)
        n_dealt += len(members)
    return [np.flatnonzero(fold_numbers == fold) for fold in range(n_folds)]


def group_folds(trials: Trials, by: str, at_most: int | None = None) -> list[Fold]:
    """One fold for each of the `sessions` or `subjects`, or for each of `at_most` sets of them."""
    groups = getattr(trials, by)
    names = list(dict.fromkeys(groups))
    if len(names) < 2:
        cure = "Give search.folds a number" if by == "sessions" else "Add subjects"
        raise InputError(f"folds by {by} need at least two {by} to train on; got one. {cure}.")
    sets = np.array_split(names, min(len(names), at_most or len(names)))
    tests = [np.flatnonzero(np.isin(groups, chosen)) for chosen in sets]
    return _folds_testing(trials, independence(trials), tests, whole_units=True)


def folds_of_groups(trials: Trials, groups: NDArray[Any], n_folds: int) -> list[Fold]:
    """As stratified as whole groups allow, and no more folds than there are groups."""
    from sklearn.model_selection import StratifiedGroupKFold

    if (n_groups := len(np.unique(groups))) < 2:
        raise InputError("groups holds one group, and folds need at least two. Leave it out.")
    splitter = StratifiedGroupKFold(min(n_folds, n_groups, np.bincount(trials.labels).max()))
    tests = [test for _, test in splitter.split(groups, trials.labels, groups) if len(test)]
    return _folds_testing(trials, independence(trials), tests)


def spanning_order(n_folds: int) -> list[int]:
    """The middle fold, then always the one farthest from those taken, so that any start of the
    order spans the sessions."""
    order = [n_folds // 2]
    distance = np.abs(np.arange(n_folds) - order[0])
    while len(order) < n_folds:
        order.append(int(distance.argmax()))
        distance = np.minimum(distance, np.abs(np.arange(n_folds) - order[-1]))
    return order


def _folds_testing(
    trials: Trials, known: Independence, tests: list[Array], *, whole_units: bool = False
) -> list[Fold]:
    """With `whole_units`, no fold trains on the rest of a unit that it tests a part of."""
    independent_of = known.apart_from if whole_units else known.clear_of
    folds = [Fold(independent_of(tests[i]), tests[i]) for i in spanning_order(len(tests))]
    for fold in folds:
        if absent := set(range(len(trials.classes))) - set(trials.labels[fold.train]):
            raise InputError(
                f"a fold is left with no trial of class '{trials.classes[min(absent)]}' to train "
                "on. Use more folds, or shorten data.trial if its trials overlap."
            )
    return folds
