"""Which form a layer takes: TensorFlow's operations on a GPU, and the cheapest form on a CPU.

A form's cost is counted in multiplications, and follows from the shapes alone. Timing the forms
would choose differently from one run to the next, and since they round differently, a run could not
be repeated.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import tensorflow as tf

_AS_ON_A_GPU = ContextVar("as_on_a_gpu", default=False)
# Copying one number, fitted to timings of both forms on 27 shapes from the built-in networks.
COPY = 25
USUAL_BATCH = 32
LANES = 8  # of the vector unit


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


def whole_vectors(n: int) -> int:
    return LANES * math.ceil(n / LANES)


def product(n_rows: float, inner: int, n_columns: int) -> float:
    return n_rows * inner * whole_vectors(n_columns)
