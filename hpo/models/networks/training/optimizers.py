"""Adam and SGD as one fused operation for each variable.

Keras' optimisers make a dozen passes over each weight, which for a wide dense layer costs more
than its gradient does.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import keras
import tensorflow as tf


@dataclass(frozen=True)
class UpdateRule:
    """The fields of the recipe that shape an update."""

    optimizer: str
    momentum: float
    weight_decay: float


class Optimizer:
    """Keras' formulas and defaults, with decoupled weight decay."""

    def __init__(self, rule: UpdateRule, variables: Sequence[keras.Variable]) -> None:
        self._rule, self._variables = rule, variables
        n_slots = int(rule.momentum > 0) if rule.optimizer == "sgd" else 2
        self._slots = [[tf.Variable(tf.zeros(v.shape)) for _ in range(n_slots)] for v in variables]

    def reset(self) -> None:
        for slots in self._slots:
            for slot in slots:
                slot.assign(tf.zeros(slot.shape))

    def apply(
        self, gradients: Sequence[tf.Tensor | None], rate: tf.Tensor, step: tf.Tensor
    ) -> None:
        """Update every variable; `step` counts from 1."""
        rule, raw = self._rule, tf.raw_ops
        powers = {"beta1_power": 0.9**step, "beta2_power": 0.999**step}
        betas = {"beta1": tf.constant(0.9), "beta2": tf.constant(0.999)}
        epsilon = tf.constant(1e-7)
        # A weight that the backward pass still reads would be copied before its update.
        with tf.control_dependencies([g for g in gradients if g is not None]):
            for variable, slots, grad in zip(self._variables, self._slots, gradients, strict=True):
                if grad is None:
                    continue
                var, state = variable.value.handle, [slot.handle for slot in slots]
                grad = tf.convert_to_tensor(grad)
                if rule.weight_decay:
                    variable.value.assign(variable.value * (1 - rate * rule.weight_decay))
                if rule.optimizer != "sgd":
                    moments = {"m": state[0], "v": state[1], "epsilon": epsilon}
                    raw.ResourceApplyAdam(var=var, lr=rate, grad=grad, **moments, **powers, **betas)
                elif rule.momentum:
                    raw.ResourceApplyKerasMomentum(
                        var=var, accum=state[0], lr=rate, grad=grad, momentum=rule.momentum
                    )
                else:
                    raw.ResourceApplyGradientDescent(var=var, alpha=rate, delta=grad)
                if variable.constraint is not None:
                    variable.value.assign(variable.constraint(variable.value))
