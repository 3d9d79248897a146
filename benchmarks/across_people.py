"""Studies across simulated people: false verdicts on random diagnoses, and the cost of many people.

python benchmarks/across_people.py verdicts --studies 200
python benchmarks/across_people.py scaling --people 50 500 --channels 64 --seconds 300
"""

import argparse
import logging
import os
import resource
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal, stats

from hpo import pipeline
from hpo.api import LogObserver
from hpo.cluster.request import Request
from hpo.runs.folder import RunFolder
from hpo.study import load_study


def write_people(folder: Path, n_people: int, shape: tuple[int, int], seed: int) -> None:
    """Each person mixes their channels in a way of their own. Their diagnosis is drawn by lot."""
    rng, n_channels = np.random.default_rng(seed), shape[0]
    n_patients = int(np.clip(round(n_people * rng.uniform(0.35, 0.65)), 5, n_people - 5))
    for person, is_patient in enumerate(rng.permutation(n_people) < n_patients):
        sources = signal.lfilter([1], [1, -rng.uniform(0.5, 0.9)], rng.normal(0, 5, shape))
        mixing = np.eye(n_channels) + rng.normal(0, 0.4, (n_channels, n_channels)) / n_channels**0.5
        path = folder / ("patients" if is_patient else "controls") / f"p{person:03d}.npy"
        path.parent.mkdir(exist_ok=True)
        np.save(path, (mixing @ sources).astype(np.float32))


def run(
    folder: Path, sfreq: int, window: int, search: dict[str, Any], *, repair: bool
) -> RunFolder:
    os.environ["HPO_CACHE"] = str(folder / "cache")
    study = {
        "data": {
            "root": str(folder),
            "pattern": "*/{subject}.npy",
            "class_from": "path",
            "classes": ["controls", "patients"],
            "window": window,
            "sfreq": sfreq,
        },
        "preprocess": {"band": [1, int(0.4 * sfreq)], "repair": repair},
        "search": search,
        "validation": {"baselines": []},
        "protocol": "across_people",
    }
    loaded = pipeline.load(load_study(study), [])
    stages = "search", "validate"
    return pipeline.execute(loaded, folder / "run", Request(workers=0), LogObserver(), stages)


def verdicts(first: int, n_studies: int) -> None:
    """It also counts a plain binomial test's claims, and the studies that name a confound."""
    counts = np.zeros(4)
    for n_done, seed in enumerate(range(first, first + n_studies), 1):
        n_people = round(10 ** np.random.default_rng([seed, 1]).uniform(1, 2))
        with tempfile.TemporaryDirectory() as folder:
            write_people(Path(folder), n_people, (4, 8 * 32), seed)
            search = {"space": "filter_bank_tangent", "candidates": 2, "folds": 2, "seed": seed}
            result = run(Path(folder), 32, 2, search | {"fixed": {"band_low": 4}}, repair=False)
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


def scaling(sizes: list[int], n_channels: int, seconds: int) -> None:
    """The peak is that of this process, which is both the driver and the one worker."""
    for n_people in sorted(sizes):
        with tempfile.TemporaryDirectory() as folder:
            write_people(Path(folder), n_people, (n_channels, 128 * seconds), 0)
            began = time.process_time()
            run(Path(folder), 128, 4, {"space": "band_power", "candidates": 1}, repair=True)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
            spent = time.process_time() - began
            print(f"{n_people} people: {spent:.1f} s of CPU, at most {peak:.2f} GB", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["verdicts", "scaling"])
    parser.add_argument("--studies", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="The first study's seed.")
    parser.add_argument("--people", type=int, nargs="+", default=[50, 500])
    parser.add_argument("--channels", type=int, default=64)
    parser.add_argument("--seconds", type=int, default=300)
    arguments = parser.parse_args()
    logging.getLogger("hpo").setLevel(logging.ERROR)
    if arguments.what == "verdicts":
        verdicts(arguments.first, arguments.studies)
    else:
        scaling(arguments.people, arguments.channels, arguments.seconds)
