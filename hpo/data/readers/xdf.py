"""XDF, as Lab Streaming Layer records it."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from hpo.data.readers import parsing
from hpo.data.readers.clock import rate_and_gaps
from hpo.data.recording import UNLABELLED, Hints, Recording
from hpo.data.recording.events import as_code
from hpo.errors import InputError, suggest

Stream = dict[str, Any]


class _Damage(logging.Handler):
    """pyxdf logs a damaged file and returns what it could read."""

    found = False

    def emit(self, record: logging.LogRecord) -> None:
        self.found |= record.levelno >= logging.ERROR or "corrupt" in record.getMessage()


def read_xdf(path: Path, hints: Hints) -> Recording:
    damage, logger = _Damage(), logging.getLogger("pyxdf")
    logger.addHandler(damage)
    try:
        with parsing("XDF"):
            streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    finally:
        logger.removeHandler(damage)
    if damage.found:
        raise InputError("the file is cut off or damaged. Copy it again.")
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    eeg = _signal_stream(streams, hints)
    times, nominal = eeg["time_stamps"], float(_field(eeg, "nominal_srate"))
    measured, gaps = rate_and_gaps(times, nominal)
    even = np.concatenate([_evenly(piece) for piece in np.split(times, gaps)])
    markers = [s for s in streams if s is not eeg and _is_markers(s)]
    if hints.marker is not None and not hints.decoding:
        markers = [_by_name(markers, hints.marker)]
    events = [
        (time, code)
        for stream in markers
        if hints.marker in (None, _field(stream, "name"))
        for time, row in zip(stream["time_stamps"], stream["time_series"], strict=True)
        if (code := as_code(row[0])) != UNLABELLED and even[0] <= time <= even[-1]
    ]
    onsets = np.interp([time for time, _ in events], even, np.arange(len(even)))
    described = _channels(eeg)
    names = [str(channel.get("label", [""])[0] or "") for channel in described]
    named = all(names) and len(names) == eeg["time_series"].shape[1]
    notes = [f"its stream claims {nominal:g} Hz but runs at {measured:g} Hz."] * (
        measured != nominal
    )
    return Recording(
        eeg["time_series"].T.astype(float),
        f"XDF, stream {_field(eeg, 'name')}",
        measured,
        tuple(names) if named else (),
        tuple(code for _, code in events),
        np.rint(onsets),
        gaps=gaps,
        notes=tuple(notes),
    )


def _evenly(times: np.ndarray) -> np.ndarray:
    samples = np.arange(len(times))
    return np.polyval(np.polyfit(samples, times, 1), samples) if len(times) > 2 else times


def _field(stream: Stream, name: str) -> str:
    return str(stream["info"].get(name, [""])[0] or "")


def _is_markers(stream: Stream) -> bool:
    return _field(stream, "channel_format") == "string" or not float(
        _field(stream, "nominal_srate")
    )


def _by_name(streams: list[Stream], name: str) -> Stream:
    named = {_field(stream, "name"): stream for stream in streams}
    if name not in named:
        raise InputError(f"it has no such stream as '{name}'. {suggest(name, named)}")
    return named[name]


def _signal_stream(streams: list[Stream], hints: Hints) -> Stream:
    sampled = [stream for stream in streams if not _is_markers(stream)]
    if not sampled:
        raise InputError("it has no stream of signals. Record it again with the EEG stream on.")
    if hints.signals is not None:
        return _by_name(sampled, hints.signals)
    found = [stream for stream in sampled if _field(stream, "type").upper() == "EEG"] or sampled
    if len(found) > 1:
        names = ", ".join(_field(stream, "name") for stream in found)
        raise InputError(
            f"several streams could be the EEG: {names}. Name one with `signals:` under `data:`."
        )
    return found[0]


def _channels(stream: Stream) -> list[dict[str, Any]]:
    try:
        return [dict(c) for c in stream["info"]["desc"][0]["channels"][0]["channel"]]
    except (KeyError, IndexError, TypeError):
        return []
