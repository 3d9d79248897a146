"""Keras' LSTM and attention, with the same weights and outputs in less time.

They keep Keras' class names, by which a saved network's weights are found.
"""

import math
from typing import Any

import keras
import tensorflow as tf
from keras import ops

from hpo.models.networks.layers.device import on_gpu


@keras.saving.register_keras_serializable("hpo")
class MultiHeadAttention(keras.layers.MultiHeadAttention):
    """For one head, whose keys are its values. It projects the few queries, not each value."""

    def call(self, query: Any, value: Any, key: None = None) -> Any:
        keys, values = self.key_dense, self.value_dense
        asked = ops.squeeze(self.query_dense(query), 2) / math.sqrt(self.key_dim)
        scores = ops.einsum("bqi,bti->bqt", asked @ ops.transpose(keys.kernel[:, 0]), value)
        weights = ops.softmax(scores + asked @ ops.transpose(keys.bias))
        return self.output_dense(values(weights @ value))


@keras.saving.register_keras_serializable("hpo")
class LSTM(keras.layers.LSTM):
    """For Keras' defaults, with `return_sequences`. On a GPU it is Keras' own, and so cuDNN's."""

    def inner_loop(
        self, sequences: Any, initial_state: Any, mask: Any, training: bool = False
    ) -> Any:
        if on_gpu():
            return super().inner_loop(sequences, initial_state, mask, training)
        cell = self.cell
        weights = tf.concat([cell.recurrent_kernel, cell.kernel, cell.bias[None]], axis=0)
        inputs = tf.pad(sequences, ((0, 0), (0, 0), (0, 1)), constant_values=1)
        states = tf.transpose(
            _states(tf.transpose(inputs, (1, 2, 0)), tf.transpose(weights)), (2, 0, 1)
        )
        return states[:, -1], states, initial_state


def _states(inputs: Any, weights: Any) -> Any:
    """(time, in, batch) and (4 × units, units + in) → (time, units, batch), starting from zeros.

    With the batch last, the gates are split without a copy, and the product is twice as fast.
    """

    def step(last: Any, sample: Any) -> Any:
        state, cell = last
        enter, keep, new, show = tf.split(weights @ tf.concat([state, sample], axis=0), 4)
        cell = tf.sigmoid(keep) * cell + tf.sigmoid(enter) * tf.tanh(new)
        return tf.sigmoid(show) * tf.tanh(cell), cell

    zeros = tf.zeros((weights.shape[0] // 4, tf.shape(inputs)[2]))
    return tf.scan(step, inputs, (zeros, zeros), parallel_iterations=1)[0]
