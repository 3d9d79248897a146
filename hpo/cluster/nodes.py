"""One node of the cluster, and the cards that a run holds on it. Nothing here waits."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import ray
from ray.autoscaler.v2.sdk import get_cluster_status
from ray.util.placement_group import placement_group, remove_placement_group
from ray.util.scheduling_strategies import (
    NodeAffinitySchedulingStrategy,
    PlacementGroupSchedulingStrategy,
)

from hpo.cluster import cards, versions
from hpo.cluster.placement import Room
from hpo.cluster.request import Request

_SECONDS_TO_GRANT = 10
_SECONDS_BETWEEN_REFUSALS = 60
# Where TensorFlow has no kernels for a card, it may compile them for half an hour.
SECONDS_TO_CHECK = 300


def is_done(reference: Any) -> bool:
    return bool(ray.wait([reference], timeout=0)[0])


def is_pending(group: Any) -> bool:
    return bool(ray.util.placement_group_table(group)["state"] == "PENDING")


def answers_within(references: list[Any], seconds: float) -> list[Any]:
    """With None for each call that failed or is late."""
    ray.wait(references, num_returns=len(references), timeout=seconds)

    def answer(reference: Any) -> Any:
        try:
            return ray.get(reference, timeout=0)
        except ray.exceptions.RayError:
            return None

    return [answer(reference) for reference in references]


def free_resources() -> dict[str, dict[str, float]]:
    """On each node, as `ray status` shows them."""
    status = get_cluster_status(ray.get_runtime_context().gcs_address)
    return {
        node.node_id: {r.resource_name: r.total - r.used for r in node.resource_usage.usage}
        for node in status.active_nodes + status.idle_nodes
    }


def submit(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Run a function in a process that then exits, since CUDA never lets go of a card."""
    task = ray.remote(num_cpus=0, max_retries=0, max_calls=1)(function)
    return task.options(**options).remote(*arguments)


def outcome(check: Any, began: float) -> cards.Check | None:
    """Of a call of `cards.check`; None while it runs."""
    if is_done(check):
        try:
            return ray.get(check)
        except ray.exceptions.RayError:
            return cards.Check(error="its process died")
    if time.monotonic() - began < SECONDS_TO_CHECK:
        return None
    ray.cancel(check, force=True)
    return cards.Check(error=f"it took more than {SECONDS_TO_CHECK} s")


@dataclass
class _Claim:
    """A whole card or one seat on it. Ray says which card only once it has granted the claim."""

    group: Any
    amount: float
    began: float
    naming: Any
    card: str | None = None


class Node:
    def __init__(self, facts: dict[str, Any], request: Request, n_steps: int) -> None:
        self.id: str = facts["NodeID"]
        self.name = (
            f"{facts['NodeManagerHostname']} ({facts['NodeManagerAddress']}, id {self.id[:8]})"
        )
        self.n_cores = facts["Resources"].get("CPU", 0)
        self.n_cards = 0 if request.gpus_per_worker == 0 else int(facts["Resources"].get("GPU", 0))
        self.most_workers = int(self.n_cores // request.cpus_per_worker)
        self.checks: dict[str, cards.Check] = {}
        self._request, self._n_steps = request, n_steps
        self._share = request.gpus_per_worker or cards.DEFAULT_SHARE
        self._claims: list[_Claim] = []
        self._checking: dict[str, tuple[Any, float]] = {}
        self._crowding: dict[str, int] = {}
        self._n_workers, self._free_cards = self.most_workers, float(self.n_cards)
        self._n_refusals, self._refused = 0, float("-inf")

    def run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        here = NodeAffinitySchedulingStrategy(self.id, soft=False)
        return submit(function, *arguments, scheduling_strategy=here)

    def ask_versions(self) -> Any:
        return self.run(versions.reader())

    def see_free(self, free: dict[str, float], n_ready: int, n_starting: int) -> None:
        """Take account of what other users of the cluster hold."""
        n_more = int(free.get("CPU", 0) // self._request.cpus_per_worker)
        self._n_workers = min(self.most_workers, n_ready + max(n_starting, n_more))
        self._free_cards = min(free.get("GPU", 0), self.n_cards - self._held())

    def room(self) -> Room:
        seats, unseen = {}, []
        for card, check in self.checks.items():
            if n_seats := self.n_seats(card):
                seats[card] = min(n_seats, int(self._held(card) / self._share + 1e-6))
            elif not check.is_seen:
                unseen.append(card)
        n_claimed = sum(claim.card not in self.checks for claim in self._claims)
        n_claimable = int(self._free_cards / self._next_amount() + 1e-6)
        if len(self.checks) == self.n_cards:
            missing = sum(self.n_seats(card) - n_held for card, n_held in seats.items())
            n_claimable = min(n_claimable, missing - n_claimed)
        if self._n_refusals > 1 and time.monotonic() < self._refused + _SECONDS_BETWEEN_REFUSALS:
            n_claimable = 0
        amounts = [c.amount for c in self._claims if c.card not in self.checks]
        whole = max(amounts, default=self._next_amount()) == 1
        return Room(self._n_workers, seats, unseen, n_claimed, max(0, n_claimable), whole)

    def n_seats(self, card: str) -> int:
        """A share that the user gave holds even on a card that TensorFlow does not see."""
        check, share = self.checks[card], self._request.gpus_per_worker
        if check.error or not (check.is_seen or share):
            return 0
        return self._crowding.get(card) or cards.n_seats(check.hardware, share)

    def most_networks(self) -> int:
        """How many its cards would train at once, if those not yet checked are sound."""
        unchecked = self.n_cards - len(self.checks)
        each = cards.n_seats(None, self._request.gpus_per_worker)
        return min(self._n_workers, sum(map(self.n_seats, self.checks)) + unchecked * each)

    def thin_out(self, card: str, n_seats: int) -> None:
        self._crowding[card] = n_seats

    def claim(self) -> None:
        amount = self._next_amount()
        here = [{"ray.io/node-id": self.id}]
        group = placement_group([{"GPU": amount}], bundle_label_selector=here)
        inside = PlacementGroupSchedulingStrategy(group)
        naming = submit(_own_card, num_gpus=amount, scheduling_strategy=inside)
        self._claims.append(_Claim(group, amount, time.monotonic(), naming))
        self._free_cards -= amount

    def poll(self) -> list[str]:
        """Move the claims on. Returns the cards whose check has just ended."""
        for claim in [claim for claim in self._claims if claim.card is None]:
            self._name(claim)
        ended = {c: end for c, call in self._checking.items() if (end := outcome(*call))}
        self._checking = {c: call for c, call in self._checking.items() if c not in ended}
        self.checks |= ended
        return list(ended)

    def release(self) -> None:
        for check, _ in self._checking.values():
            ray.cancel(check, force=True)
        for claim in self._claims:
            remove_placement_group(claim.group)

    def _name(self, claim: _Claim) -> None:
        if is_done(claim.naming):
            try:
                card = claim.card = ray.get(claim.naming)
            except ray.exceptions.RayError:
                self._withdraw(claim)
                return
            if card not in self.checks and card not in self._checking:
                check = self.run(cards.check, card, self._n_steps)
                self._checking[card] = (check, time.monotonic())
        elif time.monotonic() > claim.began + _SECONDS_TO_GRANT and is_pending(claim.group):
            # Ray reports only the sum of what is free, which may be scraps of several cards.
            self._withdraw(claim)

    def _withdraw(self, claim: _Claim) -> None:
        remove_placement_group(claim.group)
        self._claims.remove(claim)
        self._free_cards += claim.amount
        self._n_refusals, self._refused = self._n_refusals + 1, time.monotonic()

    def _next_amount(self) -> float:
        """Only a claim of a whole card is sure to get another card than the last one did."""
        is_whole = self.n_cards > 1 and self._free_cards >= 1 and not self._n_refusals
        return 1 if is_whole else self._share

    def _held(self, card: str | None = None) -> float:
        return sum(claim.amount for claim in self._claims if card in (None, claim.card))


def _own_card() -> str:
    return str(ray.get_gpu_ids()[0])
