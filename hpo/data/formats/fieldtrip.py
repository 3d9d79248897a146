"""FieldTrip's struct of raw data, saved with MATLAB's `save`."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpo.data.formats.options import ReadOptions
from hpo.data.formats.structs import (
    as_list,
    as_numbers,
    cell_code,
    field_columns,
    find_struct,
    with_variables_beside,
)
from hpo.data.formats.variables import Struct
from hpo.data.notes import Kind, Note
from hpo.data.recording import Array, Damage, Recording
from hpo.data.recording.codes import UNLABELLED
from hpo.data.recording.events import Events

_MARKED = "it overlaps an artefact that is marked for rejection in `cfg.artfctdef`"


def from_struct(variables: Struct, options: ReadOptions) -> Recording | None:
    part = find_struct(variables, options, {"trial", "time", "label"}, "trial")
    if part is None:
        return None
    struct = part.struct
    names = tuple(str(name).strip() for name in as_list(struct["label"]))
    times = struct["time"]
    if np.ndim(times[0]):
        trials = list(struct["trial"])
    else:  # one continuous stretch, or trials × channels × times on one axis
        trials = list(np.reshape(struct["trial"], (-1, len(names), len(times))))
        times = [times] * len(trials)
    trials = [np.reshape(trial, (len(names), -1)).astype(float) for trial in trials]
    sfreq = float(struct.get("fsample", 0)) or round(1 / float(np.mean(np.diff(times[0]))), 6)
    config = struct["cfg"] if isinstance(struct.get("cfg"), dict) else {}
    recording = Recording(
        trials[0], "MATLAB, FieldTrip struct", sfreq, names, part=part.name, other_parts=part.others
    )
    artefacts = _artefacts(config)
    if len(trials) == 1:
        first = int(np.ravel(struct.get("sampleinfo", 1))[0])
        events = _listed_events(variables.get("event", config.get("event")), first)
        damage = [Damage(begin - first, end - first + 1, _MARKED, True) for begin, end in artefacts]
        return replace(recording, events=events, damage=tuple(damage))
    damage = [
        Damage(trial, trial + 1, _MARKED, True)
        for trial, (first, last) in enumerate(np.reshape(struct.get("sampleinfo", ()), (-1, 2)))
        if any(begin <= last and first <= end for begin, end in artefacts)
    ]
    events = with_variables_beside(_trial_info(struct, config, len(trials)), variables, options)
    recording = _on_one_time_axis(recording, trials, [float(axis[0]) for axis in times])
    return replace(recording, events=events, damage=tuple(damage))


def _on_one_time_axis(recording: Recording, trials: list[Array], tmins: list[float]) -> Recording:
    """Trials may differ in length. One that lacks a sample of the usual span has NaN there."""
    sfreq = recording.rate
    starts = np.array([round(tmin * sfreq) for tmin in tmins])
    stops = starts + [trial.shape[1] for trial in trials]
    if starts.max() >= stops.min():  # each bears its time in the recording, not from its cue
        starts, stops = np.zeros_like(starts), stops - starts
        text = "its trials share no time axis, so each one's first sample is time 0."
        recording = recording.noting(Note(Kind.ASSUMPTION, text))
    first, last = int(np.median(starts)), int(np.median(stops))
    signals = np.full((len(trials), recording.n_channels, last - first), np.nan)
    for target, trial, start in zip(signals, trials, starts, strict=True):
        piece = trial[:, max(0, first - start) : max(0, last - start)]
        target[:, max(0, start - first) :][:, : piece.shape[1]] = piece
    if np.ptp(starts) or np.ptp(stops):
        recording = replace(recording, trial=(starts.max() / sfreq, stops.min() / sfreq))
    return replace(recording, signals=signals, tmin=first / sfreq)


def _artefacts(config: Struct) -> list[list[int]]:
    """The first and last sample of each artefact that is marked, by whichever method."""
    methods = config.get("artfctdef")
    if not isinstance(methods, dict):
        return []
    spans: list[list[int]] = []
    for method in methods.values():
        if isinstance(method, dict) and np.size(method.get("artifact", ())):
            spans += np.atleast_2d(method["artifact"])[:, :2].astype(int).tolist()
    return spans


def _trial_info(struct: Struct, config: Struct, n_trials: int) -> Events:
    info = np.asarray(struct.get("trialinfo", ()))
    if not info.size and np.ndim(config.get("trl", ())) == 2:
        info = np.asarray(config["trl"])[:, 3:]
    unlabelled = (UNLABELLED,) * n_trials
    if not info.size or len(info) != n_trials:
        return Events.of_trials(unlabelled)
    columns = [tuple(map(cell_code, values)) for values in info.reshape(n_trials, -1).T]
    if len(columns) == 1:
        return Events.of_trials(columns[0]).as_column("trialinfo")
    named = {
        f"trialinfo {number}": codes
        for number, codes in enumerate(columns, 1)
        if len(set(codes)) < n_trials  # a column in which no value repeats numbers the trials
    }
    return Events.of_trials(unlabelled, named)


def _listed_events(structs: Any, first_sample: float) -> Events:
    fields = field_columns(structs, "sample")
    if not fields:
        return Events.of()
    names: list[str] = ["value", "type"]
    columns = {name: fields[name] for name in names if name in fields}
    events = Events.of(as_numbers(fields["sample"]) - first_sample, columns=columns)
    return events.with_main(next((name for name in columns if any(columns[name])), None))
