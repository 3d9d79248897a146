"""A study's settings and a subject's first training recording → that subject's pipeline."""

from pathlib import PurePath

from hpo.data.events.windows import Windows
from hpo.data.files.beside import LABEL_SUFFIXES
from hpo.data.notes import Kind, Note
from hpo.data.preprocessing.cutting import has_offset
from hpo.data.preprocessing.pipeline import Pipeline, Reading
from hpo.data.recording import Recording, channels
from hpo.errors import InputError
from hpo.study.data import DataSettings, Preprocess

DEFAULT_BAND = (0.1, 40.0)

Classes = dict[str, tuple[str, ...]]


def windows_of(data: DataSettings) -> Windows | None:
    return Windows(data.window, data.step or data.window, data.trial) if data.window else None


def trial_window(recording: Recording, data: DataSettings) -> tuple[float, float]:
    window = (0, data.window) if data.window else data.trial or recording.trial
    if data.class_from and not data.window and not recording.is_cut:
        raise InputError("it is one long stretch. Add `window:`, in seconds, under `data:`.")
    if window is None and recording.is_cut:
        return recording.tmin, recording.tmin + recording.signals.shape[-1] / recording.rate
    if window is None:
        raise InputError(
            "it is continuous, and does not say how long a trial is. Add `trial: [start, end]`, "
            "in seconds from the cue, under `data:`."
        )
    return window


def plan(
    recording: Recording,
    data: DataSettings,
    preprocess: Preprocess,
    classes: Classes,
    preferred: tuple[str, ...],
) -> tuple[Pipeline, list[Note]]:
    """The pipeline, and notes on it. `preferred` is an earlier subject's order of channels."""
    ch_names, notes = _choose_channels(recording, data, preferred)
    if preprocess.reference == "average" and len(ch_names) < 2:
        raise InputError("the average reference of one channel is zero. Use `reference: none`.")
    sfreq = preprocess.resample or recording.rate
    start, end = trial_window(recording, data)
    for key, (begin, stop) in (
        ("data.trial", (start, end)),
        ("preprocess.baseline", preprocess.baseline or (start, end)),
    ):
        if round((stop - begin) * sfreq) < 2:
            raise InputError(f"`{key}` is under two samples long at {sfreq:g} Hz. Lengthen it.")
    if preprocess.causal and preprocess.baseline and preprocess.baseline[1] > end:
        raise InputError(
            f"`preprocess.baseline` ends after the trial, which ends at {end:g} s, and "
            "`preprocess.causal` allows no look ahead. End the baseline earlier."
        )
    band = preprocess.band
    if band == "auto":
        low, high = DEFAULT_BAND
        band = None if recording.is_cut else (low, high if high < recording.rate / 2 else None)
    baseline, n_times = preprocess.baseline, round((end - start) * sfreq)
    tmin = round(start * sfreq) / sfreq
    is_unfiltered = preprocess.band == "auto" and recording.is_cut and baseline is None
    picks = channels.pick(recording.ch_names, ch_names)
    if is_unfiltered and has_offset(recording.signals[:200, picks]):
        baseline = (tmin, tmin + n_times / sfreq)
        text = (
            "its trials have a DC offset far above their signal, so each one's mean is subtracted."
        )
        cure = "`preprocess.baseline` sets another span."
        notes.append(Note(Kind.CONVERSION, text, in_study=cure))
    reading = Reading(
        sfreq=recording.rate,
        columns=recording.ch_names,
        shape=recording.signals.shape[1:] if recording.is_cut else None,
        tmin=recording.tmin,
        cue=data.cue,
        signals=data.signals,
        labels=_portable(data.labels),
        events=_portable(data.events),
        marker=data.marker,
        axes=data.axes,
        onset=data.onset,
        class_from=data.class_from,
        decides_recordings=data.is_across_people and bool(data.class_from),
        windows=windows_of(data),
        speller=data.speller,
    )
    pipeline = Pipeline(
        ch_names=ch_names,
        sfreq=sfreq,
        classes=classes,
        tmin=tmin,
        n_times=n_times,
        baseline=baseline,
        band=band or (None, None),
        reading=reading,
        repair=preprocess.repair,
        unit_is_stated=bool(data.unit and not recording.unit),
        **preprocess.model_dump(include={"filter", "order", "notch", "reference", "causal"}),
    )
    return pipeline, notes


def _portable(name: str | None) -> str | None:
    """A variable's name, or a template that finds a new recording's own file; else nothing."""
    if name is None or PurePath(name).is_absolute():
        return None
    names_file = name.lower().endswith((*LABEL_SUFFIXES, ".fif", ".eve"))
    return name if "{stem}" in name or not names_file else None


def _choose_channels(
    recording: Recording, data: DataSettings, preferred: tuple[str, ...]
) -> tuple[tuple[str, ...], list[Note]]:
    reasons = channels.left_out(recording, data.channels)
    indices = channels.pick(recording.ch_names, data.channels or recording.ch_names)
    file_names = [recording.ch_names[index] for index in indices]
    names = tuple(
        given
        for given, name in zip(data.channels or file_names, file_names, strict=True)
        if name not in reasons
    )
    by_reason: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        by_reason.setdefault(reason, []).append(name)
    notes = [
        Note(Kind.LEFT_OUT, f"left out {', '.join(group)}: {reason}.")
        for reason, group in by_reason.items()
    ]
    if not names:
        raise InputError(f"no channel looks like EEG; {' '.join(notes)} Check `data.channels`.")
    not_electrodes = [name for name in names if not channels.is_electrode(name)]
    if not data.channels and 0 < len(not_electrodes) < len(names) / 2:
        text = f"{', '.join(not_electrodes)} is not an electrode's name, but is used as EEG."
        notes.append(Note(Kind.ASSUMPTION, text, in_study="`data.channels` can leave it out."))
    is_same_cap = sorted(map(channels.channel_key, names)) == sorted(
        map(channels.channel_key, preferred)
    )
    return (preferred if is_same_cap else names), notes
