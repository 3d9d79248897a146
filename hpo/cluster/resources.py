"""What the cluster has for a run, as its nodes, its cards and its other users come and go."""

import math
import time
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

import ray
from ray.util.placement_group import placement_group, remove_placement_group

from hpo.cluster import cards, versions
from hpo.cluster.nodes import Node, answers_within, free_resources, is_done, is_pending
from hpo.cluster.placement import Place, Room, Slot
from hpo.cluster.request import Request
from hpo.errors import InputError

SECONDS_TO_ANSWER = 20
_SECONDS_BETWEEN_LOOKS = 1.0
_STEPS_TO_CHECK = 2


class Resources:
    """Needs a Ray session. After the start, it never waits for a node."""

    def __init__(self, request: Request, note: Callable[[str], None], *, is_shared: bool) -> None:
        self.request, self._note, self._is_shared = request, note, is_shared
        self._nodes: dict[str, Node] = {}  # those that may be given work
        self._asked: dict[str, tuple[Node, Any, float]] = {}
        self._unfit: dict[str, str] = {}
        self._hardware: list[tuple[Node, Any]] = []
        self._wishes: list[Any] = []
        self._wished: dict[str, float] = {}
        self._versions = versions.reader()() if is_shared else {}
        self._looked = -math.inf
        check_request(request, is_shared=is_shared)
        self._find_nodes()
        answers_within([answer for _, answer, _ in self._asked.values()], SECONDS_TO_ANSWER)
        self._hear_nodes(is_start=True)

    def look(self, slots: Collection[Slot]) -> None:
        for node in self._nodes.values():
            for card in node.poll():
                if problem := node.checks[card].problem:
                    self._note(
                        f"Card {card} of the node {node.name} is a GPU that TensorFlow cannot "
                        f"use. {problem} Without a usable card, networks train on the CPU; "
                        "--gpus-per-worker 0 chooses that at once."
                    )
        if time.monotonic() - self._looked < _SECONDS_BETWEEN_LOOKS:
            return
        self._looked = time.monotonic()
        self._find_nodes()
        self._hear_nodes(is_start=False)
        if self._is_shared:
            free, ours = free_resources(), Counter((s.node, s.is_ready) for s in slots)
            for key, node in self._nodes.items():
                node.see_free(free.get(key, {}), ours[key, True], ours[key, False])

    def rooms(self) -> dict[str, Room]:
        return {key: node.room() for key, node in self._nodes.items()}

    def is_alive(self, node: str) -> bool:
        self._find_nodes()
        return node in self._nodes

    def name(self, place: Place) -> str:
        node = f"the node {self._nodes[place.node].name}"
        return f"card {place.device} of {node}" if place.device else node

    @property
    def awaits_cards(self) -> bool:
        """Whether networks wait for a card, rather than train on the CPU."""
        nodes = self._nodes.values()
        if any(check.problem for node in nodes for check in node.checks.values()):
            return False
        return bool(self.request.gpus_per_worker) or any(node.n_cards for node in nodes)

    def n_workers(self, *, networks: bool) -> int:
        """How many jobs of this kind could run at once."""
        nodes = self._nodes.values()
        on_cards = sum(node.most_networks() for node in nodes) if networks else 0
        room = on_cards or sum(node.room().n_workers for node in nodes)
        return min(room, self.request.workers or room)

    def claim(self, node: str) -> None:
        self._nodes[node].claim()

    def thin_out(self, card: Place, n_seats: int) -> None:
        self._nodes[card.node].thin_out(str(card.device), n_seats)

    def wish_for(self, n_workers: int, *, networks: bool) -> None:
        """Keep requests pending that no node can grant, which is what an autoscaler acts on."""
        if not self._is_shared:
            return
        bundle = {"CPU": float(self.request.cpus_per_worker)}
        if networks and (self.awaits_cards or any(r.seats for r in self.rooms().values())):
            bundle["GPU"] = 1
            n_workers = math.ceil(n_workers / cards.n_seats(None, self.request.gpus_per_worker))
        kept = [w for w in self._wishes if bundle == self._wished and is_pending(w)][:n_workers]
        for wish in self._wishes:
            if wish not in kept:  # what was granted is now free, and the next look finds it
                remove_placement_group(wish)
        n_new = n_workers - len(kept) if len(kept) == len(self._wishes) else 0
        self._wishes, self._wished = (
            kept + [placement_group([bundle]) for _ in range(n_new)],
            bundle,
        )

    def close(self) -> None:
        self.wish_for(0, networks=False)
        for node in self._nodes.values():
            node.release()

    def _find_nodes(self) -> None:
        live = {node.id: node for node in live_nodes(self.request) if node.most_workers}
        for key in self._nodes.keys() - live.keys():
            self._nodes.pop(key).release()
        self._asked = {key: asked for key, asked in self._asked.items() if key in live}
        for key, node in live.items():
            if key in self._nodes or key in self._asked or key in self._unfit:
                continue
            if self._is_shared:
                self._asked[key] = (node, node.ask_versions(), time.monotonic())
            else:
                self._admit(node)

    def _admit(self, node: Node) -> None:
        self._nodes[node.id] = node
        if node.n_cards:
            self._hardware.append((node, node.run(cards.visible_hardware)))

    def _hear_nodes(self, *, is_start: bool) -> None:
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
            except ray.exceptions.RayError:  # it is leaving; if not, the next look asks again
                self._note(f"The node {node.name} could not start a process; see Ray's logs there.")
                continue
            if has is None:
                self._admit(node)
                continue
            self._unfit[key] = f"The node {node.name} has {has}"
            if is_start or not (self._nodes or self._asked):
                raise InputError(f"{self._unfit[key]} Then run the command again.")
            self._note(f"{self._unfit[key]} The run goes on without it.")
        for node, answer in [each for each in self._hardware if is_done(each[1])]:
            self._hardware.remove((node, answer))
            with suppress(ray.exceptions.RayError):
                for objection in {hardware.objection for hardware in ray.get(answer)} - {None}:
                    self._note(f"On the node {node.name}, {objection}")


def live_nodes(request: Request, n_steps: int = _STEPS_TO_CHECK) -> list[Node]:
    return [Node(facts, request, n_steps) for facts in ray.nodes() if facts["Alive"]]


def check_request(request: Request, *, is_shared: bool) -> None:
    """Raise if the nodes are too small for it, unless others are to be expected."""
    nodes, gpus = live_nodes(request), request.gpus_per_worker
    room = sum(node.most_networks() if gpus else node.most_workers for node in nodes)
    wanted = 1 if is_shared else request.workers or 1
    if room >= wanted or (is_shared and (not any(n.n_cores for n in nodes) or _may_autoscale())):
        return
    raise InputError(
        f"There is room for {room} workers of {request.cpus_per_worker} CPU and {gpus or 0:g} GPU, "
        f"not {wanted}: the largest node has {max(node.n_cores for node in nodes):g} CPU and "
        f"{max(node.n_cards for node in nodes)} GPU for this command. Lower --workers, "
        "--cpus-per-worker or --gpus-per-worker."
    )


def _may_autoscale() -> bool:
    """Ray does not say. But its cluster launcher and KubeRay put each node in a group."""
    return any(facts["Labels"].get("ray.io/node-group") for facts in ray.nodes())
