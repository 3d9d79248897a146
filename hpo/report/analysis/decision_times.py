"""How long a trial must be: the subjects' scores and transfer rates against time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np
import pandas as pd

from hpo.metrics import columns, interval_of_mean
from hpo.report.analysis.findings import Answer
from hpo.report.analysis.outcomes import Outcome, at_largest_fraction
from hpo.report.analysis.wording import listed, percent, span
from hpo.runs.decision_times import best_time, predictions, recorded_times, scores_at
from hpo.runs.records import DecisionTimeRecord, Row


@dataclass(frozen=True)
class Timed:
    """One subject. Each time has a record for each outer fold, or else just one."""

    outcome: Outcome
    records: dict[float, list[DecisionTimeRecord]]
    curve: pd.DataFrame  # by seconds: the columns of `decision_times.csv`, and `cv_itr`
    chosen: list[DecisionTimeRecord]  # by each outer fold's own cross-validation
    at_chosen: Row  # the held-out scores and the verdict there; empty if nothing is chosen

    @property
    def chosen_seconds(self) -> str:
        return span(record.seconds for record in self.chosen)


def timed_subjects(times: Sequence[float], validated: list[Outcome]) -> list[Timed]:
    """Those whose every time is done, at their largest fraction."""
    subjects = []
    for outcome in at_largest_fraction(validated) if times else ():
        by_fold = [recorded_times(search) for search in outcome.outer_folds or [outcome.search]]
        if all(set(times) <= set(done) for done in by_fold):
            subjects.append(
                _timed(outcome, {t: [done[t] for done in by_fold] for t in sorted(times)})
            )
    return subjects


def _timed(outcome: Outcome, records: dict[float, list[DecisionTimeRecord]]) -> Timed:
    grouped, metric = outcome.search.grouped, outcome.search.metric
    rows = {
        seconds: scores_at(grouped, of_folds, metric)
        | {"cv_itr": np.array([record.cv_itr for record in of_folds], float).mean()}
        for seconds, of_folds in records.items()
    }
    curve = pd.DataFrame.from_dict(rows, orient="index").astype(float)
    # One time for all outer folds would be chosen with each other's held-out trials.
    by_fold = list(zip(*records.values(), strict=True))
    chosen = list(filter(None, map(best_time, by_fold)))
    if len(chosen) < len(by_fold):
        return Timed(outcome, records, curve, [], {})
    verdict = columns.verdict(grouped, predictions(chosen), metric)
    return Timed(outcome, records, curve, chosen, verdict | scores_at(grouped, chosen, metric))


def mean_curve(subjects: Sequence[Timed]) -> pd.DataFrame:
    """A time that one subject lacks has NaN."""
    means: pd.DataFrame = sum(subject.curve for subject in subjects) / len(subjects)
    for seconds in means.index:
        rows = [subject.curve.loc[seconds] for subject in subjects]
        means.loc[seconds, ["score_low", "score_high"]] = _interval(rows)
    return means


def _interval(rows: Sequence[Row]) -> tuple[float, float]:
    names = "score", "score_low", "score_high"
    return interval_of_mean(*(np.array([row[name] for row in rows]) for name in names))


def on_decision_times(subjects: Sequence[Timed]) -> list[Answer]:
    if not subjects:
        return []
    rated = [subject for subject in subjects if subject.chosen]
    short, sentences = _at_the_best_rate(rated) if rated else _without_a_rate(subjects)
    detail = " ".join([*sentences, *_limits(subjects)])
    return [Answer("How long must a trial be?", short, detail)]


def _at_the_best_rate(subjects: Sequence[Timed]) -> tuple[str, list[str]]:
    rows, mark = [subject.at_chosen for subject in subjects], subjects[0].outcome.mark
    chosen = [record for subject in subjects for record in subject.chosen]
    seconds = f"{span(record.seconds for record in chosen)} s"
    whose = "outer fold" if len(chosen) > len(subjects) else "subject"
    each = f", chosen for each {whose}" if len(chosen) > 1 else ""
    means = f", as means over {len(subjects)} subjects" if len(subjects) > 1 else ""
    (low, high), rate = _interval(rows), fmean(row["itr"] for row in rows)
    sentences = [
        f"In cross-validation, the transfer rate is highest with the first {seconds} of a "
        f"trial{each}. There the holdout gives {percent(fmean(row['score'] for row in rows))}"
        f"{mark} (95% interval {percent(low)} to {percent(high)}) and {rate:.1f} bits a "
        f"minute{means}."
    ]
    n_unproven = sum(row["verdict"] != "above chance" for row in rows)
    if n_unproven == len(rows):
        sentences.append("That score is not shown to be above chance, so the rate may be luck.")
        return "not shown", sentences
    if n_unproven:
        sentences.append(f"For {n_unproven} of them, it is not shown to be above chance.")
    sentences.append("The rate counts no pause between trials, and so favours short ones.")
    if (delay := subjects[0].outcome.search.facts.tmin) > 0:
        sentences.append(
            f"Unlike that of the whole trial, it does count the {delay:.2g} s from the cue to the "
            "trial's start."
        )
    return seconds, sentences


def _without_a_rate(subjects: Sequence[Timed]) -> tuple[str, list[str]]:
    by_time = mean_curve(subjects).score.dropna()
    if by_time.empty:
        return "not shown", []
    mark = subjects[0].outcome.mark
    scored = [f"{percent(score)}{mark} after {seconds:g} s" for seconds, score in by_time.items()]
    reason = "these are single flashes, and a speller's rate depends on its repetitions"
    if subjects[0].outcome.search.grouped.by_person:
        reason = "a person's class is decided from all of their trials"
    sentences = [f"The holdout gives {listed(scored)}.", f"No time is chosen, since {reason}."]
    return scored[0], sentences


def _limits(subjects: Sequence[Timed]) -> Iterator[str]:
    records = [r for subject in subjects for of_folds in subject.records.values() for r in of_folds]
    if times := sorted({record.seconds for record in records if not record.predicted}):
        yield f"At {_seconds(times)}, some decoder has no member that can run on so short a trial."
    if partial := [record for record in records if record.predicted and record.left_out]:
        models = dict.fromkeys(model for record in partial for model in record.left_out)
        yield (
            f"At {_seconds(sorted({record.seconds for record in partial}))}, members of "
            f"{listed(models)} that need a longer trial are left out."
        )
    if any(subject.outcome.row["transfer"] for subject in subjects):
        yield "These decoders learn nothing from the other subjects."
    if any(record.came_cut for record in records):
        yield (
            "The trials came already cut. If they had been filtered with zero phase, these figures "
            "are too high."
        )


def _seconds(times: Sequence[float]) -> str:
    return f"{listed(f'{time:g}' for time in times)} s"
