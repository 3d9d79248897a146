"""The base of every part of a study, and the wording of its errors."""

import os
import sys
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator
from pydantic_core import PydanticCustomError

from hpo.errors import InputError, suggest
from hpo.study.document import Document, Location

MAX_PROBLEMS_SHOWN = 4

T = TypeVar("T")
S = TypeVar("S", bound="Section")

OneOrMore = Annotated[
    tuple[T, ...], BeforeValidator(lambda v: v if isinstance(v, list | tuple | None) else [v])
]


def for_system(name: str) -> str:
    """A file's name as Python needs it under an ASCII locale, where names are still UTF-8."""
    is_ascii = sys.getfilesystemencoding() == "ascii"
    return os.fsdecode(name.encode(errors="surrogateescape")) if is_ascii else name


def from_system(name: str) -> str:
    """The reverse of `for_system`."""
    is_ascii = sys.getfilesystemencoding() == "ascii"
    return (
        name.encode(errors="surrogateescape").decode(errors="surrogateescape") if is_ascii else name
    )


@dataclass(frozen=True)
class Origin:
    """Where a study's relative paths start, and the folder that they may not leave, if any."""

    base: Path
    limit: Path | None = None

    def locate(self, path: str | Path) -> Path:
        """The absolute path, links resolved. Refuses one that leaves the limit."""
        try:
            resolved = (self.base / Path(for_system(str(path))).expanduser()).resolve()
        except (RuntimeError, ValueError, OSError):  # an unknown ~user, a loop of links, a NUL
            raise InputError(f"{str(path)!r} is not a usable path. Check it.") from None
        if self.limit is not None and not resolved.is_relative_to(self.limit.resolve()):
            raise InputError(f"'{path}' is outside the data root. Name a path inside it.")
        return resolved


def problem(message: str, *inside: str | int) -> PydanticCustomError:
    """An error for a validator to raise about a key below the section that it checks."""
    return PydanticCustomError("problem", "{message}", {"message": message, "inside": inside})


class Section(BaseModel):
    """Frozen settings that refuse unknown keys. Validators get an `Origin` as their context."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if given is None:
            return {}
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise problem(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}", key)
        if not isinstance(given, dict):
            return given
        fields = cls.model_fields
        return {key: _respell(v, _keywords(fields[key].annotation)) for key, v in given.items()}


def _keywords(annotation: Any) -> list[str]:
    """The words that a field accepts."""
    if get_origin(annotation) is Literal:
        return [word for word in get_args(annotation) if isinstance(word, str)]
    return [word for inner in get_args(annotation) for word in _keywords(inner)]


def _respell(value: Any, keywords: list[str]) -> Any:
    """``AVERAGE`` is ``average``, and ``µV`` is ``uV``."""
    if isinstance(value, list) and keywords:
        return [_respell(item, keywords) for item in value]
    if not isinstance(value, str) or value in keywords:
        return value
    plain = unicodedata.normalize("NFKC", value).casefold().replace("μ", "u").strip()
    plain = plain.replace(" ", "_").replace("-", "_")
    return next((word for word in keywords if word.casefold() == plain), value)


def validate(section: type[S], document: Document, origin: Origin) -> S:
    """Check a document, naming the line, the key and the value of each problem."""
    try:
        return section.model_validate(document.content, context=origin)
    except ValidationError as error:
        messages: dict[Location, str] = {}
        details = error.errors()
        # A list whose items are refused is then too short as well, which is not what is wrong.
        outer = {detail["loc"][:n] for detail in details for n in range(len(detail["loc"]))}
        for detail in (d for d in details if d["type"] != "too_short" or d["loc"] not in outer):
            location = (*detail["loc"], *detail.get("ctx", {}).get("inside", ()))
            if detail["type"] != "missing":
                location = _written_part(location, document.content)
            key = ".".join(str(part) for part in location if isinstance(part, str))
            place = f"{document.where(location)}: {key}" if key else document.source
            messages.setdefault(location, f"{place}: {_describe(detail)}")
        raise InputError("\n".join(list(messages.values())[:MAX_PROBLEMS_SHOWN])) from None


def _written_part(location: Location, content: Any) -> Location:
    """Drop what pydantic adds to a location, such as the names of a union's members."""
    written: list[str | int] = []
    for part in location:
        in_list = isinstance(content, list) and isinstance(part, int) and part < len(content)
        if in_list or (isinstance(content, dict) and part in content):
            written.append(part)
            content = content[part]
    return tuple(written)


def _describe(detail: Any) -> str:
    if detail["type"] == "missing":
        return "is missing. Add it."
    if detail["type"] in ("problem", "value_error"):
        return str(detail["msg"]).removeprefix("Value error, ")
    if detail["type"] == "too_long" and detail["ctx"]["max_length"] == 2:
        return f"should be two numbers, with a point for decimals; got {detail['input']!r:.80}."
    if detail["input"] is None:
        return "has no value. Give it one, or delete the line."
    wanted = {
        "int_from_float": "should be a whole number",
        "string_type": "should be a single name",
        "model_type": "should hold keys and values",
        "dict_type": "should hold keys and values",
        "tuple_type": "should be a list, such as [1, 2]",
    }.get(detail["type"], detail["msg"].removeprefix("Input "))
    return f"{wanted}; got {detail['input']!r:.80}."
