"""`hpo init`'s plan as the text of a study, with the reason for each guess in a comment."""

import json
import re
import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

from hpo.data.inspection import subjects as grouping
from hpo.data.inspection.inventory import Inventory
from hpo.data.inspection.paradigm import band_and_rate
from hpo.data.inspection.spellers import USUAL_LAYOUT
from hpo.data.inspection.study_guess import Plan, with_plain_names
from hpo.data.inspection.summary import Entry
from hpo.data.recording import Hints
from hpo.study.section import from_system
from hpo.study.speller import Speller
from hpo.writing import path_from

_MOST_LISTED = 20  # files that were left out, or that an alternative lists


def quoted(text: str) -> str:
    plain = re.fullmatch(
        r"\d*[A-DF-Za-df-z][\w./-]*|[Ee][\w./-]*|-?[1-9]\d{0,8}|0|\.[./][\w./-]*|\.", text
    )
    is_keyword = text.lower() in ("true", "false", "null")
    return text if plain and not is_keyword else json.dumps(text, ensure_ascii=False)


def _list(items: Sequence[str]) -> str:
    return f"[{', '.join(map(quoted, items))}]"


def comment(text: str, indent: int = 2) -> list[str]:
    start = " " * indent + "# "
    return textwrap.wrap(
        text, 100, initial_indent=start, subsequent_indent=start, break_on_hyphens=False
    )


def data_section(plan: Plan, inventory: Inventory, target: Path) -> list[str]:
    folder, first = inventory.root.path.resolve(), plan.entries[0].summary
    place = Path(path_from(target.resolve().parent, folder))
    place = folder if place.parts[:3] == ("..",) * 3 else place
    lines = ["data:", f"  root: {quoted(from_system(place.as_posix()))}"]
    lines += _subject_lines(plan, inventory) + _class_lines(plan, inventory.hints)
    if window := plan.paradigm.window:
        lines += comment(f"Seconds: {plan.paradigm.trial_reason}.")
        lines += [f"  window: {window[0]:g}", f"  step: {window[1]:g}"]
    elif trial := plan.paradigm.trial:
        lines += comment(f"Seconds from the cue: {plan.paradigm.trial_reason}.")
        lines.append(f"  trial: [{trial[0]:g}, {trial[1]:g}]")
    else:
        lines.append("  # trial: [0, 1]  # seconds from the cue; by default the whole trial")
    if inventory.hints.sfreq is not None:
        lines.append(f"  sfreq: {inventory.hints.sfreq:g}")
    elif first.sfreq is None:
        lines.append("  sfreq:  # FILL IN: the sampling rate in Hz, which the files do not give")
    return lines + _channel_lines(plan)


def _file(entry: Entry) -> str:
    more = {"signals": entry.signals, "labels": entry.labels, "events": entry.events}
    keys = "".join(f", {key}: {quoted(value)}" for key, value in more.items() if value)
    return f"{{file: {quoted(entry.file)}{keys}}}" if keys else quoted(entry.file)


def _subject_lines(plan: Plan, inventory: Inventory) -> list[str]:
    task, *other_tasks = plan.tasks
    reasons = dict.fromkeys(sides.reason for sides in plan.sides.values())
    sentences = dict.fromkeys(s for reason in reasons for s in re.split(r"(?<=\.) ", reason))
    lines = comment(" ".join([plan.subjects.reason, *sentences, "No search sees the holdout."]))
    if other_tasks:
        lines += comment(f"The folder holds several tasks. This study is of the task {task}.")
    lines.append("  subjects:")
    for name, sides in plan.sides.items():
        lines.append(f"    {quoted(name)}:")
        for side, entries in (("train", sides.train), ("holdout", sides.holdout)):
            lines += [f"      {side}:"] * bool(entries) + [f"        - {_file(e)}" for e in entries]
        if not sides.holdout and (test := inventory.tests.get(sides.train[0].file)):
            lines += comment("It has test trials too. With a file of their labels:", 6)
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
        lines += [*comment(f"{when}, use these instead:"), "  # subjects:"]
        for name, files in islice(with_plain_names(subjects).items(), _MOST_LISTED):
            lines.append(f"  #   {quoted(name)}: {_list(files)}")
        lines += ["  #   (and so on)"] * (len(subjects) > _MOST_LISTED)
    for name, why in islice(inventory.skipped.items(), _MOST_LISTED):
        lines += comment(f"Left out {name}: {why}")
    return lines


def _class_lines(plan: Plan, hints: Hints) -> list[str]:
    guess, first = plan.guess, plan.entries[0].summary
    seen = ", ".join(f"{code} × {count}" for code, count in islice(first.counts.items(), 40))
    free = "" if hints.speller else "Rename them freely. "
    lines = comment(f"name: code. {guess.reason} {free}The first file has {seen}.")
    if guess.problem:
        return [*comment(f"{guess.problem} The first file has {seen}."), "  classes: FILL IN"]
    lines += ["  class_from: path"] * bool(hints.class_from) + ["  classes:"]
    for name, codes in guess.classes.items():
        lines.append(f"    {quoted(name)}: {_list(codes) if codes[1:] else quoted(codes[0])}")
    for name, code in guess.others.items():
        lines.append(f"    # {quoted(name)}: {quoted(code)}  # if this is a class too")
    for classes in guess.groupings:
        listed = ", ".join(f"{name}: {_list(codes)}" for name, codes in classes.items())
        lines.append(f"  # classes: {{{listed}}}")
    if hints.speller:
        return lines + _speller_lines(hints, hints.speller)
    if hints.cue:
        lines.append(f"  cue: {quoted(hints.cue)}  # each of these events starts a trial")
    elif guess.cue is not None:
        why = "each trial starts at the next of these after its class's code"
        lines.append(f"  cue: {quoted(guess.cue)}  # {why}")
    ((marker, _),) = Counter(entry.summary.events.chosen for entry in plan.entries).most_common(1)
    if marker is not None:
        others = [name for name in first.events.columns if name != marker]
        more = f" The others are {', '.join(others[:10])}." * bool(others)
        lines += comment(f"The column, channel or stream whose codes recur as classes do.{more}")
        lines.append(f"  marker: {quoted(marker)}")
    lines += comment(plan.paradigm.reason)
    if rates := plan.paradigm.frequencies:
        listed = ", ".join(f"{quoted(name)}: {rate:g}" for name, rate in rates.items())
        if silent := ", ".join(name for name in guess.classes if name not in rates):
            lines += comment(f"None was found for {silent}. Unless that is rest, add its rate.")
        lines.append(f"  frequencies: {{{listed}}}  # Hz")
    elif guess.classes and plan.paradigm.kind == "unknown":
        example = quoted(next(iter(guess.classes)))
        lines.append(f"  # frequencies: {{{example}: 12}}  # if it is SSVEP: each class's Hz")
    return lines


def _speller_lines(hints: Hints, speller: Speller) -> list[str]:
    def key(name: str, value: str | None, why: str, indent: int = 2) -> list[str]:
        return [f"{' ' * indent}{name}: {value}  # {why}"] if value else []

    def rows(layout: Sequence[Sequence[str]]) -> str:
        are_letters = all(len(symbol) == 1 for row in layout for symbol in row)
        each = [json.dumps("".join(row)) if are_letters else _list(row) for row in layout]
        return f"[{', '.join(each)}]"

    lines = key("marker", hints.marker and quoted(hints.marker), "whether a flash is a target")
    lines += key("labels", hints.attended and quoted(hints.attended), "the attended symbols")
    lines += key("onset", hints.onset and quoted(hints.onset), "when a flash begins")
    lines += ["  speller:"]
    lines += key("stimulus", speller.stimulus and quoted(speller.stimulus), "what flashed", 4)
    for name in ("columns", "rows", "symbols"):
        lines += [f"    {name}: {_list(codes)}"] if (codes := getattr(speller, name)) else []
    offset = str(speller.target_offset or "")
    lines += key("target_offset", offset, "added to the code of a target flash", 4)
    if speller.layout:
        lines.append(f"    layout: {rows(speller.layout)}")
    else:
        example = USUAL_LAYOUT if len(speller.keys) == 36 else [["yes", "no"], ["up", "down"]]
        lines.append(f"    # layout: {rows(example)}  # what the screen showed")
    lines += key("repetitions", str(speller.repetitions), "rounds in a selection, at most", 4)
    return lines + key("pause", f"{speller.pause:g}", "seconds without a flash that end one", 4)


def _channel_lines(plan: Plan) -> list[str]:
    used, reasons = plan.channels
    lines = comment(f"Not used: {reasons}.") if reasons else []
    is_default = used == plan.entries[0].summary.eeg or not used
    return [*lines, f"  {'# ' * is_default}channels: {_list(used)}"]


def preprocess_section(plan: Plan) -> list[str]:
    first = plan.entries[0].summary
    band, rate, why = band_and_rate(plan.paradigm, first)
    lines = ["preprocess:", *comment(f"The band, in Hz: {why}.")]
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
