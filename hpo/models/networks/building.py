"""Find a network's function by its name, and call it."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import keras

from hpo.errors import InputError
from hpo.study.catalogue import built_in_networks, names_code


def builder(model: str) -> Callable[..., keras.Model]:
    """A built-in's function, or the user's ``package.module:function``."""
    if not names_code(model):
        if model not in built_in_networks():
            raise InputError(f"There is no built-in network '{model}'. Upgrade eeg-hpo.")
        return importlib.import_module(f"{__package__}.{model}").build
    module, _, function = model.partition(":")
    try:
        return getattr(importlib.import_module(module), function)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"Cannot load the model '{model}': {error}. Install its package, or put the module "
            "beside the study or in the working directory."
        ) from None


def build_network(
    model: str,
    hyperparameters: Mapping[str, Any],
    *,
    n_times: int,
    n_channels: int,
    n_classes: int,
    sfreq: float,
) -> keras.Model:
    """Build a network. A function that names `sfreq` is also given the rate."""
    build = builder(model)
    rate = {"sfreq": sfreq} if "sfreq" in inspect.signature(build).parameters else {}
    return build(
        n_times=n_times, n_channels=n_channels, n_classes=n_classes, **rate, **hyperparameters
    )
