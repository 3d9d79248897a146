"""Runs of earlier formats, brought up to today's as they are read. Their files stay as they are.

Formats 1, 2 and 3 are those of releases 1.0, 1.1 and 1.2. A run that was continued after an upgrade
has lines of several formats in one journal, so each line is judged by the keys that it has. No
other module needs to know what a format lacked.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from hpo.data.notes import Kind
from hpo.metrics import GroupedLabels, Metric, are_unequal, columns
from hpo.runs.history import SearchHistory, leading_metric
from hpo.runs.records import HeldOutTrials, Line, Origin, Row
from hpo.study.catalogue import tags
from hpo.study.parameter import Values
from hpo.study.space import Space

# The keys that a stored study may lack, with the values that it ran under.
_LATER_STUDY_KEYS: dict[str, Any] = {
    "data.task": None,
    "data.class_from": None,
    "data.participants": None,
    "data.onset": None,
    "data.window": None,
    "data.step": None,
    "data.speller": None,
    "preprocess.causal": False,
    "preprocess.repair": False,
    "search.space.shares": {},
    "self_paced": None,
    "validation.calibration": [],
    "validation.outer_folds": None,
    "validation.decision_times": [],
    "validation.training": {},
    "validation.decision": "vote",
    "validation.keep_default": False,
}
# The facts that a search may lack, with the values that it ran under.
_LATER_FACTS: dict[str, Any] = {
    "class_counts": None,
    "band": None,
    "fingerprints": {},
    "whole_blocks": False,
    "cleans_in_fits": False,
    "knows_origins": False,
    "identities": {},
}
# Format 1 gave these figures only in the words of a candidate's reason.
_FIGURES_IN_REASON = {
    "behind": r"behind candidate (\d+)",
    "n_parameters": r"has ([\d,]+) weights, over search\.max_parameters",
}


def migrate_manifest(stored: dict[str, Any]) -> dict[str, Any]:
    # Formats 1 to 3 kept only the notes' text. These are their words, whatever is said today.
    is_simulated = any(n.endswith(": simulated signals, not real EEG.") for n in stored["notes"])
    manifest = {
        "note_kinds": [Kind.SIMULATED.value] if is_simulated else [],
        "objective_named": True,
        "warnings": [],
        "first_versions": stored["versions"],
    } | deepcopy(stored)
    for path, value in _LATER_STUDY_KEYS.items():
        *parents, key = path.split(".")
        section = manifest["study"]
        for parent in parents:
            section = section[parent]
        section.setdefault(key, deepcopy(value))
    return manifest


class Context:
    """The rest of the run, from which is derived what a line lacks.

    `searches` must hold what the lines above the one in hand add up to.
    """

    def __init__(
        self, study: dict[str, Any], searches: Mapping[str, SearchHistory], lines: Sequence[Line]
    ) -> None:
        self.study, self.searches = study, searches
        # Only a result has the holdout's labels, and it comes after the lines that need them.
        self.last_results = {line.get("search"): line for line in lines if line["kind"] == "result"}

    @cached_property
    def space(self) -> Space:
        return Space.model_validate(self.study["search"]["space"])

    @cached_property
    def defaults(self) -> list[Values]:
        return [self.nearest({"model": model}) for model in self.space.models]

    def nearest(self, values: Values) -> Values:
        return self.space.nearest(values, self.study["search"]["fixed"])


def migrate(line: Line, context: Context) -> Line:
    """A line of any format, as today's would have it. One of today's comes back unchanged."""
    match line["kind"]:
        case "search":
            return line | {"facts": _facts(line, context)}
        case "draw" if "origin" not in line:
            return line | {"origin": _origin(line, context)}
        case "fold":
            return {"finished": None} | line
        case "end":
            return _figures_in_reason(line.get("reason", "")) | line
        case "repeat":
            return _repeat(line, context)
        case "baseline" if "metric" not in line["row"]:
            return line | {"row": _baseline_row(line, context)}
        case "result":
            return _result(line, context.searches[line["search"]])
    return line


def _facts(line: Line, context: Context) -> dict[str, Any]:
    stored = line["facts"]
    objective = stored.get("objective", context.study["search"]["objective"])
    derived = {
        "objective": objective,
        "metric": _metric(objective, context.last_results.get(line["search"])),
        "can_balance": "balanced" in stored,
    }
    return {**_LATER_FACTS, **derived, **stored}


def _metric(objective: str, result: Line | None) -> Metric:
    """Format 1 did not count the training trials' classes, so the holdout's decide."""
    if result is None:
        return leading_metric(objective, classes_are_unequal=False)
    if "metric" in result["row"]:
        metric: Metric = result["row"]["metric"]
        return metric
    return leading_metric(objective, are_unequal(np.array(result["trials"]["true"])))


def _origin(draw: Line, context: Context) -> Origin:
    """Format 1 did not say how a candidate came to be tried. Its values and its place do."""
    search, settings = context.searches[draw["search"]], context.study["search"]
    if draw["draw"] == 0 or draw["values"] in context.defaults:
        return "defaults"
    warm_starts = list(search.facts.warm_starts)
    if settings["warm_start"] is True:
        for other in context.searches.values():
            is_smaller = other.subject == search.subject and other.fraction < search.fraction
            if is_smaller and other.winner:
                warm_starts.append(other.winner.values)
    if draw["values"] in map(context.nearest, warm_starts):
        return "warm_start"
    if settings["sampler"] == "random" or draw["draw"] < context.space.strategy.n_random:
        return "random"
    return "tpe"


def _figures_in_reason(reason: str) -> dict[str, int]:
    figures = {}
    for name, pattern in _FIGURES_IN_REASON.items():
        if match := re.search(pattern, reason):
            figures[name] = int(match[1].replace(",", ""))
    return figures


def _repeat(line: Line, context: Context) -> Line:
    if "pretrained" in line and "has_batch_norm" in line:
        return line
    # A repeat's key starts with the numbers of its members, as in "3+12*9f3a transfer".
    members = map(int, re.findall(r"\d+", line["key"].partition("*")[0]))
    search = context.searches[line["search"]]
    return _of_members(search, list(members), transfer=context.study["transfer"]) | line


def _of_members(search: SearchHistory, members: list[int], *, transfer: bool) -> dict[str, bool]:
    """What formats 1 and 2 did not say of a decoder. Any network is taken to have batch norm."""
    abilities = [tags(search.numbered(number).values["model"]) for number in members]
    return {
        "pretrained": transfer and any(model.fine_tunes for model in abilities),
        "has_batch_norm": any(model.takes_recipe for model in abilities),
    }


def _baseline_row(line: Line, context: Context) -> Row:
    """Format 1 kept only accuracies, so the rest is derived from the stored predictions."""
    search = context.searches[line["search"]]
    row: Row = line["row"] | {
        "metric": search.metric,
        "cv_score": line["row"].get(f"cv_{search.metric}"),
    }
    if result := context.last_results.get(search.name):
        grouped = _grouped(_trials(result, search))
        row |= columns.held_out(grouped, np.array([line["predicted"]]), search.metric)
    return row


def _trials(result: Line, search: SearchHistory) -> dict[str, Any]:
    trials: dict[str, Any] = result["trials"]
    if "subject" in trials:
        return trials
    files = trials["file"]
    if search.facts.holdout == "subject" or search.facts.n_subjects == 1:
        return trials | {"subject": [search.subject] * len(files)}
    # Format 1 did not name the subjects of pooled trials. Their recordings stand in for them, since
    # each has one subject. A trial that is a file by itself lies in its session's folder of its
    # class, and that session stands in.
    n_trials = Counter(files)
    subjects = [f if n_trials[f] > 1 else str(PurePosixPath(f).parent.parent) for f in files]
    return trials | {"subject": subjects}


def _grouped(trials: dict[str, Any]) -> GroupedLabels:
    return TypeAdapter(HeldOutTrials).validate_python(trials).grouped


def _result(line: Line, search: SearchHistory) -> Line:
    trials, row = _trials(line, search), line["row"]
    if "metric" not in row:
        row = _judged_anew(line, search, _grouped(trials))
    derived = {
        "weighting": None,
        "subjects": [],
        "baselines": list(search.baselines),
        "inherited": [],
        "notes": [],
        # Format 2, whose rows count no sessions, paired a pooled holdout by its trials.
        "paired_by_subject": row["n_subjects"] > 1 and "n_sessions" in row,
        **_of_members(search, line["members"], transfer=row["transfer"]),
    }
    # It took all of a subject's trials for one session.
    row = row | {"n_sessions": row.get("n_sessions", row["n_subjects"])}
    return derived | line | {"trials": trials, "row": row}


def _judged_anew(result: Line, search: SearchHistory, grouped: GroupedLabels) -> Row:
    """The row of a result of format 1, with today's verdict on its stored predictions."""
    row, facts, metric = dict(result["row"]), search.facts, search.metric
    repeats = search.first_repeats(result["key"], row["repeats"])
    predicted = np.array([repeat.predicted for repeat in repeats])
    seconds = facts.n_times / facts.sfreq
    row |= columns.of_decoder(grouped, predicted, metric, facts.classes, seconds)
    baseline = search.baselines.get(row["baseline"])
    baseline_predicted = baseline.predicted if baseline else None
    row |= columns.over_baseline(grouped, predicted, baseline_predicted, metric)
    row["n_subjects"] = facts.n_subjects if grouped.n_subjects > 1 else 1
    row["cv_score"] = search.numbered(result["members"][0]).mean(metric)
    row["baseline_cv_score"] = baseline.row["cv_score"] if baseline else None
    if repeats[0].adapted_predicted is not None:
        adapted = np.array([repeat.adapted_predicted for repeat in repeats])
        for name, value in columns.held_out(grouped, adapted, metric).items():
            row[f"adapted_{name}"] = value
    return row
