"""Who was recorded, and in which sitting, as far as a file's path says so."""

import re
from collections.abc import Iterable, Mapping, Sequence

from hpo.data.files.dates import DATE

# A column of a table, or of Epochs' metadata, that names the person.
PERSON_COLUMN = re.compile(
    r"(?i)(subject|subj|sub|participant|patient|person)[\W_]?(id|name|n[or]|num(ber)?|code)?"
)
_PERSON = re.compile(
    r"(?i)(?<![a-z])(?:(?:sub|subject|participant)-([a-z0-9]+)"
    r"|(?:subject|subj|sub|participant|person|user|vp|pp)[-_ ]?(\d+))"
)
# Each of these groups, and each site, may count its people from 1.
_GROUP = re.compile(
    r"(?i)patients?|controls?|healthy.*|hc|group.*|cohort.*|.*(site|cent(er|re)|hospital|clinic).*"
)
_CONTROLS = re.compile(r"(?i)(.*[\W_])?(controls?|healthy.*|hc|ctr?l|cn|nc|td|norm(al)?s?)|c|0|no")
_SITTING = re.compile(
    rf"(?i)(?<![a-z])(?:ses-[a-z0-9]+|(?:ses(?:s|sion)?|day|visit|week|sitting)[-_ ]?\d+)|{DATE}"
)
_PART_OF_SITTING = re.compile(
    r"(?i)(?<![a-z])(?:(?:run|block|part|take|rec(?:ording)?|trial|seg(?:ment)?|epoch|r)[-_ ]?\d+"
    r"|(?:train(?:ing)?|test(?:ing)?|eval|holdout|raw|epo|eeg)(?![a-z]))"
)


def is_control_group(name: str) -> bool:
    return bool(_CONTROLS.fullmatch(name))


def sitting_in(path: str) -> str:
    """The session, day or visit that a path names; empty if it names none."""
    return " ".join(match[0].casefold() for match in _SITTING.finditer(path))


def named_person(path: str, codes: Iterable[str] = ()) -> str:
    """The person whom a path calls a subject or a participant; empty if it calls nobody so.

    Where the class's code is that name, as when people are to be recognised, it names no one.
    """
    matches = list(_PERSON.finditer(path))
    if not matches:
        return ""
    match = matches[-1]
    if {match[0].casefold(), match[1] or match[2]} & {code.casefold() for code in codes}:
        return ""
    name = (match[1] or match[2]).casefold()
    groups = [folder.casefold() for folder in path.split("/")[:-1] if _GROUP.fullmatch(folder)]
    return "/".join([*groups, f"sub-{int(name) if name.isdecimal() else name}"])


def implied_people(labels_of_files: Mapping[str, int], classes: Sequence[str]) -> dict[str, str]:
    """The person of each file of one class, where no path calls anyone a subject.

    What is left of the paths without their classes, sessions and runs is taken for people's names
    if each name has one class, as in a study of a diagnosis. Otherwise the result is empty.
    """
    names = {path: name_left_in(path, classes) for path in labels_of_files}
    people = {(names[path], label) for path, label in labels_of_files.items()}
    if len(people) in (len(names), len(set(labels_of_files.values()))):
        return {}  # each file, or each class, would be a person
    return names if len(people) == len(set(names.values())) else {}


def are_surely_people(names: Iterable[str], classes: Iterable[str]) -> bool:
    """Implied names might be those of films or songs, unless they are codes such as ``p07``, or
    the classes are groups of people."""
    are_codes = all(re.search(r"(?<![a-z])[a-z]{1,3}-?\d+$", name) for name in names)
    return are_codes or any(_GROUP.fullmatch(name) for name in classes)


def name_left_in(path: str, classes: Sequence[str]) -> str:
    """``patients/anna/visit1.edf`` gives ``anna``, and ``patient07_run2.edf`` ``patient07``."""
    text = re.sub(r"\.[A-Za-z]\w*(\.gz)?$", "", path)
    text = _PART_OF_SITTING.sub(" ", _SITTING.sub(" ", text))
    # With a number after it, a class's name is part of a person's.
    any_class = "|".join(map(re.escape, sorted(classes, key=len, reverse=True)))
    text = re.sub(rf"(?i)(?<![a-z0-9])(?:{any_class})(?![a-z])(?![-_ ]?\d)", " ", text)
    *folders, stem = (re.findall(r"[^\W_]+", part.casefold()) for part in text.split("/"))
    if stem and stem[-1].isdecimal():
        # After a name, a number counts that person's files, as in anna/2.edf and p03_2.edf.
        before = stem[:-1] or (folders[-1] if folders else [])
        if set(before) - {name.casefold() for name in classes}:
            stem = stem[:-1]
    return "/".join("-".join(words) for words in (*folders, stem) if words)
