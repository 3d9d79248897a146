"""Studies across simulated people: false verdicts on random diagnoses, and the cost of many people.

python benchmarks/across_people.py verdicts --studies 200
python benchmarks/across_people.py scaling --people 10 100 500
"""

import argparse
import logging
import os
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from common import timed
from many_subjects import megabytes
from scipy import signal, stats

from hpo import pipeline
from hpo.api import LogObserver
from hpo.cluster.request import Request
from hpo.runs.folder import RunFolder
from hpo.study import load_study

_BURST = 128  # samples for which an electrode is noisy


def write_people(folder: Path, n_people: int, shape: tuple[int, int], seed: int) -> None:
    """Each person mixes their channels in a way of their own. Their diagnosis is drawn by lot."""
    rng, n_channels = np.random.default_rng(seed), shape[0]
    n_patients = int(np.clip(round(n_people * rng.uniform(0.35, 0.65)), 5, n_people - 5))
    for person, is_patient in enumerate(rng.permutation(n_people) < n_patients):
        sources = signal.lfilter([1], [1, -rng.uniform(0.5, 0.9)], rng.normal(0, 5, shape))
        mixing = np.eye(n_channels) + rng.normal(0, 0.4, (n_channels, n_channels)) / n_channels**0.5
        signals = mixing @ sources
        for start in range(0, shape[1] - _BURST, 40 * _BURST)[1:]:  # so that each fit has to repair
            signals[rng.integers(n_channels), start : start + _BURST] *= 20
        path = folder / ("patients" if is_patient else "controls") / f"p{person:03d}.npy"
        path.parent.mkdir(exist_ok=True)
        np.save(path, signals.astype(np.float32))


def study_of(folder: Path, sfreq: int, window: int, search: dict[str, Any]) -> dict[str, Any]:
    os.environ["HPO_CACHE"] = str(folder / "cache")
    return {
        "data": {
            "root": str(folder),
            "pattern": "*/{subject}.npy",
            "class_from": "path",
            "classes": ["controls", "patients"],
            "window": window,
            "sfreq": sfreq,
        },
        "preprocess": {"band": [1, int(0.4 * sfreq)]},
        "search": search,
        "validation": {"baselines": []},
        "protocol": "across_people",
    }


def run_here(study: dict[str, Any], out: Path) -> RunFolder:
    loaded = pipeline.load(load_study(study), [])
    return pipeline.execute(loaded, out, Request(workers=0), LogObserver(), ("search", "validate"))


def verdicts(first: int, n_studies: int) -> None:
    """It also counts a plain binomial test's claims, and the studies that name a confound."""
    counts = np.zeros(4)
    for n_done, seed in enumerate(range(first, first + n_studies), 1):
        n_people = round(10 ** np.random.default_rng([seed, 1]).uniform(1, 2))
        with tempfile.TemporaryDirectory() as folder:
            write_people(Path(folder), n_people, (4, 8 * 32), seed)
            search = {"space": "filter_bank_tangent", "candidates": 2, "folds": 2, "seed": seed}
            study = study_of(Path(folder), 32, 2, search | {"fixed": {"band_low": 4}})
            study["preprocess"]["repair"] = False
            result = run_here(study, Path(folder, "run"))
            row, people = result.table("summary").iloc[0], result.table("people")
            n_right = int((people.true == people.predicted).sum())
            largest = people.true.value_counts(normalize=True).max()
            counts += [
                row.verdict == "above chance",
                row.p_chance < 0.05,
                stats.binomtest(n_right, n_people, largest, "greater").pvalue < 0.05,
                result.table("confounds").tells_class.any(),
            ]
        above, small_p, binomial, confounded = counts.astype(int)
        print(
            f"{n_done} studies (this one: {n_people} people, {row.score:.2f}): {above} above "
            f"chance, {small_p} with p < .05, {binomial} by a plain binomial test, {confounded} "
            "with a confound",
            flush=True,
        )


def scaling(n_people: int, shape: tuple[int, int], search: dict[str, Any], workers: int) -> None:
    """The whole command. Memory is that of all its processes, with shared pages counted once."""
    in_all, in_driver = [0.0], [0.0]

    def watch(driver: psutil.Process) -> None:
        in_all.append(megabytes(driver))
        with suppress(psutil.Error):
            memory = driver.memory_info()
            in_driver.append((memory.rss - memory.shared) / 1e6)

    with tempfile.TemporaryDirectory() as folder:
        write_people(Path(folder), n_people, shape, 0)
        study = study_of(Path(folder), 128, 4, search)
        seconds = timed("run", study, Path(folder, "run"), workers, watch)
    print(
        f"{n_people} people: {seconds:.0f} s, at most {max(in_all):.0f} MB, and "
        f"{max(in_driver):.0f} MB in the driver without Ray's object store",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["verdicts", "scaling"])
    parser.add_argument("--studies", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="The first study's seed.")
    parser.add_argument("--people", type=int, nargs="+", default=[10, 100, 500])
    parser.add_argument("--channels", type=int, default=64)
    parser.add_argument("--seconds", type=int, default=300)
    parser.add_argument("--space", default="band_power")
    parser.add_argument("--candidates", type=int, default=1)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    logging.getLogger("hpo").setLevel(logging.ERROR)
    if arguments.what == "verdicts":
        verdicts(arguments.first, arguments.studies)
    else:
        shape = arguments.channels, 128 * arguments.seconds
        search = {"space": arguments.space, "candidates": arguments.candidates}
        for n_people in arguments.people:
            scaling(n_people, shape, search, arguments.workers)
