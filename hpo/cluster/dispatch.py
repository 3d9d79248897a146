"""Take jobs from the stages, have them run, and try again what a machine spoilt.

A stage is asked for a job only when there is room for one, so that a sampler decides as late as it
can. A job is tried again by leaving it to the stage to offer what the journal lacks.
"""

import math
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hpo.cluster.faults import Fault, FaultLog, JobFaults, Outcome
from hpo.cluster.jobs import Job, Stage
from hpo.cluster.placement import Need, Place, Plan, Slot, plan
from hpo.errors import RunError

if TYPE_CHECKING:
    from hpo.cluster.actors import Actors
    from hpo.cluster.resources import Resources

SECONDS_TO_START = 600  # for a worker, and again for its TensorFlow
SECONDS_BEFORE_SAYING = 5
_SECONDS_BETWEEN_WISHES = 2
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
        patience: float,
        note: Callable[[str], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._stage, self._later = next(stages), stages
        self._resources, self._actors, self._patience = resources, actors, patience
        self._note, self._clock = note, clock
        self._faults = FaultLog()
        self._queue: dict[Hashable, tuple[Need, Job, Sequence[Any]]] = {}
        self._running: dict[Slot, _Running] = {}
        self._deadlines: dict[Slot, float] = {}  # has every worker
        self._loading: set[Slot] = set()
        self._crowds: dict[Hashable, tuple[Place, int]] = {}  # where a job ran out of memory
        self._networks = False  # whether the latest job needs one
        self._has_more = True
        self._plan_due = self._wish_due = -math.inf
        self._last_active = clock()
        self.n_workers = 1

    def advance(self) -> bool:
        """Act on all that has happened. Returns whether there is more to do."""
        for slot, outcome in self._actors.outcomes():
            if slot in self._deadlines:
                self._receive(slot, outcome)
        if self._clock() < self._plan_due:
            return True
        self._resources.look(self._deadlines)
        self._enforce_deadlines()
        planned = self._fill()
        self._wish(planned)
        self._explain_wait(planned)
        self.n_workers = max(1, self._resources.n_workers(networks=self._networks))
        self._plan_due = self._clock() + _SECONDS_BETWEEN_PLANS
        return bool(self._has_more or self._queue or self._running)

    def _fill(self) -> Plan:
        room = max(1, self._resources.n_workers(networks=False))
        planned = self._place()
        # A job that waits for a place of its own liking holds up no other.
        while all(need.avoid for need in planned.unplaced):
            if len(self._queue) + len(self._running) >= room or not self._take_job():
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
                self._faults.next_stage()
            else:
                self._has_more = False
                return False
        job, inputs = offer
        record = self._faults.records.get(job.key, JobFaults())
        self._networks, self._has_more = getattr(job, "needs_device", True), True
        need = Need(job.key, self._networks, record.needs_whole_card, frozenset(record.places))
        self._queue[job.key] = (need, job, inputs)
        return True

    def _place(self) -> Plan:
        if not self._queue:
            return Plan()
        resources = self._resources
        planned = plan(
            [need for need, _, _ in self._queue.values()],
            list(self._deadlines),
            resources.rooms(),
            limit=resources.request.workers,
            barred=self._faults.barred,
            awaits_cards=resources.awaits_cards,
        )
        if planned.hopeless:
            raise RunError(
                " ".join(map(self._complaint, planned.hopeless))
                + " No other is left. The jobs are not counted as failed: once `hpo doctor` finds "
                "no fault, run the same command to continue."
            )
        for slot in planned.stop:
            self._stop(slot)
        for node in planned.claim:
            resources.claim(node)
        for slot in map(Slot, planned.start):
            self._deadlines[slot] = self._clock() + SECONDS_TO_START
            self._actors.start(slot)
        for need, slot, place in planned.assign:
            self._begin(need, slot, place)
        return planned

    def _begin(self, need: Need, slot: Slot, place: Place) -> None:
        _, job, inputs = self._queue.pop(need.key)
        slot.need, self._running[slot] = need, _Running(job, place, self._clock())
        if need.network and slot.device is None:
            slot.device = place.device
            self._loading.add(slot)
        allowed = SECONDS_TO_START if slot in self._loading else self._patience
        self._deadlines[slot] = self._clock() + allowed
        self._actors.begin(slot, job, inputs, place.device)

    def _receive(self, slot: Slot, outcome: Outcome) -> None:
        result, running = outcome.result, self._running.get(slot)
        self._loading.discard(slot)
        if isinstance(result, Fault):
            self._on_fault(slot, result)
        elif running is None:
            slot.is_ready = True
            self._free(slot)
        elif isinstance(result, str):
            self._end(slot, outcome)
            self._stage.on_failure(running.job, result)
        elif result is None or self._report(running, result):
            self._deadlines[slot] = self._clock() + self._patience
            self._actors.step(slot)
        else:
            self._relieve_card(running.job.key)
            self._end(slot, outcome)

    def _report(self, running: _Running, report: dict[str, Any]) -> bool:
        if "rejected" not in report:  # which says nothing of the device
            self._faults.on_result(running.place)
        return self._stage.on_report(running.job, report)

    def _end(self, slot: Slot, outcome: Outcome) -> None:
        running = self._running.pop(slot)
        self._faults.records.pop(running.job.key, None)
        self._crowds.pop(running.job.key, None)
        is_spent = outcome.is_worn or (slot.need and slot.need.whole_card)
        self._free(slot)
        if is_spent:
            self._stop(slot)

    def _free(self, slot: Slot) -> None:
        slot.need, self._deadlines[slot], self._plan_due = None, math.inf, -math.inf

    def _stop(self, slot: Slot) -> None:
        self._actors.stop(slot)
        self._running.pop(slot, None)
        self._loading.discard(slot)
        del self._deadlines[slot]
        self._plan_due = -math.inf

    def _on_fault(self, slot: Slot, fault: Fault) -> None:
        running, n_tenants = self._running.get(slot), len(self._tenants(slot.node, slot.device))
        self._stop(slot)
        if not self._resources.is_alive(slot.node) or (slot.is_ready and not running):
            return
        if running:
            key, place, began = running.job.key, running.place, running.began
        else:  # each worker that fails to start counts as a job of its own
            key, place, began = slot, Place(slot.node, None), self._clock()
        if fault.kind == "memory" and place.device and n_tenants > 1:
            self._crowds[key] = (place, n_tenants)
        was_barred = place in self._faults.barred
        is_to_blame = self._faults.on_fault(key, place, fault, began, self._clock())
        if is_to_blame or not running:
            del self._faults.records[key]
            self._crowds.pop(key, None)
        if is_to_blame and running:
            self._stage.on_failure(running.job, fault.reason)
        if place in self._faults.barred and not was_barred:
            self._note(f"{self._complaint(place)} It gets no more of them.")

    def _complaint(self, place: Place) -> str:
        fault = self._faults.barred[place]
        text = f"Job after job failed on {self._resources.name(place)}: {fault.reason.rstrip('.')}."
        if fault.kind == "device":
            return text
        return f"{text} Free its memory, or lower --workers or search.max_parameters."

    def _tenants(self, node: str, device: str | None) -> list[Slot]:
        return [slot for slot in self._deadlines if (slot.node, slot.device) == (node, device)]

    def _relieve_card(self, key: Hashable) -> None:
        """A job that ran out of memory has succeeded alone, so its card had too many workers."""
        if key in self._crowds and self._resources.is_alive(self._crowds[key][0].node):
            card, n_tenants = self._crowds[key]
            self._resources.thin_out(card, n_tenants // 2)
            self._note(
                f"{n_tenants} workers ran out of memory on {self._resources.name(card)}, so it "
                f"now takes {n_tenants // 2}."
            )

    def _enforce_deadlines(self) -> None:
        rooms, now = self._resources.rooms(), self._clock()
        for slot, deadline in list(self._deadlines.items()):
            running = self._running.get(slot)
            if slot.node not in rooms:
                self._stop(slot)
            elif now <= deadline:
                seats = rooms[slot.node].seats.get(slot.device or "")
                if seats and not running and len(self._tenants(slot.node, slot.device)) > seats:
                    self._stop(slot)
            elif running and slot not in self._loading:
                self._stop(slot)
                self._faults.records.pop(running.job.key, None)
                reason = f"hung: no result within search.fold_timeout ({self._patience:g} s)"
                self._stage.on_failure(running.job, reason)
            elif running:
                self._on_fault(slot, Fault("device", "TensorFlow did not finish loading"))
            else:  # another user of the cluster took its cores first
                self._stop(slot)

    def _wish(self, planned: Plan) -> None:
        """Ask for as many workers again, so that a cluster grows fast and not far beyond need."""
        if self._clock() < self._wish_due:
            return
        self._wish_due = self._clock() + _SECONDS_BETWEEN_WISHES
        limit, n_busy = self._resources.request.workers, len(self._running)
        is_growing = len(self._queue) > len(planned.unplaced)
        n_more = limit - n_busy if limit else max(1, n_busy)
        if not self._has_more:
            n_more = min(n_more, len(planned.unplaced))
        self._resources.wish_for(0 if is_growing else n_more, networks=self._networks)

    def _explain_wait(self, planned: Plan) -> None:
        if self._running or len(planned.unplaced) < len(self._queue):
            self._last_active = self._clock()
        elif planned.unplaced and self._clock() > self._last_active + SECONDS_BEFORE_SAYING:
            cores = self._resources.request.cpus_per_worker
            on_card = planned.unplaced[0].network and self._resources.awaits_cards
            self._note(
                f"Waiting for a node with {cores} free CPU{' and a free GPU' if on_card else ''}. "
                "The run starts when one joins or comes free; `ray status` shows what is in use."
                + (" With --gpus-per-worker 0 it needs no GPU." if on_card else "")
            )
