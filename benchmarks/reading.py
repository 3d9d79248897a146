"""Show that reading is linear: ten times the rows or files cost about ten times as much.

Each job runs on simulated recordings at two sizes, with an empty cache. Time is the process's CPU
time, the least of three runs; memory is the peak that `tracemalloc` sees in a fourth.

Run from the top of the checkout: python benchmarks/reading.py
"""

import os
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import edfio
import numpy as np
import pandas as pd

from hpo.data.dataset import load_dataset
from hpo.data.files.paths import MAX_DEPTH, MAX_TEXT_BYTES
from hpo.data.table import MAX_COLUMNS
from hpo.drafting.draft import draft_study
from hpo.errors import InputError
from hpo.study import load_study

SFREQ = 128
CHANNELS = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")
RANDOM = np.random.default_rng(0)

Job = Callable[[], object]


def write_csv(path: Path, n_rows: int) -> None:
    marker = np.zeros(n_rows, int)
    cues = np.arange(SFREQ, n_rows - 2 * SFREQ, 2 * SFREQ)
    marker[cues] = np.arange(len(cues)) % 2 + 1
    signals = {name: RANDOM.normal(0, 10, n_rows).round(2) for name in CHANNELS}
    times = (1.7e9 + np.arange(n_rows) / SFREQ).round(3)
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame({"timestamps": times, **signals, "Marker": marker}).to_csv(path, index=False)


def loading(folder: Path, **data: Any) -> Job:
    keys = {"root": str(folder), "classes": [1, 2], "trial": [0, 1], **data}
    study = load_study({"data": keys})
    return lambda: load_dataset(study.data, study.preprocess)


def rows(folder: Path, size: int) -> Job:
    write_csv(folder / "a.csv", size)
    return loading(folder, subjects={"S": "a.csv"})


def files(folder: Path, size: int) -> Job:
    for number in range(size):
        write_csv(folder / f"run{number}.csv", 20 * SFREQ)
    return loading(folder, subjects={"S": "*.csv"})


def init(folder: Path, size: int) -> Job:
    for number in range(size):
        write_csv(folder / f"S{number // 2}" / f"day{number % 2}.csv", 20 * SFREQ)
    return lambda: draft_study(folder, folder / "study.yaml")


def bids(folder: Path, size: int) -> Job:
    events = pd.DataFrame({"onset": np.arange(1, 19, 2), "value": np.arange(9) % 2 + 1})
    for number in range(size):
        subject, session = f"sub-{number // 2}", f"ses-{number % 2}"
        stem = folder / subject / session / "eeg" / f"{subject}_{session}_task-mi"
        stem.parent.mkdir(parents=True)
        signals = [
            edfio.EdfSignal(RANDOM.normal(0, 10, 20 * SFREQ), SFREQ, label=n) for n in CHANNELS
        ]
        edfio.Edf(signals).write(f"{stem}_eeg.edf")
        events.to_csv(f"{stem}_events.tsv", sep="\t", index=False)
    (folder / "dataset_description.json").write_text("{}")
    return loading(folder)


def seconds(job: Job) -> float:
    with tempfile.TemporaryDirectory() as cache:
        os.environ["HPO_CACHE"] = cache
        start = time.process_time()
        job()
        return time.process_time() - start


def cost(make: Callable[[Path, int], Job], size: int) -> tuple[float, float]:
    """Seconds and megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        job = make(Path(folder), size)
        least = min(seconds(job) for _ in range(3))
        tracemalloc.start()
        seconds(job)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return least, peak / 1e6


def refusals(folder: Path) -> dict[str, Job]:
    with (folder / "large.csv").open("wb") as file:
        file.truncate(MAX_TEXT_BYTES + 1)
    (folder / "wide.csv").write_text(("1," * MAX_COLUMNS + "1\n") * 100)
    folder.joinpath(*["deep"] * (MAX_DEPTH + 2)).mkdir(parents=True)
    return {
        "text over the size limit": loading(folder, subjects={"S": "large.csv"}),
        "too many columns": loading(folder, subjects={"S": "wide.csv"}),
        "folders nested too deep": lambda: draft_study(folder / "deep", folder / "study.yaml"),
    }


def refused(job: Job) -> None:
    with suppress(InputError):
        job()
        raise SystemExit("What is past a limit was not refused.")


def main() -> None:
    jobs = {
        "rows of a CSV": (rows, 30_000),
        "files of one subject": (files, 10),
        "files of a BIDS folder": (bids, 10),
        "files for hpo init": (init, 10),
    }
    for name, (make, size) in jobs.items():
        small, large = cost(make, size), cost(make, 10 * size)
        print(
            f"{size:,} and {10 * size:,} {name}: {small[0]:.2f} and {large[0]:.2f} s "
            f"(x{large[0] / small[0]:.1f}); {small[1]:.0f} and {large[1]:.0f} MB "
            f"(x{large[1] / small[1]:.1f})"
        )
    with tempfile.TemporaryDirectory() as folder:
        for name, job in refusals(Path(folder)).items():
            print(f"{name}: refused in {seconds(lambda job=job: refused(job)):.2f} s")


if __name__ == "__main__":
    main()
