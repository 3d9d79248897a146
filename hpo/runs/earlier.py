"""What the journal of an earlier release lacks, derived from what it holds."""

import re
from collections import Counter
from pathlib import PurePosixPath
from typing import TYPE_CHECKING

import numpy as np

from hpo.metrics import columns
from hpo.runs.journal import Record

if TYPE_CHECKING:
    from hpo.runs.history import SearchHistory

_IN_REASON = {
    "behind": r"behind candidate (\d+)",
    "n_parameters": r"has ([\d,]+) weights, over search\.max_parameters",
}


def ending(record: Record) -> Record:
    """An `end` record, with the figures that only its reason gave."""
    found = {key: re.search(text, record.get("reason", "")) for key, text in _IN_REASON.items()}
    return {key: int(match[1].replace(",", "")) for key, match in found.items() if match} | record


def subjects(facts: Record, files: list[str]) -> list[str] | None:
    """Stand-ins for pooled trials' subjects: their recordings, each of which has one subject."""
    if facts["holdout"] == "subject" or facts.get("n_subjects", 1) == 1:
        return None
    n_trials = Counter(files)
    # A trial that is a file of its own lies in its class's folder, in its session's.
    return [f if n_trials[f] > 1 else str(PurePosixPath(f).parent.parent) for f in files]


def judged(search: "SearchHistory", result: Record) -> Record:
    """A `result` record with today's verdict on its stored predictions."""
    row, facts, metric = result["row"], search.facts, search.metric
    grouped, predicted = search.grouped, search.predictions(result)
    baseline = search.baselines.get(row.get("baseline") or "")
    row = row | columns.of_decoder(
        grouped, predicted, metric, facts["classes"], facts["n_times"] / facts["sfreq"]
    )
    answers = baseline["predicted"] if baseline else None
    row |= columns.over_baseline(grouped, predicted, answers, metric)
    row |= {
        "n_subjects": facts["n_subjects"] if grouped.n_subjects > 1 else 1,
        "cv_score": search.numbered(result["members"][0]).mean(metric),
        "baseline_cv_score": baseline and search.baseline_row(row["baseline"])["cv_score"],
    }
    if "adapted_predicted" in search.repeats_of(result["key"])[0]:
        adapted = columns.held_out(grouped, search.predictions(result, "adapted_"), metric)
        row |= {f"adapted_{name}": value for name, value in adapted.items()}
    return {"subjects": [], "baselines": list(search.baselines)} | result | {"row": row}


def baseline_row(search: "SearchHistory", record: Record) -> Record:
    row, metric = record["row"], search.metric
    row = row | {"metric": metric, "cv_score": row.get(f"cv_{metric}")}
    if search.last_result is None:
        return row
    return row | columns.held_out(search.grouped, np.array([record["predicted"]]), metric)
