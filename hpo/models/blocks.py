"""Steps that several networks share."""

from typing import Any

from keras import layers

from hpo.models.convolution import require_length


def batch_norm(x: Any) -> Any:
    # Keras' 0.99 averages over about a hundred steps, which is much of a short fit.
    return layers.BatchNormalization(momentum=0.9)(x)


def pool(x: Any, size: int, pooling: str) -> Any:
    """Max or average pooling over time, without overlap."""
    require_length(x.shape[1], size, "a pooling layer")
    return {"max": layers.MaxPooling1D, "average": layers.AveragePooling1D}[pooling](size)(x)
