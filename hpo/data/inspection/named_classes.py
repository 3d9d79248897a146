"""`--classes`: reading it, and writing the one that chooses given classes."""

import json
import re
from collections.abc import Collection, Mapping, Sequence

from hpo.data.recording.codes import as_code, match_classes
from hpo.errors import InputError
from hpo.study.document import parse_document

NamedClasses = dict[str, tuple[str, ...]]  # each class's name and codes

_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?"
_EXAMPLE = "left=769,right=770 or low=1..4,high=6+7"


def parse_classes(text: str, known_codes: Collection[str]) -> NamedClasses:
    """From ``a,b``, ``left=769,right=770``, ``low=1..4,high=6+7``, or a mapping as in a study.

    A range stands for those of the `known_codes` that lie in it.
    """
    pairs = _from_mapping(text) if text.lstrip().startswith("{") else _from_list(text, known_codes)
    classes = {}
    for name, items in pairs:
        codes = [code for item in items for code in _expanded(item, known_codes)]
        if not name or not codes or not all(codes):
            raise InputError(f"--classes: '{name}' has no code in the recordings. Try {_EXAMPLE}.")
        classes[name] = tuple(dict.fromkeys(codes))
    all_codes = [code for codes in classes.values() for code in codes]
    if len(classes) < max(2, len(pairs)) or len(set(all_codes)) < len(all_codes):
        raise InputError(
            f"--classes needs two classes or more, each with a name and codes of its own, as in "
            f"{_EXAMPLE}; got '{text}'."
        )
    return classes


def _from_list(text: str, known_codes: Collection[str]) -> list[tuple[str, list[str]]]:
    pairs = []
    for item in map(str.strip, text.split(",")):
        name, _, codes = (item, "", item) if item in known_codes else item.partition("=")
        codes = codes or name
        pairs.append((name.strip(), [codes] if codes in known_codes else codes.split("+")))
    return pairs


def _from_mapping(text: str) -> list[tuple[str, list[str]]]:
    content = parse_document(text.encode(errors="replace"), "--classes").content
    return [
        (str(name), [str(code) for code in (codes if isinstance(codes, list) else [codes])])
        for name, codes in content.items()
    ]


def _expanded(item: str, known_codes: Collection[str]) -> list[str]:
    bounds = re.fullmatch(rf"({_NUMBER})\.\.({_NUMBER})", item.strip())
    if not bounds:
        return [as_code(item)]
    low, high = map(float, bounds.groups())
    return sorted(
        (code for code in numbers_among(known_codes) if low <= float(code) <= high), key=float
    )


def numbers_among(codes: Collection[str]) -> list[str]:
    return [code for code in codes if re.fullmatch(_NUMBER, code)]


def as_in_files(
    classes: NamedClasses, codes: Collection[str], names: Mapping[str, str]
) -> NamedClasses:
    """The classes with those of the files' `codes` that a study would take for each."""
    labels, _ = match_classes(list(codes), classes, names)
    return {
        name: tuple(code for code in codes if labels.get(code) == label)
        for label, name in enumerate(classes)
    }


def as_argument(classes: Mapping[str, Sequence[str]]) -> str:
    """What `parse_classes` reads as these classes."""
    texts = [*classes, *(code for codes in classes.values() for code in codes)]
    if any(re.search(r"[,=+{]", text) for text in texts):
        return json.dumps(classes, ensure_ascii=False)
    items = [
        name if list(codes) == [name] else f"{name}={'+'.join(codes)}"
        for name, codes in classes.items()
    ]
    return ",".join(items)
