"""How much of their time 64 workers wait for the driver, in one search with Optuna.

    python benchmarks/many_workers.py [--workers N] [--candidates N] [--cpu-time]

The driver is the real one, with its sampler, racing, placement and journal. The workers are
stand-ins that give simulated scores, in jobs of 5 s on average. All of that is spent on the first
fold, so that racing shortens no job. Their time passes on a simulated clock, to which the driver's
real time is added.
"""

import argparse
import heapq
import math
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import count, pairwise
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from common import kaya_sized

from hpo import pipeline
from hpo.cluster.dispatch import Dispatch
from hpo.cluster.faults import Outcome
from hpo.cluster.placement import Capacity, WorkerState
from hpo.cluster.request import Request
from hpo.study import load_study

JOB_SECONDS = 5
RAY_SECONDS = 0.002  # of the driver's, for each report; measured with two real workers


class StandIns:
    """For both the `Resources` and the `Actors` of a `Dispatch`."""

    awaits_gpus = False

    def __init__(self, n_workers: int, clock: Callable[[], float]) -> None:
        self._clock = clock
        self.request, self._room = Request(n_workers), Capacity(n_workers)
        self._skipped, self._order, self._rng = 0.0, count(), np.random.default_rng(0)
        self._due: list[tuple[float, int, WorkerState, Any]] = []
        self._reports: dict[WorkerState, Iterator[Any]] = {}
        self._free_since: dict[WorkerState, float] = {}
        self.worked = self.waited = 0.0
        self.totals: list[tuple[float, float]] = []  # of both, as each job begins

    def now(self) -> float:
        return self._clock() + self._skipped

    def run(self, stages: Iterator[Any], *_: Any) -> None:
        dispatch = Dispatch(stages, self, self, math.inf, print, self.now)
        while dispatch.advance():
            if self._due:
                self._skipped += max(0, self._due[0][0] - self.now())

    def start(self, worker: WorkerState) -> None:
        heapq.heappush(self._due, (self.now(), next(self._order), worker, None))

    def begin(self, worker: WorkerState, job: Any, inputs: Any, device: str | None) -> None:
        self._reports[worker] = self._folds(job.values, inputs["folds"])
        self._work(worker, JOB_SECONDS * self._rng.uniform(0.5, 1.5))
        self.totals.append((self.worked, self.waited))

    def step(self, worker: WorkerState) -> None:
        self._work(worker, 0)

    def _work(self, worker: WorkerState, seconds: float) -> None:
        self.worked += seconds
        self.waited += self.now() - self._free_since.get(worker, self.now())
        self._free_since[worker] = self.now() + seconds
        report = next(self._reports[worker])
        heapq.heappush(self._due, (self._free_since[worker], next(self._order), worker, report))

    def outcomes(self) -> Iterator[tuple[WorkerState, Outcome]]:
        """One at a time, as `Actors` hands them over."""
        if self._due and self._due[0][0] <= self.now():
            *_, worker, report = heapq.heappop(self._due)
            self._skipped += RAY_SECONDS
            yield worker, Outcome(report)

    def _folds(self, values: dict[str, Any], folds: list[Any]) -> Iterator[Any]:
        quality = 0.85 - 0.02 * abs(math.log10(values["learning_rate"]) + 3)
        quality += self._rng.normal(0, 0.01)
        for index, (_, test) in enumerate(folds):
            score = quality + self._rng.normal(0, 0.03)
            fold = dict.fromkeys(("accuracy", "balanced_accuracy", "kappa"), score)
            fold |= {"loss": 1 - score, "probabilities": np.full((len(test), 2), 0.5)}
            fold |= {"fold": index, "n_parameters": 1, "seconds": 1, "setup_seconds": 0}
            yield {"folds": [fold]}

    def capacities(self) -> dict[str, Capacity]:
        return {"node": self._room}

    def n_workers(self, *, networks: bool) -> int:
        return self._room.n_workers

    def _nothing(self, *arguments: Any, **options: Any) -> None:
        pass

    refresh = request_workers = stop = note = progress = _nothing


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--workers", type=int, default=64)
    parser.add_argument("--candidates", type=int, default=1000)
    parser.add_argument("--cpu-time", action="store_true", help="leaves out waiting for the disk")
    args = parser.parse_args()
    workers = StandIns(args.workers, time.process_time if args.cpu_time else time.perf_counter)
    with tempfile.TemporaryDirectory() as scratch:
        search = {"space": "deep_convnet", "candidates": args.candidates, "folds": 10}
        study = load_study(kaya_sized(Path(scratch), n_trials=60) | {"search": search})
        loaded, out = pipeline.load(study, []), Path(scratch, "run")
        with mock.patch.object(pipeline, "run_on_workers", workers.run):
            pipeline.execute(loaded, out, workers.request, workers, ["search"])

    print("| Candidates | A job, s | Workers wait |\n|---|--:|--:|")
    totals, ends = (
        np.array([(0, 0), *workers.totals]),
        np.linspace(0, args.candidates, 5, dtype=int),
    )
    for first, last in [*pairwise(ends), (0, args.candidates)]:
        worked, waited = totals[last] - totals[first]
        share = waited / (worked + waited)
        print(f"| {first + 1} to {last} | {worked / (last - first):.1f} | {share:.1%} |")


if __name__ == "__main__":
    main()
