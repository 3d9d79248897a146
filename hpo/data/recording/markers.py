"""A trigger channel or a column of markers → its events."""

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

import numpy as np

from hpo.data.recording import Array, channels
from hpo.data.recording.codes import UNLABELLED, as_code
from hpo.data.recording.events import Events, Marker

_LONGEST_GLITCH = 3  # samples
_MOST_LEVELS = 300
_PORT = 2**16


def has_few_steps(values: Array) -> bool:
    """Whether a channel seldom changes, and among few levels."""
    values = values[np.isfinite(values)]
    changes = np.flatnonzero(np.diff(values))
    return 0 < len(changes) < len(values) / 4 and len(set(values[changes + 1])) <= _MOST_LEVELS


def looks_like_marker(values: Array) -> bool:
    return has_few_steps(values) and not np.nan_to_num(values[1:] % 1).any()


def is_trigger_name(name: str) -> bool:
    return bool(re.search(channels.TRIGGER, channels.channel_key(name)))


def events_of(marker: Marker, wanted: Collection[str]) -> Events:
    """A marker's events, at the recording's samples. `wanted` are the codes that a study names."""
    if marker.are_pulses:
        codes = [as_code(value) for value in marker.values]
        idle = {UNLABELLED} if "0" in wanted else {UNLABELLED, "0"}
        events = Events.of(np.arange(len(codes)), codes)[[code not in idle for code in codes]]
    else:
        trials = []
        for start, stop in pairwise([0, *marker.restarts, len(marker.values)]):
            trial = marker_events(marker.values[start:stop], wanted, marker.name)
            trials.append(replace(trial, onsets=trial.onsets + start))
        events = Events.join(trials)
    if marker.samples is not None:
        events = replace(events, onsets=marker.samples[events.onsets.astype(int)].astype(float))
    if marker.stream is not None:
        events = replace(events, durations=np.full(len(events), np.nan))
    return events


def marker_events(values: Array, wanted: Collection[str], name: str = "marker") -> Events:
    """An event wherever a marker takes a new value, be it a pulse or held for the whole trial.

    Zero and the level that the marker rests at are no events, unless they are `wanted`.
    """
    if values.dtype.kind in "iuf" and _has_status_bits(values, wanted):
        values = values % _PORT
    if values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values, np.inf)
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    lengths = np.diff(starts, append=len(values))
    levels, places = np.unique(values[starts], return_inverse=True)
    level_codes = [UNLABELLED if level == np.inf else as_code(level) for level in levels]
    codes = np.array(level_codes, object)[places]
    rest = _resting_level(codes, lengths)
    idle = np.isin(codes, [UNLABELLED, *(code for code in ("0", rest) if code not in wanted)])
    if values.dtype.kind in "iuf":
        idle |= _glitches(codes, lengths, idle) | _resumed_codes(codes, lengths, idle)
    events = Events.of(starts[~idle], codes[~idle].tolist(), lengths[~idle])
    return _as_sent(events, rest, name) if rest != "0" and rest not in wanted else events


def _has_status_bits(values: Array, wanted: Collection[str]) -> bool:
    """BioSemi keeps its own state above the port's 16 bits, and so do files converted from it."""
    is_high = len(values) > 0 and np.mean(values >= _PORT) > 0.5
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


def _as_sent(events: Events, rest: str, name: str) -> Events:
    """Codes as they were sent to a port that rests at a level; those that it read stay a column."""
    level, values = _bits(rest), [_bits(code) for code in events.codes]
    if level < 0 or min(values, default=-1) < 0:
        return events
    sent = tuple(str(value ^ level) for value in values)
    if all(value & level == level for value in values):
        return replace(events, codes=sent, columns={f"{name} as recorded": events.codes})
    return replace(events, columns={f"{name} less its resting level": sent})


def _glitches(codes: Array, lengths: Array, idle: Array) -> Array:
    """A port's bits do not all change at once, so that it shows other codes for an instant."""
    is_glitch = np.zeros(len(codes), bool)
    is_brief = ~idle & (lengths <= _LONGEST_GLITCH)
    if not (~idle & (lengths >= 3)).any():
        return is_glitch
    # A glitch may follow a pulse or lead up to one, so the codes are gone through in both ways.
    for order in (range(1, len(codes)), range(len(codes) - 2, -1, -1)):
        pulse_bits, pulse_length = -1, 0
        for index in order:
            behind, ahead = index - order.step, index + order.step
            if idle[behind]:
                pulse_length = 0
            elif not (is_glitch[behind] and pulse_length):
                pulse_bits, pulse_length = _bits(codes[behind]), lengths[behind]
            if is_brief[index] and pulse_length >= 3 * lengths[index]:
                bits_ahead = max(0, _bits(codes[ahead])) if 0 <= ahead < len(codes) else 0
                bits = _bits(codes[index])
                is_glitch[index] |= bits >= 0 and not bits & ~(pulse_bits | bits_ahead)
    # So is a lone spike of a code that otherwise lasts.
    for code in set(codes[is_brief & ~is_glitch]):
        has_code = (codes == code) & ~is_glitch
        is_glitch |= has_code & is_brief & (4 * lengths <= np.median(lengths[has_code]))
    return is_glitch


def _resumed_codes(codes: Array, lengths: Array, idle: Array) -> Array:
    """A held code that shows again after a short pulse on another line, as the last of 1, 3, 1."""
    is_resumed = np.zeros(len(codes), bool)
    if lengths[idle].sum() * 4 > lengths.sum():
        again = (codes[2:] == codes[:-2]) & ~idle[2:] & ~idle[1:-1]
        for index in np.flatnonzero(again & (2 * lengths[1:-1] < lengths[2:] + lengths[:-2])):
            held, both = _bits(codes[index]), _bits(codes[index + 1])
            is_resumed[index + 2] = held > 0 and both > 0 and both & held == held
    return is_resumed
