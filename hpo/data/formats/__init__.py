"""A file of any format → a `Recording`. Each format's library is imported only when it is met."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpo.data.errors import naming
from hpo.data.events import windows
from hpo.data.events.columns import choose_column, in_one_spelling, with_fields
from hpo.data.events.flashes import with_flashes
from hpo.data.events.onsets import with_onsets
from hpo.data.events.triggers import with_flicker_joined, with_trigger_events
from hpo.data.files import bids
from hpo.data.files.beside import events_beside, labels_beside
from hpo.data.files.paths import TEXT_SUFFIXES, Root, check_file
from hpo.data.files.sources import Source
from hpo.data.formats.damage import with_frozen_stretches, with_invalid_samples, with_marked_damage
from hpo.data.notes import Kind, Note
from hpo.data.recording import Hints, Recording, channels
from hpo.data.recording.codes import UNLABELLED, match_classes
from hpo.data.recording.events import Events
from hpo.errors import InputError

MNE_FOLDERS = (".mff", ".ds", ".mefd")
_PICKLES = (".pkl", ".pickle", ".p", ".joblib", ".pt", ".pth")


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """A library's reader meets a damaged file with whichever error comes first."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, PermissionError):
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(
            f"it cannot be read as {what} ({detail}). It may be cut off or damaged: copy or "
            "export it again."
        ) from None


def read_recording(source: Source, hints: Hints, *, root: Root) -> Recording:
    """Read a recording with its events and labels. `companions` has checked what this opens."""
    path = source.path
    check_file(path)
    variable = source.labels if isinstance(source.labels, str) else None
    labels_file = source.labels if isinstance(source.labels, Path) else labels_beside(path)
    labels, attended = (None, variable) if hints.speller else (variable, None)
    hints = replace(hints, signals=source.signals, labels=labels, attended=attended)
    if labels_file is not None:
        from hpo.data.formats.label_files import read_labels

        with naming(f"its labels, {labels_file.name}"):
            check_file(labels_file)
            hints = replace(hints, known_labels=read_labels(labels_file, hints))
    # A speller's labels are one for each selection, which says nothing of the trials' number.
    own = replace(hints, known_labels=None) if hints.speller else hints
    recording = _complete(_read_format(path, own, root), hints)
    if (table := bids.sidecar(path, "channels", root)) is not None:
        from hpo.data.formats.channel_table import with_channel_table

        with naming(f"its channels, {table.name}"):
            recording = with_channel_table(recording, table)
        recording = replace(recording, layout=f"{recording.layout}, in BIDS")
    if not recording.is_cut:
        recording = with_invalid_samples(recording, recording.ch_names)
        recording = _with_all_events(recording, source, hints, root)
    return with_classes(with_frozen_stretches(recording), source.name, hints)


def with_classes(recording: Recording, name: str, hints: Hints) -> Recording:
    """Of all that describes the recording, make its events the study's trials or stretches."""
    events = with_fields(recording.events)
    recording = replace(recording, events=events, markers=events)
    if hints.speller:
        return with_flashes(recording, hints, hints.speller)
    if hints.class_from:
        code = windows.code_in_path(name, hints.classes or {})
        if not code and not hints.decoding:
            raise InputError("its path has no class's code. Add one, or leave this file out.")
        recording = windows.with_class_of_path(recording, code, hints.cue)
    elif hints.onset:
        recording = with_onsets(recording, hints)
    else:
        recording = with_flicker_joined(choose_column(recording, hints))
    if hints.known_labels is not None and not hints.class_from:
        from hpo.data.formats.label_files import with_labels

        recording = with_labels(recording, hints.known_labels, hints)
        recording = recording if hints.classes else in_one_spelling(recording)
    if hints.is_windowed and recording.is_cut:
        recording = windows.as_continuous(recording)
    return replace(recording, trial=recording.trial or _typical_trial(recording, hints))


def _with_all_events(recording: Recording, source: Source, hints: Hints, root: Root) -> Recording:
    """The events of a file beside it, or else its own. What either marks as damaged stays so."""
    path = source.path
    recording = with_marked_damage(recording, hints)
    file = source.events or events_beside(path) or bids.sidecar(path, "events", root)
    own = with_trigger_events(recording, hints)
    if file and not source.events and file.suffix == ".fif" and ".fif" not in path.suffixes:
        # Found by its name alone, it belongs to a FIF copy of a file that has its own events.
        file = None if any(own.codes) else file
    if file is None:
        return own
    from hpo.data.formats.event_files import with_events

    with naming(f"its events, {file.name}"):
        check_file(file)
        listed = with_events(replace(recording, not_eeg=own.not_eeg), file, hints)
    if path.suffix.lower() in TEXT_SUFFIXES and _ends_early(path, listed):
        raise InputError(
            f"it ends within a line, and {file.name} has events after that, so it is cut off. "
            "Copy it again, or delete those events."
        )
    if hints.onset or hints.speller:  # the table may have one role, and a channel another
        kept = replace(own.events, codes=(UNLABELLED,) * len(own.events))
        listed = replace(listed, events=Events.join([listed.events, kept]))
    elif hints.marker in own.events.columns and hints.marker not in listed.events.columns:
        listed = replace(listed, events=listed.events.as_column(hints.marker))
    return with_marked_damage(replace(listed, events=Events.join([listed.events])), hints)


def _ends_early(path: Path, recording: Recording) -> bool:
    with path.open("rb") as file:
        file.seek(-2, os.SEEK_END)  # two bytes, for UTF-16
        is_whole = bool(set(file.read()) & set(b"\r\n"))
    return not is_whole and int(np.sum(recording.onsets > recording.signals.shape[-1])) > 1


def _typical_trial(recording: Recording, hints: Hints) -> tuple[float, float] | None:
    """The seconds that most cues last from their onset, unless they are mere pulses."""
    labels = match_classes(recording.codes, hints.classes or {}, recording.names)[0]
    cues = recording.events[[code in labels or not labels for code in recording.codes]]
    durations = cues.durations[np.isfinite(cues.durations)]
    if not len(durations) or recording.sfreq is None:
        return None
    typical = round(float(np.percentile(durations, 25)) / recording.sfreq, 3)
    return (0.0, typical) if typical >= 0.25 else None


def _read_format(path: Path, hints: Hints, root: Root) -> Recording:
    suffix = path.suffix.lower()
    if suffix in _PICKLES:
        raise InputError("a pickle can run code, so it is not read. Save the arrays as .npz.")
    if path.is_dir() and suffix not in MNE_FOLDERS:
        from hpo.data.formats.folder import read_folder

        return read_folder(path, hints, root)
    if suffix == ".mat":
        from hpo.data.formats.matlab import read_matlab

        return read_matlab(path, hints)
    if suffix in (".npy", ".npz"):
        from hpo.data.formats.arrays import from_variables, read_numpy

        return from_variables(read_numpy(path), hints, "NumPy")
    if suffix in TEXT_SUFFIXES:
        from hpo.data.formats.headset import read_headset

        return read_headset(path, hints)
    if path.name.lower().endswith((".xdf", ".xdfz", ".xdf.gz")):
        from hpo.data.formats.xdf import read_xdf

        return read_xdf(path, hints)
    if suffix == ".dat":
        from hpo.data.formats import bci2000

        if bci2000.is_bci2000(path):
            return bci2000.read_bci2000(path, hints)
    from hpo.data.formats.mne_formats import read_with_mne

    return read_with_mne(path, hints)


def _complete(recording: Recording, hints: Hints) -> Recording:
    """Fill in from the study what the file does not say."""
    if recording.signals.shape[-1] < 2 or not recording.signals.size:
        raise InputError("it holds no signal. Copy or export it again.")
    names = recording.ch_names
    given = hints.channels or ()
    if hints.decoding and given == channels.numbered(recording.n_channels):
        names = ()  # the decoder knows its channels only by their places
    if not names:
        fits = len(given) == recording.n_channels
        names = given if fits else channels.numbered(recording.n_channels)
    sfreq = recording.sfreq or hints.sfreq
    if sfreq is not None and not 1 <= sfreq <= 100_000:
        raise InputError(f"its sampling rate reads as {sfreq:g} Hz. Correct the file.")
    notes = recording.notes
    if sfreq != (hints.sfreq or sfreq) and not hints.decoding:
        notes += (
            Note(
                Kind.ASSUMPTION,
                f"the file's own rate, {sfreq:g} Hz, is used instead of `data.sfreq`.",
            ),
        )
    recording = replace(
        recording, ch_names=tuple(map(channels.tidy, names)), sfreq=sfreq, notes=notes
    )
    if recording.is_cut and not len(recording.events):
        return replace(recording, events=Events.of_trials([UNLABELLED] * len(recording.signals)))
    return recording
