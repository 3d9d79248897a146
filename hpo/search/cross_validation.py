"""One candidate's folds, as a worker runs them."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from hpo.cluster.jobs import Report
from hpo.data.folds import Fold
from hpo.data.trials import Trials
from hpo.errors import ImpossibleCandidate
from hpo.models import resolve
from hpo.models.crops import Votes
from hpo.models.interface import Model, Normalisation, TooLarge, TrainingSet
from hpo.models.scores import Scoring
from hpo.seeds import derive_seed
from hpo.study.catalogue import is_classical
from hpo.study.parameter import Values


@dataclass(frozen=True)
class CrossValidation:
    """A report holds `folds`, or why the candidate is `rejected`.

    A network reports each fold, so that it can be stopped. A classical model's folds take less
    time than a report does, and come all in one.
    """

    search: str
    draw: int
    values: Values
    first_fold: int
    seed: int
    normalisation: Normalisation
    max_parameters: int
    scoring: Scoring
    frequencies: Mapping[str, float] | None = None

    @property
    def key(self) -> tuple[str, int]:
        return self.search, self.draw

    @property
    def needs_device(self) -> bool:
        return not is_classical(self.values["model"])

    def run(self, trials: Trials, folds: list[Fold], *others: Trials) -> Iterator[Report]:
        seed = derive_seed(self.seed, "pretrain")
        training = TrainingSet(
            trials, self.normalisation, self.scoring.balanced, others, seed, self.frequencies
        )
        try:
            model = resolve(self.values, training.shape)
            scores = self._folds(model, training, folds)
            for some in ([one] for one in scores) if model.is_network else [list(scores)]:
                yield {"folds": some}
        except TooLarge as error:
            yield {"rejected": str(error), "n_parameters": error.n_parameters}
        except ImpossibleCandidate as error:
            yield {"rejected": str(error)}

    def _folds(self, model: Model, training: TrainingSet, folds: list[Fold]) -> Iterator[Report]:
        began = time.perf_counter()
        learner = model.learner(training, self.max_parameters)
        setup = time.perf_counter() - began
        for index in range(self.first_fold, len(folds)):
            train, test = folds[index]
            # Every candidate gets the same seed for a fold, which makes their gaps less noisy.
            fit = learner.fit(train, derive_seed(self.seed, "fold", index))
            votes = Votes.count(learner.predict(fit.state, test))
            yield self.scoring.score(training.trials, test, votes.winners, votes.probabilities) | {
                "fold": index,
                "probabilities": votes.probabilities,
                "n_parameters": learner.n_parameters,
                "seconds": round(time.perf_counter() - began, 3),
                "setup_seconds": round(setup, 3),
            }
            began, setup = time.perf_counter(), 0.0
