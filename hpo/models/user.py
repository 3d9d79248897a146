"""A user's ``package.module:function``, which returns a scikit-learn classifier, or a network in
Keras or PyTorch.

Which of these is found out by calling it, and so only where the model is fitted or used.
"""

import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from hpo.data.positions import channel_info
from hpo.errors import InputError
from hpo.models.classical.user_pipeline import UserPipeline
from hpo.models.interface import Cost, Learner, Predictor, Shape, State, TrainingSet
from hpo.models.networks.building import function_of
from hpo.models.networks.config import Architecture
from hpo.models.networks.model import NetworkModel
from hpo.study.catalogue import Tags
from hpo.study.recipe import Recipe, SharedValues

if TYPE_CHECKING:
    from hpo.models.networks.pytorch.model import TorchModel

# What a function gets even if it only has **kwargs.
_ALWAYS = ("n_times", "n_channels", "n_classes")
_OF_TRAINING = Recipe.model_fields.keys() - SharedValues.model_fields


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
        self.check_output(max_parameters)
        return self._kind.learner(training, seed, max_parameters)

    def explain(self, state: State, training: TrainingSet) -> dict[str, Any]:
        return self._kind.explain(state, training)

    def predictor(self, state: State) -> Predictor:
        return self._kind.predictor(state)

    def array_shapes(self, state: State) -> dict[str, tuple[int, ...]]:
        return self._kind.array_shapes(state)

    def time_fit(self, training: TrainingSet, max_parameters: int | None = None) -> Cost:
        return self._kind.time_fit(training, max_parameters)

    def check_output(self, max_parameters: int | None) -> None:
        """Raises `UnusableOutput` for a network whose output is no score for each class."""
        if not isinstance(self._kind, UserPipeline):
            self._kind.check_output(max_parameters)

    @cached_property
    def _kind(self) -> "NetworkModel | TorchModel | UserPipeline":
        layout, values = self.config.architecture, self.config.values
        function = function_of(layout.model)
        named = inspect.signature(function).parameters
        training = [name for name in values if name in _OF_TRAINING]
        arguments = _shape_arguments(function, layout, self.shape) | dict(layout.hyperparameters)
        make = partial(function, **arguments)
        made: Any = function
        if not _is_torch(function):  # a class needs no call to tell
            asked_for = {name: values[name] for name in training if name in named}
            made = _without_allocating(partial(make, **asked_for))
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


def _shape_arguments(
    function: Callable[..., Any], layout: Architecture, shape: Shape
) -> dict[str, Any]:
    """What the function asks to know of a crop, under our names or braindecode's."""
    parameters = inspect.signature(function).parameters
    wanted = set(parameters)
    has_kwargs = any(p.kind is inspect.Parameter.VAR_KEYWORD for p in parameters.values())
    if has_kwargs and not inspect.isclass(function):  # a class hands its **kwargs to its parent
        wanted.update(_ALWAYS)
    facts: dict[str, Any] = {
        "n_times": layout.n_times,
        "n_channels": layout.n_channels,
        "n_classes": layout.n_classes,
        "sfreq": layout.sfreq,
        "n_chans": layout.n_channels,
        "n_outputs": layout.n_classes,
        "input_window_seconds": layout.n_times / layout.sfreq,
    }
    if "chs_info" in wanted:  # finding the electrodes' positions takes a while
        facts["chs_info"] = channel_info(shape.ch_names, layout.sfreq)
    return {name: value for name, value in facts.items() if name in wanted}


def _without_allocating(make: Callable[[], Any]) -> Any:
    """A network may be far over the limit on its size, which is checked later."""
    if "keras" not in sys.modules:
        return make()
    from hpo.models.networks.training.network import without_weights

    return without_weights(make)
