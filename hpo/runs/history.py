"""What the journal's records add up to, search by search."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from hpo.metrics import GroupedLabels, Metric, are_unequal, columns, hits_of
from hpo.runs import earlier
from hpo.runs.journal import Record
from hpo.study.space import CALIBRATED_LOSS

Status = Literal["running", "complete", "pruned", "failed", "rejected"]
Origin = Literal["defaults", "warm_start", "random", "tpe"]


def leading_metric(objective: str, classes_are_unequal: bool) -> Metric:
    """What a result is judged by. The other objectives rank candidates, but head no result."""
    if objective == "accuracy" or not (classes_are_unequal or objective == "balanced_accuracy"):
        return "accuracy"
    return "balanced_accuracy"


@dataclass
class Candidate:
    draw: int  # counts everything that was proposed, rejected networks too
    values: dict[str, Any]
    number: int | None = None  # counts what uses up the budget
    status: Status = "running"
    reason: str = ""
    n_parameters: int | None = None
    folds: list[Record] = field(default_factory=list)  # accuracy, balanced_accuracy, kappa, loss
    estimate: float | None = None  # of a pruned candidate's score over all folds
    behind: int | None = None  # the number of the candidate that a pruned one lost to
    origin: Origin | None = None
    fold_weights: dict[str, list[float]] = field(default_factory=dict)  # by metric

    @property
    def calibration(self) -> Record:
        """As `models/temperature.py` gives it; empty unless it is complete and was calibrated."""
        return self.folds[-1].get("calibration", {}) if self.folds else {}

    def mean(self, metric: str) -> float:
        """Over the folds so far, each weighing as much as its trials."""
        if metric == CALIBRATED_LOSS:
            return float(self.calibration["loss"])
        weights = self.fold_weights.get(metric)
        return fmean([fold[metric] for fold in self.folds], weights and weights[: len(self.folds)])

    def scores(self, objective: str) -> list[float]:
        """The objective on each fold so far, signed so that higher is better."""
        return [-fold["loss"] if objective == "loss" else fold[objective] for fold in self.folds]

    def score(self, objective: str) -> float | None:
        """The signed objective over all folds: measured if complete, estimated if pruned."""
        if self.status != "complete":
            return None if objective == CALIBRATED_LOSS else self.estimate
        return -self.mean(objective) if objective.endswith("loss") else self.mean(objective)


@dataclass
class SearchHistory:
    name: str
    subject: str
    fraction: int
    objective: str
    facts: Record  # its trials, files and holdout: see `search/provenance.py`
    candidates: list[Candidate] = field(default_factory=list)
    exhausted: bool = False
    left_out: dict[str, str] = field(default_factory=dict)  # why a model gets no more candidates
    last_choice: Record | None = None  # of the decoder's members: see `search/ensemble.py`
    repeats: list[Record] = field(default_factory=list)
    baselines: dict[str, Record] = field(default_factory=dict)
    last_result: Record | None = None
    last_importance: Record | None = None  # see `validation/importance.py`
    models: dict[int, Record] = field(default_factory=dict)  # held-out scores, by candidate
    curves: dict[str, Record] = field(default_factory=dict)  # of calibration, by their start
    max_parameters: float = float("inf")

    @property
    def metric(self) -> Metric:
        """What the result is judged by."""
        if "metric" in self.facts:
            return self.facts["metric"]
        true = self.last_result and self.last_result["trials"].get("true")
        return leading_metric(self.objective, bool(true) and are_unequal(np.array(true)))

    @property
    def objective_chosen(self) -> bool:
        """Whether the objective is balanced accuracy only because the classes are unequal."""
        return bool(self.facts.get("objective_chosen"))

    @property
    def balanced(self) -> bool:
        """Whether networks and baselines give each class the same weight."""
        return bool(self.facts.get("balanced"))

    @property
    def warm_started(self) -> int:
        """How many candidates came from other searches' winners."""
        return sum(
            c.origin == "warm_start" if c.origin else c.values in self.facts.get("warm_starts", ())
            for c in self.finished
            if c.draw > 0
        )

    @property
    def finished(self) -> list[Candidate]:
        """The candidates that have used up their share of the budget, by number."""
        done = [c for c in self.candidates if c.status in ("complete", "pruned", "failed")]
        return sorted(done, key=lambda candidate: candidate.number or 0)

    @property
    def running(self) -> list[Candidate]:
        return [c for c in self.candidates if c.status == "running"]

    @property
    def n_started(self) -> int:
        return sum(c.status != "rejected" for c in self.candidates)

    @property
    def ranking(self) -> list[Candidate]:
        """Those within the limit that ran every fold, best first; the lower loss breaks a tie."""
        return self.ranked(self.candidates)

    def ranked(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        complete = [c for c in candidates if c.status == "complete" and self.fits(c)]
        return sorted(
            complete, key=lambda c: (-round(c.score(self.objective) or 0, 9), c.mean("loss"))
        )

    def fits(self, candidate: Candidate) -> bool:
        """Whether it is within `max_parameters`, which may have changed since it was drawn."""
        return (candidate.n_parameters or 0) <= self.max_parameters

    def numbered(self, number: int) -> Candidate:
        return next(c for c in self.candidates if c.number == number)

    @property
    def winner(self) -> Candidate | None:
        return next(iter(self.ranking), None)

    @property
    def best_of_each_model(self) -> list[Candidate]:
        best: dict[str, Candidate] = {}
        for candidate in self.ranking:
            best.setdefault(candidate.values["model"], candidate)
        return list(best.values())

    @property
    def scored_models(self) -> dict[str, Record]:
        """The held-out record of each model's best candidate, as far as validation has come."""
        best = (c for c in self.best_of_each_model if c.number in self.models)
        return {c.values["model"]: self.models[c.number or 0] for c in best}

    @property
    def contenders(self) -> list[int]:
        """The numbers of the candidates that a decoder's members are chosen among."""
        return sorted(c.number for c in self.ranking if c.number is not None)

    def choice(self, ensemble: int) -> Record:
        """The decoder's `members`, by number and heaviest first, and their `weights`.

        Where the journal holds no choice among today's candidates, the best ones vote as equals.
        """
        choice = self.last_choice
        if choice and choice["ensemble"] == ensemble and choice["among"] == self.contenders:
            return choice
        best = [c.number for c in self.ranking[:ensemble]]
        return {"members": best, "weights": [1 / len(best) for _ in best]}

    def members(self, ensemble: int) -> list[int]:
        return list(self.choice(ensemble)["members"])

    @property
    def weights(self) -> dict[int, float]:
        """Of the decoder's members, by number. Empty until they are chosen."""
        basis = self.result or self.last_choice
        if not basis or basis.get("among", self.contenders) != self.contenders:
            return {}
        choice = self.choice(basis["ensemble"])
        return dict(zip(choice["members"], choice["weights"], strict=True))

    def repeats_of(self, key: str) -> dict[int, Record]:
        """The finished repeats of one decoder, by number."""
        return {record["repeat"]: record for record in self.repeats if record["key"] == key}

    @property
    def result(self) -> Record | None:
        """The holdout's result, unless a later candidate has overtaken what it scored."""
        result = self.last_result
        if result is None:
            return None
        choice = self.choice(result["ensemble"])
        if any(result.get(key) != choice.get(key) for key in ("members", "weighting")):
            return None
        if "metric" not in result["row"] and result["trials"]:
            self.last_result = self._judged_anew(result)
        return self.last_result

    @property
    def importance(self) -> Record | None:
        """What the decoder of the result listens to."""
        found, result = self.last_importance, self.result
        return found if found and result and found["key"] == result["key"] else None

    @property
    def grouped(self) -> GroupedLabels:
        """Of the holdout. Only a search that has had a result knows it."""
        trials = (self.last_result or {})["trials"]
        sessions = trials.get("session")  # which results of releases 1.0 and 1.1 lack
        subjects = trials.get("subject") or earlier.subjects(self.facts, trials["file"])
        places = [sessions, trials["file"], trials.get("group"), trials.get("stimulus")]
        return GroupedLabels.of(trials["true"], subjects, *(places if sessions else []))

    @property
    def hits(self) -> NDArray[Any]:
        """For each held-out trial, the share of the result's repeats that got it right."""
        result = self.last_result or {}
        return hits_of(result["trials"]["true"], self.predictions(result))

    def predictions(self, result: Record, prefix: str = "") -> NDArray[Any]:
        """(repeats, n_trials)."""
        repeats = self.repeats_of(result["key"])
        return np.array([repeats[n][f"{prefix}predicted"] for n in range(result["row"]["repeats"])])

    def baseline_row(self, name: str) -> Record:
        record, metric = self.baselines[name], self.metric
        row = record["row"]
        if "metric" in row:
            return row
        # Format 1 kept only accuracies, so the rest is derived from the stored predictions.
        row = row | {"metric": metric, "cv_score": row.get(f"cv_{metric}")}
        if self.last_result is None:
            return row
        return row | columns.held_out(self.grouped, np.array([record["predicted"]]), metric)

    def _judged_anew(self, result: Record) -> Record:
        """A result of format 1, with today's verdict on its stored predictions."""
        row, facts, metric = result["row"], self.facts, self.metric
        grouped, predicted = self.grouped, self.predictions(result)
        baseline = self.baselines.get(row.get("baseline") or "")
        seconds = facts["n_times"] / facts["sfreq"]
        row = row | columns.of_decoder(grouped, predicted, metric, facts["classes"], seconds)
        answers = baseline["predicted"] if baseline else None
        row |= columns.over_baseline(grouped, predicted, answers, metric)
        row |= {
            "n_subjects": facts["n_subjects"] if grouped.n_subjects > 1 else 1,
            "cv_score": self.numbered(result["members"][0]).mean(metric),
            "baseline_cv_score": baseline and self.baseline_row(row["baseline"])["cv_score"],
        }
        if "adapted_predicted" in self.repeats_of(result["key"])[0]:
            adapted = columns.held_out(grouped, self.predictions(result, "adapted_"), metric)
            row |= {f"adapted_{name}": value for name, value in adapted.items()}
        return {"subjects": [], "baselines": list(self.baselines)} | result | {"row": row}

    def apply(self, record: Record) -> None:
        match record["kind"]:
            case "draw":
                candidate = Candidate(record["draw"], record["values"], origin=record.get("origin"))
                candidate.number = record.get("number")
                candidate.fold_weights = self.facts.get("fold_weights", {})
                self.candidates.append(candidate)
            case "fold":
                candidate = self._counted(record["draw"])
                candidate.n_parameters = record["n_parameters"]
                candidate.folds.append(record)
                if len(candidate.folds) == self.facts["n_folds"]:
                    candidate.status = "complete"
            case "end":
                candidate, record = self.candidates[record["draw"]], earlier.ending(record)
                if record["status"] != "rejected":
                    self._counted(record["draw"])
                candidate.status, candidate.reason = record["status"], record.get("reason", "")
                candidate.estimate, candidate.behind = record.get("estimate"), record.get("behind")
                candidate.n_parameters = record.get("n_parameters", candidate.n_parameters)
            case "reopen":
                candidate = self.candidates[record["draw"]]
                candidate.status, candidate.reason, candidate.estimate = "running", "", None
                self.exhausted = False
                self.left_out.pop(candidate.values["model"], None)
            case "left_out":
                self.left_out[record["model"]] = record["reason"]
            case "members":
                self.last_choice = record
            case "exhausted":
                self.exhausted = True
            case "repeat":
                if self.repeats and self.repeats[-1]["key"] != record["key"]:
                    self.repeats, self.last_result = [], None
                self.repeats.append(record)
            case "baseline":
                self.baselines[record["baseline"]] = record
            case "model":
                self.models[record["number"]] = record
            case "importance":
                self.last_importance = record
            case "curve":
                self.curves[record["start"]] = record
            case "result":
                self.last_result = record

    def _counted(self, draw: int) -> Candidate:
        candidate = self.candidates[draw]
        if candidate.number is None:
            numbers = (c.number for c in self.candidates if c.number is not None)
            candidate.number = max(numbers, default=-1) + 1
        return candidate
