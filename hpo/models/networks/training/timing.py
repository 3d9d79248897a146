"""Timing a few steps of a network, to tell how long its fit would take."""

import math
import time

import numpy as np

from hpo.models.interface import Cost, TrainingSet
from hpo.models.networks.config import NetworkConfig
from hpo.models.networks.training.trainer import SET_ASIDE, Loop, Trainer

_STEPS_TIMED = 40
# When early stopping stops, as measured.
_EPOCHS = 20


def time_steps(config: NetworkConfig, training: TrainingSet, loop: Loop | None = None) -> Cost:
    began, everything = time.perf_counter(), np.arange(len(training.trials))
    brief = {**config.values, "recipe": "steps", "learning_rate": 1e-9}
    Trainer(brief | {"n_steps": 1}, training.trials, loop=loop).fit(everything, 0)
    trainer, ready = (
        Trainer(brief | {"n_steps": _STEPS_TIMED}, training.trials, loop=loop),
        time.perf_counter(),
    )
    trainer.fit(everything, 0)
    step, recipe = (time.perf_counter() - ready) / _STEPS_TIMED, config.recipe

    def fit(n_trials: int) -> float:
        if recipe.recipe == "steps":
            return step * recipe.n_steps
        n_crops = (1 - SET_ASIDE) * n_trials * len(config.starts)
        return step * min(_EPOCHS, recipe.max_epochs) * math.ceil(n_crops / recipe.batch_size)

    return Cost(lambda _: ready - began, fit)
