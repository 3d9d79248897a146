"""Workers, which are long-lived Ray actors that run one job after another, and their handling.

Ray retries nothing: the journal is what a job continues from.
"""

import gc
import importlib
import os
import time
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import psutil
import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from hpo.cluster import gpus, user_code
from hpo.cluster.faults import Fault, Outcome, describe, kind_of
from hpo.cluster.inputs import RecentInputs, in_memory
from hpo.cluster.jobs import Inputs, Job, Report
from hpo.cluster.libraries import ModelLibraries, libraries_of
from hpo.cluster.placement import WorkerState
from hpo.models.networks.training.devices import configure_tensorflow, limit_threads
from hpo.study.catalogue import Library

# TensorFlow keeps a few MB of native memory for each new network, and only an exit frees it. A
# worker asks to be replaced once it has grown this much since its first few networks.
MAX_GROWTH = 300_000_000
_JOBS_TO_SETTLE = 8
_SECONDS_TO_WAIT = 0.1


@dataclass(frozen=True)
class WorkerSetup:
    threads: int
    environment: dict[str, str]
    sources: user_code.Sources
    libraries: ModelLibraries


class Worker:
    """Each step is one report of its job: for a network's candidate, one fold."""

    def __init__(self, setup: WorkerSetup) -> None:
        os.environ.update(setup.environment)
        gpus.show_only("")  # Ray hides no GPU from a process that asked for none
        limit_threads(setup.threads)
        self._setup = setup
        self._code = user_code.install(setup.sources) if setup.sources else None
        self._steps: Iterator[Report | Fault | None] = iter([None])
        self._loaded: set[Library] = set()
        self._ran_network = False
        self._sizes: list[int] = []  # of this process, after each network
        # The same object serves successive jobs, so that a model can keep what it derives from it.
        self._fetched = RecentInputs(ray.get, key=lambda reference: reference)

    def remove_code(self) -> None:
        if self._code:
            self._code.cleanup()

    def begin(self, job: Job, inputs: Inputs, device: str | None) -> Outcome:
        """Take up a job, in place of the last one, and make its first step."""
        self._steps = self._run(job, inputs, device)
        if self._ran_network:
            gc.collect()
            memory = psutil.Process().memory_info()
            self._sizes.append(memory.rss - getattr(memory, "shared", 0))
        self._ran_network = device is not None
        return self.step()

    def step(self) -> Outcome:
        settled = self._sizes[_JOBS_TO_SETTLE:]
        needs_restart = bool(settled) and settled[-1] - settled[0] > MAX_GROWTH
        try:
            return Outcome(next(self._steps), needs_restart)
        except Exception as error:
            kind = kind_of(error)
            result = Fault(kind, describe(error)) if kind else describe(error)
            return Outcome(result, needs_restart, traceback.format_exc())

    def _run(self, job: Job, inputs: Inputs, device: str | None) -> Iterator[Report | Fault | None]:
        missing = libraries_of(job.models, self._setup.libraries) - self._loaded
        if device is not None and missing:
            yield self._load(missing, device)
        yield from job.run(**self._fetched.of(inputs))

    def _load(self, libraries: frozenset[Library], device: str) -> Fault | None:
        gpus.show_only(device)
        for library in sorted(libraries):
            try:
                load_library(library, self._setup.threads, use_gpus=bool(device))
            except Exception as error:
                traceback.print_exc()
                return Fault("device", f"{gpus.TITLES[library]} did not start: {describe(error)}")
        # Keep the libraries' objects out of the garbage collection that follows each network.
        gc.freeze()
        self._loaded |= libraries
        return None


def load_library(library: Library, threads: int, *, use_gpus: bool) -> None:
    if library == "tensorflow":
        configure_tensorflow(threads, use_gpus=use_gpus)
        importlib.import_module("hpo.models.networks.training.loop")
    else:
        importlib.import_module("hpo.models.networks.pytorch.network")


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
