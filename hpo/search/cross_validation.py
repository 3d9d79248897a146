"""One candidate's folds, as a worker runs them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from hpo.cluster.jobs import Report
from hpo.data.trials import Trials
from hpo.data.trials.folds import Fold
from hpo.decoder.fitting import FoldResult, cross_validate
from hpo.errors import ImpossibleCandidate
from hpo.models.interface import Normalisation, TooLarge, TrainingSet
from hpo.models.scores import Scoring
from hpo.runs.records import ScoringFacts
from hpo.search.plan import SearchPlan
from hpo.study.catalogue import tags
from hpo.study.parameter import Values
from hpo.study.settings import SearchSettings


@dataclass(frozen=True)
class CrossValidation:
    """A report holds `folds`, or why the candidate is `rejected`.

    A slow model reports each fold, so that it can be stopped. Any other's folds take less time
    than a report does, and come all in one.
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

    @staticmethod
    def of(
        settings: SearchSettings,
        plan: SearchPlan,
        facts: ScoringFacts,
        values: Values,
        *,
        draw: int = 0,
        first_fold: int = 0,
    ) -> "CrossValidation":
        return CrossValidation(
            search=plan.name,
            draw=draw,
            values=values,
            first_fold=first_fold,
            seed=settings.seed,
            normalisation=plan.normalisation,
            max_parameters=settings.max_parameters,
            scoring=facts.scoring,
            frequencies=plan.frequencies,
        )

    @property
    def key(self) -> tuple[str, int]:
        return self.search, self.draw

    @property
    def models(self) -> list[str]:
        return [self.values["model"]]

    def run(
        self, *, trials: Trials, folds: Sequence[Fold], others: Sequence[Trials] = ()
    ) -> Iterator[Report]:
        results = cross_validate(
            self.values,
            TrainingSet(
                trials, self.normalisation, self.scoring.balanced, others, self.frequencies
            ),
            folds,
            seed=self.seed,
            first_fold=self.first_fold,
            max_parameters=self.max_parameters,
        )
        records = (self._record(trials, result) for result in results)
        try:
            if tags(self.values["model"]).is_slow:
                yield from ({"folds": [record]} for record in records)
            else:
                yield {"folds": list(records)}
        except TooLarge as error:
            yield {"rejected": str(error), "n_parameters": error.n_parameters}
        except ImpossibleCandidate as error:
            yield {"rejected": str(error)}

    def _record(self, trials: Trials, result: FoldResult) -> Report:
        votes = result.votes
        return self.scoring.score(trials, result.test, votes.winners, votes.probabilities) | {
            "fold": result.index,
            "probabilities": votes.probabilities,
            "n_parameters": result.n_parameters,
            "seconds": round(result.seconds, 3),
            "setup_seconds": round(result.setup_seconds, 3),
        }
