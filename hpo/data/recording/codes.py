"""Event codes: their spelling, and which of a study's classes each belongs to."""

import html
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from hpo.data.events.conventions import is_response_or_feedback
from hpo.data.files.paths import natural_key
from hpo.errors import InputError

UNLABELLED = ""

Classes = Mapping[str, Sequence[str]]

# Below this many letters, case may be all that tells two events apart: `a` and `A`.
_SHORTEST_WORD = 3


def as_code(value: Any) -> str:
    """One spelling for each code: ``1``, ``1.0`` and ``01`` are the same, as are spaced words."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    text = " ".join(unicodedata.normalize("NFC", text).split())
    # A program writes an exponent with a point or a sign, as in 1.0e+05. ``1E5`` is a name.
    is_name = re.fullmatch(r"\d+[eE]\d+", text)
    if not is_name and re.fullmatch(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d{1,2})?", text):
        return f"{float(text.replace(',', '.')) + 0:.15g}"
    return UNLABELLED if text.lower() in ("nan", "n/a") else text


def as_codes(values: Any) -> tuple[str, ...]:
    """The codes of a vector of labels, or of one-hot rows."""
    array = np.squeeze(np.asarray(values))
    if array.ndim == 2 and array.dtype.kind in "biuf" and np.isin(array, (0, 1)).all():
        array = array if (array.sum(axis=1) == 1).all() else array.T
        if (array.sum(axis=1) == 1).all():
            array = array.argmax(axis=1)
    if array.ndim > 1:
        raise InputError(f"the labels have the shape {array.shape}. Give one label for each trial.")
    return tuple(as_code(value) for value in np.atleast_1d(array))


def count_codes(codes: Iterable[str]) -> dict[str, int]:
    counts = Counter(code for code in codes if code != UNLABELLED)
    return {code: counts[code] for code in sorted(counts, key=natural_key)}


def list_codes(codes: Iterable[str]) -> str:
    entries = [f"'{code:.60}' ({count})" for code, count in count_codes(codes).items()]
    if len(entries) > 12:
        entries[12:] = ["…"]
    return ", ".join(entries) or "none"


def folded(code: str) -> str:
    """A code without what typing varies: case, width, markup, a full stop, the kind of space."""
    text = re.sub(
        r"</?[a-zA-Z]+>", "", unicodedata.normalize("NFKC", html.unescape(code))
    ).casefold()
    text = text.strip(" .,;:'\"*`_“”‘’")
    return as_code(re.sub(r"(?<=[^\W\d])[ _-]+(?=[^\W\d])", "", text))


def _is_word(code: str) -> bool:
    return sum(map(str.isalpha, code)) >= _SHORTEST_WORD


def usual_spellings(codes: Sequence[str]) -> dict[str, str]:
    """For each word that is also spelled another way more often, that spelling."""
    usual: dict[str, str] = {}
    changes = {}
    for code, _ in Counter(codes).most_common():
        if _is_word(code) and usual.setdefault(folded(code), code) != code:
            changes[code] = usual[folded(code)]
    return changes


def spellings(code: str, names: Mapping[str, str]) -> list[str]:
    """A code, the file's name for it, and the short forms of BrainVision's ``Stimulus/S 1``."""
    forms = [code, names.get(code, code)]
    if match := re.fullmatch(r"Stimulus/(S ?(\d+))", code):
        forms += [match[1], f"S{match[2]}", as_code(match[2])]
    return forms


def match_classes(
    codes: Sequence[str], classes: Classes, names: Mapping[str, str]
) -> tuple[dict[str, int], dict[str, str]]:
    """The class number of each code that has one; and, of those, the ones matched only loosely.

    A loose match is another spelling (``Left``), or one of MNE's tags (``cue/left``).
    """
    wanted = {as_code(code): n for n, group in enumerate(classes.values()) for code in group}
    counts = Counter(code for code in codes if code != UNLABELLED)
    labels, n_exact = {}, Counter[str]()
    for code, count in counts.items():
        if (exact := next((s for s in spellings(code, names) if s in wanted), None)) is not None:
            labels[code] = wanted[exact]
            n_exact[exact] += count
    by_fold: dict[str, list[str]] = {}
    for code in wanted:
        by_fold.setdefault(folded(code), []).append(code)
    loose, tagged = {}, dict[str, list[str]]()
    for code in counts.keys() - labels.keys():
        name = names.get(code, code)
        alike = by_fold.get(folded(name), [])
        if len(alike) == 1 and (_is_word(name) or not 0 < n_exact[alike[0]] < 4 * counts[code]):
            loose[code] = alike[0]
        elif "/" in name and not any(map(is_response_or_feedback, name.split("/"))):
            tags = {as_code(tag) for tag in name.split("/")} & wanted.keys() - n_exact.keys()
            if len(tags) == 1:
                tagged.setdefault(tags.pop(), []).append(code)
    for tag, with_tag in tagged.items():
        if _is_word(tag) or len(with_tag) == 1:  # a number means something else under each prefix
            loose |= dict.fromkeys(with_tag, tag)
    return labels | {code: wanted[target] for code, target in loose.items()}, loose


def is_typo(code: str, word: str) -> bool:
    """Whether one letter is wrong, missing or extra, or two are swapped."""
    one, other = folded(code), folded(word)
    if len(other) < 4 or one == other or re.sub(r"\D", "", one) != re.sub(r"\D", "", other):
        return False
    while one and other and one[0] == other[0]:
        one, other = one[1:], other[1:]
    swapped = one[1::-1] + one[2:]
    return one[1:] == other[1:] or one[1:] == other or one == other[1:] or swapped == other
