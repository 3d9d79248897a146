"""This checkout's speed against an earlier release's, from the command to its exit.

    git worktree add ../release 0aa3fd2
    python benchmarks/against_release.py ../release OUT [--thesis N_STEPS]

The two take turns, so that both meet the same machine. Whatever OUT already holds
is kept. Without options, it times `SearchClassifier` in this process against the same through Ray.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd
from common import EXAMPLES, kaya_sized, timed

WORKERS = 2
HERE = Path(__file__).parents[1]
FIT = """
import sys, time, hpo
train, _ = hpo.load_trials(sys.argv[1])["S01"]
space = {"include": "auto", "models": {"eegnet": {"share": 0}}}
search = hpo.SearchClassifier(space, candidates=int(sys.argv[2]), workers=int(sys.argv[3]))
began = time.perf_counter()
search.fit(train, train.metadata["label"])
print(time.perf_counter() - began)
"""


def seconds(command: str, study: dict[str, Any], out: Path, source: Path) -> float:
    clock = out / "seconds.json"
    if not clock.exists():
        clock.write_text(json.dumps(timed(command, study, out, WORKERS, source=source)))
    return json.loads(clock.read_text())


def thesis(n_steps: int, release: Path, out: Path) -> None:
    """With fewer steps than the usual 600, all that is not training counts for more."""
    with tempfile.TemporaryDirectory() as folder:
        search = {"candidates": 250, "fixed": {"n_steps": n_steps}}
        study = kaya_sized(Path(folder)) | {"search": search}
        for name, source in (("release", release), ("now", HERE)):
            taken = seconds("search", study, out / f"thesis-{name}", source)
            n_folds = pd.read_csv(out / f"thesis-{name}" / "candidates.csv").folds.sum()
            print(f"{name}: {taken:.0f} s for {n_folds} folds", flush=True)


def estimator() -> None:
    for candidates in (30, 100):
        here, ray = (
            float(subprocess.check_output([sys.executable, "-c", FIT, *map(str, arguments)]))
            for workers in (0, WORKERS)
            for arguments in [(EXAMPLES / "bci-iv-2b.yaml", candidates, workers)]
        )
        print(f"{candidates} candidates: {here:.1f} s here, {ray:.1f} s on Ray, {ray / here:.1f}×")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="a checkout of the release")
    parser.add_argument("out", type=Path)
    parser.add_argument("--thesis", type=int, metavar="N_STEPS", help="run the thesis' search")
    arguments = parser.parse_args()
    release, out = arguments.release.resolve(), arguments.out.resolve()
    if arguments.thesis:
        thesis(arguments.thesis, release, out)
    else:
        estimator()


if __name__ == "__main__":
    main()
