"""A whole search on BCI Competition IV 2b, beside the thesis' recipe written plainly.

    python benchmarks/whole_search.py OUT [--candidates N] [--sampled N]

Ours is run in full, into OUT, and charged its wall time × 2 workers. The plain search would take
days, so it is sampled: for each subject, some candidates of Hyperopt's are timed on one fold, and
charged ten. For its accuracy the plain recipe is handed our winner, which its own search might
not have found.
"""

import argparse
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean
from typing import Any

from common import EXAMPLES, fold_records, study_at, timed

from hpo import pipeline
from hpo.data.trials import Trials
from hpo.models.networks.training.devices import configure_tensorflow
from hpo.runs.folder import RunFolder
from hpo.search.samplers import sample_hyperopt
from hpo.study import load_study

WORKERS = 2


def plain_fit(values: dict[str, Any], train: Trials, test: Trials) -> tuple[float, float]:
    """Seconds and accuracy."""
    import keras
    from plain_keras import fit_and_vote

    keras.utils.set_random_seed(0)
    began = time.perf_counter()
    predicted = fit_and_vote(values, train.signals, train.labels, test.signals)
    return time.perf_counter() - began, float((predicted == test.labels).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    parser.add_argument("--candidates", type=int, default=100)
    parser.add_argument("--sampled", type=int, default=2, help="plain candidates for each subject")
    args = parser.parse_args()
    settings = study_at(EXAMPLES / "bci-iv-2b.yaml") | {"search": {"candidates": args.candidates}}
    ours = WORKERS * timed("search", settings, args.out, WORKERS)
    subprocess.run([sys.executable, "-m", "hpo", "validate", args.out], check=True)
    searches, study = RunFolder(args.out).searches, load_study(settings)

    splits, sampled, winners = pipeline.load(study, []).splits, [], []
    with ProcessPoolExecutor(WORKERS, get_context("spawn"), configure_tensorflow, (1,)) as pool:
        for index, split in enumerate(splits):
            trials, (train, test) = split.plan.trials, split.plan.folds[0]
            for seed in range(index * args.sampled, (index + 1) * args.sampled):
                values = sample_hyperopt(study.search, [], seed)
                sampled.append(pool.submit(plain_fit, values, trials[train], trials[test]))
            winner = searches[split.plan.name].winner.values
            winners.append(pool.submit(plain_fit, winner, trials, split.holdout))
    seconds = [future.result()[0] for future in sampled]
    n_candidates = args.candidates * len(splits)
    plain = fmean(seconds) * 10 * n_candidates
    n_folds = len(fold_records(args.out)) / n_candidates
    print(f"hpo: {ours / 60:.1f} core-minutes, {n_folds:.2f} folds a candidate")
    print(f"plain: {plain / 3600:.1f} core-hours, from folds of {sorted(map(round, seconds))} s")
    print(f"ratio: {plain / ours:.0f}×")
    for name, accuracies in {
        "hpo": [search.result.row["accuracy"] for search in searches.values()],
        "plain": [future.result()[1] for future in winners],
    }.items():
        print(f"held out, {name}: {fmean(accuracies):.3f} of {[round(a, 3) for a in accuracies]}")


if __name__ == "__main__":
    main()
