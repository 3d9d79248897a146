"""One node of the cluster, and the GPUs that a run holds on it. Nothing here waits."""

import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import ray
from ray.autoscaler.v2.sdk import get_cluster_status
from ray.util.placement_group import placement_group, remove_placement_group
from ray.util.scheduling_strategies import (
    NodeAffinitySchedulingStrategy,
    PlacementGroupSchedulingStrategy,
)

from hpo.cluster import gpus
from hpo.cluster.placement import Capacity
from hpo.cluster.request import Request
from hpo.study.catalogue import Library

_SECONDS_TO_GRANT = 10
_SECONDS_BETWEEN_REFUSALS = 60
# Where TensorFlow has no kernels for a GPU, it may compile them for half an hour.
SECONDS_TO_CHECK = 300


def is_done(reference: Any) -> bool:
    return bool(ray.wait([reference], timeout=0)[0])


def is_pending(group: Any) -> bool:
    return bool(ray.util.placement_group_table(group)["state"] == "PENDING")


def free_resources() -> dict[str, dict[str, float]]:
    """On each node, as `ray status` shows them."""
    status = get_cluster_status(ray.get_runtime_context().gcs_address)
    return {
        node.node_id: {r.resource_name: r.total - r.used for r in node.resource_usage.usage}
        for node in status.active_nodes + status.idle_nodes
    }


def submit(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Run a function in a process that then exits, since CUDA frees a GPU only then."""
    task = ray.remote(num_cpus=0, max_retries=0, max_calls=1)(function)
    return task.options(**options).remote(*arguments)


def outcome(call: Any, began: float, libraries: Collection[Library]) -> gpus.Checks | None:
    """Of a call of `gpus.check_libraries`; None while it runs."""
    if is_done(call):
        try:
            return ray.get(call)
        except ray.exceptions.RayError:
            error = "its process died"
    elif time.monotonic() - began < SECONDS_TO_CHECK:
        return None
    else:
        ray.cancel(call, force=True)
        error = f"it took more than {SECONDS_TO_CHECK} s"
    return {library: gpus.Check(error=error, library=library) for library in libraries}


@dataclass
class _Reservation:
    """A whole GPU or one worker's share of it. Ray says which GPU only once it has granted it."""

    group: Any
    amount: float
    began: float
    gpu_id: Any
    gpu: str | None = None


class Node:
    def __init__(
        self, facts: dict[str, Any], request: Request, n_steps: int, libraries: Collection[Library]
    ) -> None:
        self.libraries = libraries  # in which its GPUs are checked
        self.id: str = facts["NodeID"]
        host, address = facts["NodeManagerHostname"], facts["NodeManagerAddress"]
        self.name = f"{host} ({address}, id {self.id[:8]})"
        self.group = facts["Labels"].get("ray.io/node-group")
        self.n_cores = facts["Resources"].get("CPU", 0)
        self.n_gpus = 0 if request.gpus_per_worker == 0 else int(facts["Resources"].get("GPU", 0))
        self.max_workers = int(self.n_cores // request.cpus_per_worker)
        self.checks: dict[str, gpus.Checks] = {}
        self._request, self._n_steps = request, n_steps
        self._share = request.gpus_per_worker or gpus.DEFAULT_SHARE
        self._reservations: list[_Reservation] = []
        self._checking: dict[str, tuple[Any, float]] = {}
        self.limits: dict[str, int] = {}  # of the workers on GPUs whose memory has run out
        self._n_workers, self._free_gpus = self.max_workers, float(self.n_gpus)
        self._n_refusals, self._refused = 0, float("-inf")

    def run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        here = NodeAffinitySchedulingStrategy(self.id, soft=False)
        return submit(function, *arguments, scheduling_strategy=here)

    def update_free(self, free: dict[str, float], n_ready: int, n_starting: int) -> None:
        """Take account of what other users of the cluster hold."""
        n_more = int(free.get("CPU", 0) // self._request.cpus_per_worker)
        self._n_workers = min(self.max_workers, n_ready + max(n_starting, n_more))
        self._free_gpus = min(free.get("GPU", 0), self.n_gpus - self._held())

    def capacity(self) -> Capacity:
        per_gpu, unseen, fails_on, is_blind_to = {}, [], {}, {}
        for gpu, checks in self.checks.items():
            if n_workers := self.workers_per_gpu(gpu):
                per_gpu[gpu] = min(n_workers, int(self._held(gpu) / self._share + 1e-6))
            elif not any(check.is_seen for check in checks.values()):
                unseen.append(gpu)
            if any(check.works for check in checks.values()):
                fails_on[gpu] = {name for name, check in checks.items() if check.error}
                is_blind_to[gpu] = {name for name, check in checks.items() if not check.is_seen}
        amounts = [r.amount for r in self._reservations if r.gpu not in self.checks]
        n_reservable = int(self._free_gpus / self._next_amount() + 1e-6)
        if len(self.checks) == self.n_gpus:
            missing = sum(self.workers_per_gpu(gpu) - n_held for gpu, n_held in per_gpu.items())
            n_reservable = min(n_reservable, missing - len(amounts))
        if self._n_refusals > 1 and time.monotonic() < self._refused + _SECONDS_BETWEEN_REFUSALS:
            n_reservable = 0
        whole = max(amounts, default=self._next_amount()) == 1
        return Capacity(
            self._n_workers,
            per_gpu,
            unseen,
            len(amounts),
            max(0, n_reservable),
            whole,
            fails_on,
            is_blind_to,
        )

    def workers_per_gpu(self, gpu: str) -> int:
        """A share that the user gave holds even on a GPU that no library sees."""
        checks, share = list(self.checks[gpu].values()), self._request.gpus_per_worker
        is_unseen = not any(check.is_seen for check in checks)
        is_taken_on_trust = is_unseen and share and not self._request.require_gpu
        if not (is_taken_on_trust or any(check.works for check in checks)):
            return 0
        return self.limits.get(gpu) or gpus.workers_per_gpu(checks[0].hardware, share)

    def problems(self, gpu: str) -> dict[Library, str]:
        """For each library that cannot use this GPU, why not."""
        return {
            library: f"The node {self.name} has a GPU that {gpus.TITLES[library]} cannot use, "
            f"number {gpu}. {check.problem}"
            for library, check in self.checks[gpu].items()
            if not check.works
        }

    def max_networks(self) -> int:
        """How many its GPUs would train at once, if those not yet checked work."""
        unchecked = self.n_gpus - len(self.checks)
        n_on_each = gpus.workers_per_gpu(None, self._request.gpus_per_worker)
        return min(
            self._n_workers, sum(map(self.workers_per_gpu, self.checks)) + unchecked * n_on_each
        )

    def reserve(self) -> None:
        amount = self._next_amount()
        here = [{"ray.io/node-id": self.id}]
        group = placement_group([{"GPU": amount}], bundle_label_selector=here)
        inside = PlacementGroupSchedulingStrategy(group)
        # A lambda is sent whole, so its process need not import hpo.
        gpu_id = submit(lambda: ray.get_gpu_ids()[0], num_gpus=amount, scheduling_strategy=inside)
        self._reservations.append(_Reservation(group, amount, time.monotonic(), gpu_id))
        self._free_gpus -= amount

    def poll(self) -> list[str]:
        """Start a check of each newly granted GPU. Returns the GPUs whose check has just ended."""
        for held in [r for r in self._reservations if r.gpu is None]:
            self._learn_gpu(held)
        ended = {}
        for gpu, (call, began) in self._checking.items():
            if checks := outcome(call, began, self.libraries):
                ended[gpu] = checks
        self._checking = {gpu: call for gpu, call in self._checking.items() if gpu not in ended}
        self.checks |= ended
        return list(ended)

    def release(self) -> None:
        for check, _ in self._checking.values():
            ray.cancel(check, force=True)
        for held in self._reservations:
            remove_placement_group(held.group)

    def _learn_gpu(self, held: _Reservation) -> None:
        if is_done(held.gpu_id):
            try:
                gpu = held.gpu = str(ray.get(held.gpu_id))
            except ray.exceptions.RayError:
                self._withdraw(held)
                return
            if gpu not in self.checks and gpu not in self._checking:
                check = self.run(gpus.check_libraries, gpu, self._n_steps, self.libraries)
                self._checking[gpu] = (check, time.monotonic())
        elif time.monotonic() > held.began + _SECONDS_TO_GRANT and is_pending(held.group):
            # Ray reports only the sum of what is free, which may be small shares of several GPUs.
            self._withdraw(held)

    def _withdraw(self, held: _Reservation) -> None:
        remove_placement_group(held.group)
        self._reservations.remove(held)
        self._free_gpus += held.amount
        self._n_refusals, self._refused = self._n_refusals + 1, time.monotonic()

    def _next_amount(self) -> float:
        """Whole GPUs where possible, since Ray puts several shares on the same one."""
        is_whole = self.n_gpus > 1 and self._free_gpus >= 1 and not self._n_refusals
        return 1 if is_whole else self._share

    def _held(self, gpu: str | None = None) -> float:
        return sum(r.amount for r in self._reservations if gpu in (None, r.gpu))
