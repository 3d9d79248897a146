"""The outer folds of one subject and fraction, as if they were one search with one holdout.

Nothing of this is in the journal. It is worked out from the folds' records, like a table.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import count, takewhile
from statistics import fmean
from typing import Any, TypeVar

import numpy as np

from hpo.data.trials.blocks import numbered
from hpo.data.trials.independence import units_of_people
from hpo.metrics import GroupedLabels, columns, confusion
from hpo.runs.files import search_name
from hpo.runs.history import SearchHistory, decisions
from hpo.runs.records import (
    HeldOutTrials,
    ImportanceRecord,
    ModelRecord,
    RepeatRecord,
    ResultRecord,
    Row,
    Units,
)

T = TypeVar("T")

# The cells of a row that are the mean of the folds'.
_MEANS = (
    *("cv_accuracy", "cv_score", "optimistic_ensemble_cv_score", "transfer_weight"),
    *("baseline_cv_accuracy", "baseline_cv_score", "baseline_accuracy"),
)
EACH_FOLDS_BEST = "each fold's best"  # in place of a baseline's name, where the folds differ


@dataclass
class JoinedSearch(SearchHistory):
    """It has the facts of its first fold, and the candidates of all."""

    outer_folds: Sequence[SearchHistory] = field(default_factory=list)

    @property
    def result(self) -> ResultRecord | None:
        return self.last_result

    @property
    def grouped(self) -> GroupedLabels:
        return replace(super().grouped, is_joined=True)

    @property
    def scored_models(self) -> dict[str, ModelRecord]:
        """Those that have a held-out score in every fold."""
        by_fold, records = [fold.scored_models for fold in self.outer_folds], {}
        for model in by_fold[0]:
            if all(model in scored for scored in by_fold):
                predicted = _chained(scored[model].predicted for scored in by_fold)
                row = columns.held_out(self.grouped, np.array([predicted]), self.metric)
                records[model] = ModelRecord(
                    search=self.name, number=None, row=row, predicted=predicted
                )
        return records

    def cv_score_of(self, model: str) -> float:
        return fmean(fold.cv_score_of(model) for fold in self.outer_folds)

    @property
    def importance(self) -> ImportanceRecord | None:
        """The mean of the folds' shares."""
        records = [record for fold in self.outer_folds if (record := fold.importance)]
        if not records:
            return None
        shares = {
            by: np.mean([record.shares[by] for record in records], axis=0).tolist()
            for by in records[0].names
        }
        return replace(records[0], search=self.name, shares=shares, patterns={})


def judged_searches(searches: Iterable[SearchHistory]) -> dict[str, SearchHistory]:
    """The searches whose results are to be quoted, by name.

    Outer folds stand together, and only once all of them have a result: those that end first are
    no fair sample.
    """
    by_name: dict[str, list[SearchHistory]] = {}
    for search in searches:
        name = search_name(search.subject, search.fraction)
        by_name.setdefault(name if search.facts.outer_fold else search.name, []).append(search)
    return {
        name: _joined(name, folds) if folds[0].facts.outer_fold else folds[0]
        for name, folds in by_name.items()
        if all(fold.result for fold in folds)
    }


def _joined(name: str, folds: Sequence[SearchHistory]) -> JoinedSearch:
    results = [result for fold in folds if (result := fold.result)]
    first, n_repeats = folds[0], min(result.row["repeats"] for result in results)
    repeats_by_fold = [
        fold.first_repeats(result.key, n_repeats)
        for fold, result in zip(folds, results, strict=True)
    ]
    search = JoinedSearch(
        name,
        first.subject,
        first.fraction,
        first.facts,
        candidates=_chained(fold.candidates for fold in folds),
        repeats=[_joined_repeat(repeats) for repeats in zip(*repeats_by_fold, strict=True)],
        outer_folds=folds,
    )
    trials = _concatenated([result.trials for result in results])
    if trials.units.by_person:
        trials = replace(trials, units=_of_people(trials))
    predicted = np.array([repeat.predicted for repeat in search.repeats])
    search.last_result = replace(
        results[0],
        search=name,
        members=max((result.members for result in results), key=len),
        trials=trials,
        confusion=confusion(np.array(trials.true), predicted, len(first.facts.classes)).tolist(),
        notes=list(dict.fromkeys(_chained(result.notes for result in results))),
        symbols=None,
    )
    row = _row(search, [result.row for result in results])
    search.last_result = replace(search.last_result, row=row)
    return search


def _of_people(trials: HeldOutTrials) -> Units:
    """Each fold counted its own people from 0."""
    people = numbered(trials.subject)
    sessions, units = units_of_people(people, np.array(trials.true))
    return Units(
        people=people.tolist(),
        sessions=sessions.tolist(),
        units=units.tolist(),
        selections=None,
        largest_unit="person",
        by_person=True,
    )


def _row(search: JoinedSearch, rows: list[Row]) -> Row:
    grouped, metric, facts, folds = search.grouped, search.metric, search.facts, search.outer_folds
    predicted = decisions(grouped, search.repeats)
    probabilities = np.array([repeat.p for repeat in search.repeats], float)
    # Whatever compares with the default is worked out below, if every fold has one.
    row = {key: cell for key, cell in rows[0].items() if "default" not in key}
    for key in _MEANS:
        if all(fold_row.get(key) is not None for fold_row in rows):
            row[key] = fmean(fold_row[key] for fold_row in rows)
    row["ensemble"] = max(fold_row["ensemble"] for fold_row in rows)
    seconds = facts.n_times / facts.sfreq
    row |= columns.of_decoder(grouped, predicted, metric, facts.classes, seconds)
    row |= columns.of_probabilities(grouped, probabilities)

    names, baseline = [fold_row["baseline"] for fold_row in rows], None
    row["baseline"] = None
    if all(names):
        row["baseline"] = names[0] if len(set(names)) == 1 else EACH_FOLDS_BEST
        baseline = _chained(
            fold.baselines[name].predicted for fold, name in zip(folds, names, strict=True)
        )
    row |= columns.over_baseline(grouped, predicted, baseline, metric)
    # This keeps as many of the default's repeats as every fold has.
    if default := [_chained(parts) for parts in zip(*map(_by_default, folds), strict=False)]:
        row |= columns.over_baseline(grouped, predicted, default, metric, name="default")
    if row.get("adaptation"):
        adapted = np.array([repeat.adapted_predicted for repeat in search.repeats])
        scores = columns.held_out(grouped, adapted, metric)
        row |= {f"adapted_{name}": value for name, value in scores.items()}
    return row


def _by_default(search: SearchHistory) -> list[list[int]]:
    """The predictions of each repeat of a fold's default candidate."""
    number = search.default.number if search.default else None
    repeats = takewhile(lambda repeat: (number, repeat) in search.alone, count())
    return [search.alone[number, repeat].predicted for repeat in repeats]


def _joined_repeat(repeats: Sequence[RepeatRecord]) -> RepeatRecord:
    per_trial: dict[str, Any] = {
        name: _chained(getattr(repeat, name) for repeat in repeats)
        for name in ("predicted", "p", "adapted_predicted", "adapted_p")
        if all(getattr(repeat, name) for repeat in repeats)
    }
    return replace(repeats[0], **per_trial)


def _concatenated(parts: Sequence[Any]) -> Any:
    """One `HeldOutTrials`, or its `Units`, with the lists of all."""
    joined = {}
    for name in (column.name for column in fields(parts[0])):
        values = [getattr(part, name) for part in parts]
        if isinstance(values[0], list):
            joined[name] = _chained(values)
        elif name == "units" and values[0]:
            joined[name] = _concatenated(values)
    return replace(parts[0], **joined)


def _chained(lists: Iterable[Iterable[T]]) -> list[T]:
    return [item for items in lists for item in items]
