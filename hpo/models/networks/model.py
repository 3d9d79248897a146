"""A network as a `Model`. TensorFlow is imported only where one is fitted or used."""

from dataclasses import dataclass
from typing import ClassVar

from hpo.models.interface import Cost, Learner, Lesson, Predictor, State
from hpo.models.networks.config import NetworkConfig
from hpo.models.selection import Selection


@dataclass(frozen=True)
class NetworkModel:
    is_network: ClassVar[bool] = True

    config: NetworkConfig

    @property
    def selection(self) -> Selection:
        return self.config.selection

    def learner(self, lesson: Lesson, max_parameters: int | None = None) -> Learner:
        from hpo.models.networks.training.learner import NetworkLearner

        return NetworkLearner(self.config, lesson, max_parameters)

    def predictor(self, state: State) -> Predictor:
        from hpo.models.networks.training.predictor import NetworkPredictor

        return NetworkPredictor(self.config, state)

    def rehearse(self, lesson: Lesson, max_parameters: int | None = None) -> Cost:
        from hpo.models.networks.training.rehearsal import rehearse

        return rehearse(self.config, lesson, max_parameters)
