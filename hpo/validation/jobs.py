"""What workers do for validation. They are sent the holdout's signals, and never its labels."""

from collections.abc import Iterator
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np

from hpo.cluster.jobs import Report, derive_seed
from hpo.data.folds import Fold
from hpo.data.trials import Trials
from hpo.models.blueprint import Shape
from hpo.models.scores import Scoring
from hpo.models.signals import Levelling
from hpo.study.parameter import Values
from hpo.study.settings import Adapt


@dataclass(frozen=True)
class Repeat:
    """Train a search's decoder anew and predict the holdout. The first repeat is the one saved.

    It reports after each network, so that `search.fold_timeout` means one fit here too.
    """

    search: str
    repeat: int
    members: list[Values]
    seed: int
    levelling: Levelling
    adapt: Adapt | None
    pipeline: dict[str, Any]
    balanced: bool
    needs_network = True

    @property
    def key(self) -> tuple[str, int]:
        return self.search, self.repeat

    def run(self, holdout: Trials, trials: Trials, _: Any, *others: Trials) -> Iterator[Report]:
        # TensorFlow is imported on workers alone.
        from hpo.decoder import file as decoder_file
        from hpo.decoder.decoder import DECIMALS
        from hpo.models.networks.training import insight
        from hpo.models.networks.training.ensemble import Ensemble, Member, levelling_for
        from hpo.models.networks.training.trainer import Trainer

        report: Report = {"models": {}}
        everything = np.arange(len(trials))
        trained: dict[Levelling, list[Member]] = {}
        for prefix, adapt in [("", None), *([("adapted_", self.adapt)] if self.adapt else [])]:
            levelling = levelling_for(adapt, self.levelling)
            members = trained.setdefault(levelling, [])
            for index in range(len(members), len(self.members)):
                seed = derive_seed(self.seed, "repeat", self.repeat, index)
                trainer = Trainer(self.members[index], trials, levelling, self.balanced)
                start = trainer.pretrain(others, derive_seed(seed, "pretrain")) if others else None
                fitted = trainer.fit(everything, seed, start)
                members.append(trainer.as_member(fitted))
                report.setdefault("curve", fitted.curve)
                if self.repeat == 0 and "electrodes" not in report:
                    report["filters"] = insight.filter_responses(trainer.network)
                    report["electrodes"] = insight.electrode_reliance(
                        trainer.network, trainer.inputs(fitted, everything), trainer.blueprint
                    )
                yield {}
            ensemble = Ensemble(members, Shape.of(trials), levelling, adapt)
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
    frequencies: dict[str, float] | None
    scoring: Scoring
    needs_network = False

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
