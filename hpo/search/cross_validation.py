"""One candidate's folds, as a worker runs them."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

from hpo.cluster.jobs import Report, derive_seed
from hpo.data.folds import Fold
from hpo.data.trials import Trials
from hpo.errors import ImpossibleCandidate
from hpo.models.blueprint import Blueprint, Shape
from hpo.models.scores import score
from hpo.models.signals import Levelling
from hpo.study.parameter import Values


@dataclass(frozen=True)
class CrossValidation:
    search: str
    draw: int
    values: Values
    first_fold: int
    seed: int
    levelling: Levelling
    max_parameters: int

    @property
    def key(self) -> tuple[str, int]:
        return self.search, self.draw

    def run(self, trials: Trials, folds: list[Fold], *others: Trials) -> Iterator[Report]:
        # TensorFlow is imported on workers alone.
        from hpo.models.networks.training.network import check_size
        from hpo.models.networks.training.trainer import Trainer

        began = time.perf_counter()
        try:
            architecture = Blueprint.resolve(self.values, Shape.of(trials)).architecture
            n_parameters = check_size(architecture, self.max_parameters)
            trainer = Trainer(self.values, trials, self.levelling)
        except ImpossibleCandidate as error:
            yield {"rejected": str(error)}
            return
        setup = time.perf_counter() - began
        start = trainer.pretrain(others, derive_seed(self.seed, "pretrain")) if others else None
        for index in range(self.first_fold, len(folds)):
            train, test = folds[index]
            # Every candidate gets the same seed for a fold, which makes their gaps less noisy.
            fitted = trainer.fit(train, derive_seed(self.seed, "fold", index), start)
            yield score(trials.labels[test], trainer.predict(fitted, test)) | {
                "fold": index,
                "n_parameters": n_parameters,
                "seconds": round(time.perf_counter() - began, 3),
                "setup_seconds": round(setup, 3),
            }
            began, setup = time.perf_counter(), 0.0
