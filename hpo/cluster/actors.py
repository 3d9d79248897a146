"""The workers, as Ray actors. Ray retries nothing: the journal is what a job continues from."""

import time
from collections.abc import Iterator
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from hpo.cluster.faults import Fault, Outcome
from hpo.cluster.inputs import RecentInputs, in_memory
from hpo.cluster.jobs import Inputs, Job
from hpo.cluster.placement import WorkerState
from hpo.cluster.worker import Worker, WorkerSetup

_SECONDS_TO_WAIT = 0.1


class Actors:
    """Starts and stops workers, hands them jobs, and collects their outcomes."""

    def __init__(self, setup: WorkerSetup) -> None:
        self._setup = setup
        self._class = ray.remote(num_cpus=setup.threads)(Worker)
        self._actors: dict[WorkerState, Any] = {}
        self._calls: dict[Any, WorkerState] = {}  # at most one for each worker
        # Each node fetches a stored value once. Ray frees it when no one refers to it.
        self._stored = RecentInputs(lambda value: ray.put(in_memory(value)))

    def start(self, worker: WorkerState) -> None:
        on_node = NodeAffinitySchedulingStrategy(worker.node, soft=False)
        self._actors[worker] = self._class.options(scheduling_strategy=on_node).remote(self._setup)
        self.step(worker)

    def begin(self, worker: WorkerState, job: Job, inputs: Inputs, device: str | None) -> None:
        stored = self._stored.of(inputs, len(self._actors))
        self._calls[self._actors[worker].begin.remote(job, stored, device)] = worker

    def step(self, worker: WorkerState) -> None:
        self._calls[self._actors[worker].step.remote()] = worker

    def stop(self, worker: WorkerState) -> None:
        actor = self._actors.pop(worker)
        if self._setup.sources and worker not in self._calls.values():
            ray.wait([actor.remove_code.remote()], timeout=_SECONDS_TO_WAIT)
        ray.kill(actor)
        self._calls = {call: other for call, other in self._calls.items() if other is not worker}

    def close(self) -> None:
        for worker in list(self._actors):
            self.stop(worker)

    def wait(self) -> None:
        """Until there is an outcome, or for a moment at most."""
        if self._calls:
            ray.wait(list(self._calls), timeout=_SECONDS_TO_WAIT)
        else:
            time.sleep(_SECONDS_TO_WAIT)

    def outcomes(self) -> Iterator[tuple[WorkerState, Outcome]]:
        """At most one, so that its worker gets the next job before another outcome is recorded."""
        for call in ray.wait(list(self._calls), timeout=0)[0]:
            worker = self._calls.pop(call)
            try:
                outcome = ray.get(call)
            except ray.exceptions.RayError as error:
                death = Fault("death", "its worker died, perhaps out of memory")
                outcome = Outcome(death, traceback=f"{error}\n")
            print(outcome.traceback, end="")
            yield worker, outcome
