"""Fit a network to trials: crops, augmentation, the vote and the saved decoder."""

import os
import platform

# Both are read when TensorFlow is first imported. oneDNN's matrix products and pooling are faster
# on any x86 processor, but TensorFlow turns them on for only some.
os.environ.setdefault("KERAS_BACKEND", "tensorflow")
if platform.machine().lower() in ("x86_64", "amd64"):
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "1")
