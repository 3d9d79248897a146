"""A user's ``package.module:function``, which returns a scikit-learn classifier, or a network in
Keras or PyTorch.

Which of these is found out by calling it, and so only where the model is fitted or used.
"""

import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from hpo.data.positions import channel_info
from hpo.errors import InputError
from hpo.models.classical.user_pipeline import UserPipeline
from hpo.models.interface import Cost, Learner, Model, Predictor, Shape, State, TrainingSet
from hpo.models.networks.config import Architecture
from hpo.models.networks.model import NetworkModel
from hpo.models.user_function import function_of
from hpo.study.catalogue import Tags
from hpo.study.recipe import Recipe, SharedValues

# What a function gets even if it only has **kwargs.
_ALWAYS = ("n_times", "n_channels", "n_classes")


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

    def array_shapes(self, state: State) -> dict[str, tuple[int, ...]]:
        return self._kind.array_shapes(state)

    def time_fit(self, training: TrainingSet, max_parameters: int | None = None) -> Cost:
        return self._kind.time_fit(training, max_parameters)

    @cached_property
    def _kind(self) -> Model:
        layout, values = self.config.architecture, self.config.values
        function = function_of(layout.model)
        named = inspect.signature(function).parameters
        training = [
            n for n in values if n in Recipe.model_fields.keys() - SharedValues.model_fields
        ]
        takes_any = any(each.kind is each.VAR_KEYWORD for each in named.values())
        takes_any = takes_any and not inspect.isclass(function)  # whose **kwargs go to its parent
        known = _shape_arguments(layout, self.shape)
        shape = {n: known[n]() for n in known if n in named or (takes_any and n in _ALWAYS)}
        make = partial(function, **shape | dict(layout.hyperparameters))
        made: Any = function
        if not _is_torch(function):  # a class needs no call to tell
            made = _without_allocating(
                partial(make, **{n: values[n] for n in training if n in named})
            )
        if _is_torch(made):
            from hpo.models.networks.pytorch.model import TorchModel

            return TorchModel(self.config, make)
        if not (hasattr(made, "get_params") and hasattr(made, "fit")):
            return NetworkModel(self.config)
        if unread := [name for name in training if name not in named]:
            raise InputError(
                f"{unread[0]} is a setting of a network's training, and '{layout.model}' returns a "
                "scikit-learn classifier. Name it among the function's arguments, or leave it out."
            )
        return UserPipeline(self.shape, self.preprocessor, tuple(range(layout.n_channels)), made)


def _is_torch(given: Any) -> bool:
    """Whether this is a PyTorch module, or the class of one. If so, PyTorch is already imported."""
    kind, torch = given if inspect.isclass(given) else type(given), sys.modules.get("torch")
    return torch is not None and issubclass(kind, torch.nn.Module)


def _shape_arguments(layout: Architecture, shape: Shape) -> dict[str, Callable[[], Any]]:
    """Under our names and braindecode's. Each is worked out only if the function names it."""
    return {
        "n_times": lambda: layout.n_times,
        "n_channels": lambda: layout.n_channels,
        "n_classes": lambda: layout.n_classes,
        "sfreq": lambda: layout.sfreq,
        "n_chans": lambda: layout.n_channels,
        "n_outputs": lambda: layout.n_classes,
        "input_window_seconds": lambda: layout.n_times / layout.sfreq,
        "chs_info": lambda: channel_info(shape.ch_names, layout.sfreq),
    }


def _without_allocating(make: Callable[[], Any]) -> Any:
    """A network may be far over the limit on its size, which is checked later."""
    if "keras" not in sys.modules:
        return make()
    from hpo.models.networks.training.network import without_weights

    return without_weights(make)
