"""Which models and hyperparameters exist, known without importing any model.

A built-in model's own space file is its catalogue: it names each hyperparameter that the model
takes, and its default.
"""

import re
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hpo.study.document import read_document
from hpo.study.parameter import Parameter, Values
from hpo.study.recipe import Recipe, SharedValues

_PACKAGE = Path(__file__).parents[1]
# A wheel holds the spaces inside the package; a checkout holds them beside it.
SPACES = next(
    folder / "search_spaces"
    for folder in (_PACKAGE, _PACKAGE.parent)
    if (folder / "search_spaces").is_dir()
)

# Every other built-in model is a network.
CLASSICAL = {
    "rhythm": ("tangent_space", "filter_bank_tangent", "filter_bank_csp", "band_power"),
    "evoked": ("stationary_lda", "shrinkage_lda", "xdawn_tangent"),
    "ssvep": ("cca", "flicker_filters", "narrow_band_tangent", "trca"),
}

_WORDS = {
    "activation": ("relu", "elu", "gelu", "tanh"),
    "pooling": ("max", "average"),
    "prefer_channels": ("all", "motor", "posterior"),
}
_POSITIVE = ("penalty", "clip", "bandwidth")
_SHARES = ("shrinkage", "sharing")


def built_in_spaces() -> list[str]:
    return sorted(path.stem for path in SPACES.glob("*.yaml"))


def built_in_models() -> list[str]:
    return [name for name in built_in_spaces() if model_defaults(name) is not None]


@cache
def built_in_networks() -> tuple[str, ...]:
    return tuple(name for name in built_in_models() if not is_classical(name))


def is_classical(model: str) -> bool:
    return any(model in models for models in CLASSICAL.values())


def names_code(model: str) -> bool:
    """Whether this is ``package.module:function`` rather than a built-in model."""
    return ":" in model


@cache
def in_samples(name: str) -> str:
    """``kernel_size`` for ``kernel_seconds``: any size may be given in seconds, or as a share of
    the trial (``window_share``)."""
    return re.sub(r"_(seconds|share)$", "_size", name)


@cache
def model_parameters(model: str) -> dict[str, Parameter] | None:
    """A built-in model's hyperparameters; None for any other name.

    A condition here says when the model reads the hyperparameter.
    """
    if model not in built_in_spaces():
        return None
    space = read_document(SPACES / f"{model}.yaml").content
    if space.get("model") != model:
        return None
    return {
        name: Parameter.model_validate(given)
        for name, given in space["parameters"].items()
        if in_samples(name) not in Recipe.model_fields
    }


@cache
def model_defaults(model: str) -> Values | None:
    """A built-in model's hyperparameters and their defaults; None for any other name."""
    parameters = model_parameters(model)
    return None if parameters is None else {name: p.default for name, p in parameters.items()}


def untuned(model: str) -> Values:
    """The first candidate of a classical model's own space, its band and rate included."""
    parameters = read_document(SPACES / f"{model}.yaml").content["parameters"]
    return {"model": model} | {
        n: Parameter.model_validate(p).default for n, p in parameters.items()
    }


@cache
def takes(model: str, name: str) -> bool:
    """Whether the model takes this hyperparameter. A user's model is given every one."""
    common = SharedValues if is_classical(model) else Recipe
    own = map(in_samples, model_defaults(model) or ())
    return names_code(model) or in_samples(name) in (*common.model_fields, *own)


def complaint(name: str, value: Any, models: tuple[str, ...]) -> str | None:
    """What is wrong with this value, as far as can be told without building the model."""
    if name != in_samples(name):
        return None if type(value) in (int, float) and value > 0 else "should be a number above 0"
    if name in Recipe.model_fields:
        try:
            Recipe.model_validate({name: value}, strict=True)
        except ValidationError as error:
            return error.errors()[0]["msg"].removeprefix("Input ")
        return None
    for model in models:
        defaults = model_defaults(model)
        if defaults is not None and takes(model, name):
            return _unlike(name, value, defaults.get(name, 1))
    return None


def _unlike(name: str, value: Any, default: Any) -> str | None:
    if name in _WORDS:
        return None if value in _WORDS[name] else f"should be one of {', '.join(_WORDS[name])}"
    if isinstance(default, bool | str):
        wanted = "true or false" if isinstance(default, bool) else "a word"
        return None if type(value) is type(default) else f"should be {wanted}"
    if name in _POSITIVE:
        return None if type(value) in (int, float) and value > 0 else "should be a number above 0"
    if name in _SHARES:
        return None if type(value) in (int, float) and 0 <= value <= 1 else "should be in [0, 1]"
    if "dropout" in name:
        return None if type(value) in (int, float) and 0 <= value < 1 else "should be in [0, 1)"
    if isinstance(default, int):
        least = 0 if name.endswith("_layers") else 1
        whole = type(value) is int and value >= least
        return None if whole else f"should be a whole number, at least {least}"
    return None if type(value) in (int, float) and value >= 0 else "should be a number, at least 0"
