"""The columns of `validation.csv` and `baselines.csv` that follow from labels and predictions.

`predicted` is (repeats, n_trials) throughout.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpo.metrics.design import Array, Design, Metric
from hpo.metrics.intervals import interval
from hpo.metrics.scores import agreement, chance, hits_of, roc_auc, score, transfer_rate
from hpo.metrics.significance import ALPHA, against_chance, compare

Columns = dict[str, Any]


def held_out(design: Design, predicted: Array, metric: Metric) -> Columns:
    """Scores, as means over the repeats, with the intervals of accuracy and the leading metric."""
    each = [agreement(design.true, own) for own in predicted]
    hits = hits_of(design.true, predicted)
    row = {name: float(np.mean([scores[name] for scores in each])) for name in each[0]}
    row["ci_low"], row["ci_high"] = interval(design, hits, "accuracy")
    row["score"] = score(design, hits, metric)
    row["score_low"], row["score_high"] = interval(design, hits, metric)
    return row


def verdict(design: Design, predicted: Array, metric: Metric) -> Columns:
    """`held_out`, and how it stands to chance."""
    row, test = held_out(design, predicted, metric), against_chance(design, predicted, metric)
    guessing = chance(design, metric)
    if test.p is None:
        found = "withheld"
    elif test.p < ALPHA and row["score_low"] > guessing:
        found = "above chance"
    else:
        found = "below chance" if row["score_high"] < guessing else "not shown"
    return row | {
        "n_trials": len(design.true),
        "metric": metric,
        "score_std": float(np.std((predicted == design.true) @ design.weights(metric))),
        "score_chance": guessing,
        "p_chance": test.p,
        "test": test.name,
        "n_blocks": design.n_units if design.blocked else None,
        "verdict": found,
        "withheld": test.withheld,
    }


def of_decoder(
    design: Design, predicted: Array, metric: Metric, classes: Sequence[str], seconds: float
) -> Columns:
    """`verdict`, and all else that a decoder's answers tell."""
    named = np.unique(predicted)
    return verdict(design, predicted, metric) | {
        "accuracy_std": float((predicted == design.true).mean(axis=1).std()),
        "chance": float(np.bincount(design.true).max() / len(design.true)),
        "repeats": len(predicted),
        "n_subjects": design.n_subjects,
        "single_class": classes[named[0]] if len(named) == 1 else None,
        "itr": transfer_rate(design, predicted, len(classes), seconds),
    }


def of_probabilities(true: Array, probabilities: Array) -> Columns:
    """From (repeats, n_trials, n_classes)."""
    return {
        "soft_accuracy": float((probabilities.argmax(axis=-1) == true).mean()),
        "roc_auc": roc_auc(true, probabilities),
    }


def over_baseline(
    design: Design, predicted: Array, baseline: Sequence[int] | None, metric: Metric
) -> Columns:
    """The decoder against a baseline's (n_trials,) predictions; empty cells without one."""
    names = ("score", "difference", "difference_low", "difference_high")
    row: Columns = dict.fromkeys([*(f"baseline_{name}" for name in names), "p_baseline"])
    if baseline is None:
        return row
    theirs = hits_of(design.true, baseline)
    found = compare(design, hits_of(design.true, predicted), theirs, metric)
    low, high = found.interval or (None, None)
    p = None if design.has_one_class else found.p
    return dict(zip(row, (score(design, theirs, metric), found.mean, low, high, p), strict=True))


def by_subject(true: Array, subjects: Array, predicted: Array, metric: Metric) -> list[Columns]:
    """A `verdict` for each subject, where there are several."""
    names = list(dict.fromkeys(subjects.tolist()))
    return [
        {"subject": name} | verdict(Design.of(true[own]), predicted[:, own], metric)
        for name in names
        for own in [subjects == name]
        if len(names) > 1
    ]
