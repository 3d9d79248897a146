"""The base of every part of a study, and where in a document its errors lie."""

import os
import sys
import unicodedata
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from hpo.errors import InputError, suggest
from hpo.study.document import Document, Location
from hpo.study.wording import describe, problem, shown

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
    runs: Path | None = None  # a folder whose runs `warm_start` may name, despite the limit

    def locate_run(self, path: Path) -> Path:
        """One of `runs`, by its name or by the whole path that a stored study has. Any other path
        is located as usual."""
        if self.runs and not path.name.startswith("."):
            run = self.runs.resolve() / for_system(path.name)
            is_named = len(path.parts) == 1 and os.path.isdir(run)  # noqa: PTH112
            if (is_named or path == run) and not os.path.islink(run):  # noqa: PTH114
                return run
        return self.locate(path)

    def locate(self, path: str | Path) -> Path:
        """The absolute path, links resolved. Refuses one that leaves the limit."""
        try:
            resolved = (self.base / Path(for_system(str(path))).expanduser()).resolve()
        except (RuntimeError, ValueError, OSError):  # an unknown ~user, a loop of links, a NUL
            raise InputError(f"{str(path)!r} is not a usable path. Check it.") from None
        if self.limit is not None and not resolved.is_relative_to(self.limit.resolve()):
            raise InputError(f"'{path}' is outside the data root. Name a path inside it.")
        return resolved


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
        if not isinstance(given, dict):
            return given
        for key, value in given.items():
            if key not in cls.model_fields:
                raise problem(f"unknown key '{key}'. {cls._advise_on(str(key), value)}", key)
        fields = cls.model_fields
        return {key: _respell(v, _keywords(fields[key].annotation)) for key, v in given.items()}

    @classmethod
    def _advise_on(cls, key: str, value: Any) -> str:
        """What to do about a key that this section does not have."""
        return suggest(key, cls.model_fields)


class StudySection(Section):
    """A study, or one of its main sections, among which a key is easily misplaced."""

    @classmethod
    def _advise_on(cls, key: str, value: Any) -> str:
        # The study is made of these sections, so it cannot be imported before them.
        from hpo.study.settings import place_of

        is_misspelt = get_close_matches(key, cls.model_fields, cutoff=0.9) and "." not in key
        if is_misspelt or (path := place_of(key)) is None:
            return super()._advise_on(key, value)
        nested = shown(value)
        for name in reversed(path[1:]):
            nested = f"{{{name}: {nested}}}"
        return f"Write it as `{path[0]}: {nested}`, starting at the left margin."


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
        lines = []
        for location, errors in _by_location(error, document.content).items():
            key = ".".join(str(part) for part in location if isinstance(part, str))
            place = f"{document.where(location)}: {key}" if key else document.source
            lines.append(f"{place}: {describe(errors)}")
        raise InputError("\n".join(lines[:MAX_PROBLEMS_SHOWN])) from None


def _by_location(error: ValidationError, content: Any) -> dict[Location, list[Any]]:
    """The errors about each key that is wrong. Of a list, only its first wrong item counts."""
    details = error.errors()
    outer = {detail["loc"][:n] for detail in details for n in range(len(detail["loc"]))}
    by_location: dict[Location, list[Any]] = {}
    first_in_key: dict[Location, Location] = {}
    for detail in details:
        # A list whose items are refused is then too short as well, which is not what is wrong.
        if detail["type"] == "too_short" and detail["loc"] in outer:
            continue
        location = (*detail["loc"], *detail.get("ctx", {}).get("inside", ()))
        if detail["type"] == "missing":
            location = (*_written_part(location[:-1], content), location[-1])
        else:
            location = _written_part(location, content)
        key = tuple(part for part in location if isinstance(part, str))
        if first_in_key.setdefault(key, location) == location:
            by_location.setdefault(location, []).append(detail)
    return by_location


def _written_part(location: Location, content: Any) -> Location:
    """Drop what pydantic adds to a location, such as the names of a union's members."""
    written: list[str | int] = []
    for part in location:
        in_list = isinstance(content, list) and isinstance(part, int) and part < len(content)
        if in_list or (isinstance(content, dict) and part in content):
            written.append(part)
            content = content[part]
    return tuple(written)
