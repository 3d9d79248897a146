"""What workers do for validation. They are sent the holdout's signals, and never its labels."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from statistics import fmean
from typing import Any

from hpo.cluster.jobs import Report
from hpo.data.trials import Trials
from hpo.data.trials.folds import Fold
from hpo.decoder import file as decoder_file
from hpo.decoder.calibration import join
from hpo.decoder.ensemble import DECIMALS, Ensemble, normalisation_for
from hpo.decoder.fitting import cross_validate, fit_decoder, fit_decoder_stepwise, out_of_fold
from hpo.decoder.weighting import Weighting
from hpo.models.interface import Normalisation, TrainingSet
from hpo.models.scores import Scoring
from hpo.models.temperature import fit_temperature
from hpo.runs.history import Candidate, SearchHistory
from hpo.search.plan import Split
from hpo.study import Study
from hpo.study.catalogue import tags
from hpo.study.parameter import Values
from hpo.study.settings import Adapt
from hpo.validation.baselines import baseline_values
from hpo.validation.populations import Populations
from hpo.validation.tasks import Task


@dataclass(frozen=True)
class Fitted:
    ensemble: Ensemble
    training: TrainingSet
    inherited: list[float]  # the weights of the population's members, which come last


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
    populations: Mapping[Normalisation, Ensemble] = field(default_factory=dict)  # with `transfer`
    # Members that are their model's best, and so are also scored alone: by their place, their
    # number and their weighting.
    scored: Mapping[int, tuple[int, Weighting | None]] = field(default_factory=dict)

    @property
    def key(self) -> tuple[str, int]:
        return self.search, self.repeat

    @property
    def needs_device(self) -> bool:
        return any(tags(values["model"]).needs_device for values in self.members)

    def decoders(self, trials: Trials, others: Sequence[Trials]) -> Iterator[Fitted | None]:
        """The plain decoder and any adapted one, with a None after each member's fit."""
        fitted: dict[Normalisation, Fitted] = {}
        for adapt in dict.fromkeys([None, self.adapt]):
            if (how := normalisation_for(adapt, self.normalisation)) not in fitted:
                training = TrainingSet(trials, how, self.balanced, others, self.frequencies)
                for own in fit_decoder_stepwise(
                    self.members, training, self.weighting, seed=self.seed, repeat=self.repeat
                ):
                    fitted[how] = Fitted(own, training, [])
                    yield None
                if how in self.populations:
                    joined, weights = join(self.populations[how], fitted[how].ensemble, trials)
                    fitted[how] = Fitted(joined, training, weights)
            yield replace(fitted[how], ensemble=replace(fitted[how].ensemble, adapt=adapt))

    def run(self, holdout: Trials, trials: Trials, _: Any, *others: Trials) -> Iterator[Report]:
        report: Report = {"models": {}}
        for fitted in self.decoders(trials, others):
            if fitted is None:
                yield {}
                continue
            ensemble, is_adapted = fitted.ensemble, fitted.ensemble.adapt is not None
            votes, prefix = (
                ensemble.vote(holdout.signals, holdout.sessions),
                "adapted_" * is_adapted,
            )
            report[f"{prefix}predicted"] = votes.winners.tolist()
            report[f"{prefix}p"] = votes.probabilities.round(DECIMALS).tolist()
            if not is_adapted:
                report |= self._describe(fitted)
                report["alone"] = dict(self._alone(ensemble, holdout))
            if self.repeat == 0:
                report["notes"] = ensemble.notes
                if is_adapted:
                    report["has_batch_norm"] = any(p.has_batch_norm for p in ensemble.predictors)
                report["models"][is_adapted] = decoder_file.dump(ensemble, self.pipeline)
        yield report

    def _alone(self, ensemble: Ensemble, holdout: Trials) -> Iterator[tuple[int, list[int]]]:
        for place, (number, weighting) in self.scored.items():
            alone = replace(ensemble, members=[ensemble.members[place]], weighting=weighting)
            yield number, alone.vote(holdout.signals, holdout.sessions).winners.tolist()

    def _describe(self, fitted: Fitted) -> Report:
        """The report's pictures of a fit are those of the leading member."""
        members, models = fitted.ensemble.members, fitted.ensemble.models
        found: Report = {"curve": members[0].curve}
        if self.repeat == 0:
            found |= models[0].explain(members[0].state, fitted.training)
        if fitted.training.others or fitted.inherited:
            pairs = zip(
                members[len(members) - len(fitted.inherited) :], fitted.inherited, strict=True
            )
            found["inherited"] = [m.values | {"weight": weight} for m, weight in pairs]
            found["pretrained"] = any(model.tags.fine_tunes for model in models)
        return found


@dataclass(frozen=True)
class ModelJob:
    """A model's best candidate by itself, where the decoder's first repeat does not fit it."""

    search: str
    number: int
    values: Values
    weighting: Weighting | None
    like: Repeat

    @property
    def key(self) -> tuple[str, str, int]:
        return self.search, "model", self.number

    @property
    def needs_device(self) -> bool:
        return tags(self.values["model"]).needs_device

    def run(self, holdout: Trials, trials: Trials, _: Any, *others: Trials) -> Iterator[Report]:
        like = self.like
        training = TrainingSet(trials, like.normalisation, like.balanced, others, like.frequencies)
        alone = fit_decoder([self.values], training, self.weighting, seed=like.seed)
        yield {
            "alone": {self.number: alone.vote(holdout.signals, holdout.sessions).winners.tolist()}
        }


def repeat_task(
    kind: type[Repeat],
    study: Study,
    split: Split,
    search: SearchHistory,
    populations: Populations,
    repeat: int = 0,
) -> Task:
    """The fit of a search's chosen members, and of the population decoders that join them."""
    plan, choice = split.plan, search.choice(study.ensemble)
    job = kind(
        search.name,
        repeat,
        [search.numbered(number).values for number in choice["members"]],
        study.search.seed,
        plan.normalisation,
        study.adapt,
        split.pipeline,
        search.balanced,
        Weighting(**choice["weighting"]) if "weighting" in choice else None,
        plan.frequencies,
    )
    forms = dict.fromkeys(
        normalisation_for(each, plan.normalisation) for each in (None, study.adapt)
    )
    needs = [populations.without(plan.subject, how) for how in forms if populations.join_searches]
    return Task(job, (split.unlabelled_holdout, *plan.inputs_for(job.members)), needs)


@dataclass(frozen=True)
class BaselineJob:
    """A baseline, treated just as a search of that one candidate would treat it."""

    search: str
    baseline: str
    frequencies: Mapping[str, float] | None
    scoring: Scoring
    normalisation: Normalisation = "train"
    known: Candidate | None = None  # the same values, if the search has cross-validated them
    needs_device = False

    @property
    def key(self) -> tuple[str, str]:
        return self.search, self.baseline

    def run(self, holdout: Trials, trials: Trials, folds: list[Fold], *_: Any) -> Iterator[Report]:
        scoring = self.scoring
        training = TrainingSet(trials, self.normalisation, scoring.balanced, (), self.frequencies)
        values = baseline_values(self.baseline, training.shape)
        if self.known:
            fit, scores = self.known.calibration, self.known.folds
        else:
            results = list(cross_validate(values, training, folds))
            probabilities, weights = out_of_fold(results).probabilities, scoring.weights(trials)
            fit = asdict(fit_temperature(probabilities, trials.labels, weights["loss"]))
            scores = [scoring.score(trials, each.test, each.votes.winners) for each in results]
        weighting = Weighting([fit["factor"]], fit["offsets"])
        votes = fit_decoder([values], training, weighting).vote(holdout.signals, holdout.sessions)
        by_fold = scoring.fold_weights(trials, folds) if scoring.by_trial else {}
        yield {"predicted": votes.winners.tolist()} | {
            f"cv_{metric}": fmean([each[metric] for each in scores], by_fold.get(metric))
            for metric in ("accuracy", "balanced_accuracy")
        }
