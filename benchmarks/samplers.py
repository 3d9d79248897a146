"""TPE against random search at equal cost, over seeds.

    python benchmarks/samplers.py RUN [--seeds N]

Training every candidate of every seed would take days. So the real samplers search a stand-in:
extremely randomised trees fitted to the scores and the times of the candidates of RUN's largest
search, with noise added to each score. The defaults are left out, since every sampler tries them.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.feature_extraction import DictVectorizer
from sklearn.pipeline import make_pipeline

from hpo.runs.folder import RunFolder
from hpo.runs.history import Candidate
from hpo.runs.records import FoldRecord
from hpo.search.samplers import SAMPLERS
from hpo.seeds import derive_seed
from hpo.study import load_study

NOISE = 0.01
BUDGETS = (25, 60)  # in candidates of a random search's mean cost


def features(values: dict[str, Any]) -> dict[str, Any]:
    return values | {"learning_rate": np.log10(values["learning_rate"])}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    args = parser.parse_args()
    run = RunFolder(args.run)
    settings = load_study(run.study).search
    known = max(
        ([c for c in s.finished if c.status != "failed"] for s in run.searches.values()), key=len
    )
    targets = [(c.score("accuracy"), c.mean("seconds")) for c in known]
    score_of, cost_of = (
        make_pipeline(DictVectorizer(sparse=False), ExtraTreesRegressor(20, random_state=0)).fit(
            [features(c.values) for c in known], column
        )
        for column in zip(*targets, strict=True)
    )
    unit = cost_of.predict(
        [features(SAMPLERS["random"](settings, [], s)) for s in range(500)]
    ).mean()

    def explore(sampler: str, seed: int) -> list[float]:
        """The true score of the apparent best, at each budget."""
        rng, history, outcomes, spent = np.random.default_rng(seed), [], [], 0.0
        while spent < BUDGETS[-1]:
            values = SAMPLERS[sampler](settings, history, derive_seed(seed, len(history)))
            true, cost = (model.predict([features(values)])[0] for model in (score_of, cost_of))
            seen, spent = true + rng.normal(0, NOISE), spent + cost / unit
            scores = {"accuracy": seen, "balanced_accuracy": seen, "kappa": 0, "loss": 0}
            fold = FoldRecord(search="", draw=0, fold=0, n_parameters=None, seconds=0, **scores)
            history.append(Candidate(len(history), values, 0, "complete", folds=[fold]))
            outcomes.append((seen, true, spent))
        return [
            max(outcome for outcome in outcomes if outcome[2] <= budget)[1] for budget in BUDGETS
        ]

    print(f"| Sampler | {' | '.join(f'At the cost of {n} random candidates' for n in BUDGETS)} |")
    print("|---|" + "--:|" * len(BUDGETS))
    for sampler in SAMPLERS:
        best = np.array([explore(sampler, seed) for seed in range(args.seeds)])
        errors = best.std(axis=0, ddof=1) / np.sqrt(args.seeds)
        cells = [f"{m:.3f} ± {e:.3f}" for m, e in zip(best.mean(axis=0), errors, strict=True)]
        print(f"| {sampler} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
