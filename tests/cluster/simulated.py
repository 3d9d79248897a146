"""A simulated cluster for `Dispatch`: one tick of its clock is one step of every worker."""

from collections import Counter
from dataclasses import dataclass

from hpo.cluster.dispatch import Dispatch
from hpo.cluster.faults import Outcome
from hpo.cluster.placement import Capacity
from hpo.cluster.request import Request


@dataclass(frozen=True)
class Job:
    key: int
    models: tuple[str, ...]


class Stage:
    """Its jobs give two reports each."""

    def __init__(self, n_jobs, *, networks=True):
        self.left = [Job(key, ("eegnet" if networks else "svm",)) for key in range(n_jobs)]
        self.reports, self.failures, self.finished = Counter(), {}, []

    def next_job(self, running):
        return next(((job, {}) for job in self.left if job.key not in running), None)

    def on_report(self, job, report):
        self.reports[job.key] += 1
        if self.reports[job.key] < 2:
            return True
        self.left.remove(job)
        self.finished.append(job.key)
        return False

    def on_failure(self, job, reason):
        self.left.remove(job)
        self.failures[job.key] = reason


class Cluster:
    """Stands in for both `Resources` and `Actors`. `nodes` gives each one's (cores, GPUs)."""

    def __init__(self, nodes, *, workers=None, per_gpu=4, are_gpus_seen=True):
        self.request, self._per_gpu, self._are_seen = Request(workers), per_gpu, are_gpus_seen
        self.nodes = {
            name: Capacity(cores, n_reservable=gpus) for name, (cores, gpus) in nodes.items()
        }
        self.behave = lambda job, worker: {}
        self.on_tick = lambda: None
        self.now, self.notes, self.requests, self.started, self.alive = 0, [], [], [], []
        self.begun, self.most_at_once = [], Counter()
        self._jobs, self._stepping, self._reservations = {}, [], []

    def run(self, *stages, libraries=None):
        dispatch = Dispatch(
            iter(stages), self, self, 50, self.notes.append, lambda: self.now, libraries
        )
        while dispatch.advance():
            self.now += 1
            self.on_tick()
            self.most_at_once |= Counter((s.node, s.device) for s in self.alive)
            assert len(self.alive) <= (self.request.workers or len(self.alive))
            for name, capacity in self.nodes.items():
                assert sum(worker.node == name for worker in self.alive) <= capacity.n_workers
            assert self.now < 2000, "the run never ends"
        return self

    def neighbours(self, worker):
        return [s for s in self.alive if (s.node, s.device) == (worker.node, worker.device)]

    @property
    def awaits_gpus(self):
        capacities = self.nodes.values()
        has_gpus = any(capacity.n_reservable + capacity.n_reserving for capacity in capacities)
        return has_gpus and not any(capacity.unseen for capacity in capacities)

    def refresh(self, workers):
        """The checks of GPUs end one by one."""
        if self._reservations and self.now % 3 == 0:
            capacity = self.nodes[self._reservations.pop(0)]
            capacity.n_reserving -= 1
            gpu = str(len(capacity.per_gpu) + len(capacity.unseen))
            if self._are_seen:
                capacity.per_gpu[gpu] = self._per_gpu
            else:
                capacity.unseen.append(gpu)

    def capacities(self):
        return self.nodes

    def is_alive(self, node):
        return node in self.nodes

    def name(self, place):
        return f"GPU {place.device} of {place.node}" if place.device else place.node

    def n_workers(self, *, networks):
        capacity = sum(capacity.n_workers for capacity in self.nodes.values())
        return min(capacity, self.request.workers or capacity)

    def reserve(self, node):
        self.nodes[node].n_reservable -= 1
        self.nodes[node].n_reserving += 1
        self._reservations.append(node)

    def limit_workers(self, gpu, workers_per_gpu):
        self.nodes[gpu.node].per_gpu[gpu.device] = workers_per_gpu

    def request_workers(self, n_workers, *, networks):
        self.requests.append(n_workers)

    def start(self, worker):
        self.started.append(worker)
        self.alive.append(worker)
        self._stepping.append(worker)

    def begin(self, worker, job, inputs, device):
        self._jobs[worker] = job
        self.begun.append((job.key, worker.node, device))
        self.step(worker)

    def step(self, worker):
        self._stepping.append(worker)

    def stop(self, worker):
        self.alive.remove(worker)

    def outcomes(self):
        stepping, self._stepping = self._stepping, []
        for worker in filter(self.alive.__contains__, stepping):
            result = self.behave(self._jobs[worker], worker) if worker in self._jobs else None
            if result != "hangs":
                yield worker, Outcome(result)
