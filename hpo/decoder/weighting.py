"""How much each member of an ensemble counts, by a rule on its out-of-fold loss.

Fitting the weights themselves would trust a few hundred trials too far.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from hpo.metrics import trial_weights
from hpo.models.interface import Array
from hpo.models.temperature import TemperatureScaling, fit_temperature

# The lightest members are dropped, as long as they hold no more than this share together.
_NEGLIGIBLE = 0.05


@dataclass(frozen=True)
class Weighting:
    """The ensemble's log-odds are the members', each times its factor, plus the offsets."""

    factors: list[float]
    offsets: list[float]

    def apply(self, odds: Array) -> Array:
        """(n_members, n_trials, n_classes) → (n_trials, n_classes)."""
        return np.tensordot(self.factors, odds, 1) + np.asarray(self.offsets)


def weight_of(loss: float, lowest: float, n_trials: float) -> float:
    """It falls by a factor of e with each 1/√n of loss, which is about a loss's standard error.

    So models that cross-validation cannot tell apart count alike, and a clear loser for nothing.
    """
    return math.exp((lowest - loss) * math.sqrt(n_trials))


def n_worth_keeping(heaviest_first: Sequence[float] | Array) -> int:
    sums = np.cumsum(heaviest_first)
    return 1 + int(np.sum(sums < (1 - _NEGLIGIBLE) * sums[-1:]))


def by_loss(odds: Array, labels: Array, *, centred: bool = True) -> Weighting:
    """From out-of-fold log-odds, (n_members, n_trials, n_classes).

    A negligible member's factor is 0. With `centred`, each member is first moved to the midpoint
    between the classes.
    """
    centres = midpoint(odds, labels) * centred
    fits = [temperature(own - centre, labels) for own, centre in zip(odds, centres, strict=True)]
    lowest = min(fit.loss for fit in fits)
    weights = np.array([weight_of(fit.loss, lowest, fit.n_trials) for fit in fits])
    order = np.argsort(-weights)
    weights[order[n_worth_keeping(weights[order]) :]] = 0
    weights /= weights.sum()
    factors = weights * [fit.factor for fit in fits]
    offsets = weights @ np.array([fit.offsets for fit in fits]) - factors @ centres
    return Weighting(factors.tolist(), offsets.tolist())


def temperature(odds: Array, labels: Array) -> TemperatureScaling:
    """Of log-odds, with each class weighing the same."""
    return fit_temperature(softmax(odds, axis=1), labels, _class_weights(labels))


def midpoint(odds: Array, labels: Array) -> Array:
    """The mean of the class means, from (..., n_trials, n_classes)."""
    return np.asarray(_class_weights(labels) @ odds)


def _class_weights(labels: Array) -> Array:
    return trial_weights(labels, None, "balanced_accuracy")
