"""The formats that MNE reads, continuous or cut."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from hpo.data.events.conventions import is_response_or_feedback
from hpo.data.formats import parsing
from hpo.data.formats.options import ReadOptions
from hpo.data.notes import Kind, Note
from hpo.data.recording import Array, Recording, channels, check_size
from hpo.data.recording.codes import UNLABELLED, as_code
from hpo.data.recording.events import NAMES, NUMBERS, Events
from hpo.data.recording.markers import has_few_steps, is_trigger_name
from hpo.data.trials.places import event_times
from hpo.errors import InputError

_BRAIN = ("eeg", "ecog", "seeg", "dbs", "csd")
_COMBINED = ("STI 014", "STI101", "Status")  # all the trigger lines as one number


@contextmanager
def with_mne(format_name: str) -> Iterator[None]:
    """Keep MNE quiet while it reads, and explain its failures."""
    with parsing(format_name), mne.use_log_level("CRITICAL"):
        try:
            yield
        except (ImportError, RuntimeError) as error:
            if not (needed := re.search(r"pip install (\S+)|No module named '(\w+)'", str(error))):
                raise
            package = needed[1] or needed[2]
            raise InputError(f"MNE needs {package} to read it: pip install {package}") from None


def read_with_mne(path: Path, options: ReadOptions) -> Recording:
    """Any format that `mne.io.read_raw` knows by its suffix."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    format_name = suffix[1:].upper()
    with with_mne(format_name or "a recording"):
        try:
            raw = mne.io.read_raw(path)
        except ValueError as error:
            if "Unsupported file type" not in str(error):
                raise
            raise InputError(
                f"'{suffix}' is not a format that hpo reads. Use EDF, BDF, GDF, FIF, BrainVision, "
                "EEGLAB, Neuroscan, XDF, .mat, .npy, .npz, CSV, or another that MNE reads."
            ) from None
        return from_raw(raw, options, format_name)


def read_fif(path: Path, options: ReadOptions) -> Recording:
    with with_mne("FIF"):
        if mne.what(path) == "epochs":
            return from_epochs(mne.read_epochs(path, proj=False), "FIF, already cut")
        return from_raw(mne.io.read_raw_fif(path), options, "FIF")


def read_gdf(path: Path, options: ReadOptions) -> Recording:
    return replace(read_with_mne(path, options), has_gdf_codes=True)


def read_brainvision(path: Path, options: ReadOptions) -> Recording:
    with with_mne("BrainVision"):
        raw, markers = mne.io.read_raw_brainvision(path), path.with_suffix(".vmrk")
        if markers.is_file():
            onsets = mne.read_annotations(markers, sfreq=raw.info["sfreq"]).onset
            if (onsets > raw.times[-1] + 1).any():
                raise InputError(
                    "its markers run past its signal, so it is cut off. Copy it again."
                )
        return from_raw(raw, options, "BrainVision")


def read_egi(path: Path, options: ReadOptions) -> Recording:
    with with_mne("RAW"):
        return from_raw(mne.io.read_raw_egi(path), options, "RAW")


def read_curry(path: Path, options: ReadOptions) -> Recording:
    with with_mne("DAT"):
        return from_raw(mne.io.read_raw_curry(path), options, "DAT")


def from_raw(raw: Any, options: ReadOptions, description: str) -> Recording:
    """The annotations are its events. Trigger channels are left as whole numbers."""
    check_size(len(raw.ch_names) * int(raw.n_times))
    raw, notes = _projected(raw)
    signals, sfreq, types = raw.get_data(), float(raw.info["sfreq"]), raw.get_channel_types()
    named = marker_channels(raw, options)
    markers = {
        index: as_whole_codes(signals[index])
        for index, name in enumerate(raw.ch_names)
        if name in named or could_be_marker(name, signals[index])
    }
    signals = _to_microvolts(signals, types)
    for index, values in markers.items():
        signals[index] = values
    stimulus = [name for name, kind in zip(raw.ch_names, types, strict=True) if kind == "stim"]
    combined = [name for name in stimulus if name in _COMBINED]
    onsets = np.rint((raw.annotations.onset - raw.first_time) * sfreq)
    date = raw.info["meas_date"]
    return Recording(
        signals,
        description,
        sfreq,
        tuple(raw.ch_names),
        from_annotations(raw.annotations, onsets, sfreq),
        notes=notes,
        not_eeg=_not_eeg(raw),
        triggers=tuple(map(channels.tidy, combined or stimulus)),
        start=date.timestamp() + raw.first_time if date else None,
        unit="uV",
        first_sample=int(raw.first_samp),
    )


def _projected(instance: Any) -> tuple[Any, tuple[Note, ...]]:
    """MNE stores a projector beside the samples, and applies it only when it cuts trials."""
    types = dict(zip(instance.ch_names, instance.get_channel_types(), strict=True))
    waiting = [
        projector["desc"]
        for projector in instance.info["projs"]
        if not projector["active"]
        and any(types.get(name) in _BRAIN for name in projector["data"]["col_names"])
    ]
    if not waiting:
        return instance, ()
    with mne.use_log_level("CRITICAL"):
        projected = instance.copy().load_data().apply_proj()
    text = (
        f"the projectors that it stores are applied ({', '.join(waiting):.200}). A live stream "
        "has none, so clean its samples alike."
    )
    return projected, (Note(Kind.CONVERSION, text),)


def could_be_marker(name: str, values: Array) -> bool:
    return not channels.is_electrode(name) and has_few_steps(values)


def marker_channels(raw: Any, options: ReadOptions) -> list[str]:
    """The channels whose type or name says that they hold events."""
    return [
        name
        for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
        if kind == "stim"
        or is_trigger_name(name)
        or any(channels.has([name], column) for column in options.event_columns)
    ]


def as_whole_codes(values: Array) -> Array:
    """Whole numbers, also from a trigger that was stored as µV or mV."""
    values = np.nan_to_num(values)
    top = np.abs(values).max()
    if 0 < top < 0.5:
        in_millivolts = top >= 1e-3 and np.abs(values * 1e3 - np.rint(values * 1e3)).max() < 1e-4
        values = values * (1e3 if in_millivolts else 1e6)
    return np.rint(values) + 0.0  # the sum turns -0.0 into 0.0


def from_annotations(annotations: Any, onsets: Array, sfreq: float) -> Events:
    extras = [dict(extra or {}) for extra in annotations.extras]
    columns = {
        name: tuple(as_code(extra.get(name, UNLABELLED)) for extra in extras)
        for name in dict.fromkeys(name for extra in extras for name in extra)
    }
    codes = [as_code(text) for text in annotations.description]
    return Events.of(onsets, codes, annotations.duration * sfreq, columns)


def from_epochs(epochs: Any, description: str) -> Recording:
    check_size(len(epochs.events) * len(epochs.ch_names) * len(epochs.times))
    epochs, notes = _projected(epochs)
    signals = _to_microvolts(epochs.get_data(copy=True), epochs.get_channel_types())
    metadata = {} if epochs.metadata is None else epochs.metadata
    date, numbers = epochs.info["meas_date"], epochs.events[:, 2].tolist()
    names = {number: as_code(name) for name, number in epochs.event_id.items()}
    cues = {number: _without_responses(name) for number, name in names.items()}
    columns = {str(name): tuple(map(as_code, metadata[name])) for name in metadata}
    columns[NAMES] = tuple(names[number] for number in numbers)
    columns[NUMBERS] = tuple(map(str, numbers))
    return Recording(
        signals,
        description,
        float(epochs.info["sfreq"]),
        tuple(epochs.ch_names),
        Events.of_trials([cues[number] for number in numbers], columns),
        notes=notes,
        not_eeg=_not_eeg(epochs),
        start=date.timestamp() if date else None,
        unit="uV",
        passband=(epochs.info["highpass"], epochs.info["lowpass"]),
        tmin=float(epochs.tmin),
        event_times=event_times(epochs),
    )


def _without_responses(name: str) -> str:
    """Read from EEGLAB, an epoch is called after its cue and then its response."""
    cue, *later = name.split("/")
    return "/".join([cue, *(tag for tag in later if not is_response_or_feedback(tag))])


def _to_microvolts(signals: Array, types: list[str]) -> Array:
    signals *= np.array([1.0 if kind == "stim" else 1e6 for kind in types])[:, None]
    return signals


def _not_eeg(instance: Any) -> dict[str, str]:
    types = dict(zip(instance.ch_names, instance.get_channel_types(), strict=True))
    kept = set(_BRAIN) if set(_BRAIN) & set(types.values()) else set(types.values()) - {"stim"}
    reasons = {name: f"of type {kind}, not EEG" for name, kind in types.items() if kind not in kept}
    reasons |= dict.fromkeys(instance.info["bads"], channels.MARKED_BAD)
    return {channels.tidy(name): reason for name, reason in reasons.items()}
