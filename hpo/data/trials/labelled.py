"""Labelled trials for a calibration, from recordings, Epochs or an array."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpo.data.files.beside import advice_on_missing_events
from hpo.data.formats.options import TRAIN
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording import Array
from hpo.data.recording.codes import as_code, as_codes, list_codes, match_classes
from hpo.data.trials import Trials
from hpo.data.trials.decoding import prepare, read_trials
from hpo.data.trials.digests import repeated_trials
from hpo.errors import InputError


def labelled_trials(
    given: Any,
    labels: Any,
    pipeline: Mapping[str, Any],
    *,
    sfreq: float | None = None,
    ch_names: Sequence[str] | None = None,
    part: str | None = None,
    notes: list[str],
) -> Trials:
    """Preprocessed as the decoder's training trials were. `notes` gets what the user must know."""
    plan, paths = Pipeline.load(pipeline), paths_in(given)
    if paths is None:
        trials = prepare(given, pipeline, sfreq=sfreq, ch_names=ch_names)
        class_indices = (
            _labels_of_epochs(given, plan)
            if labels is None
            else _class_indices(as_codes(labels), plan)
        )
        if len(class_indices) != len(trials):
            raise InputError(
                f"There are {len(trials)} trials and {len(class_indices)} labels. Give one label "
                "for each."
            )
        return replace(trials, labels=class_indices)
    if labels is not None:
        raise InputError("A recording's cues give its labels. Leave out `labels`, or pass trials.")
    by_file = []
    for path in paths:
        trials = read_trials(path, pipeline, part=part, side=TRAIN, notes=notes)
        if not (is_known := trials.labels >= 0).any():
            raise InputError(
                f"{path} has no cue of the decoder's classes: {_list_classes(plan)}. "
                f"{advice_on_missing_events(path)}Calibration needs events with those codes; "
                "`hpo inspect` shows a file's."
            )
        if not is_known.all():
            notes.append(
                f"{path.name}: {(~is_known).sum()} trials have no label, and are not used."
            )
        by_file.append(trials[is_known])
    trials = Trials.join(by_file)
    return replace(trials, sessions=np.full(len(trials), "session"))


def without_copies(trials: Trials, notes: list[str]) -> Trials:
    """A copy would count twice, and be tested on by a fit to its original."""
    repeated = repeated_trials(trials.digests)
    if not len(repeated):
        return trials
    notes.append(f"Left out {len(repeated)} trials that are copies of earlier ones.")
    return trials[np.delete(np.arange(len(trials)), repeated)]


def paths_in(given: Any) -> list[Path] | None:
    items = list(given) if isinstance(given, list | tuple) else [given]
    if not items:
        raise InputError("There are no trials. Give recordings, Epochs or an array.")
    if not all(isinstance(item, str | os.PathLike) for item in items):
        return None
    paths = list(map(Path, items))
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("A recording is given twice, so its trials would count double. Drop one.")
    return paths


def _labels_of_epochs(epochs: Any, plan: Pipeline) -> Array:
    """By the events' names, which say more than the numbers that MNE gave them."""
    if not hasattr(epochs, "event_id"):
        raise InputError(f"An array needs `labels`, one for each trial: {_list_classes(plan)}.")
    names = {code: as_code(name) for name, code in epochs.event_id.items()}
    return _class_indices([names[code] for code in epochs.events[:, 2]], plan)


def _class_indices(codes: Sequence[str], plan: Pipeline) -> Array:
    """Labels are the classes' names or, failing that, the codes that the study gave them."""
    by_name = match_classes(codes, {name: (name,) for name in plan.classes}, {})[0]
    by_code = match_classes(codes, plan.classes, {})[0]
    numbers = max(by_name, by_code, key=len)
    if unknown := [code for code in codes if code not in numbers]:
        raise InputError(
            f"The labels hold a class that the decoder does not know: {list_codes(unknown)}. Its "
            f"classes are {_list_classes(plan)}. Rename those trials, or leave them out."
        )
    return np.array([numbers[code] for code in codes], np.int64)


def _list_classes(plan: Pipeline) -> str:
    return ", ".join(
        name if codes == (name,) else f"{name} (code {' or '.join(codes)})"
        for name, codes in plan.classes.items()
    )
