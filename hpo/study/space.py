"""A search space, and the one walk over it that every sampler uses."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from pydantic import PositiveInt, field_validator, model_validator

from hpo.errors import suggest
from hpo.study import catalogue
from hpo.study.catalogue import in_samples
from hpo.study.parameter import Parameter, Values
from hpo.study.recipe import Recipe, has_effect
from hpo.study.section import Section, problem

# Given a parameter's key (its name, plus a suffix where it has several variants), pick a value.
Picker = Callable[[str, Parameter], Any]

_NOT_LENGTHS = ("step_seconds", "step_share", "batch_seconds", "batch_share")
_TAKEN = (
    *("search", "subject", "fraction", "number", "status", "score", "folds", "seconds", "reason"),
    *("n_parameters", "n_times", "n_channels", "n_classes", "sfreq"),
)
_DECIDED_FIRST = ("model", "optimizer", "recipe")


class Space(Section):
    """Hyperparameters by name, each with one variant or with several under different conditions."""

    model: str = "deep_convnet"
    ensemble: PositiveInt = 1
    parameters: dict[str, tuple[Parameter, ...]]

    @field_validator("parameters", mode="before")
    @classmethod
    def _list_variants(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {
            name: entry if isinstance(entry, list) and entry and _all_mappings(entry) else [entry]
            for name, entry in given.items()
        }

    @model_validator(mode="after")
    def _check(self) -> "Space":
        for model in self.models:
            if (message := _unknown_model(model)) is not None:
                at = ("parameters", "model") if "model" in self.parameters else ("model",)
                raise problem(message, *at)
        earlier = {"model"}
        for name in self._order():
            for variant in self.parameters[name]:
                message = self._condition_problem(variant, earlier)
                for value in variant.choice or variant.range or ():
                    message = message or self.problem_with(name, variant.snap(value))
                if message:
                    raise problem(message, "parameters", name)
            earlier.add(name)
        return self

    def _condition_problem(self, variant: Parameter, earlier: set[str]) -> str | None:
        for parent, values in (*variant.when.items(), *variant.unless.items()):
            if parent not in earlier:
                return (
                    f"its condition names '{parent}', not one above it. {suggest(parent, earlier)}"
                )
            options = self.parameters.get(parent) or (Parameter(choice=(self.model,)),)
            for value in values:
                if not any(option.allows(value) for option in options):
                    return f"its condition has {parent} = {value!r}, a value that it never takes."
        return None

    @property
    def models(self) -> tuple[str, ...]:
        """Every network that the space can choose."""
        if "model" not in self.parameters:
            return (self.model,)
        return tuple(str(v) for variant in self.parameters["model"] for v in variant.choice or ())

    def problem_with(self, name: str, value: Any, models: tuple[str, ...] = ()) -> str | None:
        """Why none of the networks can take this hyperparameter and value, or None if one can."""
        models = models or self.models
        if name == "model":
            return _unknown_model(str(value))
        if name in _TAKEN:
            return f"'{name}' is a column of the results or a network's shape. Choose another name."
        known = name not in _NOT_LENGTHS and (
            in_samples(name) in Recipe.model_fields
            or any(catalogue.takes(model, name) for model in models)
        )
        if not known:
            names = {n for model in models for n in catalogue.network_defaults(model) or ()}
            hint = suggest(name, names | set(Recipe.model_fields))
            return f"'{name}' is no hyperparameter of {' or '.join(models)} or of training. {hint}"
        complaint = catalogue.complaint(name, value, models)
        return complaint and f"{complaint}; got {value!r}."

    def _order(self) -> list[str]:
        """As written, except that what switches others on and off comes first."""
        first = [n for n in _DECIDED_FIRST if n in self.parameters and self._unconditional(n)]
        return first + [name for name in self.parameters if name not in first]

    def _unconditional(self, name: str) -> bool:
        return all({*v.when, *v.unless} <= {"model"} for v in self.parameters[name])

    def keyed(self, name: str) -> Iterator[tuple[str, Parameter]]:
        variants = self.parameters[name]
        for index, variant in enumerate(variants):
            yield (name if len(variants) == 1 else f"{name}#{index + 1}"), variant

    def draw(self, pick: Picker, fixed: Mapping[str, Any]) -> Values:
        """One candidate. It holds only the hyperparameters that have an effect on it."""
        values: Values = {"model": self.model, **fixed}
        pinned = {in_samples(name) for name in fixed}
        inactive = set()
        for name in self._order():
            variants = [(key, v) for key, v in self.keyed(name) if v.applies(values)]
            if not variants or not _is_read(name, values):
                inactive.add(name)
            elif in_samples(name) not in pinned:
                key, variant = variants[0]
                values[name] = (
                    variant.snap(pick(key, variant)) if variant.is_tuned else variant.default
                )
        return {n: v for n, v in values.items() if n not in inactive and _is_read(n, values)}

    def nearest(self, wanted: Mapping[str, Any], fixed: Mapping[str, Any]) -> Values:
        """The candidate with these values where the space allows them, and defaults elsewhere."""

        def pick(key: str, parameter: Parameter) -> Any:
            value = wanted.get(key.partition("#")[0], parameter.default)
            return value if parameter.allows(value) else parameter.default

        return self.draw(pick, fixed)

    def picks(self, values: Values, fixed: Mapping[str, Any]) -> dict[str, tuple[Parameter, Any]]:
        """What a sampler would have picked, by key, to arrive at this candidate."""
        picked = {}

        def pick(key: str, parameter: Parameter) -> Any:
            picked[key] = (parameter, values[key.partition("#")[0]])
            return picked[key][1]

        self.draw(pick, fixed)
        return picked


def _all_mappings(entries: list[Any]) -> bool:
    return all(isinstance(entry, dict) for entry in entries)


def _is_read(name: str, values: Values) -> bool:
    if name == "model":
        return True
    if in_samples(name) in Recipe.model_fields:
        return has_effect(name, values)
    return catalogue.takes(values["model"], name)


def _unknown_model(model: str) -> str | None:
    if catalogue.names_code(model) or catalogue.network_defaults(model) is not None:
        return None
    hint = suggest(model, catalogue.built_in_networks())
    return f"unknown network '{model}'. {hint} Your own is named package.module:function."
