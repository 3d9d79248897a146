"""What workers do for validation. They are sent the holdout's signals, and never its labels."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

from hpo.cluster.jobs import Report
from hpo.data.folds import Fold
from hpo.data.trials import Trials
from hpo.decoder import file as decoder_file
from hpo.decoder.ensemble import DECIMALS, Ensemble, Weighting, normalisation_for
from hpo.decoder.fitting import cross_validate, fit_decoder, fit_decoder_stepwise, out_of_fold
from hpo.models.interface import Normalisation, TrainingSet
from hpo.models.scores import Scoring
from hpo.models.temperature import fit_temperature
from hpo.study.catalogue import tags
from hpo.study.parameter import Values
from hpo.study.settings import Adapt
from hpo.validation.baselines import baseline_values


@dataclass(frozen=True)
class Repeat:
    """Train a search's decoder anew and predict the holdout. The first repeat is the one saved.

    It reports after each member, so that `search.fold_timeout` means one fit here too.
    """

    search: str
    repeat: int
    members: list[Values]
    seed: int
    normalisation: Normalisation
    adapt: Adapt | None
    pipeline: dict[str, Any]
    balanced: bool
    weighting: Weighting | None = None
    frequencies: Mapping[str, float] | None = None

    @property
    def key(self) -> tuple[str, int]:
        return self.search, self.repeat

    @property
    def needs_device(self) -> bool:
        return any(tags(values["model"]).needs_device for values in self.members)

    def run(self, holdout: Trials, trials: Trials, _: Any, *others: Trials) -> Iterator[Report]:
        report: Report = {"models": {}}
        fitted: dict[Normalisation, Ensemble] = {}
        for prefix, adapt in [("", None), *([("adapted_", self.adapt)] if self.adapt else [])]:
            how = normalisation_for(adapt, self.normalisation)
            training = TrainingSet(trials, how, self.balanced, others, self.frequencies)
            if how not in fitted:
                for fitted[how] in fit_decoder_stepwise(
                    self.members, training, self.weighting, seed=self.seed, repeat=self.repeat
                ):
                    yield {}
            ensemble = replace(fitted[how], adapt=adapt)
            votes = ensemble.vote(holdout.signals, holdout.sessions)
            report[f"{prefix}predicted"] = votes.winners.tolist()
            report[f"{prefix}p"] = votes.probabilities.round(DECIMALS).tolist()
            if adapt is None:  # the report's pictures of a fit are those of the leading member
                leader = ensemble.members[0]
                report["curve"] = leader.curve
                if self.repeat == 0:
                    report |= ensemble.models[0].explain(leader.state, training)
            if self.repeat == 0:
                report["notes"] = ensemble.notes
                report["models"][adapt is not None] = decoder_file.dump(ensemble, self.pipeline)
        yield report


@dataclass(frozen=True)
class BaselineJob:
    """A baseline, treated just as a search of that one candidate would treat it."""

    search: str
    baseline: str
    frequencies: Mapping[str, float] | None
    scoring: Scoring
    normalisation: Normalisation = "train"
    needs_device = False

    @property
    def key(self) -> tuple[str, str]:
        return self.search, self.baseline

    def run(self, holdout: Trials, trials: Trials, folds: list[Fold], *_: Any) -> Iterator[Report]:
        scoring = self.scoring
        training = TrainingSet(trials, self.normalisation, scoring.balanced, (), self.frequencies)
        values = baseline_values(self.baseline, training.shape)
        results = list(cross_validate(values, training, folds))
        temperature = fit_temperature(
            out_of_fold(results).probabilities, trials.labels, scoring.weights(trials)["loss"]
        )
        weighting = Weighting([temperature.factor], temperature.offsets)
        votes = fit_decoder([values], training, weighting).vote(holdout.signals, holdout.sessions)
        scores = [scoring.score(trials, result.test, result.votes.winners) for result in results]
        weights = scoring.fold_weights(trials, folds) if scoring.by_trial else {}
        yield {"predicted": votes.winners.tolist()} | {
            f"cv_{metric}": fmean([each[metric] for each in scores], weights.get(metric))
            for metric in ("accuracy", "balanced_accuracy")
        }
