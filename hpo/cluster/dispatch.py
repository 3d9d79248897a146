"""Take jobs from the stages, run them on workers, and retry those that a machine's fault ended.

A stage is asked for a job only when there is room for one, so that a sampler decides as late as it
can. A retry needs no queue, since the stage offers again whatever the journal lacks.
"""

import math
import time
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hpo.cluster.faults import Fault, FaultLog, JobFaults, Outcome
from hpo.cluster.jobs import Inputs, Job, Stage
from hpo.cluster.libraries import ModelLibraries, libraries_of
from hpo.cluster.placement import CPU, Demand, Place, Placement, Planner, WorkerState
from hpo.errors import RunError
from hpo.study.catalogue import names_code

if TYPE_CHECKING:
    from hpo.cluster.resources import Resources
    from hpo.cluster.worker import Actors

SECONDS_TO_START = 600  # for a worker, and again for each library that it loads
SECONDS_BEFORE_NOTE = 5
_SECONDS_BETWEEN_REQUESTS = 2
_SECONDS_BETWEEN_PLANS = 0.1  # while no job ends


@dataclass
class _Running:
    job: Job
    place: Place
    began: float


class Dispatch:
    def __init__(
        self,
        stages: Iterator[Stage],
        resources: "Resources",
        actors: "Actors",
        timeout: float,
        note: Callable[[str], None],
        clock: Callable[[], float] = time.monotonic,
        libraries: ModelLibraries | None = None,
    ) -> None:
        self._libraries = libraries or {}
        self._stage, self._later = next(stages), stages
        self._resources, self._actors, self._timeout = resources, actors, timeout
        self._note, self._clock = note, clock
        self._faults = FaultLog()
        self._queue: dict[Hashable, tuple[Demand, Job, Inputs]] = {}
        self._running: dict[WorkerState, _Running] = {}
        self._workers: list[WorkerState] = []
        self._networks = False  # whether the latest job is a network's
        self._has_more = True
        self._plan_due = self._request_due = -math.inf
        self._last_active = clock()
        self.n_workers = 1

    def advance(self) -> bool:
        """Act on all that has happened. Returns whether there is more to do."""
        for worker, outcome in self._actors.outcomes():
            self._receive(worker, outcome)
        if self._clock() < self._plan_due:
            return True
        self._resources.refresh(self._workers)
        self._enforce_deadlines()
        planned = self._fill()
        self._request_workers(planned)
        self._explain_wait(planned)
        self.n_workers = max(1, self._resources.n_workers(networks=self._networks))
        self._plan_due = self._clock() + _SECONDS_BETWEEN_PLANS
        return bool(self._has_more or self._queue or self._running)

    def _fill(self) -> Placement:
        capacity = max(1, self._resources.n_workers(networks=False))
        planned = self._place()
        # A retry that waits for another place must not hold up new jobs.
        while all(demand.avoid for demand in planned.unplaced):
            if len(self._queue) + len(self._running) >= capacity or not self._take_job():
                break
            planned = self._place()
        return planned

    def _take_job(self) -> bool:
        while True:
            active = {*self._queue, *(running.job.key for running in self._running.values())}
            if offer := self._stage.next_job(active | self._faults.held):
                break
            if not active and self._faults.held:
                self._faults.release()
            elif not active and (following := next(self._later, None)):
                self._stage = following
                self._faults.records.clear()
            else:
                self._has_more = False
                return False
        job, inputs = offer
        record = self._faults.records.get(job.key, JobFaults())
        libraries = libraries_of(job.models, self._libraries)
        demand = Demand(job.key, libraries, record.needs_whole_gpu, frozenset(record.places))
        self._networks, self._has_more = demand.network, True
        self._queue[job.key] = (demand, job, inputs)
        return True

    def _place(self) -> Placement:
        if not self._queue:
            return Placement()
        resources = self._resources
        nodes, limit = resources.capacities(), resources.request.workers
        planner = Planner(self._workers, nodes, limit, self._faults.excluded, resources.awaits_gpus)
        planned = planner.plan(demand for demand, _, _ in self._queue.values())
        if planned.blocking:
            raise RunError(
                " ".join(map(self._explain_exclusion, planned.blocking))
                + " No other is left. The jobs are not counted as failed: once `hpo doctor` finds "
                "no fault, run the same command to continue."
            )
        for worker in planned.stop:
            self._stop(worker)
        for node in planned.reserve:
            resources.reserve(node)
        for node in planned.start:
            self._workers.append(WorkerState(node, deadline=self._clock() + SECONDS_TO_START))
            self._actors.start(self._workers[-1])
        for demand, worker, place in planned.assign:
            self._begin(demand, worker, place)
        return planned

    def _begin(self, demand: Demand, worker: WorkerState, place: Place) -> None:
        _, job, inputs = self._queue.pop(demand.key)
        worker.demand, self._running[worker] = demand, _Running(job, place, self._clock())
        if demand.network:
            worker.device, worker.is_loading = (
                place.device,
                not demand.libraries <= worker.libraries,
            )
            worker.libraries |= demand.libraries
        elif worker.device is None and any(map(names_code, job.models)):
            # A user's code may start CUDA while the GPUs are hidden, which cannot be undone.
            worker.device = CPU
        worker.deadline = self._clock() + (SECONDS_TO_START if worker.is_loading else self._timeout)
        self._actors.begin(worker, job, inputs, place.device)

    def _receive(self, worker: WorkerState, outcome: Outcome) -> None:
        result, running = outcome.result, self._running.get(worker)
        worker.is_loading = False
        if isinstance(result, Fault):
            self._on_fault(worker, result)
        elif running is None:
            worker.is_ready = True
            self._free(worker)
        elif isinstance(result, str):
            self._end(worker, outcome)
            self._stage.on_failure(running.job, result)
        elif result is None or self._report(running, result):
            worker.deadline = self._clock() + self._timeout
            self._actors.step(worker)
        else:
            self._limit_crowded_gpu(running.job.key)
            self._end(worker, outcome)

    def _report(self, running: _Running, report: dict[str, Any]) -> bool:
        if "rejected" not in report:  # a rejection does not show that the device works
            self._faults.on_result(running.place)
        return self._stage.on_report(running.job, report)

    def _end(self, worker: WorkerState, outcome: Outcome) -> None:
        running = self._running.pop(worker)
        self._faults.records.pop(running.job.key, None)
        needs_restart = outcome.needs_restart or (worker.demand and worker.demand.whole_gpu)
        self._free(worker)
        if needs_restart:
            self._stop(worker)

    def _free(self, worker: WorkerState) -> None:
        worker.demand, worker.deadline, self._plan_due = None, math.inf, -math.inf

    def _stop(self, worker: WorkerState) -> None:
        self._actors.stop(worker)
        self._running.pop(worker, None)
        self._workers.remove(worker)
        self._plan_due = -math.inf

    def _on_fault(self, worker: WorkerState, fault: Fault) -> None:
        running, n_sharing = self._running.get(worker), self._n_sharing(worker)
        self._stop(worker)
        if not self._resources.is_alive(worker.node) or (worker.is_ready and not running):
            return
        if running:
            key, place, began = running.job.key, running.place, running.began
        else:  # each worker that fails to start counts as a job of its own
            key, place, began = worker, Place(worker.node, None), self._clock()
        was_excluded = place in self._faults.excluded
        is_to_blame = self._faults.on_fault(key, place, fault, began, self._clock())
        if is_to_blame or not running:
            del self._faults.records[key]
        elif fault.kind == "memory" and place.device and n_sharing > 1:
            self._faults.records[key].crowded = (place, n_sharing)
        if is_to_blame and running:
            self._stage.on_failure(running.job, fault.reason)
        if place in self._faults.excluded and not was_excluded:
            self._note(f"{self._explain_exclusion(place)} It gets no more of them.")

    def _explain_exclusion(self, place: Place) -> str:
        fault = self._faults.excluded[place]
        text = f"Job after job failed on {self._resources.name(place)}: {fault.reason.rstrip('.')}."
        if fault.kind == "device":
            return text
        return f"{text} Free its memory, or lower --workers or search.max_parameters."

    def _n_sharing(self, worker: WorkerState) -> int:
        return sum(other.place == worker.place for other in self._workers)

    def _limit_crowded_gpu(self, key: Hashable) -> None:
        """A job that ran out of memory has succeeded alone, so its GPU had too many workers."""
        crowded = self._faults.records.get(key, JobFaults()).crowded
        if crowded and self._resources.is_alive(crowded[0].node):
            gpu, n_sharing = crowded
            self._resources.limit_workers(gpu, n_sharing // 2)
            self._note(
                f"{n_sharing} workers ran out of memory on {self._resources.name(gpu)}, so it "
                f"now takes {n_sharing // 2}."
            )

    def _enforce_deadlines(self) -> None:
        capacities, now = self._resources.capacities(), self._clock()
        for worker in list(self._workers):
            running = self._running.get(worker)
            if worker.node not in capacities:
                self._stop(worker)
            elif now <= worker.deadline:
                per_gpu = capacities[worker.node].per_gpu.get(worker.device or "")
                if per_gpu and not running and self._n_sharing(worker) > per_gpu:
                    self._stop(worker)
            elif running and not worker.is_loading:
                self._stop(worker)
                self._faults.records.pop(running.job.key, None)
                reason = f"hung: no result within search.fold_timeout ({self._timeout:g} s)"
                self._stage.on_failure(running.job, reason)
            elif running:
                self._on_fault(worker, Fault("device", "its library did not finish loading"))
            else:  # another user of the cluster took its cores first
                self._stop(worker)

    def _request_workers(self, planned: Placement) -> None:
        """Ask an autoscaler to double the busy workers: fast growth, but not far beyond need."""
        if self._clock() < self._request_due:
            return
        self._request_due = self._clock() + _SECONDS_BETWEEN_REQUESTS
        limit, n_busy = self._resources.request.workers, len(self._running)
        is_growing = len(self._queue) > len(planned.unplaced)
        n_more = limit - n_busy if limit else max(1, n_busy)
        if not self._has_more:
            n_more = min(n_more, len(planned.unplaced))
        self._resources.request_workers(0 if is_growing else n_more, networks=self._networks)

    def _explain_wait(self, planned: Placement) -> None:
        if self._running or len(planned.unplaced) < len(self._queue):
            self._last_active = self._clock()
        elif planned.unplaced and self._clock() > self._last_active + SECONDS_BEFORE_NOTE:
            cores = self._resources.request.cpus_per_worker
            on_gpu = planned.unplaced[0].network and self._resources.awaits_gpus
            wanted = f"{cores} free CPU and a free GPU" if on_gpu else f"{cores} free CPU"
            text = (
                f"Waiting for a node with {wanted}. The run starts when one joins or comes free; "
                "`ray status` shows what is in use."
            )
            if on_gpu and not self._resources.request.require_gpu:
                text += " With --gpus-per-worker 0 it needs no GPU."
            self._note(text)
