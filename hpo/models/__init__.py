"""Everything that a search can fit, networks and classical pipelines, behind one interface."""

import importlib
import inspect
import math
from collections.abc import Mapping
from typing import Any

from hpo.errors import InputError
from hpo.models.interface import Model, Shape
from hpo.models.preprocessor import Preprocessor
from hpo.study import catalogue
from hpo.study.recipe import SharedValues


def resolve(values: Mapping[str, Any], shape: Shape) -> Model:
    """The model that a candidate's values describe. Raises `ImpossibleCandidate`, with the reason,
    if it cannot work on trials of this shape."""
    name = values["model"]
    if not catalogue.tags(name).takes_recipe:
        return _classical(values, shape)
    if not catalogue.names_code(name) and catalogue.model_defaults(name) is None:
        raise InputError(f"There is no built-in model '{name}'. Upgrade eeg-hpo.")
    from hpo.models.networks.config import NetworkConfig
    from hpo.models.networks.model import NetworkModel
    from hpo.models.user import UserModel

    config = NetworkConfig.resolve(values, shape)
    return UserModel(config, shape) if catalogue.names_code(name) else NetworkModel(config)


def needs_rate(name: str) -> bool:
    """Whether the model has no meaning without the sampling rate, whatever its values."""
    if not catalogue.tags(name).takes_recipe:
        return True
    from hpo.models.networks.building import builder

    return "sfreq" in inspect.signature(builder(name)).parameters


def _classical(values: Mapping[str, Any], shape: Shape) -> Model:
    from hpo.models.classical.parts.base import preferred_channels

    given = (catalogue.model_defaults(values["model"]) or {}) | dict(values)
    module = importlib.import_module(f"{__name__}.classical.{given.pop('model')}")
    if (given.get("band_high") or 0) >= min(shape.sfreq, given.get("max_rate") or math.inf) / 2:
        del given["band_high"]  # the rate leaves nothing above it to remove
    preprocessor = Preprocessor.resolve(given, shape)
    channels = preferred_channels(given.pop("prefer_channels", "all"), shape)
    hyperparameters = {
        name: value for name, value in given.items() if name not in SharedValues.model_fields
    }
    return module.Model(shape, preprocessor, channels, **hyperparameters)
