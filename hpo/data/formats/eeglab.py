"""EEGLAB's ``.set``, and its struct saved with MATLAB's `save`."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpo.data.events.conventions import is_response_or_feedback
from hpo.data.formats.options import ReadOptions
from hpo.data.formats.structs import as_numbers, field_columns, find_struct, with_variables_beside
from hpo.data.formats.variables import Struct, load_matlab
from hpo.data.notes import Kind, Note
from hpo.data.recording import Damage, Recording
from hpo.data.recording.codes import UNLABELLED
from hpo.data.recording.events import NAMES, Codes, Events
from hpo.errors import InputError

_NOT_EEG = ("EOG", "ECG", "EMG", "MISC", "TRIG", "STIM")
_ICA_FIELDS = ("icaweights", "icasphere", "icawinv", "icachansind")
# Each way of finding artefacts has a field of `EEG.reject`, and one ending in `col` for its colour.
_EPOCH_MARKS = re.compile(r"(ica)?rej(?!.*col$)\w+")


def read_set(path: Path, options: ReadOptions) -> Recording:
    """MNE reads the signals, but drops the events' fields and names an epoch after all of them."""
    import mne

    from hpo.data.formats.mne_formats import from_epochs, from_raw, with_mne

    with with_mne("EEGLAB"):
        try:
            raw = mne.io.read_raw_eeglab(path)
        except TypeError:  # which is how MNE says that the file holds epochs
            recording = from_epochs(mne.read_epochs_eeglab(path), "EEGLAB, already cut")
        else:
            recording = from_raw(raw, options, "EEGLAB")
        variables = load_matlab(path, ["EEG", "event", "reject", *_ICA_FIELDS])
        struct = variables.get("EEG", variables)
        events = _events(struct, recording)
        if recording.is_cut:
            joined = recording.events.columns[NAMES]
            events = replace(events, columns=events.columns | {"all its events": joined})
            events = events if any(events.codes) else Events.of_trials(joined)
        elif events.columns.keys() <= {"type", "urevent"}:
            events = recording.events
        return _cleaned(replace(recording, events=events), struct)


def from_struct(variables: Struct, options: ReadOptions) -> Recording | None:
    part = find_struct(variables, options, {"data", "srate", "nbchan", "pnts"}, "data")
    if part is None:
        return None
    struct = part.struct
    if isinstance(struct["data"], str):
        raise InputError(f"its signals are in {struct['data']}. Name the .set file instead.")
    n_channels, n_times = int(struct["nbchan"]), int(struct["pnts"])
    signals = np.reshape(struct["data"], (n_channels, n_times, -1)).astype(float)
    is_cut = signals.shape[-1] > 1
    locations = field_columns(struct.get("chanlocs"), "labels")
    names = locations.get("labels", ())
    recording = Recording(
        signals.transpose(2, 0, 1) if is_cut else signals[..., 0],
        "MATLAB, EEGLAB struct",
        float(struct["srate"]),
        names if len(names) == n_channels and all(names) else (),
        part=part.name,
        other_parts=part.others,
        not_eeg={
            name: f"of type {kind}, not EEG"
            for name, kind in zip(names, locations.get("type", ()), strict=False)
            if kind.upper() in _NOT_EEG
        },
        unit="uV",
        tmin=float(struct.get("xmin", 0)) if is_cut else 0.0,
    )
    events = with_variables_beside(_events(struct, recording), variables, options)
    return _cleaned(replace(recording, events=events), struct)


def _cleaned(recording: Recording, struct: Struct) -> Recording:
    """Carry out the cleaning that the lab has marked in `EEG.reject`."""
    marks = struct.get("reject")
    if not isinstance(marks, dict):
        return recording
    return _without_marked_components(_with_marked_epochs(recording, marks), struct, marks)


def _with_marked_epochs(recording: Recording, marks: Struct) -> Recording:
    if not recording.is_cut:
        return recording
    n_trials = len(recording.signals)
    is_marked = np.zeros(n_trials, bool)
    for name, flags in marks.items():
        # A field that ends in `E` has a row for each electrode.
        if _EPOCH_MARKS.fullmatch(name) and np.shape(flags)[-1:] == (n_trials,):
            is_marked |= np.nan_to_num(np.reshape(flags, (-1, n_trials))).any(axis=0)
    reason = "it is marked for rejection in `EEG.reject`"
    marked = (
        Damage(trial, trial + 1, reason, True) for trial in np.flatnonzero(is_marked).tolist()
    )
    return replace(recording, damage=(*recording.damage, *marked))


def _without_marked_components(recording: Recording, struct: Struct, marks: Struct) -> Recording:
    """EEGLAB clears these marks when it removes the components, so none is removed twice."""
    is_marked = np.ravel(marks.get("gcompreject", ())) == 1
    weights, sphere, patterns, rows = (np.asarray(struct.get(name, ())) for name in _ICA_FIELDS)
    if not is_marked.any() or not weights.size:
        return recording
    rows = rows.ravel().astype(int) - 1 if rows.size else np.arange(recording.n_channels)
    unmixing = weights.reshape(len(is_marked), -1) @ sphere.reshape(-1, len(rows))
    patterns = patterns.reshape(len(rows), -1) if patterns.size else np.linalg.pinv(unmixing)
    signals = recording.signals.copy()
    signals[..., rows, :] -= patterns[:, is_marked] @ unmixing[is_marked] @ signals[..., rows, :]
    text = (
        f"{is_marked.sum()} of its {len(is_marked)} independent components are marked for "
        "rejection in `EEG.reject`, and are removed."
    )
    return replace(recording, signals=signals).noting(Note(Kind.CONVERSION, text))


def _events(struct: Struct, recording: Recording) -> Events:
    columns = field_columns(struct.get("event"), "latency")
    if recording.is_cut:
        return _epoch_events(columns, recording)
    if not columns:
        return Events.of()
    onsets = as_numbers(columns.pop("latency")) - 1
    lengths = as_numbers(columns.pop("duration")) if "duration" in columns else np.nan
    events = Events.of(np.floor(onsets + 0.5), None, lengths, columns)
    return events.with_main("type" if "type" in columns else None)


def _epoch_events(fields: dict[str, Codes], recording: Recording) -> Events:
    """An epoch's class is its event at time 0. Each of that event's other fields is a column."""
    n_trials, _, n_times = recording.signals.shape
    if "type" not in fields:
        return Events.of_trials((UNLABELLED,) * n_trials)
    samples, types = as_numbers(fields.pop("latency")) - 1, fields["type"]
    epochs = as_numbers(fields["epoch"]) - 1 if "epoch" in fields else samples // n_times
    lags = np.abs(samples - epochs * n_times + recording.tmin * recording.rate)
    rows_by_epoch: list[list[int]] = [[] for _ in range(n_trials)]
    for row in np.argsort(lags, kind="stable"):
        if 0 <= epochs[row] < n_trials and types[row] != "boundary":
            rows_by_epoch[int(epochs[row])].append(row)
    at_zero = [
        sorted(
            (row for row in rows if lags[row] <= 1.5 or len(rows) == 1),
            key=lambda row: is_response_or_feedback(types[row]),
        )
        for rows in rows_by_epoch
    ]

    def column(name: str, place: int) -> Codes:
        return tuple(
            fields[name][rows[place]] if len(rows) > place else UNLABELLED for rows in at_zero
        )

    columns = {name: column(name, 0) for name in fields}
    for place in range(1, max(map(len, at_zero))):
        columns[f"event {place + 1} at time 0"] = column("type", place)
    if len(columns) > len(fields):  # which of the events at time 0 comes first may vary
        types_at_zero = [{types[row] for row in rows} for rows in at_zero]
        in_every_epoch = set.intersection(*types_at_zero)
        distinctive = [list(epoch_types - in_every_epoch) for epoch_types in types_at_zero]
        if all(len(epoch_types) == 1 for epoch_types in distinctive):
            columns["type"] = tuple(epoch_types[0] for epoch_types in distinctive)
    return Events.of_trials(columns["type"], columns).with_main("type")
