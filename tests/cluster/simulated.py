"""A simulated cluster for `Dispatch`: one tick of its clock is one step of every worker."""

from collections import Counter
from dataclasses import dataclass

from hpo.cluster.dispatch import Dispatch
from hpo.cluster.faults import Outcome
from hpo.cluster.placement import Room
from hpo.cluster.request import Request


@dataclass(frozen=True)
class Job:
    key: int
    needs_device: bool = True


class Stage:
    """Its jobs give two reports each."""

    def __init__(self, n_jobs, *, networks=True):
        self.left = [Job(key, networks) for key in range(n_jobs)]
        self.reports, self.failures, self.finished = Counter(), {}, []

    def next_job(self, running):
        return next(((job, []) for job in self.left if job.key not in running), None)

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
    """Stands in for both `Resources` and `Actors`. `nodes` gives each one's (cores, cards)."""

    def __init__(self, nodes, *, workers=None, seats=4, are_cards_seen=True):
        self.request, self._seats, self._are_seen = Request(workers), seats, are_cards_seen
        self.nodes = {
            name: Room(cores, n_claimable=cards) for name, (cores, cards) in nodes.items()
        }
        self.behave = lambda job, slot: {}
        self.on_tick = lambda: None
        self.now, self.notes, self.wishes, self.started, self.alive = 0, [], [], [], []
        self.begun, self.most_at_once = [], Counter()
        self._jobs, self._stepping, self._claims = {}, [], []

    def run(self, *stages):
        dispatch = Dispatch(iter(stages), self, self, 50, self.notes.append, lambda: self.now)
        while dispatch.advance():
            self.now += 1
            self.on_tick()
            self.most_at_once |= Counter((s.node, s.device) for s in self.alive)
            assert len(self.alive) <= (self.request.workers or len(self.alive))
            for name, room in self.nodes.items():
                assert sum(slot.node == name for slot in self.alive) <= room.n_workers
            assert self.now < 2000, "the run never ends"
        return self

    def neighbours(self, slot):
        return [s for s in self.alive if (s.node, s.device) == (slot.node, slot.device)]

    @property
    def awaits_cards(self):
        rooms = self.nodes.values()
        has_cards = any(room.n_claimable + room.n_claimed for room in rooms)
        return has_cards and not any(room.unseen for room in rooms)

    def look(self, slots):
        """The checks of cards end one by one."""
        if self._claims and self.now % 3 == 0:
            room = self.nodes[self._claims.pop(0)]
            room.n_claimed -= 1
            card = str(len(room.seats) + len(room.unseen))
            if self._are_seen:
                room.seats[card] = self._seats
            else:
                room.unseen.append(card)

    def rooms(self):
        return self.nodes

    def is_alive(self, node):
        return node in self.nodes

    def name(self, place):
        return f"card {place.device} of {place.node}" if place.device else place.node

    def n_workers(self, *, networks):
        room = sum(room.n_workers for room in self.nodes.values())
        return min(room, self.request.workers or room)

    def claim(self, node):
        self.nodes[node].n_claimable -= 1
        self.nodes[node].n_claimed += 1
        self._claims.append(node)

    def thin_out(self, card, n_seats):
        self.nodes[card.node].seats[card.device] = n_seats

    def wish_for(self, n_workers, *, networks):
        self.wishes.append(n_workers)

    def start(self, slot):
        self.started.append(slot)
        self.alive.append(slot)
        self._stepping.append(slot)

    def begin(self, slot, job, inputs, device):
        self._jobs[slot] = job
        self.begun.append((job.key, slot.node, device))
        self.step(slot)

    def step(self, slot):
        self._stepping.append(slot)

    def stop(self, slot):
        self.alive.remove(slot)

    def outcomes(self):
        stepping, self._stepping = self._stepping, []
        for slot in filter(self.alive.__contains__, stepping):
            result = self.behave(self._jobs[slot], slot) if slot in self._jobs else None
            if result != "hangs":
                yield slot, Outcome(result)
