"""What a saved decoder says of how it was made, unless by a search and its validation."""

from collections.abc import Iterator

import numpy as np

from hpo.data.trials import Trials
from hpo.data.trials.digests import Seen
from hpo.decoder.calibration import FEWEST_TO_ESTIMATE, Calibrated
from hpo.metrics import ALPHA, FEWEST_PAIRS, GroupedLabels, Metric, columns, compare, hits_of, score
from hpo.models.interface import Array

_METRIC: Metric = "balanced_accuracy"
# Of the rarest class. The development set's calibration curves still rise at 20.
_ENOUGH_TRIALS = 40
_HIGH_SCORE = 0.85  # of an interval's lower end

ESTIMATOR = (
    "This decoder was saved from an estimator. It has no held-out score, and does none of the "
    "preprocessing that came before the estimator's fit."
)

RESEARCH_ONLY = "This is a research result, and no diagnosis."


def of_everyone(n_people: int) -> str:
    return (
        f"This decoder was fitted to all {n_people:,} people of its study, so it has no held-out "
        f"score of its own. Its run's summary scores the method. {RESEARCH_ONLY}"
    )


def population(n_subjects: int) -> str:
    return (
        f"This is a population decoder of {n_subjects} subjects, with no held-out score of its "
        "own. `hpo calibrate` fits it to a new person."
    )


def refitted(search: str, n_trials: int, unit: str = "trials") -> str:
    return (
        f"This decoder was fitted to all {n_trials:,} {unit} of {search}, the held-out ones too, "
        "so it has no held-out score of its own."
    )


def fitted_to(is_seen: Array, seen: Seen) -> str:
    """What must be known before any score of these trials is believed."""
    n_seen, these = int(is_seen.sum()), f"of these {len(is_seen):,} trials"
    if n_seen:
        return (
            f"The decoder was fitted to {n_seen:,} {these}, or to some of their samples. Its "
            "decisions on those say nothing about its accuracy."
        )
    if seen.is_complete:
        return f"The decoder was fitted to none {these}."
    return f"The decoder is too old to know whether it was fitted to any {these}."


def calibrated(trials: Trials, result: Calibrated) -> str:
    counts = np.bincount(trials.labels)
    by_class = ", ".join(f"{n} {name}" for name, n in zip(trials.classes, counts, strict=True))
    sentences = [f"This decoder was calibrated on {len(trials)} trials ({by_class})."]
    n_new = len(result.new_trials)
    if not n_new:
        sentences.append(
            "The first decoder had been fitted to all of them, or to trials of their blocks, so "
            "they cannot tell its accuracy. Record new trials for that."
        )
        return " ".join(sentences)
    if n_new < len(trials):
        sentences.append(
            f"The first decoder had been fitted to {len(trials) - n_new} of them, or to trials of "
            f"their blocks, which leaves {n_new} new ones."
        )
    return " ".join([*sentences, *_accuracy(result)])


def _accuracy(result: Calibrated) -> Iterator[str]:
    grouped, estimate = GroupedLabels.of_trials(result.new_trials), result.estimate
    if grouped.unit == "person":
        yield (
            "Each person among them has one class, and the first decoder may know these people, so "
            "there is no estimate of its accuracy. A study that holds other people out gives one."
        )
        return
    row = estimate and columns.verdict(grouped, estimate.predicted[None], _METRIC)
    n_rarest = int(np.bincount(grouped.true, minlength=len(result.new_trials.classes)).min())
    if not estimate or not row or row["withheld"]:
        if grouped.unit in ("block", "session") and n_rarest >= FEWEST_TO_ESTIMATE:
            yield (
                f"They come in too few {grouped.unit}s of one class to tell its accuracy, since "
                "slow drift alone can tell those apart. Record more of them, or mix the classes."
            )
        else:
            yield (
                "That is too few to tell its accuracy, which takes at least "
                f"{FEWEST_TO_ESTIMATE} of each class that do not overlap. More trials are worth "
                "recording."
            )
        return
    beats_chance = row["verdict"] == "above chance"
    doubt = "" if beats_chance else ", so it is not shown to beat chance"
    yield (
        f"Cross-validation on them estimates its balanced accuracy at {row['score']:.0%} (95% "
        f"interval {row['score_low']:.0%} to {row['score_high']:.0%}; chance is "
        f"{row['score_chance']:.0%}){doubt}."
    )
    if result.ensemble.seen.is_complete:
        yield "That holds for this session."
    else:
        yield "That holds for this session, and only if the first decoder had not seen the trials."
    if estimate.by_parent is not None:
        yield _against_parent(grouped, estimate.predicted, estimate.by_parent)
    yield _whether_to_record_more(row["score_low"], n_rarest, beats_chance=beats_chance)


def _against_parent(grouped: GroupedLabels, predicted: Array, by_parent: Array) -> str:
    hits, parents_hits = hits_of(grouped.true, predicted), hits_of(grouped.true, by_parent)
    difference = compare(grouped, hits, parents_hits, _METRIC)
    if difference.n < FEWEST_PAIRS:
        finding = (
            f"and {difference.n} {grouped.unit}s are too few to tell whether calibration helped"
        )
    elif difference.p >= ALPHA:
        finding = "and that difference may be chance" if difference.mean else "which is the same"
    elif difference.mean > 0:
        finding = "so calibration helped"
    else:
        finding = "which is better, so keep using that one"
    parents_score = score(grouped, parents_hits, _METRIC)
    return f"The first decoder gets {parents_score:.0%} on the same trials, {finding}."


def _whether_to_record_more(lowest_score: float, n_rarest: int, *, beats_chance: bool) -> str:
    if lowest_score >= _HIGH_SCORE:
        return "More trials would add little."
    if n_rarest < _ENOUGH_TRIALS:
        return f"More trials are worth recording, up to about {_ENOUGH_TRIALS} of each class."
    if beats_chance:
        return "From here on, it gains only slowly from more trials."
    return "Check the electrodes and the task before you record more trials."
