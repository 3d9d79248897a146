"""What the benchmarks share: data of the thesis' size, and watched runs of the command."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import psutil
import yaml

from hpo.data.simulate import simulate
from hpo.runs.folder import RunFolder
from hpo.runs.records import FoldRecord

EXAMPLES = Path(__file__).parents[1] / "examples"
KAYA_TRIALS = 635  # in each session; two sessions train


def kaya_sized(folder: Path, n_trials: int = KAYA_TRIALS) -> dict[str, Any]:
    """Simulate a subject, and give the data and preprocessing of its study."""
    return study_at(simulate(folder, n_trials=n_trials))


def study_at(path: Path) -> dict[str, Any]:
    study = yaml.safe_load(path.read_text(encoding="utf-8"))
    study["data"]["root"] = str((path.parent / study["data"]["root"]).resolve())
    return {"data": study["data"], "preprocess": study.get("preprocess", {})}


def timed(
    command: str,
    study: dict[str, Any],
    out: Path,
    workers: int,
    watch: Callable[[psutil.Process], None] | None = None,
    source: Path | None = None,
    flags: Sequence[str] = (),
) -> float:
    """The wall time of `hpo COMMAND` into a new folder, from its start to its exit.

    `source` is a checkout to run in place of the installed package.
    """
    out.mkdir(parents=True)
    (out / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False), encoding="utf-8")
    arguments = [command, out / "study.yaml", "--out", out, "--workers", str(workers), *flags]
    began = time.perf_counter()
    where = {"cwd": source, "env": os.environ | {"PYTHONPATH": str(source)}} if source else {}
    command_line = [sys.executable, "-m", "hpo", *arguments]
    with psutil.Popen(command_line, stdout=subprocess.DEVNULL, **where) as run:
        while run.poll() is None:
            time.sleep(0.25)
            if watch:
                watch(run)
    if run.returncode:
        raise SystemExit(f"hpo {command} failed; see {out}")
    return time.perf_counter() - began


def fold_records(out: Path) -> list[FoldRecord]:
    searches = RunFolder(out).searches.values()
    return [fold for search in searches for c in search.candidates for fold in c.folds]


def megabytes(driver: psutil.Process) -> tuple[float, float]:
    """The resident memory of the driver, and of its largest worker."""
    workers = [0]
    try:
        for child in driver.children(recursive=True):
            if "ray::Worker" in " ".join(child.cmdline()):
                workers.append(child.memory_info().rss)
        return driver.memory_info().rss / 1e6, max(workers) / 1e6
    except psutil.Error:  # it has just ended
        return 0, 0
