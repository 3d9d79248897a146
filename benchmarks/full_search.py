"""One search of the thesis' size on simulated data: its cost, and how much of it is training.

    python benchmarks/full_search.py OUT [--candidates N]

A step costs the same at any fraction of the trials, so each of the thesis' 20 searches would cost
about what this one does.
"""

import argparse
import tempfile
import time
from pathlib import Path

import psutil
from common import fold_records, kaya_sized, timed

from hpo.runs.folder import RunFolder, is_run

WORKERS = 2


def describe(label: str, out: Path, wall: float) -> None:
    folds = fold_records(out)
    working, setup = sum(fold.seconds for fold in folds), sum(fold.setup_seconds for fold in folds)
    print(
        f"{label}: {wall / 60:.1f} min, {len(folds)} folds. Of wall time × workers, "
        f"{(working - setup) / wall / WORKERS:.1%} is training and prediction, and "
        f"{setup / wall / WORKERS:.1%} is building and tracing networks.",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    parser.add_argument("--candidates", type=int, default=250)
    args = parser.parse_args()
    due = 0.0

    def watch(driver: psutil.Process) -> None:
        nonlocal due
        if time.time() > due and is_run(args.out):
            due = time.time() + 5
            if sum(len(s.finished) for s in RunFolder(args.out).searches.values()) >= 100:
                describe("The first 100 candidates", args.out, time.perf_counter() - began)
                due = float("inf")

    with tempfile.TemporaryDirectory() as folder:
        study = kaya_sized(Path(folder)) | {"search": {"candidates": args.candidates}}
        began = time.perf_counter()
        wall = timed("search", study, args.out, WORKERS, watch)
    describe(f"All {args.candidates}", args.out, wall)
    print(f"Twenty such searches: {20 * wall / 3600:.1f} hours")


if __name__ == "__main__":
    main()
