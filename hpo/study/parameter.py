"""One hyperparameter of a space: the values it may take, its default and its condition."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Any

from pydantic import Field, StrictBool, StrictFloat, StrictInt, StrictStr, model_validator

from hpo.study.section import OneOrMore, Section
from hpo.study.wording import problem, written_as

Value = Annotated[
    StrictBool | StrictInt | StrictFloat | StrictStr | None,
    written_as("a single number or word, or true, false or null"),
]
Number = Annotated[StrictInt | StrictFloat, written_as("a number")]
Values = dict[str, Any]

# A hyperparameter is a single value. These are the lists that people try to tune all the same.
CURES_FOR_LISTS = {
    "channels": "Choose them in `data.channels`, with one study for each set of channels.",
    "band": "Give its edges as `band_low` and `band_high`.",
    "trial": "Give its ends as `trial_start` and `trial_end`.",
}


def refuse_untunable(parameters: dict[str, Any]) -> None:
    """Refuse a list of channels, a band or a trial's span as one hyperparameter's value."""
    for name, cure in CURES_FOR_LISTS.items():
        if _has_list_as_value(parameters.get(name)):
            raise problem(f"a hyperparameter's value cannot be a list. {cure}", name)


def _has_list_as_value(entry: Any) -> bool:
    if isinstance(entry, dict):
        return _has_list_as_value(entry.get("choice"))
    if not isinstance(entry, list | tuple):
        return False
    return any(isinstance(item, list | tuple) or _has_list_as_value(item) for item in entry)


class Parameter(Section):
    """A ``choice`` of values, or a ``range`` with an optional ``step`` or ``log`` scale."""

    choice: tuple[Value, ...] | None = None
    range: Annotated[tuple[Number, Number], written_as("two numbers, [low, high]")] | None = None
    step: Number | None = None
    log: bool = False
    default: Value = None
    when: dict[str, OneOrMore[Value]] = Field(default_factory=dict)
    unless: dict[str, OneOrMore[Value]] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            given = {"choice": given if isinstance(given, list | tuple) else [given]}
        first = given.get("choice") or given.get("range")
        if "default" not in given and isinstance(first, list | tuple) and first:
            return given | {"default": first[0]}
        return given

    @model_validator(mode="after")
    def _check(self) -> "Parameter":
        if (self.range is None) == (not self.choice):
            raise problem("give either `choice: [a, b]` or `range: [low, high]`.")
        if self.range is None:
            if self.step is not None or self.log:
                raise problem("`step` and `log` belong to a `range`, not to a `choice`.")
        elif self.range[0] >= self.range[1]:
            raise problem(f"should be [low, high]; got {list(self.range)}.", "range")
        elif self.log and (self.range[0] <= 0 or self.step is not None):
            raise problem("a log range starts above 0 and has no step.", "log")
        elif self.step is not None and (self.step <= 0 or self._off_grid(self.range[1])):
            raise problem("should be positive and divide the range evenly.", "step")
        if not self.allows(self.default):
            raise problem(f"{self.default!r} is not one of this parameter's values.", "default")
        return self

    @property
    def is_integer(self) -> bool:
        """A range gives integers when its ends and its step are written as integers."""
        if self.range is None:
            return False
        return all(isinstance(number, int) for number in (*self.range, self.step or 1))

    @property
    def is_tuned(self) -> bool:
        return self.choice is None or len(self.choice) > 1

    def applies(self, values: Mapping[str, Any]) -> bool:
        def holds(name: str, listed: tuple[Value, ...]) -> bool:
            return name in values and values[name] in listed

        is_wanted = all(holds(name, listed) for name, listed in self.when.items())
        is_excluded = any(holds(name, listed) for name, listed in self.unless.items())
        return is_wanted and not is_excluded

    @property
    def condition(self) -> str:
        """`when` and `unless` in words."""
        return " and ".join(
            f"{name} {verb} {' or '.join(map(str, listed))}"
            for verb, conditions in (("is", self.when), ("is not", self.unless))
            for name, listed in conditions.items()
        )

    def allows(self, value: Any) -> bool:
        if self.range is None:
            return value in (self.choice or ())
        if not isinstance(value, int | float) or not self.range[0] <= value <= self.range[1]:
            return False
        return not self._off_grid(value)

    def _off_grid(self, value: float) -> bool:
        step = self.step or (1 if self.is_integer else None)
        if self.range is None or step is None:
            return False
        return (Decimal(str(value)) - Decimal(str(self.range[0]))) % Decimal(str(step)) != 0

    def snap(self, value: Any) -> Any:
        """A sampler's number as the space would write it: 0.3, not 0.30000000000000004."""
        if self.range is None:
            return value
        low, high = self.range
        if self.step is not None:
            value = round(low + round((value - low) / self.step) * self.step, 12)
        else:
            value = float(f"{value:.6g}")
        value = min(max(value, low), high)
        return round(value) if self.is_integer else float(value)
