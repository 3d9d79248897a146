"""A search space, and the one walk over it that every sampler uses."""

import random
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import Field, PositiveFloat, PositiveInt, field_validator, model_validator

from hpo.errors import suggest
from hpo.study import catalogue, portfolio
from hpo.study.catalogue import in_samples
from hpo.study.parameter import CURES_FOR_LISTS, Parameter, Values, refuse_untunable
from hpo.study.recipe import Recipe, why_unread
from hpo.study.section import Section
from hpo.study.wording import problem, shown

# Given a parameter's key (its name, plus a suffix where it has several variants), pick a value.
Picker = Callable[[str, Parameter], Any]

_NOT_LENGTHS = ("step_seconds", "step_share", "batch_seconds", "batch_share")
_TAKEN = (
    *("search", "subject", "fraction", "number", "status", "score", "folds", "seconds", "reason"),
    *("n_parameters", "n_times", "n_channels", "n_classes", "sfreq"),
)
_DECIDED_FIRST = ("model", "optimizer", "recipe")
_N_EXAMPLES = 200


@dataclass(frozen=True)
class Strategy:
    """How a space is searched, and how its decoder is chosen."""

    by_model: bool  # each model has a sampler of its own, and members are weighed by their loss
    folds: int | str  # unless the study says
    repeats: int  # unless the study says
    n_random: int  # candidates that a sampler draws before TPE takes over
    tunes_for: str | None  # in place of the study's objective


CALIBRATED_LOSS = "calibrated_loss"
# One sampler chooses everything, the model too, and the best candidates vote as equals.
JOINT = Strategy(by_model=False, folds=10, repeats=10, n_random=10, tunes_for=None)
# For a space that lists `models`. Each is tuned for what will decide its weight, and the decoder is
# mostly classical, so that it comes out much the same each time.
PORTFOLIO = Strategy(by_model=True, folds="auto", repeats=1, n_random=4, tunes_for=CALIBRATED_LOSS)


class Space(Section):
    """Hyperparameters by name, each with one variant or with several under different conditions."""

    model: str = "deep_convnet"
    ensemble: PositiveInt = 1
    parameters: dict[str, tuple[Parameter, ...]]
    # Where the space lists `models`: each one's share of the candidates. Each is then searched by
    # itself, and its `ensemble` best candidates join the decoder.
    shares: dict[str, PositiveFloat] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _flatten_models(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        # These describe a built-in model to the catalogue, and are no part of what is searched.
        searched = {key: value for key, value in given.items() if key not in ("kind", "tags")}
        return portfolio.flatten(searched)

    @classmethod
    def _advise_on(cls, key: str, value: Any) -> str:
        """`shares` is only how `models` is stored, so it is not offered."""
        return suggest(key, ["model", "models", "include", "ensemble", "parameters"])

    @field_validator("parameters", mode="before")
    @classmethod
    def _list_variants(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        refuse_untunable(given)
        return {name: portfolio.as_variants(entry) for name, entry in given.items()}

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
                models = tuple(map(str, variant.when.get("model", ()))) if self.shares else ()
                for value in variant.choice or variant.range or ():
                    message = message or self.problem_with(name, variant.snap(value), models)
                if message:
                    under_model = ("models", models[0]) if models else ()
                    raise problem(message, *under_model, "parameters", name)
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
    def strategy(self) -> Strategy:
        return PORTFOLIO if self.shares else JOINT

    @property
    def models(self) -> tuple[str, ...]:
        """Every model that the space can choose."""
        if "model" not in self.parameters:
            return (self.model,)
        return tuple(str(v) for variant in self.parameters["model"] for v in variant.choice or ())

    def problem_with(self, name: str, value: Any, models: tuple[str, ...] = ()) -> str | None:
        """Why none of the models can take this hyperparameter and value, or None if one can."""
        models = models or self.models
        if name == "model":
            return _unknown_model(str(value))
        if name in _TAKEN:
            return f"'{name}' is a column of the results or a network's shape. Choose another name."
        if name in _NOT_LENGTHS or not any(catalogue.takes(model, name) for model in models):
            names = {n for model in models for n in catalogue.model_defaults(model) or ()}
            names |= {n for n in Recipe.model_fields for m in models if catalogue.takes(m, n)}
            hint = CURES_FOR_LISTS.get(name) or suggest(name, names)
            if not any(catalogue.tags(model).takes_recipe for model in models):
                return f"'{name}' is no hyperparameter of {' or '.join(models)}. {hint}"
            return f"'{name}' is no hyperparameter of {' or '.join(models)} or of training. {hint}"
        complaint = catalogue.complaint(name, value, models)
        return complaint and f"{complaint}; got {shown(value)}."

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
        """One candidate. It holds only the hyperparameters that have an effect on it.

        The space's conditions say where a hyperparameter is tuned. A pinned one holds wherever it
        is read.
        """
        values: Values = {"model": self.model, **fixed}
        pinned = {in_samples(name) for name in fixed}
        for name in self._order():
            variants = [(key, v) for key, v in self.keyed(name) if v.applies(values)]
            if variants and in_samples(name) not in pinned and not _why_unread(name, values):
                key, variant = variants[0]
                values[name] = (
                    variant.snap(pick(key, variant)) if variant.is_tuned else variant.default
                )

        def is_read(name: str) -> bool:
            if name in fixed:
                return not self._why_pin_unread(name, values)
            return not _why_unread(name, values)

        return {name: value for name, value in values.items() if is_read(name)}

    def _why_pin_unread(self, name: str, values: Values) -> str | None:
        if reason := _why_unread(name, values):
            return reason
        model = values["model"]
        if name == "model" or in_samples(name) in Recipe.model_fields:
            return None
        if catalogue.names_code(model):
            # Only the space that names a user's network knows when that network takes what.
            described = self.parameters if model in self.models else {}
        else:
            described = {n: (p,) for n, p in (catalogue.model_parameters(model) or {}).items()}
            values = (catalogue.model_defaults(model) or {}) | values
        variants = [v for n in described if in_samples(n) == in_samples(name) for v in described[n]]
        if not variants or any(variant.applies(values) for variant in variants):
            return None
        return f"{model} reads it only when {', or '.join(v.condition for v in variants)}"

    def examples(self, fixed: Mapping[str, Any]) -> list[Values]:
        """The defaults and enough other candidates to show what this space can draw."""
        rng = random.Random(0)

        def pick(_: str, parameter: Parameter) -> Any:
            return rng.choice(parameter.choice or (*(parameter.range or ()), parameter.default))

        return [self.nearest({}, fixed), *(self.draw(pick, fixed) for _ in range(_N_EXAMPLES))]

    def notes(self, fixed: Mapping[str, Any]) -> list[str]:
        """Each pinned value that some candidates ignore, and each parameter that all do."""
        examples, notes = self.examples(fixed), []
        last_spelling = {in_samples(name): name for name in fixed}
        for name in fixed:
            reasons = [self._why_pin_unread(name, v) or _why_idle(name, v) for v in examples]
            if (other := last_spelling[in_samples(name)]) != name:
                notes.append(f"search.fixed.{name} has no effect: {other} sets the same size.")
            elif reason := next(filter(None, reasons), None):
                extent = "" if all(reasons) else " on some candidates"
                notes.append(f"search.fixed.{name} has no effect{extent}: {reason}.")
        if fixed:
            examples += self.examples({})
        for name in self.parameters:
            if name not in fixed and all(reasons := [_why_unread(name, v) for v in examples]):
                notes.append(f"The space's {name} has no effect: {reasons[0]}.")
        return notes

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
            if (name := key.partition("#")[0]) not in values:
                return parameter.default  # a candidate from before a pinned value switched it on
            if parameter.allows(values[name]):  # a user's own Tuner may go beyond the space
                picked[key] = (parameter, values[name])
            return values[name]

        self.draw(pick, fixed)
        return picked


def _why_unread(name: str, values: Values) -> str | None:
    if name == "model" or catalogue.takes(values["model"], name):
        return why_unread(name, values)
    return f"{values['model']} does not take it"


def _why_idle(name: str, values: Values) -> str | None:
    has_window = any(in_samples(other) == "window_size" and v for other, v in values.items())
    if name == "step_size" and not has_window:
        return "without a window_size, a trial is one crop"
    return None


def _unknown_model(model: str) -> str | None:
    if catalogue.names_code(model) or catalogue.model_defaults(model) is not None:
        return None
    hint = suggest(model, catalogue.built_in_models())
    return f"unknown model '{model}'. {hint} Your own is named package.module:function."
