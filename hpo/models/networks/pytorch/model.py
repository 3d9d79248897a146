"""A PyTorch network as a `Model`. PyTorch is already imported wherever one is met."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from typing import Any, ClassVar

from hpo.errors import InputError
from hpo.models.interface import Array, Cost, Learner, State, TrainingSet, check_size
from hpo.models.networks.config import NetworkConfig
from hpo.models.networks.output import TAKEN_FOR_LOGITS
from hpo.models.networks.pytorch.network import TorchNetwork
from hpo.models.networks.training.learner import NetworkLearner, time_steps
from hpo.models.networks.training.trainer import Loop, TrainedNetwork
from hpo.models.normalisation import Signals
from hpo.models.preprocessor import Preprocessor
from hpo.study.catalogue import NETWORK_TAGS, Tags
from hpo.study.recipe import Recipe

_KERAS_ONLY = (
    *("noise", "amplitude_scaling", "channel_scaling", "time_warp", "channel_dropout"),
    *("recombined_segments", "triplet_weight"),
)


@dataclass(frozen=True)
class TorchModel:
    tags: ClassVar[Tags] = replace(NETWORK_TAGS, library="torch", runs_in_keras=False)

    config: NetworkConfig
    make: Callable[[], Any] = field(compare=False)

    def __post_init__(self) -> None:
        for name in _KERAS_ONLY:
            if getattr(self.config.recipe, name) != Recipe.model_fields[name].default:
                raise InputError(
                    f"{name} is for Keras networks, and '{self.config.architecture.model}' is in "
                    "PyTorch. Leave it out, or build it into the network."
                )

    @property
    def preprocessor(self) -> Preprocessor:
        return self.config.preprocessor

    def learner(
        self, training: TrainingSet, seed: int = 0, max_parameters: int | None = None
    ) -> Learner:
        loop, n_parameters = self._loop(max_parameters)
        return NetworkLearner(self.config, training, seed, n_parameters, loop)

    def array_shapes(self, state: State) -> dict[str, tuple[int, ...]]:
        return {"scaling": (2, self.config.architecture.n_channels)}

    def predictor(self, state: State) -> "_Predictor":
        return _Predictor(self, state)

    def explain(self, state: State, training: TrainingSet) -> dict[str, Any]:
        return {}

    def time_fit(self, training: TrainingSet, max_parameters: int | None = None) -> Cost:
        return time_steps(self.config, training, self._loop(max_parameters)[0])

    def check_output(self, max_parameters: int | None) -> None:
        network = TorchNetwork(self.config, self.make)
        check_size(network.n_parameters, max_parameters)
        network.check_output()

    def _loop(self, max_parameters: int | None) -> tuple[Loop, int]:
        if not find_spec("skorch"):
            raise InputError("Training a PyTorch network needs the extra: pip install '.[torch]'.")
        from hpo.models.networks.pytorch.loop import SkorchLoop

        network = TorchNetwork(self.config, self.make)
        return SkorchLoop(self.config, network), check_size(network.n_parameters, max_parameters)


class _Predictor:
    has_batch_norm = False  # none that `adapt` can renew

    def __init__(self, model: TorchModel, state: State) -> None:
        fitted = TrainedNetwork.from_state(state)
        self._config, self._scaling = model.config, fitted.scaling
        self._network = TorchNetwork(model.config, model.make)
        self._network.set_weights(fitted.weights)
        if TAKEN_FOR_LOGITS in state:
            self._network.predicting_form = "logits"

    def predict(self, x: Signals, shared: dict[Any, Any] | None = None) -> Array:
        return self._network.crop_probabilities(self._scaling.apply(x), self._config)

    def predict_adapted(self, x: Signals) -> Array:
        return self.predict(x)
