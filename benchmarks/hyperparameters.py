"""Whether the p-values and importances of hyperparameters.csv can be trusted, on simulated scores.

    python benchmarks/hyperparameters.py [--searches 40] [--candidates 80]

The space of `deep_convnet` is searched by TPE with racing, as in a run, but no network is trained.
A hyperparameter without an effect should have p < 0.05 in one search of twenty.
"""

import argparse
import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from hpo.runs.history import Candidate, SearchHistory
from hpo.runs.hyperparameters import effects
from hpo.runs.records import FoldRecord, ScoringFacts
from hpo.search import racing
from hpo.search.samplers import SAMPLERS, picks_of
from hpo.seeds import derive_seed
from hpo.study import load_study
from hpo.study.parameter import Values
from hpo.study.settings import SearchSettings

N_FOLDS, TRIALS_IN_A_FOLD = 10, 40
Skill = Callable[[Values, np.random.Generator], float]


def planted(values: Values, rng: np.random.Generator) -> float:
    from_best_rate = abs(math.log10(values["learning_rate"]) + 3)
    return rng.normal(0.8, 0.02) - 0.1 * (values["optimizer"] == "sgd") - 0.06 * from_best_rate


SCENARIOS: dict[str, Skill] = {
    "folds are noise": lambda values, rng: 0.7,
    "candidates are noise too": lambda values, rng: rng.normal(0.7, 0.04),
    "two have an effect": planted,
}


def simulate(settings: SearchSettings, skill: Skill, seed: int) -> list[Candidate]:
    rng, history, picks = np.random.default_rng(seed), list[Candidate](), []
    difficulty = rng.normal(0, 0.05, N_FOLDS)
    for draw in range(settings.candidates):
        values = SAMPLERS[settings.sampler](settings, history, derive_seed(seed, draw), picks)
        complete = [other for other in history if other.status == "complete"]
        leader = max(complete, key=lambda other: other.mean("accuracy"), default=None)
        candidate = Candidate(draw, values, draw, "complete")
        history.append(candidate)
        picks += picks_of(settings, [candidate])
        for fold, chance in enumerate(np.clip(skill(values, rng) - difficulty, 0, 1)):
            score = rng.binomial(TRIALS_IN_A_FOLD, chance) / TRIALS_IN_A_FOLD
            scores = {"accuracy": score, "balanced_accuracy": score, "kappa": 0, "loss": 0}
            candidate.folds.append(
                FoldRecord(search="", draw=draw, fold=fold, n_parameters=None, seconds=0, **scores)
            )
            if leader:
                rivals = (other.scores("accuracy") for other in history)
                candidate.estimate = racing.verdict(
                    candidate.scores("accuracy"), leader.scores("accuracy"), rivals
                )
            if candidate.estimate is not None:
                candidate.status = "pruned"
                break
    return history


def search_settings(n_candidates: int) -> SearchSettings:
    search = {"space": "deep_convnet", "candidates": n_candidates}
    study = {"data": {"subjects": {"A": {"train": "a"}}}, "search": search}
    return load_study(study).search.model_copy(update={"objective": "accuracy"})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--searches", type=int, default=40)
    parser.add_argument("--candidates", type=int, default=80)
    parser.add_argument("--seed", type=int, default=100, help="of the first search")
    args = parser.parse_args()
    settings = search_settings(args.candidates)
    facts: Any = ScoringFacts(objective="accuracy", metric="accuracy")
    rows = []
    for scenario, skill in SCENARIOS.items():
        for seed in range(args.seed, args.seed + args.searches):
            search = SearchHistory("", "", 100, facts, simulate(settings, skill, seed))
            for effect in effects(settings.space, {}, search):
                name = effect.hyperparameter
                is_planted = skill is planted and name in ("optimizer", "learning_rate")
                row = {"scenario": scenario, "of": name if is_planted else "no effect"}
                rows.append(row | asdict(effect))
    table = pd.DataFrame(rows).dropna(subset="p")
    for level in (0.01, 0.05, 0.5):
        table[f"p < {level}"] = table.p < level
    columns = ["p < 0.01", "p < 0.05", "p < 0.5", "importance"]
    print(table.groupby(["scenario", "of"], sort=False)[columns].mean().round(3).to_string())


if __name__ == "__main__":
    main()
