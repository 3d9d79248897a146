"""The CSV tables: views of the journal."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import pstdev
from typing import Any

import numpy as np
import pandas as pd

from hpo.runs.history import Candidate, SearchHistory
from hpo.runs.journal import Record
from hpo.writing import replacing

Searches = Iterable[SearchHistory]

_SEARCH = ["search", "subject", "fraction"]
_PATTERN = ["class", "band", "channel", "time"]
_SCORES = ["cv_accuracy", "cv_std", "cv_loss", "cv_balanced_accuracy", "cv_kappa", "score"]
_VALIDATION = [
    *("cv_accuracy", "accuracy", "accuracy_std", "soft_accuracy", "kappa", "ci_low", "ci_high"),
    *("chance", "n_trials", "repeats"),
]
# A result's further columns come in this order, where it has them, and then any others.
_NEXT = [
    *("balanced_accuracy", "p_chance", "roc_auc", "itr", "holdout", "ensemble", "transfer"),
    *("uses_holdout_signal", "baseline", "baseline_cv_accuracy", "baseline_accuracy", "adaptation"),
    *("adapted_accuracy", "adapted_balanced_accuracy", "adapted_kappa"),
    *("adapted_ci_low", "adapted_ci_high", "metric", "cv_score"),
]


def candidates(searches: Searches, hyperparameters: list[str]) -> pd.DataFrame:
    rows = [_candidate_row(search, c) for search in searches for c in search.finished]
    tail = [*_SCORES, "folds", "n_parameters", "seconds", "reason"]
    tail += ["cv_calibrated_loss"] if any("cv_calibrated_loss" in row for row in rows) else []
    return _frame(rows, [*_SEARCH, "number", "status", *hyperparameters, *tail])


def best_configs(searches: Searches, hyperparameters: list[str]) -> pd.DataFrame:
    rows = [_candidate_row(search, search.winner) for search in searches if search.winner]
    return _frame(rows, [*_SEARCH, *hyperparameters, *_SCORES, "number", "n_parameters"])


def members(searches: Searches) -> pd.DataFrame:
    """Under `transfer` the population's members follow, without a number."""
    rows, columns = [], ["search", "number", "model", "weight"]
    for search in searches:
        inherited = (search.result or {}).get("inherited", [])
        own_share = 1 - sum(member["weight"] for member in inherited)
        for number, weight in search.weights.items():
            own = {"number": number, "model": search.numbered(number).values["model"]}
            rows.append(
                {"search": search.name, "weight": own_share * weight, "source": "own"} | own
            )
        rows += [{"search": search.name, "source": "others"} | member for member in inherited]
    return _frame(rows, columns + ["source"] * any(row["source"] == "others" for row in rows))


def models(searches: Searches) -> pd.DataFrame:
    rows = [
        _names(search)
        | {"model": model, "number": record["number"], "metric": search.metric}
        | {"cv_score": search.numbered(record["number"]).mean(search.metric)}
        | record["row"]
        for search in searches
        for model, record in search.scored_models.items()
    ]
    scores = ["metric", "cv_score", "score", "score_low", "score_high"]
    return _frame(rows, [*_SEARCH, "model", "number", *scores])


def importance(searches: Searches) -> pd.DataFrame:
    rows = [
        {"search": search.name, "by": by, "name": name, "share": share}
        for search in searches
        if (found := search.importance)
        for by, names in found["names"].items()
        for name, share in zip(names, found["shares"][by], strict=True)
    ]
    return _frame(rows, ["search", "by", "name", "share"])


def patterns(searches: Searches) -> pd.DataFrame:
    """Of two classes, the first's pattern is the negative of the second's, and is left out."""
    parts = []
    for search in searches:
        found = search.importance or {}
        for kind, own in found.get("patterns", {}).items():
            names, classes = found["names"], search.facts["classes"]
            bands = names["band"][:1] if kind == "amplitudes" else names["band"][1:]
            first = int(len(classes) == 2)
            axes = classes[first:], bands, names["channel"], names["time"]
            part = pd.MultiIndex.from_product(axes, names=_PATTERN).to_frame(index=False)
            model = search.numbered(own["number"]).values["model"]
            values = np.ravel(own["values"][first:])
            parts.append(
                part.assign(search=search.name, number=own["number"], model=model, value=values)
            )
    columns = ["search", "number", "model", *_PATTERN, "value"]
    return pd.concat(parts, ignore_index=True)[columns] if parts else _frame([], columns)


def calibration(searches: Searches, sizes: Iterable[int]) -> pd.DataFrame:
    """Each subject's curves at their largest fraction, for the numbers that the study asks for."""
    largest = {search.subject: search for search in sorted(searches, key=lambda s: s.fraction)}
    rows = [
        {"subject": subject, "start": start} | row
        for subject, search in largest.items()
        for start in ("nothing", "others", "earlier_sessions")
        if search.curves.get(start, {}).get("sizes") == sorted(set(sizes))
        if search.result or start != "earlier_sessions"
        for row in search.curves[start]["rows"]
    ]
    counts = ["subject", "start", "n_per_class", "n_trials", "minutes"]
    return _frame(rows, [*counts, "metric", "score", "score_low", "score_high"])


def selections(searches: Searches) -> pd.DataFrame:
    rows = [
        {"search": search.name} | row
        for search in searches
        for row in (search.result or {}).get("symbols", {}).get("rows", ())
    ]
    return _frame(rows, ["search", "repetitions", "n_selections", "accuracy", "itr"])


def validation(searches: Searches) -> pd.DataFrame:
    rows = [_names(search) | search.result["row"] for search in searches if search.result]
    following = [name for name in _NEXT if any(name in row for row in rows)]
    return _frame(rows, [*_SEARCH, *_VALIDATION, *following], more=True)


def subjects(searches: Searches) -> pd.DataFrame:
    rows = [
        _names(search) | row
        for search in searches
        for row in (search.result or {}).get("subjects", ())
    ]
    first = ["n_trials", "metric", "score", "score_low", "score_high", "score_chance", "p_chance"]
    return _frame(rows, [*_SEARCH, *first], more=True)


def baselines(searches: Searches) -> pd.DataFrame:
    rows = [
        _names(search) | {"baseline": name} | search.baseline_row(name)
        for search in searches
        for name in search.baselines
    ]
    return _frame(rows, [*_SEARCH, "baseline", "cv_accuracy", "accuracy"], more=True)


def confusion(searches: Searches) -> pd.DataFrame:
    rows = [
        {"search": search.name, "true": true, "predicted": predicted, "count": count}
        for search in searches
        if search.result
        for true, counts in zip(search.facts["classes"], search.result["confusion"], strict=True)
        for predicted, count in zip(search.facts["classes"], counts, strict=True)
    ]
    return _frame(rows, ["search", "true", "predicted", "count"])


def predictions(searches: Searches) -> pd.DataFrame:
    rows = [row for search in searches for row in _prediction_rows(search)]
    return _frame(rows, ["search", "repeat", "file", "trial", "true", "predicted"], more=True)


def _prediction_rows(search: SearchHistory) -> Iterator[Record]:
    if (result := search.result) is None:
        return
    classes, trials = search.facts["classes"], result["trials"]
    repeats = search.repeats_of(result["key"])
    for number in range(result["row"]["repeats"]):
        repeat = repeats[number]
        for index, true in enumerate(trials["true"]):
            row = {
                "search": search.name,
                "repeat": number,
                "file": trials["file"][index],
                "trial": trials["trial"][index],
                "true": classes[true],
            }
            for prefix in ("", "adapted_"):
                if f"{prefix}predicted" in repeat:
                    row[f"{prefix}predicted"] = classes[repeat[f"{prefix}predicted"][index]]
                    for name, p in zip(classes, repeat[f"{prefix}p"][index], strict=True):
                        row[f"{prefix}p_{name}"] = p
            yield row


def _names(search: SearchHistory) -> Record:
    return {"search": search.name, "subject": search.subject, "fraction": search.fraction}


def _candidate_row(search: SearchHistory, candidate: Candidate) -> Record:
    row = candidate.values | _names(search)
    row |= {
        "number": candidate.number,
        "status": candidate.status,
        "folds": len(candidate.folds),
        "n_parameters": candidate.n_parameters,
        "seconds": round(sum(fold["seconds"] for fold in candidate.folds), 2),
        "reason": candidate.reason or None,
    }
    if not search.fits(candidate):
        row["reason"] = "over search.max_parameters, so it cannot win"
    if candidate.calibration:
        row["cv_calibrated_loss"] = candidate.calibration["loss"]
    if (score := candidate.score(search.objective)) is not None:
        for metric in ("accuracy", "loss", "balanced_accuracy", "kappa"):
            row[f"cv_{metric}"] = candidate.mean(metric)
        row["cv_std"] = pstdev(candidate.scores("accuracy"))
        row["score"] = -score if search.objective == "loss" else score
    return row


def _frame(rows: list[Record], columns: list[str], *, more: bool = False) -> pd.DataFrame:
    """A table with these columns first. With `more`, the rows' other keys follow."""
    if more:
        columns = list(dict.fromkeys([*columns, *(key for row in rows for key in row)]))
    return pd.DataFrame({name: _column([row.get(name) for row in rows]) for name in columns})


def _column(cells: list[Any]) -> pd.Series:
    kinds = {type(cell) for cell in cells}
    # Without these, one empty cell would turn 9 into 9.0.
    if kinds == {int, type(None)}:
        return pd.Series(cells, dtype="Int64")
    return pd.Series(cells, dtype=float if kinds <= {type(None)} else None)


def as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    is_formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if is_formula else cell


def to_csv(table: pd.DataFrame) -> str:
    safe = table.rename(columns=as_text)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].map(as_text)
    return str(safe.to_csv(index=False, float_format="%.10g", lineterminator="\n"))


def write_csv(table: pd.DataFrame, path: Path) -> None:
    with replacing(path) as scratch:
        scratch.write_text(to_csv(table), encoding="utf-8")
