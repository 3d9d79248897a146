"""One pool of workers for all of a run's jobs, run by Ray Tune.

Tune asks its searcher for a job only when a worker is free, so that a sampler decides as late as
it can. Tune's own retries and checkpoints are off: the journal is what a job continues from.
"""

import math
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import ray
from ray import tune
from ray.tune.schedulers import FIFOScheduler, TrialScheduler
from ray.tune.search import Searcher

from hpo.cluster.jobs import Job, Stage
from hpo.cluster.resources import Resources
from hpo.cluster.session import environment
from hpo.cluster.worker import Parcel, Worker, WorkerSetup

TRIES = 3

_TUNE = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_DISABLE_STRICT_METRIC_CHECKING": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000000",
    "TUNE_MAX_PENDING_TRIALS_PG": "100000",
    "RAY_CHDIR_TO_TRIAL_DIR": "0",
}


@dataclass(frozen=True)
class Pool:
    resources: Resources
    setup: WorkerSetup
    patience: float  # seconds that a job may take over one report
    on_tick: Callable[[int], None]  # called often, with the number of workers
    on_warning: Callable[[str], None]

    def run(self, stages: Iterator[Stage]) -> None:
        """Run each stage's jobs until it has no more, on workers that outlive the stage."""
        dispatch = _Dispatch(self, stages)
        try:
            with tempfile.TemporaryDirectory(prefix="hpo-tune") as scratch, environment(_TUNE):
                tune.run(
                    Worker,
                    name="hpo",
                    num_samples=-1,
                    search_alg=_Searcher(dispatch),
                    scheduler=_Scheduler(dispatch),
                    callbacks=[_Watch(dispatch)],
                    resources_per_trial=tune.PlacementGroupFactory([self.resources.per_worker]),
                    reuse_actors=True,
                    storage_path=scratch,
                    trial_dirname_creator=lambda trial: trial.trial_id,
                    raise_on_failed_trial=False,
                    verbose=0,
                )
        except tune.TuneError as error:  # Tune wraps what a stage raises about a result
            raise error.__context__ or error from None


@dataclass
class _Assignment:
    job: Job
    parcel: Parcel
    actor: Any = None
    deadline: float = math.inf
    hung: bool = False


class _Dispatch:
    def __init__(self, pool: Pool, stages: Iterator[Stage]) -> None:
        self._pool, self._stage, self._later = pool, next(stages), stages
        self._assigned: dict[str, _Assignment] = {}
        self._losses: Counter[Hashable] = Counter()
        self._shared: dict[int, tuple[Any, Any]] = {}

    def suggest(self, ticket: str) -> dict[str, Any] | str | None:
        if len(self._assigned) >= self._pool.resources.n_workers():
            return None
        running = {assignment.job.key for assignment in self._assigned.values()}
        while (offer := self._stage.next_job(running)) is None:
            if running:
                return None
            if (following := next(self._later, None)) is None:
                return str(Searcher.FINISHED)
            self._stage = following
            self._losses.clear()
        job, inputs = offer
        parcel = Parcel((self._pool.setup, job, [self._share(each) for each in inputs]))
        self._assigned[ticket] = _Assignment(job, parcel)
        return {"job": parcel}

    def _share(self, value: Any) -> Any:
        """Put a value in the object store once; each node then fetches it once."""
        if id(value) not in self._shared:
            self._shared[id(value)] = (value, ray.put(value))
        return self._shared[id(value)][1]

    def place(self, ticket: str) -> int:
        """Where a job stands among the current ones, the oldest first."""
        return list(self._assigned).index(ticket)

    def start(self, ticket: str, actor: Any) -> None:
        assignment = self._assigned[ticket]
        assignment.actor, assignment.deadline = actor, time.monotonic() + self._pool.patience

    def receive(self, ticket: str, result: dict[str, Any]) -> bool:
        """Whether Tune should ask this worker for another step. Otherwise it reuses the worker."""
        if (assignment := self._assigned.get(ticket)) is None:
            return True  # it is being replaced
        if result["warning"]:
            self._pool.on_warning(result["warning"])
        if "failure" in result:
            self._stage.on_failure(assignment.job, result["failure"])
        elif self._stage.on_report(assignment.job, result["report"].take()):
            self.start(ticket, assignment.actor)
            return True
        self._assigned.pop(ticket).parcel.take()
        if result["is_worn"]:
            # Tune cannot be told to let a worker go, but it does when a step finds it dead.
            print("Replacing a worker to free its memory. Tune will report that as an error.")
            ray.kill(assignment.actor)
        return bool(result["is_worn"])

    def lose(self, ticket: str) -> None:
        """The worker died. Unless its job now fails, the stage will offer the job again."""
        if (assignment := self._assigned.pop(ticket, None)) is None:
            return
        job = assignment.job
        self._losses[job.key] += 1
        if assignment.hung:
            reason = f"hung: no result within search.fold_timeout ({self._pool.patience:g} s)"
            self._stage.on_failure(job, reason)
        elif self._losses[job.key] >= TRIES:
            reason = f"its worker died {TRIES} times, perhaps out of memory"
            self._stage.on_failure(job, reason)

    def tick(self) -> None:
        for assignment in self._assigned.values():
            if time.monotonic() > assignment.deadline and not assignment.hung:
                assignment.hung = True
                ray.kill(assignment.actor)
        self._pool.on_tick(self._pool.resources.n_workers())


class _Hook:
    """Tune saves its searcher, scheduler and callbacks. These have nothing to save."""

    def __init__(self, dispatch: _Dispatch) -> None:
        super().__init__()
        self._dispatch = dispatch

    def __getstate__(self) -> dict[str, Any]:
        return {}


class _Searcher(_Hook, Searcher):
    def suggest(self, trial_id: str) -> Any:
        return self._dispatch.suggest(trial_id)

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        if error:
            self._dispatch.lose(trial_id)

    def get_state(self) -> dict[str, Any]:
        return {}

    def save(self, checkpoint_path: str) -> None:
        raise NotImplementedError  # Tune's way for a searcher to decline


class _Scheduler(_Hook, FIFOScheduler):
    def choose_trial_to_run(self, tune_controller: Any) -> Any:
        """The newest job gets the worker that has just come free.

        Given to an older job, it would cancel the worker that is starting for that one, and with
        short jobs no new worker would ever get to start.
        """
        waiting = (t for t in tune_controller.get_live_trials() if t.status == "PENDING")
        return max(waiting, key=lambda t: self._dispatch.place(t.trial_id), default=None)

    def on_trial_result(self, tune_controller: Any, trial: Any, result: dict[str, Any]) -> str:
        goes_on = self._dispatch.receive(trial.trial_id, result)
        return str(TrialScheduler.CONTINUE if goes_on else TrialScheduler.STOP)


class _Watch(_Hook, tune.Callback):
    def on_trial_start(self, iteration: int, trials: Any, trial: Any, **info: Any) -> None:
        self._dispatch.start(trial.trial_id, trial.temporary_state.ray_actor)

    def on_step_end(self, iteration: int, trials: Any, **info: Any) -> None:
        self._dispatch.tick()
