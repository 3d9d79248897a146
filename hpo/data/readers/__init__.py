"""A file of any format → a `Recording`. Each format's library is imported only when it is met."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpo.data.files.paths import Root
from hpo.data.files.sources import Source
from hpo.data.readers.companions import check_file, events_beside, labels_beside
from hpo.data.recording import UNLABELLED, Hints, Recording, channels
from hpo.data.recording.events import marker_events, with_labels
from hpo.errors import InputError

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
MNE_FOLDERS = (".mff", ".ds", ".mefd")
_PICKLES = (".pkl", ".pickle", ".p", ".joblib", ".pt", ".pth")


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the file's name before each complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except PermissionError:
        raise InputError(f"{name}: it may not be read. Check its permissions.") from None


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


def read_recording(
    source: Source, hints: Hints, *, root: Root, cue: str | None = None
) -> Recording:
    """Read a recording with its events and labels. `companions` has checked what this opens."""
    path = source.path
    check_file(path)
    variable = source.labels if isinstance(source.labels, str) else None
    labels_file = source.labels if isinstance(source.labels, Path) else labels_beside(path)
    events_file = source.events or events_beside(path)
    hints = replace(hints, signals=source.signals, labels=variable)
    if labels_file is not None:
        from hpo.data.readers.side_files import read_labels

        with naming(f"its labels, {labels_file.name}"):
            hints = replace(hints, known_labels=read_labels(labels_file))
    recording = _complete(_read_format(path, hints, root), hints)
    if events_file and events_file.suffix == ".fif" and ".fif" not in path.suffixes:
        # Found by its name alone, it belongs to a FIF copy of a file that has its own events.
        events_file = source.events if recording.codes else events_file
    if events_file is not None and not recording.is_cut:
        from hpo.data.readers.side_files import with_events

        with naming(f"its events, {events_file.name}"):
            recording = with_events(recording, events_file)
    if not recording.is_cut:
        order = np.argsort(recording.onsets, kind="stable")
        codes = tuple(recording.codes[index] for index in order)
        recording = replace(recording, onsets=recording.onsets[order], codes=codes)
    if hints.known_labels is not None:
        recording = with_labels(recording, hints.known_labels, cue)
    return recording


def _read_format(path: Path, hints: Hints, root: Root) -> Recording:
    suffix = path.suffix.lower()
    if suffix in _PICKLES:
        raise InputError("a pickle can run code, so it is not read. Save the arrays as .npz.")
    if path.is_dir() and suffix not in MNE_FOLDERS:
        from hpo.data.readers.folder import read_folder

        return read_folder(path, hints, root)
    if suffix == ".mat":
        from hpo.data.readers.matlab import read_matlab

        return read_matlab(path, hints)
    if suffix in (".npy", ".npz"):
        from hpo.data.readers.arrays import from_variables, read_numpy

        return from_variables(read_numpy(path), hints, "NumPy")
    if suffix in TEXT_SUFFIXES:
        from hpo.data.readers.headset import read_headset

        return read_headset(path, hints)
    if path.name.lower().endswith((".xdf", ".xdfz", ".xdf.gz")):
        from hpo.data.readers.xdf import read_xdf

        return read_xdf(path, hints)
    from hpo.data.readers.mne_formats import read_with_mne

    return read_with_mne(path, hints, root)


def _complete(recording: Recording, hints: Hints) -> Recording:
    """Fill in from the study what the file does not say."""
    if recording.signals.shape[-1] < 2 or not recording.signals.size:
        raise InputError("it holds no signal. Copy or export it again.")
    names = recording.ch_names
    if not names:
        given = hints.channels or ()
        fits = len(given) == recording.n_channels
        names = given if fits else channels.numbered(recording.n_channels)
    sfreq = recording.sfreq or hints.sfreq
    if sfreq is not None and not 1 <= sfreq <= 100_000:
        raise InputError(f"its sampling rate reads as {sfreq:g} Hz. Correct the file.")
    notes = recording.notes
    if sfreq != (hints.sfreq or sfreq) and not hints.decoding:
        notes += (f"the file's own rate, {sfreq:g} Hz, is used instead of `data.sfreq`.",)
    recording = replace(
        recording, ch_names=tuple(map(channels.tidy, names)), sfreq=sfreq, notes=notes
    )
    if recording.is_cut:
        return replace(recording, codes=recording.codes or (UNLABELLED,) * len(recording.signals))
    if hints.marker and not recording.codes and channels.has(recording.ch_names, hints.marker):
        (index,) = channels.pick(recording.ch_names, [hints.marker])
        onsets, codes = marker_events(recording.signals[index], hints.zero_is_class)
        not_eeg = recording.not_eeg | {recording.ch_names[index]: "the marker"}
        return replace(recording, onsets=onsets, codes=codes, not_eeg=not_eeg)
    return recording
