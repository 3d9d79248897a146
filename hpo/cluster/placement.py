"""Which worker takes which job, on which GPU. Nothing here calls Ray.

Ray would fill one GPU before it uses the next. So a worker asks Ray only for cores, the run
reserves GPUs separately, and a worker is given a GPU with its first network.
"""

from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from hpo.study.catalogue import Library

CPU = ""


class Place(NamedTuple):
    node: str
    device: str | None  # a GPU or `CPU` for a network, and None for any other job


@dataclass
class Capacity:
    """What one node has for this run."""

    n_workers: int
    per_gpu: dict[str, int] = field(default_factory=dict)  # how many workers each GPU takes
    # GPUs that none of the run's libraries sees take any number, as Ray's logical GPUs do.
    unseen: list[str] = field(default_factory=list)
    n_reserving: int = 0  # reservations whose GPU is not yet known or checked
    n_reservable: int = 0
    reserves_whole_gpus: bool = True  # or else one worker's share at a time
    # In a run with both libraries, a GPU may work for only one. These name the other.
    fails_on: dict[str, set[Library]] = field(default_factory=dict)
    is_blind_to: dict[str, set[Library]] = field(default_factory=dict)

    def gpus_for(self, libraries: frozenset[Library]) -> list[str]:
        """Those on which none of the libraries fails, and at least one of them trains."""
        return [
            gpu
            for gpu in self.per_gpu
            if not libraries & self.fails_on.get(gpu, set())
            and libraries - self.is_blind_to.get(gpu, set())
        ]


@dataclass(frozen=True)
class Demand:
    key: Hashable
    libraries: frozenset[Library]  # that the job trains in
    whole_gpu: bool = False
    avoid: Collection[Place] = ()  # if there is another place

    @property
    def network(self) -> bool:
        return bool(self.libraries)


@dataclass(eq=False)
class WorkerState:
    """A worker, as placement sees it."""

    node: str
    device: str | None = None  # fixed once it has loaded a library or a user's code
    is_ready: bool = False
    demand: Demand | None = None  # of the job that it runs
    deadline: float = float("inf")  # for its next outcome
    libraries: frozenset[Library] = frozenset()  # that it has loaded, or is loading
    is_loading: bool = False

    @property
    def place(self) -> Place:
        return Place(self.node, self.device)


@dataclass
class Placement:
    assign: list[tuple[Demand, WorkerState, Place]] = field(default_factory=list)
    start: list[str] = field(default_factory=list)  # a worker on each of these nodes
    reserve: list[str] = field(default_factory=list)  # a GPU on each of these nodes
    stop: list[WorkerState] = field(default_factory=list)
    unplaced: list[Demand] = field(default_factory=list)  # for which no worker is free or starting
    blocking: set[Place] = field(default_factory=set)  # excluded, which leaves a job no place


@dataclass
class Planner:
    """Makes one `Placement`. As it goes, it counts what it has planned as already done."""

    workers: Sequence[WorkerState]
    nodes: dict[str, Capacity]
    limit: int | None  # of workers
    excluded: Collection[Place]
    awaits_gpus: bool

    def __post_init__(self) -> None:
        self._plan, busy = Placement(), [w for w in self.workers if w.demand]
        self._free = sorted((w for w in self.workers if not w.demand), key=lambda w: not w.is_ready)
        self._on_node = Counter(w.node for w in self.workers)
        self._busy = Counter(w.node for w in busy)
        self._workers_on = Counter(w.place for w in self.workers)
        # The GPUs that one job has to itself.
        self._closed = {w.place for w in busy if w.demand and w.demand.whole_gpu and w.device}
        self._n_reserved: Counter[str] = Counter()

    def plan(self, demands: Iterable[Demand]) -> Placement:
        """The oldest job goes first, and to whichever worker is ready first."""
        for demand in demands:
            place = self._place_network if demand.network else self._place_plain
            if not place(demand):
                self._plan.unplaced.append(demand)
        return self._plan

    def _place_plain(self, demand: Demand) -> bool:
        nodes = [p.node for p in self._allowed(demand, [Place(node, None) for node in self.nodes])]
        if free := [worker for worker in self._free if worker.node in nodes]:
            # Workers that hold a GPU are kept for networks.
            worker = min(free, key=lambda w: (not w.is_ready, bool(w.device), self._busy[w.node]))
            return self._give(demand, worker, Place(worker.node, None))
        nodes.sort(key=lambda node: self._on_node[node])
        return any(self._new_worker(demand, Place(node, None)) for node in nodes)

    def _place_network(self, demand: Demand) -> bool:
        gpus = [
            Place(node, gpu)
            for node, capacity in self.nodes.items()
            for gpu in capacity.gpus_for(demand.libraries)
        ]
        places = self._allowed(demand, gpus or self._cpus())
        if demand.whole_gpu and (whole := [place for place in places if place.device]):
            return self._place_alone(demand, whole)
        places = [place for place in places if place not in self._closed]
        if loaded := [worker for worker in self._free if worker.place in places]:
            idle = Counter(w.place for w in loaded)
            worker = min(loaded, key=lambda w: self._workers_on[w.place] - idle[w.place])
            return self._give(demand, worker, worker.place)
        if not gpus:  # the CPU is the last resort
            nodes = sorted(self._nodes_with_free_gpus(), key=self._n_networks)
            if any(map(self._reserve, nodes)):
                return True
            if self.awaits_gpus or self._being_checked():
                return False
            places.sort(key=lambda place: (self._n_networks(place.node), self._workers_on[place]))
            return any(self._new_worker(demand, place) for place in places)
        # A new reservation, which has no device yet, competes with the room on reserved GPUs.
        options = [p for p in places if self._has_room(p)]
        options += [Place(node, None) for node in self._nodes_with_free_gpus()]
        return any(
            self._new_worker(demand, place) if place.device else self._reserve(place.node)
            for place in sorted(options, key=self._crowding)
        )

    def _has_room(self, gpu: Place) -> bool:
        """A worker cannot change its GPU, so none is shared while an empty one is being checked."""
        if any(capacity.reserves_whole_gpus for capacity in self._being_checked()):
            return not self._workers_on[gpu]
        return self._workers_on[gpu] < self.nodes[gpu.node].per_gpu[str(gpu.device)]

    def _crowding(self, place: Place) -> tuple[int, bool, int]:
        """The workers on the GPU, whether it has to be reserved, and the networks on its node."""
        on_node = self._n_networks(place.node)
        if place.device:
            return self._workers_on[place], False, on_node
        n_on_new_gpu = 0 if self.nodes[place.node].reserves_whole_gpus else on_node
        return n_on_new_gpu, True, on_node

    def _being_checked(self) -> list[Capacity]:
        return [
            capacity
            for node, capacity in self.nodes.items()
            if capacity.n_reserving or node in self._plan.reserve
        ]

    def _cpus(self) -> list[Place]:
        return [
            Place(node, d)
            for node, capacity in self.nodes.items()
            for d in capacity.unseen or [CPU]
        ]

    def _allowed(self, demand: Demand, places: list[Place]) -> list[Place]:
        exclusions = {p: {p, Place(p.node, None)}.intersection(self.excluded) for p in places}
        allowed = [place for place in places if not exclusions[place]]
        if not allowed and not (demand.network and self._nodes_with_free_gpus()):
            self._plan.blocking.update(*exclusions.values())
        return [place for place in allowed if place not in demand.avoid] or allowed

    def _nodes_with_free_gpus(self) -> list[str]:
        nodes = [
            node
            for node, capacity in self.nodes.items()
            if capacity.n_reserving + capacity.n_reservable
        ]
        return [node for node in nodes if Place(node, None) not in self.excluded]

    def _n_networks(self, node: str) -> int:
        devices = [CPU, *self.nodes[node].per_gpu, *self.nodes[node].unseen]
        return sum(self._workers_on[Place(node, d)] for d in devices) + self._n_reserved[node]

    def _place_alone(self, demand: Demand, gpus: list[Place]) -> bool:
        """TensorFlow gives memory back only when it exits, so the GPU's workers are stopped."""
        gpus = [gpu for gpu in gpus if gpu not in self._closed]
        if not gpus:
            return False
        gpu = min(gpus, key=lambda place: self._workers_on[place])
        self._closed.add(gpu)
        for worker in [worker for worker in self._free if worker.place == gpu]:
            self._stop(worker)
        return not self._workers_on[gpu] and self._new_worker(demand, gpu)

    def _reserve(self, node: str) -> bool:
        """Reserve a GPU on this node, and start a worker while it is being checked."""
        capacity = self.nodes[node]
        if self._n_reserved[node] >= capacity.n_reserving + capacity.n_reservable:
            return False
        if not self._new_worker(None, Place(node, None)):
            return False
        self._n_reserved[node] += 1
        if self._n_reserved[node] > capacity.n_reserving:
            self._plan.reserve.append(node)
        return True

    def _new_worker(self, demand: Demand | None, place: Place) -> bool:
        """Find or start a worker that has no device yet, if need be in place of an idle one."""
        node = place.node
        worker = next((w for w in self._free if w.node == node and w.device is None), None)
        if worker is None:
            is_full = self._on_node[node] >= self.nodes[node].n_workers
            if is_full or self._on_node.total() == self.limit:
                idle = (w for w in self._free if w.is_ready and (w.node == node or not is_full))
                if (spare := next(idle, None)) is None:
                    return False
                self._stop(spare)
            self._plan.start.append(node)
            self._on_node[node] += 1
            worker = WorkerState(node)
            self._free.append(worker)
        self._workers_on[place] += 1
        return self._give(demand, worker, place)

    def _give(self, demand: Demand | None, worker: WorkerState, place: Place) -> bool:
        self._free.remove(worker)
        self._busy[worker.node] += 1
        if demand and worker.is_ready:
            self._plan.assign.append((demand, worker, place))
        return True

    def _stop(self, worker: WorkerState) -> None:
        self._free.remove(worker)
        self._on_node[worker.node] -= 1
        self._workers_on[worker.place] -= 1
        self._plan.stop.append(worker)
