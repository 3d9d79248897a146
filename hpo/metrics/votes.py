"""Across people, a person's trials vote with their probabilities, and the person is scored."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpo.metrics.labels import Array, GroupedLabels


def mean_probabilities(votes: Array, probabilities: Array) -> Array:
    """(n_trials, n_classes) → (n_votes, n_classes). Withheld trials have NaN, and abstain."""
    has_say = ~np.isnan(probabilities[:, 0])
    sums = np.zeros((votes.max() + 1, probabilities.shape[1]))
    np.add.at(sums, votes[has_say], probabilities[has_say])
    n_voters = np.bincount(votes[has_say], minlength=len(sums))[:, None]
    return np.where(n_voters, sums / np.maximum(n_voters, 1), np.nan)


def winners(probabilities: Array) -> Array:
    """The likeliest classes, or -1 where every trial abstained."""
    return np.where(np.isnan(probabilities[..., 0]), -1, probabilities.argmax(axis=-1))


def decided(grouped: GroupedLabels, predicted: ArrayLike, probabilities: Any) -> Array:
    """For each trial of one repeat, the class that counts: across people, that of its vote."""
    if not grouped.by_person:
        return np.asarray(predicted)
    means = mean_probabilities(grouped.units, np.array(probabilities, float))
    return np.asarray(winners(means)[grouped.units])


def one_for_each_vote(grouped: GroupedLabels, predicted: Array) -> tuple[GroupedLabels, Array]:
    """`predicted` is (repeats, n_trials), as `decided` gives it."""
    if not grouped.by_person:
        return grouped, predicted
    return grouped[grouped.first_of_units], predicted[:, grouped.first_of_units]
