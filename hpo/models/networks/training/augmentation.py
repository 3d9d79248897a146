"""A training batch, gathered from the trials and augmented inside the graph."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import tensorflow as tf


@dataclass(frozen=True)
class Augmentation:
    """The fields of the recipe that shape a batch."""

    noise: float
    amplitude_scaling: float
    channel_scaling: float
    time_warp: float
    subsampling: int
    channel_dropout: float
    recombined_segments: int

    def batch(
        self, x: tf.Tensor, trials: tf.Tensor, starts: tf.Tensor, window: int, seed: tf.Tensor
    ) -> tf.Tensor:
        """Crops of the shape (batch, window, n_channels) from x, (n_trials, n_times, n_channels).

        `trials`, (batch, recombined_segments), names the trial that gives each part of a crop.
        """
        n_crops, n_times, n_channels = starts.shape[0], x.shape[1], x.shape[2]
        samples = tf.reshape(x, (-1, n_channels))
        if self.recombined_segments > 1:
            segments = np.arange(window) * self.recombined_segments // window
            trials = tf.gather(trials, segments, axis=1)
        offsets = np.arange(window) * self.subsampling

        def uniform(stream: int, *shape: int) -> tf.Tensor:
            return tf.random.stateless_uniform((n_crops, *shape), seed + [stream, 0])  # noqa: RUF005

        def read(times: tf.Tensor) -> tf.Tensor:
            return tf.gather(samples, trials * n_times + times)

        if self.time_warp:
            speed = 1 + self.time_warp * (2 * uniform(1, 1) - 1)
            crops = _read_warped(read, starts, offsets.astype(np.float32), speed, n_times)
        else:
            crops = read(starts[:, None] + offsets.astype(np.int32))
        if self.amplitude_scaling:
            crops *= 1 + self.amplitude_scaling * (2 * uniform(2, 1, 1) - 1)
        if self.channel_scaling:
            crops *= 1 + self.channel_scaling * (2 * uniform(5, 1, n_channels) - 1)
        if self.noise:
            crops += self.noise * tf.random.stateless_normal(crops.shape, seed)
        if self.channel_dropout:
            crops *= tf.cast(uniform(3, 1, n_channels) >= self.channel_dropout, tf.float32)
        return crops


def _read_warped(
    read: Callable[[tf.Tensor], tf.Tensor],
    starts: tf.Tensor,
    offsets: np.ndarray,
    speed: tf.Tensor,
    n_times: int,
) -> tf.Tensor:
    """Play each crop faster or slower about its middle, reflecting at the trial's ends."""
    middle, last = offsets[-1] / 2, n_times - 1.0
    times = tf.cast(starts[:, None], tf.float32) + middle + (offsets - middle) * speed
    times = tf.maximum(last - tf.abs(last - tf.abs(times)), 0.0)
    before = tf.floor(times)
    left = read(tf.cast(before, tf.int32))
    right = read(tf.cast(tf.minimum(before + 1, last), tf.int32))
    return left + (times - before)[..., None] * (right - left)
