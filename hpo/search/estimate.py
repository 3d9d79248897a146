"""How long a study should take, from a few steps of a few of its candidates on this machine."""

import math
import time
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from hpo.errors import ImpossibleCandidate, InputError
from hpo.models.blueprint import Blueprint, Shape
from hpo.models.networks.training.network import check_size
from hpo.models.networks.training.trainer import Trainer
from hpo.search.plan import SearchPlan
from hpo.search.samplers import sample_random
from hpo.study import Study
from hpo.study.parameter import Values

N_SAMPLED = 8
_STEPS_TIMED = 40
# What racing leaves of a candidate's folds, and when early stopping stops, as measured.
_SHARE_OF_FOLDS = 0.3
_EPOCHS = 20


@dataclass(frozen=True)
class Cost:
    values: Values
    setup: float
    step: float


def sample_costs(study: Study, plan: SearchPlan) -> list[Cost]:
    """The defaults and some random candidates, timed on one worker's threads."""
    search, costs, refusal = study.search, [], ""
    draws = [sample_random(search, [], seed) for seed in range(10 * N_SAMPLED)]
    few = plan.trials[:64]
    for values in [search.space.nearest({}, search.fixed), *draws]:
        try:
            began = time.perf_counter()
            check_size(Blueprint.resolve(values, Shape.of(few)).architecture, search.max_parameters)
            brief = values | {"recipe": "steps", "n_steps": _STEPS_TIMED, "learning_rate": 1e-9}
            Trainer(brief | {"n_steps": 1}, few).fit(np.arange(len(few)), 0)
        except ImpossibleCandidate as error:
            refusal = refusal or str(error)
            continue
        trainer, ready = Trainer(brief, few), time.perf_counter()
        trainer.fit(np.arange(len(few)), 0)
        costs.append(Cost(values, ready - began, (time.perf_counter() - ready) / _STEPS_TIMED))
        if len(costs) == N_SAMPLED:
            break
    if not costs:
        raise InputError(f"No candidate of {plan.name} can run. {refusal}")
    return costs


def worker_seconds(study: Study, plan: SearchPlan, costs: list[Cost]) -> tuple[float, float]:
    """For the search, and for its validation."""
    fit = fmean(cost.step * _n_steps(cost.values, plan) for cost in costs)
    n_folds, pretraining = len(plan.folds), int(study.transfer)
    raced = max(1.5, _SHARE_OF_FOLDS * n_folds) if study.search.pruning else n_folds
    n_whole = min(study.ensemble, study.search.candidates)
    n_fits = n_whole * n_folds + (study.search.candidates - n_whole) * raced
    each = fmean(cost.setup for cost in costs) + pretraining * fit
    n_refits = study.validation.repeats * n_whole * (1 + pretraining) * (2 if study.adapt else 1)
    return n_fits * fit + study.search.candidates * each, n_refits * fit


def _n_steps(values: Values, plan: SearchPlan) -> int:
    blueprint = Blueprint.resolve(values, Shape.of(plan.trials))
    recipe = blueprint.recipe
    if recipe.recipe == "steps":
        return recipe.n_steps
    n_crops = 0.8 * len(plan.folds[0].train) * len(blueprint.starts)
    return min(_EPOCHS, recipe.max_epochs) * math.ceil(n_crops / recipe.batch_size)
