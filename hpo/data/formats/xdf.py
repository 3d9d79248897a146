"""XDF, as Lab Streaming Layer records it."""

import logging
import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from io import BytesIO
from itertools import combinations, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from hpo.data.events.triggers import marker_events
from hpo.data.formats import parsing
from hpo.data.formats.clock import Clock, place, read_clock
from hpo.data.recording import Array, Hints, Recording, check_size
from hpo.data.recording.codes import UNLABELLED, as_code, match_classes
from hpo.data.recording.events import Events
from hpo.errors import InputError, suggest

Stream = dict[str, Any]

_MARKER_TYPES = r"mark|event|trig|stim|cue|annot"
_OTHER_CHANNEL_TYPES = r"e[ocm]g|acc|gyr|trig|stim|mark|count|batt|imped|ppg|gsr"
_SAMPLES, _FOOTER = b"\3", b"\6"  # the chunks' tags
_ECHO = 0.02  # seconds within which two streams' events are the same ones


class _Damage(logging.Handler):
    """pyxdf logs a damaged file and returns what it could read."""

    found = False

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        self.found |= "footer" not in text and (
            record.levelno >= logging.ERROR or "corrupt" in text
        )


def read_xdf(path: Path, hints: Hints) -> Recording:
    damage, logger = _Damage(), logging.getLogger("pyxdf")
    logger.addHandler(damage)
    try:
        with parsing("XDF"):
            streams, header = pyxdf.load_xdf(_before_footers(path), dejitter_timestamps=False)
    finally:
        logger.removeHandler(damage)
    if damage.found:
        raise InputError("the file is cut off or damaged. Copy it again.")
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    parts = _signal_streams(streams, hints)
    eeg, nominal = parts[0], float(_field(parts[0], "nominal_srate") or 0)
    signals = np.concatenate([part["time_series"] for part in parts])
    check_size(signals.size)
    clock = read_clock(np.concatenate([part["time_stamps"] for part in parts]), nominal, 1.0)
    restarts = np.cumsum([len(part["time_stamps"]) for part in parts])[:-1].tolist()
    clock = replace(clock, gaps=tuple(sorted({*clock.gaps, *restarts})))
    others = [stream for stream in streams if all(stream is not part for part in parts)]
    names, kinds = _names(eeg), _described(eeg, "type")
    named = all(names) and len(names) == signals.shape[1]
    recording = Recording(
        signals.T.astype(float),
        f"XDF, stream {_field(eeg, 'name')}",
        clock.rate,
        tuple(names) if named else (),
        _events(others, clock, hints, names),
        not_eeg={
            name: f"of type {kind}, not EEG"
            for name, kind in zip(names, kinds, strict=True)
            if re.match(_OTHER_CHANNEL_TYPES, kind, re.IGNORECASE)
        },
        gaps=clock.gaps,
        damage=clock.damage,
        times=clock.times,
        start=_start(header),
    )
    if nominal and clock.rate != nominal:
        return recording.noting(f"its stream claims {nominal:g} Hz but runs at {clock.rate:g} Hz.")
    return recording


def _before_footers(path: Path) -> Any:
    """The file without its footers if they are damaged. They only sum up what came before."""
    if path.suffix.lower() != ".xdf":
        return path
    size, at, footers = path.stat().st_size, len(b"XDF:"), None
    with path.open("rb") as file:
        while at < size:
            file.seek(at)
            start = file.read(11)
            width = start[0]
            length, tag = int.from_bytes(start[1 : 1 + width], "little"), start[1 + width :][:1]
            if tag == _FOOTER:
                footers = footers or at
            elif tag == _SAMPLES:
                footers = None
            if width not in (1, 4, 8) or not length:
                break
            at += 1 + width + length
        file.seek(0)
        return BytesIO(file.read(footers)) if footers and at != size else path


def _start(header: Stream | None) -> float | None:
    with suppress(ValueError):
        return datetime.fromisoformat(_field(header or {"info": {}}, "datetime")).timestamp()
    return None


def _field(stream: Stream, name: str) -> str:
    return str(stream["info"].get(name, [""])[0] or "")


def _described(stream: Stream, key: str) -> list[str]:
    try:
        found = stream["info"]["desc"][0]["channels"][0]["channel"]
        return [str(dict(channel).get(key, [""])[0] or "") for channel in found]
    except (KeyError, IndexError, TypeError):
        return []


def _names(stream: Stream) -> list[str]:
    """The format says `label`, and some of its older examples `name`."""
    pairs = zip(_described(stream, "label"), _described(stream, "name"), strict=True)
    return [label or name for label, name in pairs]


def _is_regular(stream: Stream) -> bool:
    return bool(float(_field(stream, "nominal_srate") or 0))


def _is_text(stream: Stream) -> bool:
    return _field(stream, "channel_format") == "string"


def _says_markers(stream: Stream) -> bool:
    return _is_text(stream) or bool(re.search(_MARKER_TYPES, _field(stream, "type"), re.I))


def _signal_streams(streams: list[Stream], hints: Hints) -> list[Stream]:
    """The EEG: one stream, or several of one name if it was restarted."""
    numeric = [stream for stream in streams if not _is_text(stream)]
    if hints.signals is not None:
        found = [stream for stream in numeric if _field(stream, "name") == hints.signals]
        if not found:
            hint = suggest(hints.signals, [_field(stream, "name") for stream in numeric])
            raise InputError(f"it has no such stream as '{hints.signals}'. {hint}")
    else:
        typed = [stream for stream in numeric if _field(stream, "type").upper() == "EEG"]
        found = list(filter(_is_regular, typed)) or typed
        found = found or [s for s in numeric if _is_regular(s) and not _says_markers(s)]
    if not found:
        raise InputError("it has no stream of signals. Record it again with the EEG stream on.")
    found.sort(key=lambda stream: stream["time_stamps"][0])
    for one, other in pairwise(found):
        alike = all(
            _field(one, key) == _field(other, key)
            for key in ("name", "channel_count", "nominal_srate")
        )
        if not alike or one["time_stamps"][-1] >= other["time_stamps"][0]:
            names = ", ".join(_field(stream, "name") for stream in found)
            raise InputError(
                f"several streams could be the EEG: {names}. Name one with `signals:` under "
                "`data:`."
            )
    return found


def _events(streams: list[Stream], clock: Clock, hints: Hints, ch_names: list[str]) -> Events:
    """Those of the stream that the study names; else of all that say that they hold markers."""
    named = [stream for stream in streams if _field(stream, "name") in hints.columns]
    if hints.onset or hints.speller:
        named += [s for s in streams if _says_markers(s) and all(s is not own for own in named)]
    chosen = named or list(filter(_says_markers, streams))
    chosen = chosen or [stream for stream in streams if not _is_regular(stream)]
    by_name: dict[str, Events] = {}
    for stream in chosen:  # a restarted program gives a second stream of the same name
        name = _field(stream, "name")
        by_name[name] = Events.join([by_name.get(name, Events.of()), _moments(stream, hints)])
    if not (hints.onset or hints.speller):
        _refuse_rivals(by_name, hints)
    events = Events.join([own.as_column(name) for name, own in by_name.items()])
    if not any(name == hints.marker for name in ch_names):
        _check_clocks(by_name, clock.times, hints)
    return replace(events, onsets=place(events.onsets, clock.times, clock.gaps, clock.rate))


def _moments(stream: Stream, hints: Hints) -> Events:
    """A stream's events, with their times in place of samples."""
    times, name = stream["time_stamps"], _field(stream, "name")
    rows = np.array(stream["time_series"], object if _is_text(stream) else None)
    labels = _names(stream)
    if len(labels) != rows.shape[1] or not all(labels):
        labels = [f"{name} {index + 1}" for index in range(rows.shape[1])]
    steps = np.diff(times)
    if _is_regular(stream) and len(steps) > 50 and np.median(steps) < 0.1:  # a trigger channel
        parts = [marker_events(values, hints.codes, name) for values in rows.T]
        parts = [
            part.as_column(label, in_use=part is parts[0])
            for part, label in zip(parts, labels, strict=True)
        ]
        events = Events.join(parts)
        return Events.of(times[events.onsets.astype(int)], events.codes, columns=events.columns)
    columns = {label: tuple(map(as_code, own)) for label, own in zip(labels, rows.T, strict=True)}
    codes = columns[labels[0]]
    events = Events.of(times, codes, columns=columns if len(columns) > 1 else None)
    idle = {UNLABELLED} if _is_text(stream) else {UNLABELLED, "0"} - hints.codes
    return events[[code not in idle or len(columns) > 1 for code in codes]]


def _cue_times(events: Events, hints: Hints) -> dict[int, Array]:
    labels = match_classes(events.codes, hints.classes or {}, {})[0]
    found = np.array([labels.get(code, -1) for code in events.codes])
    return {label: events.onsets[found == label] for label in set(labels.values())}


def _refuse_rivals(streams: dict[str, Events], hints: Hints) -> None:
    """Two streams that send a class's code side by side, as stimuli and responses do."""
    cues = {name: _cue_times(events, hints) for name, events in streams.items()}
    for one, other in combinations(cues, 2):
        shared = cues[one].keys() & cues[other].keys()
        if not shared:
            continue
        a, b = (np.sort(np.concatenate([cues[n][c] for c in shared])) for n in (one, other))
        is_echo = len(a) == len(b) and np.abs(a - b).max() < _ECHO
        if a[0] < b[-1] and b[0] < a[-1] and not is_echo:
            raise InputError(
                f"the streams {one} and {other} both have the classes' codes. Name the one that "
                "marks the cues with `marker:` under `data:`."
            )


def _check_clocks(streams: dict[str, Events], times: Array, hints: Hints) -> None:
    cued = {name: events for name, events in streams.items() if _cue_times(events, hints)}
    moments = {name: events.onsets for name, events in (cued or streams).items() if len(events)}
    if moments and not any(((m >= times[0]) & (m <= times[-1])).any() for m in moments.values()):
        name, own = next(iter(moments.items()))
        raise InputError(
            f"the clocks of its streams differ: the EEG runs from {times[0]:.1f} to "
            f"{times[-1]:.1f} s, and {name} from {own[0]:.1f} to {own[-1]:.1f} s. Stamp both with "
            "LSL's `local_clock()`, or give the cues' onsets in a table with `events:`."
        )
