"""What workers do for validation. They are sent the holdout's signals, and never its labels."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np

from hpo.cluster.jobs import Report
from hpo.data.folds import Fold
from hpo.data.trials import Trials
from hpo.decoder import file as decoder_file
from hpo.decoder.ensemble import DECIMALS, Ensemble, Member, Weighting, normalisation_for
from hpo.models import resolve
from hpo.models.interface import Normalisation, Shape, TrainingSet
from hpo.models.scores import Scoring
from hpo.seeds import derive_seed
from hpo.study.catalogue import is_classical
from hpo.study.parameter import Values
from hpo.study.settings import Adapt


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
        return not all(is_classical(values["model"]) for values in self.members)

    def run(self, holdout: Trials, trials: Trials, _: Any, *others: Trials) -> Iterator[Report]:
        report: Report = {"models": {}}
        shape = Shape.of(trials, self.frequencies)
        fitted: dict[Normalisation, list[Member]] = {}
        for prefix, adapt in [("", None), *([("adapted_", self.adapt)] if self.adapt else [])]:
            how = normalisation_for(adapt, self.normalisation)
            members = fitted.setdefault(how, [])
            for index in range(len(members), len(self.members)):
                values, seed = (
                    self.members[index],
                    derive_seed(self.seed, "repeat", self.repeat, index),
                )
                first = derive_seed(seed, "pretrain")
                training = TrainingSet(trials, how, self.balanced, others, first, self.frequencies)
                learner = resolve(values, shape).learner(training)
                fit = learner.fit(np.arange(len(trials)), seed)
                members.append(Member.of(values, fit.state, training))
                # The report's pictures of a fit are those of the leading member.
                if "curve" not in report:
                    report["curve"] = fit.curve
                    report |= learner.explain(fit.state) if self.repeat == 0 else {}
                yield {}
            ensemble = Ensemble(members, shape, how, adapt, self.weighting)
            votes = ensemble.vote(holdout.signals, holdout.sessions)
            report[f"{prefix}predicted"] = votes.winners.tolist()
            report[f"{prefix}p"] = votes.probabilities.round(DECIMALS).tolist()
            if self.repeat == 0:
                report["notes"] = ensemble.notes
                report["models"][adapt is not None] = decoder_file.dump(ensemble, self.pipeline)
        yield report


@dataclass(frozen=True)
class BaselineJob:
    """A classical decoder on a search's trials and folds."""

    search: str
    baseline: str
    frequencies: Mapping[str, float] | None
    scoring: Scoring
    needs_device = False

    @property
    def key(self) -> tuple[str, str]:
        return self.search, self.baseline

    def run(self, holdout: Trials, trials: Trials, folds: list[Fold], *_: Any) -> Iterator[Report]:
        from hpo.models.classical.baselines import cross_predict

        by_fold, predicted = cross_predict(
            self.baseline, trials, folds, holdout, self.frequencies, self.scoring.balanced
        )
        scores = [
            self.scoring.score(trials, fold.test, own)
            for fold, own in zip(folds, by_fold, strict=True)
        ]
        weights = self.scoring.fold_weights(trials, folds) if self.scoring.by_trial else {}
        yield {"predicted": predicted.tolist()} | {
            f"cv_{metric}": fmean([each[metric] for each in scores], weights.get(metric))
            for metric in ("accuracy", "balanced_accuracy")
        }
