"""Models against each other on the holdout, over all subjects of any number of runs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from hpo import metrics
from hpo.errors import InputError
from hpo.metrics import ALPHA, FEWEST_PAIRS
from hpo.report.analysis.configurations import Cell, Table
from hpo.report.analysis.outcomes import by_subject, outcomes
from hpo.report.analysis.wording import (
    OBJECTIVES,
    SIGNAL_MARK,
    aligned,
    counted,
    is_simulated,
    p_text,
    percent,
    points,
)
from hpo.runs.folder import RunFolder
from hpo.runs.history import SearchHistory
from hpo.runs.people import number_people

DECODER = "decoder"  # a search's whole ensemble, where it is of several models
OPTIMISM = (
    "Each model's candidate was chosen by cross-validation, so its held-out score is fair. Picking "
    "the best of these scores afterwards is optimistic."
)


@dataclass(frozen=True)
class ModelComparison:
    metric: str
    scores: pd.DataFrame  # a row for each subject, and a column for each model, the best first
    means: pd.DataFrame
    pairs: pd.DataFrame
    notes: list[str]


def held_out_scores(run: RunFolder) -> Iterator[dict[str, Any]]:
    """Each model's and each decoder's scores for each subject, at their largest fraction."""
    for *_, outcome in by_subject(outcomes(run)).values():
        search, grouped = outcome.search, outcome.search.grouped
        hits = {
            model: metrics.hits_of(grouped.true, record.predicted)
            for model, record in search.scored_models.items()
        }
        if len(hits) > 1 or outcome.result.inherited:
            hits[DECODER] = search.hits
        names = np.array(outcome.result.trials.subject)
        for subject in dict.fromkeys(names.tolist()):
            is_subject = names == subject
            for model, right in hits.items():
                yield {
                    "dataset": run.study["name"],
                    "subject": subject,
                    # The same for two runs that scored this subject on the same trials.
                    "holdout": run.holdout_digest(search.name)
                    + ("" if is_subject.all() else subject),
                    "model": model,
                    "seconds": _seconds(search, model),
                    "n_trials": search.facts.n_trials,
                    "n_holdout": int(is_subject.sum()),
                    "n_classes": len(search.facts.classes),
                    "n_channels": len(search.facts.ch_names),
                    "metric": search.metric,
                    "accuracy": metrics.score(grouped[is_subject], right[is_subject], "accuracy"),
                    "balanced_accuracy": metrics.score(
                        grouped[is_subject], right[is_subject], "balanced_accuracy"
                    ),
                }


def _seconds(search: SearchHistory, model: str) -> float:
    return sum(c.seconds for c in search.finished if model in (DECODER, c.values["model"]))


def as_moabb_results(run: RunFolder) -> pd.DataFrame:
    rows = [
        {
            "score": row[row["metric"]],
            "time": row["seconds"],
            "samples": row["n_trials"],
            "samples_test": row["n_holdout"],
            "n_classes": row["n_classes"],
            "subject": row["subject"],
            "session": "holdout",
            "channels": row["n_channels"],
            "n_sessions": 1,
            "dataset": row["dataset"],
            "pipeline": row["model"],
        }
        for row in held_out_scores(run)
    ]
    return pd.DataFrame(rows)


def compare_models(runs: Sequence[RunFolder]) -> ModelComparison:
    """A person counts once, however many of the runs scored them, and under whatever name."""
    parts = [pd.DataFrame(held_out_scores(run)) for run in runs]
    for run, part in zip(runs, parts, strict=True):
        if part.empty:
            raise InputError(
                f"{run.path} has no model's held-out score. Run `hpo validate {run.path}` first."
            )
    people = number_people(runs)
    rows = pd.concat(
        part.assign(person=[people[run, subject] for subject in part.subject])
        for run, part in zip(runs, parts, strict=True)
    )
    metric = "balanced_accuracy" if "balanced_accuracy" in set(rows.metric) else "accuracy"
    by_holdout = rows.pivot_table(metric, ["person", "holdout"], "model", sort=False)
    scores = by_holdout.groupby("person", sort=False).mean()
    if len(scores.columns) < 2:
        raise InputError(
            f"These runs have only the model {scores.columns[0]}. Add a run of another, or use "
            "`hpo compare A B`."
        )
    first = rows.groupby("person").first().loc[scores.index]
    scores = scores[scores.mean().sort_values(ascending=False).index]
    scores.index = pd.MultiIndex.from_frame(first[["dataset", "subject"]])
    means = pd.DataFrame(
        {"n_subjects": scores.count(), "mean": scores.mean(), "sd": scores.std()}
    ).reset_index()
    pairs = _pairs(by_holdout[scores.columns])
    return ModelComparison(metric, scores, means, pairs, list(_notes(runs, rows, scores)))


def _pairs(by_holdout: pd.DataFrame) -> pd.DataFrame:
    """Models are paired on the same held-out trials, and each person gives one mean difference.

    The effect size is Cohen's d of those differences.
    """
    rows = []
    for a, b in combinations(by_holdout.columns, 2):
        differences = (by_holdout[a] - by_holdout[b]).dropna().groupby("person").mean()
        if len(differences):
            test, spread = metrics.paired(differences), differences.std()
            size = test.mean / spread if spread > 1e-12 else np.nan
            low, high = test.interval or (np.nan, np.nan)
            rows.append((a, b, test.n, test.mean, low, high, size, test.p))
    names = ["n_subjects", "difference", "difference_low", "difference_high", "effect_size", "p"]
    pairs = pd.DataFrame(rows, columns=["model", "other", *names])
    return pairs.assign(p_holm=metrics.holm(pairs.p))


def _notes(runs: Sequence[RunFolder], rows: pd.DataFrame, scores: pd.DataFrame) -> Iterator[str]:
    yield (
        "Each p is from a two-sided sign-flip permutation test, paired by subject, and p (Holm) is "
        "corrected for all pairs. The effect size is Cohen's d of the differences."
    )
    yield OPTIMISM
    if len(scores) < FEWEST_PAIRS:
        yield f"With under {FEWEST_PAIRS} subjects, no test can reach p < {ALPHA}."
    if scores.isna().any(axis=None):
        yield (
            "Not every model has every subject, so the means are of different subjects. Go by the "
            "paired differences. Subjects pair across runs only if their held-out trials are "
            "the same."
        )
    if rows.duplicated(["person", "model"]).any():
        yield "Where one model was scored several times on the same person, the mean is used."
    if any(outcome.mark for run in runs for outcome in outcomes(run)):
        yield f"{SIGNAL_MARK} Some results used the holdout's unlabelled signal."
    if any(map(is_simulated, runs)):
        yield "Some or all of these recordings are simulated."


def tables(comparison: ModelComparison) -> tuple[Table, Table]:
    """The means and the pairs, in words and percentage points."""

    def optional(value: float, text: str) -> str:
        return "" if np.isnan(value) else text

    means = [
        [row.model, str(row.n_subjects), percent(row.mean), optional(row.sd, percent(row.sd))]
        for row in comparison.means.itertuples()
    ]
    pairs = [
        [
            f"{row.model} - {row.other}",
            str(row.n_subjects),
            points(row.difference),
            optional(
                row.difference_low, f"{points(row.difference_low)} to {points(row.difference_high)}"
            ),
            optional(row.effect_size, f"{row.effect_size:.2f}"),
            p_text(row.p),
            p_text(row.p_holm),
        ]
        for row in comparison.pairs.itertuples()
    ]
    headers = (
        ["Model", "Subjects", f"Mean {OBJECTIVES[comparison.metric]}", "SD"],
        ["Pair", "Subjects", "Difference", "95% interval", "Effect size", "p", "p (Holm)"],
    )
    first, second = (
        Table(header, [list(map(Cell, row)) for row in rows], {})
        for header, rows in zip(headers, (means, pairs), strict=True)
    )
    return first, second


def describe(comparison: ModelComparison) -> str:
    lines = [f"Held-out scores of {counted(len(comparison.scores), 'subject')}.", ""]
    for table in tables(comparison):
        lines += [
            *aligned([table.header, *([cell.text for cell in row] for row in table.rows)]),
            "",
        ]
    return "\n".join(lines + comparison.notes)
