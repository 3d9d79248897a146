"""A space that lists `models`, each with its own hyperparameters, written out as one flat space."""

from typing import Any

from pydantic import PositiveFloat, TypeAdapter, ValidationError
from pydantic_core import PydanticCustomError

from hpo.errors import suggest
from hpo.study import catalogue
from hpo.study.document import read_document
from hpo.study.parameter import Parameter, refuse_untunable
from hpo.study.wording import describe, problem


def as_variants(entry: Any) -> list[Any]:
    """A list of mappings is a parameter's variants; any other list is its values."""
    is_variants = isinstance(entry, list) and entry and all(isinstance(v, dict) for v in entry)
    return entry if is_variants else [entry]


def flatten(space: dict[str, Any]) -> dict[str, Any]:
    """Each model's hyperparameters become variants under the condition of that model."""
    space = _with_included(space)
    if "models" not in space:
        return space
    models = space["models"]
    if isinstance(models, list) and all(isinstance(name, str) for name in models):
        models = dict.fromkeys(models)
    if not isinstance(models, dict) or not models:
        raise problem("should name some models, as in {tangent_space: {share: 10}}.", "models")
    if "parameters" in space:
        raise problem("belong under each model, in a space that lists `models`.", "parameters")
    parameters: dict[str, list[Any]] = {"model": [{"choice": list(models)}]}
    shares = {}
    for model, entry in models.items():
        shares[model], model_parameters = _read_entry(model, entry)
        for name, given in model_parameters.items():
            variants = [_only_for(model, variant) for variant in as_variants(given)]
            parents = {p for v in variants for key in ("when", "unless") for p in v.get(key, ())}
            # What a condition names has to come first.
            earlier = parameters.pop(name, []) if parents != {"model"} else parameters.get(name, [])
            parameters[name] = earlier + variants
    rest = {key: value for key, value in space.items() if key != "models"}
    return rest | {"parameters": parameters, "shares": shares}


def _with_included(space: dict[str, Any]) -> dict[str, Any]:
    """`include: auto` starts from that space's models; a share of 0 takes one out."""
    if "include" not in space:
        return space
    written = {key: value for key, value in space.items() if key != "include"}
    is_built_in = space["include"] in catalogue.built_in_spaces()
    base = (
        read_document(catalogue.SPACES / f"{space['include']}.yaml").content if is_built_in else {}
    )
    if "models" not in base:
        raise problem("should be a built-in space that lists models, which is auto.", "include")
    if not isinstance(added := written.get("models", {}), dict):
        raise problem("should name some models, as in {eegnet: {share: 0}}.", "models")
    models = dict(base["models"])
    for name, entry in added.items():
        models[name] = models.get(name, {}) | entry if isinstance(entry, dict) else entry
    kept = {name: e for name, e in models.items() if not isinstance(e, dict) or e.get("share") != 0}
    return base | written | {"models": kept}


def _read_entry(model: Any, entry: Any) -> tuple[Any, dict[str, Any]]:
    entry = {} if entry is None else entry
    if not isinstance(entry, dict) or not isinstance(entry.get("parameters", {}), dict):
        raise problem("should be like {share: 10, parameters: {...}}.", "models", model)
    for key in entry.keys() - {"share", "parameters"}:
        raise problem(f"unknown key. {suggest(key, ['share', 'parameters'])}", "models", model, key)
    share = entry.get("share", 10)
    try:
        TypeAdapter(PositiveFloat).validate_python(share)
    except ValidationError as error:
        raise problem(describe(error.errors()), "models", model, "share") from None
    parameters = entry.get("parameters")
    _check_parameters(model, parameters or {})
    if parameters is None and catalogue.model_defaults(model) is not None:
        parameters = read_document(catalogue.SPACES / f"{model}.yaml").content["parameters"]
    return share, parameters or {}


def _check_parameters(model: str, parameters: dict[str, Any]) -> None:
    """Here an error can still name the model, which the flat space no longer shows."""
    for name, entry in parameters.items():
        place = "models", model, "parameters", name
        try:
            refuse_untunable({name: entry})
            for variant in as_variants(entry):
                Parameter.model_validate(variant)
        except ValidationError as error:
            raise problem(describe(error.errors()[:1]), *place) from None
        except PydanticCustomError as error:
            raise problem(error.message(), *place) from None


def _only_for(model: str, variant: Any) -> dict[str, Any]:
    if not isinstance(variant, dict):
        variant = {"choice": variant if isinstance(variant, list) else [variant]}
    when = variant.get("when", {})
    return variant | {"when": when | {"model": model} if isinstance(when, dict) else when}
