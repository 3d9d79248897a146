"""Keras networks, one file each. They know shapes and hyperparameters, and nothing else.

A network is a function ``build(n_times, n_channels, n_classes, *, hyperparameters)``. It returns a
model from crops of shape (batch, n_times, n_channels) to class scores before the softmax. The
built-in named ``x`` is ``x.py`` here, and ``search_spaces/x.yaml`` holds its defaults.
"""

import os
import platform

# Both are read when TensorFlow is first imported. oneDNN's matrix products and pooling are faster
# on any x86 processor, but TensorFlow turns them on for only some.
os.environ.setdefault("KERAS_BACKEND", "tensorflow")
if platform.machine().lower() in ("x86_64", "amd64"):
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "1")

# Read when TensorFlow first opens a GPU. Without it, TensorFlow takes all of every GPU's memory.
os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")
