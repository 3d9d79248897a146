"""Events from the channels of a recording that hold triggers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpo.data.events.cues import SAME_MOMENT
from hpo.data.events.spec import EventSettings
from hpo.data.notes import Kind, Note
from hpo.data.recording import Array, Recording, channels
from hpo.data.recording.events import Events
from hpo.data.recording.markers import is_trigger_name, looks_like_marker, marker_events

_LONGEST_DROPOUT = 0.13  # seconds: the dark half of a flicker at 4 Hz
_USUAL_RATE = 250.0
_OTHER_EVENTS = "other events"


def with_trigger_channels(recording: Recording, settings: EventSettings) -> Recording:
    """Add a column for each channel that the study, the file or its name calls a trigger."""
    names, columns = recording.ch_names, recording.events.columns
    asked = [name for name in settings.columns if name not in columns and channels.has(names, name)]
    picks = dict(zip(asked, channels.pick(names, asked), strict=True))
    not_eeg = recording.not_eeg | {names[index]: "the marker" for index in picks.values()}
    recording = replace(recording, not_eeg=not_eeg)
    named = [
        marker_events(recording.signals[index], settings.codes, name).as_column(name, in_use=False)
        for name, index in picks.items()
    ]
    sole_column = settings.class_column or (settings.marker if len(settings.columns) == 1 else None)
    if sole_column in picks:
        others = recording.events[[bool(code) for code in recording.codes]]
        if len(others):  # they are no cues, but one of them may end a stretch
            named.append(others.as_column(_OTHER_EVENTS, in_use=False))
        return replace(recording, events=Events.join(named).with_main(sole_column))
    declared = [name for name in recording.triggers if name in names]
    called_so = [
        name
        for name, values in zip(names, recording.signals, strict=True)
        if name not in (*declared, *columns) and is_trigger_name(name) and looks_like_marker(values)
    ]
    events = _with_channels(recording, declared + called_so, settings).events
    other_columns = {name: codes for name, codes in events.columns.items() if name not in asked}
    return replace(recording, events=Events.join([*named, replace(events, columns=other_columns)]))


def with_unnamed_markers(
    recording: Recording, names: Sequence[str], settings: EventSettings
) -> Recording:
    """Add a column for each of these channels that the recording has. See `unnamed_markers`."""
    names = [n for n in names if n in recording.ch_names and n not in recording.events.columns]
    if recording.is_cut or recording.event_list or not names:
        return recording
    recording = _with_channels(recording, names, settings)
    not_eeg = dict.fromkeys(names, "the marker") | recording.not_eeg
    return replace(recording, all_events=recording.events, not_eeg=not_eeg)


def _with_channels(recording: Recording, names: list[str], settings: EventSettings) -> Recording:
    """The first that the file declares is a main column. So is a file's only source of events."""
    lines = {}
    for name in names:
        values = recording.signals[recording.ch_names.index(name)]
        if len(events := marker_events(values, settings.codes, name)):
            lines[name] = events
    main = next(iter(lines), None)
    if main not in recording.triggers and (len(lines) > 1 or any(recording.codes)):
        main = None
    has_line_per_class = len(lines) > 1 and all(len(set(e.codes)) == 1 for e in lines.values())
    # The file's other events say how long a trial is, which a pulse does not. A code that is held
    # does say how long its stretch is.
    are_pulses = np.isfinite(recording.events.durations).any() and not settings.is_windowed
    parts = [recording.events]
    for name, events in lines.items():
        if has_line_per_class:
            events = replace(events, columns={"trigger line": (name,) * len(events)})
        if are_pulses:
            events = replace(events, durations=np.full(len(events), np.nan))
        parts.append(events.as_column(name, in_use=name == main))
    return replace(recording, events=Events.join(parts))


def unnamed_markers(recording: Recording) -> tuple[str, ...]:
    """The channels that look like triggers, although nothing says that they are."""
    candidates = {
        name: values
        for name, values in zip(recording.ch_names, recording.signals, strict=True)
        if name not in recording.not_eeg and name not in recording.events.columns
        if name.startswith("Unnamed") or not channels.kind_by_name(name)
        if looks_like_marker(values)
    }
    with_cues = tuple(name for name, values in candidates.items() if _holds_cues(values))
    return with_cues or _lines_of_classes(candidates)


def _holds_cues(values: Array) -> bool:
    """Whether it rests between its events, and its codes recur."""
    events = marker_events(values, set())
    n_codes = len(set(events.codes))
    rests = events.durations.sum() < 0.9 * len(values)
    return rests and n_codes >= 2 and len(events) >= 2 * n_codes


def _lines_of_classes(candidates: dict[str, Array]) -> tuple[str, ...]:
    """Channels that pulse in turn, as where each class has a trigger line of its own."""
    lines = {}
    for name, values in candidates.items():
        is_high = values != 0
        if is_high.mean() < 0.05 and np.diff(is_high).sum() > 3:
            lines[name] = is_high
    return tuple(lines) if len(lines) > 1 and np.max(sum(lines.values())) == 1 else ()


def with_flicker_joined(recording: Recording) -> Recording:
    """A code that is held but drops out, or that pulses with a flickering stimulus, counts once.

    Stimuli that follow each other as quickly differ in their codes.
    """
    events, sfreq = recording.events, recording.sfreq or _USUAL_RATE
    if recording.is_cut or len(set(events.codes)) < 2 or np.isnan(events.onsets).any():
        return recording
    lengths, codes = np.nan_to_num(events.durations), np.array(events.codes, object)
    pauses = events.onsets[1:] - (events.onsets + lengths)[:-1]
    is_close = (pauses > 0) & (pauses < _LONGEST_DROPOUT * sfreq)
    same = codes[1:] == codes[:-1]
    # Two whole trials of one class may have only a moment between them.
    is_close &= ~same | (lengths[1:] < sfreq / 2) | (np.abs(np.diff(lengths)) > 0.1 * lengths[1:])
    # A cue that is listed twice is no flicker, and `find_cues` tells of it.
    is_close &= (lengths[:-1] > 0) | (np.diff(events.onsets) > SAME_MOMENT * sfreq)
    if not is_close.any() or np.mean(same[is_close]) < 0.99:
        return recording
    first = np.flatnonzero(np.r_[True, ~(is_close & same)])
    ends = np.maximum.reduceat(events.onsets + lengths, first)
    joined = replace(events[first], durations=ends - events.onsets[first])
    text = f"its trigger flickers while it is held; {len(events)} pulses count as {len(joined)}."
    return replace(recording, events=joined).noting(Note(Kind.ASSUMPTION, text))
