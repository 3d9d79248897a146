"""How a search of simulated data scales with workers, trials and candidates.

python benchmarks/scaling.py [workers] [trials] [memory]
"""

import sys
import tempfile
import time
from pathlib import Path

import psutil
from common import KAYA_TRIALS, kaya_sized, megabytes, timed

from hpo.runs.folder import RunFolder, is_run


def ratio(first: float, second: float, unit: str) -> str:
    return f"{first / second:.2f}× ({first:.0f} against {second:.0f} {unit})"


def workers(folder: Path) -> None:
    """The same candidates and folds either way, timed from the first fold's start to the last's
    end and for the whole command."""
    search = {"sampler": "random", "pruning": False, "candidates": 20, "folds": 2}
    study = kaya_sized(folder / "data") | {"search": search | {"fixed": {"n_steps": 300}}}
    whole, working = {}, {}
    for n in (1, 2):
        out, busy = folder / f"workers{n}", []

        def watch(_: psutil.Process, out: Path = out, busy: list[float] = busy) -> None:
            for search in RunFolder(out).searches.values() if is_run(out) else ():
                first = [fold.seconds for c in search.candidates for fold in c.folds]
                if first and len(search.finished) < 20:
                    busy.append(time.perf_counter() - (0 if busy else max(first)))

        whole[n] = timed("search", study, out, n, watch)
        working[n] = busy[-1] - busy[0]
    for label, seconds in (("once started", working), ("start-up included", whole)):
        print(f"Two workers, {label}: {ratio(seconds[1], seconds[2], 's')}")


def trials(folder: Path) -> None:
    """From reading the files to the end of one candidate's ten folds."""
    measurements = []
    for factor in (1, 10):
        peaks: list[float] = []
        study = kaya_sized(folder / f"data{factor}", factor * KAYA_TRIALS)
        study["search"] = {"candidates": 1, "fixed": {"n_steps": 200}}
        seconds = timed(
            "search",
            study,
            folder / f"trials{factor}",
            1,
            lambda p, to=peaks: to.append(sum(megabytes(p))),
        )
        measurements.append((seconds, max(peaks)))
    (time1, memory1), (time10, memory10) = measurements
    print(f"Ten times the trials, time: {ratio(time10, time1, 's')}")
    print(f"Ten times the trials, memory: {ratio(memory10, memory1, 'MB')}")


def memory(folder: Path) -> None:
    """One worker builds 300 random networks. Memory is the median over the ten before each mark."""
    out, samples = folder / "memory", []

    def watch(driver: psutil.Process) -> None:
        time.sleep(1)
        for search in RunFolder(out).searches.values() if is_run(out) else ():
            samples.append((len(search.finished), *megabytes(driver)))

    search = {"sampler": "random", "candidates": 300, "folds": 2, "fractions": [10]}
    study = kaya_sized(folder / "data") | {"search": search | {"fixed": {"n_steps": 2}}}
    timed("search", study, out, 1, watch)
    for column, name in ((1, "driver"), (2, "worker")):
        near = [
            sorted(s[column] for s in samples if mark - 10 <= s[0] < mark) for mark in (30, 300)
        ]
        early, late = (values[len(values) // 2] for values in near)
        print(f"The {name}'s memory, 300 against 30 candidates: {ratio(late, early, 'MB')}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["workers", "trials", "memory"]:
        with tempfile.TemporaryDirectory() as scratch:
            {"workers": workers, "trials": trials, "memory": memory}[part](Path(scratch))
