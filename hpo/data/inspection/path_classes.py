"""The part of the paths that is the class, where each recording has one."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hpo.data.inspection import ssvep
from hpo.data.inspection.path_patterns import PathPattern
from hpo.data.inspection.subjects import group_subjects, without_occasions

_WORD = (
    r"(?i)\d+(?:[.,p]\d+)?[ _-]?hz|\d\d?[.p]\d\d?(?![\d.])"
    r"|(?<![a-z])(?:class|cond(?:ition)?|label|state|task|level|stim|freq|f)[ _-]?\d+(?:\.\d+)?"
    r"|(?<![a-z])non?[ _-][a-z]+|\d[ _-]?back|[^\W\d_]{2,}"
)
_NUMBER = r"(?<![^\W_])\d\d?(?:[.p]\d\d?)?(?![^\W_])"
# The states that whole recordings are most often labelled with. Any other word is found where it
# cuts across the subjects, or is named with `--classes`.
_STATES = (
    r"e[oc]|(eyes?)?(open(ed)?|closed?)|rest\w*|relax\w*|idle|baseline|neutral|calm|task|active"
    r"|concentrat\w*|(un)?focus\w*|attent\w*|distract\w*|meditat\w*|stress\w*|arithmetic|math\w*"
    r"|drows\w*|fatigue\w*|tired|alert|awake|(a)?sleep\w*|happy|sad|fear|anger|angry|positive"
    r"|negative|low|medium|high|easy|hard|left|right|f[oe]{2}t|hands?|tongue|up|down|forward"
    r"|backward|blink\w*|clench\w*|music|reading|normal|(class|cond|label|state|level).*\d"
    r"|patients?|controls?|healthy|seizure|(inter|pre)?ictal|\d.?back"
)
_MOST_CLASSES = 50
_MOST_STRAYS = 0.2  # the share of the paths that may have none of the words

Factor = dict[str, str]  # for each path, the one that it has of a set of words


@dataclass(frozen=True)
class PathClasses:
    words: Factor
    is_likely: bool  # whether they are to be taken for the classes
    is_sure: bool  # whether they are known names of states, or frequencies


def find_path_classes(
    files: Sequence[str], pattern: PathPattern | None = None
) -> list[PathClasses]:
    """Each set of words that divides the files, the likeliest first.

    Frequencies, known states and whatever cuts across the subjects are likely to be classes.
    """
    paths = pattern.in_usual_words(files) if pattern else {file: file for file in files}
    names = list(paths.values())
    factors = list(_factors(names, _WORD))
    factors += [factor for factor in _factors(names, _NUMBER) if _familiarity(factor)]
    factors.sort(key=lambda factor: (-_familiarity(factor), len(set(factor.values()))))
    readings = []
    for factor in factors:
        words = {file: factor[path] for file, path in paths.items() if path in factor}
        is_likely = _familiarity(factor) > 0 or _cuts_across_subjects(factor)
        readings.append(PathClasses(words, is_likely, _familiarity(factor) >= 0.5))
    return sorted(readings, key=lambda reading: not reading.is_likely)


def _cuts_across_subjects(factor: Factor) -> bool:
    """Unless the subjects are named or numbered, the words might as well be people's names."""
    paths = [without(path, word) for path, word in factor.items()]
    grouping = group_subjects(list(dict.fromkeys(paths)))
    subjects = {path: subject for subject, files in grouping.files.items() for path in files}
    pairs = {
        (subjects.get(path, ""), word) for path, word in zip(paths, factor.values(), strict=True)
    }
    is_crossed = min(Counter(word for _, word in pairs).values()) > 1
    if grouping.are_named:
        return is_crossed or len(grouping.files) == 1
    return is_crossed and all(_is_numbered_person(subject, factor) for subject, _ in pairs)


def _is_numbered_person(name: str, factor: Factor) -> bool:
    """A numbered word, such as P01. After a name, as in anna_s1, an S counts sessions."""
    if re.fullmatch(r"(?i)s\W?\d+", name):
        return all(path.lower().find(word) > path.find(name) for path, word in factor.items())
    return bool(re.fullmatch(r"[^\W\d]+\W?\d+", name))


def without(path: str, word: str) -> str:
    """The path as it would be without the word for its class."""
    rest = re.sub(re.escape(word), "", path, flags=re.IGNORECASE)
    with_a_stem = re.sub(r"(^|/)\.", r"\1eeg.", rest)
    return re.sub(r"^/|(?<=/)/", "", with_a_stem)


def _familiarity(factor: Factor) -> float:
    """2 for frequencies, and otherwise the share of the words that are known states."""
    words = set(factor.values())
    if len(ssvep.frequencies_in_names(words)) > 1:
        return 2
    return sum(map(is_state, words)) / len(words)


def is_state(word: str) -> bool:
    return bool(re.fullmatch(_STATES, word, re.IGNORECASE))


def _words_in(path: str, form: str) -> list[str]:
    stem = re.sub(r"(\.[A-Za-z]\w*)+$", "", path)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", without_occasions(stem))
    words = [word.lower().replace("hz", "Hz") for word in re.findall(form, spaced)]
    return list(dict.fromkeys(words))


def _factors(paths: Sequence[str], form: str) -> Iterator[Factor]:
    """Each set of words of which nearly every path has just one."""
    words = {path: _words_in(path, form) for path in paths}
    paths_with: dict[str, set[str]] = {}
    for path in words:
        for word in words[path]:
            paths_with.setdefault(word, set()).add(path)
    varying = {
        path: [word for word in words[path] if len(paths_with[word]) < len(words)] for path in words
    }
    # Each word of a typical path starts a set. The paths that lack it add their word in its place.
    typical = sorted(varying.values(), key=len)[len(words) // 2]
    for place, first_word in enumerate(typical):
        factor = dict.fromkeys(paths_with[first_word], first_word)
        for path in words:
            free = [word for word in varying[path] if not paths_with[word] & factor.keys()]
            if path not in factor and free:
                alike = [word for word in free if is_state(word) == is_state(first_word)] or free
                distances = {word: abs(varying[path].index(word) - place) for word in alike}
                nearest = min(distances, key=lambda word: distances[word])
                factor |= dict.fromkeys(paths_with[nearest], nearest)
        is_whole = len(factor) >= (1 - _MOST_STRAYS) * len(words)
        if is_whole and 2 <= len(set(factor.values())) <= _MOST_CLASSES:
            yield {path: factor[path] for path in words if path in factor}
