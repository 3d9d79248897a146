"""A user's network that misbehaves on request. Tests copy it beside a study."""

import os
import sys
import time
from pathlib import Path

import keras

LEAKED = {}


def build(n_times, n_channels, n_classes, *, behaviour="fine", notebook=None, variant=0):
    # Before the search, hpo calls this once from outside any worker, to see what it returns.
    if notebook and "ray" in sys.modules:
        with Path(notebook).open("a") as file:
            file.write(
                f"{os.getpid()} {os.environ.get('CUDA_VISIBLE_DEVICES') or '-'} {behaviour}\n"
            )
    if behaviour == "raises":
        raise KeyError("no such layer")
    if behaviour == "hangs":
        time.sleep(3600)
    if behaviour == "too_large":
        raise MemoryError
    if behaviour == "dies_once" and Path(notebook).read_text().count("dies_once") == 1:
        os._exit(1)
    if behaviour == "leaks" and variant not in LEAKED:
        LEAKED[variant] = b"x" * 110_000_000
    crops = keras.Input((n_times, n_channels))
    x = keras.ops.mean(keras.ops.square(crops), axis=1)
    if behaviour == "diverges":
        x = keras.ops.log(-x)
    return keras.Model(crops, keras.layers.Dense(n_classes, activation="softmax")(x))
