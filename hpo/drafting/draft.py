"""A folder of recordings → a study file that has been tried, and a few lines about it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from hpo.data.checks.duplicates import DuplicateError
from hpo.data.dataset import Dataset, load_dataset
from hpo.data.inspection.inventory import Inventory, take_inventory
from hpo.data.inspection.paradigm import band_and_rate
from hpo.data.inspection.study_guess import Plan, as_name, make_plan
from hpo.data.notes import Kind, Note, Severity
from hpo.data.sharing import why_unlike
from hpo.drafting.study_text import comment, data_section, preprocess_section, quoted
from hpo.errors import InputError
from hpo.study.data import DataSettings, Preprocess
from hpo.study.document import Document, parse_document
from hpo.study.section import Origin, from_system, validate

_FEWEST_FOR_TRANSFER = 3  # subjects
_MOST_FILES_NAMED = 2


@dataclass(frozen=True)
class Draft:
    text: str
    skipped: dict[str, str]  # file → why
    dataset: Dataset | None  # the study's trials, if it runs as it is
    problem: str | None  # else what the user must settle first
    doubts: tuple[str, ...]  # the guesses to check
    summary: tuple[str, ...]  # each line is "What: the guess"


def draft_study(folder: Path, target: Path, *, sfreq: float | None = None) -> Draft:
    """Guess a study for `target`, and try it. A recording that repeats another is left out."""
    inventory = take_inventory(folder, sfreq)
    while True:
        plan, dataset, problem = make_plan(inventory), None, None
        lines = data_section(plan, inventory, target) + preprocess_section(plan)
        try:
            if not (problem := plan.guess.problem):
                dataset = _try(lines, target)
        except InputError as error:
            if isinstance(error, DuplicateError) and (copies := _copies(error, plan)):
                inventory.leave_out(copies)
                continue
            problem = str(error)
        break
    notes = dataset.notes if dataset else []
    weighty = [
        note
        for note in notes
        if note.severity is Severity.WARNING and note.kind is not Kind.BAD_CHANNEL
    ]
    doubts = (*inventory.doubts, *plan.doubts, *weighty, *_on_bad_channels(notes))
    name = as_name(from_system(inventory.root.path.resolve().name)) or "study"
    head = ["# Written by `hpo init`. Check its guesses, then `hpo run` this file."]
    head += [line for doubt in doubts for line in comment(f"CHECK: {doubt}", 0)]
    tail = ["search:", "  space: auto  # tries the models of every paradigm"]
    subjects = dataset.subjects.values() if dataset else ()
    if len(subjects) >= _FEWEST_FOR_TRANSFER and not why_unlike(subjects):
        tail.append("transfer: true  # also learn from the other subjects, and write a decoder")
        tail.append("                # for a new person: models/population.hpo")
    tail += [line for note in notes for line in comment(f"Note: {note}", 0)]
    text = "\n".join([*head, f"name: {quoted(name)}", *lines, *tail]) + "\n"
    summary = tuple(_summary(plan, inventory, dataset))
    return Draft(text, inventory.skipped, dataset, problem, doubts, summary)


def _on_bad_channels(notes: list[Note]) -> list[str]:
    """One doubt for all such notes, which would crowd out the others."""
    found = [note for note in notes if note.kind is Kind.BAD_CHANNEL]
    more = f" The study ends with {len(found) - 1} more such notes." * (len(found) > 1)
    return [first + more for first in found[:1]]


def _summary(plan: Plan, inventory: Inventory, dataset: Dataset | None) -> Iterable[str]:
    yield f"Subjects: {_some(list(plan.sides))}"
    name, sides = next(iter(plan.sides.items()))
    held = [entry.signals or entry.file for entry in sides.holdout] or ["the last fifth"]
    yield f"Held out: {_some(held, counted=False, most=1)}, for {name}"
    yield f"Classes: {_some(list(plan.guess.classes))}"
    if speller := inventory.hints.speller:
        yield f"Speller: {len(speller.keys)} symbols, in up to {speller.repetitions} repetitions"
    if dataset:
        train, holdout = zip(
            *((len(s.train), len(s.holdout)) for s in dataset.subjects.values()), strict=True
        )
        seconds = next(iter(dataset.subjects.values())).train.duration
        kind = "windows" if plan.paradigm.window else "trials"
        counts = f"{_range(train)} training and {_range(holdout)} held-out"
        yield f"Trials: {counts} {kind} of {seconds:.2g} s"
    band = band_and_rate(plan.paradigm, plan.entries[0].summary)[0]
    yield f"Filter: {f'{band[0]:g}-{band[1]:g} Hz' if band else 'none'}. {plan.paradigm.reason}"
    used, reasons = plan.channels
    yield f"Channels: {_some(used)}"
    if reasons:
        yield f"Not used: {reasons}"
    skipped = list(inventory.skipped.items())
    for file, why in skipped[:_MOST_FILES_NAMED]:
        yield f"Left out: {file}: {why if len(why) < 60 else why.partition('. ')[0]}"
    if skipped[_MOST_FILES_NAMED:]:
        yield f"Left out: {len(skipped) - _MOST_FILES_NAMED} more, which the study names"


def _some(names: list[str], *, counted: bool = True, most: int = 8) -> str:
    listed = ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)
    return f"{len(names)} ({listed})" if counted and names else listed or "none"


def _range(counts: Iterable[int]) -> str:
    return " to ".join(dict.fromkeys(f"{extreme(counts):,}" for extreme in (min, max)))


def _copies(error: DuplicateError, plan: Plan) -> dict[str, str]:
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


def _try(lines: list[str], target: Path) -> Dataset:
    text = "\n".join(lines).encode(errors="replace")
    content = parse_document(text, str(target)).content
    origin = Origin(target.resolve().parent)
    data = validate(DataSettings, Document(content["data"], str(target)), origin)
    return load_dataset(
        data,
        validate(Preprocess, Document(content["preprocess"], str(target)), origin),
        shelve=True,
    )
