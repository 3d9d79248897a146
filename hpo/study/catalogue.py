"""Which models and hyperparameters exist, known without importing any model.

A built-in model's own space file is its catalogue: it names each hyperparameter that the model
takes, and its default.
"""

import re
from dataclasses import dataclass, replace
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


@dataclass(frozen=True)
class Tags:
    """What a model needs and can do. Callers ask for a tag, and never for a model's kind."""

    needs_device: bool = False  # it runs on a GPU if there is one, in a worker with TensorFlow
    needs_seed: bool = False  # two fits to the same trials differ
    is_slow: bool = False  # a fold takes long enough to be worth racing
    takes_recipe: bool = False  # it is trained on crops, by the hyperparameters of `Recipe`
    fine_tunes: bool = False  # it can start from a fit to other subjects
    keeps_trials: bool = False  # its fit holds some of its training trials, or may do so
    linear_in: str | None = None  # "amplitudes" or (log) "powers", in which it then has patterns
    runs_in_keras: bool = False  # so it can share a graph and a `.keras` file with others
    prior_weight: float = 1  # in an ensemble, against a model with the same loss


# A network errs on other trials than the classical models do, and gains more than they from the
# fold that cross-validation withholds. So it counts double.
NETWORK_TAGS = Tags(
    needs_device=True,
    runs_in_keras=True,
    needs_seed=True,
    is_slow=True,
    takes_recipe=True,
    fine_tunes=True,
    prior_weight=2,
)

# Every other built-in model is a network.
CLASSICAL = {
    "rhythm": ("tangent_space", "filter_bank_tangent", "filter_bank_csp", "band_power", "csp_lda"),
    "evoked": ("stationary_lda", "shrinkage_lda", "xdawn_tangent"),
    "ssvep": ("cca", "flicker_filters", "narrow_band_tangent", "trca"),
    "any": ("svm", "knn"),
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
def tags(model: str) -> Tags:
    """A user's model is not called here, so it is given all that a network would need."""
    if names_code(model):
        return replace(NETWORK_TAGS, keeps_trials=True, prior_weight=1)
    if model in ("shrinkage_lda", "stationary_lda"):
        return Tags(linear_in="amplitudes")
    if model in CLASSICAL["rhythm"]:
        return Tags(linear_in="powers")
    if model in CLASSICAL["any"]:
        return Tags(keeps_trials=True)
    return Tags() if any(model in own for own in CLASSICAL.values()) else NETWORK_TAGS


def built_in_networks() -> list[str]:
    return [name for name in built_in_models() if tags(name) == NETWORK_TAGS]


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
    return dict(_untuned(model))


@cache
def _untuned(model: str) -> Values:
    parameters = read_document(SPACES / f"{model}.yaml").content["parameters"]
    defaults = {name: Parameter.model_validate(given).default for name, given in parameters.items()}
    return {"model": model} | defaults


def untuned_models() -> list[Values]:
    """The quick models of `auto`, each at its defaults."""
    models = read_document(SPACES / "auto.yaml").content["models"]
    return [untuned(model) for model in models if not tags(model).is_slow]


@cache
def takes(model: str, name: str) -> bool:
    """Whether the model takes this hyperparameter. A user's model is given every one."""
    common = Recipe if tags(model).takes_recipe else SharedValues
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
