"""Time `hpo report` on a simulated run of 20 searches with 250 candidates each.

Run from the top of the checkout: python benchmarks/report.py
"""

import resource
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def main() -> None:
    simulated = runpy.run_path(str(Path(__file__).parents[1] / "tests/report/simulated.py"))
    with tempfile.TemporaryDirectory() as folder:
        run = simulated["simulate_run"](
            Path(folder),
            subjects=list("ABCDE"),
            fractions=(25, 50, 75, 100),
            candidates=250,
            search={"space": "deep_convnet"},
        )
        start = time.perf_counter()
        command = [sys.executable, "-m", "hpo", "report", folder]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        seconds, usage = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
        print(
            f"20 searches of 250 candidates: {seconds:.1f} s "
            f"({usage.ru_utime + usage.ru_stime:.1f} s of CPU; target: under 60 s), "
            f"{len(list(run.figures_path.glob('*.png')))} figures, "
            f"report.html of {run.report_path.stat().st_size / 1e6:.1f} MB"
        )


if __name__ == "__main__":
    main()
