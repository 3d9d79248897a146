"""The guesses as the text of a study, with the reason for each in a comment."""

import json
import re
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import yaml

from hpo.data.events.spec import EventSettings
from hpo.data.files.sources import find_sources
from hpo.data.inspection.guess import Doubt
from hpo.data.inspection.inventory import Inventory
from hpo.data.inspection.spellers import USUAL_LAYOUT
from hpo.data.inspection.study_guess import StudyGuess, as_name
from hpo.data.inspection.summary import Entry
from hpo.drafting.searches import CONVNET, SearchGuess
from hpo.errors import InputError
from hpo.study.data import DataSettings
from hpo.study.section import from_system
from hpo.study.speller import Speller
from hpo.writing import path_from

FIRST_LINE = "# Written by `hpo init`. Check its guesses, then `hpo run` this file."
_MOST_LEFT_OUT, _MOST_CODES = 20, 40  # that are listed


def heading(problem: Doubt | None, doubts: Sequence[Doubt]) -> list[str]:
    labelled = [("PROBLEM", problem)] if problem else []
    labelled += [("CHECK", doubt) for doubt in doubts]
    lines = [FIRST_LINE]
    for label, doubt in labelled:
        lines += comment(f"{label}: {doubt.text}", indent=0)
        lines += [f"#   {' '.join(str(other).splitlines())}" for other in doubt.alternatives]
    return lines


def sections(
    guess: StudyGuess, search: SearchGuess, inventory: Inventory, target: Path
) -> list[str]:
    return [
        *opening(inventory.root.path, target),
        *_subject_lines(guess, search, inventory),
        *_class_lines(guess, inventory.settings),
        *_trial_lines(guess, inventory.sfreq),
        *_channel_lines(guess),
        "preprocess:",
        *_preprocess_lines(guess),
        "search:",
        *_search_lines(search),
        *_validation_lines(search),
    ]


def opening(folder: Path, target: Path) -> list[str]:
    """The study's name, and its `data` as far as the root."""
    folder = folder.resolve()
    root = path_from(target.resolve().parent, folder)
    if root.parts[:3] == ("..", "..", ".."):  # so far away that they will not be moved together
        root = folder
    return [
        f"name: {quoted(as_name(from_system(folder.name)) or 'study')}",
        "data:",
        f"  root: {quoted(from_system(root.as_posix()))}",
    ]


def comment(text: str, indent: int = 2) -> list[str]:
    start = " " * indent + "# "
    return textwrap.wrap(
        text, 100, initial_indent=start, subsequent_indent=start, break_on_hyphens=False
    )


def quoted(text: str) -> str:
    """In quotes, unless YAML reads it back as the same text without."""
    is_plain = re.fullmatch(
        r"\d*[A-DF-Za-df-z][\w./-]*|[Ee][\w./-]*|-?[1-9]\d{0,8}|0|\.[./][\w./-]*|\.", text
    )
    is_keyword = text.lower() in ("true", "false", "null")
    return text if is_plain and not is_keyword else json.dumps(text, ensure_ascii=False)


def _list(items: Sequence[str]) -> str:
    return f"[{', '.join(map(quoted, items))}]"


def _file(entry: Entry) -> str:
    extras = {"signals": entry.signals, "labels": entry.labels, "events": entry.events}
    keys = "".join(f", {key}: {quoted(value)}" for key, value in extras.items() if value)
    return f"{{file: {quoted(entry.file)}{keys}}}" if keys else quoted(entry.file)


def _subject_lines(guess: StudyGuess, search: SearchGuess, inventory: Inventory) -> list[str]:
    reasons = [sides.reason for sides in guess.subjects.value.values()]
    sentences = dict.fromkeys(part for reason in reasons for part in re.split(r"(?<=\.) ", reason))
    lines = comment(" ".join([guess.subjects.reason, *sentences, "No search sees the holdout."]))
    lines += comment(guess.task.reason)
    pattern = inventory.pattern
    if pattern and not search.fewer_fractions and _pattern_says_all(pattern.text, guess, inventory):
        lines.append(f"  pattern: {quoted(pattern.text)}")
    else:
        lines += _listed_subjects(guess, search, inventory)
    for name, why in islice(inventory.skipped.items(), _MOST_LEFT_OUT):
        lines += comment(f"Left out {name}: {why}")
    return lines


def _pattern_says_all(pattern: str, guess: StudyGuess, inventory: Inventory) -> bool:
    """Whether `data.pattern` finds just the guessed files, each on its side. It is then better
    than a list, because it also tells which files are of one session."""
    if "{group}" in pattern or any(_file(entry) != quoted(entry.file) for entry in guess.entries):
        return False
    keys = {"root": inventory.root.path, "pattern": pattern}
    if inventory.settings.class_from:
        keys |= {"class_from": "path", "classes": guess.labelling.value.classes}
    try:
        subjects = find_sources(DataSettings.model_validate(keys))
    except (InputError, ValueError):
        return False
    matched = {
        subject.name: (
            [file.name for file in subject.train],
            {file.name for file in subject.holdout},
        )
        for subject in subjects
    }
    guessed = {
        name: ([entry.file for entry in sides.train], {entry.file for entry in sides.holdout})
        for name, sides in guess.subjects.value.items()
    }
    return matched == guessed


def _listed_subjects(guess: StudyGuess, search: SearchGuess, inventory: Inventory) -> list[str]:
    lines = ["  subjects:"]
    for name, sides in guess.subjects.value.items():
        lines += [f"    {quoted(name)}:", "      train:"]
        lines += [f"        - {_file(entry)}" for entry in sides.train]
        if sides.holdout:
            lines.append("      holdout:")
            lines += [f"        - {_file(entry)}" for entry in sides.holdout]
        elif test := inventory.tests.get(sides.train[0].file):
            lines += comment("It has test trials too. With a file of their labels:", 6)
            lines.append(f"      # holdout: {_file(replace(test, labels='test_labels.txt'))}")
        if fractions := search.fewer_fractions.get(name):
            lines.append(f"      fractions: {fractions}  # the others leave too few trials")
    return lines


def _class_lines(guess: StudyGuess, settings: EventSettings) -> list[str]:
    labelling, counts = guess.labelling.value, guess.entries[0].summary.counts
    listed = ", ".join(f"{code} × {count}" for code, count in islice(counts.items(), _MOST_CODES))
    seen = f"The first file has {listed}."
    if guess.problem:
        return [*comment(f"{guess.problem.text} {seen}"), "  classes: FILL IN"]
    advice = seen if settings.speller else f"Rename them freely. {seen}"
    lines = comment(f"name: code. {guess.labelling.reason} {advice}")
    if settings.class_from:
        lines.append("  class_from: path")
    lines.append("  classes:")
    for name, codes in labelling.classes.items():
        lines.append(f"    {quoted(name)}: {_list(codes) if len(codes) > 1 else quoted(codes[0])}")
    for name, code in labelling.spare_codes.items():
        lines.append(f"    # {quoted(name)}: {quoted(code)}  # if this is a class too")
    if settings.speller:
        return lines + _speller_lines(settings, settings.speller)
    if settings.cue:
        lines.append(f"  cue: {quoted(settings.cue)}  # each of these events starts a trial")
    elif labelling.cue is not None:
        why = "each trial starts at the next of these after its class's code"
        lines.append(f"  cue: {quoted(labelling.cue)}  # {why}")
    if guess.marker.value is not None and not settings.class_from:
        lines += [*comment(guess.marker.reason), f"  marker: {quoted(guess.marker.value)}"]
    return lines + _frequency_lines(guess)


def _frequency_lines(guess: StudyGuess) -> list[str]:
    paradigm, classes = guess.paradigm.value, guess.labelling.value.classes
    lines = comment(guess.paradigm.reason)
    if frequencies := paradigm.frequencies:
        if silent := ", ".join(name for name in classes if name not in frequencies):
            lines += comment(f"None was found for {silent}. Unless that is rest, add its rate.")
        listed = ", ".join(f"{quoted(name)}: {hertz:g}" for name, hertz in frequencies.items())
        lines.append(f"  frequencies: {{{listed}}}  # Hz")
    elif paradigm.kind in ("unknown", "ssvep"):
        example = quoted(next(iter(classes)))
        lines.append(f"  # frequencies: {{{example}: 12}}  # if it is SSVEP: each class's Hz")
    return lines


def _speller_lines(settings: EventSettings, speller: Speller) -> list[str]:
    lines = []
    if settings.marker:
        lines.append(f"  marker: {quoted(settings.marker)}  # whether a flash is a target")
    if settings.labels:
        lines.append(f"  labels: {quoted(settings.labels)}  # the attended symbols")
    if settings.onset:
        lines.append(f"  onset: {quoted(settings.onset)}  # when a flash begins")
    lines.append("  speller:")
    if speller.stimulus:
        lines.append(f"    stimulus: {quoted(speller.stimulus)}  # what flashed")
    flashes = {"columns": speller.columns, "rows": speller.rows, "symbols": speller.symbols}
    lines += [f"    {key}: {_list(codes)}" for key, codes in flashes.items() if codes]
    if offset := speller.target_offset:
        lines.append(f"    target_offset: {offset}  # added to the code of a target flash")
    if speller.layout:
        lines.append(f"    layout: {_layout(speller.layout)}")
    else:
        example = USUAL_LAYOUT if len(speller.keys) == 36 else [["yes", "no"], ["up", "down"]]
        lines.append(f"    # layout: {_layout(example)}  # what the screen showed")
    lines.append(f"    repetitions: {speller.repetitions}  # rounds in a selection, at most")
    lines.append(f"    pause: {speller.pause:g}  # seconds without a flash that end one")
    return lines


def _layout(rows: Sequence[Sequence[str]]) -> str:
    are_letters = all(len(symbol) == 1 for row in rows for symbol in row)
    written = [json.dumps("".join(row)) if are_letters else _list(row) for row in rows]
    return f"[{', '.join(written)}]"


def _trial_lines(guess: StudyGuess, sfreq: float | None) -> list[str]:
    cut = guess.cut.value
    if cut.window:
        lines = comment(f"In seconds. {guess.cut.reason}")
        lines += [f"  window: {cut.window:g}", f"  step: {cut.step:g}"]
    elif cut.trial:
        lines = comment(f"In seconds from the cue. {guess.cut.reason}")
        lines.append(f"  trial: [{cut.trial[0]:g}, {cut.trial[1]:g}]")
    else:
        lines = ["  # trial: [0, 1]  # seconds from the cue; by default the whole trial"]
    if sfreq is not None:
        lines.append(f"  sfreq: {sfreq:g}")
    elif guess.entries[0].summary.sfreq is None:
        lines.append("  sfreq:  # FILL IN: the sampling rate in Hz, which the files do not give")
    return lines


def _channel_lines(guess: StudyGuess) -> list[str]:
    used, unused = guess.channels.value, guess.channels.reason
    lines = comment(f"Not used: {unused}.") if unused else []
    if used and used != guess.entries[0].summary.eeg:
        return [*lines, f"  channels: {_list(used)}"]
    return [*lines, f"  # channels: {_list(used)}"]


def _preprocess_lines(guess: StudyGuess) -> list[str]:
    band, kind = guess.band.value, guess.paradigm.value.kind
    lines = comment(f"The band, in Hz. {guess.band.reason}")
    lines.append(f"  band: [{band[0]:g}, {band[1]:g}]" if band else "  band: auto")
    if band and kind == "rhythm":
        lines.append(f"  # band: [0.5, {band[1]:g}]  # if slow or evoked potentials are the signal")
    elif band and kind == "unknown":
        lines.append(f"  # band: [4, {band[1]:g}]  # for imagery: it removes slow eye movements")
    if any(entry.summary.sfreq != guess.rate.value for entry in guess.entries):
        lines += comment(f"The rate, in Hz. {guess.rate.reason}")
        lines.append(f"  resample: {guess.rate.value:g}")
    return [
        *lines,
        "  # reference: average",
        "  # notch: 50",
        "  # reject: 150  # drop training trials over this many µV from peak to peak",
    ]


def _validation_lines(search: SearchGuess) -> list[str]:
    if not search.validation:
        return []
    keys = yaml.safe_dump(search.validation.value, sort_keys=False).splitlines()
    return ["validation:", *comment(search.validation.reason), *(f"  {line}" for line in keys)]


def _search_lines(search: SearchGuess) -> list[str]:
    lines = [f"  space: {quoted(search.space)}"]
    if search.space == "auto":
        lines[0] += "  # tries the models of every paradigm"
    if search.space == CONVNET:
        lines.append("  candidates: 100  # in each search; the thesis tried about 250")
    if search.folds:
        lines += [*comment(search.folds.reason), f"  folds: {search.folds.value}"]
    if search.fractions:
        lines += [*comment(search.fractions.reason), f"  fractions: {search.fractions.value}"]
    if search.fixed:
        pins = ", ".join(f"{name}: {value}" for name, value in search.fixed.value.items())
        lines += [*comment(search.fixed.reason), f"  fixed: {{{pins}}}"]
    if search.transfer:
        lines.append("transfer: true  # also learn from the other subjects, and write a decoder")
        lines.append("                # for a new person: models/population.hpo")
    return lines
