"""YAML → plain values that remember their lines, so that an error can point at one."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

import yaml

from hpo.errors import InputError
from hpo.text import decode

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
MAX_VALUES = 100_000

Location = tuple[str | int, ...]

_INTEGER = re.compile(r"[-+]?(0|[1-9]\d{0,17}(_\d{3}){0,5})")
_REAL = re.compile(r"[-+]?((\d+\.\d*|\.\d+)([eE][-+]?\d+)?|\d+[eE][-+]?\d+)")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


@dataclass
class Document:
    """A study or a space as it was written."""

    content: Any
    source: str
    lines: dict[Location, int] = field(default_factory=dict)

    def where(self, location: Location) -> str:
        """The file, and the line of the nearest enclosing key that it holds."""
        for end in range(len(location), 0, -1):
            if location[:end] in self.lines:
                return f"{self.source}, line {self.lines[location[:end]]}"
        return self.source


def read_document(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Give the path of a YAML file; "
            "`hpo init FOLDER` writes a study."
        ) from None
    return parse_document(raw, str(path))


def parse_document(raw: bytes, source: str) -> Document:
    """Parse YAML without tags. Keys, ``01`` and ``no`` stay text, and ``1e-3`` is a number."""
    if len(raw) > MAX_BYTES:
        raise InputError(f"{source} is over {MAX_BYTES:,} bytes, too large for a study or a space.")
    text = decode(raw)
    try:
        _check_depth(text, source)
        node = yaml.compose(text, Loader=yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(
            f"{source}{line}: not valid YAML ({error.problem}). Indent with spaces, and put "
            "quotes around text that starts with *, [ or {."
        ) from None
    except yaml.YAMLError:
        raise InputError(f"{source} is not text. Give the path of a YAML file.") from None
    document = Document(None, source)
    if node is not None:
        document.content = _convert(node, (), document)
    return document


def _check_depth(text: str, source: str) -> None:
    """Count nesting on the event stream, before the composer can recurse into it."""
    depth = 0
    for event in yaml.parse(text, Loader=yaml.SafeLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            raise InputError(f"{source} nests more than {MAX_DEPTH} levels deep. Flatten it.")


def _convert(node: yaml.Node, location: Location, document: Document) -> Any:
    def refuse(at: yaml.Node, problem: str) -> NoReturn:
        raise InputError(f"{document.source}, line {at.start_mark.line + 1}: {problem}")

    if len(location) > MAX_DEPTH or len(document.lines) > MAX_VALUES:
        refuse(node, f"aliases expand past {MAX_VALUES:,} values or {MAX_DEPTH} levels.")
    if not re.fullmatch(r"tag:yaml\.org,2002:[a-z]+", node.tag):
        refuse(node, f"the tag {node.tag} is not allowed. Write a plain value.")
    if isinstance(node, yaml.ScalarNode):
        if re.search("[\0\ud800-\udfff]", node.value):
            refuse(node, "an escape gives no valid character. Write the character itself.")
        return node.value if node.style else _scalar(node.value)
    if isinstance(node, yaml.SequenceNode):
        for index, item in enumerate(node.value):
            document.lines[(*location, index)] = item.start_mark.line + 1
        return [_convert(item, (*location, i), document) for i, item in enumerate(node.value)]
    own: dict[str, Any] = {}
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode):
            refuse(key, "a key must be a plain name. Put quotes around text that starts with {.")
        _convert(key, location, document)
        if key.value in own:
            refuse(key, f"'{key.value}' is given twice. Keep one.")
        document.lines[(*location, key.value)] = key.start_mark.line + 1
        own[key.value] = _convert(value, (*location, key.value), document)
    merged = own.pop("<<") if isinstance(own.get("<<"), dict) else {}
    return merged | own


def _scalar(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _REAL.fullmatch(text) else text
