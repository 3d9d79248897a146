"""Trials that a script hands over as `mne.Epochs`, in place of files."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpo.data.files.sources import Source, SubjectSources, choose, hold_out
from hpo.data.formats.mne_formats import from_epochs
from hpo.data.formats.options import ReadOptions
from hpo.data.loading.subject import LoadedSubject, SubjectLoader
from hpo.data.preprocessing.filtered import steps_done
from hpo.data.recording import Recording
from hpo.data.recording.codes import as_code
from hpo.data.trials import Trials
from hpo.errors import InputError
from hpo.study.data import DataSettings, Preprocess

Given = Mapping[str, Any]  # for each subject one Epochs, or the training and the held-out ones


def given_subjects(
    given: Given, data: DataSettings, preprocess: Preprocess
) -> Iterator[tuple[SubjectSources, dict[str, str], LoadedSubject]]:
    """They pass the checks and the preprocessing that files of cut trials do."""
    by_name, first = {str(name): epochs for name, epochs in given.items()}, None
    # The Epochs name their classes as the study does, or by the study's codes.
    classes = data.classes and {name: (name, *codes) for name, codes in data.classes.items()}
    if data.is_across_people and not classes:  # each person may have only one of them
        everyones = (side for name in by_name for side in _sides(name, by_name[name]).values())
        classes = {
            as_code(event): (as_code(event),) for side in everyones for event in side.event_id
        }
    for name in choose(list(by_name), data.only):
        by_side = _sides(name, by_name[name])
        sides = [_files(name, side, epochs) for side, epochs in by_side.items()]
        parts = {source.name: epochs for side in sides for source, epochs in side.items()}
        train, *holdout = (tuple(side) for side in sides)
        if holdout and data.has_holdout:
            sources = SubjectSources(name, train, holdout[0], "session", None)
        else:
            sources = hold_out(name, [source for side in sides for source in side], data)
        # One session may have only one of the classes, so all that train have a say.
        codes = [
            as_code(event) for source in sources.train for event in parts[source.name].event_id
        ]
        named = classes or {code: (code,) for code in codes}
        settings = data.model_copy(
            update={"classes": classes if data.labels or data.marker else named}
        )
        loaded = _load(sources, parts, settings, preprocess, first)
        first = first or loaded.pipeline
        yield sources, {file: _digest(epochs) for file, epochs in parts.items()}, loaded


def _sides(name: str, given: Any) -> dict[str, Any]:
    sides = list(given) if isinstance(given, list | tuple) else [given]
    if len(sides) not in (1, 2) or not all(hasattr(side, "event_id") for side in sides):
        raise InputError(
            f"trials['{name}'] should be one mne.Epochs, or a pair of training and held-out ones; "
            f"got {', '.join(type(side).__name__ for side in sides[:3]) or 'nothing'}."
        )
    sides = [side if side.preload else side.copy().load_data() for side in sides]
    if not all(map(len, sides)):
        raise InputError(f"trials['{name}'] has Epochs without a trial. Reject fewer of them.")
    return dict(zip(("train", "holdout") if sides[1:] else ("epochs",), sides, strict=True))


def _files(name: str, side: str, epochs: Any) -> dict[Source, Any]:
    """The Epochs of each recording, as far as the metadata's `session` and `file` tell."""
    sessions = _column(epochs, "session", side)
    files = _column(epochs, "file", "")
    by_source = {}
    for session, file in dict.fromkeys(zip(sessions.tolist(), files.tolist(), strict=True)):
        path = "/".join(dict.fromkeys(filter(None, (name, side, session, file))))
        is_in_file = (sessions == session) & (files == file)
        by_source[Source(Path(path), path, session)] = epochs[is_in_file]
    return by_source


def _column(epochs: Any, name: str, default: str) -> Any:
    has_it = epochs.metadata is not None and name in epochs.metadata
    return np.array(epochs.metadata[name].tolist() if has_it else [default] * len(epochs), str)


def _load(
    sources: SubjectSources, parts: Given, data: DataSettings, preprocess: Preprocess, first: Any
) -> LoadedSubject:
    def read(source: Source, options: ReadOptions) -> Recording:
        return from_epochs(parts[source.name], "Epochs")

    by_part = [steps_done(from_epochs(epochs, "Epochs"), preprocess) for epochs in parts.values()]
    done = {key: off for key, off in by_part[0].items() if all(key in steps for steps in by_part)}
    loaded = SubjectLoader(sources, data, preprocess.model_copy(update=done), read, first).load()
    # The decoder keeps those steps, for signal that has not been through them.
    kept = {key: getattr(preprocess, key) for key in done}
    pipeline = loaded.pipeline.with_values(**kept, takes_filtered=bool(done))
    train, holdout = (_with_onsets(side, parts) for side in (loaded.train, loaded.holdout))
    return replace(loaded, train=train, holdout=holdout, pipeline=pipeline)


def _with_onsets(trials: Trials, parts: Given) -> Trials:
    """With them, folds keep apart the trials that share samples."""
    onsets = trials.onsets.copy()
    for file in np.unique(trials.files):
        metadata, rows = parts[file].metadata, trials.files == file
        if metadata is not None and "onset" in metadata and metadata["onset"].dtype.kind in "fi":
            onsets[rows] = metadata["onset"].to_numpy(float)[trials.numbers[rows]]
    event_times = np.where(np.isfinite(onsets), onsets, trials.event_times)
    return replace(trials, onsets=onsets, event_times=event_times)


def _digest(epochs: Any) -> str:
    """Of the classes and the signals' size. A search's fingerprints of the signals tell the rest,
    and allow for the rounding of a cleaning that is run again."""
    names = {code: name for name, code in epochs.event_id.items()}
    classes = [names[code] for code in epochs.events[:, 2]]
    size = f"{epochs.get_data(copy=False).std():.3g}"
    return hashlib.sha256(repr((classes, epochs.ch_names, size)).encode()).hexdigest()
