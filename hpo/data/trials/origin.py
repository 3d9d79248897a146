"""Gives trials their origin. Files, Epochs, arrays and streams all become `Trials` here."""

import numpy as np

from hpo.data.events.cues import Cues
from hpo.data.files.people import PERSON_COLUMN, named_person
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording import Array, Recording, channels
from hpo.data.trials import Trials
from hpo.data.trials.digests import digest_trials, digested_channels


def as_trials(
    signals: Array,
    cues: Cues,
    numbers: Array,
    recording: Recording,
    pipeline: Pipeline,
    *,
    subject: str,
    session: str,
    file: str,
) -> Trials:
    """`signals` are the preprocessed trials at these cues of the raw `recording`.

    A cut file's trials are numbered by their index, and a continuous file's by `numbers`.
    """
    n_trials, positions = len(cues), cues.positions
    files = np.full(n_trials, file)
    if recording.trial_files:
        files = np.array(
            [f"{file}/{recording.trial_files[i]}".removeprefix("./") for i in positions]
        )
    return Trials(
        signals=signals,
        labels=cues.labels,
        subjects=np.full(n_trials, subject),
        sessions=np.full(n_trials, f"{subject}/{session}"),
        files=files,
        numbers=(positions if recording.is_cut else numbers).astype(np.int64),
        onsets=np.full(n_trials, np.nan) if recording.is_cut else positions / recording.rate,
        blocks=cues.blocks,
        stimuli=recording.flashes.stimuli[cues.rows]
        if recording.flashes
        else np.full(n_trials, -1),
        people=_people(recording, positions, files, pipeline),
        event_times=_event_times(recording, positions),
        digests=_digests(recording, positions, pipeline),
        classes=tuple(pipeline.classes),
        ch_names=pipeline.ch_names,
        sfreq=pipeline.sfreq,
        tmin=pipeline.tmin,
    )


def _people(recording: Recording, positions: Array, files: Array, pipeline: Pipeline) -> Array:
    """A column of the recording's own table says more than its path."""
    # The rows that name the person need not be cues, as in a column of a headset's export.
    events = recording.all_events if len(recording.all_events) else recording.events
    for name, cells in events.columns.items():
        if PERSON_COLUMN.fullmatch(name) and any(cells) and name != recording.events.chosen:
            if recording.is_cut:
                return np.array(cells)[positions]
            # Each trial is of the latest person who was named no later than it begins.
            named = events[[bool(cell) for cell in cells]]
            rows = named.onsets.searchsorted(positions, "right") - 1
            return np.array(named.columns[name])[np.clip(rows, 0, None)]
    codes = [code for codes in pipeline.classes.values() for code in codes]
    paths, numbers = np.unique(files, return_inverse=True)
    return np.array([named_person(path, codes) for path in paths.tolist()], str)[numbers]


def _event_times(recording: Recording, positions: Array) -> Array:
    if recording.is_cut and recording.event_times is not None:
        return recording.event_times[positions]
    return np.full(len(positions), np.nan)


def _digests(recording: Recording, positions: Array, pipeline: Pipeline) -> Array:
    names = digested_channels(pipeline.ch_names)
    present = [name for name in names if channels.has(recording.ch_names, name)]
    rows = channels.pick(recording.ch_names, present or recording.ch_names[:1])
    rate, signals = recording.rate, recording.signals
    cues = positions * signals.shape[-1] if recording.is_cut else np.rint(positions).astype(int)
    starts = cues + round((pipeline.tmin - recording.tmin) * rate)
    n_times = max(2, round(pipeline.n_times / pipeline.sfreq * rate))
    return digest_trials(signals, rows, starts, n_times, rate)
