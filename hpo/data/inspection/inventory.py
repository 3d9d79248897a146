"""Which of a folder's files can be in a study, and how they must be read."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

from hpo.data.events.conventions import is_never_a_class
from hpo.data.events.paths import code_in_path
from hpo.data.events.spec import EventSettings
from hpo.data.files.beside import LABEL_SUFFIXES
from hpo.data.files.paths import TEXT_SUFFIXES, Root, natural_key
from hpo.data.formats import SUFFIXES
from hpo.data.inspection import spellers
from hpo.data.inspection.classes import Labelling, doubting_a_scale, look_like_measurements
from hpo.data.inspection.folders import find_recordings
from hpo.data.inspection.guess import Alternative, Choices, Doubt, Guess, some_of
from hpo.data.inspection.label_search import LabelSearch
from hpo.data.inspection.named_classes import NamedClasses, as_argument, as_in_files, parse_classes
from hpo.data.inspection.path_classes import PathClasses, find_path_classes
from hpo.data.inspection.path_patterns import PathPattern
from hpo.data.inspection.summary import (
    Entry,
    Summary,
    open_entry,
    open_recording,
    summarise,
    total_counts,
)
from hpo.data.recording import Recording
from hpo.data.recording.codes import list_codes
from hpo.data.recording.events import NUMBERS
from hpo.errors import InputError
from hpo.study.section import from_system

_FEWEST_CUES_IN_A_FILE = 4
_MOST_OTHER_WORDS, _MOST_OTHER_COLUMNS = 2, 4


@dataclass
class Inventory:
    root: Root
    settings: EventSettings  # what a study must say for all the files
    sfreq: float | None = None  # where they do not give it
    pattern: PathPattern | None = None
    entries: list[Entry] = field(default_factory=list)
    tests: dict[str, Entry] = field(default_factory=dict)  # the test trials that a file comes with
    skipped: dict[str, str] = field(default_factory=dict)  # file → why
    # The classes, where the way of reading the files has settled them, or the user has.
    classes: Guess[NamedClasses] | None = None
    other_labels: tuple[Alternative, ...] = ()  # for when the events turn out to make none
    doubts: list[Doubt] = field(default_factory=list)

    @property
    def summaries(self) -> list[Summary]:
        return [entry.summary for entry in self.entries]

    def open(self, entry: Entry) -> Recording:
        return open_entry(entry, self.root, self.settings, self.sfreq)

    def leave_out(self, reasons: dict[str, str]) -> None:
        self.skipped |= reasons
        self.entries = [entry for entry in self.entries if entry.file not in reasons]

    def read_anew(self, settings: EventSettings) -> None:
        self.settings = settings
        entries, self.entries = self.entries, []
        for entry in entries:
            try:
                self.entries.append(replace(entry, summary=summarise(self.open(entry))))
            except InputError as error:
                self.skipped[entry.file] = str(error)


def take_inventory(folder: Path, choices: Choices) -> Inventory:
    root = Root(folder if folder.is_dir() else folder.parent)
    pattern = pattern_from(root, choices.pattern) if choices.pattern else None
    inventory = Inventory(root, EventSettings(marker=choices.marker), choices.sfreq, pattern)
    paths = find_recordings(folder, pattern)
    if pattern and not any(pattern.fits(root.name(path)) for path in paths):
        raise InputError(
            f"The pattern {pattern.text} fits no recording in {folder}, such as "
            f"{root.name(paths[0])}. Write it for such paths, with * for whatever else varies."
        )
    recordings = _read_each(paths, inventory)
    unread = [path for path in paths if path not in recordings]
    lists = [path for path in unread if path.suffix.lower() in LABEL_SUFFIXES]
    search = LabelSearch(root, inventory.settings, choices.sfreq, list(recordings), lists)
    inventory.entries = [search.labelled(recordings[path]) for path in paths if path in recordings]

    if inventory.entries:
        _settle_classes(inventory, choices)
    bare = [entry.file for entry in inventory.entries if not entry.summary.counts]
    inventory.leave_out(dict.fromkeys(bare, "it has no events or labels."))
    for entry in inventory.entries:
        if test := search.test_trials(entry, inventory.settings):
            inventory.tests[entry.file] = test
    for file in search.used:
        inventory.skipped.pop(file, None)
    if not inventory.entries:
        raise _nothing_labelled(folder, inventory)
    return inventory


def pattern_from(root: Root, text: str) -> PathPattern:
    """A pattern starts inside the folder, but the user may well have typed the folder too."""
    text = from_system(text).replace("\\", "/").removeprefix("./")
    for folder in (root.path.resolve(), root.path.absolute(), root.path):
        if not (root.path / folder.name).exists():
            text = text.removeprefix(f"{from_system(folder.as_posix())}/")
    return PathPattern(text)


def _read_each(paths: list[Path], inventory: Inventory) -> dict[Path, Entry]:
    """The files that are recordings, each in only one of its formats."""
    recordings: dict[Path, Entry] = {}
    labelled_by_stem: dict[str, Entry] = {}
    ranks = {suffix: rank for rank, suffix in enumerate(SUFFIXES)}
    for path in sorted(paths, key=lambda path: ranks.get(path.suffix.lower(), len(ranks))):
        name = inventory.root.name(path)
        if inventory.pattern and not inventory.pattern.fits(name):
            inventory.skipped[name] = "its path does not fit the pattern."
            continue
        try:
            entry = Entry(
                path, name, summarise(open_recording(path, inventory.settings, inventory.sfreq))
            )
        except InputError as error:
            inventory.skipped[name] = str(error)
            continue
        stem = re.sub(r"([-_]raw)?\.\w+$", "", name)
        namesake = labelled_by_stem.get(stem)
        if _is_a_list(entry):
            inventory.skipped[name] = "it has too few rows to be a recording."
        elif namesake and namesake.summary.shape[-1] == entry.summary.shape[-1]:
            inventory.skipped[name] = f"it is {namesake.file} in another format."
        else:
            recordings[path] = entry
            if entry.summary.counts:
                labelled_by_stem[stem] = entry
    return recordings


def _is_a_list(entry: Entry) -> bool:
    """A table of events or of participants reads as a recording with an event in most rows."""
    summary = entry.summary
    n_rows = summary.shape[-1]
    return (
        not summary.is_cut
        and entry.path.suffix.lower() in TEXT_SUFFIXES
        and n_rows < max(100, 3 * len(summary.events))
    )


def _nothing_labelled(folder: Path, inventory: Inventory) -> InputError:
    lines = [
        f"No recording in {folder} has labelled trials, and the paths do not tell the classes."
    ]
    lines += [f"  {file}: {why}" for file, why in list(inventory.skipped.items())[:4]]
    lines += map(str, inventory.other_labels)
    lines.append(
        "If the labels are elsewhere, name them in a study with `labels:`, `events:` or "
        "`marker:`; if they are in the paths, with `class_from: path`."
    )
    return InputError("\n".join(lines))


def _settle_classes(inventory: Inventory, choices: Choices) -> None:
    """Some recordings show their classes only when they are read in another way."""
    if choices.classes:
        _read_named_classes(inventory, choices.classes)
    elif _is_of_a_speller(inventory.summaries):
        _read_as_speller(inventory)
    elif column := _column_of_held_labels(inventory.summaries, choices.marker):
        _read_held_labels(inventory, column)
    elif not choices.marker and not events_make_classes(inventory.summaries):
        _read_guessed_words(inventory)


def _read_named_classes(inventory: Inventory, text: str) -> None:
    """Their codes may be events, words in the paths, or values of another column."""
    totals = total_counts(inventory.summaries)
    held = {code for file in inventory.summaries for codes in file.held.values() for code in codes}
    classes = parse_classes(from_system(text), totals.keys() | held)
    # A marker's 0 is read as "no event", unless a class is known to have that code.
    needs_zero = "0" in Labelling(classes).codes and "0" not in totals
    reread = replace(inventory, skipped=dict(inventory.skipped))  # a copy, in case this fails
    if needs_zero or not all(_among_events(classes, inventory).values()):
        reread.read_anew(replace(inventory.settings, classes=classes))
    in_events = _among_events(classes, reread)
    if all(in_events.values()):
        inventory.settings, inventory.entries, inventory.skipped = (
            reread.settings,
            reread.entries,
            reread.skipped,
        )
        inventory.classes = Guess(in_events, "They were given.")
    elif _are_in_paths(classes, inventory):
        _read_words(inventory, Guess(classes, "They were given, as words in the paths."))
    else:
        missing = [name for name, codes in _among_events(classes, inventory).items() if not codes]
        raise InputError(
            f"--classes: neither the events nor the paths have {some_of(missing)}. The events' "
            f"codes are {list_codes(totals.elements())}. Correct it, or name another column with "
            "--marker."
        )


def _among_events(classes: NamedClasses, inventory: Inventory) -> NamedClasses:
    names = {code: name for summary in inventory.summaries for code, name in summary.names.items()}
    return as_in_files(classes, sorted(total_counts(inventory.summaries), key=natural_key), names)


def _are_in_paths(classes: NamedClasses, inventory: Inventory) -> bool:
    in_paths = set()
    for entry in inventory.entries:
        try:
            in_paths.add(code_in_path(entry.file, classes))
        except InputError:  # it has the words of several, and is left out when it is read
            continue
    return all(in_paths & set(codes) for codes in classes.values())


def _is_of_a_speller(summaries: list[Summary]) -> bool:
    flashing = [summary.speller for summary in summaries if summary.speller]
    n_others = sum(not summary.speller and len(summary.counts) > 1 for summary in summaries)
    return any(signs.is_labelled for signs in flashing) and len(flashing) >= n_others


def _read_as_speller(inventory: Inventory) -> None:
    flashing = [summary.speller for summary in inventory.summaries if summary.speller]
    settings, classes, doubts = spellers.describe(flashing)
    inventory.classes = Guess(classes, "Each flash is a trial.")
    inventory.doubts += doubts
    inventory.read_anew(settings)


def _column_of_held_labels(summaries: list[Summary], marker: str | None) -> str | None:
    """The one column with a label for each sample, of which 0 is one, if no other has classes."""
    n_files = Counter(column for summary in summaries for column in summary.held)
    usual = [column for column, count in n_files.items() if 2 * count > len(summaries)]
    if marker:
        return marker if marker in usual else None
    if len(usual) != 1:
        return None
    other_codes = total_counts(summaries).keys() - set(_held_codes(summaries, usual[0]))
    return usual[0] if sum(not is_never_a_class(code) for code in other_codes) < 2 else None


def _held_codes(summaries: list[Summary], column: str) -> list[str]:
    codes = {code for summary in summaries for code in summary.held.get(column, ())}
    return sorted(codes, key=natural_key)


def _read_held_labels(inventory: Inventory, column: str) -> None:
    codes = _held_codes(inventory.summaries, column)
    classes: NamedClasses = {code: (code,) for code in codes}
    without_zero = [code for code in codes if code != "0"]
    alternatives = []
    if len(without_zero) > 1:
        alternatives.append(Alternative("0 is a pause", "classes", ",".join(without_zero)))
    reason = f"{column} holds 0 as it does its other codes, so 0 is a class too."
    inventory.classes = Guess(classes, reason, tuple(alternatives))
    if look_like_measurements(codes):
        doubted = doubting_a_scale(Labelling(classes), codes)
        inventory.classes = Guess(classes, doubted.reason, (*doubted.alternatives, *alternatives))
    inventory.read_anew(EventSettings(marker=column, classes=classes))


def events_make_classes(summaries: list[Summary]) -> bool:
    """An event that each file has once marks its start or its end, unless it lasts."""
    totals = total_counts(summaries)
    candidates = [
        code
        for code, count in totals.items()
        if not is_never_a_class(code)
        and (_lasts(code, summaries[0]) if count == len(summaries) else count > 1)
    ]
    are_ratings = all(look_like_measurements(summary.counts) for summary in summaries)
    return len(candidates) > 1 or are_ratings


def _lasts(code: str, summary: Summary) -> bool:
    """Whether this event lasts, but not for the whole recording."""
    events = summary.events
    shares = events.durations[[other == code for other in events.codes]] / summary.shape[-1]
    return bool(((shares > 0.1) & (shares < 0.9)).any())


def _read_guessed_words(inventory: Inventory) -> None:
    readings = find_path_classes([entry.file for entry in inventory.entries], inventory.pattern)
    if not readings or not readings[0].is_likely:
        inventory.other_labels = _other_columns(inventory.summaries) + _as_alternatives(readings)
        return
    best, *others = readings
    classes = _as_classes(best)
    if best.is_sure:
        _read_words(inventory, Guess(classes, "The paths tell them."))
        return
    no_classes = Alternative("they are no classes", edit="name the `labels` in the study")
    reason = f"The words {some_of(classes, 6)} in the paths are taken for the classes."
    others = [reading for reading in others if _as_classes(reading) != classes]
    _read_words(inventory, Guess(classes, reason, _as_alternatives(others) or (no_classes,)))


def _other_columns(summaries: list[Summary]) -> tuple[Alternative, ...]:
    """The columns of events that were passed over, as one is whose values never recur."""
    first, alternatives = summaries[0], []
    for name, codes in first.columns.items():
        if name not in (first.events.chosen, NUMBERS) and len(codes) > 1:
            condition = f"the column {name} holds the labels"
            if look_like_measurements(codes):
                condition += " (many numbers, though hpo does no regression)"
            alternatives.append(Alternative(condition, "marker", name))
    return tuple(alternatives[:_MOST_OTHER_COLUMNS])


def _as_classes(reading: PathClasses) -> NamedClasses:
    return {word: (word,) for word in sorted(set(reading.words.values()), key=natural_key)}


def _as_alternatives(readings: list[PathClasses]) -> tuple[Alternative, ...]:
    alternatives = [
        Alternative(
            f"{some_of(classes)} in the paths are the classes", "classes", as_argument(classes)
        )
        for classes in map(_as_classes, readings)
    ]
    return tuple(dict.fromkeys(alternatives))[:_MOST_OTHER_WORDS]


def _read_words(inventory: Inventory, classes: Guess[NamedClasses]) -> None:
    """Each recording has the class that its path names. One event may still mark its trials."""
    totals, cue = total_counts(inventory.summaries), None
    if totals and not inventory.summaries[0].is_cut:
        ((commonest, count),) = totals.most_common(1)
        if count >= _FEWEST_CUES_IN_A_FILE * len(inventory.entries):
            cue = commonest
    inventory.classes = classes
    inventory.read_anew(EventSettings(class_from="path", classes=classes.value, cue=cue))
