"""Tune a decoder for each subject's EEG, and score it on a session it never saw.

The names in ``__all__`` are the whole public interface. Every submodule is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hpo.api import Run, load_run, run
    from hpo.data.trials.epochs import load_trials
    from hpo.decoder.decoder import Decoder, load_decoder
    from hpo.decoder.stream import Stream
    from hpo.errors import ImpossibleCandidate, InputError, RunError
    from hpo.estimators import NetworkClassifier, SearchClassifier
    from hpo.tuning import param_space, trainable, tune_callback

__version__ = "1.3.0"
__all__ = [
    "Decoder",
    "ImpossibleCandidate",
    "InputError",
    "NetworkClassifier",
    "Run",
    "RunError",
    "SearchClassifier",
    "Stream",
    "load_decoder",
    "load_run",
    "load_trials",
    "param_space",
    "run",
    "trainable",
    "tune_callback",
]

# Imported on first use, so that nobody waits for a library that they do not need.
_HOMES = {
    "api": ("Run", "load_run", "run"),
    "data.trials.epochs": ("load_trials",),
    "errors": ("ImpossibleCandidate", "InputError", "RunError"),
    "estimators": ("NetworkClassifier", "SearchClassifier"),
    "decoder.decoder": ("Decoder", "load_decoder"),
    "decoder.stream": ("Stream",),
    "tuning": ("param_space", "trainable", "tune_callback"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"hpo.{module}"), name)
    raise AttributeError(f"module 'hpo' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
