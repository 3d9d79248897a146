"""A user's ``package.module:function``, which returns a Keras network or a scikit-learn classifier.

Which of the two is found out by calling it, and so only where the model is fitted or used.
"""

import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hpo.errors import InputError
from hpo.models.classical.user_pipeline import UserPipeline
from hpo.models.interface import Cost, Learner, Model, Predictor, Shape, State, TrainingSet
from hpo.models.networks.model import NetworkModel
from hpo.models.user_function import function_of
from hpo.study.catalogue import Tags
from hpo.study.recipe import Recipe, SharedValues

_SHAPE = ("n_times", "n_channels", "n_classes", "sfreq")


@dataclass(frozen=True)
class UserModel(NetworkModel):
    """Its values are resolved as a network's, since it may turn out to be one."""

    shape: Shape

    @property
    def tags(self) -> Tags:
        return self._kind.tags

    def learner(
        self, training: TrainingSet, seed: int = 0, max_parameters: int | None = None
    ) -> Learner:
        return self._kind.learner(training, seed, max_parameters)

    def explain(self, state: State, training: TrainingSet) -> dict[str, Any]:
        return self._kind.explain(state, training)

    def predictor(self, state: State) -> Predictor:
        return self._kind.predictor(state)

    def time_fit(self, training: TrainingSet, max_parameters: int | None = None) -> Cost:
        return self._kind.time_fit(training, max_parameters)

    @property
    def _kind(self) -> Model:
        return self._pipeline or NetworkModel(self.config)

    @cached_property
    def _pipeline(self) -> UserPipeline | None:
        layout, values = self.config.architecture, self.config.values
        function = function_of(layout.model)
        named = inspect.signature(function).parameters
        training = [
            n for n in values if n in Recipe.model_fields.keys() - SharedValues.model_fields
        ]
        takes_any = any(each.kind is each.VAR_KEYWORD for each in named.values())
        shape = {
            n: getattr(layout, n) for n in _SHAPE if n in named or (takes_any and n != "sfreq")
        }
        given = dict(layout.hyperparameters) | {n: values[n] for n in training if n in named}
        made = _without_allocating(lambda: function(**shape, **given))
        if not (hasattr(made, "get_params") and hasattr(made, "fit")):
            return None
        if unread := [name for name in training if name not in named]:
            raise InputError(
                f"{unread[0]} is a setting of a network's training, and '{layout.model}' returns a "
                "scikit-learn classifier. Name it among the function's arguments, or leave it out."
            )
        return UserPipeline(self.shape, self.preprocessor, tuple(range(layout.n_channels)), made)


def _without_allocating(make: Callable[[], Any]) -> Any:
    """A network may be far over the limit on its size, which is checked later."""
    if "keras" not in sys.modules:
        return make()
    from hpo.models.networks.training.network import without_weights

    return without_weights(make)
