"""What the journal's records add up to, search by search."""

from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, Literal

from hpo.runs.journal import Record

Status = Literal["running", "complete", "pruned", "failed", "rejected"]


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

    def mean(self, metric: str) -> float:
        return fmean(fold[metric] for fold in self.folds)

    def scores(self, objective: str) -> list[float]:
        """The objective on each fold so far, signed so that higher is better."""
        return [-fold["loss"] if objective == "loss" else fold[objective] for fold in self.folds]

    def score(self, objective: str) -> float | None:
        """The signed objective over all folds: measured if complete, estimated if pruned."""
        return fmean(self.scores(objective)) if self.status == "complete" else self.estimate


@dataclass
class SearchHistory:
    name: str
    subject: str
    fraction: int
    objective: str
    facts: Record  # its trials, files and holdout: see `search/provenance.py`
    candidates: list[Candidate] = field(default_factory=list)
    exhausted: bool = False
    repeats: list[Record] = field(default_factory=list)
    baselines: dict[str, Record] = field(default_factory=dict)
    last_result: Record | None = None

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
        """Those that ran every fold, best first; the lower loss breaks a tie."""
        complete = [c for c in self.candidates if c.status == "complete"]
        return sorted(
            complete, key=lambda c: (-round(fmean(c.scores(self.objective)), 9), c.mean("loss"))
        )

    @property
    def winner(self) -> Candidate | None:
        return next(iter(self.ranking), None)

    def members(self, ensemble: int) -> list[int]:
        """The numbers of the candidates that make up the decoder."""
        return [c.number for c in self.ranking[:ensemble] if c.number is not None]

    def repeats_of(self, key: str) -> dict[int, Record]:
        """The finished repeats of one decoder, by number."""
        return {record["repeat"]: record for record in self.repeats if record["key"] == key}

    @property
    def result(self) -> Record | None:
        """The holdout's result, unless a later candidate has overtaken what it scored."""
        result = self.last_result
        current = result is not None and result["members"] == self.members(result["ensemble"])
        return result if current else None

    def apply(self, record: Record) -> None:
        match record["kind"]:
            case "draw":
                self.candidates.append(Candidate(record["draw"], record["values"]))
            case "fold":
                candidate = self._numbered(record["draw"])
                candidate.n_parameters = record["n_parameters"]
                candidate.folds.append(record)
                if len(candidate.folds) == self.facts["n_folds"]:
                    candidate.status = "complete"
            case "end":
                candidate = self.candidates[record["draw"]]
                if record["status"] != "rejected":
                    self._numbered(record["draw"])
                candidate.status, candidate.reason = record["status"], record.get("reason", "")
                candidate.estimate = record.get("estimate")
            case "exhausted":
                self.exhausted = True
            case "repeat":
                if self.repeats and self.repeats[-1]["key"] != record["key"]:
                    self.repeats, self.last_result = [], None
                self.repeats.append(record)
            case "baseline":
                self.baselines[record["baseline"]] = record
            case "result":
                self.last_result = record

    def _numbered(self, draw: int) -> Candidate:
        candidate = self.candidates[draw]
        if candidate.number is None:
            candidate.number = sum(c.number is not None for c in self.candidates)
        return candidate
