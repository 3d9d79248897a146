"""The thesis' search under `hpo search --tuner`, against the same in the default pool.

    python benchmarks/tuner.py [--candidates N] [--steps N] [--trials N] [--workers N] [--sampler S]

One simulated subject of the thesis' shape is searched at two fractions, with the 13 hyperparameters
of `deep_convnet`, ten folds and racing. Each time is that of the whole command, with the start of
Ray and of TensorFlow. With the random sampler both get the same candidates. With TPE they do not,
so compare the share of the workers' time that goes into folds.
"""

import argparse
import tempfile
from pathlib import Path

from common import fold_records, kaya_sized, timed

import hpo


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--candidates", type=int, default=10, help="of each search")
    parser.add_argument("--steps", type=int, default=100, help="of each fit")
    parser.add_argument("--trials", type=int, default=100, help="of each session")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--sampler", default="random", choices=["random", "optuna", "hyperopt"])
    args = parser.parse_args()
    search = {
        "space": "deep_convnet",
        "fixed": {"n_steps": args.steps},
        "fractions": [50, 100],
        "folds": 10,
        "candidates": args.candidates,
        "sampler": args.sampler,
    }
    print("| Host | Seconds | Folds | Seconds in folds | Share of the workers' time |")
    print("|---|--:|--:|--:|--:|")
    seconds = {}
    with tempfile.TemporaryDirectory() as scratch:
        study = kaya_sized(Path(scratch), args.trials) | {"search": search}
        hpo.load_trials(study)  # so that neither host pays for filling the cache
        for host, flags in (("pool", []), ("Tuner", ["--tuner"])):
            out = Path(scratch, host)
            seconds[host] = timed("search", study, out, args.workers, flags=flags)
            folds = fold_records(out)
            in_folds = sum(fold.seconds for fold in folds)
            share = in_folds / (args.workers * seconds[host])
            print(f"| {host} | {seconds[host]:.0f} | {len(folds)} | {in_folds:.0f} | {share:.0%} |")
    print(f"\nThe Tuner takes {seconds['Tuner'] / seconds['pool']:.2f} times the pool's time.")


if __name__ == "__main__":
    main()
