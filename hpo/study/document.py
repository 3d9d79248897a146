"""YAML → plain values that remember their lines, so that an error can point at one."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

import yaml

from hpo.errors import InputError, suggest_path
from hpo.text import decode

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
MAX_VALUES = 100_000

Location = tuple[str | int, ...]

_INTEGER = re.compile(r"[-+]?(0|[1-9]\d{0,17}(_\d{3}){0,5})")
_REAL = re.compile(r"[-+]?((\d+\.\d*|\.\d+)([eE][-+]?\d+)?|\d+[eE][-+]?\d+)")
_CODES = (("data", "classes"), ("data", "cue"))
_ODD_SPACE = "[\u00a0\u2000-\u200a\u202f\u3000]"
_SPACES = f"(?:[ \u200b]|{_ODD_SPACE})++"
_VALUE_START = r"(?<![^\s\[{,])"
_LAYOUT = re.compile(
    rf"""{_VALUE_START}(?P<quoted>"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
    rf"|{_VALUE_START}(?P<curly>[“„][^“”„\n]*+[”“]|‘[^‘’\n]*+’)"
    rf"|^{_SPACES}(?:-{_SPACES})?|(?<=[:,\[{{]){_SPACES}|(?<![\s\u200b]){_SPACES}(?=[#\]}}]|$)",
    re.MULTILINE,
)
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
        hint = suggest_path(path, Path()) if isinstance(error, FileNotFoundError) else ""
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Give the path of a YAML file; "
            f"`hpo init FOLDER` writes a study. {hint}".rstrip()
        ) from None
    return parse_document(raw, str(path))


def parse_document(raw: bytes, source: str) -> Document:
    """Parse YAML without tags. Keys, ``01`` and ``no`` stay text, and ``1e-3`` is a number."""
    if len(raw) > MAX_BYTES:
        raise InputError(f"{source} is over {MAX_BYTES:,} bytes, too large for a study or a space.")
    text = _undo_pasting(decode(raw))
    try:
        _check_size(text, source)
        node = yaml.compose(text, Loader=yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        number = error.problem_mark.line if error.problem_mark else None
        line = "" if number is None else f", line {number + 1}"
        raise InputError(
            f"{source}{line}: not valid YAML ({error.problem}). {_cure(text, number)}"
        ) from None
    except yaml.reader.ReaderError as error:
        if "\0" in text:
            raise InputError(f"{source} is not text. Give the path of a YAML file.") from None
        raise InputError(
            f"{source}, line {text.count(chr(10), 0, error.position) + 1}: it holds the control "
            f"character U+{error.character:04X}. Delete it."
        ) from None
    document = Document(None, source)
    if node is not None:
        document.content = _convert(node, (), document)
    return document


def _undo_pasting(text: str) -> str:
    """Undo what a web page or a chat does to YAML. Quoted text and names are left alone."""
    text = re.sub(r"(?m)^(```|~~~)\w*[ \t]*$", "", text)

    def mend(match: re.Match[str]) -> str:
        if match["curly"]:
            return "'" + match["curly"][1:-1].replace("'", "''") + "'"
        return match["quoted"] or re.sub(_ODD_SPACE, " ", match[0]).replace("\u200b", "")

    return _LAYOUT.sub(mend, text)


def _cure(text: str, number: int | None) -> str:
    lines = text.split("\n")[max(0, (number or 0) - 1) : (number or 0) + 1]
    if any("\t" in line for line in lines[-1:]):
        return "That line has a tab. Use spaces."
    if any(re.match(r"\s*[\w.-]+(\s*[=：]|:[^\s/\\])", line) for line in lines):
        return "Write a colon and a space after each key, as in `key: value`."
    if any(re.search(r'"[^"]*\\', line) for line in lines[-1:]):
        return "Within double quotes a backslash is an escape. Write paths with / instead."
    return "Indent with spaces, and put quotes around text that starts with *, [ or {."


def _check_size(text: str, source: str) -> None:
    """libyaml counts far faster, but the errors that are shown are PyYAML's own."""
    try:
        _count(yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader)), source)
    except yaml.YAMLError:
        _count(yaml.parse(text, Loader=yaml.SafeLoader), source)


def _count(events: Iterable[yaml.Event], source: str) -> None:
    """Count nesting and values on the event stream, before the composer builds them."""
    # What a node counts for in each open collection. In a mapping, key and value count half each.
    shares = [0.0]
    n_values = 0.0
    for event in events:
        if isinstance(event, yaml.NodeEvent):
            n_values += shares[-1]
        if isinstance(event, yaml.CollectionStartEvent):
            shares.append(0.5 if isinstance(event, yaml.MappingStartEvent) else 1)
        elif isinstance(event, yaml.CollectionEndEvent):
            shares.pop()
        if len(shares) > MAX_DEPTH + 1:
            raise InputError(f"{source} nests more than {MAX_DEPTH} levels deep. Flatten it.")
        if n_values > MAX_VALUES:
            raise InputError(
                f"{source} holds over {MAX_VALUES:,} values, too many for a study or a space. Give "
                "a range or a pattern in place of a long list."
            )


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
        # A code such as 1E5 is a name, as it is in a file of labels.
        is_code = location[:2] in _CODES and re.fullmatch(r"\d+[eE]\d+", node.value)
        return node.value if node.style or is_code else _scalar(node.value)
    if isinstance(node, yaml.SequenceNode):
        for index, item in enumerate(node.value):
            document.lines[(*location, index)] = item.start_mark.line + 1
        return [_convert(item, (*location, i), document) for i, item in enumerate(node.value)]
    mapping: dict[str, Any] = {}
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode):
            refuse(key, "a key must be a plain name. Put quotes around text that starts with {.")
        _convert(key, location, document)
        if key.value in mapping:
            refuse(key, f"'{key.value}' is given twice. Keep one.")
        document.lines[(*location, key.value)] = key.start_mark.line + 1
        mapping[key.value] = _convert(value, (*location, key.value), document)
    merged = mapping.pop("<<") if isinstance(mapping.get("<<"), dict) else {}
    return merged | mapping


def _scalar(given: str) -> Any:
    text = unicodedata.normalize("NFKC", given).replace("−", "-")
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _REAL.fullmatch(text) else given
