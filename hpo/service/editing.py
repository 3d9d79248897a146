"""Changing single keys in a study's text, which keeps its layout and its other comments."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import yaml

from hpo.errors import InputError
from hpo.study.document import parse_document

SOURCE = "study.yaml"


def edit(text: str, changes: Mapping[str, Any]) -> str:
    """Set each key, such as ``search.candidates``, or remove it where the value is None."""
    for key, value in changes.items():
        path = key.split(".")
        wanted, spliced = _with_value(_content(text), path, value), None
        with suppress(yaml.YAMLError, InputError, ValueError, RecursionError):
            attempt = _splice(text if text.endswith("\n") else f"{text}\n", path, value)
            spliced = attempt if _content(attempt) == wanted else None
        # Aliases and unusual layouts keep their meaning, but not their comments.
        text = spliced or yaml.safe_dump(wanted, sort_keys=False, allow_unicode=True)
    return text


def _content(text: str) -> Any:
    """Without its empty sections, which mean the same as none."""
    content = parse_document(text.encode(errors="replace"), SOURCE).content
    return _tidy(content) if isinstance(content, dict) else content


def _tidy(content: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in content.items() if value not in (None, {})}


def _with_value(content: Any, path: list[str], value: Any) -> dict[str, Any]:
    if not isinstance(content, dict | None) or len(path) > 2:
        raise InputError(f"{SOURCE} has no place for '{'.'.join(path)}'. Edit its text instead.")
    (key, *rest), content = path, dict(content or {})
    if rest:
        return _tidy(content | {key: _with_value(content.get(key), rest, value)})
    if value is None:
        return {name: kept for name, kept in content.items() if name != key}
    return content | {key: value}


def _splice(text: str, path: list[str], value: Any) -> str:
    section, start = yaml.compose(text, Loader=yaml.SafeLoader), 0
    for depth, name in enumerate(path):
        pairs = section.value if isinstance(section, yaml.MappingNode) else []
        key, node = next(((k, v) for k, v in pairs if k.value == name), (None, None))
        if key is None:
            return text if value is None else _insert(text, section, start, path[depth:], value)
        section, start = node, key.end_mark.index
    end = max(_end(section), start + 1)
    if value is not None:
        rest = re.sub(r"\A[ \t]+#.*", "", text[end:])  # a comment here was about the old value
        return f"{text[:start]}: {_on_one_line(value)}{rest}"
    line = text.rfind("\n", 0, start) + 1
    return text[:line] + text[text.index("\n", end) + 1 :]


def _insert(text: str, section: Any, start: int, path: list[str], value: Any) -> str:
    """Into a section whose key ends at `start`, which is 0 for the study itself."""
    if isinstance(section, yaml.MappingNode):
        indent = section.start_mark.column
    else:  # the section is still empty
        indent = 2 if start else 0
    lines = [f"{' ' * (indent + 2 * depth)}{name}:" for depth, name in enumerate(path)]
    entry = "\n".join(lines) + f" {_on_one_line(value)}"
    if getattr(section, "flow_style", False):
        at = section.start_mark.index + 1
        comma = ", " if section.value else ""
        return f"{text[:at]}{entry.strip()}{comma}{text[at:]}"
    at = text.index("\n", start) + 1 if start else len(text)
    return f"{text[:at]}{entry}\n{text[at:]}"


def _end(node: Any) -> int:
    """Where a value's last letter is. A block's own end takes in the comments that follow it."""
    if isinstance(node, yaml.ScalarNode) or node.flow_style:
        return int(node.end_mark.index)
    return _end(node.value[-1][1] if isinstance(node, yaml.MappingNode) else node.value[-1])


def _on_one_line(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "{" + ", ".join(f"{_on_one_line(k)}: {_on_one_line(v)}" for k, v in value.items()) + "}"
        )
    if isinstance(value, list):
        return f"[{', '.join(map(_on_one_line, value))}]"
    is_word = isinstance(value, str) and re.fullmatch(r"\w+", value) and _content(value) == value
    return value if is_word else json.dumps(value, ensure_ascii=False)
