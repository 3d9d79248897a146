"""Lengths of time, intervals and percentages, as people write them."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat

from hpo.study.section import OneOrMore
from hpo.study.wording import problem, shown, written_as

_NUMBER = r"(?:\d{1,12}(?:\.\d{0,12})?|\.\d{1,12})"
# The seconds in each unit and its spellings, from the largest unit to the smallest.
_UNITS = {
    86_400: "days|day|d",
    3600: "hours|hour|hrs|hr|h",
    60: "minutes|minute|mins|min|m",
    1: "seconds|second|secs|sec|s",
}


def _as_seconds(given: Any) -> Any:
    """``2 hours``, ``1h30`` or ``1:30:00`` in seconds. Anything else is left as it is."""
    if not isinstance(given, str):
        return given
    text = given.lower().strip()
    if clock := re.fullmatch(r"(\d{1,9}):(\d\d):(\d\d)", text):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + int(clock[3])
    total, follows_unit = 0.0, False
    for seconds, spellings in _UNITS.items():
        part = re.match(rf"({_NUMBER}) *(?:{spellings})(?![a-z])[ ,]*(?:and +)?", text)
        if part is None and follows_unit:  # the 30 of 1h30 is in the next smaller unit
            part = re.fullmatch(r"(\d\d?)", text)
        follows_unit = part is not None
        if part:
            total += float(part[1]) * seconds
            text = text[part.end() :]
    return given if text else total


def refuse_range_in_words(given: Any) -> Any:
    """``8-30`` and ``0.5 to 40 Hz`` are told how YAML writes them."""
    items = given if isinstance(given, list) else [given]
    if len(items) == 1 and isinstance(items[0], str):
        edge = rf"(-?{_NUMBER}) *(?:hz|s)?"
        match = re.fullmatch(rf"\(?{edge} *(?:[-–:,; ]|to) *{edge}\)?", items[0].lower())
        if match:
            raise problem(
                f"should be a list of two numbers; got {shown(given)}. "
                f"Write [{match[1]}, {match[2]}]."
            )
    return given


def _refuse_shares(given: Any) -> Any:
    """``[0.5, 1.0]`` and ``[50%, 100%]`` are told how to write them. 1.0 would pass for 1%."""
    items = given if isinstance(given, list | tuple) else [given]
    are_shares = all(isinstance(item, int | float) and 0 < item <= 1 for item in items)
    texts = [re.fullmatch(rf"({_NUMBER}) *%?", str(item)) for item in items]
    if are_shares and any(isinstance(item, float) for item in items):
        percentages = [100 * item for item in items]
    elif all(texts) and "%" in str(items):
        percentages = [float(text[1]) for text in texts if text]
    else:
        return given
    raise problem(
        f"should be percentages, as whole numbers without a sign; got {shown(given)}. "
        f"Write {[max(1, round(percentage)) for percentage in percentages]}."
    )


Duration = Annotated[
    PositiveFloat,
    BeforeValidator(_as_seconds),
    written_as("a length of time above 0, such as 90 minutes, 2 hours or 1h30"),
]
Interval = Annotated[
    tuple[float, float],
    written_as("two numbers, [start, end] in seconds, with a point for decimals"),
    BeforeValidator(refuse_range_in_words),
]
Seconds = Annotated[
    OneOrMore[Annotated[float, Field(gt=0, allow_inf_nan=False, strict=True)]],
    written_as("numbers of seconds above 0, as in [0.5, 1, 2]"),
]
Band = tuple[NonNegativeFloat | None, PositiveFloat | None]
Percentages = Annotated[
    OneOrMore[Annotated[int, Field(ge=1, le=100)]], BeforeValidator(_refuse_shares)
]
