"""New signals → trials, treated as a saved decoder's training recordings were."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from hpo.data.errors import advising_a_decoders_user, naming
from hpo.data.events.cues import Cues
from hpo.data.files.beside import advice_on_missing_events
from hpo.data.formats.options import TEST
from hpo.data.notes import Kind, Note
from hpo.data.preprocessing import cleaning, cutting
from hpo.data.preprocessing.cleaning import Cleaned
from hpo.data.preprocessing.filtered import steps_left
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording import Array, Recording, channels, check_size
from hpo.data.trials import Trials
from hpo.data.trials.episodes import refuse_cut
from hpo.data.trials.new_recording import read_new
from hpo.data.trials.origin import as_trials
from hpo.errors import InputError

_GIVEN = "The trials"  # in place of a file's name


def read_trials(
    path: Path,
    pipeline: Mapping[str, Any],
    *,
    name: str | None = None,
    step: float | None = None,
    part: str | None = None,
    side: str = TEST,
    notes: list[str] | None = None,
) -> Trials:
    """One trial for each cue; without cues, or with `step`, a window every `step` seconds.

    `name` stands for the path in `Trials.files`. Labels are -1 where unknown.
    What the user should be told is appended to `notes`. Of a
    file with several parts, the user's `part` is read, or else the one on this `side`.
    """
    plan, path = Pipeline.load(pipeline), Path(path)
    if step is not None and not 0 < step < np.inf:
        raise InputError(f"The step should be a number of seconds above 0; got {step:g}.")
    with advising_a_decoders_user(), naming(str(path)):
        recording, cues = read_new(path, plan, part, side=side)
        if plan.pacing:
            refuse_cut(recording)
        if step is not None or not (recording.is_cut or len(cues)):
            cues, recording = (
                _sliding(recording, plan, step, path),
                replace(recording, flashes=None),
            )
        plan = steps_left(recording, plan)
        cut = cutting.cut(recording, cues.positions, plan)
        losses = cutting.loss_notes([*(reason for _, reason in cues.lost), *cut.lost.values()])
        if not len(cut.kept):
            raise InputError(f"it has no whole trial; {' '.join(losses)} Give a longer one.")
    if notes is not None:
        file_notes = (*recording.notes, *cues.notes, *losses)
        notes += [note.about(path.name).for_decoder() for note in file_notes]
    trials = as_trials(
        cut.spans,
        cues[cut.kept],
        cut.kept,
        recording,
        plan,
        subject="new",
        session=str(path),
        file=name or path.as_posix(),
    )
    return cleaning.as_recorded(trials, cut.faults, plan, str(path))


def distinct_names(paths: Sequence[Path]) -> list[str]:
    """Each file's name, with as many of its folders as it takes to tell the files apart.

    A file that is given again gets a number.
    """
    all_parts = [path.absolute().parts for path in paths]
    n_files = len(set(all_parts))
    n_parts = next(n for n in count(1) if len({parts[-n:] for parts in all_parts}) == n_files)
    names, times_given = [], Counter[str]()
    for parts in all_parts:
        name = "/".join(parts[-n_parts:])
        times_given[name] += 1
        names.append(name if times_given[name] == 1 else f"{name} ({times_given[name]})")
    return names


def notes_on_cleaning(trials: Trials, cleaned: Cleaned) -> list[Note]:
    """For a decoder's user: the bad channels and the unit of each recording among these trials."""
    assert trials.recorded
    notes = []
    for name in dict.fromkeys(trials.recorded.recordings.tolist()):
        rows = trials.recorded.recordings == name
        with advising_a_decoders_user(), naming(name):
            recording_notes = cleaning.notes_on_recording(
                trials[rows], cleaned[rows], "they are withheld"
            )
        if (factor := cleaned.unit_factors[rows][0]) != 1 and name != _GIVEN:
            recording_notes.insert(0, cutting.unit_note(factor))
        notes += [note.about(Path(name).name).for_decoder() for note in recording_notes]
    return notes


def read_with_cues(path: Path, plan: Pipeline) -> tuple[Recording, Cues]:
    """The raw recording, with any cues that `read_trials` would use."""
    with advising_a_decoders_user(), naming(str(path)):
        recording, cues = read_new(path, plan)
        if plan.pacing:
            refuse_cut(recording)
        missing = cutting.missing_channels(recording.ch_names, plan)
        channels.pick((*recording.ch_names, *missing), plan.ch_names)
        notes = tuple(note.for_decoder() for note in (*recording.notes, *cues.notes))
        return replace(recording, notes=notes), cues


def _sliding(recording: Recording, plan: Pipeline, step: float | None, path: Path) -> Cues:
    if recording.is_cut:
        raise InputError("it is already cut into trials, so no window can slide. Drop the step.")
    first, last = (edge * recording.rate / plan.sfreq for edge in plan.span)
    default_step = (
        plan.reading.windows.step if plan.reading.windows else plan.n_times / plan.sfreq / 10
    )
    stride = max(1, (step or default_step) * recording.rate)
    positions = np.arange(0, recording.signals.shape[-1] - last + first + 1e-6, stride) - first
    if not len(positions):
        raise InputError(
            f"it is shorter than one trial ({(last - first) / recording.rate:g} s). "
            "Give a longer recording."
        )
    note = f"it has no cue of the decoder's classes, so a window slides by {default_step:g} s."
    if step is None and not len(recording.codes):
        note = f"{note} {advice_on_missing_events(path)}".rstrip()
    return replace(Cues.at(positions), notes=[Note(Kind.ASSUMPTION, note)] if step is None else [])


def prepare(
    trials: Any,
    pipeline: Mapping[str, Any],
    *,
    sfreq: float | None = None,
    ch_names: Sequence[str] | None = None,
) -> Trials:
    """Preprocess raw trials: MNE Epochs, or an array (n_trials, n_channels, n_times) or one trial.

    An array is by default at the rate of the training files and in the decoder's order of channels.
    It holds whole trials as those files did, or only the decoder's window.
    """
    plan = Pipeline.load(pipeline)
    with advising_a_decoders_user(), naming(_GIVEN):
        if hasattr(trials, "get_data") and hasattr(trials, "tmin"):
            from hpo.data.formats.mne_formats import from_epochs

            recording = from_epochs(trials, "Epochs")
        else:
            recording = _from_array(trials, plan, sfreq or plan.reading.sfreq, ch_names)
        n_trials, plan = len(recording.signals), steps_left(recording, plan)
        cut = cutting.cut(recording, np.arange(n_trials), plan)
        if len(cut.kept) < n_trials:
            index = np.setdiff1d(np.arange(n_trials), cut.kept)[0]
            is_bad = ~np.isfinite(recording.signals[index]).all(axis=-1)
            raise InputError(
                f"trial {index} holds NaN or infinity, in "
                f"{', '.join(np.array(recording.ch_names)[is_bad]):.80}. Repair it or leave it out."
            )
    return as_session(recording, cut.spans, cut.faults, plan)


def as_session(raw: Recording, spans: Array, known_faults: Array, plan: Pipeline) -> Trials:
    """Cut trials that come from no file, and have no labels yet."""
    numbers = np.arange(len(spans))
    names = {"subject": "new", "session": "session", "file": "array"}
    trials = as_trials(spans, Cues.at(numbers), numbers, raw, plan, **names)
    return cleaning.as_recorded(trials, known_faults, plan, _GIVEN)


def _from_array(
    trials: Any, plan: Pipeline, sfreq: float, ch_names: Sequence[str] | None
) -> Recording:
    try:
        signals = np.asarray(trials, float)
    except (TypeError, ValueError):
        raise InputError("they are not an array of numbers. Give an array or MNE Epochs.") from None
    if not 1 <= sfreq <= 100_000:
        raise InputError(f"sfreq should be their rate in Hz; got {sfreq:g}.")
    check_size(signals.size)
    given_shape = signals.shape
    signals = signals[None] if signals.ndim == 2 else signals
    names, reading = tuple(plan.ch_names if ch_names is None else ch_names), plan.reading
    if ch_names is None and signals.ndim == 3 and signals.shape[1] != len(names):
        columns = reading.columns or ()
        names = columns if len(columns) == signals.shape[1] else names
    first, last = plan.span
    tmin_by_length = {round((last - first) * sfreq / plan.sfreq): first / plan.sfreq}
    if reading.shape is not None:
        tmin_by_length[round(reading.shape[1] * sfreq / reading.sfreq)] = reading.tmin
    # MNE counts both ends of a trial, which gives one sample more.
    tmin_by_length = {
        n_times + 1: start for n_times, start in tmin_by_length.items()
    } | tmin_by_length
    if (
        signals.ndim != 3
        or signals.shape[1] != len(names)
        or signals.shape[2] not in tmin_by_length
    ):
        lengths = " or ".join(str(n) for n in sorted(tmin_by_length) if n + 1 in tmin_by_length)
        raise InputError(
            f"their shape is {given_shape}, but should be (n_trials, {len(names)}, {lengths}): "
            f"channels {', '.join(names)} at {sfreq:g} Hz. For others, pass ch_names= or sfreq=."
        )
    return Recording(signals, "array", sfreq, names, tmin=tmin_by_length[signals.shape[2]])
