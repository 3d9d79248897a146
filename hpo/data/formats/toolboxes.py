"""The structs of EEGLAB and FieldTrip, saved with MATLAB's `save`."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpo.data.events.conventions import is_response_or_feedback
from hpo.data.notes import Kind, Note
from hpo.data.recording import Array, Hints, Recording
from hpo.data.recording.codes import UNLABELLED, as_code
from hpo.data.recording.events import Codes, Events
from hpo.errors import InputError

Struct = dict[str, Any]


def _find(variables: Struct, hints: Hints, fields: set[str], signals: str) -> Struct | None:
    """The one struct with these fields, or the one that `signals:` points at."""
    structs = {"": variables} | {n: v for n, v in variables.items() if isinstance(v, dict)}
    found = {name: struct for name, struct in structs.items() if fields <= set(struct)}
    if hints.signals is not None:
        asked = hints.signals.removesuffix(signals).removesuffix(".")
        return found.get(hints.signals) or found.get(asked)
    if len(found) > 1:
        side = "test" if hints.decoding else "train"
        found = {name: own for name, own in found.items() if side in name.lower()} or found
    if len(found) > 1:
        raise InputError(
            f"several variables could be the signals: {', '.join(found)}. Name one with "
            "`signals:` under `data:`."
        )
    return next(iter(found.values()), None)


def _items(value: Any) -> list[Any]:
    """A cell or vector as a list. MATLAB does not tell one of a single item from that item."""
    return list(value) if isinstance(value, list | tuple) or np.ndim(value) else [value]


def _code(value: Any) -> str:
    is_single = isinstance(value, str) or (
        not isinstance(value, dict | list) and np.size(value) == 1
    )
    return as_code(np.ravel(value)[0]) if is_single and value is not None else UNLABELLED


def _fields(structs: Any, key: str) -> dict[str, Codes]:
    """An array of structs as a column for each field."""
    if isinstance(structs, list) and structs and isinstance(structs[0], dict):
        structs = {name: [struct.get(name) for struct in structs] for name in structs[0]}
    if not isinstance(structs, dict) or key not in structs:
        return {}
    columns = {name: tuple(map(_code, _items(values))) for name, values in structs.items()}
    return {name: codes for name, codes in columns.items() if len(codes) == len(columns[key])}


def _numbers(codes: Codes) -> Array:
    return np.array([float(code or "nan") for code in codes])


def _with_labels(events: Events, variables: Struct, hints: Hints) -> Events:
    """Labels that the study names, where they are a variable beside the struct."""
    if hints.labels in variables and len(codes := _items(variables[hints.labels])) == len(events):
        return Events.of(events.onsets, columns={str(hints.labels): tuple(map(_code, codes))})
    if not any(events.codes):
        beside = {n: v for n, v in variables.items() if isinstance(v, list | np.ndarray)}
        columns = {n: tuple(map(_code, v)) for n, v in beside.items() if len(v) == len(events)}
        return Events.of(events.onsets, columns=columns | events.columns)
    return events


def eeglab(variables: Struct, hints: Hints) -> Recording | None:
    struct = _find(variables, hints, {"data", "srate", "nbchan", "pnts"}, "data")
    if struct is None:
        return None
    if isinstance(struct["data"], str):
        raise InputError(f"its signals are in {struct['data']}. Name the .set file instead.")
    n_channels, n_times = int(struct["nbchan"]), int(struct["pnts"])
    signals = np.reshape(struct["data"], (n_channels, n_times, -1)).astype(float)
    places = _fields(struct.get("chanlocs"), "labels")
    names = places.get("labels", ())
    recording = Recording(
        signals[..., 0] if signals.shape[-1] == 1 else signals.transpose(2, 0, 1),
        "MATLAB, EEGLAB struct",
        float(struct["srate"]),
        names if len(names) == n_channels and all(names) else (),
        not_eeg={
            name: f"of type {kind}, not EEG"
            for name, kind in zip(names, places.get("type", ()), strict=False)
            if kind.upper() in ("EOG", "ECG", "EMG", "MISC", "TRIG", "STIM")
        },
        unit="uV",
        tmin=float(struct.get("xmin", 0)) if signals.shape[-1] > 1 else 0.0,
    )
    events = eeglab_events(struct, recording)
    return replace(recording, events=_with_labels(events, variables, hints))


def eeglab_events(struct: Struct, recording: Recording) -> Events:
    if recording.is_cut:
        return _epoch_events(struct, recording)
    if not (columns := _fields(struct.get("event"), "latency")):
        return Events.of()
    onsets = _numbers(columns.pop("latency")) - 1
    lengths = _numbers(columns.pop("duration")) if "duration" in columns else np.nan
    return Events.of(np.floor(onsets + 0.5), columns.get("type"), lengths, columns)


def _epoch_events(struct: Struct, recording: Recording) -> Events:
    """An epoch's class is its event at time 0. Each of that event's other fields is a column."""
    n_trials, _, n_times = recording.signals.shape
    fields = _fields(struct.get("event"), "latency")
    if "type" not in fields:
        return Events.of_trials((UNLABELLED,) * n_trials)
    samples = _numbers(fields.pop("latency")) - 1
    owners = _numbers(fields["epoch"]) - 1 if "epoch" in fields else samples // n_times
    lags = np.abs(samples - owners * n_times + recording.tmin * recording.rate)
    rows: list[list[int]] = [[] for _ in range(n_trials)]
    for row in np.argsort(lags, kind="stable"):
        if 0 <= owners[row] < n_trials and fields["type"][row] != "boundary":
            rows[int(owners[row])].append(row)
    at_zero = [
        sorted(
            (row for row in own if lags[row] <= 1.5 or len(own) == 1),
            key=lambda row: is_response_or_feedback(fields["type"][row]),
        )
        for own in rows
    ]

    def column(name: str, place: int) -> Codes:
        return tuple(
            fields[name][own[place]] if len(own) > place else UNLABELLED for own in at_zero
        )

    columns = {name: column(name, 0) for name in fields}
    for place in range(1, max(map(len, at_zero))):
        columns[f"event {place + 1} at time 0"] = column("type", place)
    if len(columns) > len(fields):  # which of the events at time 0 comes first may vary
        types = [{fields["type"][row] for row in own} for own in at_zero]
        always = set.intersection(*types)
        rest = [sorted(own - always) for own in types]
        if all(len(own) == 1 for own in rest):
            return Events.of_trials(
                [own[0] for own in rest], columns | {"type": tuple(own[0] for own in rest)}
            )
    return Events.of_trials(columns["type"], columns)


def fieldtrip(variables: Struct, hints: Hints) -> Recording | None:
    struct = _find(variables, hints, {"trial", "time", "label"}, "trial")
    if struct is None:
        return None
    names = tuple(str(name).strip() for name in _items(struct["label"]))
    times = struct["time"]
    if np.ndim(times[0]):
        trials = list(struct["trial"])
    else:  # one continuous stretch, or trials × channels × times on one axis
        trials = list(np.reshape(struct["trial"], (-1, len(names), len(times))))
        times = [times] * len(trials)
    trials = [np.reshape(trial, (len(names), -1)).astype(float) for trial in trials]
    sfreq = float(struct.get("fsample", 0)) or round(1 / float(np.mean(np.diff(times[0]))), 6)
    config = struct["cfg"] if isinstance(struct.get("cfg"), dict) else {}
    if len(trials) == 1:
        first = np.ravel(struct.get("sampleinfo", 1))[0]
        events = _fieldtrip_events(variables.get("event", config.get("event")), first)
        return Recording(trials[0], "MATLAB, FieldTrip struct", sfreq, names, events)
    # Trials may differ in length. They are set on one axis, with NaN where one has no sample.
    starts = np.array([round(float(own[0]) * sfreq) for own in times])
    stops = starts + [trial.shape[1] for trial in trials]
    notes = []
    if starts.max() >= stops.min():  # each bears its time in the recording, not from its cue
        starts, stops = 0 * starts, stops - starts
        text = "its trials share no time axis, so each one's first sample is time 0."
        notes.append(Note(Kind.ASSUMPTION, text))
    first, last = int(np.median(starts)), int(np.median(stops))
    signals = np.full((len(trials), len(names), last - first), np.nan)
    for target, trial, start in zip(signals, trials, starts, strict=True):
        piece = trial[:, max(0, first - start) : max(0, last - start)]
        target[:, max(0, start - first) :][:, : piece.shape[1]] = piece
    whole = (starts.max() / sfreq, stops.min() / sfreq)
    events = _with_labels(_trial_info(struct, config, len(trials), hints), variables, hints)
    return Recording(
        signals,
        "MATLAB, FieldTrip struct",
        sfreq,
        names,
        events,
        tmin=first / sfreq,
        trial=whole if np.ptp(starts) or np.ptp(stops) else None,
        notes=tuple(notes),
    )


def _trial_info(struct: Struct, config: Struct, n_trials: int, hints: Hints) -> Events:
    info = np.asarray(struct.get("trialinfo", ()))
    if not info.size and np.ndim(config.get("trl", ())) == 2:
        info = np.asarray(config["trl"])[:, 3:]
    if not info.size or len(info) != n_trials:
        return Events.of_trials((UNLABELLED,) * n_trials)
    columns = [tuple(map(_code, own)) for own in info.reshape(n_trials, -1).T]
    if len(columns) == 1:
        return Events.of_trials(columns[0])
    # A column in which no value repeats numbers the trials.
    named = {f"trialinfo {n}": own for n, own in enumerate(columns, 1) if len(set(own)) < n_trials}
    return Events.of_trials((UNLABELLED,) * n_trials, named)


def _fieldtrip_events(structs: Any, first_sample: float) -> Events:
    columns = _fields(structs, "sample")
    if not columns:
        return Events.of()
    onsets = _numbers(columns.pop("sample")) - first_sample
    kept: dict[str, Codes] = {name: columns[name] for name in ("value", "type") if name in columns}
    return Events.of(onsets, next(filter(any, kept.values()), None), columns=kept)
