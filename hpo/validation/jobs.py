"""The one job that fits a decoder: for a repeat, a single model, a baseline or `hpo refit`.

A worker is sent the holdout's signals, and never its labels.
"""

from collections.abc import Generator, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from hpo.cluster.jobs import Report
from hpo.data.preprocessing.cleaning import clean
from hpo.data.trials import Trials
from hpo.data.trials.folds import Fold
from hpo.data.trials.takes import Take
from hpo.decoder import file as decoder_file
from hpo.decoder.calibration import join
from hpo.decoder.commands.rule import CommandRule
from hpo.decoder.commands.threshold import choose_rule, heard_out_of_fold
from hpo.decoder.decoder import Decoder
from hpo.decoder.ensemble import DECIMALS, Ensemble, normalisation_for
from hpo.decoder.fitting import cross_validate, fit_decoder_stepwise, out_of_fold
from hpo.decoder.weighting import Weighting
from hpo.models.interface import Normalisation, TrainingSet
from hpo.models.scores import Scoring
from hpo.models.temperature import fit_temperature
from hpo.runs.history import SearchHistory
from hpo.search.plan import SearchPlan
from hpo.study import Study
from hpo.study.parameter import Values
from hpo.study.settings import Adapt
from hpo.validation.commands import replay
from hpo.validation.finalists import finalists


@dataclass(frozen=True)
class DecoderSpec:
    """Describes a decoder: all that its fit needs, apart from the trials."""

    members: list[Values]
    weighting: Weighting | None = None  # without one, the members' crops vote as equals
    normalisation: Normalisation = "train"
    balanced: bool = True
    frequencies: Mapping[str, float] | None = None
    adapt: Adapt | None = None  # if set, an adapted decoder is fitted beside the plain one
    seed: int = 0
    repeat: int = 0

    @staticmethod
    def chosen_by(search: SearchHistory, plan: SearchPlan, study: Study) -> "DecoderSpec":
        chosen = finalists(study, search)
        return DecoderSpec(
            members=chosen.members,
            weighting=chosen.weighting,
            normalisation=plan.normalisation,
            balanced=search.facts.balanced,
            frequencies=plan.frequencies,
            adapt=study.adapt,
            seed=study.search.seed,
        )

    def of_one(self, values: Values, weighting: Weighting | None) -> "DecoderSpec":
        """One candidate by itself, treated as this decoder's members are, and never adapted."""
        return replace(self, members=[values], weighting=weighting, adapt=None)

    @property
    def adaptations(self) -> list[Adapt | None]:
        """The decoders to make, of which None is the plain one."""
        return [None, self.adapt] if self.adapt else [None]

    @property
    def normalisations(self) -> list[Normalisation]:
        """One fit is needed for each. Most adaptations can share that of the plain decoder."""
        needed = [normalisation_for(adapt, self.normalisation) for adapt in self.adaptations]
        return list(dict.fromkeys(needed))

    def training_set(
        self, trials: Trials, others: Sequence[Trials], normalisation: Normalisation
    ) -> TrainingSet:
        return TrainingSet(trials, normalisation, self.balanced, others, self.frequencies)


@dataclass(frozen=True)
class SingleMember:
    """A member that also predicts the holdout by itself, as its model's best or as the default."""

    place: int  # among the members
    number: int  # of the candidate
    weighting: Weighting | None


@dataclass(frozen=True)
class _Fit:
    ensemble: Ensemble
    training: TrainingSet
    inherited_weights: list[float]  # of the population's members, which come last


@dataclass(frozen=True)
class FitDecoder:
    """Fits the decoder that `spec` describes, and predicts the holdout if it is given one.

    With `takes`, it is self-paced: they give its threshold, and the held-out ones are replayed.
    An empty report follows each member, so that `search.fold_timeout` means one fit here too.
    """

    search: str
    purpose: Literal["repeat", "model", "baseline", "refit"]
    name: Any  # the repeat's number; the candidate's and its repeat's; or the baseline's name
    spec: DecoderSpec
    # If given, the decoder is saved with this preprocessing, and the report has its files.
    pipeline: dict[str, Any] | None = None
    about: str = ""  # what those files say of themselves
    single_members: Sequence[SingleMember] = ()
    # If given, the one member is first cross-validated with this scoring, as a search would do.
    # That gives its weighting, and the report has the folds' scores.
    scoring: Scoring | None = None
    populations: Mapping[Normalisation, Ensemble] = field(default_factory=dict)  # with `transfer`

    @property
    def key(self) -> Hashable:
        return self.search, self.purpose, self.name

    @property
    def models(self) -> list[str]:
        return [values["model"] for values in self.spec.members]

    def run(
        self,
        *,
        trials: Trials,
        holdout: Trials | None = None,
        folds: Sequence[Fold] = (),
        others: Sequence[Trials] = (),
        takes: Sequence[Take] = (),
        held_out_takes: Sequence[Take] = (),
    ) -> Iterator[Report]:
        spec, report = self.spec, Report()
        if self.scoring:
            weighting, report["fold_scores"] = _cross_validated(spec, self.scoring, trials, folds)
            spec = replace(spec, weighting=weighting)
        fits: dict[Normalisation, _Fit] = {}
        for normalisation in spec.normalisations:
            training = spec.training_set(trials, others, normalisation)
            fits[normalisation] = yield from self._fit(spec, training)
        decoders = [
            replace(fits[normalisation_for(adapt, spec.normalisation)].ensemble, adapt=adapt)
            for adapt in spec.adaptations
        ]
        if takes:
            assert self.pipeline
            rule = yield from self._rule(spec, fits[spec.normalisation].training, folds, takes)
            decoders = [replace(decoders[0], rule=rule)]
            if held_out_takes:
                report |= {"rule": rule, "replays": []}
            for take in held_out_takes:
                report["replays"].append(replay(Decoder(decoders[0], self.pipeline), rule, take))
                yield {}
        if holdout is not None:
            report |= self._predictions(decoders, holdout)
        if self.purpose == "repeat":
            report |= self._description(fits[spec.normalisations[0]], decoders)
        if self.pipeline is not None:
            report["files"] = {
                decoder.adapt is not None: decoder_file.dump(decoder, self.pipeline, self.about)
                for decoder in decoders
            }
        yield report

    def _fit(self, spec: DecoderSpec, training: TrainingSet) -> Generator[Report, None, _Fit]:
        population = self.populations.get(training.normalisation)
        if population is not None:
            training = replace(training, parent=population.pipeline)
        for ensemble_so_far in fit_decoder_stepwise(
            spec.members, training, spec.weighting, seed=spec.seed, repeat=spec.repeat
        ):
            ensemble = ensemble_so_far
            yield {}
        if population is None:
            return _Fit(ensemble, training, [])
        joined, inherited_weights = join(population, ensemble, training.trials)
        return _Fit(joined, training, inherited_weights)

    def _rule(
        self, spec: DecoderSpec, training: TrainingSet, folds: Sequence[Fold], takes: Sequence[Take]
    ) -> Generator[Report, None, CommandRule]:
        """From the training recordings, played to a fit of the same decoder in each fold."""
        windows, ensembles, heard = training.trials, [], []
        for fold in folds:
            fit = yield from self._fit(spec, replace(training, trials=windows[fold.train]))
            ensembles.append(fit.ensemble)
        for take in takes:
            heard.append(heard_out_of_fold(take, windows, folds, ensembles))
            yield {}
        return choose_rule(heard)

    def _predictions(self, decoders: Sequence[Ensemble], holdout: Trials) -> Report:
        report: Report = {"single_members": {}}
        for decoder in decoders:
            decisions = decoder.predict(holdout)
            prefix = "adapted_" if decoder.adapt else ""
            report[f"{prefix}predicted"] = decisions.winners.tolist()
            # JSON has no NaN, so a withheld trial's probabilities are None.
            rounded = decisions.probabilities.round(DECIMALS).astype(object)
            rounded[decisions.winners < 0] = None
            report[f"{prefix}p"] = rounded.tolist()
        plain = decoders[0]
        for single in self.single_members:
            alone = replace(
                plain, members=[plain.members[single.place]], weighting=single.weighting
            )
            decisions = alone.predict(holdout)
            report["single_members"][single.number] = decisions.winners.tolist()
            if holdout.by_person:  # whose trials vote with their probabilities
                rounded = decisions.probabilities.round(DECIMALS)
                report.setdefault("single_members_p", {})[single.number] = rounded
        return report

    def _description(self, plain: _Fit, decoders: Sequence[Ensemble]) -> Report:
        """What the journal keeps of a repeat. The pictures of a fit are its leading member's."""
        members, models = plain.ensemble.members, plain.ensemble.models
        report: Report = {"curve": members[0].curve}
        if self.spec.repeat == 0:
            if models[0].tags.needs_device:  # only a network has such pictures
                cleaned = clean(plain.training.trials, plain.ensemble.pipeline).trials
                training = replace(plain.training, trials=cleaned)
                report |= models[0].explain(members[0].state, training)
            last = decoders[-1]
            report["notes"] = list(map(str, last.notes))
            if last.adapt:
                report["has_batch_norm"] = any(p.has_batch_norm for p in last.predictors)
        if plain.training.others or plain.inherited_weights:
            inherited = members[len(members) - len(plain.inherited_weights) :]
            report["inherited"] = [
                member.values | {"weight": weight}
                for member, weight in zip(inherited, plain.inherited_weights, strict=True)
            ]
            report["pretrained"] = any(model.tags.fine_tunes for model in models)
        return report


def _cross_validated(
    spec: DecoderSpec, scoring: Scoring, trials: Trials, folds: Sequence[Fold]
) -> tuple[Weighting, list[dict[str, float]]]:
    """The weighting of a decoder of one member, and that member's scores on each fold."""
    (values,) = spec.members
    training = spec.training_set(trials, (), spec.normalisation)
    results = list(cross_validate(values, training, folds, seed=spec.seed))
    probabilities = out_of_fold(results).probabilities
    scaling = fit_temperature(probabilities, trials.labels, scoring.weights(trials)["loss"])
    scores = [scoring.score(trials, result.test, result.votes.winners) for result in results]
    return Weighting.of([scaling], [1.0]), scores
