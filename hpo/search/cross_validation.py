"""One candidate's folds, as a worker runs them."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

from hpo.cluster.jobs import Report, derive_seed
from hpo.data.folds import Fold
from hpo.data.trials import Trials
from hpo.errors import ImpossibleCandidate
from hpo.models.blueprint import Blueprint, Shape
from hpo.models.scores import Scoring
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
    scoring: Scoring
    needs_network = True

    @property
    def key(self) -> tuple[str, int]:
        return self.search, self.draw

    def run(self, trials: Trials, folds: list[Fold], *others: Trials) -> Iterator[Report]:
        # TensorFlow is imported on workers alone.
        from hpo.models.networks.training.network import check_size, count_parameters
        from hpo.models.networks.training.trainer import Trainer

        began, size = time.perf_counter(), {}
        try:
            architecture = Blueprint.resolve(self.values, Shape.of(trials)).architecture
            if (n_parameters := count_parameters(architecture)) > self.max_parameters:
                size = {"n_parameters": n_parameters}  # a higher limit retries it
            check_size(architecture, self.max_parameters)
            trainer = Trainer(self.values, trials, self.levelling, self.scoring.balanced)
        except ImpossibleCandidate as error:
            yield {"rejected": str(error), **size}
            return
        setup = time.perf_counter() - began
        start = trainer.pretrain(others, derive_seed(self.seed, "pretrain")) if others else None
        for index in range(self.first_fold, len(folds)):
            train, test = folds[index]
            # Every candidate gets the same seed for a fold, which makes their gaps less noisy.
            fitted = trainer.fit(train, derive_seed(self.seed, "fold", index), start)
            votes = trainer.predict(fitted, test)
            yield self.scoring.score(trials, test, votes.winners, votes.probabilities) | {
                "fold": index,
                "n_parameters": n_parameters,
                "seconds": round(time.perf_counter() - began, 3),
                "setup_seconds": round(setup, 3),
            }
            began, setup = time.perf_counter(), 0.0
