"""The workers, as the trials of one Ray Tune experiment.

A trial is a worker, not a job. Tune ends an idle worker, cannot be told which one should take a
job, and spends more on starting a trial than many a classical model takes. Tune's own retries and
checkpoints are off: the journal is what a job continues from.
"""

import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import ray
from ray import tune
from ray.tune.schedulers import FIFOScheduler, TrialScheduler
from ray.tune.search import Searcher

from hpo.cluster.faults import Fault, Outcome
from hpo.cluster.jobs import Job
from hpo.cluster.placement import Slot
from hpo.cluster.session import environment
from hpo.cluster.worker import Worker, WorkerSetup

_TUNE = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_DISABLE_STRICT_METRIC_CHECKING": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000000",
    "TUNE_MAX_PENDING_TRIALS_PG": "100000",
    "RAY_CHDIR_TO_TRIAL_DIR": "0",
}


class Experiment:
    """Starts and stops workers, hands them jobs, and collects what they say."""

    def __init__(self, setup: WorkerSetup) -> None:
        self._setup = setup
        self._wanted: deque[Slot] = deque()
        self._slots: dict[str, Slot] = {}
        self._trials: dict[Slot, Any] = {}
        self._outcomes: deque[tuple[Slot, Outcome]] = deque()
        self._shared: dict[int, tuple[Any, Any]] = {}
        self._controller: Any = None
        self._advance: Callable[[], bool] = lambda: False
        self._is_over = False

    def run(self, advance: Callable[[], bool]) -> None:
        """Call `advance` after each event, and ten times a second, until it returns False."""
        self._advance = advance
        with tempfile.TemporaryDirectory(prefix="hpo-tune") as scratch, environment(_TUNE):
            try:
                tune.run(
                    Worker,
                    name="hpo",
                    num_samples=-1,
                    search_alg=_Searcher(self),
                    scheduler=_Scheduler(self),
                    callbacks=[_Watch(self)],
                    storage_path=scratch,
                    trial_dirname_creator=lambda trial: trial.trial_id,
                    raise_on_failed_trial=False,
                    verbose=0,
                )
            except KeyboardInterrupt:  # which Tune does not clean up after
                if self._controller:
                    self._kill_busy()
                    with suppress(Exception):
                        self._controller.cleanup()
                raise

    def start(self, slot: Slot) -> None:
        self._wanted.append(slot)

    def begin(self, slot: Slot, job: Job, inputs: Sequence[Any], device: str | None) -> None:
        self._call(slot, "begin", job, [self._share(each) for each in inputs], device)

    def go_on(self, slot: Slot) -> None:
        self._call(slot, "train")

    def stop(self, slot: Slot) -> None:
        if slot in self._wanted:
            self._wanted.remove(slot)
        elif trial := self._trials.pop(slot, None):
            del self._slots[trial.trial_id]
            if slot.need:
                _kill(trial)
            self._controller.stop_trial(trial)

    def outcomes(self) -> Iterator[tuple[Slot, Outcome]]:
        while self._outcomes:
            yield self._outcomes.popleft()

    def _call(self, slot: Slot, method: str, *arguments: Any) -> None:
        controller = self._controller
        controller._schedule_trial_task(
            self._trials[slot],
            method,
            arguments,
            on_result=controller._on_training_result,
            on_error=controller._trial_task_failure,
        )

    def _share(self, value: Any) -> Any:
        """Put a value in the object store once; each node then fetches it once."""
        if id(value) not in self._shared:
            self._shared[id(value)] = (value, ray.put(value))
        return self._shared[id(value)][1]

    def _kill_busy(self) -> None:
        for slot, trial in self._trials.items():
            if slot.need:
                _kill(trial)

    # Tune's hooks call the rest.

    def on_step(self) -> None:
        try:
            self._is_over = self._is_over or not self._advance()
        except Exception:
            self._kill_busy()  # or Tune would wait for them
            raise
        if self._is_over:
            for slot in [*self._wanted, *self._trials]:
                self.stop(slot)

    def suggest(self, trial_id: str) -> dict[str, Any] | str | None:
        # Given no trial while it has none, Tune would sleep and handle no events.
        while not (self._wanted or self._trials or self._is_over):
            if not (self._controller and self._controller._actor_manager.next(timeout=0)):
                time.sleep(0.02)
            self.on_step()
        if not self._wanted:
            return str(Searcher.FINISHED) if self._is_over else None
        slot = self._slots[trial_id] = self._wanted.popleft()
        return {"setup": self._setup, "node": slot.node}

    def on_added(self, controller: Any, trial: Any) -> None:
        self._trials[self._slots[trial.trial_id]] = trial
        if self._controller is None:
            self._controller = controller
            _count_all_losses_as_deaths(controller._actor_manager)

    def on_result(self, trial_id: str, result: dict[str, Any]) -> None:
        # Tune keeps each trial's last result, which should not hold on to a model.
        outcome = result["outcome"]
        if slot := self._slots.get(trial_id):
            self._outcomes.append((slot, Outcome(outcome.result, outcome.is_worn)))
        outcome.result = None

    def on_death(self, trial_id: str) -> None:
        if slot := self._slots.pop(trial_id, None):
            del self._trials[slot]
            death = Fault("death", "its worker died, perhaps out of memory")
            self._outcomes.append((slot, Outcome(death)))


def _kill(trial: Any) -> None:
    if actor := trial.temporary_state.ray_actor:
        ray.kill(actor)


def _count_all_losses_as_deaths(manager: Any) -> None:
    """Tune gives up the whole experiment when Ray kills a worker to free a node's memory."""
    handle = manager._actor_task_failed
    known = (ray.exceptions.RayActorError, ray.exceptions.RayTaskError)

    def on_failure(tracked_actor_task: Any, exception: Exception) -> None:
        if not isinstance(exception, known):
            exception = ray.exceptions.RayActorError(error_msg=str(exception))
        handle(tracked_actor_task, exception)

    manager._actor_task_failed = on_failure


class _Hook:
    """Tune saves its searcher, scheduler and callbacks. These have nothing to save."""

    def __init__(self, experiment: Experiment) -> None:
        super().__init__()
        self._experiment = experiment

    def __getstate__(self) -> dict[str, Any]:
        return {}


class _Searcher(_Hook, Searcher):
    def suggest(self, trial_id: str) -> Any:
        return self._experiment.suggest(trial_id)

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        if error:
            self._experiment.on_death(trial_id)

    def get_state(self) -> dict[str, Any]:
        return {}

    def save(self, checkpoint_path: str) -> None:
        raise NotImplementedError  # Tune's way for a searcher to decline


class _Scheduler(_Hook, FIFOScheduler):
    def on_trial_add(self, tune_controller: Any, trial: Any) -> None:
        self._experiment.on_added(tune_controller._tune_controller, trial)

    def on_trial_result(self, tune_controller: Any, trial: Any, result: dict[str, Any]) -> str:
        self._experiment.on_result(trial.trial_id, result)
        return str(TrialScheduler.NOOP)


class _Watch(_Hook, tune.Callback):
    def on_step_end(self, iteration: int, trials: Any, **info: Any) -> None:
        self._experiment.on_step()
