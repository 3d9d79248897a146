"""A user's models that misbehave on request. Tests copy this file beside a study.

Where any model will do, they take the classifier, since each new worker of a network spends
seconds on importing TensorFlow.
"""

import os
import sys
import time
from pathlib import Path

LEAKED = {}


def misbehave(behaviour, notebook, variant):
    # Before the search, hpo calls the model from outside any worker, to see what it returns.
    is_in_worker = "ray" in sys.modules
    if notebook and is_in_worker:
        with Path(notebook).open("a") as file:
            file.write(
                f"{os.getpid()} {os.environ.get('CUDA_VISIBLE_DEVICES') or '-'} {behaviour}\n"
            )
    if behaviour == "raises":
        raise KeyError("no such layer")
    if not is_in_worker:
        return
    if behaviour == "hangs":
        time.sleep(3600)
    if behaviour == "too_large":
        raise MemoryError
    if behaviour == "dies_once" and Path(notebook).read_text().count("dies_once") == 1:
        os._exit(1)
    if behaviour == "leaks" and variant not in LEAKED:
        LEAKED[variant] = b"x" * 110_000_000


def network(n_times, n_channels, n_classes, *, behaviour="fine", notebook=None, variant=0):
    import keras

    misbehave(behaviour, notebook, variant)
    crops = keras.Input((n_times, n_channels))
    x = keras.ops.mean(keras.ops.square(crops), axis=1)
    if behaviour == "diverges":
        x = keras.ops.log(-x)
    return keras.Model(crops, keras.layers.Dense(n_classes, activation="softmax")(x))


def power(crops):
    return (crops**2).mean(axis=-1)


def classifier(*, behaviour="fine", notebook=None, variant=0):
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import FunctionTransformer

    misbehave(behaviour, notebook, variant)
    return make_pipeline(FunctionTransformer(power), LinearDiscriminantAnalysis())
