"""Record a Tuner's trials in a run's journal, as the candidates of one search.

A candidate is known by its values, and not by its trial. Two trials with the same values share one
candidate, and a trial whose values a scheduler changes goes on as another candidate. Nothing is
taken from the scores that a trial shows to Tune: only the trainable's own record of each fold.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ray
from ray import cloudpickle, tune
from ray.tune.experiment import Trial

from hpo.cluster.faults import describe
from hpo.errors import InputError
from hpo.runs.history import STOPPED_BY_A_TUNER, Candidate, SearchHistory
from hpo.runs.records import DrawRecord, EndRecord, ReopenRecord
from hpo.runs.writer import RunWriter
from hpo.search import racing
from hpo.search.plan import SearchPlan
from hpo.search.stage import record_report
from hpo.search.trainable import StepRecord
from hpo.search.tune_space import TuneSpace
from hpo.study.parameter import Values
from hpo.study.settings import SearchSettings


@dataclass(frozen=True)
class OpenSearch:
    """One search of a run that is open for writing."""

    run: RunWriter
    settings: SearchSettings
    plan: SearchPlan
    identity: str  # as `trainable.identity_of` gives it
    warn: Callable[[str], None]
    on_tick: Callable[[], None] = lambda: None

    @property
    def history(self) -> SearchHistory:
        return self.run.searches[self.plan.name]


class RunCallback(tune.Callback):
    """Holds the run open, and so locked, from the Tuner's start to its end."""

    def __init__(self, open_search: Callable[[], AbstractContextManager[OpenSearch]]) -> None:
        self._open_search = open_search
        self._closing = ExitStack()
        self._is_open = False

    def __reduce__(self) -> tuple[Any, ...]:
        """A Tuner pickles its callbacks, for `Tuner.restore`. The rest is in the journal."""
        return RunCallback, (self._open_search,)

    def setup(self, *args: Any, **info: Any) -> None:
        self._closing.close()  # a Tuner that was interrupted has not told of its end
        self._search = self._closing.enter_context(self._open_search())
        self._is_open = True
        self._error: Exception | None = None
        self._under_way: dict[str, int] = {}  # each live trial's candidate, as its `draw`
        self._touched: set[int] = set()  # the candidates that this Tuner has worked on
        self._has_warned_of_gap = False

    def on_trial_result(
        self, iteration: int, trials: list[Trial], trial: Trial, result: dict[str, Any], **info: Any
    ) -> None:
        with self.keeping_errors():
            self.record(trial, result)

    def on_trial_complete(
        self, iteration: int, trials: list[Trial], trial: Trial, **info: Any
    ) -> None:
        with self.keeping_errors():
            self._under_way.pop(trial.trial_id, None)
            # An estimate of a stopped candidate's score needs one that has run every fold.
            if self._search.history.winner:
                self._end_stopped()

    def on_trial_error(
        self, iteration: int, trials: list[Trial], trial: Trial, **info: Any
    ) -> None:
        with self.keeping_errors():
            self._under_way.pop(trial.trial_id, None)
            values = self._values_of(trial)
            if values is None:
                return
            candidate = self._candidate_with(values)
            if candidate.status == "running" and candidate.draw not in self._under_way.values():
                self._fail(candidate, _reason_of_failure(trial))

    def on_step_end(self, iteration: int, trials: list[Trial], **info: Any) -> None:
        if self._error is None:
            self._search.on_tick()
            return
        self._is_open = False
        with self._closing:
            raise self._error

    def on_experiment_end(self, trials: list[Trial], **info: Any) -> None:
        if not self._is_open:
            return
        self._is_open = False
        with self._closing:
            self._under_way.clear()
            self._end_stopped()

    @contextmanager
    def keeping_errors(self) -> Iterator[None]:
        """Tune would bury an error here in one of its own, so it is raised at the step's end."""
        try:
            yield
        except Exception as error:
            self._error = self._error or error

    def record(self, trial: Trial, result: dict[str, Any]) -> Candidate:
        """Add what is new in a trial's result to the journal, and give its candidate."""
        step = result.get("record")
        self._check(step.identity if isinstance(step, StepRecord) else None)
        assert isinstance(step, StepRecord)
        search, candidate = self._search, self._candidate_with(step.values)
        self._under_way[trial.trial_id] = candidate.draw
        self._touched.add(candidate.draw)
        if "failed" in step.report:
            self._fail(candidate, step.report["failed"])
        elif "rejected" in step.report:
            if candidate.status == "running":
                record_report(search.run, search.settings, search.plan, candidate, step.report)
        elif self._is_next_fold(candidate, step):
            if candidate.status != "running":  # an earlier trial did not get this far
                search.run.record(ReopenRecord(search=search.plan.name, draw=candidate.draw))
            record_report(search.run, search.settings, search.plan, candidate, step.report)
        return candidate

    def _check(self, identity: str | None) -> None:
        name = self._search.plan.name
        if identity is None:
            raise InputError(
                f"hpo.tune_callback records the trials of hpo.trainable, and this Tuner has "
                f"another trainable. Give it hpo.trainable(study, '{name}')."
            )
        if identity != self._search.identity:
            raise InputError(
                f"The Tuner's trainable is not that of the search {name} in "
                f"{self._search.run.path}: its trials, folds, preprocessing, model or seed differ, "
                "so nothing of it is recorded. Give hpo.trainable and hpo.tune_callback the same "
                "study and search."
            )

    def _is_next_fold(self, candidate: Candidate, step: StepRecord) -> bool:
        """A fold that the journal has already is not recorded again, whichever trial ran it."""
        numbers = [fold["fold"] for fold in step.report["folds"]]
        if numbers and numbers[0] > len(candidate.folds) and not self._has_warned_of_gap:
            self._has_warned_of_gap = True
            self._search.warn(
                "A trial went on from a checkpoint whose folds this run does not hold, so its "
                "later folds are not recorded. Give the callback to a Tuner from its start."
            )
        return numbers == [len(candidate.folds)]

    def _candidate_with(self, values: Values) -> Candidate:
        history = self._search.history
        for candidate in reversed(history.candidates):
            if candidate.values == values:
                return candidate
        draw = len(history.candidates)
        self._search.run.record(
            DrawRecord(search=history.name, draw=draw, values=values, origin="tuner")
        )
        return history.candidates[draw]

    def _values_of(self, trial: Trial) -> Values | None:
        """None if its configuration describes no candidate, which is then why it failed."""
        self._check(getattr(trial.get_trainable_cls(), "identity", None))
        with suppress(InputError):
            return TuneSpace(self._search.settings).candidate(trial.config)
        return None

    def _fail(self, candidate: Candidate, reason: str) -> None:
        name = self._search.plan.name
        self._search.run.record(
            EndRecord(search=name, draw=candidate.draw, status="failed", reason=reason)
        )

    def _end_stopped(self) -> None:
        """What the Tuner has stopped early counts as pruned, and so can never win."""
        history = self._search.history
        left = self._touched - set(self._under_way.values())
        for candidate in history.running:
            if candidate.draw in left:
                self._search.run.record(
                    EndRecord(
                        search=history.name,
                        draw=candidate.draw,
                        status="pruned",
                        reason=STOPPED_BY_A_TUNER,
                        estimate=_estimate(history, candidate),
                    )
                )


def _estimate(history: SearchHistory, candidate: Candidate) -> float | None:
    """As racing gives it. A few lucky folds do not lift it over the winner's measured score."""
    winner, objective = history.winner, history.objective
    if winner is None or not candidate.folds:
        return None
    weights = candidate.fold_weights.get(objective)
    gap = racing.mean_gap(candidate.scores(objective), winner.scores(objective), weights)
    return (winner.score(objective) or 0) + min(gap, 0)


def _reason_of_failure(trial: Trial) -> str:
    if trial.pickled_error_file:
        error = cloudpickle.loads(Path(trial.pickled_error_file).read_bytes())
        if isinstance(error, ray.exceptions.RayTaskError):
            return describe(error.cause)
    return "its worker died, hung or did not start; error.txt in Tune's folder has the details"
