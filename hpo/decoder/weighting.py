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

    @staticmethod
    def of(scalings: Sequence[TemperatureScaling], weights: Sequence[float]) -> "Weighting":
        """The weighted sum of the members' calibrated log-odds."""
        pairs = list(zip(scalings, weights, strict=True))
        factors = [weight * scaling.factor for scaling, weight in pairs]
        offsets = np.sum(
            [np.multiply(scaling.offsets, weight) for scaling, weight in pairs], axis=0
        )
        return Weighting(factors, offsets.tolist())

    def apply(self, odds: Array) -> Array:
        """(n_members, n_trials, n_classes) → (n_trials, n_classes)."""
        return np.tensordot(self.factors, odds, 1) + np.asarray(self.offsets)


def weigh_members(
    scalings: Sequence[TemperatureScaling],
    priors: Sequence[float] | None = None,
    *,
    keep_all: bool = False,
) -> list[float]:
    """The rule by which a search, a calibration and a population decoder weigh their members.

    A weight falls by a factor of e with each 1/√n of loss, which is about a loss's standard error.
    So models that cross-validation cannot tell apart count alike, and a clear loser for nothing.
    Negligible members get 0, unless `keep_all` is set. The weights do not yet sum to 1.
    """
    lowest = min(scaling.loss for scaling in scalings)
    weights = np.array([math.exp((lowest - s.loss) * math.sqrt(s.n_trials)) for s in scalings])
    if priors is not None:
        weights *= priors
    if not keep_all:
        heaviest_first = np.argsort(-weights, kind="stable")
        sums = np.cumsum(weights[heaviest_first])
        n_kept = 1 + int(np.sum(sums < (1 - _NEGLIGIBLE) * sums[-1]))
        weights[heaviest_first[n_kept:]] = 0
    return [float(weight) for weight in weights]


def by_loss(odds: Array, labels: Array, *, centred: bool = True) -> Weighting:
    """From out-of-fold log-odds, (n_members, n_trials, n_classes).

    A negligible member's factor is 0. With `centred`, each member is first moved to the midpoint
    between the classes.
    """
    centres = midpoint(odds, labels) if centred else np.zeros_like(odds[:, 0])
    scalings = [temperature(member_odds, labels) for member_odds in odds - centres[:, None]]
    weights = np.array(weigh_members(scalings))
    weighting = Weighting.of(scalings, (weights / weights.sum()).tolist())
    offsets = weighting.offsets - np.array(weighting.factors) @ centres
    return Weighting(weighting.factors, offsets.tolist())


def temperature(odds: Array, labels: Array) -> TemperatureScaling:
    """Of log-odds, with each class weighing the same."""
    return fit_temperature(softmax(odds, axis=1), labels, _class_weights(labels))


def midpoint(odds: Array, labels: Array) -> Array:
    """The mean of the class means, from (..., n_trials, n_classes)."""
    return np.asarray(_class_weights(labels) @ odds)


def _class_weights(labels: Array) -> Array:
    return trial_weights(labels, None, "balanced_accuracy")
