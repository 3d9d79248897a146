"""Whose each recording is, by its path, and the patterns that would say otherwise."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

from hpo.data.files import dates
from hpo.data.inspection.guess import Alternative, some_of
from hpo.data.inspection.path_patterns import (
    ONLY_SUBJECT,
    PathPattern,
    Place,
    pattern_for,
    same_grouping,
    varying_places,
)
from hpo.data.inspection.tasks import TASK_WORDS

# These lists hold words that say what a part of a path is: a subject, a session, a run, a group,
# a kind of file. Words for an experiment's conditions are endless, and `--pattern` is for them.
_SUBJECT_FORMS = (
    r"Subject([A-Z])(?=-?\d{6})",
    r"(?i)(?<![a-z])sub-([a-z0-9]+)",
    r"(?i)(?<![a-z])((?:subject|subj|sub|participant|patient|person|user|vp|pp)[-_ ]?\d+)",
    r"(?i)(?<![a-z])((?:subject|participant)[-_ ]?(?!s/)[a-z])(?![a-z])",
    r"(?:^|/)([A-Z]\d\d)(?:\d\d)?[TE]\.",
    r"(?:^|/)(S\d{3})R\d\d\.",
)
SESSION = (
    r"(?:ses(?:s|sion)?|day|visit|week|sitting|exp(?:eriment)?|meas(?:urement)?)"
    r"[-_ ]?(?:\d+|(?:one|two|three|four|[a-z])(?![a-z]))"
    r"|ses-[a-z0-9]+"
)
_RUN = r"(?:run|block|part|take|rec(?:ording)?|trial|file|split|acq|set|test|train|[rd])[-_ ]?\d+"
_IN_A_SERIES = "|".join(dates.SERIES).replace(" ", "|")
_OCCASION = f"{dates.DATE}|{SESSION}|{_RUN}|{_IN_A_SERIES}"
_TIME_OF_DAY = r"\d\d[.:-]\d\d[.:-]\d\d"
_OCCASION_IN_A_NAME = rf"{dates.DATE}|{_TIME_OF_DAY}|(?<![a-z])(?:{SESSION}|{_RUN})|task-[^_/]+"
_NEVER_A_NAME = (
    r"raw|eeg|data(set)?|edf|bdf|gdf|fif|csv|mat|xdf|epo(chs)?|record(ing)?s?|files?|export(ed)?"
    r"|clean(ed)?|filtered|(pre)?processed|original|copy|backup|new|old|task|motor|hold(out)?"
    r"|valid(ation)?|sessions?|subjects?|participants?|runs?|with|events|openbci\w*"
    rf"|cond(ition)?\d*|{'|'.join(TASK_WORDS.values())}|{_IN_A_SERIES}"
)
_GROUP = r"patients?|controls?|(group|cohort|batch).*|.*(site|cent(er|re)).*|lab[\W_]?\w?\d*"
_PERSON_CODE = r"(?i:p\d+|[a-z]{1,3}\d{2,4})"  # such as P1 or AB07
_ONE_SITTING = 3 * 3600  # seconds
_MOST_OTHER_PLACES = 2


@dataclass(frozen=True)
class Grouping:
    files: dict[str, list[str]]  # by subject
    reason: str
    are_named: bool = False  # whether the paths call them subjects
    is_sure: bool = False
    strays: tuple[str, ...] = ()  # files that are nobody's


def group_by_pattern(files: Sequence[str], pattern: PathPattern) -> Grouping:
    subjects: dict[str, list[str]] = {}
    for file in files:
        subjects.setdefault(pattern.subject_of(file), []).append(file)
    reason = f"The pattern {pattern.text} says whose each file is."
    return Grouping(subjects, reason, are_named=True, is_sure=True)


def group_subjects(
    paths: list[str], starts: Sequence[float | None] = (), folder: str = ""
) -> Grouping:
    """By the part of each path that varies, and names no session, run, date or task.

    `starts` says when each file was recorded, and `folder` is the name of the one that holds all.
    """
    for form in _SUBJECT_FORMS:
        matches = {path: match for path in paths if (match := re.search(form, path))}
        strays = tuple(path for path in paths if path not in matches)
        are_several = len({match[1] for match in matches.values()}) > 1
        if not strays or (len(strays) * 3 < len(matches) and are_several):
            return replace(_as_named(matches), strays=strays)
    if any(re.search(form, f"{folder}/") for form in (*_SUBJECT_FORMS, r"(?i)^[sp]\d+/")):
        reason = "The folder is named after one subject, so all its recordings are theirs."
        return Grouping({folder: paths}, reason, are_named=True, is_sure=True)
    return _without_loose_files(paths, starts)


def _as_named(matches: dict[str, re.Match[str]]) -> Grouping:
    """Each site may count its subjects from 1, so a number under two folders may be two people."""
    names = ["-".join([*_groups_in(path), match[1]]) for path, match in matches.items()]
    subjects = _gather(names, list(matches))
    with_folders = {
        "-".join([*_folder_names(path[: match.start(1)] + "x"), match[1]]).casefold()
        for path, match in matches.items()
    }
    if len(with_folders) > len(subjects):
        reason = "The same subject's name under several folders is taken for one person."
        return Grouping(subjects, reason, are_named=True)
    reason = "Subjects are named in the files' paths."
    return Grouping(subjects, reason, are_named=True, is_sure=True)


def _without_loose_files(paths: list[str], starts: Sequence[float | None]) -> Grouping:
    """A few loose files beside the subjects' folders must not make them all one subject."""
    folders = {path: _folder_names(path) for path in paths}
    depth = min(map(len, folders.values()))
    loose = tuple(path for path in paths if len(folders[path]) == depth)
    deeper = [path for path in paths if len(folders[path]) > depth]
    share_a_folder = len({tuple(names[:depth]) for names in folders.values()}) == 1
    n_deeper_folders = len({folders[path][depth] for path in deeper})
    if share_a_folder and n_deeper_folders > 1 and len(loose) < len(deeper):
        grouping = _without_loose_files(deeper, ())
        return replace(grouping, strays=grouping.strays + loose)
    return _by_varying_part(paths, starts)


def _by_varying_part(paths: list[str], starts: Sequence[float | None]) -> Grouping:
    names = _subject_names(paths)
    if names is None:
        has_occasions = any(re.search(_OCCASION, path.lower()) for path in paths)
        reason = "All files are taken for one subject's, since their paths tell no people apart."
        return Grouping({ONLY_SUBJECT: paths}, reason, is_sure=has_occasions or len(paths) == 1)
    subjects = _gather(names, paths)
    times = sorted({start for start in starts if start})
    is_one_sitting = len(times) == len(paths) and times[-1] - times[0] < _ONE_SITTING
    are_numbered = all(re.match(r"(?i)[sp]\d", name) for name in subjects)
    if len(subjects) == len(paths) and is_one_sitting and not are_numbered:
        reason = "All files are taken for one subject's, since they were recorded within hours."
        return Grouping({ONLY_SUBJECT: paths}, reason)
    reason = (
        f"{some_of(subjects)} are taken for subjects, since they name no session, date or task."
    )
    return Grouping(subjects, reason)


def _groups_in(path: str) -> list[str]:
    return [folder for folder in PurePosixPath(path).parts[:-1] if _is_group(folder)]


def _is_group(word: str) -> bool:
    return bool(re.fullmatch(_GROUP, word, re.IGNORECASE))


def _gather(names: Sequence[str], paths: list[str]) -> dict[str, list[str]]:
    """The paths by name, in whichever case it is written."""
    subjects: dict[str, list[str]] = {}
    spellings: dict[str, str] = {}
    for name, path in zip(names, paths, strict=True):
        subjects.setdefault(spellings.setdefault(name.casefold(), name), []).append(path)
    return subjects


def without_occasions(path: str) -> str:
    """A path without what names a subject, a session, a run, a date or a side."""
    for form in _SUBJECT_FORMS:
        path = re.sub(form, " ", path)
    occasions = rf"(?<![a-z])(?:{_OCCASION})(?![a-z])(?!\.?\d*[ _-]?hz)"
    sides = r"(?<![a-z])(train(ing)?|test(ing)?|eval\w*?|holdout|calib\w*?)(?![a-z])"
    return re.sub(f"{occasions}|{sides}", " ", path, flags=re.IGNORECASE)


def _name_words(text: str) -> list[str]:
    """The words of a folder's or file's name that could say whose it is."""
    spaced = re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z])", " ", text)
    words = re.findall(
        r"[^\s_.,()\[\]-]+", re.sub(_OCCASION_IN_A_NAME, " ", spaced, flags=re.IGNORECASE)
    )
    return [word for word in words if not re.fullmatch(_NEVER_A_NAME, word, re.IGNORECASE)]


def _folder_names(path: str) -> list[str]:
    """Those of a path's folders that could say whose it is."""
    folders = PurePosixPath(path).parts[:-1]
    return ["_".join(words) for folder in folders if (words := _name_words(folder))]


def _subject_names(paths: list[str]) -> list[str] | None:
    """Each file's subject. Where two parts of the paths vary, it is the outer one, unless the
    inner one is more like a person."""
    levels = zip(*map(_folder_names, paths), strict=False)
    varying = [list(level) for level in levels if len(set(level)) > 1]
    stems = [PurePosixPath(path).name.partition(".fif")[0].rsplit(".", 1)[0] for path in paths]
    in_stems = _names_in_stems([_name_words(stem) for stem in stems])
    if not varying:
        return in_stems
    has_inner_folders = len(varying) > 1
    outer = varying[0]
    inner = varying[1] if has_inner_folders else in_stems
    if inner is None:
        return outer
    pairs = list(zip(outer, inner, strict=True))
    if any(above.lower() in below.lower() for above, below in pairs):
        return outer
    is_nested = _is_nested(inner, outer)
    people_of_groups = inner if is_nested else [f"{above}-{below}" for above, below in pairs]
    if all(map(_is_group, outer)):
        return people_of_groups
    are_codes = all(re.fullmatch(_PERSON_CODE, name) for name in inner)
    if are_codes and not any(re.search(r"\d", name) for name in outer):
        # Under each of several names, S01 may count sessions, but P01 is a participant.
        are_people = is_nested or all(name[0] in "pP" for name in inner)
        return people_of_groups if are_people else outer
    if all(map(str.isdigit, outer)) and all(re.search(r"[^\W\d]{3}", name) for name in inner):
        return inner if has_inner_folders or len(set(inner)) > len(set(outer)) else outer
    # There may be a folder for each lab, with its subjects' folders inside.
    has_sessions = min(Counter(inner).values()) > 1 and not any(map(str.isdigit, inner))
    return inner if is_nested and has_inner_folders and has_sessions else outer


def _is_nested(inner: Sequence[str], outer: Sequence[str]) -> bool:
    """Whether each inner name comes under just one outer name."""
    return len(set(zip(outer, inner, strict=True))) == len(set(inner))


def _names_in_stems(stems: list[list[str]]) -> list[str] | None:
    """Each file's subject, from the first one or two words of its name that vary."""
    common = set.intersection(*map(set, stems))
    varying = [[word for word in words if word not in common] for words in stems]
    if not all(varying):
        return None
    firsts = [words[0] for words in varying]
    if all(len(words) > 1 for words in varying):
        seconds = [words[1] for words in varying]
        pairs = [f"{words[0]}_{words[1]}" for words in varying]
        are_surnames = all(map(str.isalpha, seconds)) and _is_nested(seconds, firsts)
        if all(map(_is_group, firsts)) or (are_surnames and min(Counter(pairs).values()) > 1):
            return pairs  # such as control_01 and anna_li
    unnumbered = [re.sub(r"(?<=[^\W\d]{3})\d+$", "", word) for word in firsts]
    if len(set(unnumbered)) == 1 and unnumbered != firsts:  # such as kid1 and kid2
        return firsts if min(Counter(firsts).values()) > 1 else None
    counts = Counter(unnumbered)  # anna1 and anna2 are both anna's
    are_names = all(len(name) > 1 and not name.isdigit() for name in counts)
    return unnumbered if len(counts) > 1 and (are_names or min(counts.values()) > 1) else None


def other_groupings(
    grouping: Grouping, class_of: Mapping[str, str] | None = None
) -> tuple[Alternative, ...]:
    """The likeliest other readings of the paths, each with a pattern that has been tried on them.

    `class_of` gives each file's class, where each has one. The words for it name no people.
    """
    files = [file for files in grouping.files.values() for file in files]
    subjects = [name for name, files in grouping.files.items() for _ in files]
    places = varying_places(files)
    if class_of:
        places = [place for place in places if not _tells_the_class(place, files, class_of)]
    taken = next((place for place in places if same_grouping(place.names, subjects)), None)
    rivals = [place for place in places if place is not taken]
    if len(grouping.files) > 1:
        rivals = [place for place in rivals if _could_name_people(place, files[0])]
    # Words are likelier than numbers, and a person usually has several files.
    rivals.sort(key=lambda place: (_are_numbers(place), len(place.distinct_names) == len(files)))

    other_people = list(_other_people(files, rivals[:_MOST_OTHER_PLACES], taken))
    namesakes = list(_namesakes(files, rivals, taken))[:1]
    if grouping.are_named:
        alternatives = namesakes or other_people
    elif len(grouping.files) == 1:
        alternatives = other_people
    elif rivals and not _are_numbers(rivals[0]):
        alternatives = [*other_people, *namesakes, *_one_person(files, taken)]
    else:
        alternatives = [*_one_person(files, taken), *namesakes, *other_people[:1]]
    by_hand = Alternative("that is wrong", edit="move the files under `subjects` in the study")
    return tuple(alternatives) or (by_hand,)


def _tells_the_class(place: Place, files: list[str], class_of: Mapping[str, str]) -> bool:
    classes = [class_of[file] for file in files]
    pairs = zip(classes, place.names, strict=True)
    has_its_word = all(not code.isdigit() and code.lower() in name.lower() for code, name in pairs)
    return has_its_word or same_grouping(place.names, classes)


def _could_name_people(place: Place, first_path: str) -> bool:
    """Not the ``a`` of ``session-a``, a part of a date, or a word such as ``raw``."""
    start, end = place.span
    for occasion in re.finditer(_OCCASION_IN_A_NAME, first_path, re.IGNORECASE):
        if occasion.start() < end and start < occasion.end():
            return False
    return all(map(_name_words, place.distinct_names))


def _are_numbers(place: Place) -> bool:
    return all(map(str.isdigit, place.distinct_names))


def _other_people(
    files: list[str], rivals: list[Place], taken: Place | None
) -> Iterator[Alternative]:
    """What was taken for the subjects is then each person's sessions, or a site that has some."""
    for rival in rivals:
        pattern = None
        if taken and not _is_nested(rival.names, taken.names):
            pattern = pattern_for(files, {"subject": rival.span, "session": taken.span})
        if pattern := pattern or pattern_for(files, {"subject": rival.span}):
            condition = f"{some_of(rival.distinct_names)} are the subjects"
            yield Alternative(condition, "pattern", pattern.text)


def _namesakes(files: list[str], rivals: list[Place], taken: Place | None) -> Iterator[Alternative]:
    """Two sites may each have a subject 1."""
    for rival in rivals:
        if not taken or _is_nested(rival.names, taken.names):
            continue
        group, person = sorted((taken, rival), key=lambda place: place.span)
        if pattern := pattern_for(files, {"group": group.span, "subject": person.span}):
            condition = f"{some_of(group.distinct_names)} each have different people"
            yield Alternative(condition, "pattern", pattern.text)


def _one_person(files: list[str], taken: Place | None) -> Iterator[Alternative]:
    if taken and (pattern := pattern_for(files, {"session": taken.span})):
        yield Alternative("they are sessions of one person", "pattern", pattern.text)
    elif pattern := pattern_for(files, {}):
        yield Alternative("all files are of one person", "pattern", pattern.text)
