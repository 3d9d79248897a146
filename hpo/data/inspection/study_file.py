"""A folder of recordings → a study file, with the reason for each guess in a comment."""

import json
import os
import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np

from hpo.data.checks.duplicates import DuplicateError
from hpo.data.dataset import Dataset, load_dataset
from hpo.data.inspection import grouping, published
from hpo.data.inspection.classes import Guess, guess_classes
from hpo.data.inspection.inventory import Entry, Inventory, take_inventory
from hpo.data.inspection.paradigm import Paradigm, band_and_rate, guess_paradigm, with_ssvep
from hpo.data.recording import Recording, channels
from hpo.data.sharing import why_unlike
from hpo.errors import InputError
from hpo.study.data import DataSettings, Preprocess
from hpo.study.document import Document, parse_document
from hpo.study.section import Origin, from_system, validate

_MOST_LISTED = 20  # files that were left out, or that an alternative lists
_FEWEST_FOR_TRANSFER = 3  # subjects
_MOST_SEARCHED = 12  # training recordings that are read again to look for flicker


@dataclass(frozen=True)
class Draft:
    text: str
    skipped: dict[str, str]  # file → why
    dataset: Dataset | None  # the study's trials, if it runs as it is
    problem: str | None  # else what the user must settle first


@dataclass(frozen=True)
class _Plan:
    tasks: dict[str, list[Entry]]  # the first is used
    subjects: grouping.Subjects
    sides: dict[str, grouping.Sides]
    guess: Guess
    paradigm: Paradigm

    @property
    def entries(self) -> list[Entry]:
        return [e for sides in self.sides.values() for e in (*sides.train, *sides.holdout)]


def draft_study(folder: Path, target: Path, *, sfreq: float | None = None) -> Draft:
    """Guess a study for `target`, and try it. A recording that repeats another is left out."""
    inventory = take_inventory(folder, sfreq)
    while True:
        plan, dataset, problem = _plan(inventory), None, None
        lines = _data_section(plan, inventory, target) + _preprocess_section(plan)
        try:
            dataset = _try(lines, target)
        except InputError as error:
            if isinstance(error, DuplicateError) and (copies := _copies(error, plan)):
                inventory.leave_out(copies)
                continue
            problem = str(error)
        name = _as_name(from_system(inventory.root.path.resolve().name)) or "study"
        head = [
            "# Written by `hpo init`. Check its guesses, then `hpo run` this file.",
            f"name: {_quoted(name)}",
        ]
        search = ["search:", "  space: auto  # tries the models of every paradigm"]
        subjects = dataset.subjects.values() if dataset else ()
        if len(subjects) >= _FEWEST_FOR_TRANSFER and not why_unlike(subjects):
            search.append(
                "transfer: true  # also learn from the other subjects, and write a decoder"
            )
            search.append("                # for a new person: models/population.hpo")
        text = "\n".join([*head, *lines, *search]) + "\n"
        return Draft(text, inventory.skipped, dataset, problem)


def _plan(inventory: Inventory) -> _Plan:
    tasks = grouping.group_tasks(inventory.entries)
    task, entries = next(iter(tasks.items()))
    guess = guess_classes([entry.summary for entry in entries])
    if task in published.PHYSIONET_TASKS:
        names = published.PHYSIONET_TASKS[task]
        reason = f"In PhysioNet's motor imagery set, these runs cue {task}."
        guess = replace(guess, classes={names[0]: ("T1",), names[1]: ("T2",)}, reason=reason)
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
    paradigm = with_ssvep(guess_paradigm(summaries, guess), training, summaries, guess)
    return _named_by_rate(_Plan(tasks, subjects, sides, guess, paradigm))


def _subjects(
    entries: list[Entry], inventory: Inventory, guess: Guess
) -> tuple[grouping.Subjects, dict[str, grouping.Sides]]:
    by_file = {entry.file: entry for entry in entries}
    subjects = grouping.group_subjects(list(by_file), [entry.summary.start for entry in entries])
    classes = [set(codes) for codes in guess.classes.values()]
    groups = [[by_file[file] for file in files] for files in subjects.files.values()]
    if grouping.are_parted_by_class(groups, classes):
        reason = "Each file has one class, so its name is taken to tell the class, not the subject."
        subjects = grouping.Subjects({"S1": list(by_file)}, reason)
    sides = {}
    for name, files in _with_plain_names(subjects.files).items():
        sides[name] = grouping.split_sessions([by_file[f] for f in files], inventory.root, classes)
        tests = [inventory.tests[file] for file in files if file in inventory.tests]
        if len(tests) == len(files) and all(test.summary.counts for test in tests):
            reason = "The test trials that each file comes with are held out."
            sides[name] = grouping.Sides([by_file[file] for file in files], tests, reason)
    return subjects, sides


def _training_part(entry: Entry, inventory: Inventory, *, is_split: bool) -> Recording:
    recording = entry.open(inventory.root, inventory.sfreq)
    n_early = int(len(recording.events) * 0.7) if is_split else len(recording.events)
    return replace(recording, events=recording.events[np.arange(n_early)])


def _named_by_rate(plan: _Plan) -> _Plan:
    """A class that has only a number is named after its flicker."""
    rates = plan.paradigm.frequencies
    names = {n: f"{rates[n]:g}Hz" if n in rates and n.isdigit() else n for n in plan.guess.classes}
    if len(set(names.values())) < len(names):
        return plan
    classes = {names[name]: codes for name, codes in plan.guess.classes.items()}
    paradigm = replace(plan.paradigm, frequencies={names[n]: rate for n, rate in rates.items()})
    return replace(plan, guess=replace(plan.guess, classes=classes), paradigm=paradigm)


def _copies(error: DuplicateError, plan: _Plan) -> dict[str, str]:
    """Of two files with one signal, the one that is called a copy, or is far from its fellows."""
    distances = {}
    for sides in plan.sides.values():
        starts = {entry.file: entry.summary.start for entry in (*sides.train, *sides.holdout)}
        for file in {name for pair in error.pairs for name in pair} & starts.keys():
            others = [s for name, s in starts.items() if name != file and s and starts[file]]
            distances[file] = min(
                (abs(s - (starts[file] or 0)) // 86_400 for s in others), default=0
            )
    copies: dict[str, str] = {}
    for pair in error.pairs:
        kept, copy = sorted(
            pair, key=lambda f: (bool(re.search(r"copy|backup|\(\d\)", f, re.I)), distances[f])
        )
        if kept != copy and kept not in copies:
            copies[copy] = f"it repeats {kept}."
    return copies


def _as_name(text: str) -> str:
    """It becomes a file's name, so it drops the accents that some systems cannot write."""
    bare = "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
    return re.sub(r"^\.+|[\\/\x00-\x1f]", "", bare if bare.isascii() else text)[:100]


def _with_plain_names(subjects: dict[str, list[str]]) -> dict[str, list[str]]:
    plain = {_as_name(name): files for name, files in subjects.items()}
    return plain if len(plain) == len(subjects) else subjects


def _quoted(text: str) -> str:
    plain = re.fullmatch(
        r"\d*[A-DF-Za-df-z][\w./-]*|[Ee][\w./-]*|-?[1-9]\d{0,8}|0|\.[./][\w./-]*|\.", text
    )
    is_keyword = text.lower() in ("true", "false", "null")
    return text if plain and not is_keyword else json.dumps(text, ensure_ascii=False)


def _list(items: Sequence[str]) -> str:
    return f"[{', '.join(map(_quoted, items))}]"


def _comment(text: str, indent: int = 2) -> list[str]:
    start = " " * indent + "# "
    return textwrap.wrap(
        text, 100, initial_indent=start, subsequent_indent=start, break_on_hyphens=False
    )


def _data_section(plan: _Plan, inventory: Inventory, target: Path) -> list[str]:
    folder, first = inventory.root.path.resolve(), plan.entries[0].summary
    place = Path(os.path.relpath(folder, target.resolve().parent))
    place = folder if place.parts[:3] == ("..",) * 3 else place
    lines = ["data:", f"  root: {_quoted(from_system(place.as_posix()))}"]
    lines += _subject_lines(plan, inventory) + _class_lines(plan)
    if trial := plan.paradigm.trial:
        lines += _comment(f"Seconds from the cue: {plan.paradigm.trial_reason}.")
        lines.append(f"  trial: [{trial[0]:g}, {trial[1]:g}]")
    else:
        lines.append("  # trial: [0, 1]  # seconds from the cue; by default the whole trial")
    if inventory.sfreq is not None:
        lines.append(f"  sfreq: {inventory.sfreq:g}")
    elif first.sfreq is None:
        lines.append("  sfreq:  # FILL IN: the sampling rate in Hz, which the files do not give")
    return lines + _channel_lines(plan)


def _file(entry: Entry) -> str:
    more = {"signals": entry.signals, "labels": entry.labels, "events": entry.events}
    keys = "".join(f", {key}: {_quoted(value)}" for key, value in more.items() if value)
    return f"{{file: {_quoted(entry.file)}{keys}}}" if keys else _quoted(entry.file)


def _subject_lines(plan: _Plan, inventory: Inventory) -> list[str]:
    task, *other_tasks = plan.tasks
    reasons = dict.fromkeys(sides.reason for sides in plan.sides.values())
    sentences = dict.fromkeys(s for reason in reasons for s in re.split(r"(?<=\.) ", reason))
    lines = _comment(" ".join([plan.subjects.reason, *sentences, "No search sees the holdout."]))
    if other_tasks:
        lines += _comment(f"The folder holds several tasks. This study is of the task {task}.")
    lines.append("  subjects:")
    for name, sides in plan.sides.items():
        lines.append(f"    {_quoted(name)}:")
        for side, entries in (("train", sides.train), ("holdout", sides.holdout)):
            lines += [f"      {side}:"] * bool(entries) + [f"        - {_file(e)}" for e in entries]
        if not sides.holdout and (test := inventory.tests.get(sides.train[0].file)):
            lines += _comment("It has test trials too. With a file of their labels:", 6)
            lines.append(f"      # holdout: {_file(replace(test, labels='test_labels.txt'))}")
    options = {
        f"For the task {name or 'of the other files'}, with its own classes": (
            grouping.group_subjects([entry.file for entry in plan.tasks[name]]).files
        )
        for name in other_tasks
    }
    if other := plan.subjects.other:
        options["If they are one subject's" if len(other) == 1 else "If these are the subjects"] = (
            other
        )
    for when, subjects in options.items():
        lines += [*_comment(f"{when}, use these instead:"), "  # subjects:"]
        for name, files in islice(_with_plain_names(subjects).items(), _MOST_LISTED):
            lines.append(f"  #   {_quoted(name)}: {_list(files)}")
        lines += ["  #   (and so on)"] * (len(subjects) > _MOST_LISTED)
    for name, why in islice(inventory.skipped.items(), _MOST_LISTED):
        lines += _comment(f"Left out {name}: {why}")
    return lines


def _class_lines(plan: _Plan) -> list[str]:
    guess, first = plan.guess, plan.entries[0].summary
    seen = ", ".join(f"{code} × {count}" for code, count in islice(first.counts.items(), 40))
    lines = _comment(f"name: code. {guess.reason} Rename them freely. The first file has {seen}.")
    lines.append("  classes:")
    for name, codes in guess.classes.items():
        lines.append(f"    {_quoted(name)}: {_list(codes) if codes[1:] else _quoted(codes[0])}")
    for name, code in guess.others.items():
        lines.append(f"    # {_quoted(name)}: {_quoted(code)}  # if this is a class too")
    if guess.cue is not None:
        why = "each trial starts at the next of these after its class's code"
        lines.append(f"  cue: {_quoted(guess.cue)}  # {why}")
    ((marker, _),) = Counter(entry.summary.events.chosen for entry in plan.entries).most_common(1)
    if marker is not None:
        others = [name for name in first.events.columns if name != marker]
        more = f" The others are {', '.join(others[:10])}." * bool(others)
        lines += _comment(f"The column, channel or stream whose codes recur as classes do.{more}")
        lines.append(f"  marker: {_quoted(marker)}")
    lines += _comment(plan.paradigm.reason)
    if rates := plan.paradigm.frequencies:
        listed = ", ".join(f"{_quoted(name)}: {rate:g}" for name, rate in rates.items())
        if silent := ", ".join(name for name in guess.classes if name not in rates):
            lines += _comment(f"None was found for {silent}. Unless that is rest, add its rate.")
        lines.append(f"  frequencies: {{{listed}}}  # Hz")
    elif guess.classes and plan.paradigm.kind == "unknown":
        example = _quoted(next(iter(guess.classes)))
        lines.append(f"  # frequencies: {{{example}: 12}}  # if it is SSVEP: each class's Hz")
    return lines


def _channel_lines(plan: _Plan) -> list[str]:
    first = plan.entries[0].summary
    layouts = {tuple(entry.summary.eeg) for entry in plan.entries}
    keys = set.intersection(*({channels.channel_key(n) for n in own} for own in layouts))
    shared = [name for name in first.eeg if channels.channel_key(name) in keys]
    why = ["those that every file has, and that look like EEG in each"] * (shared != first.eeg)
    spare = [name for name in shared if "aux" in channels.channel_key(name)]
    if spare and len(spare) < len(shared) and plan.paradigm.kind != "ssvep":
        shared = [name for name in shared if name not in spare]
        why.append(f"{', '.join(spare)} is a spare input; add it if an electrode was plugged in")
    if (known := published.bnci_set(first)) and len(shared) == len(first.ch_names) > known.n_eeg:
        shared = shared[: known.n_eeg]
        why.append(f"in BNCI {known.name}, the others are EOG")
    if shared and why:
        return [*_comment(f"Channels: {'; '.join(why)}."), f"  channels: {_list(shared)}"]
    return [f"  # channels: {_list(first.eeg)}"]


def _preprocess_section(plan: _Plan) -> list[str]:
    first = plan.entries[0].summary
    band, rate, why = band_and_rate(plan.paradigm, first)
    lines = ["preprocess:", *_comment(f"The band, in Hz: {why}.")]
    lines.append(f"  band: [{band[0]:g}, {band[1]:g}]" if band else "  band: auto")
    if plan.paradigm.kind == "rhythm" and band:
        lines.append(f"  # band: [0.5, {band[1]:g}]  # if slow or evoked potentials are the signal")
    elif plan.paradigm.kind == "unknown" and band:
        lines.append(f"  # band: [4, {band[1]:g}]  # for imagery: it removes slow eye movements")
    if any(entry.summary.sfreq != rate for entry in plan.entries):
        lines.append(f"  resample: {rate:g}  # Hz; fewer samples make a faster search")
    return [
        *lines,
        "  # reference: average",
        "  # notch: 50",
        "  # reject: 150  # drop training trials over this many µV from peak to peak",
    ]


def _try(lines: list[str], target: Path) -> Dataset:
    text = "\n".join(lines).encode(errors="replace")
    content = parse_document(text, str(target)).content
    origin = Origin(target.resolve().parent)
    data = validate(DataSettings, Document(content["data"], str(target)), origin)
    return load_dataset(
        data, validate(Preprocess, Document(content["preprocess"], str(target)), origin)
    )
