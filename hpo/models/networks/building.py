"""Find a network's function by its name, and call it."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from hpo.models.user_function import function_of
from hpo.study.catalogue import names_code


def builder(model: str) -> Callable[..., Any]:
    """A built-in's function, or the user's ``package.module:function``."""
    if names_code(model):
        return function_of(model)
    return importlib.import_module(f"{__package__}.{model}").build


def build_network(
    model: str,
    hyperparameters: Mapping[str, Any],
    *,
    n_times: int,
    n_channels: int,
    n_classes: int,
    sfreq: float,
) -> Any:
    """Build a `keras.Model`. A function that names `sfreq` is also given the rate."""
    build = builder(model)
    rate = {"sfreq": sfreq} if "sfreq" in inspect.signature(build).parameters else {}
    return build(
        n_times=n_times, n_channels=n_channels, n_classes=n_classes, **rate, **hyperparameters
    )
