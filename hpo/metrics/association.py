"""Whether groups differ in something, by a permutation test."""

import numpy as np

from hpo.data.trials.blocks import numbered
from hpo.metrics.labels import Array, GroupedLabels

_N_SHUFFLES = 10_000
_SHUFFLES_AT_ONCE = 100
# Shuffling stops once this many have differed as much: p is then known to a tenth of itself.
_ENOUGH_AS_LARGE = 100


def association_p(features: Array, groups: Array, strata: Array) -> float:
    """How often shuffled groups differ as much in their means of (n_rows, n_features).

    Groups are shuffled within each stratum. The seed is fixed, so the same input gives the same p.
    """
    order = np.argsort(strata, kind="stable")
    features, groups, strata = features[order], numbered(groups)[order], numbered(strata)[order]
    for stratum in range(strata.max() + 1):
        features[strata == stratum] -= features[strata == stratum].mean(axis=0)

    def spread(assigned: Array) -> Array:
        """The sum of squares between the groups, for each row of (n_shuffles, n_rows)."""
        return np.sum(
            [
                (((assigned == group) @ features) ** 2).sum(axis=1) / size
                for group, size in enumerate(np.bincount(groups))
            ],
            axis=0,
        )

    observed = spread(groups[None])[0] * (1 - 1e-9) - 1e-12
    random, n_shuffles, n_as_large = np.random.default_rng(0), 0, 0
    while n_shuffles < _N_SHUFFLES and n_as_large < _ENOUGH_AS_LARGE:
        places = (strata + random.random((_SHUFFLES_AT_ONCE, len(groups)))).argsort(axis=1)
        n_as_large += int(np.sum(spread(groups[places]) >= observed))
        n_shuffles += _SHUFFLES_AT_ONCE
    return (1 + n_as_large) / (1 + n_shuffles)


def sessions_differ_p(grouped: GroupedLabels, hits: Array, sessions: Array) -> float:
    """Whether a decoder is right more often in some sessions than in others.

    Whole units are shuffled within their class, so neither a block nor a session's share of the
    easier class can pass for a difference.
    """
    clusters = grouped.clusters
    first = np.unique(clusters, return_index=True)[1]
    shares = np.bincount(clusters, hits) / np.bincount(clusters)
    # A speller's selection holds both classes.
    classes = grouped.true[first] if grouped.selections is None else np.zeros(len(first))
    return association_p(shares[:, None], sessions[first], classes)
