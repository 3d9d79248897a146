"""What a user's network gives for a batch of crops, learnt by running it on noise.

Training and prediction both apply a softmax. A network that ends in a softmax or a sigmoid would be
squashed twice, and could then never be sure of a class. So its last step is undone.
"""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from hpo.errors import InputError
from hpo.models.interface import Array
from hpo.models.networks.config import Architecture

# Log-probabilities count as logits, since a softmax turns them into the same probabilities.
Form = Literal["logits", "softmax", "sigmoid"]
# From crops of the shape (batch, n_times, n_channels) to the network's output.
Forward = Callable[[Array], Array]

# A state with this key comes from a decoder file of format 3 or earlier. Its network learnt with a
# sigmoid, or in PyTorch with a softmax too, taken for logits, and has to go on being read so.
TAKEN_FOR_LOGITS = "taken_for_logits"

_TINY = 1e-12
_N_RANDOM_WEIGHTS = 4


class UnusableOutput(InputError):
    """A network's output cannot be read as a score for each class of each crop."""


def as_logits(output: Any, form: Form, n_classes: int, library: Any) -> Any:
    """(batch, n_classes). `library` is `torch` or `keras.ops`, whichever made the output."""
    output = library.reshape(output, (-1, n_classes))
    if form == "softmax":
        return library.log(output + _TINY)
    if form == "sigmoid":
        return library.log(output + _TINY) - library.log(1 - output + _TINY)
    return output


def find_form(
    architecture: Architecture,
    forward: Forward,
    draw_weights: Callable[[np.random.Generator], None],
) -> Form:
    """`draw_weights` fills the trainable weights from a standard normal distribution, so the
    network must be one that is thrown away afterwards."""
    crops = _noise(architecture, seed=0)
    output = forward(crops)
    check_shape(architecture, output.shape, len(crops))
    output = output.reshape(len(crops), -1)
    if not _are_shares(output):
        return "logits"
    if np.allclose(output.sum(axis=1), 1, atol=1e-4):
        return "softmax"
    # A new network's logits are small, and may all lie between 0 and 1. With large weights they
    # do not, while a sigmoid's outputs still do.
    rng = np.random.default_rng(0)
    for _ in range(_N_RANDOM_WEIGHTS):
        draw_weights(rng)
        if not _are_shares(forward(crops)):
            return "logits"
    return "sigmoid"


def check_shape(architecture: Architecture, shape: tuple[Any, ...], batch: int | None) -> None:
    """Axes of length 1, as a last convolution leaves them, do no harm."""
    n_classes = architecture.n_classes
    if [length for length in shape if length != 1] != [batch, n_classes] or shape[0] != batch:
        given = ", ".join("batch" if length == batch else str(length) for length in shape)
        raise UnusableOutput(
            f"'{architecture.model}' must give one output of the shape (batch, {n_classes}); got "
            f"({given}). End it in a layer with one unit for each class."
        )


def check(architecture: Architecture, forward: Forward) -> None:
    """Each crop must get its scores, whichever other crops happen to share its batch."""
    crops, in_other_company = _noise(architecture, seed=0), 3 * _noise(architecture, seed=1)
    in_other_company[0] = crops[0]
    scores = forward(crops)
    check_shape(architecture, scores.shape, len(crops))
    first, again, among_others = scores[0], forward(crops)[0], forward(in_other_company)[0]
    # A network that draws random numbers as it predicts cannot be judged in this way.
    is_repeatable = np.array_equal(first, again)
    if is_repeatable and not np.allclose(first, among_others, rtol=1e-3, atol=1e-5):
        raise UnusableOutput(
            f"What '{architecture.model}' predicts for one crop depends on the other crops in its "
            "batch, so it cannot decide a single trial. Look for a softmax, a mean or an attention "
            "along axis 0, or for a batch norm that keeps no running statistics."
        )


def _noise(architecture: Architecture, seed: int) -> Array:
    """More crops than there are classes, so that the two axes cannot be mistaken for each other."""
    shape = architecture.n_classes + 2, architecture.n_times, architecture.n_channels
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def _are_shares(output: Array) -> bool:
    return bool(((output >= 0) & (output <= 1)).all())
