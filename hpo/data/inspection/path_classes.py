"""The part of the paths that is the class, where each recording has one, for `hpo init`."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hpo.data.inspection import ssvep
from hpo.data.inspection import subjects as grouping

_TOKEN = (
    r"(?i)\d+(?:[.,p]\d+)?[ _-]?hz|\d\d?[.p]\d\d?(?![\d.])"
    r"|(?<![a-z])(?:class|cond(?:ition)?|label|state|task|level|stim|freq|f)[ _-]?\d+(?:\.\d+)?"
    r"|(?<![a-z])non?[ _-][a-z]+|\d[ _-]?back|[^\W\d_]{2,}"
)
_NUMBER = r"(?<![^\W_])\d\d?(?:[.p]\d\d?)?(?![^\W_])"
_STATES = (
    r"e[oc]|(eyes?)?(open(ed)?|closed?)|rest\w*|relax\w*|idle|baseline|neutral|calm|task|active"
    r"|concentrat\w*|(un)?focus\w*|attent\w*|distract\w*|meditat\w*|stress\w*|arithmetic|math\w*"
    r"|drows\w*|fatigue\w*|tired|alert|awake|(a)?sleep\w*|happy|sad|fear|anger|angry|positive"
    r"|negative|low|medium|high|easy|hard|left|right|f[oe]{2}t|hands?|tongue|up|down|forward"
    r"|backward|blink\w*|clench\w*|music|reading|normal|(class|cond|label|state|level).*\d"
    r"|patients?|controls?|healthy|seizure|(inter|pre)?ictal|\d.?back"
)
_MOST_CLASSES = 50
_MOST_STRAYS = 0.2


@dataclass(frozen=True)
class PathClasses:
    codes: dict[str, str]  # file → the words that tell its class
    is_sure: bool  # whether they are known for names of states, or are frequencies


def find_path_classes(names: Sequence[str]) -> PathClasses | None:
    """Words that part the files: frequencies, known states, or whatever cuts across subjects."""
    rates = [codes for codes in _factors(names, _NUMBER) if _likeliness(codes)]
    found = [*_factors(names, _TOKEN), *rates]
    for codes in sorted(found, key=lambda own: (-_likeliness(own), len(set(own.values())))):
        if _likeliness(codes):
            return PathClasses(codes, _likeliness(codes) >= 0.5)
        rest = [without(name, code) for name, code in codes.items()]
        subjects = grouping.group_subjects(list(dict.fromkeys(rest)))
        owners = {name: subject for subject, own in subjects.files.items() for name in own}
        pairs = {(owners.get(name), code) for name, code in zip(rest, codes.values(), strict=True)}
        is_crossed = min(Counter(code for _, code in pairs).values()) > 1
        # Unless the subjects are named as such, the words might as well be people's names.
        if subjects.are_named and (is_crossed or len(subjects.files) == 1):
            return PathClasses(codes, is_sure=False)
        if is_crossed and all(_is_someone(subject or "", codes) for subject, _ in pairs):
            return PathClasses(codes, is_sure=False)
    return None


def _is_someone(word: str, codes: dict[str, str]) -> bool:
    """A numbered word, such as P01. After a name, as in anna_s1, an S counts sessions."""
    if re.fullmatch(r"(?i)s\W?\d+", word):
        return all(name.lower().find(code) > name.find(word) for name, code in codes.items())
    return bool(re.fullmatch(r"[^\W\d]+\W?\d+", word))


def without(name: str, code: str) -> str:
    """The path as it would be without its class."""
    rest = re.sub(re.escape(code), "", name, flags=re.IGNORECASE)
    return re.sub(r"^/|(?<=/)/", "", re.sub(r"(^|/)\.", r"\1eeg.", rest))


def _likeliness(codes: dict[str, str]) -> float:
    values = set(codes.values())
    if len(ssvep.frequencies_in_names(values)) > 1:
        return 2
    return sum(bool(re.fullmatch(_STATES, v, re.IGNORECASE)) for v in values) / len(values)


def _tokens(name: str, form: str) -> list[str]:
    stem = re.sub(r"(\.[A-Za-z]\w*)+$", "", name)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", grouping.without_occasions(stem))
    found = [token.lower().replace("hz", "Hz") for token in re.findall(form, spaced)]
    return list(dict.fromkeys(found))


def _factors(names: Sequence[str], form: str) -> Iterator[dict[str, str]]:
    """Each set of words of which nearly every path has just one."""
    tokens = {name: _tokens(name, form) for name in names}
    having: dict[str, set[str]] = {}
    for name, own in tokens.items():
        for token in own:
            having.setdefault(token, set()).add(name)
    varying = {
        name: [t for t in own if len(having[t]) < len(names)] for name, own in tokens.items()
    }
    first = sorted(varying.values(), key=len)[len(names) // 2]
    for place, seed in enumerate(first):
        codes = dict.fromkeys(having[seed], seed)
        for name in (name for name in names if name not in codes):
            free = [token for token in varying[name] if not having[token] & codes.keys()]
            if free:
                own = varying[name]
                token = max(
                    free,
                    key=lambda t: (
                        _likeliness({"": t}) == _likeliness({"": seed}),
                        -abs(own.index(t) - place),
                    ),
                )
                codes |= dict.fromkeys(having[token], token)
        if (
            len(codes) >= (1 - _MOST_STRAYS) * len(names)
            and 2 <= len(set(codes.values())) <= _MOST_CLASSES
        ):
            yield {name: codes[name] for name in names if name in codes}
