"""Which models and hyperparameters exist, known without importing any model.

A built-in model is described by the space file of its name. That file gives its `kind`, any `tags`
in which it differs from that kind, and each hyperparameter that it takes, with its default.
"""

import re
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationError

from hpo.study.document import read_document
from hpo.study.parameter import Parameter, Values
from hpo.study.recipe import Recipe, SharedValues, why_invalid
from hpo.study.wording import requirement

_PACKAGE = Path(__file__).parents[1]
# A wheel holds the spaces inside the package; a checkout holds them beside it.
SPACES = next(
    folder / "search_spaces"
    for folder in (_PACKAGE, _PACKAGE.parent)
    if (folder / "search_spaces").is_dir()
)
# What `auto` stands for across people, where recordings are cut into windows.
RESTING_STATE = "resting_state"

# A library that can train on a GPU, by the name under which it is imported.
Library = Literal["tensorflow", "torch"]
# The kind of response that a model is made for.
Paradigm = Literal["rhythms", "evoked", "ssvep"]


@dataclass(frozen=True)
class Tags:
    """What a model needs and can do. Callers ask for a tag, and never for a model's kind."""

    library: Library | None = None  # in which it trains, on a GPU if there is one
    needs_seed: bool = False  # two fits to the same trials differ
    is_slow: bool = False  # a fold takes long enough to be worth racing
    takes_recipe: bool = False  # it is trained on crops, by the hyperparameters of `Recipe`
    fine_tunes: bool = False  # it can start from a fit to other subjects
    keeps_trials: bool = False  # its fit holds some of its training trials, or may do so
    linear_in: str | None = None  # "amplitudes" or (log) "powers", in which it then has patterns
    runs_in_keras: bool = False  # so it can share a graph and a `.keras` file with others
    paradigm: Paradigm | None = None  # None for a model that suits any
    prior_weight: float = 1  # in an ensemble, against a model with the same loss

    @property
    def needs_device(self) -> bool:
        return self.library is not None


# A network errs on other trials than the classical models do, and gains more than they from the
# fold that cross-validation withholds. So it counts double.
NETWORK_TAGS = Tags(
    library="tensorflow",
    runs_in_keras=True,
    needs_seed=True,
    is_slow=True,
    takes_recipe=True,
    fine_tunes=True,
    prior_weight=2,
)

_TAGS_OF_KIND = {"classical": Tags(), "network": NETWORK_TAGS}
# What a user's code may need. It is not called here, so it may still turn out to need less.
_USER_TAGS = replace(NETWORK_TAGS, keeps_trials=True, prior_weight=1)


def built_in_spaces() -> list[str]:
    return sorted(path.stem for path in SPACES.glob("*.yaml"))


def built_in_models(kind: str | None = None) -> list[str]:
    """All of them, or those of one kind."""
    files = {name: _model_file(name) for name in built_in_spaces()}
    return [name for name, file in files.items() if file and kind in (None, file["kind"])]


@cache
def _model_file(model: str) -> dict[str, Any] | None:
    """The content of a built-in model's space file; None for any other name."""
    if model not in built_in_spaces():
        return None
    content = read_document(SPACES / f"{model}.yaml").content
    if content.get("model") != model:
        return None
    if content.get("kind") not in _TAGS_OF_KIND:
        raise ValueError(f"{model}.yaml must give its `kind`: {' or '.join(_TAGS_OF_KIND)}.")
    return content


@cache
def tags(model: str) -> Tags:
    """As the model's file declares them. The kind of a user's model is known only once its
    function has been called, which `hpo.cluster.libraries` does for the scheduling of a run."""
    file = _model_file(model)
    if file is None:
        return _USER_TAGS
    return replace(_TAGS_OF_KIND[file["kind"]], **file.get("tags", {}))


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
    file = _model_file(model)
    if file is None:
        return None
    return {
        name: Parameter.model_validate(given)
        for name, given in file["parameters"].items()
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


def untuned_at_rest(model: str) -> Values:
    """`untuned`, with the defaults that the model has for resting signal, if it has any."""
    models = read_document(SPACES / f"{RESTING_STATE}.yaml").content["models"]
    parameters = models[model]["parameters"] if model in models else {}
    return untuned(model) | {
        name: Parameter.model_validate(given).default for name, given in parameters.items()
    }


def untuned_models() -> list[Values]:
    """The quick models of `auto`, each at its defaults."""
    models = read_document(SPACES / "auto.yaml").content["models"]
    return [untuned(model) for model in models if not tags(model).is_slow]


@cache
def takes(model: str, name: str) -> bool:
    """Whether the model takes this hyperparameter. A user's model is given every one."""
    common = Recipe if tags(model).takes_recipe else SharedValues
    declared = map(in_samples, model_defaults(model) or ())
    return names_code(model) or in_samples(name) in (*common.model_fields, *declared)


def complaint(name: str, value: Any, models: tuple[str, ...]) -> str | None:
    """What is wrong with this value, as far as can be told without building the model."""
    if name != in_samples(name):
        return None if type(value) in (int, float) and value > 0 else "should be a number above 0"
    if name in Recipe.model_fields:
        try:
            Recipe.model_validate({name: value}, strict=True)
        except ValidationError as error:
            return requirement(error.errors())
        return None
    for model in models:
        defaults = model_defaults(model)
        if defaults is not None and takes(model, name):
            return why_invalid(name, value, defaults.get(name, 1))
    return None
