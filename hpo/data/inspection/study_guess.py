"""All that `hpo init` guesses about a folder, with what is doubtful about it."""

import math
import re
import unicodedata
from dataclasses import dataclass, replace
from itertools import islice, zip_longest

import numpy as np

from hpo.data.inspection import path_classes, published
from hpo.data.inspection import subjects as grouping
from hpo.data.inspection.classes import Guess, guess_classes
from hpo.data.inspection.inventory import Inventory
from hpo.data.inspection.paradigm import Paradigm, guess_paradigm, with_ssvep
from hpo.data.inspection.summary import Entry
from hpo.data.recording import Recording, channels

_MOST_SEARCHED = 12  # training recordings that are read again to look for flicker


@dataclass(frozen=True)
class Plan:
    tasks: dict[str, list[Entry]]  # the first is used
    subjects: grouping.Subjects
    sides: dict[str, grouping.Sides]
    guess: Guess
    paradigm: Paradigm

    @property
    def entries(self) -> list[Entry]:
        return [e for sides in self.sides.values() for e in (*sides.train, *sides.holdout)]

    @property
    def doubts(self) -> list[str]:
        task, *others = self.tasks
        found = [self.guess.doubt, self.subjects.doubt, self.paradigm.doubt]
        if others:
            listed = ", ".join(name or "the rest" for name in others)
            found.append(f"Of several tasks, this study takes {task or 'one'}, and not {listed}.")
        return [doubt for doubt in found if doubt]

    @property
    def channels(self) -> tuple[list[str], str]:
        """Those to use, and the others with their reasons."""
        first, reasons = self.entries[0].summary, dict[str, str]()
        for name in first.eeg:
            for entry in self.entries:
                if not channels.has(entry.summary.ch_names, name):
                    reasons.setdefault(name, f"missing from {entry.file}")
        shared = [name for name in first.eeg if name not in reasons]
        spare = [name for name in shared if "aux" in channels.channel_key(name)]
        if len(spare) < len(shared) and self.paradigm.kind != "ssvep":
            reasons |= dict.fromkeys(spare, "a spare input")
        if (known := published.bnci_set(first)) and len(shared) == len(first.ch_names):
            reasons |= dict.fromkeys(shared[known.n_eeg :], f"EOG in BNCI {known.name}")
        own = next(iter(self.sides.values()))
        later = {name for entry in (*own.train, *own.holdout) for name in entry.summary.eeg}
        extra = sorted(name for name in later if not channels.has(first.ch_names, name))
        reasons |= dict.fromkeys(extra, f"missing from {self.entries[0].file}")
        reasons = first.left_out | reasons
        by_reason = {why: [n for n in reasons if reasons[n] == why] for why in reasons.values()}
        others = "; ".join(f"{', '.join(names)} ({why})" for why, names in by_reason.items())
        return [name for name in shared if name not in reasons], others


def make_plan(inventory: Inventory) -> Plan:
    hints = inventory.hints
    is_one_task = hints.class_from or hints.speller
    tasks = {"": inventory.entries} if is_one_task else grouping.group_tasks(inventory.entries)
    task, entries = next(iter(tasks.items()))
    guess = guess_classes([entry.summary for entry in entries], hints)
    if task in published.PHYSIONET_TASKS:
        names = published.PHYSIONET_TASKS[task]
        reason = f"In PhysioNet's motor imagery set, these runs cue {task}."
        guess = Guess({names[0]: ("T1",), names[1]: ("T2",)}, reason, others=guess.others)
    lacking = {
        entry.file: f"it has none of the classes, only {', '.join(entry.summary.counts):.80}."
        for entry in (*entries, *(e for e in inventory.entries if not grouping.has_cues(e)))
        if guess.codes and not guess.codes & set(entry.summary.counts)
    }
    inventory.leave_out(lacking)
    tasks = {n: own for n, own in tasks.items() if n == task or any(map(grouping.has_cues, own))}
    entries = [entry for entry in entries if entry.file not in lacking]
    subjects, sides = _subjects(entries, inventory, guess)
    inventory.leave_out(dict.fromkeys(subjects.strays, "its path does not say whose it is."))
    summaries = [entry.summary for entry in entries if entry.file not in subjects.strays]
    # One file of each subject before a second of any, and never a trial that is held out.
    turns = zip_longest(*([(e, own) for e in own.train] for own in sides.values()))
    training = (
        _training_part(entry, inventory, is_split=not own.holdout)
        for entry, own in islice((pair for turn in turns for pair in turn if pair), _MOST_SEARCHED)
    )
    paradigm = guess_paradigm(summaries, guess, is_whole=bool(hints.class_from and not hints.cue))
    if not hints.speller:
        paradigm = with_ssvep(paradigm, training, summaries, guess)
    return _named_by_rate(Plan(tasks, subjects, sides, guess, paradigm))


def _subjects(
    entries: list[Entry], inventory: Inventory, guess: Guess
) -> tuple[grouping.Subjects, dict[str, grouping.Sides]]:
    by_file = {entry.file: entry for entry in entries}
    classes = [set(codes) for codes in guess.classes.values()]
    # A word that tells a file's only class must not be taken for its subject.
    paths: dict[str, list[str]] = {}
    for entry in entries:
        own = [code for code in entry.summary.counts if code in guess.codes]
        is_word = len(own) == 1 and not own[0].isdigit() and len(own[0]) > 1
        path = path_classes.without(entry.file, own[0]) if is_word else entry.file
        paths.setdefault(path, []).append(entry.file)
    starts = [by_file[files[0]].summary.start for files in paths.values()]
    folder = inventory.root.path.resolve().name
    subjects = grouping.group_subjects(list(paths), starts, folder).of_files(paths)
    groups = [[by_file[file] for file in files] for files in subjects.files.values()]
    if len(groups) > 1 and grouping.are_parted_by_class(groups, classes):
        return _across_people(subjects, groups, classes, inventory)
    sides = {}
    for name, files in with_plain_names(subjects.files).items():
        sides[name] = grouping.split_sessions([by_file[f] for f in files], inventory.root, classes)
        tests = [inventory.tests[file] for file in files if file in inventory.tests]
        if len(tests) == len(files) and all(test.summary.counts for test in tests):
            reason = "The test trials that each file comes with are held out."
            sides[name] = grouping.Sides([by_file[file] for file in files], tests, reason)
    return subjects, sides


def _across_people(
    subjects: grouping.Subjects,
    groups: list[list[Entry]],
    classes: list[set[str]],
    inventory: Inventory,
) -> tuple[grouping.Subjects, dict[str, grouping.Sides]]:
    """No one has a second recording of every class, so only other people can be held out."""
    held: set[int] = set()
    for codes in classes:
        having = [
            n for n, own in enumerate(groups) if any(codes & set(e.summary.counts) for e in own)
        ]
        held.update(having[-math.ceil(len(having) / 5) :])
    train, holdout = (
        [e for n, own in enumerate(groups) if (n in held) == side for e in own]
        for side in (False, True)
    )
    names = ", ".join(name for n, name in enumerate(subjects.files) if n in held)
    doubt = (
        "No subject has two recordings of each class, so all are decoded as one, and the score is "
        f"that on people whom the decoder never saw: {names:.60}."
    )
    sides = grouping.Sides(train, holdout, "The last subjects are held out.")
    if not all(any(codes & set(e.summary.counts) for e in train) for codes in classes):
        sides = grouping.split_sessions(train + holdout, inventory.root, classes)
        doubt = "Each file has one class, so its name is taken to tell the class, not the subject."
    files = {"all": [entry.file for entry in train + holdout]}
    return grouping.Subjects(files, doubt, strays=subjects.strays, doubt=doubt), {"all": sides}


def _training_part(entry: Entry, inventory: Inventory, *, is_split: bool) -> Recording:
    recording = inventory.open(entry)
    n_early = int(len(recording.events) * 0.7) if is_split else len(recording.events)
    return replace(recording, events=recording.events[np.arange(n_early)])


def _named_by_rate(plan: Plan) -> Plan:
    """A class that has only a number is named after its flicker."""
    rates = plan.paradigm.frequencies
    names = {
        n: f"{rates[n]:g}Hz" if n in rates and n[0].isdigit() else n for n in plan.guess.classes
    }
    if len(set(names.values())) < len(names):
        return plan
    classes = {names[name]: codes for name, codes in plan.guess.classes.items()}
    paradigm = replace(plan.paradigm, frequencies={names[n]: rate for n, rate in rates.items()})
    return replace(plan, guess=replace(plan.guess, classes=classes), paradigm=paradigm)


def as_name(text: str) -> str:
    """It becomes a file's name, so it drops the accents that some systems cannot write."""
    bare = "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
    return re.sub(r"^\.+|[\\/\x00-\x1f]", "", bare if bare.isascii() else text)[:100]


def with_plain_names(subjects: dict[str, list[str]]) -> dict[str, list[str]]:
    plain = {as_name(name): files for name, files in subjects.items()}
    return plain if len(plain) == len(subjects) else subjects
