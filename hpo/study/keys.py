"""Every key of a study, with its default and its meaning, for the manual and for the service."""

import ast
import inspect
import json
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic import BaseModel

from hpo.study.data import DataSettings, Files, Preprocess, SubjectFiles
from hpo.study.recipe import Recipe, SharedValues
from hpo.study.self_paced import SelfPaced
from hpo.study.settings import Adapt, SearchSettings, Study, ValidationSettings
from hpo.study.speller import Speller

SECTIONS: dict[str, type[BaseModel]] = {
    "At the top": Study,
    "`data`": DataSettings,
    "Each subject under `data.subjects`": SubjectFiles,
    "A file with settings of its own": Files,
    "`data.speller`": Speller,
    "`preprocess`": Preprocess,
    "`search`": SearchSettings,
    "`validation`": ValidationSettings,
    "`adapt`": Adapt,
    "`self_paced`": SelfPaced,
    "Hyperparameters of every model": SharedValues,
    "Hyperparameters of a network's training": Recipe,
}


class Key(NamedTuple):
    """Code stands between backticks, as in Markdown."""

    name: str
    default: str
    meaning: str


def keys_of(section: type[BaseModel]) -> Iterator[Key]:
    """A key's meaning is the string that stands under its field."""
    (definition,) = ast.parse(inspect.getsource(section)).body
    assert isinstance(definition, ast.ClassDef)
    for statement, following in pairwise([*definition.body, None]):
        name = ast.unparse(statement.target) if isinstance(statement, ast.AnnAssign) else ""
        if (field := section.model_fields.get(name)) is None:
            continue
        if not isinstance(following, ast.Expr):
            raise TypeError(f"{section.__name__}.{name} has no docstring. Write one under it.")
        meaning, words = ast.literal_eval(following.value), choices_of(field.annotation)
        if not all(f"`{word}`" in meaning for word in words):
            meaning += f" Choices: {', '.join(f'`{word}`' for word in words)}."
        default = "" if field.default_factory or field.is_required() else as_yaml(field.default)
        yield Key(name, "required" if field.is_required() else default, meaning)


def choices_of(annotation: Any) -> list[str]:
    """The words that a field of this type takes."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return list(dict.fromkeys(word for inner in get_args(annotation) for word in choices_of(inner)))


def as_yaml(default: Any) -> str:
    if default is None or default == () or default == {}:
        return ""
    return f"`{default if isinstance(default, str | Path) else json.dumps(default)}`"
