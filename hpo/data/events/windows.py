"""Long stretches with one label → windows of a fixed length."""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpo.data.events.conventions import ends_trial
from hpo.data.events.cues import Cues, cue_onsets
from hpo.data.recording import Array, Recording
from hpo.data.recording.codes import UNLABELLED, Classes, as_code
from hpo.data.recording.events import Events
from hpo.errors import InputError


class Windows(NamedTuple):
    """In seconds."""

    length: float
    step: float
    span: tuple[float, float] | None = None  # the part of each stretch to use, from its start


def in_windows(cues: Cues, recording: Recording, windows: Windows) -> Cues:
    """Each cue begins a stretch, which is its windows' block."""
    rate, (begin, end) = recording.rate, windows.span or (0, np.inf)
    lengths = stretch_lengths(recording.events, cues.rows, rate, recording.signals.shape[-1])
    room = np.minimum(lengths / rate, end) - begin - windows.length + 0.5 / rate
    counts = np.maximum(0, np.floor(room / windows.step) + 1).astype(int)
    owners = np.repeat(np.arange(len(counts)), counts)
    places = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
    positions = cues.positions[owners] + np.rint((begin + places * windows.step) * rate)
    short = [(label, "it is shorter than a window") for label in cues.labels[counts == 0].tolist()]
    return replace(cues[owners], positions=positions, blocks=owners, lost=cues.lost + short)


def stretch_lengths(events: Events, rows: Array, sfreq: float, n_samples: int) -> Array:
    """In samples: an event's duration or, for a mere pulse, the time until the next event, or the
    recording's end."""
    # A code that comes more often than the labels, such as a beep, is part of the stretch.
    starts, counts = events.onsets[rows], Counter(events.codes)
    closing = {code for code, n in counts.items() if ends_trial(code) or n <= len(rows)}
    ends = np.sort(np.r_[starts, events.onsets[[code in closing for code in events.codes]]])
    ends = np.r_[ends[ends < n_samples], np.full(1, n_samples)]
    # What comes within a second, such as a beep, belongs to the stretch's start.
    following = ends[np.searchsorted(ends, starts + sfreq, side="right").clip(max=len(ends) - 1)]
    following = np.minimum(following, np.r_[starts[1:], n_samples])
    own = np.nan_to_num(events.durations[rows])
    return np.asarray(
        np.where(own > sfreq, np.minimum(own, n_samples - starts), following - starts)
    )


def as_continuous(recording: Recording) -> Recording:
    """Trials that are already cut, end to end, each with its label as a stretch."""
    n_trials, n_channels, n_times = recording.signals.shape
    cue = round(-recording.tmin * recording.rate) if recording.tmin < 0 else 0
    starts = np.arange(n_trials) * n_times
    return replace(
        recording,
        signals=recording.signals.transpose(1, 0, 2).reshape(n_channels, -1),
        events=replace(
            recording.events, onsets=starts + float(cue), durations=np.full(n_trials, n_times - cue)
        ),
        gaps=tuple(starts[1:].tolist()),
        damage=tuple(
            each._replace(start=each.start * n_times, stop=each.stop * n_times)
            for each in recording.damage
        ),
        tmin=0.0,
        trial_files=(),
    )


def with_class_of_path(recording: Recording, code: str, cue: str | None) -> Recording:
    """The whole recording has this code; or each of its trials, or each of its `cue` events."""
    code = as_code(code)
    events = Events.of([0], [code], recording.signals.shape[-1])
    if recording.is_cut:
        events = Events.of_trials([code] * len(recording.signals))
    elif cue:
        onsets = cue_onsets(recording, cue)
        events = Events.of(onsets, [code] * len(onsets))
    return replace(recording, events=events, names={}, may_have_typos=False, is_labelled=True)


def code_in_path(path: str, classes: Classes) -> str:
    """The class's code that the file's name has as whole words, or else its nearest folder's."""
    for part in reversed(re.sub(r"\.[A-Za-z]\w*$", "", path).split("/")):
        found = {
            code: name for name, own in classes.items() for code in own if _has_words(part, code)
        }
        # "non-target" is not also "target".
        found = {
            c: n for c, n in found.items() if not any(c != o and _has_words(o, c) for o in found)
        }
        if len(set(found.values())) > 1:
            raise InputError(
                f"its path has the codes of several classes: {', '.join(found)}. Rename it, or "
                "give longer codes in `data.classes`."
            )
        if found:
            return next(iter(found))
    return UNLABELLED


def words_in(text: str) -> list[str]:
    """Runs of letters and whole numbers: ``eyesOpen_8.57Hz`` has eyes, open, 8.57 and hz."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return re.findall(r"\d+(?:[.,p]\d+)?|[^\W\d_]+", spaced.lower())


def _has_words(text: str, code: str) -> bool:
    return f" {' '.join(words_in(code))} " in f" {' '.join(words_in(text))} "
