"""Scores, intervals and tests, as pure functions of labels and predictions."""

from hpo.metrics.intervals import interval, interval_of_mean, wilson_interval
from hpo.metrics.labels import GroupedLabels, Metric, are_unequal, trial_weights
from hpo.metrics.scores import agreement, chance, confusion, hits_of, score, transfer_rate
from hpo.metrics.significance import (
    ALPHA,
    FEWEST_PAIRS,
    Difference,
    against_chance,
    compare,
    holm,
    paired,
)

__all__ = [
    "ALPHA",
    "FEWEST_PAIRS",
    "Difference",
    "GroupedLabels",
    "Metric",
    "against_chance",
    "agreement",
    "are_unequal",
    "chance",
    "compare",
    "confusion",
    "hits_of",
    "holm",
    "interval",
    "interval_of_mean",
    "paired",
    "score",
    "transfer_rate",
    "trial_weights",
    "wilson_interval",
]
