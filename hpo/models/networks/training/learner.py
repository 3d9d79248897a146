"""A network's trainer, as the `Learner` that a search sees, and how long its fit would take."""

import math
import time
from functools import cached_property
from typing import Any

import numpy as np

from hpo.models.interface import Array, Cost, Fit, State, TrainingSet, Weights
from hpo.models.networks.config import NetworkConfig
from hpo.models.networks.training.trainer import SET_ASIDE, Loop, TrainedNetwork, Trainer

_STEPS_TIMED = 40
# Early stopping was measured to stop after about this many epochs.
_EPOCHS = 20


class NetworkLearner:
    def __init__(
        self,
        config: NetworkConfig,
        training: TrainingSet,
        seed: int,
        n_parameters: int,
        loop: Loop | None = None,
    ) -> None:
        self.n_parameters = n_parameters
        self._training, self._seed = training, seed
        self._trainer = Trainer(
            config.values, training.trials, training.normalisation, training.balanced, loop
        )

    @cached_property
    def _start(self) -> Weights | None:
        others = self._training.others
        return self._trainer.pretrain(others, self._seed) if others else None

    def fit(self, which: Array, seed: int) -> Fit:
        fitted = self._trainer.fit(which, seed, self._start)
        return Fit(fitted.as_state(), fitted.curve)

    def predict(self, state: State, which: Array) -> Array:
        return self._trainer.crop_probabilities(TrainedNetwork.from_state(state), which)

    def explain(self, state: State) -> dict[str, Any]:
        """Only for a Keras network."""
        from hpo.models.networks.training import attribution

        trainer, fitted = self._trainer, TrainedNetwork.from_state(state)
        trainer.network.model.set_weights(fitted.weights)
        x = trainer.inputs(fitted, np.arange(len(self._training.trials)))
        return {
            "filters": attribution.filter_responses(trainer.network),
            "electrodes": attribution.electrode_reliance(trainer.network, x, trainer.config),
        }


def time_steps(config: NetworkConfig, training: TrainingSet, loop: Loop | None = None) -> Cost:
    began, everything = time.perf_counter(), np.arange(len(training.trials))
    brief = {**config.values, "recipe": "steps", "learning_rate": 1e-9}
    Trainer(brief | {"n_steps": 1}, training.trials, loop=loop).fit(everything, 0)
    trainer = Trainer(brief | {"n_steps": _STEPS_TIMED}, training.trials, loop=loop)
    ready = time.perf_counter()
    trainer.fit(everything, 0)
    step, recipe = (time.perf_counter() - ready) / _STEPS_TIMED, config.recipe

    def fit(n_trials: int) -> float:
        if recipe.recipe == "steps":
            return step * recipe.n_steps
        n_crops = (1 - SET_ASIDE) * n_trials * len(config.starts)
        return step * min(_EPOCHS, recipe.max_epochs) * math.ceil(n_crops / recipe.batch_size)

    return Cost(lambda _: ready - began, fit)
