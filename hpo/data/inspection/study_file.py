"""A folder of recordings → a commented study file."""

import json
import os
import re
import textwrap
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hpo.data.checks.duplicates import DuplicateError
from hpo.data.dataset import Dataset, load_dataset
from hpo.data.files.paths import Root
from hpo.data.inspection import guesses
from hpo.data.inspection.summary import (
    SUFFIXES,
    Summary,
    find_recordings,
    open_recording,
    summarise,
)
from hpo.data.recording import Hints, channels
from hpo.errors import InputError
from hpo.study.catalogue import built_in_spaces
from hpo.study.data import DataSettings, Preprocess
from hpo.study.document import Document, parse_document
from hpo.study.section import Origin, validate

_RESAMPLE = 100  # Hz: the spaces' sizes in samples suit it, and it holds the default band
_RESAMPLE_SSVEP = 128


@dataclass
class Draft:
    text: str = ""
    skipped: dict[str, str] = field(default_factory=dict)  # file → why
    dataset: Dataset | None = None  # the study's trials, if it runs as it is
    problem: str | None = None  # else what the user must settle first


def draft_study(folder: Path, target: Path, *, sfreq: float | None = None) -> Draft:
    """Guess a study for `target`, and try it. A recording that repeats another is left out."""
    root = Root(folder if folder.is_dir() else folder.parent)
    draft = Draft()
    summaries = _survey(folder, root, sfreq, draft.skipped)
    while True:
        data = _data_section(summaries, root, target, sfreq, draft.skipped)
        first = next(iter(summaries.values()))
        preprocess = _preprocess_section(first)
        try:
            draft.dataset = _try(data + preprocess, target)
        except DuplicateError as error:
            if len(set(error.files)) == 2 and len(summaries) > 1:
                del summaries[error.files[1]]
                draft.skipped[error.files[1]] = f"it repeats {error.files[0]}."
                continue
            draft.problem = str(error)
        except InputError as error:
            draft.problem = str(error)
        name = re.sub(r"^\.+|[\\/]", "", root.path.resolve().name)[:100] or "study"
        head = ["# Written by `hpo init`. Check its guesses, then `hpo run` this file."]
        lines = [*head, f"name: {_quoted(name)}", *data, *preprocess]
        draft.text = "\n".join(lines + _search_section(first, draft.dataset)) + "\n"
        return draft


def _survey(
    folder: Path, root: Root, sfreq: float | None, skipped: dict[str, str]
) -> dict[str, Summary]:
    paths = find_recordings(folder)
    taken: dict[str, str] = {}
    summaries: dict[str, Summary] = {}
    for path in sorted(paths, key=lambda p: (*SUFFIXES, p.suffix.lower()).index(p.suffix.lower())):
        name = root.name(path)
        stem = re.sub(r"([-_]raw)?\.\w+$", "", name)
        try:
            summary = summarise(open_recording(path, Hints(sfreq)))
        except InputError as error:
            skipped[name] = str(error)
            continue
        if stem in taken and summaries[taken[stem]].shape[-1] == summary.shape[-1]:
            skipped[name] = f"it is {taken[stem]} in another format."
        elif summary.counts:
            taken[stem], summaries[name] = name, summary
        else:
            skipped[name] = "it has no events or labels."
    if not summaries:
        reasons = "".join(f"\n  {name}: {why}" for name, why in list(skipped.items())[:4])
        raise InputError(
            f"No recording in {folder} has labelled trials.{reasons}\nIf the labels are elsewhere, "
            "name them in a study with `labels:`, `events:` or `marker:`."
        )
    codes = set(guesses.guess_classes(list(summaries.values()))[0].values())
    for name in [name for name in summaries if codes and not codes & set(summaries[name].counts)]:
        skipped[name] = (
            f"it has none of the classes' codes, only {', '.join(summaries.pop(name).counts):.80}."
        )
    return {name: summaries[name] for name in map(root.name, paths) if name in summaries}


def _quoted(text: str) -> str:
    plain = re.fullmatch(r"[A-Za-z][\w./-]*|[1-9]\d{0,8}|0|\.[./][\w./-]*|\.", text)
    return (
        text
        if plain and text.lower() not in ("true", "false", "null")
        else json.dumps(text, ensure_ascii=False)
    )


def _comment(text: str, indent: int = 2) -> list[str]:
    start = " " * indent + "# "
    return textwrap.wrap(
        text, 100, initial_indent=start, subsequent_indent=start, break_on_hyphens=False
    )


def _data_section(
    summaries: dict[str, Summary],
    root: Root,
    target: Path,
    sfreq: float | None,
    skipped: dict[str, str],
) -> list[str]:
    first = next(iter(summaries.values()))
    place = Path(os.path.relpath(root.path.resolve(), target.resolve().parent))
    place = root.path.resolve() if place.parts[:3] == ("..",) * 3 else place
    lines = ["data:", f"  root: {_quoted(place.as_posix())}"]
    lines += _comment(
        "Files are in time order. No search sees the holdout; without one, the last part of the "
        "recording is held out. Keep only recordings of the same task."
    )
    lines.append("  subjects:")
    for subject, names in guesses.group_subjects(list(summaries)).items():
        lines.append(f"    {_quoted(subject)}:")
        for side, files in zip(("train", "holdout"), guesses.split_sessions(names), strict=True):
            lines += (
                [f"      {side}:", *(f"        - {_quoted(f)}" for f in files)] if files else []
            )
        if len(names) == 1 and "x_train" in summaries[names[0]].layout:
            lines += _comment("If it has test trials too, and you have their labels:", 6)
            lines.append(
                f"      # holdout: {{file: {_quoted(names[0])}, signals: x_test, "
                "labels: test_labels.txt}"
            )
    for name, why in list(skipped.items())[:20]:
        lines += _comment(f"Left out {name}: {why}")
    classes, cue = guesses.guess_classes(list(summaries.values()))
    seen = ", ".join(f"{code} × {count}" for code, count in list(first.counts.items())[:40])
    lines += _comment(
        f"name: code. Rename them; other codes are left out. The first file has {seen}."
    )
    lines += ["  classes:", *(f"    {_quoted(n)}: {_quoted(code)}" for n, code in classes.items())]
    if cue is not None:
        lines.append(
            f"  cue: {cue}  # each trial starts at the next of these after its class's code"
        )
    if first.is_cut:
        lines.append("  # trial: [0, 1]  # seconds from the cue; by default the whole trial")
    else:
        start, end = guesses.guess_trial(first, list(classes.values()))
        guessed = "" if first.trial else "; a guess from the time between cues"
        lines.append(f"  trial: [{start:g}, {end:g}]  # seconds from the cue{guessed}")
    if sfreq is not None:
        lines.append(f"  sfreq: {sfreq:g}")
    elif first.sfreq is None:
        lines.append("  sfreq:  # FILL IN: the sampling rate in Hz, which the files do not give")
    shared = [
        n for n in first.eeg if all(channels.has(summary.eeg, n) for summary in summaries.values())
    ]
    if shared and shared != first.eeg:
        lines.append(
            f"  channels: [{', '.join(map(_quoted, shared))}]  # those that all files have"
        )
    else:
        lines.append(f"  # channels: [{', '.join(map(_quoted, first.eeg))}]")
    if guesses.looks_visual(first) and classes:
        lines.append(
            f"  # frequencies: {{{_quoted(next(iter(classes)))}: 12}}"
            "  # each class's flicker in Hz, for CCA"
        )
    return lines


def _preprocess_section(first: Summary) -> list[str]:
    rate = _RESAMPLE_SSVEP if guesses.looks_visual(first) else _RESAMPLE
    needed = first.sfreq is None or first.sfreq > rate
    return [
        "preprocess:",
        "  band: auto  # 0.1-40 Hz, or none for trials already cut; or [low, high], or null",
        "  reference: none  # or average",
        f"  {'' if needed else '# '}resample: {rate}  # Hz; fewer samples make a faster search",
        "  # notch: 50",
        "  # reject: 150  # drop training trials that swing by more µV than this",
    ]


def _search_section(first: Summary, dataset: Dataset | None) -> list[str]:
    spaces = built_in_spaces()
    space = "depthwise_ssvep" if guesses.looks_visual(first) else "motor_imagery"
    if first.is_cut and first.sfreq and first.shape[-1] < first.sfreq:
        space = "mynet3"  # too short for a rhythm's power; made for slow potentials
    folds = 10
    for subject in dataset.subjects.values() if dataset else ():
        folds = min(folds, max(2, int(np.bincount(subject.train.labels).min())))
    return [
        "search:",
        *_comment(
            f"Other spaces: {', '.join(s for s in spaces if s != space)}. "
            "deep_convnet needs trials of 100 samples or more."
        ),
        f"  space: {space}",
        "  candidates: 50",
        f"  folds: {folds}",
        "  # fractions: [25, 50, 75, 100]  # per cent of the training trials, the earliest first",
        "validation:",
        "  repeats: 5",
    ]


def _try(lines: list[str], target: Path) -> Dataset:
    content = parse_document("\n".join(lines).encode(), str(target)).content
    origin = Origin(target.resolve().parent)
    data = validate(DataSettings, Document(content["data"], str(target)), origin)
    return load_dataset(
        data, validate(Preprocess, Document(content["preprocess"], str(target)), origin)
    )
