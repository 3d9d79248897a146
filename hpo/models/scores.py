"""A fold's scores, made so that their weighted mean over the folds is the score of all trials."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from hpo.data.trials import Trials
from hpo.data.trials.folds import Fold
from hpo.metrics import GroupedLabels, agreement, trial_weights
from hpo.metrics.scores import roc_auc

_GROUPED = WeakKeyDictionary[Trials, GroupedLabels]()


def _grouped(trials: Trials) -> GroupedLabels:
    """Worked out once, since every fold of every candidate asks."""
    if trials not in _GROUPED:
        _GROUPED[trials] = GroupedLabels.of_trials(trials)
    return _GROUPED[trials]


@dataclass(frozen=True)
class Scoring:
    """How a search weighs its trials."""

    balanced: bool = False  # each class weighs the same in training, and in the loss
    by_trial: bool = True  # False in a run that began by weighing all folds alike
    by_session: bool = True  # False in one that began by balancing the classes within subjects
    with_auc: bool = False

    def weights(self, trials: Trials) -> dict[str, NDArray[Any]]:
        """Each trial's weight in each metric."""
        plain = trial_weights(trials.labels, trials.subjects, "accuracy")
        by_class = trial_weights(trials.labels, self._groups(trials), "balanced_accuracy")
        if trials.by_person:
            grouped = _grouped(trials)
            plain, by_class = grouped.weights("accuracy"), grouped.weights("balanced_accuracy")
        loss = by_class if self.balanced else plain
        return {"accuracy": plain, "balanced_accuracy": by_class, "kappa": plain, "loss": loss}

    def _groups(self, trials: Trials) -> NDArray[Any]:
        return _grouped(trials).sessions if self.by_session else trials.subjects

    def fold_weights(self, trials: Trials, folds: Sequence[Fold]) -> dict[str, list[float]]:
        """Each fold's weight in each metric; 1 on average."""
        return {
            metric: [round(float(weights[fold.test].sum() * len(folds)), 12) for fold in folds]
            for metric, weights in self.weights(trials).items()
        }

    def score(
        self,
        trials: Trials,
        test: NDArray[Any],
        predicted: NDArray[Any],
        probabilities: NDArray[Any] | None = None,
    ) -> dict[str, float]:
        """Of the trials at `test`. The loss is the cross-entropy of `probabilities`, if given."""
        true, weights = trials.labels[test], self.weights(trials)
        scores = agreement(true, predicted, self._groups(trials)[test] if self.by_session else None)
        if self.by_trial:
            by_class = weights["balanced_accuracy"][test]
            scores["balanced_accuracy"] = float(np.average(predicted == true, weights=by_class))
        if trials.by_person:
            by_person = weights["accuracy"][test]
            scores["accuracy"] = float(np.average(predicted == true, weights=by_person))
        if probabilities is not None:
            losses = -np.log(probabilities[np.arange(len(true)), true] + 1e-12)
            scores["loss"] = float(np.average(losses, weights=weights["loss"][test]))
        if probabilities is not None and self.with_auc:
            area = roc_auc(true, probabilities[None], self._groups(trials)[test])
            scores["roc_auc"] = 0.5 if area is None else area  # a fold of one class
        return scores
