"""The CSV tables, which are views of the journal. Each of `files.TABLES` has a function here."""

from collections.abc import Iterator
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from statistics import pstdev
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandas.api.types import is_string_dtype

from hpo.data.files.paths import natural_key
from hpo.metrics.commands import score_commands
from hpo.metrics.votes import mean_probabilities, winners
from hpo.runs.decision_times import recorded_times, scores_at
from hpo.runs.history import Candidate, SearchHistory
from hpo.runs.hyperparameters import effects
from hpo.runs.records import RepeatRecord, Row
from hpo.runs.sessions import session_scores
from hpo.study.space import Space
from hpo.writing import replacing

if TYPE_CHECKING:
    from hpo.runs.folder import RunFolder

_SEARCH = ["search", "subject", "fraction"]
_PATTERN = ["class", "band", "channel", "time"]
_SCORES = ["cv_accuracy", "cv_std", "cv_loss", "cv_balanced_accuracy", "cv_kappa", "score"]
_VALIDATION = [
    *("cv_accuracy", "accuracy", "accuracy_std", "soft_accuracy", "kappa", "ci_low", "ci_high"),
    *("chance", "n_trials", "repeats"),
]
# The columns of best_configs.csv that come from validation.csv, with their names there.
_HELD_OUT = {
    "holdout_score": "score",
    "holdout_low": "score_low",
    "holdout_high": "score_high",
    "default_holdout_score": "default_score",
    "ensemble": "ensemble",
    "uses_holdout_signal": "uses_holdout_signal",
}
# A result's further columns come in this order, where it has them, and then any others.
_NEXT = [
    *("balanced_accuracy", "p_chance", "roc_auc", "itr", "holdout", "ensemble", "transfer"),
    *("uses_holdout_signal", "baseline", "baseline_cv_accuracy", "baseline_accuracy", "adaptation"),
    *("adapted_accuracy", "adapted_balanced_accuracy", "adapted_kappa"),
    *("adapted_ci_low", "adapted_ci_high", "metric", "cv_score"),
]


def candidates(run: "RunFolder") -> pd.DataFrame:
    rows = [_candidate_row(search, c) for search in run.searches.values() for c in search.finished]
    columns = [*_SEARCH, "number", "status", *run.hyperparameters, *_SCORES]
    columns += ["folds", "n_parameters", "seconds", "reason"]
    if any("cv_calibrated_loss" in row for row in rows):
        columns.append("cv_calibrated_loss")
    return _frame(rows, columns)


def folds(run: "RunFolder") -> pd.DataFrame:
    rows = [
        vars(fold) | {"number": candidate.number, "finished": _in_utc(fold.finished)}
        for search in run.searches.values()
        for candidate in sorted(search.candidates, key=lambda candidate: candidate.number or 0)
        for fold in candidate.folds
    ]
    metrics = ["accuracy", "balanced_accuracy", "kappa", "loss"]
    if any(row["roc_auc"] is not None for row in rows):
        metrics.append("roc_auc")
    return _frame(rows, ["search", "number", "fold", *metrics, "seconds", "finished"])


def _in_utc(seconds: float | None) -> str | None:
    if seconds is None:
        return None
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


def best_configs(run: "RunFolder") -> pd.DataFrame:
    rows = []
    for search in run.searches.values():
        if winner := search.winner:
            result = search.result.row if search.result else {}
            held_out = {column: result.get(source) for column, source in _HELD_OUT.items()}
            rows.append(_candidate_row(search, winner) | held_out)
    columns = [*_SEARCH, *run.hyperparameters, *_SCORES, "number", "n_parameters"]
    columns += ["holdout_score", "holdout_low", "holdout_high", "default_holdout_score"]
    # These two say that the held-out score is not simply that of the row's candidate.
    if any((row["ensemble"] or 1) > 1 for row in rows):
        columns.append("ensemble")
    if any(row["uses_holdout_signal"] for row in rows):
        columns.append("uses_holdout_signal")
    return _frame(rows, columns)


def hyperparameters(run: "RunFolder") -> pd.DataFrame:
    settings = run.study["search"]
    space = Space.model_validate(settings["space"])
    rows = [
        _names(search) | asdict(effect)
        for search in run.searches.values()
        for effect in effects(space, settings["fixed"], search)
    ]
    table = _frame(rows, [*_SEARCH, "model", "hyperparameter", "importance", "p"])
    return table.assign(best_value=pd.Series([row["best_value"] for row in rows], dtype=object))


def members(run: "RunFolder") -> pd.DataFrame:
    """Under `transfer` the population's members follow, without a number."""
    rows: list[Row] = []
    for search in run.searches.values():
        inherited = search.result.inherited if search.result else []
        subjects_share = 1 - sum(member["weight"] for member in inherited)
        for number, weight in search.weights.items():
            rows.append(
                {
                    "search": search.name,
                    "number": number,
                    "model": search.numbered(number).values["model"],
                    "weight": subjects_share * weight,
                    "source": "own",
                }
            )
        rows += [{"search": search.name, "source": "others"} | member for member in inherited]
    columns = ["search", "number", "model", "weight"]
    if any(row["source"] == "others" for row in rows):
        columns.append("source")
    return _frame(rows, columns)


def models(run: "RunFolder") -> pd.DataFrame:
    rows = [
        _names(search)
        | {"model": best.values["model"], "number": best.number, "metric": search.metric}
        | {"cv_score": best.mean(search.metric)}
        | record.row
        for search in run.searches.values()
        for best in search.best_of_each_model
        if (record := search.alone.get((best.number, 0)))
    ]
    scores = ["metric", "cv_score", "score", "score_low", "score_high"]
    return _frame(rows, [*_SEARCH, "model", "number", *scores])


def importance(run: "RunFolder") -> pd.DataFrame:
    rows = [
        {"search": search.name, "by": by, "name": name, "share": share}
        for search in run.searches.values()
        if (record := search.importance)
        for by, names in record.names.items()
        for name, share in zip(names, record.shares[by], strict=True)
    ]
    return _frame(rows, ["search", "by", "name", "share"])


def patterns(run: "RunFolder") -> pd.DataFrame:
    """Of two classes, the first's pattern is the negative of the second's, and is left out."""
    parts = []
    for search in run.searches.values():
        if (record := search.importance) is None:
            continue
        names, classes = record.names, search.facts.classes
        first_class = 1 if len(classes) == 2 else 0
        for kind, pattern in record.patterns.items():
            bands = names["band"][:1] if kind == "amplitudes" else names["band"][1:]
            axes = classes[first_class:], bands, names["channel"], names["time"]
            part = pd.MultiIndex.from_product(axes, names=_PATTERN).to_frame(index=False)
            model = search.numbered(pattern.number).values["model"]
            values = np.ravel(pattern.values[first_class:])
            parts.append(
                part.assign(search=search.name, number=pattern.number, model=model, value=values)
            )
    columns = ["search", "number", "model", *_PATTERN, "value"]
    return pd.concat(parts, ignore_index=True)[columns] if parts else _frame([], columns)


def calibration(run: "RunFolder") -> pd.DataFrame:
    """Each subject's curves at their largest fraction, for the numbers that the study asks for."""
    sizes = sorted(set(run.study["validation"]["calibration"]))
    by_fraction = sorted(run.searches.values(), key=lambda search: search.fraction)
    largest = {search.subject: search for search in by_fraction}
    rows: list[Row] = []
    for subject, search in largest.items():
        starts = ["nothing", "others"]
        if search.result:  # without one, the decoder that this curve started from is out of date
            starts.append("earlier_sessions")
        for start in starts:
            if (curve := search.curves.get(start)) and curve.sizes == sizes:
                rows += [{"subject": subject, "start": start} | row for row in curve.rows]
    counts = ["subject", "start", "n_per_class", "n_trials", "minutes"]
    return _frame(rows, [*counts, "metric", "score", "score_low", "score_high"])


def decision_times(run: "RunFolder") -> pd.DataFrame:
    wanted = run.study["validation"]["decision_times"]
    rows = [
        {"search": search.name, "seconds": seconds, "metric": search.metric}
        | scores_at(search.grouped, [record], search.metric)
        for search, _ in run.results
        for seconds, record in sorted(recorded_times(search).items())
        if seconds in wanted
    ]
    return _frame(rows, ["search", "seconds", "metric", "score", "score_low", "score_high", "itr"])


def selections(run: "RunFolder") -> pd.DataFrame:
    rows = [
        {"search": search.name} | row
        for search, result in run.results
        if result.symbols
        for row in result.symbols.rows
    ]
    return _frame(rows, ["search", "repetitions", "n_selections", "accuracy", "itr"])


def self_paced(run: "RunFolder") -> pd.DataFrame:
    rows = [
        {"search": search.name} | score_commands(sent.tracks)
        for search, _ in run.results
        if (sent := search.scored_repeats[0].commands)
    ]
    false = ["false_per_minute", "false_low", "false_high", "idle_minutes"]
    return _frame(rows, ["search", "n_trials", "hit_rate", "wrong_rate", *false, "delay"])


def commands(run: "RunFolder") -> pd.DataFrame:
    rows = [
        {"search": search.name, "file": track.file, "time": time}
        | {"command": search.facts.classes[command], "outcome": outcome}
        for search, _ in run.results
        if (sent := search.scored_repeats[0].commands)
        for track in sent.tracks
        for time, command, outcome in zip(track.times, track.commands, track.outcomes, strict=True)
    ]
    return _frame(rows, ["search", "file", "time", "command", "outcome"])


def validation(run: "RunFolder") -> pd.DataFrame:
    rows = [_names(search) | result.row for search, result in run.results]
    following = [name for name in _NEXT if any(name in row for row in rows)]
    return _frame(rows, [*_SEARCH, *_VALIDATION, *following], more=True)


def summary(run: "RunFolder") -> pd.DataFrame:
    rows = [
        _names(search) | result.row | _units(search)
        for search in run.judged.values()
        if (result := search.result)
    ]
    scores = ["metric", "score", "score_low", "score_high", "p_chance", "verdict"]
    return _frame(rows, ["subject", "fraction", *scores, "unit", "n_units"])


def _units(search: SearchHistory) -> Row:
    grouped = search.grouped
    return {"unit": grouped.unit, "n_units": int(grouped.clusters.max()) + 1}


def people(run: "RunFolder") -> pd.DataFrame:
    """At the largest fraction, and of the first repeat, whose decoders are saved."""
    largest = max((search.fraction for search in run.searches.values()), default=0)
    rows = [
        row
        for search, _ in run.results
        if search.fraction == largest and search.grouped.by_person
        for row in _person_rows(search)
    ]
    classes = next((search.facts.classes for search in run.searches.values()), [])
    columns = ["subject", "outer_fold", "true", "predicted", *(f"p_{name}" for name in classes)]
    return _frame(sorted(rows, key=lambda row: natural_key(row["subject"])), [*columns, "n_trials"])


def _person_rows(search: SearchHistory) -> Iterator[Row]:
    grouped, classes = search.grouped, search.facts.classes
    means = mean_probabilities(grouped.units, np.array(search.scored_repeats[0].p, float))
    predicted, n_trials = winners(means), np.bincount(grouped.units).tolist()
    for vote, first in enumerate(grouped.first_of_units):
        yield {
            "subject": search.held_out_trials.subject[first],
            "outer_fold": search.facts.outer_fold,
            "true": classes[grouped.true[first]],
            "predicted": [*classes, None][predicted[vote]],
            "n_trials": n_trials[vote],
        } | {f"p_{name}": round(float(p), 6) for name, p in zip(classes, means[vote], strict=True)}


def confounds(run: "RunFolder") -> pd.DataFrame:
    columns = ["name", "tells_class", "p", "p_holm", "by_class"]
    return _frame(run.manifest.get("confounds", []), columns)


def sessions(run: "RunFolder") -> pd.DataFrame:
    rows = [row for search, _ in run.results for row in session_scores(search)]
    scores = ["metric", "score", "score_low", "score_high"]
    return _frame(rows, ["search", "session", *scores, "n_trials"])


def subjects(run: "RunFolder") -> pd.DataFrame:
    rows = [_names(search) | row for search, result in run.results for row in result.subjects]
    first = ["n_trials", "metric", "score", "score_low", "score_high", "score_chance", "p_chance"]
    return _frame(rows, [*_SEARCH, *first], more=True)


def baselines(run: "RunFolder") -> pd.DataFrame:
    rows = [
        _names(search) | {"baseline": name} | record.row
        for search in run.searches.values()
        for name, record in search.baselines.items()
    ]
    return _frame(rows, [*_SEARCH, "baseline", "cv_accuracy", "accuracy"], more=True)


def confusion(run: "RunFolder") -> pd.DataFrame:
    rows = [
        {"search": search.name, "true": true, "predicted": predicted, "count": count}
        for search, result in run.results
        for true, counts in zip(search.facts.classes, result.confusion, strict=True)
        # Only where trials were withheld is there a count beyond those of the classes.
        for predicted, count in zip([*search.facts.classes, None], counts, strict=False)
    ]
    return _frame(rows, ["search", "true", "predicted", "count"])


def predictions(run: "RunFolder") -> pd.DataFrame:
    rows = [
        row
        for search, result in run.results
        for repeat in search.first_repeats(result.key, result.row["repeats"])
        for row in _prediction_rows(search, repeat)
    ]
    return _frame(rows, ["search", "repeat", "file", "trial", "true", "predicted"], more=True)


def _prediction_rows(search: SearchHistory, repeat: RepeatRecord) -> Iterator[Row]:
    classes, trials = search.facts.classes, search.held_out_trials
    answers = [*classes, None]  # a trial that was withheld is predicted as -1
    for index, true in enumerate(trials.true):
        row = {
            "search": search.name,
            "repeat": repeat.repeat,
            "file": trials.file[index],
            "trial": trials.trial[index],
            "true": classes[true],
            "predicted": answers[repeat.predicted[index]],
        }
        for name, p in zip(classes, repeat.p[index], strict=True):
            row[f"p_{name}"] = p
        if repeat.adapted_predicted and repeat.adapted_p:
            row["adapted_predicted"] = answers[repeat.adapted_predicted[index]]
            for name, p in zip(classes, repeat.adapted_p[index], strict=True):
                row[f"adapted_p_{name}"] = p
        yield row


def _names(search: SearchHistory) -> Row:
    return {"search": search.name, "subject": search.subject, "fraction": search.fraction}


def _candidate_row(search: SearchHistory, candidate: Candidate) -> Row:
    row = candidate.values | _names(search)
    row |= {
        "number": candidate.number,
        "status": candidate.status,
        "folds": len(candidate.folds),
        "n_parameters": candidate.n_parameters,
        "seconds": round(candidate.seconds, 2),
        "reason": candidate.reason or None,
    }
    if not search.fits(candidate):
        row["reason"] = "over search.max_parameters, so it cannot win"
    if candidate.calibration:
        row["cv_calibrated_loss"] = candidate.calibration.loss
    if (score := candidate.score(search.objective)) is not None:
        for metric in ("accuracy", "loss", "balanced_accuracy", "kappa"):
            row[f"cv_{metric}"] = candidate.mean(metric)
        row["cv_std"] = pstdev(candidate.scores("accuracy"))
        row["score"] = -score if search.objective == "loss" else score
    return row


def _frame(rows: list[Row], columns: list[str], *, more: bool = False) -> pd.DataFrame:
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
        cells = safe[name]
        # A long table repeats a few names, and looking at each cell would take most of its time.
        if not is_string_dtype(cells) or any(as_text(c) is not c for c in cells.unique()):
            safe[name] = cells.map(as_text)
    return str(safe.to_csv(index=False, float_format="%.10g", lineterminator="\n"))


def write_csv(table: pd.DataFrame, path: Path) -> None:
    with replacing(path) as scratch:
        scratch.write_text(to_csv(table), encoding="utf-8")
