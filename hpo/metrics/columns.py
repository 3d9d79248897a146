"""The columns of `validation.csv` and `baselines.csv` that follow from labels and predictions.

`predicted` is (repeats, n_trials) throughout. Across people it has been through `votes.decided`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpo.metrics.intervals import interval
from hpo.metrics.labels import Array, GroupedLabels, Metric
from hpo.metrics.scores import agreement, chance, hits_of, roc_auc, score, transfer_rate, uninformed
from hpo.metrics.significance import ALPHA, against_chance, compare, compare_subjects
from hpo.metrics.votes import mean_probabilities, one_for_each_vote

Columns = dict[str, Any]


def held_out(grouped: GroupedLabels, predicted: Array, metric: Metric) -> Columns:
    """Scores, as means over the repeats, with the intervals of accuracy and the leading metric."""
    grouped, predicted = one_for_each_vote(grouped, predicted)
    by_repeat = [agreement(grouped.true, repeat, grouped.sessions) for repeat in predicted]
    hits = hits_of(grouped.true, predicted)
    row = {name: float(np.mean([scores[name] for scores in by_repeat])) for name in by_repeat[0]}
    row["ci_low"], row["ci_high"] = interval(grouped, hits, "accuracy")
    row["score"] = score(grouped, hits, metric)
    row["score_low"], row["score_high"] = interval(grouped, hits, metric)
    return row


def verdict(grouped: GroupedLabels, predicted: Array, metric: Metric) -> Columns:
    """`held_out`, and how it stands to chance."""
    counts = {"n_trials": len(grouped.true), "n_withheld": int((predicted < 0).any(axis=0).sum())}
    n_blocks = int(grouped.clusters.max()) + 1 if grouped.blocked or grouped.by_person else None
    grouped, predicted = one_for_each_vote(grouped, predicted)
    row, test = held_out(grouped, predicted, metric), against_chance(grouped, predicted, metric)
    guessing = chance(grouped, metric)
    if test.p is None:
        outcome = "withheld"
    elif test.p < ALPHA and row["score_low"] > guessing:
        outcome = "above chance"
    else:
        # A decoder that names a class which the holdout lacks scores under `guessing` even if it
        # only guesses, so "below chance" must also be below what such guessing scores.
        floor = min(guessing, uninformed(grouped, predicted, metric))
        outcome = "below chance" if row["score_high"] < floor else "not shown"
    return row | {
        **counts,
        "metric": metric,
        "score_std": float(np.std((predicted == grouped.true) @ grouped.weights(metric))),
        "score_chance": guessing,
        "p_chance": test.p,
        "test": test.name,
        "n_blocks": n_blocks,
        "verdict": outcome,
        "withheld": test.withheld,
    }


def of_decoder(
    grouped: GroupedLabels, predicted: Array, metric: Metric, classes: Sequence[str], seconds: float
) -> Columns:
    """`verdict`, and all else that a decoder's answers tell."""
    row, answers = verdict(grouped, predicted, metric), np.unique(predicted)
    is_a_choice = not grouped.by_person and grouped.unit != "episode"
    grouped, predicted = one_for_each_vote(grouped, predicted)
    return row | {
        "accuracy_std": float((predicted == grouped.true).mean(axis=1).std()),
        "chance": float(np.bincount(grouped.true).max() / len(grouped.true)),
        "repeats": len(predicted),
        "n_subjects": grouped.n_subjects,
        "n_sessions": grouped.n_sessions,
        "single_class": classes[answers[0]] if len(answers) == 1 and answers[0] >= 0 else None,
        "itr": transfer_rate(grouped, predicted, seconds) if is_a_choice else None,
    }


def of_probabilities(grouped: GroupedLabels, probabilities: Array) -> Columns:
    """From (repeats, n_trials, n_classes), with NaN for a trial that was withheld."""
    if grouped.by_person:
        probabilities = np.array([mean_probabilities(grouped.units, p) for p in probabilities])
        grouped = grouped[grouped.first_of_units]
    is_right = (probabilities.argmax(axis=-1) == grouped.true) & ~np.isnan(probabilities[..., 0])
    return {
        "soft_accuracy": float(is_right.mean()),
        "roc_auc": roc_auc(grouped.true, probabilities, grouped.sessions),
    }


def over_baseline(
    grouped: GroupedLabels,
    predicted: Array,
    baseline: ArrayLike | None,
    metric: Metric,
    name: str = "baseline",
) -> Columns:
    """The decoder against a baseline's predictions, of one repeat or more; empty cells without.

    The columns are named after `name`.
    """
    figures = ("score", "difference", "difference_low", "difference_high")
    row: Columns = dict.fromkeys([*(f"{name}_{figure}" for figure in figures), f"p_{name}"])
    if baseline is None:
        return row
    baseline_hits = hits_of(grouped.true, baseline)
    test = compare_subjects if grouped.n_subjects > 1 else compare
    difference = test(grouped, hits_of(grouped.true, predicted), baseline_hits, metric)
    low, high = difference.interval or (None, None)
    p = None if grouped.has_one_class else difference.p
    return dict(
        zip(
            row, (score(grouped, baseline_hits, metric), difference.mean, low, high, p), strict=True
        )
    )


def by_subject(
    grouped: GroupedLabels, subjects: Array, predicted: Array, metric: Metric
) -> list[Columns]:
    """A `verdict` for each subject, where there are several."""
    names = list(dict.fromkeys(subjects.tolist()))
    if len(names) < 2 or grouped.by_person:
        return []
    rows = []
    for name in names:
        is_subject = subjects == name
        rows.append(
            {"subject": name} | verdict(grouped[is_subject], predicted[:, is_subject], metric)
        )
    return rows
