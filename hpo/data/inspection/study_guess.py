"""A `Guess` for each key of a study's `data` and `preprocess`, from a folder's inventory."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from typing import Any

import numpy as np

from hpo.data.inspection import holdout, path_classes, published
from hpo.data.inspection.classes import Labelling, guess_classes, guess_cue
from hpo.data.inspection.guess import Choices, Doubt, Guess, some_of
from hpo.data.inspection.holdout import Sides
from hpo.data.inspection.inventory import Inventory
from hpo.data.inspection.paradigm import Band, Paradigm, guess_band, guess_paradigm, guess_rate
from hpo.data.inspection.subjects import (
    Grouping,
    group_by_pattern,
    group_subjects,
    other_groupings,
)
from hpo.data.inspection.summary import Entry, Summary
from hpo.data.inspection.tasks import guess_task, has_cues
from hpo.data.inspection.trial import Cut
from hpo.data.recording import Recording, channels

_MOST_SEARCHED = 12  # training recordings that are read again to look for flicker
_MOST_USUAL_STIMULI = 12  # of an SSVEP keypad
_SURELY_TRAINING = 0.7  # the share of a recording's events, where its last part is held out


@dataclass(frozen=True)
class StudyGuess:
    task: Guess[str | None]
    subjects: Guess[dict[str, Sides]]
    labelling: Guess[Labelling]
    marker: Guess[str | None]
    paradigm: Guess[Paradigm]
    cut: Guess[Cut]
    channels: Guess[list[str]]  # its reason names those that are not used, if there are any
    band: Guess[Band | None]
    rate: Guess[float]
    warnings: tuple[Doubt, ...] = ()  # which have no other reading
    problem: Doubt | None = None  # why the study cannot name its classes

    @property
    def entries(self) -> list[Entry]:
        return [entry for sides in self.subjects.value.values() for entry in sides.entries]

    @property
    def doubts(self) -> list[Doubt]:
        guesses: list[tuple[Guess[Any], tuple[str, ...]]] = [
            (self.labelling, ("data.classes", "data.class_from", "data.labels", "data.marker")),
            (self.subjects, ("data.subjects", "data.pattern")),
            (self.paradigm, ("data.frequencies", "preprocess.band")),
            (self.cut, ("data.trial", "data.window")),
            (self.task, ("data.task",)),
        ]
        doubts = [
            Doubt(guess.reason, guess.alternatives, keys)
            for guess, keys in guesses
            if guess.alternatives
        ]
        return [*self.warnings, *doubts]

    def with_subjects(self, names: Collection[str]) -> "StudyGuess":
        kept = {name: sides for name, sides in self.subjects.value.items() if name in names}
        return replace(self, subjects=replace(self.subjects, value=kept))


def guess_study(inventory: Inventory, choices: Choices) -> StudyGuess:
    """The files that turn out to have no place in the study are left out of the `inventory`."""
    settings = inventory.settings
    task, entries = _guess_task(inventory, choices)
    labelling = _guess_labelling(inventory, entries, task.value)
    entries = _with_a_class(entries, labelling.value.codes, inventory)
    subjects, warnings = _guess_subjects(entries, labelling.value, inventory)
    summaries = [entry.summary for entry in entries if entry.file not in inventory.skipped]
    paradigm, cut = guess_paradigm(
        summaries,
        labelling.value,
        () if settings.speller else _training_recordings(subjects.value, inventory),
        chosen=choices.paradigm,
        has_cues=bool(settings.cue) or not settings.class_from,
    )
    if paradigm.value.frequencies and labelling.value.are_on_a_scale:
        labelling = _as_stimuli(labelling)
    if not choices.classes:
        labelling, paradigm = _named_by_frequency(labelling, paradigm)
    first_subject = next(iter(subjects.value.values()))
    first = first_subject.train[0].summary
    band = guess_band(paradigm.value, first)
    return StudyGuess(
        task,
        subjects,
        labelling,
        _guess_marker(summaries, first, choices.marker),
        paradigm,
        cut,
        _guess_channels(subjects.value, paradigm.value),
        band,
        guess_rate(paradigm.value, band.value, first),
        (*inventory.doubts, *warnings),
        _problem(inventory, summaries, labelling.value),
    )


def _guess_task(inventory: Inventory, choices: Choices) -> tuple[Guess[str | None], list[Entry]]:
    if not choices.task and (inventory.settings.class_from or inventory.settings.speller):
        return Guess(None, ""), inventory.entries
    settled = inventory.classes.value if inventory.classes else {}
    return guess_task(inventory.entries, choices.task, [codes[0] for codes in settled.values()])


def _guess_labelling(
    inventory: Inventory, entries: list[Entry], task: str | None
) -> Guess[Labelling]:
    summaries = [entry.summary for entry in entries]
    if settled := inventory.classes:
        cue = None if inventory.settings.classes else guess_cue(summaries, settled.value)
        return Guess(Labelling(settled.value, cue), settled.reason, settled.alternatives)
    guess = guess_classes(summaries)
    if task in published.PHYSIONET_TASKS:
        first, second = published.PHYSIONET_TASKS[task]
        labelling = replace(guess.value, classes={first: ("T1",), second: ("T2",)})
        return Guess(labelling, f"In PhysioNet's motor imagery set, these runs cue {task}.")
    return guess


def _problem(inventory: Inventory, summaries: list[Summary], labelling: Labelling) -> Doubt | None:
    if not inventory.classes and all(summary.speller for summary in summaries):
        return Doubt(
            "Its codes flash in rounds, as a speller's do, but nothing tells which was attended. "
            "Describe it in `data.speller`, with the attended symbols in `data.labels`."
        )
    if len(labelling.classes) < 2:
        text = "No two kinds of event recur. Name the classes' codes."
        return Doubt(text, inventory.other_labels)
    return None


def _with_a_class(entries: list[Entry], codes: set[str], inventory: Inventory) -> list[Entry]:
    """Files without cues are of no other task either, so the user is told of those too."""
    without_cues = [entry for entry in inventory.entries if not has_cues(entry)]
    lacking = {
        entry.file: f"it has none of the classes, only {', '.join(entry.summary.counts):.80}."
        for entry in (*entries, *without_cues)
        if codes and not codes & entry.summary.counts.keys()
    }
    if all(entry.file in lacking for entry in entries):
        return entries  # loading then says what they have instead
    inventory.leave_out(lacking)
    return [entry for entry in entries if entry.file not in lacking]


def _guess_subjects(
    entries: list[Entry], labelling: Labelling, inventory: Inventory
) -> tuple[Guess[dict[str, Sides]], list[Doubt]]:
    """Each subject's two sides, and a warning if the holdout has to be other people."""
    by_file = {entry.file: entry for entry in entries}
    only_codes = _only_class_codes(entries, labelling)
    if inventory.pattern:
        grouping = group_by_pattern(list(by_file), inventory.pattern)
    else:
        grouping = _group_by_paths(entries, only_codes, inventory.root.path.resolve().name)
    inventory.leave_out(dict.fromkeys(grouping.strays, "its path does not say whose it is."))
    class_of = only_codes if len(only_codes) == len(entries) else None
    alternatives = () if grouping.is_sure else other_groupings(grouping, class_of)

    people = {
        name: [by_file[file] for file in files]
        for name, files in _with_plain_names(grouping.files).items()
    }
    classes = [set(codes) for codes in labelling.classes.values()]
    if len(people) == 1 or not holdout.need_other_people(people.values(), classes):
        sides = {name: _split(people[name], classes, inventory) for name in people}
        return Guess(sides, grouping.reason, alternatives), []

    everyone = [entry for recordings in people.values() for entry in recordings]
    if held := holdout.hold_out_people(people, classes):
        held_entries = [entry for name in held for entry in people[name]]
        together = Sides.holding_out(held_entries, everyone, "The last subjects are held out.")
        reason = (
            "No subject has two recordings of each class, so all are decoded as one, and the score "
            f"is that on people whom the decoder never saw: {some_of(held, 6)}."
        )
    else:
        together = holdout.split_sessions(everyone, inventory.root, classes)
        reason = "Each file has one class, so its name is taken to tell the class, not the subject."
        alternatives = ()
    return Guess({"all": together}, reason, alternatives), [] if alternatives else [
        Doubt(reason, keys=("data.subjects",))
    ]


def _only_class_codes(entries: list[Entry], labelling: Labelling) -> dict[str, str]:
    """The code of each file that has just one of the classes' codes."""
    codes = {entry.file: labelling.codes & entry.summary.counts.keys() for entry in entries}
    return {file: min(in_file) for file, in_file in codes.items() if len(in_file) == 1}


def _group_by_paths(entries: list[Entry], only_codes: dict[str, str], folder: str) -> Grouping:
    """A word that tells a file's only class must not be taken for its subject."""
    by_path: dict[str, list[Entry]] = {}
    for entry in entries:
        code = only_codes.get(entry.file, "")
        is_word = len(code) > 1 and not code.isdigit()
        path = path_classes.without(entry.file, code) if is_word else entry.file
        by_path.setdefault(path, []).append(entry)
    starts = [alike[0].summary.start for alike in by_path.values()]
    grouping = group_subjects(list(by_path), starts, folder)

    def files_of(paths: Collection[str]) -> list[str]:
        return [entry.file for path in paths for entry in by_path[path]]

    files = {name: files_of(paths) for name, paths in grouping.files.items()}
    return replace(grouping, files=files, strays=tuple(files_of(grouping.strays)))


def _split(entries: list[Entry], classes: holdout.ClassCodes, inventory: Inventory) -> Sides:
    tests = [inventory.tests[entry.file] for entry in entries if entry.file in inventory.tests]
    if len(tests) == len(entries) and all(test.summary.counts for test in tests):
        return Sides(entries, tests, "The test trials that each file comes with are held out.")
    return holdout.split_sessions(entries, inventory.root, classes, inventory.pattern)


def as_name(text: str) -> str:
    """It becomes a file's name, so it drops the accents that some systems cannot write."""
    letters = unicodedata.normalize("NFD", text)
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.sub(r"^\.+|[\\/\x00-\x1f]", "", bare if bare.isascii() else text)[:100]


def _with_plain_names(subjects: dict[str, list[str]]) -> dict[str, list[str]]:
    plain = {as_name(name): files for name, files in subjects.items()}
    return plain if len(plain) == len(subjects) else subjects


def _training_recordings(subjects: dict[str, Sides], inventory: Inventory) -> Iterator[Recording]:
    """One file of each subject before a second of any, and never a trial that is held out."""
    queues = [[(entry, sides) for entry in sides.train] for sides in subjects.values()]
    in_turns = [item for turn in zip_longest(*queues) for item in turn if item]
    for entry, sides in islice(in_turns, _MOST_SEARCHED):
        recording = inventory.open(entry)
        if not sides.holdout:
            n_early = int(len(recording.events) * _SURELY_TRAINING)
            recording = replace(recording, events=recording.events[np.arange(n_early)])
        yield recording


def _as_stimuli(labelling: Guess[Labelling]) -> Guess[Labelling]:
    """The numbers stand for flickers, and not for a scale, unless they are very many."""
    if len(labelling.value.classes) > _MOST_USUAL_STIMULI:
        return labelling
    return Guess(labelling.value, "Each code is a stimulus.")


def _named_by_frequency(
    labelling: Guess[Labelling], paradigm: Guess[Paradigm]
) -> tuple[Guess[Labelling], Guess[Paradigm]]:
    """A class that has only a number is named after its flicker."""
    classes, frequencies = labelling.value.classes, paradigm.value.frequencies
    names = {name: name for name in classes}
    names |= {name: f"{hertz:g}Hz" for name, hertz in frequencies.items() if name[0].isdigit()}
    if len(set(names.values())) < len(names):
        return labelling, paradigm
    classes = {names[name]: codes for name, codes in classes.items()}
    frequencies = {names[name]: hertz for name, hertz in frequencies.items()}
    return (
        replace(labelling, value=replace(labelling.value, classes=classes)),
        replace(paradigm, value=replace(paradigm.value, frequencies=frequencies)),
    )


def _guess_marker(
    summaries: list[Summary], first: Summary, chosen: str | None
) -> Guess[str | None]:
    if chosen:
        return Guess(chosen, "This column, channel or stream was given.")
    ((marker, _),) = Counter(summary.events.chosen for summary in summaries).most_common(1)
    reason = "The column, channel or stream whose codes recur as classes do."
    if others := [name for name in first.events.columns if name != marker]:
        reason += f" The others, for --marker, are {', '.join(others[:10])}."
    return Guess(marker, reason)


def _guess_channels(subjects: dict[str, Sides], paradigm: Paradigm) -> Guess[list[str]]:
    """The EEG channels that every recording has."""
    first_subject = next(iter(subjects.values()))
    first_file, first = first_subject.train[0].file, first_subject.train[0].summary
    unused: dict[str, str] = {}  # channel → why
    for name in first.eeg:
        for entry in (entry for sides in subjects.values() for entry in sides.entries):
            if not channels.has(entry.summary.ch_names, name):
                unused.setdefault(name, f"missing from {entry.file}")
    shared = [name for name in first.eeg if name not in unused]
    # For SSVEP, people put a headset's spare electrode over the visual cortex.
    spare = [name for name in shared if "aux" in channels.channel_key(name)]
    if len(spare) < len(shared) and paradigm.kind != "ssvep":
        unused |= dict.fromkeys(spare, "a spare input")
    if (bnci := published.bnci_set(first)) and len(shared) == len(first.ch_names):
        unused |= dict.fromkeys(shared[bnci.n_eeg :], f"EOG in BNCI {bnci.name}")
    later = {name for entry in first_subject.entries for name in entry.summary.eeg}
    extra = sorted(name for name in later if not channels.has(first.ch_names, name))
    unused = first.left_out | unused | dict.fromkeys(extra, f"missing from {first_file}")

    by_reason: dict[str, list[str]] = {}
    for name, why in unused.items():
        by_reason.setdefault(why, []).append(name)
    reason = "; ".join(f"{', '.join(names)} ({why})" for why, names in by_reason.items())
    return Guess([name for name in shared if name not in unused], reason)
