"""Which crops each step trains on. A crop is a trial and a start; none is ever stored."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpo.models.networks.config import NetworkConfig
from hpo.models.normalisation import Signals

# Crops predicted at once hold about this many samples, which keeps their maps in the cache.
_SAMPLES_AT_ONCE = 12_800


def crop_view(x: Signals, config: NetworkConfig, start: int) -> Signals:
    """One crop of every trial, without a copy."""
    return x[:, start :: config.recipe.subsampling][:, : config.architecture.n_times]


def crop_batches(x: Signals, config: NetworkConfig) -> Iterator[Signals]:
    """The crops that vote, trial by trial, in batches of whole trials."""
    views = [crop_view(x, config, start) for start in config.starts]
    at_once = max(1, _SAMPLES_AT_ONCE // (len(views) * config.architecture.n_times))
    for first in range(0, len(x), at_once):
        crops = np.stack([view[first : first + at_once] for view in views], axis=1)
        yield crops.reshape(-1, *crops.shape[2:])


@dataclass(frozen=True)
class Batches:
    trials: NDArray[Any]  # (n_steps, batch, recombined_segments)
    starts: NDArray[Any]  # (n_steps, batch)
    labels: NDArray[Any]  # (n_steps, batch)


class CropStream:
    """Passes over all crops of the trials, each pass in a new order.

    With `weights`, which sum to 1, each trial fills its share of a pass.
    """

    def __init__(
        self,
        labels: NDArray[Any],
        config: NetworkConfig,
        seed: int,
        weights: NDArray[Any] | None = None,
    ) -> None:
        self._labels, self._config, self._weights = labels, config, weights
        self._rng = np.random.default_rng(seed)
        self._waiting = np.empty(0, np.int64)
        self.n_crops = len(labels) * len(config.starts)

    def take(self, n_steps: int) -> Batches:
        config, recipe, rng = self._config, self._config.recipe, self._rng
        shape = (n_steps, recipe.batch_size)
        needed = n_steps * recipe.batch_size
        n_passes = math.ceil((needed - len(self._waiting)) / self.n_crops)
        passes = [self._pass() for _ in range(n_passes)]
        crops, self._waiting = np.split(np.concatenate([self._waiting, *passes]), [needed])
        trials, which = np.divmod(crops.reshape(shape), len(config.starts))
        if recipe.crop_offsets == "any":
            reach = (config.architecture.n_times - 1) * recipe.subsampling
            starts = rng.integers(config.preprocessor.n_times - reach, size=shape)
        else:
            starts = np.array(config.starts)[which] + rng.integers(recipe.subsampling, size=shape)
        labels = self._labels[trials]
        donors = [self._same_class(labels) for _ in range(recipe.recombined_segments - 1)]
        return Batches(np.stack([trials, *donors], axis=-1), starts, labels)

    def _pass(self) -> NDArray[Any]:
        order = self._rng.permutation(self.n_crops)
        if self._weights is None:
            return order
        # Systematic sampling: a crop comes as often as its weight says, to within one.
        ends = np.cumsum(self._weights[order // len(self._config.starts)])
        marks = (np.arange(self.n_crops) + self._rng.random()) * ends[-1] / self.n_crops
        return self._rng.permutation(order[np.searchsorted(ends[:-1], marks)])

    def _same_class(self, labels: NDArray[Any]) -> NDArray[Any]:
        counts = np.bincount(self._labels)
        first = np.cumsum(counts) - counts
        by_class = np.argsort(self._labels, kind="stable")
        return by_class[first[labels] + self._rng.integers(counts[labels])]
