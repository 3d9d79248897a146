"""A file of any format, with the files beside it → a `Recording`."""

import os
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpo.data.errors import naming
from hpo.data.events.conventions import is_bad, is_break
from hpo.data.files import bids
from hpo.data.files.beside import events_beside, labels_beside
from hpo.data.files.paths import TEXT_SUFFIXES, Root, check_file
from hpo.data.files.sources import Source
from hpo.data.formats import MNE_FOLDERS, format_of, function
from hpo.data.formats.dropouts import with_frozen_stretches, with_invalid_samples
from hpo.data.formats.options import ReadOptions
from hpo.data.notes import Kind, Note
from hpo.data.recording import Recording, channels
from hpo.data.recording.codes import UNLABELLED
from hpo.data.recording.events import Events, LabelSheet
from hpo.data.recording.markers import is_trigger_name, looks_like_marker
from hpo.errors import InputError

_PICKLES = (".pkl", ".pickle", ".p", ".joblib", ".pt", ".pth")
# Readers change the filters of warnings, which all threads share. Some libraries keep state too.
_ONE_READER = threading.RLock()


def read_recording(source: Source, options: ReadOptions, *, root: Root) -> Recording:
    """`companions` has checked every file that this opens."""
    path = source.path
    check_file(path)
    label_sheet = _label_sheet(source)
    options = replace(
        options,
        signals=source.signals,
        label_sheet=label_sheet if options.has_label_per_trial else None,
    )
    recording = _completed(_read_format(path, options, root), options)
    recording = replace(recording, label_sheet=label_sheet)
    if (table := bids.sidecar(path, "channels", root)) is not None:
        from hpo.data.formats.channel_table import with_channel_table

        with naming(f"its channels, {table.name}"):
            recording = with_channel_table(recording, table)
        recording = replace(recording, description=f"{recording.description}, in BIDS")
    if not recording.is_cut:
        recording = with_invalid_samples(recording, recording.ch_names)
        recording = _with_event_file(recording, source, root)
    return with_frozen_stretches(recording)


def _label_sheet(source: Source) -> LabelSheet | None:
    file = source.labels if isinstance(source.labels, Path) else labels_beside(source.path)
    if file is None:
        return None
    from hpo.data.formats.label_files import read_label_sheet

    with naming(f"its labels, {file.name}"):
        check_file(file)
        return read_label_sheet(file)


def _read_format(path: Path, options: ReadOptions, root: Root) -> Recording:
    if path.suffix.lower() in _PICKLES:
        raise InputError("a pickle can run code, so it is not read. Save the arrays as .npz.")
    if path.is_dir() and not path.name.lower().endswith(MNE_FOLDERS):
        from hpo.data.formats.folder import read_folder

        return read_folder(path, options, root)
    with _ONE_READER:
        recording: Recording = function(format_of(path).reader)(path, options)
    return recording


def _completed(recording: Recording, options: ReadOptions) -> Recording:
    """Fill in from the options what the file does not say."""
    if recording.signals.shape[-1] < 2 or not recording.signals.size:
        raise InputError("it holds no signal. Copy or export it again.")
    names = recording.ch_names
    if not names:
        given = options.channels or ()
        fits = len(given) == recording.n_channels
        names = given if fits else channels.numbered(recording.n_channels)
    sfreq = recording.sfreq or options.expected_sfreq
    if sfreq is not None and not 1 <= sfreq <= 100_000:
        raise InputError(f"its sampling rate reads as {sfreq:g} Hz. Correct the file.")
    recording = replace(recording, ch_names=tuple(map(channels.tidy, names)), sfreq=sfreq)
    if options.sfreq and sfreq != options.sfreq:
        text = f"the file's own rate, {sfreq:g} Hz, is used."
        note = Note(Kind.ASSUMPTION, text, in_study=f"`data.sfreq` says {options.sfreq:g} Hz.")
        recording = recording.noting(note)
    if recording.is_cut and not len(recording.events):
        return replace(recording, events=Events.of_trials([UNLABELLED] * len(recording.signals)))
    return recording


def _with_event_file(recording: Recording, source: Source, root: Root) -> Recording:
    path = source.path
    file = source.events or events_beside(path) or bids.sidecar(path, "events", root)
    if file is None:
        return recording
    # Found by its name alone, it belongs to a FIF copy of a file that has its own events.
    is_of_fif_copy = not source.events and file.suffix == ".fif" and ".fif" not in path.suffixes
    if is_of_fif_copy and _has_events(recording):
        return recording
    from hpo.data.formats.event_files import read_event_list

    with naming(f"its events, {file.name}"):
        check_file(file)
        event_list, notes = read_event_list(file, recording)
    n_later = np.sum(event_list.events.onsets > recording.signals.shape[-1])
    if path.suffix.lower() in TEXT_SUFFIXES and n_later > 1 and not _ends_with_line(path):
        raise InputError(
            f"it ends within a line, and {file.name} has events after that, so it is cut off. "
            "Copy it again, or delete those events."
        )
    return replace(recording, event_list=event_list, trial=None).noting(*notes)


def _has_events(recording: Recording) -> bool:
    if any(code and not is_break(code) and not is_bad(code) for code in recording.codes):
        return True
    if any((marker.values != marker.values[0]).any() for marker in recording.markers):
        return True
    return any(
        (name in recording.triggers or is_trigger_name(name)) and looks_like_marker(values)
        for name, values in zip(recording.ch_names, recording.signals, strict=True)
    )


def _ends_with_line(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(-2, os.SEEK_END)  # two bytes, for UTF-16
        return bool(set(file.read()) & set(b"\r\n"))
