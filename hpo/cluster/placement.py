"""Which worker takes which job, on which card. This decides, and knows nothing of Ray.

Ray would fill one card before it touches the next. So a worker asks Ray for cores alone, the run
claims cards apart from its workers, and a worker gets its card with its first network.
"""

from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

CPU = ""


class Place(NamedTuple):
    node: str
    device: str | None  # a card or `CPU` for a network, and None for any other job

    @property
    def is_for_networks(self) -> bool:
        return self.device is not None


@dataclass
class Room:
    """What one node has for this run."""

    n_workers: int
    seats: dict[str, int] = field(default_factory=dict)  # how many workers each card takes
    # Cards that TensorFlow does not see limit nothing. They are still dealt out, which does no
    # harm, and lets placement be checked on Ray's logical GPUs.
    unseen: list[str] = field(default_factory=list)
    n_claimed: int = 0  # claims whose card is not yet known or checked
    n_claimable: int = 0
    claims_whole_cards: bool = True  # or else single seats


@dataclass(frozen=True)
class Need:
    key: Hashable
    network: bool
    whole_card: bool = False
    avoid: Collection[Place] = ()  # if there is another place


@dataclass(eq=False)
class Slot:
    """A worker, as placement sees it."""

    node: str
    device: str | None = None  # for good, once it has loaded TensorFlow
    is_ready: bool = False
    need: Need | None = None  # of the job that it runs


@dataclass
class Plan:
    assign: list[tuple[Need, Slot, Place]] = field(default_factory=list)
    start: list[str] = field(default_factory=list)  # a worker on each of these nodes
    claim: list[str] = field(default_factory=list)  # a card on each of these nodes
    stop: list[Slot] = field(default_factory=list)
    unplaced: list[Need] = field(default_factory=list)  # with nothing on its way for them
    hopeless: set[Place] = field(default_factory=set)  # the bars that leave a job no place


def plan(
    needs: Sequence[Need],
    slots: Sequence[Slot],
    rooms: dict[str, Room],
    *,
    limit: int | None = None,
    barred: Collection[Place] = (),
    awaits_cards: bool = False,
) -> Plan:
    """The oldest job goes first, to whichever worker is ready: none waits for one of its own."""
    planner = _Planner(slots, rooms, limit, barred, awaits_cards)
    for need in needs:
        if not (planner.place_network(need) if need.network else planner.place_plain(need)):
            planner.plan.unplaced.append(need)
    return planner.plan


class _Planner:
    def __init__(
        self,
        slots: Sequence[Slot],
        rooms: dict[str, Room],
        limit: int | None,
        barred: Collection[Place],
        awaits_cards: bool,
    ) -> None:
        self.plan = Plan()
        self._rooms, self._limit, self._barred = rooms, limit, barred
        self._awaits_cards = awaits_cards
        self._free = sorted((s for s in slots if not s.need), key=lambda s: not s.is_ready)
        self._on_node = Counter(slot.node for slot in slots)
        self._busy = Counter(slot.node for slot in slots if slot.need)
        self._tenants = Counter(_place(slot) for slot in slots)
        self._closed = {_place(s) for s in slots if s.need and s.need.whole_card and s.device}
        self._claims_taken: Counter[str] = Counter()

    def place_plain(self, need: Need) -> bool:
        nodes = [p.node for p in self._allowed(need, [Place(node, None) for node in self._rooms])]
        if free := [slot for slot in self._free if slot.node in nodes]:
            # Workers that hold a card are kept for networks.
            slot = min(free, key=lambda s: (not s.is_ready, bool(s.device), self._busy[s.node]))
            return self._give(need, slot, Place(slot.node, None))
        nodes.sort(key=lambda node: self._on_node[node])
        return any(self._new_worker(need, Place(node, None)) for node in nodes)

    def place_network(self, need: Need) -> bool:
        cards = [Place(node, card) for node, room in self._rooms.items() for card in room.seats]
        places = self._allowed(need, cards or self._cpus())
        if need.whole_card and (whole := [place for place in places if place.device]):
            return self._place_alone(need, whole)
        places = [place for place in places if place not in self._closed]
        if loaded := [slot for slot in self._free if _place(slot) in places]:
            idle = Counter(map(_place, loaded))
            slot = min(loaded, key=lambda s: self._tenants[_place(s)] - idle[_place(s)])
            return self._give(need, slot, _place(slot))
        if not cards:  # the CPU is the last resort
            nodes = sorted(self._nodes_with_claims(), key=self._n_networks)
            if any(map(self._claim, nodes)):
                return True
            if self._awaits_cards or self._rooms_being_checked():
                return False
            places.sort(key=lambda place: (self._n_networks(place.node), self._tenants[place]))
            return any(self._new_worker(need, place) for place in places)
        # A claim, which has no device yet, competes with the free seats on the cards held.
        options = [p for p in places if self._has_seat(p)]
        options += [Place(node, None) for node in self._nodes_with_claims()]
        return any(
            self._new_worker(need, place) if place.device else self._claim(place.node)
            for place in sorted(options, key=self._crowding)
        )

    def _has_seat(self, card: Place) -> bool:
        """A worker keeps its card, so none is shared while an empty one may be about to come."""
        if any(room.claims_whole_cards for room in self._rooms_being_checked()):
            return not self._tenants[card]
        return self._tenants[card] < self._rooms[card.node].seats[str(card.device)]

    def _crowding(self, place: Place) -> tuple[int, bool, int]:
        on_node = self._n_networks(place.node)
        if place.device:
            return self._tenants[place], False, on_node
        return 0 if self._rooms[place.node].claims_whole_cards else on_node, True, on_node

    def _rooms_being_checked(self) -> list[Room]:
        return [r for node, r in self._rooms.items() if r.n_claimed or node in self.plan.claim]

    def _cpus(self) -> list[Place]:
        return [Place(node, d) for node, room in self._rooms.items() for d in room.unseen or [CPU]]

    def _allowed(self, need: Need, places: list[Place]) -> list[Place]:
        bars = {p: {p, Place(p.node, None)}.intersection(self._barred) for p in places}
        allowed = [place for place in places if not bars[place]]
        if not allowed and not (need.network and self._nodes_with_claims()):
            self.plan.hopeless.update(*bars.values())
        return [place for place in allowed if place not in need.avoid] or allowed

    def _nodes_with_claims(self) -> list[str]:
        nodes = [node for node, room in self._rooms.items() if room.n_claimed + room.n_claimable]
        return [node for node in nodes if Place(node, None) not in self._barred]

    def _n_networks(self, node: str) -> int:
        devices = [CPU, *self._rooms[node].seats, *self._rooms[node].unseen]
        return sum(self._tenants[Place(node, d)] for d in devices) + self._claims_taken[node]

    def _place_alone(self, need: Need, cards: list[Place]) -> bool:
        """TensorFlow gives memory back only when it exits, so the card's workers have to go."""
        cards = [card for card in cards if card not in self._closed]
        if not cards:
            return False
        card = min(cards, key=lambda place: self._tenants[place])
        self._closed.add(card)
        for slot in [slot for slot in self._free if _place(slot) == card]:
            self._stop(slot)
        return not self._tenants[card] and self._new_worker(need, card)

    def _claim(self, node: str) -> bool:
        """Its worker starts meanwhile."""
        room = self._rooms[node]
        if self._claims_taken[node] >= room.n_claimed + room.n_claimable:
            return False
        if not self._new_worker(None, Place(node, None)):
            return False
        self._claims_taken[node] += 1
        if self._claims_taken[node] > room.n_claimed:
            self.plan.claim.append(node)
        return True

    def _new_worker(self, need: Need | None, place: Place) -> bool:
        """Find or start a worker that has no device yet, if need be in place of an idle one."""
        node = place.node
        slot = next((s for s in self._free if s.node == node and s.device is None), None)
        if slot is None:
            is_full = self._on_node[node] >= self._rooms[node].n_workers
            if is_full or self._on_node.total() == self._limit:
                idle = (s for s in self._free if s.is_ready and (s.node == node or not is_full))
                if (spare := next(idle, None)) is None:
                    return False
                self._stop(spare)
            self.plan.start.append(node)
            self._on_node[node] += 1
            self._free.append(slot := Slot(node))
        self._tenants[place] += 1
        return self._give(need, slot, place)

    def _give(self, need: Need | None, slot: Slot, place: Place) -> bool:
        self._free.remove(slot)
        self._busy[slot.node] += 1
        if need and slot.is_ready:
            self.plan.assign.append((need, slot, place))
        return True

    def _stop(self, slot: Slot) -> None:
        self._free.remove(slot)
        self._on_node[slot.node] -= 1
        self._tenants[_place(slot)] -= 1
        self.plan.stop.append(slot)


def _place(slot: Slot) -> Place:
    return Place(slot.node, slot.device)
