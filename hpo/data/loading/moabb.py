"""Any MOABB data set, by the name of its class. MOABB downloads and keeps the files."""

import hashlib
import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from hpo.data.events.marks import with_marked_damage
from hpo.data.files.sources import Source, SubjectSources, choose, hold_out
from hpo.data.formats.mne_formats import from_raw
from hpo.data.formats.options import ReadOptions
from hpo.data.opening import Reader
from hpo.data.recording import Recording
from hpo.data.recording.codes import as_code
from hpo.data.recording.events import NAMES, NUMBERS, Events
from hpo.data.recording.markers import marker_events
from hpo.errors import InputError, RunError, suggest
from hpo.study.data import DataSettings


def moabb_subjects(data: DataSettings) -> Iterator[tuple[SubjectSources, dict[str, str], Reader]]:
    dataset = _open(str(data.moabb))
    numbers = {str(number): number for number in dataset.subject_list}
    chosen = choose(list(numbers), data.only)
    logging.getLogger("hpo").warning(_terms(dataset, str(data.moabb)))
    for name in chosen:
        try:
            with mne.use_log_level("ERROR"):
                sessions = dataset.get_data([numbers[name]])[numbers[name]]
        except AttributeError as error:  # which is how MOABB asks for consent
            if "licence" not in str(error):
                raise
            raise InputError(
                f"{data.moabb} may be downloaded only once you accept its terms. Read them, and "
                f"then run moabb.datasets.{data.moabb}(accept=True).download() in Python."
            ) from None
        except OSError as error:
            raise RunError(
                f"MOABB could not fetch subject {name} of {data.moabb}: {error}. "
                "Check the connection, and run the command again."
            ) from None
        sources, runs = [], {}
        for session, raws in sessions.items():
            for run, raw in raws.items():
                file = f"{data.moabb}/{name}/{session}/{run}"
                sources.append(Source(Path(file), file, str(session)))
                runs[file] = raw
        digests = {file: _digest(_recording(raw, dataset)) for file, raw in runs.items()}
        yield hold_out(name, sources, data), digests, partial(_read, runs, dataset)


def _terms(dataset: Any, name: str) -> str:
    documentation = getattr(getattr(dataset, "metadata", None), "documentation", None)
    licence = getattr(documentation, "license", None)
    return (
        f"MOABB downloads what it lacks of {name}, and by that you accept the data set's terms"
        f"{f' ({licence})' if licence else ''}. Read them at "
        "https://moabb.neurotechx.com/docs/dataset_summary.html, or with "
        f"help(moabb.datasets.{name}). Ctrl-C stops it."
    )


def _open(name: str) -> Any:
    try:
        from moabb import datasets
        from moabb.datasets.base import BaseDataset
    except ImportError:
        raise InputError("`data.moabb` needs MOABB: pip install moabb.") from None
    known = {
        key: kind
        for key, kind in vars(datasets).items()
        if isinstance(kind, type) and issubclass(kind, BaseDataset)
    }
    if name not in known:
        spelled = {key.lower(): key for key in known}
        hint = f"Did you mean '{spelled[name.lower()]}'?" if name.lower() in spelled else ""
        raise InputError(f"MOABB has no data set '{name}'. {hint or suggest(name, known)}")
    return known[name]()


def _read(runs: dict[str, Any], dataset: Any, source: Source, options: ReadOptions) -> Recording:
    return _recording(runs[source.name], dataset)


def _recording(raw: Any, dataset: Any) -> Recording:
    """Events at the cue and under MOABB's names; its annotations start at the interval instead."""
    recording = with_marked_damage(from_raw(raw, ReadOptions(), "MOABB"), ())
    start, end = dataset.interval
    names = {
        as_code(code): as_code(name)
        for name, codes in dataset.event_id.items()
        for code in np.ravel(codes)
    }
    codes = np.array(recording.codes)
    annotated = np.isin(codes, list(names.values()))
    if set(raw.annotations.description) & set(dataset.event_id):
        onsets, cues = (
            recording.onsets[annotated] - int(start * recording.rate),
            codes[annotated].tolist(),
        )
    else:
        events = marker_events(raw.get_data("stim")[0], set(names) - {"0"})
        events = events[[number in names for number in events.codes]]
        onsets, cues = events.onsets, [names[number] for number in events.codes]
    by_name = {name: code for code, name in names.items()}
    columns = {NAMES: tuple(cues), NUMBERS: tuple(by_name[name] for name in cues)}
    return replace(
        recording, events=Events.of(onsets, cues, columns=columns), triggers=(), trial=(start, end)
    )


def _digest(recording: Recording) -> str:
    total = hashlib.sha256(np.ascontiguousarray(recording.signals).data)
    total.update(" ".join((*recording.events.columns[NUMBERS], *recording.ch_names)).encode())
    total.update(recording.onsets.tobytes())
    return total.hexdigest()
