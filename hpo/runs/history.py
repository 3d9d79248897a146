"""What the journal's records add up to, search by search."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpo.metrics import GroupedLabels, Metric, hits_of
from hpo.metrics.votes import decided
from hpo.models.temperature import TemperatureScaling
from hpo.runs.records import (
    BaselineRecord,
    CurveRecord,
    DecisionTimeRecord,
    DrawRecord,
    DroppedRecord,
    EndRecord,
    ExhaustedRecord,
    FoldRecord,
    HeldOutTrials,
    ImportanceRecord,
    LeftOutRecord,
    MembersRecord,
    ModelRecord,
    Origin,
    RecordOfSearch,
    ReopenRecord,
    RepeatRecord,
    ResultRecord,
    SearchFacts,
    Status,
)
from hpo.study.space import CALIBRATED_LOSS

# The reason of a candidate that a user's own Tuner, and not racing, has pruned.
STOPPED_BY_A_TUNER = "stopped by the Tuner"


def leading_metric(objective: str, classes_are_unequal: bool) -> Metric:
    """What a result is judged by. The other objectives rank candidates, but head no result."""
    if objective == "accuracy" or not (classes_are_unequal or objective == "balanced_accuracy"):
        return "accuracy"
    return "balanced_accuracy"


def decisions(grouped: GroupedLabels, repeats: Iterable[RepeatRecord]) -> NDArray[Any]:
    """(repeats, n_trials): the classes that are scored. Across people, those of the votes."""
    return np.array([decided(grouped, repeat.predicted, repeat.p) for repeat in repeats])


@dataclass
class Candidate:
    draw: int  # counts everything that was proposed, rejected networks too
    values: dict[str, Any]
    number: int | None = None  # counts what uses up the budget
    status: Status = "running"
    reason: str = ""
    n_parameters: int | None = None
    folds: list[FoldRecord] = field(default_factory=list)
    estimate: float | None = None  # of a pruned candidate's score over all folds
    behind: int | None = None  # the number of the candidate that a pruned one lost to
    origin: Origin = "random"
    fold_weights: dict[str, list[float]] = field(default_factory=dict)  # by metric

    @property
    def calibration(self) -> TemperatureScaling | None:
        """None unless it is complete and was calibrated."""
        return self.folds[-1].calibration if self.folds else None

    @property
    def seconds(self) -> float:
        return sum(fold.seconds for fold in self.folds)

    def mean(self, metric: str) -> float:
        """Over the folds so far, each weighing as much as its trials."""
        if metric == CALIBRATED_LOSS:
            assert self.calibration is not None
            return self.calibration.loss
        scores = [fold.score(metric) for fold in self.folds]
        if metric not in self.fold_weights:
            return fmean(scores)
        return fmean(scores, self.fold_weights[metric][: len(scores)])

    def scores(self, objective: str) -> list[float]:
        """The objective on each fold so far, signed so that higher is better."""
        return [-fold.loss if objective == "loss" else fold.score(objective) for fold in self.folds]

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
    facts: SearchFacts
    candidates: list[Candidate] = field(default_factory=list)
    exhausted: bool = False
    left_out: dict[str, str] = field(default_factory=dict)  # why a model can draw no candidate
    dropped: dict[str, str] = field(default_factory=dict)  # why a model can no longer win
    last_choice: MembersRecord | None = None
    repeats: list[RepeatRecord] = field(default_factory=list)
    baselines: dict[str, BaselineRecord] = field(default_factory=dict)
    last_result: ResultRecord | None = None
    last_importance: ImportanceRecord | None = None
    # Candidates that were scored on the holdout by themselves, by their number and the repeat.
    alone: dict[tuple[int | None, int], ModelRecord] = field(default_factory=dict)
    curves: dict[str, CurveRecord] = field(default_factory=dict)  # by their start
    decision_times: dict[float, DecisionTimeRecord] = field(default_factory=dict)  # by seconds
    max_parameters: float = float("inf")

    @property
    def objective(self) -> str:
        """What ranks the candidates."""
        return self.facts.objective

    @property
    def metric(self) -> Metric:
        """What the result is judged by."""
        return self.facts.metric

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
    def scored_models(self) -> dict[str, ModelRecord]:
        """The held-out record of each model's best candidate, as far as validation has come."""
        best = (c for c in self.best_of_each_model if (c.number, 0) in self.alone)
        return {c.values["model"]: self.alone[c.number, 0] for c in best}

    def cv_score_of(self, model: str) -> float:
        """That of the model's best candidate."""
        return next(c for c in self.ranking if c.values["model"] == model).mean(self.metric)

    @property
    def default(self) -> Candidate | None:
        """What one would use without tuning: the candidate with the space's defaults.

        Of several models at their defaults, it is the one that cross-validation would pick.
        """
        untuned = [c for c in self.candidates if c.origin == "defaults" and self.fits(c)]
        pruned = [candidate for candidate in untuned if candidate.status == "pruned"]
        return next(iter(self.ranked(untuned) + pruned), None)

    @property
    def contenders(self) -> list[int]:
        """The numbers of the candidates that a decoder's members are chosen among."""
        return sorted(c.number for c in self.ranking if c.number is not None)

    def choice(self, ensemble: int) -> MembersRecord:
        """The decoder's members and their weights.

        Where the journal holds no choice among today's candidates, the best ones vote as equals.
        """
        choice, contenders = self.last_choice, self.contenders
        if choice and choice.ensemble == ensemble and choice.among == contenders:
            return choice
        best = [c.number for c in self.ranking[:ensemble] if c.number is not None]
        weights = [1 / len(best) for _ in best]
        return MembersRecord(
            search=self.name, ensemble=ensemble, among=contenders, members=best, weights=weights
        )

    def members(self, ensemble: int) -> list[int]:
        return list(self.choice(ensemble).members)

    @property
    def weights(self) -> dict[int, float]:
        """Of the decoder's members, by number. Empty until they are chosen."""
        if result := self.result:
            choice = self.choice(result.ensemble)
        elif self.last_choice and self.last_choice.among == self.contenders:
            choice = self.last_choice
        else:
            return {}
        return dict(zip(choice.members, choice.weights, strict=True))

    def repeats_of(self, key: str) -> dict[int, RepeatRecord]:
        """The finished repeats of one decoder, by number."""
        return {record.repeat: record for record in self.repeats if record.key == key}

    def first_repeats(self, key: str, n_repeats: int) -> list[RepeatRecord]:
        """Those that a result rests on. There are more if `validation.repeats` was lowered."""
        repeats = self.repeats_of(key)
        return [repeats[number] for number in range(n_repeats)]

    @property
    def result(self) -> ResultRecord | None:
        """The holdout's result, unless a later candidate has overtaken what it scored."""
        if (result := self.last_result) is None:
            return None
        choice = self.choice(result.ensemble)
        is_current = result.members == choice.members and result.weighting == choice.weighting
        return result if is_current else None

    @property
    def importance(self) -> ImportanceRecord | None:
        """What the decoder of the result listens to."""
        importance, result = self.last_importance, self.result
        return importance if importance and result and importance.key == result.key else None

    @property
    def held_out_trials(self) -> HeldOutTrials:
        """Only a search that has had a result knows them."""
        assert self.last_result is not None
        return self.last_result.trials

    @property
    def grouped(self) -> GroupedLabels:
        """The labels of the held-out trials."""
        return self.held_out_trials.grouped

    @property
    def scored_repeats(self) -> list[RepeatRecord]:
        result = self.last_result
        assert result is not None
        return self.first_repeats(result.key, result.row["repeats"])

    @property
    def hits(self) -> NDArray[Any]:
        """For each held-out trial, the share of the result's repeats that got it right."""
        grouped = self.grouped
        return hits_of(grouped.true, decisions(grouped, self.scored_repeats))

    def apply(self, record: RecordOfSearch) -> None:
        match record:
            case DrawRecord():
                candidate = Candidate(record.draw, record.values, record.number)
                candidate.origin, candidate.fold_weights = record.origin, self.facts.fold_weights
                self.candidates.append(candidate)
            case FoldRecord():
                candidate = self._counted(record.draw)
                candidate.n_parameters = record.n_parameters
                candidate.folds.append(record)
                if len(candidate.folds) == self.facts.n_folds:
                    candidate.status = "complete"
            case EndRecord():
                candidate = self.candidates[record.draw]
                if record.status != "rejected":
                    self._counted(record.draw)
                candidate.status, candidate.reason = record.status, record.reason
                candidate.estimate, candidate.behind = record.estimate, record.behind
                if record.n_parameters is not None:
                    candidate.n_parameters = record.n_parameters
            case ReopenRecord():
                candidate = self.candidates[record.draw]
                candidate.status, candidate.reason, candidate.estimate = "running", "", None
                self.exhausted = False
                self.left_out.pop(candidate.values["model"], None)
            case LeftOutRecord():
                self.left_out[record.model] = record.reason
            case DroppedRecord():
                self.dropped[record.model] = record.reason
            case MembersRecord():
                self.last_choice = record
            case ExhaustedRecord():
                self.exhausted = True
            case RepeatRecord():
                if self.repeats and self.repeats[-1].key != record.key:
                    self.repeats, self.last_result = [], None
                self.repeats.append(record)
            case BaselineRecord():
                self.baselines[record.baseline] = record
            case ModelRecord():
                self.alone[record.number, record.repeat] = record
            case ImportanceRecord():
                self.last_importance = record
            case CurveRecord():
                self.curves[record.start] = record
            case DecisionTimeRecord():
                self.decision_times[record.seconds] = record
            case ResultRecord():
                self.last_result = record

    def _counted(self, draw: int) -> Candidate:
        candidate = self.candidates[draw]
        if candidate.number is None:
            numbers = (c.number for c in self.candidates if c.number is not None)
            candidate.number = max(numbers, default=-1) + 1
        return candidate
