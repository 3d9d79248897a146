"""Whether the layers take their forms for a CPU, or TensorFlow's own operations."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import tensorflow as tf

_AS_ON_A_GPU = ContextVar("as_on_a_gpu", default=False)


def on_gpu() -> bool:
    """There, cuDNN picks its own algorithms, and each further operation costs a launch."""
    return _AS_ON_A_GPU.get() or bool(tf.config.get_visible_devices("GPU"))


@contextmanager
def as_on_a_gpu() -> Iterator[None]:
    """What is traced in this block takes the path for a GPU, so that a CPU can check it."""
    token = _AS_ON_A_GPU.set(True)
    try:
        yield
    finally:
        _AS_ON_A_GPU.reset(token)
