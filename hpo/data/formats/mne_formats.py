"""The formats that MNE reads, continuous or cut."""

import re
import statistics
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from hpo.data.events.conventions import is_response_or_feedback
from hpo.data.events.triggers import at_length, has_few_steps, is_trigger_name
from hpo.data.formats import edf, parsing
from hpo.data.formats.clock import place
from hpo.data.formats.neuroscan import open_cnt
from hpo.data.recording import Array, Hints, Recording, channels, check_size
from hpo.data.recording.codes import UNLABELLED, as_code
from hpo.data.recording.events import NAMES, NUMBERS, Events
from hpo.errors import InputError

_BRAIN = ("eeg", "ecog", "seeg", "dbs", "csd")
_COMBINED = ("STI 014", "STI101", "Status")  # all the trigger lines as one number
_LAYOUTS = {".set": "EEGLAB", ".vhdr": "BrainVision"}


def read_with_mne(path: Path, hints: Hints) -> Recording:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    layout = _LAYOUTS.get(suffix, suffix[1:].upper())
    with parsing(layout or "a recording"), mne.use_log_level("CRITICAL"):
        if suffix in (".edf", ".bdf"):
            return _read_edf(path, hints, layout)
        opened = _open(path, suffix)
        if isinstance(opened, mne.BaseEpochs):
            recording = from_epochs(opened, f"{layout}, already cut")
            return _with_eeglab_events(recording, path) if suffix == ".set" else recording
        if suffix == ".vhdr" and _has_lost_markers(path, opened):
            raise InputError("its markers run past its signal, so it is cut off. Copy it again.")
        recording = from_raw(opened, hints, layout)
        return _with_eeglab_events(recording, path) if suffix == ".set" else recording


def _open(path: Path, suffix: str) -> Any:
    if suffix == ".fif" and mne.what(path) == "epochs":
        return mne.read_epochs(path, proj=False)
    # `read_raw` does not know the first two, and hides why it fails where an ending is shared.
    readers = {".raw": mne.io.read_raw_egi, ".cnt": open_cnt, ".dat": mne.io.read_raw_curry}
    try:
        return readers.get(suffix, mne.io.read_raw)(path)
    except TypeError:
        if suffix != ".set":
            raise
        return mne.read_epochs_eeglab(path)
    except (ImportError, RuntimeError) as error:
        if not (needed := re.search(r"pip install (\S+)|No module named '(\w+)'", str(error))):
            raise
        package = needed[1] or needed[2]
        raise InputError(f"MNE needs {package} to read it: pip install {package}") from None
    except ValueError as error:
        if "Unsupported file type" not in str(error):
            raise
        raise InputError(
            f"'{suffix}' is not a format that hpo reads. Use EDF, BDF, GDF, FIF, BrainVision, "
            "EEGLAB, Neuroscan, XDF, .mat, .npy, .npz, CSV, or another that MNE reads."
        ) from None


def _read_edf(path: Path, hints: Hints, layout: str) -> Recording:
    header = edf.read_header(path)
    options = {"encoding": "utf8"}
    try:
        raw = mne.io.read_raw(path, **options)
    except Exception as error:
        if "latin1" not in str(error):
            raise
        options = {"encoding": "latin1"}
        raw = mne.io.read_raw(path, **options)
    markers = _edf_markers(raw, header, hints, options)
    # Beside a faster trigger, MNE would stretch the signals and keep their rate.
    sizes = dict(zip(header.names, header.n_samples, strict=True))
    others = [n for name, n in sizes.items() if name not in markers and "Annotations" not in name]
    if faster := [name for name in markers if others and sizes[name] > max(others)]:
        raw = mne.io.read_raw(path, exclude=faster, preload=True, **options)
        info = mne.create_info(faster, raw.info["sfreq"], "stim")
        empty = mne.io.RawArray(np.zeros((len(faster), raw.n_times)), info)
        raw.add_channels([empty], force_update_info=True)
    recording = from_raw(raw, hints, layout)
    n_times = recording.signals.shape[-1]
    for name, row in zip(raw.ch_names, recording.signals, strict=True):
        if name in markers:
            row[:] = at_length(markers[name], n_times)
        elif layout == "BDF" and name == "Status":
            # The upper bits are the amplifier's own state. Bit 16 rises where saving resumes.
            status = row.astype(np.int64)
            resumes = np.flatnonzero(np.diff(status >> 16 & 1) > 0) + 1
            row[:], recording = status & 0xFFFF, replace(recording, gaps=tuple(resumes.tolist()))
    if not header.has_pauses:
        return recording
    times, gaps = edf.sample_times(header, n_times, recording.rate)
    annotations = mne.read_annotations(path, **options)  # those past the last sample too
    onsets = place(annotations.onset, times, gaps, recording.rate)
    events = _annotated(annotations, onsets, recording.rate)
    return replace(recording, events=events, times=times, gaps=gaps)


def _edf_markers(
    raw: Any, header: edf.Header, hints: Hints, options: dict[str, str]
) -> dict[str, Array]:
    """Marker channels at their own rates: MNE makes a slower one ring, and rounds 0.999 down."""
    named = [raw.ch_names[index] for index in _named_markers(raw, hints)]
    usual, found = statistics.mode(header.n_samples), {}
    for name, n_samples in zip(header.names, header.n_samples, strict=True):
        is_biosemi = header.sample_bytes == 3 and name == "Status"
        if name in raw.ch_names and not is_biosemi and (name in named or n_samples != usual):
            alone = mne.io.read_raw(header.path, include=[name], stim_channel=None, **options)
            values = alone.get_data()[0]
            if name in named or _could_mark(name, values):
                found[name] = _as_codes(values)
    return found


def _with_eeglab_events(recording: Recording, path: Path) -> Recording:
    """MNE drops the events' fields, and names an epoch after all its events."""
    from hpo.data.formats.matlab import read_variables
    from hpo.data.formats.toolboxes import eeglab_events

    variables = read_variables(path, ["EEG", "event"])
    events = eeglab_events(variables.get("EEG", variables), recording)
    if not recording.is_cut:
        has_fields = events.columns.keys() - {"type", "urevent"}
        return replace(recording, events=events) if has_fields else recording
    joined = recording.events.columns[NAMES]
    events = replace(events, columns=events.columns | {"all its events": joined})
    return replace(recording, events=events if any(events.codes) else Events.of_trials(joined))


def _has_lost_markers(path: Path, raw: Any) -> bool:
    markers = path.with_suffix(".vmrk")
    if not markers.is_file():
        return False
    onsets = mne.read_annotations(markers, sfreq=raw.info["sfreq"]).onset
    return bool((onsets > raw.times[-1] + 1).any())


def from_raw(raw: Any, hints: Hints, layout: str) -> Recording:
    """The annotations are its events. Trigger channels are left as whole numbers."""
    check_size(len(raw.ch_names) * int(raw.n_times))
    signals, sfreq, types = raw.get_data(), float(raw.info["sfreq"]), raw.get_channel_types()
    named = _named_markers(raw, hints)
    markers = {
        index: _as_codes(signals[index])
        for index, name in enumerate(raw.ch_names)
        if index in named or _could_mark(name, signals[index])
    }
    signals = _to_microvolts(signals, types)
    for index, values in markers.items():
        signals[index] = values
    stimulus = [name for name, kind in zip(raw.ch_names, types, strict=True) if kind == "stim"]
    onsets = np.rint((raw.annotations.onset - raw.first_time) * sfreq)
    date = raw.info["meas_date"]
    return Recording(
        signals,
        layout,
        sfreq,
        tuple(raw.ch_names),
        _annotated(raw.annotations, onsets, sfreq),
        not_eeg=_not_eeg(raw),
        triggers=tuple(map(channels.tidy, [n for n in stimulus if n in _COMBINED] or stimulus)),
        start=date.timestamp() + raw.first_time if date else None,
        unit="uV",
        first_sample=int(raw.first_samp),
    )


def _could_mark(name: str, values: Array) -> bool:
    return not channels.is_electrode(name) and has_few_steps(values)


def _named_markers(raw: Any, hints: Hints) -> list[int]:
    return [
        index
        for index, (name, kind) in enumerate(
            zip(raw.ch_names, raw.get_channel_types(), strict=True)
        )
        if kind == "stim"
        or is_trigger_name(name)
        or any(channels.has([name], asked) for asked in hints.columns)
    ]


def _as_codes(values: Array) -> Array:
    """Whole numbers, also from a trigger that was stored as µV or mV."""
    values = np.nan_to_num(values)
    top = np.abs(values).max()
    if 0 < top < 0.5:
        in_millivolts = top >= 1e-3 and np.abs(values * 1e3 - np.rint(values * 1e3)).max() < 1e-4
        values = values * (1e3 if in_millivolts else 1e6)
    return np.rint(values) + 0.0


def _annotated(annotations: Any, onsets: Array, sfreq: float) -> Events:
    extras = [dict(extra or {}) for extra in annotations.extras]
    columns = {
        name: tuple(as_code(extra.get(name, UNLABELLED)) for extra in extras)
        for name in dict.fromkeys(name for extra in extras for name in extra)
    }
    codes = [as_code(text) for text in annotations.description]
    return Events.of(onsets, codes, annotations.duration * sfreq, columns)


def from_epochs(epochs: Any, layout: str) -> Recording:
    check_size(len(epochs.events) * len(epochs.ch_names) * len(epochs.times))
    signals = _to_microvolts(epochs.get_data(copy=True), epochs.get_channel_types())
    metadata = {} if epochs.metadata is None else epochs.metadata
    date, numbers = epochs.info["meas_date"], epochs.events[:, 2].tolist()
    names = {number: as_code(name) for name, number in epochs.event_id.items()}
    # Read from EEGLAB, an epoch is called after its cue and then its response.
    cues = {
        number: "/".join(
            tag for n, tag in enumerate(name.split("/")) if not (n and is_response_or_feedback(tag))
        )
        for number, name in names.items()
    }
    columns = {str(name): tuple(map(as_code, metadata[name])) for name in metadata}
    columns |= {NAMES: tuple(map(names.__getitem__, numbers)), NUMBERS: tuple(map(str, numbers))}
    return Recording(
        signals,
        layout,
        float(epochs.info["sfreq"]),
        tuple(epochs.ch_names),
        Events.of_trials([cues[number] for number in numbers], columns),
        not_eeg=_not_eeg(epochs),
        start=date.timestamp() if date else None,
        unit="uV",
        tmin=float(epochs.tmin),
    )


def _to_microvolts(signals: Array, types: list[str]) -> Array:
    signals *= np.array([1.0 if kind == "stim" else 1e6 for kind in types])[:, None]
    return signals


def _not_eeg(instance: Any) -> dict[str, str]:
    types = dict(zip(instance.ch_names, instance.get_channel_types(), strict=True))
    kept = set(_BRAIN) if set(_BRAIN) & set(types.values()) else set(types.values()) - {"stim"}
    reasons = {name: f"of type {kind}, not EEG" for name, kind in types.items() if kind not in kept}
    reasons |= dict.fromkeys(instance.info["bads"], channels.MARKED_BAD)
    return {channels.tidy(name): reason for name, reason in reasons.items()}
