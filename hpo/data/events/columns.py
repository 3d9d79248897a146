"""Everything that describes a recording's events, as the columns of one table."""

import json
import re
from dataclasses import replace

import numpy as np

from hpo.data.errors import ReadingError
from hpo.data.events.marks import with_marked_damage
from hpo.data.events.spec import EventSettings
from hpo.data.events.triggers import with_trigger_channels
from hpo.data.recording import Recording, channels
from hpo.data.recording.codes import UNLABELLED, Classes, as_code, match_classes
from hpo.data.recording.events import NUMBERS, Codes, EventList, Events, Rank
from hpo.data.recording.markers import events_of
from hpo.errors import InputError

_MOST_FIELDS = 50
_KINDS = r"(trial|event|marker)?(type|kind|name)|event|phase|stage|code"
# Columns that are used only when `marker` names them, since their 1 and 2 mean something else.
_NOT_CLASSES = (
    r"(trial|block|run|session|subject|epoch|item|rep\w*|urevent|bv\w+)s?(n[or]|num\w*|id|index)?"
    r"|id|n|no|nr|\w*(index|count\w*|time\w*|onset|duration|sample|latency|date)|end|stop|unnamed\d*"
    r"|(is)?(resp|correct|accura|key|button|answer|predict|feedback|rating)\w*|rt|acc|hit|channel"
)


def with_all_columns(recording: Recording, settings: EventSettings) -> Recording:
    """The settings matter because a code that they name, such as 0, is an event and not a pause."""
    if not recording.is_cut:
        recording = with_marked_damage(_with_markers(recording, settings), settings.codes)
        if recording.streams and not recording.event_list:
            _check_clocks(recording, settings)
        recording = with_trigger_channels(recording, settings)
        if recording.event_list:
            recording = _with_event_list(recording, recording.event_list, settings)
    events = _with_pairs(_with_fields(recording.events), settings.classes or {})
    return replace(recording, events=events, all_events=events, markers=())


def column_key(name: str) -> str:
    """The same for each spelling of a column's name, and without the structs around it."""
    return channels.channel_key(name.rpartition(".")[2] or name)


def find_column(events: Events, name: str | None) -> str | None:
    """The column that a study means by this name."""
    if name is None or name in events.columns:
        return name
    return next((other for other in events.columns if column_key(other) == column_key(name)), None)


def named_column(events: Events, settings: EventSettings) -> str | None:
    return find_column(events, settings.marker) or find_column(events, settings.labels)


def kind_columns(events: Events) -> list[str]:
    """Those that say what kind of event a row is, such as a stimulus or a response."""
    return [name for name in events.columns if re.fullmatch(_KINDS, column_key(name))]


def class_columns(events: Events) -> list[str]:
    """Those that could hold the classes, as far as their names tell."""
    return [
        name
        for name in events.columns
        if name != NUMBERS and not re.fullmatch(_NOT_CLASSES, column_key(name))
    ]


def cues_in(codes: Codes, recording: Recording, classes: Classes) -> tuple[tuple[float, int], ...]:
    """The onset and the class of each cue, if this column of the recording's events were used."""
    labels = match_classes(codes, classes, recording.names)[0]
    # An unknown onset is NaN, which would not equal itself.
    rows = zip(np.nan_to_num(recording.onsets, nan=-1).tolist(), codes, strict=True)
    return tuple((onset, labels[code]) for onset, code in rows if code in labels)


def _with_markers(recording: Recording, settings: EventSettings) -> Recording:
    markers = recording.markers
    if not markers:
        return recording
    all_events = [events_of(marker, settings.codes) for marker in markers]
    equals = {
        marker.name: len(set(events.codes))
        for marker, events in zip(markers, all_events, strict=True)
        if marker.rank is Rank.EQUAL and len(events)
    }
    # Of columns that the format does not rank, the main one is the only one that says anything.
    telling = [name for name, n_codes in equals.items() if n_codes > 1] or list(equals)
    parts = [recording.events]
    for marker, events in zip(markers, all_events, strict=True):
        is_main = marker.rank is Rank.MAIN or telling == [marker.name]
        events = events.as_column(marker.name, in_use=is_main)
        parts.append(events.as_column(marker.stream) if marker.stream and is_main else events)
    events = Events.join(parts)
    if settings.has_class_column and not recording.streams:
        events = events.with_main(named_column(events, settings))
    return replace(recording, events=events)


def _check_clocks(recording: Recording, settings: EventSettings) -> None:
    """Refuse streams of cues that lie wholly before or after the signal."""
    events, times = recording.events, recording.times
    if times is None or settings.marker in recording.ch_names:
        return
    named = [name for name in recording.streams if name == settings.class_column]
    onsets = {
        name: events.onsets[[bool(code) for code in events.columns[name]]]
        for name in named or recording.streams
        if any(events.columns.get(name, ()))
    }
    cued = [n for n in onsets if cues_in(events.columns[n], recording, settings.classes or {})]
    names = cued or list(onsets)
    if names and not any(((onsets[n] >= 0) & (onsets[n] < len(times))).any() for n in names):
        first, last = times[0] + onsets[names[0]][[0, -1]] / recording.rate
        raise ReadingError(
            f"the clocks of its streams differ: the EEG runs from {times[0]:.1f} to "
            f"{times[-1]:.1f} s, and {names[0]} from {first:.1f} to {last:.1f} s.",
            in_study="Stamp both with LSL's `local_clock()`, or give the cues' onsets in a table "
            "with `events:`.",
            with_decoder="Stamp both with LSL's `local_clock()`.",
        )


def _with_event_list(recording: Recording, listed: EventList, settings: EventSettings) -> Recording:
    """They replace the recording's own events. What either marks as damaged stays so."""
    for codes, complaint in listed.bad_onsets:
        if match_classes(codes, settings.classes, {})[0] if settings.classes else any(codes):
            raise InputError(f"its events, {listed.file}: {complaint}")
    parts, named = [listed.events], settings.marker
    if settings.onset or settings.speller:  # the table may have one role, and a channel another
        parts.append(recording.events.set_aside())
    elif named and named in recording.events.columns and named not in listed.events.columns:
        parts = [listed.events.as_column(named)]
    recording = replace(recording, events=Events.join(parts), may_have_typos=listed.may_have_typos)
    return with_marked_damage(replace(recording, streams=()), settings.codes)


def _with_pairs(events: Events, classes: Classes) -> Events:
    """Columns for codes as mne-bids writes them: the kind of event, a slash, and its value."""
    if not any("/" in code for codes in classes.values() for code in codes):
        return events
    pairs = {
        f"{kinds}/{values}": tuple(
            f"{kind}/{value}" if kind and value else UNLABELLED
            for kind, value in zip(events.columns[kinds], events.columns[values], strict=True)
        )
        for kinds in kind_columns(events)
        for values in class_columns(events)
        if values != kinds
    }
    return replace(events, columns=events.columns | pairs)


def _with_fields(events: Events) -> Events:
    """Columns for the fields of markers such as ``{"label": "left"}`` and ``trial=3;side=left``."""
    by_code = {code: fields_of(code) for code in dict.fromkeys(events.codes)}
    names = list(dict.fromkeys(name for fields in by_code.values() for name in fields))
    columns = {
        name: tuple(by_code[code].get(name, UNLABELLED) for code in events.codes)
        for name in names[:_MOST_FIELDS]
    }
    return replace(events, columns=columns | events.columns)


def fields_of(code: str) -> dict[str, str]:
    if start := re.search(r"""\{\s*["']""", code):
        for text in (code[start.start() :], code[start.start() :].replace("'", '"')):
            try:
                return _flat(json.loads(text))
            except (ValueError, RecursionError):
                continue
    if len(code) > 1000:
        return {}
    pairs = re.findall(r"([^\W\d]\w*) ?[=:] ?([^\s,;|=:]+)", code)
    cells = re.split(r" ?[,;|] ?", code)
    if not pairs and len(cells) == 1 and re.search(r"[^\W\d]{3}", code) and re.search(r"\d", code):
        # A running number beside the class, as in trial_12_left.
        return {
            "its words": " ".join(
                re.findall(r"(?i)\b(?!trial|block|run|cue|stim)[^\W\d]+", code.replace("_", " "))
            )
        }
    numbered = [(f"part {n}", cell) for n, cell in enumerate(cells, 1)] if len(cells) > 1 else []
    return {name: as_code(value) for name, value in pairs or numbered}


def _flat(content: dict[str, object], prefix: str = "") -> dict[str, str]:
    fields: dict[str, str] = {}
    for name, value in content.items():
        if isinstance(value, dict):
            fields |= _flat(value, f"{prefix}{name}.")
        elif value is not None and not isinstance(value, list):
            fields[prefix + name] = as_code(
                str(value).lower() if isinstance(value, bool) else value
            )
    return fields
