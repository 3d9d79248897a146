"""The training loop as one graph, traced once and fed any data, order and learning rate.

On a GPU, launching a step's hundreds of small operations would take longer than running them, so
XLA compiles the step into one. On a CPU the plain graph is faster.
"""

import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import lru_cache, partial
from typing import Any, TypeVar

import keras
import numpy as np
import tensorflow as tf

from hpo.errors import ImpossibleCandidate
from hpo.models.interface import Diverged
from hpo.models.networks.config import Architecture, NetworkConfig
from hpo.models.networks.layers.device import on_gpu
from hpo.models.networks.training.augmentation import Augmentation
from hpo.models.networks.training.batches import Batches
from hpo.models.networks.training.network import Network
from hpo.models.networks.training.optimizers import Optimizer, UpdateRule
from hpo.study.recipe import Recipe

TRIPLET_MARGIN = 0.2

T = TypeVar("T")


@dataclass(frozen=True)
class LoopConfig:
    """All that is traced into the graph. Candidates that agree on it can share one loop."""

    architecture: Architecture
    augmentation: Augmentation
    rule: UpdateRule
    n_times: int
    batch_size: int
    label_smoothing: float
    triplet_weight: float

    @staticmethod
    def of(config: NetworkConfig) -> "LoopConfig":
        recipe = config.recipe
        return LoopConfig(
            config.architecture,
            part_of(recipe, Augmentation),
            part_of(recipe, UpdateRule),
            config.preprocessor.n_times,
            recipe.batch_size,
            recipe.label_smoothing,
            recipe.triplet_weight,
        )


def part_of(recipe: Recipe, part: type[T]) -> T:
    return part(**{f.name: getattr(recipe, f.name) for f in fields(part)})  # type: ignore[arg-type]


class TrainingLoop:
    def __init__(self, config: LoopConfig) -> None:
        self._config = config
        self.network = Network(config.architecture)
        model = self.network.model
        self._forward = _with_embedding(model) if config.triplet_weight else model
        self._optimizer = Optimizer(config.rule, model.trainable_variables)
        self._seed = self._n_done = 0
        self._has_run = False
        # XLA cannot compile cuDNN's recurrent layers, which Keras marks when it sees a GPU.
        can_compile = all(layer.supports_jit for layer in model.layers)
        self._trace(compiled=on_gpu() and can_compile and os.environ.get("HPO_XLA") != "0")

    def _trace(self, *, compiled: bool) -> None:
        self.is_compiled, config = compiled, self._config
        batch, segments = config.batch_size, config.augmentation.recombined_segments
        learn = (
            tf.function(self._learn, jit_compile=True, autograph=False) if compiled else self._learn
        )
        self.graph = tf.function(
            partial(self._steps, learn), autograph=False
        ).get_concrete_function(
            tf.TensorSpec((None, config.n_times, config.architecture.n_channels)),
            tf.TensorSpec((None, batch, segments), tf.int32),
            tf.TensorSpec((None, batch), tf.int32),
            tf.TensorSpec((None, batch), tf.int32),
            tf.TensorSpec((None,)),
            tf.TensorSpec((2,), tf.int32),
        )

    def reset(self, seed: int) -> None:
        """New weights, and an optimiser that has seen nothing."""
        self.network.reset(seed)
        self._optimizer.reset()
        self._seed, self._n_done = seed % 2**30, 0

    def place(self, x: np.ndarray) -> tf.Tensor:
        return tf.constant(x)

    def run(self, x: tf.Tensor, batches: Batches, rates: np.ndarray) -> tuple[float, float]:
        """Take one step for each batch. Returns the mean loss and the share of crops right."""
        arrays = (batches.trials, batches.starts, batches.labels)
        n_steps, loss, hits = self._call(
            x,
            *(tf.constant(array, tf.int32) for array in arrays),
            tf.constant(rates, tf.float32),
            tf.constant([self._seed, self._n_done]),
        )
        self._n_done += int(n_steps)
        if not np.isfinite(loss):
            raise Diverged(f"the loss became NaN or infinite at step {self._n_done}")
        return float(loss) / len(rates), float(hits) / batches.labels.size

    def _call(self, *inputs: Any) -> Any:
        """XLA compiles at the first step, so if it cannot, no weight has changed yet."""
        try:
            outputs = self.graph(*inputs)
        except tf.errors.OpError as error:
            is_full = isinstance(error, tf.errors.ResourceExhaustedError)
            if self._has_run or is_full or not self.is_compiled:
                raise
            print(f"This network trains without XLA: {error.message}", file=sys.stderr)
            self._trace(compiled=False)
            outputs = self.graph(*inputs)
        self._has_run = True
        return outputs

    def _steps(
        self,
        learn: Callable[..., Any],
        x: Any,
        trials: Any,
        starts: Any,
        labels: Any,
        rates: Any,
        clock: Any,
    ) -> Any:
        config = self._config

        def step(index: Any, total: Any, hits: Any) -> Any:
            now = clock + [0, index]  # noqa: RUF005
            # Apart from `learn`, which XLA would compile again for each number of trials.
            crops = config.augmentation.batch(
                x, trials[index], starts[index], config.architecture.n_times, now
            )
            return index + 1, *learn(crops, labels[index], rates[index], now[1] + 1, total, hits)

        def unfinished(index: Any, total: Any, _: Any) -> Any:
            return (index < tf.shape(rates)[0]) & tf.math.is_finite(total)

        return tf.while_loop(unfinished, step, (0, 0.0, 0.0), parallel_iterations=1)

    def _learn(self, crops: Any, labels: Any, rate: Any, step: Any, total: Any, hits: Any) -> Any:
        """Update the weights, and add the batch to the total loss and the count of right crops."""
        targets = tf.one_hot(labels, self._config.architecture.n_classes)
        with tf.GradientTape() as tape:
            logits, loss = self._loss(crops, targets)
        variables = [variable.value for variable in self.network.model.trainable_variables]
        self._optimizer.apply(tape.gradient(loss, variables), rate, tf.cast(step, tf.float32))
        right = tf.reduce_sum(logits * targets, axis=1) >= tf.reduce_max(logits, axis=1)
        return total + loss, hits + tf.reduce_sum(tf.cast(right, tf.float32))

    def _loss(self, crops: tf.Tensor, targets: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        config = self._config
        output, penalties = self._forward(crops, training=True), list(self._forward.losses)
        if config.triplet_weight:
            output, embedding = output
            penalties.append(config.triplet_weight * triplet_loss(embedding, targets))
        logits = self.network.as_logits(output, training=True)
        smoothing = config.label_smoothing
        if smoothing:
            targets = targets * (1 - smoothing) + smoothing / targets.shape[1]
        loss = tf.reduce_sum(tf.nn.log_softmax(logits) * targets) * (-1 / config.batch_size)
        return logits, sum(penalties, loss)


def _with_embedding(model: keras.Model) -> keras.Model:
    if not any(layer.name == "embedding" for layer in model.layers):
        raise ImpossibleCandidate(
            "triplet_weight needs a network with a layer named 'embedding'. Set it to 0."
        )
    return keras.Model(model.inputs[0], [model.outputs[0], model.get_layer("embedding").output])


def triplet_loss(embedding: tf.Tensor, targets: tf.Tensor) -> tf.Tensor:
    """The mean hinge over every (anchor, same class, other class) in the batch."""
    points = tf.math.l2_normalize(tf.reshape(embedding, (targets.shape[0], -1)), axis=1)
    distances = 2 - 2 * tf.matmul(points, points, transpose_b=True)
    same = tf.matmul(targets, targets, transpose_b=True)
    valid = (same - tf.eye(targets.shape[0]))[:, :, None] * (1 - same)[:, None, :]
    hinge = tf.nn.relu(distances[:, :, None] - distances[:, None, :] + TRIPLET_MARGIN)
    return tf.reduce_sum(hinge * valid) / tf.maximum(tf.reduce_sum(valid), 1.0)


def loop_for(config: NetworkConfig) -> TrainingLoop:
    """Not for use from several threads: like candidates share one graph."""
    return _shared(LoopConfig.of(config))


# A sampler comes back to the networks that did well, and validation repeats them.
_shared = lru_cache(maxsize=6)(TrainingLoop)
