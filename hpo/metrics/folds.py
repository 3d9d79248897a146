"""Folds that keep a block or a selection whole, since its trials share whatever drifts."""

from contextlib import suppress

import numpy as np

from hpo.data.trials import Trials
from hpo.data.trials.folds import Fold, block_folds, folds_testing
from hpo.errors import InputError
from hpo.metrics.labels import Array, GroupedLabels

# With fewer blocks of each class, a model is trained on one block against one other, and what it
# learns is the drift between them.
ENOUGH_BLOCKS = 3


def training_folds(trials: Trials, n_folds: int) -> list[Fold]:
    """Stratified, unshuffled stretches of time, and fewer of them where there are few blocks.

    A class's only block has to be cut, or one fold would have none of it to train on.
    """
    grouped = GroupedLabels.of_trials(trials)
    n_blocks = blocks_of_each_class(grouped)
    if grouped.blocked and n_blocks.min() > 1:
        n_whole = min(n_folds, n_blocks.max())
        fold_numbers = _fold_of_each_trial(grouped, n_whole)
        with suppress(InputError):  # overlapping trials can leave a fold without a class
            return folds_testing(
                trials, [np.flatnonzero(fold_numbers == fold) for fold in np.unique(fold_numbers)]
            )
    return block_folds(trials, n_folds)


def blocks_of_each_class(grouped: GroupedLabels) -> Array:
    if grouped.selections is not None:  # each has both classes
        return np.array([grouped.selections.max() + 1])
    first = np.unique(grouped.units, return_index=True)[1]
    return np.bincount(grouped.true[first])


def can_be_trusted(trials: Trials, folds: list[Fold]) -> bool:
    """Whether the folds keep every block whole, and each class has enough of them."""
    grouped = GroupedLabels.of_trials(trials)
    is_cut = any(np.isin(grouped.units[f.test], grouped.units[f.train]).any() for f in folds)
    return grouped.unit != "block" or (
        not is_cut and blocks_of_each_class(grouped).min() >= ENOUGH_BLOCKS
    )


def _fold_of_each_trial(grouped: GroupedLabels, n_folds: int) -> Array:
    """Each trial's fold: that in which the middle of its block lies, among its class's trials."""
    clusters = grouped.clusters
    # A speller's selection holds both classes, so its folds are not stratified.
    true = grouped.true if grouped.selections is None else np.zeros_like(grouped.true)
    cells = grouped.subjects * (true.max() + 1) + true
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
