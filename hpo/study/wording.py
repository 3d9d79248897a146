"""What is said of a wrong value. Pydantic finds it, and none of pydantic's own words are shown."""

from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError, ValidatorFunctionWrapHandler, WrapValidator
from pydantic_core import PydanticCustomError

_MOST_CHARACTERS = 80
_NO_VALUE = "has no value. Give it one, or delete the line."
# What a value should be, by the type of pydantic's error, or by that type's first word.
_WANTED = {
    "int": "a whole number",
    "float": "a number",
    "finite_number": "an ordinary number",
    "bool": "true or false",
    "string": "a single name",
    "string_too_short": "a name that is not empty",
    "string_too_long": "at most {max_length} characters long",
    "string_pattern_mismatch": "a name of ordinary characters, and not empty",
    "path": "a path",
    "literal_error": "{expected}",
    "greater_than": "above {gt:,}",
    "greater_than_equal": "at least {ge:,}",
    "less_than": "below {lt:,}",
    "less_than_equal": "at most {le:,}",
    "tuple": "a list, such as [1, 2]",
    "list": "a list, such as [1, 2]",
    "too_short": "a list of {min_length} or more",
    "too_long": "a list of {max_length} or fewer",
    "dict": "keys with their values, as in {{key: value}}",
    "model": "keys with their values, as in {{key: value}}",
}
# These errors are whole messages by themselves.
_WHOLE = {
    "missing": "is missing. Add it.",
    "extra_forbidden": "is not a key here. Remove it.",
    "json_invalid": "cannot be read as JSON. Check its brackets, commas and quotes.",
}


def problem(message: str, *inside: str | int) -> PydanticCustomError:
    """An error for a validator to raise about a key below the section that it checks."""
    return PydanticCustomError("problem", "{message}", {"message": message, "inside": inside})


def written_as(form: str) -> WrapValidator:
    """For a type with several parts or forms: one sentence says what it should be, whichever of
    them is wrong."""

    def check(given: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(given)
        except ValidationError:
            message = _NO_VALUE if given is None else f"should be {form}; got {shown(given)}."
            raise problem(message) from None

    return WrapValidator(check)


def describe(errors: Sequence[Any]) -> str:
    """From pydantic's errors about one value. A key that takes several types has one for each."""
    first = errors[0]
    if first["type"] in ("problem", "value_error"):  # raised by a validator of ours
        return str(first["msg"]).removeprefix("Value error, ")
    if first["type"] in _WHOLE:
        return _WHOLE[first["type"]]
    if first["input"] is None:
        return _NO_VALUE
    return f"{requirement(errors)}; got {shown(first['input'])}."


def requirement(errors: Sequence[Any]) -> str:
    """As in "should be at least 2, or 'auto'"."""
    alternatives = []
    for error in errors:
        wanted = _WANTED.get(error["type"]) or _WANTED.get(error["type"].partition("_")[0])
        if wanted:
            context = {name: _without_point(limit) for name, limit in error.get("ctx", {}).items()}
            alternatives.append(wanted.format(**context))
    return f"should be {', or '.join(dict.fromkeys(alternatives)) or 'another kind of value'}"


def _without_point(limit: Any) -> Any:
    return int(limit) if isinstance(limit, float) and limit.is_integer() else limit


def shown(value: Any) -> str:
    """A value as a study would write it, cut short if it is long."""
    text = _as_yaml(value)
    return text if len(text) <= _MOST_CHARACTERS else f"{text[:_MOST_CHARACTERS]}…"


def _as_yaml(value: Any) -> str:
    if value is None:
        return "null"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_yaml, value[:_MOST_CHARACTERS]))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_as_yaml(item)}" for key, item in value.items()) + "}"
    return repr(value)
