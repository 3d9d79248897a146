"""Whether a folder is a study of people, and where it tells each person and their class.

This goes by the paths, a table and a few recordings, so that it is as quick for 500 people.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpo.data.checks.people import FEWEST_IN_A_CLASS
from hpo.data.events.paths import code_in_path
from hpo.data.events.spec import EventSettings
from hpo.data.files import bids
from hpo.data.files.participants import Participants, read_participants
from hpo.data.files.paths import Root, natural_key
from hpo.data.files.people import are_surely_people, is_control_group, name_left_in, named_person
from hpo.data.formats import SUFFIXES
from hpo.data.inspection.folders import find_recordings
from hpo.data.inspection.guess import Alternative, Choices, Guess, some_of
from hpo.data.inspection.inventory import events_make_classes, pattern_from
from hpo.data.inspection.named_classes import NamedClasses, parse_classes
from hpo.data.inspection.path_classes import find_path_classes, is_state
from hpo.data.inspection.path_patterns import (
    PathPattern,
    pattern_for,
    same_grouping,
    varying_places,
)
from hpo.data.inspection.summary import Summary, open_recording, summarise
from hpo.errors import InputError

_N_OPENED = 12
_MOST_CLASSES = 6
_SHORTEST_RECORDING = 8  # seconds
_TABLE_NAME = re.compile(
    r"(?i).*(participant|subject|patient|people|demograph|diagnos|label|meta|clinical|info|group)"
    r".*(?<!\d)\.(tsv|csv)"
)
_MOST_TABLE_BYTES = 2_000_000
_CLASS_COLUMN = re.compile(r"(?i).*(group|diagnos|class|label|condition|status|disease|dx|case).*")
_NEVER_THE_CLASS = re.compile(
    r"(?i).*(sex|gender|hand|site|cent(er|re)|age|educ|session|species).*"
)
_AT_REST = re.compile(r"(?i)rest|eyes")
_PER_SUBJECT = Alternative("each subject should get their own decoder", "protocol", "per_subject")


@dataclass(frozen=True)
class People:
    """What a study across people must say of a folder."""

    root: Root
    files: dict[str, list[str]]  # each person's
    pattern: str | None  # None if no pattern finds just these
    classes: Guess[NamedClasses]
    class_from: str  # "path", or the table's column
    table: str | None = None
    task: Guess[str] | None = None
    summaries: Sequence[Summary] = ()  # of a few recordings


def guess_people(folder: Path, choices: Choices) -> People | None:
    """None unless it takes several people to have each class on both sides of a holdout."""
    is_asked = choices.protocol == "across_people"
    may_be_meant = choices.protocol is None and choices.paradigm in (None, "state")
    if not folder.is_dir() or not (is_asked or may_be_meant):
        return None
    root = Root(folder)
    pattern = pattern_from(root, choices.pattern) if choices.pattern else None
    tables = list(_tables(root))
    paths = {
        name: path
        for path in _files(find_recordings(folder, pattern), root)
        if (name := root.name(path)) not in [table.file for table in tables]
        and (pattern is None or pattern.fits(name))
    }
    if len(paths) < FEWEST_IN_A_CLASS:
        return None
    people = _from_table(root, list(paths), tables, pattern, choices) or _from_paths(
        root, list(paths), pattern, choices
    )
    if people is None:
        return None
    files = [file for of_person in people.files.values() for file in of_person]
    summaries = _open_some([paths[file] for file in files], choices.sfreq)
    if not summaries or not (is_asked or _are_whole_recordings(summaries, people)):
        return None
    if people.table is None:  # it may still have confounds
        listing = (table.file for table in tables if table.of(people.files))
        people = replace(people, table=next(listing, None))
    return replace(people, summaries=summaries)


def _files(paths: list[Path], root: Root) -> Iterator[Path]:
    """Short recordings in a folder for each class may have been taken for one session's trials."""
    for path in paths:
        if path.is_dir() and path.suffix.lower() not in SUFFIXES:
            folders = [child for child in root.children(path) if child.is_dir()]
            files = (file for folder in folders for file in root.children(folder))
            yield from (file for file in files if file.suffix.lower() in SUFFIXES)
        else:
            yield path


def _open_some(paths: list[Path], sfreq: float | None) -> list[Summary]:
    summaries = []
    for index in np.unique(np.linspace(0, len(paths) - 1, _N_OPENED).astype(int)):
        with suppress(InputError):
            summaries.append(summarise(open_recording(paths[index], EventSettings(), sfreq)))
    return summaries


def _are_whole_recordings(summaries: list[Summary], people: People) -> bool:
    """Neither single trials, nor recordings whose own events are the classes."""
    first = summaries[0]
    seconds = np.prod(first.shape) / len(first.ch_names) / (first.sfreq or 128)
    has_classes = events_make_classes(summaries) and any(len(s.counts) > 1 for s in summaries)
    # A resting recording may mark when the eyes opened and closed.
    is_sure = _PER_SUBJECT not in people.classes.alternatives
    is_at_rest = is_sure and _AT_REST.search(next(iter(people.files.values()))[0])
    return bool(seconds >= _SHORTEST_RECORDING and (is_at_rest or not has_classes))


def _tables(root: Root) -> Iterator[Participants]:
    for path in root.children(root.path):
        if _TABLE_NAME.fullmatch(path.name) and path.is_file():
            with suppress(InputError):
                if path.stat().st_size < _MOST_TABLE_BYTES:
                    table = read_participants(path, root)
                    if not all(re.fullmatch(r"-?\d*\.\d+", name) for name, _ in table.rows):
                        yield table


def _from_table(
    root: Root,
    files: list[str],
    tables: list[Participants],
    given: PathPattern | None,
    choices: Choices,
) -> People | None:
    if not tables:
        return None
    task = _task(files, choices.task)
    files = [f for f in files if not task or bids.entities(Path(f).name).get("task") == task.value]
    if not files:
        return None
    places = [] if given else varying_places(files)
    patterns = [given, *(pattern_for(files, {"subject": place.span}) for place in places)]
    for table in tables:
        groupings = [(pattern, _by_person(files, pattern)) for pattern in patterns if pattern]
        if not groupings:
            continue
        pattern, by_person = max(groupings, key=lambda pair: len(table.of(pair[1])))
        rows = list(table.of(by_person).values())
        counts = {c: Counter(row[c] for row in rows if c in row) for c in table.columns}
        if 2 * len(rows) > len(by_person) and (classes := _class_column(table, counts, choices)):
            column, guess = classes
            return People(root, by_person, pattern.text, guess, column, table.file, task)
    return None


def _task(files: list[str], given: str | None) -> Guess[str] | None:
    tasks = sorted({task for f in files if (task := bids.entities(Path(f).name).get("task"))})
    if given or len(tasks) < 2:
        return Guess(given, "It was given.") if given else None
    chosen = next(filter(_AT_REST.search, tasks), tasks[0])
    others = (Alternative(f"{t} is the task", "task", t) for t in tasks if t != chosen)
    return Guess(chosen, f"Of the tasks {some_of(tasks)}, {chosen} is used.", tuple(others))


def _class_column(
    table: Participants, counts: dict[str, Counter[str]], choices: Choices
) -> tuple[str, Guess[NamedClasses]] | None:
    def large_groups(column: str) -> list[str]:
        cells = [cell for cell, count in counts[column].items() if count >= FEWEST_IN_A_CLASS]
        return sorted(cells, key=natural_key)

    columns = [
        column
        for column in counts
        if len(large_groups(column)) > 1 and len(counts[column]) <= _MOST_CLASSES
    ]
    likely = [
        column
        for column in columns
        if _CLASS_COLUMN.fullmatch(column) or not _NEVER_THE_CLASS.fullmatch(column)
    ]
    likely.sort(key=lambda column: not _CLASS_COLUMN.fullmatch(column))
    if choices.marker:
        likely = [column for column in counts if column.casefold() == choices.marker.casefold()]
    if not likely:
        return None
    column = likely[0]
    classes: NamedClasses = {cell: (cell,) for cell in large_groups(column) or counts[column]}
    if choices.classes:
        classes = parse_classes(choices.classes, counts[column].keys())
        if not all(set(codes) & counts[column].keys() for codes in classes.values()):
            return None
    reason = f"Each person's class is in the column {column} of {table.file}."
    if small := [cell for cell in counts[column] if cell not in large_groups(column)]:
        reason += f" Under {FEWEST_IN_A_CLASS} people have {some_of(small)}."
    alternatives = [Alternative(f"{other} is the class", "marker", other) for other in likely[1:4]]
    if not (choices.marker or choices.protocol or _CLASS_COLUMN.fullmatch(column)):
        alternatives.append(_PER_SUBJECT)
    return column, Guess(classes, reason, tuple(alternatives))


def _from_paths(
    root: Root, files: list[str], given: PathPattern | None, choices: Choices
) -> People | None:
    readings = []
    if choices.marker:  # the user means a column of events
        return None
    if choices.classes:
        with suppress(InputError):  # such as a range of event codes
            readings = [parse_classes(choices.classes, set())]
    else:
        readings = [
            {word: (word,) for word in sorted(set(reading.words.values()), key=natural_key)}
            for reading in find_path_classes(files, given)[:3]
        ]
    for classes in readings:
        if len(classes) <= _MOST_CLASSES:
            with suppress(InputError):  # some path has the words of two classes
                if people := _with_classes(root, files, classes, given, choices):
                    return people
    return None


def _with_classes(
    root: Root, files: list[str], classes: NamedClasses, given: PathPattern | None, choices: Choices
) -> People | None:
    words = [code for codes in classes.values() for code in codes]
    word_of = {file: word for file in files if (word := code_in_path(file, classes))}
    files = list(word_of)
    if len(set(word_of.values())) < 2:
        return None
    are_named = bool(given) or all(named_person(file, words) for file in files)
    names = [
        given.subject_of(file)
        if given
        else named_person(file, words)
        if are_named
        else name_left_in(file, words)
        for file in files
    ]
    others = [word for word in (*words, *classes) if not _is_group(word)]
    are_groups = any(map(_is_group, (*words, *classes))) and not any(map(is_state, others))
    pairs = list(zip(names, word_of.values(), strict=True))
    n_classes = Counter(name for name, _ in set(pairs))
    n_people = Counter(word for _, word in set(pairs))
    n_crossed = sum(count > 1 for count in n_classes.values())
    are_crossed = 2 * n_crossed > len(n_classes)
    # Each group may count its people from 1.
    if are_groups and not given and 2 * n_crossed > min(n_people.values()):
        names, are_crossed = [f"{word}-{name}" for name, word in pairs], False
    is_sure = are_groups or are_named or bool(choices.protocol)
    if not choices.protocol:
        if min(n_people.values()) < FEWEST_IN_A_CLASS or not all(names):
            return None
        if are_crossed:
            # Whoever has two recordings of each class can have a decoder of their own.
            is_repeated = 2 * sum(count > 1 for count in Counter(pairs).values()) > len(set(pairs))
            are_states = choices.classes or any(map(is_state, words))
            if is_repeated or not are_states or not (is_sure or _are_codes(names)):
                return None
        elif not is_sure and (any(map(is_state, words)) or not _are_codes(names)):
            return None
    pattern = given or _pattern_of(files, names, word_of[files[0]])
    by_person = _by_person(files, pattern) if pattern else _grouped(files, names)
    reason = f"The words {some_of(words, 6)} in the paths are taken for the classes."
    guess = Guess(classes, reason, () if is_sure else (_PER_SUBJECT,))
    return People(root, by_person, pattern.text if pattern else None, guess, "path")


def _are_codes(names: list[str]) -> bool:
    """Such as ``v10``, or ``s07`` with more words after it."""
    return are_surely_people(names, ()) or all(re.search(r"\b[sp]\d+\b", name) for name in names)


def _is_group(word: str) -> bool:
    return (len(word) > 1 and is_control_group(word)) or word.lower().startswith("patient")


def _pattern_of(files: list[str], names: list[str], first_word: str) -> PathPattern | None:
    """One that groups the files as these names do, if need be with the class as `{group}`."""
    start = files[0].lower().find(first_word.lower())
    places = varying_places(files)
    for group in ({}, {"group": (start, start + len(first_word))}):
        for place in places:
            pattern = pattern_for(files, {"subject": place.span, **group})
            if pattern and same_grouping(list(map(pattern.subject_of, files)), names):
                return pattern
    return None


def _by_person(files: list[str], pattern: PathPattern) -> dict[str, list[str]]:
    return _grouped(files, list(map(pattern.subject_of, files)))


def _grouped(files: list[str], names: list[str]) -> dict[str, list[str]]:
    by_person: dict[str, list[str]] = {}
    for file, name in zip(files, names, strict=True):
        by_person.setdefault(name.replace("/", "-") or Path(file).stem, []).append(file)
    return by_person
