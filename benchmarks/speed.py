"""Whole commands against an earlier release's, from their start to their exit.

    git worktree add ../release 9892082
    python benchmarks/speed.py ../release OUT CASE...

A case is a study of `panel/`, such as `grasp`, which is run under `auto`; or `grasp-transfer`, the
same with `transfer: true`; or `subjects-20`, that many simulated subjects with one candidate each;
or `calibrate`. The two versions take turns, each with an empty cache. CPU time is that of all of a
command's processes. Whatever OUT holds is kept.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
import yaml
from common import study_at
from many_subjects import write_subject

HERE = Path(__file__).resolve().parents[1]


def measured(source: Path, *arguments: Any) -> dict[str, float]:
    """The wall time and the CPU time of a command, in seconds."""
    command = [sys.executable, "-m", "hpo", *map(str, arguments)]
    cpu_by_process: dict[int, float] = {}
    with tempfile.TemporaryDirectory() as cache:
        variables = os.environ | {"PYTHONPATH": str(source), "HPO_CACHE": cache}
        began = time.perf_counter()
        with psutil.Popen(command, cwd=source, env=variables, stdout=subprocess.DEVNULL) as run:
            # Ray's processes are killed and never waited for, so their times have to be sampled.
            while run.poll() is None:
                with suppress(psutil.Error):
                    for process in (run, *run.children(recursive=True)):
                        times = process.cpu_times()
                        cpu_by_process[process.pid] = times.user + times.system
                time.sleep(0.1)
        wall = time.perf_counter() - began
    if run.returncode:
        raise SystemExit(f"{' '.join(command)} failed")
    return {"wall": round(wall, 1), "cpu": round(sum(cpu_by_process.values()), 1)}


def simulated(folder: Path, n_subjects: int) -> dict[str, Any]:
    for number in range(n_subjects):
        write_subject(folder, number)
    return {
        "data": {"root": str(folder), "subjects": {f"S{n}": f"S{n}-*" for n in range(n_subjects)}},
        "search": {"space": "csp_lda", "candidates": 1, "folds": 2},
        "validation": {"baselines": []},
    }


def of_the_panel(studies: Path, name: str, *, transfer: bool) -> dict[str, Any]:
    return study_at(studies / f"{name}.yaml") | {"search": {"space": "auto"}, "transfer": transfer}


def run_case(case: str, source: Path, folder: Path, studies: Path) -> dict[str, float]:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    name, _, variant = case.partition("-")
    path, out = folder / "study.yaml", folder / "out"
    if name == "calibrate":
        study = simulated(folder, 2) | {"transfer": True}
        study["search"] = {"space": "auto", "candidates": 1, "folds": 2}
    elif name == "subjects":
        study = simulated(folder, int(variant))
    else:
        study = of_the_panel(studies, name, transfer=variant == "transfer")
    path.write_text(yaml.safe_dump(study, sort_keys=False), encoding="utf-8")
    if name != "calibrate":
        return measured(source, "run", path, "--out", out)
    measured(source, "run", path, "--out", out, "--workers", 0)
    arguments = out / "models" / "population.hpo", folder / "S0-2.npz", "--trials", 20
    return measured(source, "calibrate", *arguments, "--out", folder / "new.hpo")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="a checkout of the earlier release")
    parser.add_argument("out", type=Path)
    parser.add_argument("cases", nargs="+")
    parser.add_argument("--studies", type=Path, default=HERE / "benchmarks" / "panel")
    arguments = parser.parse_args()
    sources = {"release": arguments.release.resolve(), "this": HERE}
    for case in arguments.cases:
        folder = arguments.out.resolve() / case
        if not (clock := folder / "seconds.json").exists():
            seconds = {
                name: run_case(case, source, folder / name, arguments.studies)
                for name, source in sources.items()
            }
            clock.write_text(json.dumps(seconds))
        before, now = json.loads(clock.read_text()).values()
        ratios = (f"{k} {before[k]} → {now[k]} s ({before[k] / now[k]:.1f}×)" for k in before)
        print(f"{case}: {'; '.join(ratios)}", flush=True)


if __name__ == "__main__":
    main()
