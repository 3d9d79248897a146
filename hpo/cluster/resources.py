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
from hpo.study.catalogue import Library

SECONDS_TO_ANSWER = 20
_SECONDS_BETWEEN_REFRESHES = 1.0
# How long --require-gpu waits for a GPU that another job holds, or that an autoscaler may add.
SECONDS_TO_GET_GPU = 900


class Resources:
    """Needs a Ray session. After the start, it never waits for a node."""

    def __init__(
        self,
        request: Request,
        note: Callable[[str], None],
        libraries: Collection[Library] = (),
        *,
        is_shared: bool,
    ) -> None:
        """`libraries` are those that the run's networks train in."""
        self._libraries: list[Library] = list(libraries) or ["tensorflow"]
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
                for library, problem in node.problems(gpu).items():
                    if not self.request.require_gpu:
                        problem += (
                            f" Without a usable GPU, networks in {gpus.TITLES[library]} train on "
                            "the CPU; --gpus-per-worker 0 chooses that at once."
                        )
                    self._note(problem)
                for check in node.checks[gpu].values():
                    if check.works and check.old_driver:
                        self._note(f"On the node {node.name}, {check.old_driver}")
        if self.request.require_gpu and self._without_gpu() and not self._may_get_gpu():
            raise gpus.no_gpu_works(self._why_no_gpu())
        if time.monotonic() - self._refreshed < _SECONDS_BETWEEN_REFRESHES:
            return
        self._refreshed = time.monotonic()
        self._find_nodes()
        self._read_answers(is_start=False)
        if self._is_shared:
            free, ours = free_resources(), Counter((w.node, w.is_ready) for w in workers)
            for key, node in self._nodes.items():
                node.update_free(free.get(key, {}), ours[key, True], ours[key, False])

    def wait_for_gpu(self) -> None:
        """Under --require-gpu: until each of the run's libraries has trained on a GPU."""
        began = time.monotonic()
        while self.request.require_gpu and self._without_gpu():
            self.refresh(())
            for node in self._nodes.values():
                capacity = node.capacity()
                if self._without_gpu() and capacity.n_reservable and not capacity.n_reserving:
                    node.reserve()
            is_checking = any(capacity.n_reserving for capacity in self.capacities().values())
            is_waiting = bool(self._without_gpu()) and not is_checking
            self.request_workers(1 if is_waiting else 0, networks=True)
            if is_waiting and time.monotonic() > began + SECONDS_TO_GET_GPU:
                raise gpus.no_gpu_works(
                    f"None came free in {SECONDS_TO_GET_GPU} s. {self._why_no_gpu()}"
                )
            if is_waiting:
                self._note(
                    "Waiting for a GPU to join or come free; `ray status` shows what is in use."
                )
            time.sleep(0.2)

    def _checks(self) -> list[gpus.Check]:
        by_gpu = [checks for node in self._nodes.values() for checks in node.checks.values()]
        return [check for checks in by_gpu for check in checks.values()]

    def _without_gpu(self) -> set[Library]:
        """The libraries for which no GPU is known to work."""
        return set(self._libraries) - {check.library for check in self._checks() if check.works}

    def _may_get_gpu(self) -> bool:
        """A cluster that grows is expected to add GPUs like those that it has."""
        nodes = self._nodes.values()
        if self._asked or any(len(node.checks) < node.n_gpus for node in nodes):
            return True
        return self._is_shared and not self._checks() and _may_grow(live_nodes(self.request))

    def _why_no_gpu(self) -> str:
        for node in self._nodes.values():
            for gpu in node.checks:
                for library, problem in node.problems(gpu).items():
                    if library in self._without_gpu():
                        return problem
        if any(node.n_gpus for node in self._nodes.values()):
            return "Other jobs hold the cluster's GPUs."
        where = "any node of the cluster" if self._is_shared else "this machine"
        return f"Ray finds no GPU on {where}. {gpus.FIND_A_GPU}"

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
        if self.request.require_gpu:
            return True
        if not all(check.works for check in self._checks()):
            return False
        has_gpus = any(node.n_gpus for node in self._nodes.values())
        return has_gpus or bool(self.request.gpus_per_worker)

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
        nodes = live_nodes(self.request, libraries=self._libraries)
        live = {node.id: node for node in nodes if node.max_workers}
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
        if node.n_gpus and "tensorflow" in self._libraries:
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
                with_torch = "torch" in self._libraries
                has = versions.mismatch(self._versions, ray.get(answer), with_torch=with_torch)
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
        for node, answer in [(node, answer) for node, answer in self._hardware if is_done(answer)]:
            self._hardware.remove((node, answer))
            with suppress(ray.exceptions.RayError):
                for unsupported in {hardware.unsupported for hardware in ray.get(answer)} - {None}:
                    self._note(f"On the node {node.name}, {unsupported}")


def live_nodes(
    request: Request, n_steps: int = gpus.STEPS_TO_CHECK, libraries: Collection[Library] = ()
) -> list[Node]:
    return [Node(facts, request, n_steps, libraries) for facts in ray.nodes() if facts["Alive"]]


def _may_grow(nodes: list[Node]) -> bool:
    """Ray does not say whether it autoscales, but its launcher and KubeRay put nodes in groups."""
    return not any(node.n_cores for node in nodes) or any(node.group for node in nodes)


def check_request(request: Request, *, is_shared: bool) -> None:
    """Raise if the nodes are too small for it, unless others are to be expected."""
    nodes, share = live_nodes(request), request.gpus_per_worker or 0
    n_fit = sum(node.max_networks() if share else node.max_workers for node in nodes)
    wanted = 1 if is_shared else request.workers or 1
    if n_fit >= wanted or (is_shared and _may_grow(nodes)):
        return
    raise InputError(
        f"There is room for {n_fit} workers of {request.cpus_per_worker} CPU and {share:g} GPU, "
        f"not {wanted}: the largest node has {max(node.n_cores for node in nodes):g} CPU and "
        f"{max(node.n_gpus for node in nodes)} GPU for this command. Lower --workers, "
        "--cpus-per-worker or --gpus-per-worker."
    )
