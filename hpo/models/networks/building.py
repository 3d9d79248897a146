"""Find a model's function by its name, and call it."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from hpo import installation
from hpo.errors import InputError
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


def function_of(model: str) -> Callable[..., Any]:
    module, _, function = model.partition(":")
    try:
        return getattr(importlib.import_module(module), function)
    except (ImportError, AttributeError, OSError) as error:
        if installation.is_left_out(error):
            raise
        cure = (
            "Install its package, or put the module beside the study or in the working directory."
        )
        if "torchaudio" in str(error) and isinstance(error, OSError):
            cure = "Delete the .so files in that folder: braindecode does not use them."
        elif "braindecode" in str(error) or "torch" in str(error):
            cure = "PyTorch and braindecode come with: pip install '.[torch]'."
        raise InputError(f"Cannot load the model '{model}': {error}. {cure}") from None
