"""XDF, as Lab Streaming Layer records it."""

import logging
import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from io import BytesIO
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyxdf

from hpo.data.formats import ENDS_IN_ZEROS, parsing
from hpo.data.formats.clock import Clock, place, read_clock
from hpo.data.formats.options import ReadOptions
from hpo.data.formats.parts import several_parts
from hpo.data.notes import Kind, Note
from hpo.data.recording import Recording, check_size
from hpo.data.recording.codes import as_code
from hpo.data.recording.events import Events, Marker, Rank
from hpo.errors import InputError, suggest

Stream = dict[str, Any]

_MARKER_TYPES = r"mark|event|trig|stim|cue|annot"
_OTHER_CHANNEL_TYPES = r"e[ocm]g|acc|gyr|trig|stim|mark|count|batt|imped|ppg|gsr"
_SAMPLES, _FOOTER = b"\3", b"\6"  # the chunks' tags
_LONGEST_CHUNK_START = 11  # bytes, of its length and its tag
# A whole chunk may end in a sample or two whose value is 0. More zero bytes have replaced its end.
_MOST_ZEROS_IN_CHUNK = 16


class _DamageLog(logging.Handler):
    """pyxdf logs a damaged file and returns what it could read."""

    is_damaged = False

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        self.is_damaged |= "footer" not in text and (
            record.levelno >= logging.ERROR or "corrupt" in text
        )


def read_xdf(path: Path, options: ReadOptions) -> Recording:
    source, ends_in_zeros = _readable_part(path)
    streams, header = _load(source)
    parts = _signal_streams(streams, options)
    eeg, nominal = parts[0], float(_field(parts[0], "nominal_srate") or 0)
    signals = np.concatenate([part["time_series"] for part in parts])
    check_size(signals.size)
    clock = read_clock(np.concatenate([part["time_stamps"] for part in parts]), nominal, 1.0)
    restarts = np.cumsum([len(part["time_stamps"]) for part in parts])[:-1].tolist()
    clock = replace(clock, gaps=tuple(sorted({*clock.gaps, *restarts})))
    others = [stream for stream in streams if all(stream is not part for part in parts)]
    names, kinds = _names(eeg), _described(eeg, "type")
    are_named = all(names) and len(names) == signals.shape[1]
    recording = Recording(
        signals.T.astype(float),
        f"XDF, stream {_field(eeg, 'name')}",
        clock.rate,
        tuple(names) if are_named else (),
        notes=(ENDS_IN_ZEROS,) if ends_in_zeros else (),
        not_eeg={
            name: f"of type {kind}, not EEG"
            for name, kind in zip(names, kinds, strict=True)
            if re.match(_OTHER_CHANNEL_TYPES, kind, re.IGNORECASE)
        },
        gaps=clock.gaps,
        damage=clock.damage,
        times=clock.times,
        may_lose_samples=True,
        start=_start(header),
    )
    for stream in _event_streams(others, options):
        recording = _with_events(recording, stream, clock)
    if nominal and clock.rate != nominal:
        text = f"its stream claims {nominal:g} Hz but runs at {clock.rate:g} Hz."
        return recording.noting(Note(Kind.ASSUMPTION, text))
    return recording


def _load(source: Path | BytesIO) -> tuple[list[Stream], Stream | None]:
    """The streams that have samples, and the file's header."""
    log, logger = _DamageLog(), logging.getLogger("pyxdf")
    logger.addHandler(log)
    try:
        with parsing("XDF"):
            streams, header = pyxdf.load_xdf(source, dejitter_timestamps=False)
    finally:
        logger.removeHandler(log)
    if log.is_damaged:
        raise InputError("the file is cut off or damaged. Copy it again.")
    return [stream for stream in streams if len(stream["time_stamps"])], header


def _readable_part(path: Path) -> tuple[Path | BytesIO, bool]:
    """The file without an end that holds nothing, and whether that end was a block of zeros.

    After a crash, the space that the system had set aside for the file reads as zeros. Damaged
    footers are dropped too, since they only sum up what came before.
    """
    if path.suffix.lower() != ".xdf":
        return path, False
    size, at, last_chunk, footers = path.stat().st_size, len(b"XDF:"), 0, None
    with path.open("rb") as file:
        zeros_from = _start_of_zeros(file, size)
        while at < zeros_from:
            file.seek(at)
            start = file.read(_LONGEST_CHUNK_START)
            width = start[0]
            length, tag = int.from_bytes(start[1 : 1 + width], "little"), start[1 + width :][:1]
            if tag == _FOOTER:
                footers = footers or at
            elif tag == _SAMPLES:
                footers = None
            if width not in (1, 4, 8) or not length:
                break
            at, last_chunk = at + 1 + width + length, at
        file.seek(0)
        n_zeros = size - zeros_from
        if at == size and n_zeros <= _MOST_ZEROS_IN_CHUNK:
            return path, False
        # The zeros began within a chunk's first bytes, within its content, or after it.
        if n_zeros > _MOST_ZEROS_IN_CHUNK and 0 < zeros_from - at <= _LONGEST_CHUNK_START:
            return BytesIO(file.read(footers or at)), True
        if (
            n_zeros > _MOST_ZEROS_IN_CHUNK
            and at > zeros_from
            and _is_overwritten(file, last_chunk, zeros_from, at)
        ):
            return BytesIO(file.read(footers or last_chunk)), True
        if zeros_from <= at < size:
            return BytesIO(file.read(footers or at)), True
        return (BytesIO(file.read(footers)) if footers else path), False


def _is_overwritten(file: BinaryIO, chunk: int, zeros_from: int, end: int) -> bool:
    """Whether the zeros at the end of this chunk are no part of it."""
    if end - zeros_from > _MOST_ZEROS_IN_CHUNK:
        return True
    # A few zeros may be the upper bytes of a small number, but not the end of a word or of XML.
    file.seek(max(chunk, zeros_from - 2))
    last_bytes = file.read(2)
    file.seek(0)
    return last_bytes.isalpha()


def _start_of_zeros(file: BinaryIO, size: int) -> int:
    """Where the zero bytes begin that the file ends in; its size if there are none."""
    end = size
    while end:
        start = file.seek(max(0, end - 2**16))
        if content := file.read(end - start).rstrip(b"\0"):
            return start + len(content)
        end = start
    return 0


def _start(header: Stream | None) -> float | None:
    with suppress(ValueError):
        return datetime.fromisoformat(_field(header or {"info": {}}, "datetime")).timestamp()
    return None


def _field(stream: Stream, name: str) -> str:
    return str(stream["info"].get(name, [""])[0] or "")


def _described(stream: Stream, key: str) -> list[str]:
    try:
        described = stream["info"]["desc"][0]["channels"][0]["channel"]
        return [str(dict(channel).get(key, [""])[0] or "") for channel in described]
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


def _signal_streams(streams: list[Stream], options: ReadOptions) -> list[Stream]:
    """The EEG: one stream, or several of one name if it was restarted."""
    numeric = [stream for stream in streams if not _is_text(stream)]
    names = [_field(stream, "name") for stream in numeric]
    wanted = options.signals or next((name for name in options.parts if name in names), None)
    if wanted is not None:
        eeg = [stream for stream in numeric if _field(stream, "name") == wanted]
        if not eeg:
            raise InputError(f"it has no such stream as '{wanted}'. {suggest(wanted, names)}")
    else:
        typed = [stream for stream in numeric if _field(stream, "type").upper() == "EEG"]
        eeg = list(filter(_is_regular, typed)) or typed
        eeg = eeg or [s for s in numeric if _is_regular(s) and not _says_markers(s)]
    if not eeg:
        raise InputError("it has no stream of signals. Record it again with the EEG stream on.")
    eeg.sort(key=lambda stream: stream["time_stamps"][0])
    for earlier, later in pairwise(eeg):
        are_alike = all(
            _field(earlier, key) == _field(later, key)
            for key in ("name", "channel_count", "nominal_srate")
        )
        if not are_alike or earlier["time_stamps"][-1] >= later["time_stamps"][0]:
            raise several_parts("streams could be the EEG", [_field(s, "name") for s in eeg])
    return eeg


def _event_streams(streams: list[Stream], options: ReadOptions) -> list[Stream]:
    """Those that say that they hold markers, or that are named; else all irregular ones."""
    marked = [
        stream
        for stream in streams
        if _says_markers(stream) or _field(stream, "name") in options.event_columns
    ]
    return marked or [stream for stream in streams if not _is_regular(stream)]


def _with_events(recording: Recording, stream: Stream, clock: Clock) -> Recording:
    """A stream's first channel has its events. A restarted program adds to the same column."""
    name, times = _field(stream, "name"), stream["time_stamps"]
    samples = place(times, clock.times, clock.gaps, clock.rate)
    rows = np.array(stream["time_series"], object if _is_text(stream) else None).T
    labels = _names(stream)
    if len(labels) != len(rows) or not all(labels):
        labels = [f"{name} {index + 1}" for index in range(len(rows))]
    recording = replace(recording, streams=tuple(dict.fromkeys((*recording.streams, name))))
    if _is_regular(stream) and len(times) > 51 and np.median(np.diff(times)) < 0.1:
        markers = [Marker(labels[0], rows[0], Rank.MAIN, samples, stream=name)]
        for label, values in zip(labels[1:], rows[1:], strict=True):
            markers.append(Marker(label, values, Rank.OTHER, samples, stream=name))
        return replace(recording, markers=(*recording.markers, *markers))
    if len(rows) == 1 and not _is_text(stream):
        marker = Marker(name, rows[0], Rank.MAIN, samples, stream=name, are_pulses=True)
        return replace(recording, markers=(*recording.markers, marker))
    columns = {label: tuple(map(as_code, row)) for label, row in zip(labels, rows, strict=True)}
    codes = columns[labels[0]]
    if len(columns) > 1:
        events = Events.of(samples, codes, columns=columns)
    else:
        events = Events.of(samples, codes)[[bool(code) for code in codes]]
    return replace(recording, events=Events.join([recording.events, events.as_column(name)]))
