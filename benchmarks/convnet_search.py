"""What the ConvNet's search gains over its default candidate, on three sets of motor imagery.

    python benchmarks/convnet_search.py OUT [--candidates N] [--folds N] [--repeats N] [--publish]

A study has the recordings of benchmarks/panel, and the rate and the `validation` section that
`hpo init --space deep_convnet` writes. Whatever OUT already holds is kept, so the benchmark can be
continued, or given more candidates. `--publish` copies its summary tables to results/published.
"""

import argparse
import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import study_at

from hpo import pipeline
from hpo.api import LogObserver
from hpo.cluster.request import Request
from hpo.decoder.fitting import fit_decoder
from hpo.drafting.searches import CONVNET_VALIDATION
from hpo.models.interface import TrainingSet
from hpo.models.temperature import log_odds
from hpo.search.plan import Split
from hpo.study import Study, load_study

ROOT = Path(__file__).parents[1]
SETS = ("iv2b", "grasp", "eegmmidb")
PUBLISHED = ("best_configs", "candidates", "hyperparameters", "members", "validation", "baselines")
ROWS = {
    "default_score": "The default candidate",
    "retrained_vote": "… with the final training",
    "retrained_mean": "… and deciding by its mean probability",
    "retrained_seeds": "… as an ensemble of its repeats",
    "score": "The search's decoder",
    "baseline_score": "The classical baseline",
}


def study_of(name: str, arguments: argparse.Namespace) -> dict[str, Any]:
    study = study_at(ROOT / "benchmarks" / "panel" / f"{name}.yaml")
    search = {"space": "deep_convnet", "candidates": arguments.candidates, "folds": arguments.folds}
    return study | {
        "name": name,
        "preprocess": study["preprocess"] | {"resample": 100},
        "search": search,
        "validation": CONVNET_VALIDATION | {"repeats": arguments.repeats},
    }


def retrained_default(study: Study, split: Split, stored: Path) -> dict[str, float]:
    """The default candidate with the finalists' training: what is gained without any search."""
    if not stored.exists():
        values = study.search.space.nearest({}, study.validation.training)
        training = TrainingSet(split.plan.trials.in_memory(), balanced=False)
        holdout = split.holdout.in_memory()
        repeats = [
            fit_decoder([values], training, repeat=repeat).predict(holdout)
            for repeat in range(study.validation.repeats)
        ]
        odds = log_odds(np.array([repeat.probabilities for repeat in repeats]))
        winners = {
            "retrained_vote": np.array([repeat.winners for repeat in repeats]),
            "retrained_mean": odds.argmax(axis=-1),
            "retrained_seeds": odds.mean(axis=0).argmax(axis=-1),
        }
        is_decided = repeats[0].winners >= 0
        scores = {
            row: np.mean(is_decided & (classes == holdout.labels))
            for row, classes in winners.items()
        }
        stored.write_text(json.dumps(scores), encoding="utf-8")
    return json.loads(stored.read_text(encoding="utf-8"))


def scores_of(name: str, arguments: argparse.Namespace) -> pd.DataFrame:
    """A row for each subject."""
    loaded, out = pipeline.load(load_study(study_of(name, arguments)), []), arguments.out / name
    request = Request(arguments.workers)
    run = pipeline.execute(loaded, out, request, LogObserver(), ["search", "validate"])
    if arguments.publish:
        target = ROOT / "results" / "published" / name
        target.mkdir(parents=True, exist_ok=True)
        for table in PUBLISHED:
            shutil.copy(out / f"{table}.csv", target)
    retrained = {
        split.plan.name: retrained_default(
            loaded.study,
            split,
            arguments.out / f"{name}-{split.plan.name}-{arguments.repeats}.json",
        )
        for split in loaded.splits
    }
    return run.table("validation").set_index("search").join(pd.DataFrame(retrained).T)[list(ROWS)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--candidates", type=int, default=40)
    parser.add_argument("--folds", type=int, default=3)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--workers", type=int, default=0)
    parser.add_argument("--publish", action="store_true")
    arguments = parser.parse_args()
    by_set = {name: scores_of(name, arguments) for name in arguments.sets}
    print(pd.concat(by_set).round(3).to_string())
    table = pd.DataFrame({name: scores.mean() for name, scores in by_set.items()})
    table["Mean"] = table.mean(axis=1)
    print(f"| | {' | '.join(table.columns)} |\n|---|{'--:|' * len(table.columns)}")
    for column, row in table.iterrows():
        print(f"| {ROWS[column]} | {' | '.join(f'{x:.3f}'.removeprefix('0') for x in row)} |")


if __name__ == "__main__":
    main()
