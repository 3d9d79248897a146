"""A network as a `Model`. TensorFlow is imported only where one is fitted or used."""

from dataclasses import dataclass
from typing import Any

from hpo.models.interface import Cost, Learner, Predictor, State, TrainingSet, check_size
from hpo.models.networks.config import NetworkConfig
from hpo.models.preprocessor import Preprocessor
from hpo.study.catalogue import NETWORK_TAGS, Tags


@dataclass(frozen=True)
class NetworkModel:
    config: NetworkConfig

    @property
    def tags(self) -> Tags:
        return NETWORK_TAGS

    @property
    def preprocessor(self) -> Preprocessor:
        return self.config.preprocessor

    def learner(
        self, training: TrainingSet, seed: int = 0, max_parameters: int | None = None
    ) -> Learner:
        from hpo.models.networks.training.learner import NetworkLearner

        return NetworkLearner(self.config, training, seed, self._size(max_parameters))

    def predictor(self, state: State) -> Predictor:
        from hpo.models.networks.training.predictor import NetworkPredictor

        return NetworkPredictor(self.config, state)

    def array_shapes(self, state: State) -> dict[str, tuple[int, ...]]:
        return {"scaling": (2, self.config.architecture.n_channels)}

    def explain(self, state: State, training: TrainingSet) -> dict[str, Any]:
        from hpo.models.networks.training.learner import NetworkLearner

        return NetworkLearner(self.config, training, 0, 0).explain(state)

    def time_fit(self, training: TrainingSet, max_parameters: int | None = None) -> Cost:
        from hpo.models.networks.training.learner import time_steps

        self._size(max_parameters)
        return time_steps(self.config, training)

    def check_output(self, max_parameters: int | None) -> None:
        from hpo.models.networks.training.network import check_output

        self._size(max_parameters)
        check_output(self.config.architecture)

    def _size(self, limit: int | None) -> int:
        from hpo.models.networks.training.network import count_parameters

        return check_size(count_parameters(self.config.architecture), limit)
