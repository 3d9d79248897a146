"""A continuous recording → the windows that a self-paced decoder learns from.

An *episode* is a cued trial with the idle time that follows it, or a piece of a long idle time. A
window belongs to the episode in which it ends, and `Trials.blocks` says which that is. The windows
of an episode overlap and share whatever drifts, so they always stay together.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpo.data.events.cues import Cues
from hpo.data.preprocessing import cleaning, cutting
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording import Array, Recording, channels
from hpo.data.trials import Trials
from hpo.data.trials.origin import as_trials
from hpo.data.trials.shelf import without_start
from hpo.data.trials.takes import CUE, Take
from hpo.errors import InputError

# All in seconds. A longer window finds a few more commands, and is late with all of them.
LONGEST_WINDOW = 3.0
_LONGEST_IDLE_EPISODE = 10.0
_COMMAND_STEP, _IDLE_STEP = 0.5, 1.0
_SHORTEST_PAUSE = 2 / 3  # of a window
# Neighbouring windows are much alike, so more of them would only cost time.
_MOST_OF_A_COMMAND, _MOST_IDLE_IN_A_FILE = 8, 400


def refuse_cut(recording: Recording) -> None:
    if recording.is_cut:
        raise InputError(
            "it is already cut into trials, and a self-paced decoder needs the signal between "
            "them. Give the continuous recording that they were cut from."
        )


def as_take(
    recording: Recording, cues: Cues, pipeline: Pipeline, *, session: str, file: str
) -> Take:
    """All of the recording counts. The `cues` have the labels of the self-paced `pipeline`."""
    assert pipeline.pacing
    refuse_cut(recording)
    trial, rate, n_samples = pipeline.pacing.trial, recording.rate, recording.signals.shape[-1]
    table = np.full(len(cues), -1, CUE)
    table["onset"], table["label"] = cues.positions / rate, cues.labels
    table.sort(order="onset")
    starts = _episode_starts(table["onset"], trial, n_samples / rate)
    present = [name for name in pipeline.ch_names if channels.has(recording.ch_names, name)]
    rows = channels.pick(recording.ch_names, present)
    raw = Recording(
        recording.signals[rows],
        recording.description,
        rate,
        tuple(present),
        gaps=recording.gaps,
        damage=recording.damage,
    )
    idle, first_samples = len(pipeline.classes) - 1, np.floor(starts * rate).astype(int)
    return Take(raw, file, session, n_samples, trial, idle, table, first_samples, [(0, n_samples)])


def _episode_starts(onsets: Array, trial: tuple[float, float], end: float) -> Array:
    cued = (onsets + min(0, trial[0])).clip(0, end)
    idle_from = np.r_[0, onsets + trial[1] + LONGEST_WINDOW]
    starts = [np.zeros(1), cued]
    for first, last in zip(idle_from, np.r_[cued, end], strict=True):
        n_pieces = max(1, round((last - first) / _LONGEST_IDLE_EPISODE))
        starts.append(np.linspace(first, last, n_pieces + 1)[1:-1])
    return np.unique(np.concatenate(starts))


def windows_of(
    recording: Recording, take: Take, pipeline: Pipeline, subject: str
) -> tuple[Trials, Take]:
    """The labelled windows of a recording, and its take, in which an episode that has no window
    has joined the one before it. A window's onset is its start."""
    length, rate = pipeline.n_times / pipeline.sfreq, recording.rate
    ends, labels = _ends_and_labels(take, length)
    cues = Cues.at((ends - length) * rate, labels)
    cut = cutting.cut(recording, cues.positions, pipeline)
    if not len(cut.kept):
        raise InputError(f"it has no unbroken {length:g} s of signal. Leave this file out.")
    episodes = np.searchsorted(take.starts, ends[cut.kept] * rate - 1.5) - 1
    used, blocks = np.unique(episodes, return_inverse=True)
    trials = as_trials(
        cut.spans,
        replace(cues[cut.kept], blocks=blocks),
        cut.kept,
        recording,
        pipeline,
        subject=subject,
        session="",
        file=take.file,
    )
    trials = replace(trials, sessions=np.full(len(trials), take.session), in_episodes=True)
    windows = cleaning.as_recorded(trials, cut.faults, pipeline, f"{take.session}/{take.file}")
    return windows, replace(take, starts=np.r_[0, take.starts[used[1:]]])


def _ends_and_labels(take: Take, length: float) -> tuple[Array, Array]:
    """A command's windows end between the moment when half of one lies in the trial, and the
    trial's end. Idle windows touch no command, except that a short pause gives the one that ends
    with it. All others have no label, and are not cut."""
    (first, last), commands = take.trial, take.cues[take.cues["label"] != take.idle]
    earliest, duration = first + length / 2, take.n_samples / take.recording.rate
    n_windows = min(_MOST_OF_A_COMMAND, 1 + round((last - earliest) / _COMMAND_STEP))
    from_cue = np.linspace(last, earliest, n_windows)
    busy = np.c_[commands["onset"] + min(0, first), commands["onset"] + last]
    pauses = np.r_[0, busy.ravel(), duration].reshape(-1, 2)
    pauses = pauses[np.diff(pauses)[:, 0] >= _SHORTEST_PAUSE * length - 1e-6]
    room = (np.diff(pauses)[:, 0] - length).clip(0)  # for a window to slide in
    step = max(_IDLE_STEP, room.sum() / _MOST_IDLE_IN_A_FILE)
    by_pause = zip(pauses[:, 1], room, strict=True)
    idle = np.concatenate([[], *(stop - np.arange(0, r + 1e-6, step) for stop, r in by_pause)])
    ends = np.r_[(commands["onset"][:, None] + from_cue).ravel(), idle]
    labels = np.r_[commands["label"].repeat(n_windows), np.full(len(idle), take.idle)]
    order = ends.argsort(kind="stable")
    return ends[order], labels[order]


def classes_of_episodes(windows: Trials) -> Array:
    """For each window, its episode's command, or idle where that has none."""
    episodes = windows.groups
    lowest = np.full(episodes.max(initial=0) + 1, len(windows.classes) - 1)
    np.minimum.at(lowest, episodes, windows.labels)
    return np.asarray(lowest[episodes])


def in_earliest_episodes(windows: Trials, share: float) -> Array:
    """For each window, whether it is in this share of the episodes of its episode's class."""
    episodes, classes = windows.groups, classes_of_episodes(windows)
    of_each_class = (np.unique(episodes[classes == label]) for label in np.unique(classes))
    kept = [numbers[: math.floor(len(numbers) * share + 1e-9)] for numbers in of_each_class]
    return np.isin(episodes, np.concatenate(kept))


def on_each_side(
    takes: Sequence[Take], training: Trials, holdout: Trials
) -> tuple[tuple[Take, ...], tuple[Take, ...]]:
    """The time of the training windows' episodes, and that of the held-out ones'. The first leaves
    out all that a held-out window may reach back to."""
    held_out = [take.episodes_of(holdout) for take in takes]
    trained_on = [
        take.episodes_of(training).apart_from(held, lead=holdout.duration)
        for take, held in zip(takes, held_out, strict=True)
    ]
    return tuple(t for t in trained_on if t.spans), tuple(t for t in held_out if t.spans)


def within(windows: Trials, takes: Sequence[Take]) -> Trials:
    """The windows that lie wholly in time that counts."""
    counts = np.zeros(len(windows), bool)
    for take in takes:
        rows = take.rows_in(windows)
        starts, slack = windows.onsets[rows], 1 / take.recording.rate
        counts[rows] = take.has(starts + slack) & take.has(starts + windows.duration - 2 * slack)
    return windows if counts.all() else windows[counts]


def shortened(windows: Trials, n_times: int) -> Trials:
    """The last samples of each window. A self-paced study has no baseline to keep."""
    if (n_cut := windows.signals.shape[-1] - n_times) == 0:
        return windows
    shorter = windows.stored_by(lambda signals: without_start(signals, n_cut))
    recorded = shorter.recorded
    if recorded:
        recorded = replace(recorded, pipeline=recorded.pipeline.with_values(n_times=n_times))
    return replace(shorter, recorded=recorded, onsets=windows.onsets + n_cut / windows.sfreq)
