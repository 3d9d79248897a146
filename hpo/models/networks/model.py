"""A network as a `Model`. TensorFlow is imported only where one is fitted or used."""

from dataclasses import dataclass
from typing import ClassVar

from hpo.models.interface import Cost, Learner, Predictor, State, TrainingSet
from hpo.models.networks.config import NetworkConfig
from hpo.models.preprocessor import Preprocessor


@dataclass(frozen=True)
class NetworkModel:
    is_network: ClassVar[bool] = True

    config: NetworkConfig

    @property
    def preprocessor(self) -> Preprocessor:
        return self.config.preprocessor

    def learner(self, training: TrainingSet, max_parameters: int | None = None) -> Learner:
        from hpo.models.networks.training.learner import NetworkLearner

        return NetworkLearner(self.config, training, max_parameters)

    def predictor(self, state: State) -> Predictor:
        from hpo.models.networks.training.predictor import NetworkPredictor

        return NetworkPredictor(self.config, state)

    def time_fit(self, training: TrainingSet, max_parameters: int | None = None) -> Cost:
        from hpo.models.networks.training.timing import time_fit

        return time_fit(self.config, training, max_parameters)
