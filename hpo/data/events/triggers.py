"""Events from a trigger channel or a marker column."""

import re
from dataclasses import replace

import numpy as np

from hpo.data.events.cues import SAME_MOMENT
from hpo.data.recording import Array, Hints, Recording, channels
from hpo.data.recording.codes import UNLABELLED, as_code, match_classes
from hpo.data.recording.events import Events

_LONGEST_GHOST = 3  # samples
_MOST_LEVELS = 300
_PORT = 2**16
_LONGEST_DROPOUT = 0.13  # seconds: the dark half of a flicker at 4 Hz
_USUAL_RATE = 250.0


def marker_events(marker: Array, wanted: set[str], name: str = "marker") -> Events:
    """An event wherever a marker takes a new value, be it a pulse or held for the whole trial.

    Zero and the level that the marker rests at are no events, unless they are `wanted`.
    """
    if marker.dtype.kind in "iuf" and _has_status_bits(marker, wanted):
        marker = marker % _PORT
    if marker.dtype.kind == "f":
        marker = np.where(np.isfinite(marker), marker, np.inf)
    starts = np.flatnonzero(np.r_[True, marker[1:] != marker[:-1]])
    lengths = np.diff(starts, append=len(marker))
    levels, places = np.unique(marker[starts], return_inverse=True)
    codes = np.array([UNLABELLED if v == np.inf else as_code(v) for v in levels], object)[places]
    rest = _resting_level(codes, lengths)
    idle = np.isin(codes, list({UNLABELLED} | ({"0", rest} - wanted)))
    if marker.dtype.kind in "iuf":
        idle |= _ghosts(codes, lengths, idle) | _returns(codes, lengths, idle)
    events = Events.of(starts[~idle], codes[~idle].tolist(), lengths[~idle])
    return _above(events, rest, name) if rest != "0" and rest not in wanted else events


def _has_status_bits(marker: Array, wanted: set[str]) -> bool:
    """BioSemi keeps its own state above the port's 16 bits, and so do files converted from it."""
    is_high = len(marker) > 0 and np.mean(marker >= _PORT) > 0.5
    return bool(is_high) and all(_bits(code) < _PORT for code in wanted)


def _resting_level(codes: Array, lengths: Array) -> str:
    """The value that the marker has most of the time, and goes back to after each other one."""
    given = codes != UNLABELLED
    if not given.any():
        return "0"
    names, places = np.unique(codes[given], return_inverse=True)
    shares = np.bincount(places, lengths[given]) / lengths.sum()
    level = names[shares.argmax()]
    returns = np.mean(codes == level) > 0.3 and len(names) > 1
    # Bits that are always set are a port's unwired inputs, however long the codes are held.
    bits = [_bits(name) for name in names if name != "0"]
    stuck = _bits(level) > 3 and all(b >= 0 and b & _bits(level) == _bits(level) for b in bits)
    return level if returns and (shares.max() > 0.8 or (stuck and len(bits) > 2)) else "0"


def _bits(code: str) -> int:
    """The code as a port's bits, or -1."""
    return int(code) if code.isascii() and code.isdigit() else -1


def _above(events: Events, rest: str, name: str) -> Events:
    """Codes as they were sent to a port that rests at a level; those that it read stay a column."""
    level, values = _bits(rest), [_bits(code) for code in events.codes]
    if level < 0 or min(values, default=-1) < 0:
        return events
    sent = tuple(str(value ^ level) for value in values)
    if all(value & level == level for value in values):
        return replace(events, codes=sent, columns={f"{name} as recorded": events.codes})
    return replace(events, columns={f"{name} less its resting level": sent})


def _ghosts(codes: Array, lengths: Array, idle: Array) -> Array:
    """A port's bits do not all change at once, so that it shows other codes for an instant."""
    ghosts = np.zeros(len(codes), bool)
    brief = ~idle & (lengths <= _LONGEST_GHOST)
    if not (~idle & (lengths >= 3)).any():
        return ghosts
    for order in (range(1, len(codes)), range(len(codes) - 2, -1, -1)):
        beside, held = -1, 0  # the pulse that the runs so far have led away from
        for index in order:
            last = index - order.step
            if idle[last]:
                held = 0
            elif not (ghosts[last] and held):
                beside, held = _bits(codes[last]), lengths[last]
            if brief[index] and held >= 3 * lengths[index]:
                far = index + order.step
                allowed = beside | max(0, _bits(codes[far]) if 0 <= far < len(codes) else 0)
                ghosts[index] |= _bits(codes[index]) >= 0 and not _bits(codes[index]) & ~allowed
    # A lone spike of a code that otherwise lasts.
    for code in set(codes[brief & ~ghosts]):
        own = (codes == code) & ~ghosts
        ghosts |= own & brief & (4 * lengths <= np.median(lengths[own]))
    return ghosts


def _returns(codes: Array, lengths: Array, idle: Array) -> Array:
    """A held code that shows again after a short pulse on another line: 1, 3, 1."""
    found = np.zeros(len(codes), bool)
    if lengths[idle].sum() * 4 > lengths.sum():
        again = (codes[2:] == codes[:-2]) & ~idle[2:] & ~idle[1:-1]
        for index in np.flatnonzero(again & (2 * lengths[1:-1] < lengths[2:] + lengths[:-2])):
            held, both = _bits(codes[index]), _bits(codes[index + 1])
            found[index + 2] = held > 0 and both > 0 and both & held == held
    return found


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
    is_close &= np.diff(events.onsets) > SAME_MOMENT * sfreq * (
        lengths[:-1] == 0
    )  # see `find_cues`
    if not is_close.any() or np.mean(same[is_close]) < 0.99:
        return recording
    first = np.flatnonzero(np.r_[True, ~(is_close & same)])
    ends = np.maximum.reduceat(events.onsets + lengths, first)
    joined = replace(events[first], durations=ends - events.onsets[first])
    note = f"its trigger flickers while it is held; {len(events)} pulses count as {len(joined)}."
    return replace(recording, events=joined).noting(note)


def has_few_steps(values: Array) -> bool:
    """Whether a channel seldom changes, and among few levels."""
    values = values[np.isfinite(values)]
    changes = np.flatnonzero(np.diff(values))
    return 0 < len(changes) < len(values) / 4 and len(set(values[changes + 1])) <= _MOST_LEVELS


def looks_like_marker(values: Array) -> bool:
    return has_few_steps(values) and not np.nan_to_num(values[1:] % 1).any()


def at_length(marker: Array, n_times: int) -> Array:
    """A marker at another rate, with every pulse and no value between its codes."""
    starts = np.arange(n_times) * len(marker) // n_times
    low, high = np.minimum.reduceat(marker, starts), np.maximum.reduceat(marker, starts)
    rest = np.median(marker)
    return np.where(high - rest >= rest - low, high, low)


def is_trigger_name(name: str) -> bool:
    return bool(re.search(channels.TRIGGER, channels.channel_key(name)))


def with_trigger_events(recording: Recording, hints: Hints) -> Recording:
    """Add each trigger channel's events as a column. The main one's are in use."""
    names = recording.ch_names
    asked = [
        n for n in hints.columns if n not in recording.events.columns and channels.has(names, n)
    ]
    if asked:
        picks = channels.pick(names, asked)
        own = [
            marker_events(recording.signals[index], hints.codes, names[index]).as_column(
                name, in_use=name == hints.marker
            )
            for name, index in zip(asked, picks, strict=True)
        ]
        not_eeg = recording.not_eeg | {names[index]: "the marker" for index in picks}
        if hints.columns != [hints.marker]:  # the other roles may be the file's own events
            rest = with_trigger_events(replace(recording, not_eeg=not_eeg), Hints()).events
            own = [replace(e, codes=(UNLABELLED,) * len(e)) for e in own]
            own.append(
                replace(rest, columns={n: c for n, c in rest.columns.items() if n not in asked})
            )
        return replace(recording, events=Events.join(own), not_eeg=not_eeg)
    rows = dict(zip(names, recording.signals, strict=True))
    declared = [name for name in recording.triggers if name in rows]
    others = [n for n in names if n not in declared and n not in recording.events.columns]
    found = [name for name in others if is_trigger_name(name) and looks_like_marker(rows[name])]
    notes = []
    if not declared and not found and not _has_cues(recording, hints):
        nameless = [n for n in others if n.startswith("Unnamed") or not channels.kind_by_name(n)]
        unknown = {name: rows[name] for name in nameless if name not in recording.not_eeg}
        found = [name for name, row in unknown.items() if _holds_cues(row)] or _lines(unknown)
        notes = [f"channel {n} holds a few whole numbers, and is read as a marker." for n in found]
    parts = {name: marker_events(rows[name], hints.codes, name) for name in declared + found}
    parts = {name: events for name, events in parts.items() if len(events)}
    main = next(iter(parts), None)
    if main not in declared and (len(parts) > 1 or any(recording.codes)):
        main = None
    if len(parts) > 1 and all(len(set(events.codes)) == 1 for events in parts.values()):
        # A line for each class: its name is the code.
        parts = {
            name: replace(events, columns={"trigger line": (name,) * len(events)})
            for name, events in parts.items()
        }
    if np.isfinite(recording.events.durations).any():  # they say how long a trial is; pulses do not
        parts = {n: replace(e, durations=e.durations * np.nan) for n, e in parts.items()}
    columns = [events.as_column(name, in_use=name == main) for name, events in parts.items()]
    return replace(
        recording,
        events=Events.join([recording.events, *columns]),
        not_eeg=dict.fromkeys(found if notes else (), "the marker") | recording.not_eeg,
    ).noting(*notes)


def _has_cues(recording: Recording, hints: Hints) -> bool:
    if recording.events.columns or not hints.classes or hints.known_labels:
        return len(recording.events) > 0
    return bool(match_classes(recording.codes, hints.classes, recording.names)[0])


def _holds_cues(values: Array) -> bool:
    """A stricter test, for a channel whose name says nothing: it rests, and its codes recur."""
    if not looks_like_marker(values):
        return False
    events = marker_events(values, set())
    n_codes = len(set(events.codes))
    rests = events.durations.sum() < 0.9 * len(values)
    return rests and n_codes >= 2 and len(events) >= 2 * n_codes


def _lines(rows: dict[str, Array]) -> list[str]:
    """Channels that pulse in turn, as where each class has a trigger line of its own."""
    pulses = {name: row != 0 for name, row in rows.items() if looks_like_marker(row)}
    pulses = {n: own for n, own in pulses.items() if own.mean() < 0.05 and np.diff(own).sum() > 3}
    return list(pulses) if len(pulses) > 1 and np.max(sum(pulses.values())) == 1 else []
