"""A folder of recordings → the text of a study, its doubts, and a few lines about it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpo.data.dataset import Dataset
from hpo.data.inspection.guess import Choices, Doubt, some_of
from hpo.data.inspection.inventory import Inventory, take_inventory
from hpo.data.inspection.paradigm import PARADIGMS
from hpo.data.inspection.people import People, guess_people
from hpo.data.notes import Kind, Note, Severity
from hpo.drafting import people as people_study
from hpo.drafting import study_text
from hpo.drafting.rehearsal import NO_RATE, Rehearsal, rehearse
from hpo.drafting.searches import space_as_written
from hpo.errors import InputError, suggest

_MOST_FILES_NAMED = 2
_MOST_NAMES = 8
_MOST_DOUBTS = 8  # at the top of a study across people
_PROTOCOLS = ("per_subject", "across_people")


@dataclass(frozen=True)
class Draft:
    text: str
    skipped: dict[str, str]  # file → why
    dataset: Dataset | None  # the study's trials, if it runs as it is
    problem: Doubt | None  # else what the user must settle first
    doubts: tuple[Doubt, ...]
    summary: tuple[str, ...]  # each line is "What: the guess"


def draft_study(folder: Path, target: Path, **options: Any) -> Draft:
    """Guess a study for the file `target`, try it, and mend it. The `options` are `Choices`."""
    choices = Choices(**options)
    if choices.paradigm not in (None, *PARADIGMS):
        cure = suggest(str(choices.paradigm), PARADIGMS)
        raise InputError(f"There is no paradigm '{choices.paradigm}'. {cure}")
    space = space_as_written(choices.space, target)
    if choices.protocol not in (None, *_PROTOCOLS):
        cure = suggest(str(choices.protocol), _PROTOCOLS)
        raise InputError(f"hpo init does not write the protocol '{choices.protocol}'. {cure}")
    if people := guess_people(folder, choices):
        return _across_people(people, space, choices.sfreq, target)
    if choices.protocol == "across_people":
        raise InputError(
            f"Neither the paths in {folder} nor a table there tell each person's class. Name the "
            "paths' words with --classes, or the table's column with --marker. If events give the "
            "classes, leave out --protocol, and add `protocol: across_people` to the study."
        )
    inventory = take_inventory(folder, choices)
    tried = rehearse(inventory, choices, space, target)
    notes = tried.dataset.notes if tried.dataset else []
    doubts = (*tried.mends, *tried.guess.doubts, *_doubts_of_loading(notes))
    lines = study_text.heading(tried.problem, doubts)
    lines += study_text.sections(tried.guess, tried.search, inventory, target)
    for note in notes:
        lines += study_text.comment(f"Note: {note}", indent=0)
    summary = tuple(_summary(tried, inventory))
    text = "\n".join(lines) + "\n"
    return Draft(text, inventory.skipped, tried.dataset, tried.problem, doubts, summary)


def _across_people(people: People, space: str, sfreq: float | None, target: Path) -> Draft:
    body, dataset, problem = people_study.sections(people, space, sfreq, target), None, None
    if people.summaries[0].sfreq is None:
        problem = Doubt(NO_RATE)
    else:
        try:
            dataset = people_study.rehearse(body, target)
        except InputError as error:
            problem = Doubt(str(error))
    notes = dataset.notes if dataset else []
    doubts = (*people_study.doubts(people, dataset), *_doubts_of_loading(notes, "The run gives"))
    # The notes are left to the run, since those of 500 people would bury the study.
    text = "\n".join([*study_text.heading(problem, doubts[:_MOST_DOUBTS]), *body]) + "\n"
    return Draft(text, {}, dataset, problem, doubts, tuple(people_study.summary(people, dataset)))


def _doubts_of_loading(notes: list[Note], where: str = "The study ends with") -> list[Doubt]:
    """The notes that can make a score meaningless. Those on bad channels count as one, since they
    would crowd out the others."""
    on_channels = [note for note in notes if note.kind is Kind.BAD_CHANNEL]
    warnings = [note for note in notes if note.severity is Severity.WARNING]
    doubts = [Doubt(str(note), keys=()) for note in warnings if note.kind is not Kind.BAD_CHANNEL]
    if len(on_channels) > 1:
        more = f"{where} {len(on_channels) - 1} more such notes."
        doubts.append(Doubt(f"{on_channels[0]} {more}", keys=()))
    elif on_channels:
        doubts.append(Doubt(str(on_channels[0]), keys=()))
    return doubts


def _summary(tried: Rehearsal, inventory: Inventory) -> Iterator[str]:
    guess, search = tried.guess, tried.search
    yield f"Subjects: {_counted(list(guess.subjects.value))}"
    name, sides = next(iter(guess.subjects.value.items()))
    held = [entry.signals or entry.file for entry in sides.holdout] or ["the last fifth"]
    yield f"Held out: {some_of(held, 1)}, for {name}"
    yield f"Classes: {_counted(list(guess.labelling.value.classes))}"
    if speller := inventory.settings.speller:
        yield f"Speller: {len(speller.keys)} symbols, in up to {speller.repetitions} repetitions"
    if tried.dataset:
        subjects = list(tried.dataset.subjects.values())
        n_train = _from_to([len(subject.train) for subject in subjects])
        n_held = _from_to([len(subject.holdout) for subject in subjects])
        unit = "windows" if guess.cut.value.window else "trials"
        seconds = subjects[0].train.duration
        yield f"Trials: {n_train} training and {n_held} held-out {unit} of {seconds:.2g} s"
    band = guess.band.value
    edges = f"{band[0]:g}-{band[1]:g} Hz" if band else "none"
    yield f"Filter: {edges}. {guess.paradigm.reason}"
    yield f"Channels: {_counted(guess.channels.value)}"
    if guess.channels.reason:
        yield f"Not used: {guess.channels.reason}"
    if search.folds:
        line = f"Search: {search.space} at {guess.rate.value:g} Hz, with {search.folds.value} folds"
        if search.fractions:
            percentages = some_of(map(str, search.fractions.value), _MOST_NAMES)
            line += f", on {percentages}% of the training trials"
        yield line
    skipped = list(inventory.skipped.items())
    for file, why in skipped[:_MOST_FILES_NAMED]:
        yield f"Left out: {file}: {why if len(why) < 60 else why.partition('. ')[0]}"
    if len(skipped) > _MOST_FILES_NAMED:
        yield f"Left out: {len(skipped) - _MOST_FILES_NAMED} more, which the study names"


def _counted(names: list[str]) -> str:
    if not names:
        return "none"
    listed = some_of(names, _MOST_NAMES) if len(names) > _MOST_NAMES else ", ".join(names)
    return f"{len(names)} ({listed})"


def _from_to(counts: list[int]) -> str:
    fewest, most = min(counts), max(counts)
    return f"{fewest:,}" if fewest == most else f"{fewest:,} to {most:,}"
