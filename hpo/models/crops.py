"""Where a trial's crops start, and how they vote."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray


def crop_starts(n_times: int, window: int, step: float) -> tuple[int, ...]:
    """⌊(n_times − window) / (window × step)⌋ + 1 starts, without floating-point error.

    A step of less than one sample would repeat crops, so it counts as one sample.
    """
    stride = max(window * Fraction(str(step)), Fraction(1))
    return tuple(int(index * stride) for index in range((n_times - window) // stride + 1))


@dataclass(frozen=True)
class Votes:
    """What each trial's crops said. Both arrays have the shape (n_trials, n_classes)."""

    shares: NDArray[np.float64]  # of the crops that chose each class
    probabilities: NDArray[np.float64]  # mean over the crops

    @staticmethod
    def count(crop_probabilities: NDArray[Any]) -> "Votes":
        """Count probabilities of the shape (n_trials, n_crops, n_classes)."""
        classes = np.arange(crop_probabilities.shape[-1])
        chosen = crop_probabilities.argmax(axis=-1)[..., None] == classes
        return Votes(chosen.mean(axis=1), crop_probabilities.mean(axis=1, dtype=np.float64))

    @staticmethod
    def merge(members: Sequence["Votes"]) -> "Votes":
        """An ensemble's votes. Each member weighs the same, however many crops it has."""
        return Votes(
            np.mean([member.shares for member in members], axis=0),
            np.mean([member.probabilities for member in members], axis=0),
        )

    @staticmethod
    def join(parts: Sequence["Votes"]) -> "Votes":
        """The votes on several runs of trials, one after another."""
        return Votes(
            np.concatenate([part.shares for part in parts]),
            np.concatenate([part.probabilities for part in parts]),
        )

    @property
    def winners(self) -> NDArray[np.int64]:
        """The class with most votes; a tie goes to the higher mean probability."""
        leading = self.shares >= self.shares.max(axis=1, keepdims=True) - 1e-9
        return np.where(leading, self.probabilities, -1).argmax(axis=1)
