"""What the cluster has for a run, as its nodes, its GPUs and its other users come and go."""

import math
import time
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

import ray
from ray.util.placement_group import placement_group, remove_placement_group

from hpo.cluster import gpus, versions
from hpo.cluster.nodes import Node, free_resources, is_done, is_pending
from hpo.cluster.placement import Capacity, Place, WorkerState
from hpo.cluster.request import Request
from hpo.errors import InputError

SECONDS_TO_ANSWER = 20
_SECONDS_BETWEEN_REFRESHES = 1.0
_STEPS_TO_CHECK = 2


class Resources:
    """Needs a Ray session. After the start, it never waits for a node."""

    def __init__(self, request: Request, note: Callable[[str], None], *, is_shared: bool) -> None:
        self.request, self._note, self._is_shared = request, note, is_shared
        self._nodes: dict[str, Node] = {}  # those that may be given work
        self._asked: dict[str, tuple[Node, Any, float]] = {}  # for their versions, and when
        self._unfit: set[str] = set()
        self._hardware: list[tuple[Node, Any]] = []
        self._pending: list[Any] = []  # requests to an autoscaler
        self._bundle: dict[str, float] = {}  # of each pending request
        self._versions = versions.reader()() if is_shared else {}
        self._refreshed = -math.inf
        check_request(request, is_shared=is_shared)
        self._find_nodes()
        answers = [answer for _, answer, _ in self._asked.values()]
        ray.wait(answers, num_returns=len(answers), timeout=SECONDS_TO_ANSWER)
        self._read_answers(is_start=True)

    def refresh(self, workers: Collection[WorkerState]) -> None:
        for node in self._nodes.values():
            for gpu in node.poll():
                if problem := node.checks[gpu].problem:
                    self._note(
                        f"The node {node.name} has a GPU that TensorFlow cannot use, number "
                        f"{gpu}. {problem} Without a usable GPU, networks train on the CPU; "
                        "--gpus-per-worker 0 chooses that at once."
                    )
        if time.monotonic() - self._refreshed < _SECONDS_BETWEEN_REFRESHES:
            return
        self._refreshed = time.monotonic()
        self._find_nodes()
        self._read_answers(is_start=False)
        if self._is_shared:
            free, ours = free_resources(), Counter((w.node, w.is_ready) for w in workers)
            for key, node in self._nodes.items():
                node.update_free(free.get(key, {}), ours[key, True], ours[key, False])

    def capacities(self) -> dict[str, Capacity]:
        return {key: node.capacity() for key, node in self._nodes.items()}

    def is_alive(self, node: str) -> bool:
        self._find_nodes()
        return node in self._nodes

    def name(self, place: Place) -> str:
        node = f"the node {self._nodes[place.node].name}"
        return f"GPU {place.device} of {node}" if place.device else node

    @property
    def awaits_gpus(self) -> bool:
        """Whether networks wait for a GPU, rather than train on the CPU."""
        nodes = self._nodes.values()
        if any(check.problem for node in nodes for check in node.checks.values()):
            return False
        return bool(self.request.gpus_per_worker) or any(node.n_gpus for node in nodes)

    def n_workers(self, *, networks: bool) -> int:
        """How many jobs of this kind could run at once."""
        nodes = self._nodes.values()
        on_gpus = sum(node.max_networks() for node in nodes) if networks else 0
        capacity = on_gpus or sum(node.capacity().n_workers for node in nodes)
        return min(capacity, self.request.workers or capacity)

    def reserve(self, node: str) -> None:
        self._nodes[node].reserve()

    def limit_workers(self, gpu: Place, n_workers: int) -> None:
        self._nodes[gpu.node].limits[str(gpu.device)] = n_workers

    def request_workers(self, n_workers: int, *, networks: bool) -> None:
        """Keep requests pending that no node can grant, which is what an autoscaler acts on."""
        if not self._is_shared:
            return
        bundle = {"CPU": float(self.request.cpus_per_worker)}
        if networks and (self.awaits_gpus or any(c.per_gpu for c in self.capacities().values())):
            per_gpu = gpus.workers_per_gpu(None, self.request.gpus_per_worker)
            bundle["GPU"], n_workers = 1, math.ceil(n_workers / per_gpu)
        kept = [*filter(is_pending, self._pending)][:n_workers] if bundle == self._bundle else []
        for group in self._pending:
            if group not in kept:  # this frees what was granted, and the next refresh finds it
                remove_placement_group(group)
        n_new = n_workers - len(kept) if len(kept) == len(self._pending) else 0
        self._pending = kept + [placement_group([bundle]) for _ in range(n_new)]
        self._bundle = bundle

    def close(self) -> None:
        self.request_workers(0, networks=False)
        for node in self._nodes.values():
            node.release()

    def _find_nodes(self) -> None:
        live = {node.id: node for node in live_nodes(self.request) if node.max_workers}
        for key in self._nodes.keys() - live.keys():
            self._nodes.pop(key).release()
        self._asked = {key: asked for key, asked in self._asked.items() if key in live}
        for key, node in live.items():
            if key in self._nodes or key in self._asked or key in self._unfit:
                continue
            if self._is_shared:
                self._asked[key] = (node, node.run(versions.reader()), time.monotonic())
            else:
                self._admit(node)

    def _admit(self, node: Node) -> None:
        self._nodes[node.id] = node
        if node.n_gpus:
            self._hardware.append((node, node.run(gpus.visible_hardware)))

    def _read_answers(self, *, is_start: bool) -> None:
        for key, (node, answer, asked) in list(self._asked.items()):
            if not is_done(answer):
                if time.monotonic() - asked >= SECONDS_TO_ANSWER:
                    self._note(
                        f"The node {node.name} does not answer, and is not used until it does."
                    )
                continue
            del self._asked[key]
            try:
                has = versions.mismatch(self._versions, ray.get(answer))
            except ray.exceptions.RayError:  # it is leaving; if not, the next refresh asks again
                self._note(f"The node {node.name} could not start a process; see Ray's logs there.")
                continue
            if has is None:
                self._admit(node)
                continue
            self._unfit.add(key)
            if is_start or not (self._nodes or self._asked):
                raise InputError(f"The node {node.name} has {has} Then run the command again.")
            self._note(f"The node {node.name} has {has} The run goes on without it.")
        for node, answer in [each for each in self._hardware if is_done(each[1])]:
            self._hardware.remove((node, answer))
            with suppress(ray.exceptions.RayError):
                for unsupported in {hardware.unsupported for hardware in ray.get(answer)} - {None}:
                    self._note(f"On the node {node.name}, {unsupported}")


def live_nodes(request: Request, n_steps: int = _STEPS_TO_CHECK) -> list[Node]:
    return [Node(facts, request, n_steps) for facts in ray.nodes() if facts["Alive"]]


def check_request(request: Request, *, is_shared: bool) -> None:
    """Raise if the nodes are too small for it, unless others are to be expected."""
    nodes, share = live_nodes(request), request.gpus_per_worker or 0
    n_fit = sum(node.max_networks() if share else node.max_workers for node in nodes)
    wanted = 1 if is_shared else request.workers or 1
    # Ray does not say whether it autoscales, but its launcher and KubeRay put each node in a group.
    may_grow = not any(node.n_cores for node in nodes) or any(node.group for node in nodes)
    if n_fit >= wanted or (is_shared and may_grow):
        return
    raise InputError(
        f"There is room for {n_fit} workers of {request.cpus_per_worker} CPU and {share:g} GPU, "
        f"not {wanted}: the largest node has {max(node.n_cores for node in nodes):g} CPU and "
        f"{max(node.n_gpus for node in nodes)} GPU for this command. Lower --workers, "
        "--cpus-per-worker or --gpus-per-worker."
    )
