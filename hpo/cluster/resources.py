"""How many workers the cluster holds, as its nodes come and go."""

import time
from collections.abc import Callable
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

import hpo
from hpo.cluster.request import Request
from hpo.errors import InputError

# These networks fill neither a card's memory nor its cores.
DEFAULT_GPU_SHARE = 0.25

_SECONDS_BETWEEN_LOOKS = 1.0
_SECONDS_TO_ANSWER = 120


class Resources:
    """What one worker takes, and how many there is room for. Needs a Ray session."""

    def __init__(self, request: Request, *, can_grow: bool) -> None:
        self._request = request
        self._checked = {ray.get_runtime_context().get_node_id()}
        self._looked, self._n_workers = 0.0, 0
        nodes = _live_nodes()
        gpus = request.gpus_per_worker
        if gpus is None:
            gpus = DEFAULT_GPU_SHARE if any(n["Resources"].get("GPU") for n in nodes) else 0
        self.per_worker = {"CPU": float(request.cpus_per_worker), "GPU": gpus}
        room = sum(map(self._room, nodes))
        wanted = 1 if can_grow else request.workers or 1
        if room < wanted:
            most = {
                name: max(n["Resources"].get(name, 0) for n in nodes) for name in ("CPU", "GPU")
            }
            raise InputError(
                f"There is room for {room} workers of {request.cpus_per_worker} CPU and {gpus:g} "
                f"GPU, not {wanted}: the largest node has {most['CPU']:g} CPU and {most['GPU']:g} "
                "GPU. Lower --workers, --cpus-per-worker or --gpus-per-worker."
            )
        self.n_workers()

    def n_workers(self) -> int:
        if time.monotonic() - self._looked > _SECONDS_BETWEEN_LOOKS:
            nodes = [node for node in _live_nodes() if self._room(node)]
            self._check_versions([node for node in nodes if node["NodeID"] not in self._checked])
            room = max(1, sum(map(self._room, nodes)))
            self._n_workers = min(room, self._request.workers or room)
            self._looked = time.monotonic()
        return self._n_workers

    def _room(self, node: dict[str, Any]) -> int:
        has, needs = node["Resources"], self.per_worker
        by_cpu = int(has.get("CPU", 0) // needs["CPU"])
        if not needs["GPU"]:
            return by_cpu
        return min(by_cpu, int(has.get("GPU", 0)) * int(1 / needs["GPU"] + 1e-9))

    def _check_versions(self, nodes: list[dict[str, Any]]) -> None:
        ask = ray.remote(num_cpus=0, max_retries=0)(_version_probe())
        answers = [
            ask.options(
                scheduling_strategy=NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
            ).remote()
            for node in nodes
        ]
        for node, answer in zip(nodes, answers, strict=True):
            try:
                version = ray.get(answer, timeout=_SECONDS_TO_ANSWER)
            except ray.exceptions.RayError:  # it is leaving; if not, the next look asks again
                continue
            if version != hpo.__version__:
                raise InputError(
                    f"The node {node['NodeManagerHostname']} ({node['NodeManagerAddress']}, id "
                    f"{node['NodeID'][:8]}) has {f'hpo {version}' if version else 'no hpo'}, and "
                    f"this command is hpo {hpo.__version__}. Install the same version on every "
                    "node, then run the command again."
                )
            self._checked.add(node["NodeID"])


def _live_nodes() -> list[dict[str, Any]]:
    return [node for node in ray.nodes() if node["Alive"]]


def _version_probe() -> Callable[[], str | None]:
    """A nested function is sent whole, so it runs on a node that has no hpo to import it from."""

    def installed_version() -> str | None:
        try:
            return str(__import__("hpo").__version__)
        except (ImportError, AttributeError):
            return None

    return installed_version
