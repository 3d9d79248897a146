"""CSV and text with a row for each sample, as from Muse, OpenBCI and Unicorn."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from hpo.data.readers.clock import counter_gaps, rate_and_gaps
from hpo.data.readers.table import Table, read_table
from hpo.data.recording import UNLABELLED, Array, Hints, Recording, channels
from hpo.data.recording.events import as_code, marker_events, typical_trial
from hpo.errors import InputError

_TIME = r"time|^(t|seconds?|secs?|ms)$"
_COUNTER = r"counter|index|^samples?(number|no)?$"
_MARKER = r"mark|label|trig|event|^stim|^class|target|annotation|condition"
_TRIAL = r"^(trial|epoch)(id|no|number|index)?$"
_STATED_RATE = re.compile(r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\bsfreq|\bfs)\W*(\d+\.?\d*)", re.I)
_UNICORN_RATE = 250.0


def read_headset(path: Path, hints: Hints) -> Recording:
    table = read_table(path)
    named = table.has_header
    if not named and len(hints.channels or ()) == table.frame.shape[1]:
        table.frame.columns, named = pd.Index(hints.channels), True
    sfreq, gaps, clock = _timing(table, hints)
    marker = _marker_column(table, hints, clock)
    onsets, codes, trial = np.empty(0), tuple[str, ...](), None
    if marker is not None:
        onsets, codes, held = _events(table, marker, hints)
        if rate := sfreq or hints.sfreq:
            trial = typical_trial(held / rate)
    columns = [c for c in table.frame if c not in (marker, clock) and table.is_numeric(c)]
    if not columns:
        raise InputError("it has no column of signals. Give each channel a column of numbers.")
    return Recording(
        np.stack([table.numbers(column) for column in columns]),
        "text" + (f", marker column {marker}" if marker else ""),
        sfreq,
        tuple(columns) if named or len(hints.channels or ()) != len(columns) else (),
        codes,
        onsets,
        gaps=gaps,
        trial=trial,
    )


def _columns(table: Table, words: str) -> list[str]:
    return [name for name in table.frame if re.search(words, channels.channel_key(name))]


def _timing(table: Table, hints: Hints) -> tuple[float | None, tuple[int, ...], str | None]:
    stated = _STATED_RATE.search(table.comments)
    sfreq = float(stated[1]) if stated else None
    if _columns(table, "^validationindicator$"):
        sfreq = sfreq or _UNICORN_RATE
    counters = [name for name in _columns(table, _COUNTER) if table.is_numeric(name)]
    gaps = counter_gaps(table.numbers(counters[0])) if counters else ()
    clocks = sorted(_columns(table, _TIME), key=lambda name: not table.is_numeric(name))
    if not clocks:
        return sfreq, gaps, None
    times = table.numbers(clocks[0]) if table.is_numeric(clocks[0]) else _dates(table, clocks[0])
    if np.isfinite(times).all() and (np.diff(times) == 1).all() and (sfreq or hints.sfreq):
        return sfreq, gaps, clocks[0]  # sample numbers, by the name of time
    if (
        _columns(table, _TRIAL)
        and np.sum(np.diff(times) < 0) > 1
        and len(set(times)) * 2 < len(times)
    ):
        steps = np.diff(times)  # a clock that starts again with each trial
        return (
            sfreq or round(1 / np.median(steps), 1),
            tuple(np.flatnonzero(steps < 0) + 1),
            clocks[0],
        )
    measured, more = rate_and_gaps(times, sfreq or hints.sfreq)
    return sfreq or measured, tuple(sorted({*gaps, *more})), clocks[0]


def _dates(table: Table, column: str) -> Array:
    words = pd.Series(table.words(column))
    clock_only = words.str.fullmatch(r"\d+:\d\d:\d\d([.,]\d+)?").all()
    text = ("2000-01-01 " + words if clock_only else words).str.replace(",", ".")
    dates = pd.to_datetime(text, errors="coerce", format="ISO8601", utc=True)
    if dates.isna().mean() > 0.5:
        raise InputError(
            f"column {column} holds times such as '{words[0]:.40}'. Export them as seconds or in "
            "ISO form, or delete the column and give `sfreq:` under `data:`."
        )
    return (dates - dates.min()).dt.total_seconds().to_numpy(float)


def _marker_column(table: Table, hints: Hints, clock: str | None) -> str | None:
    names = list(table.frame)
    asked = hints.marker or hints.labels
    if asked and (channels.has(names, asked) or not hints.decoding):
        return names[channels.pick(names, [asked])[0]]
    times = [clock, *_columns(table, _TIME)]
    found = _columns(table, _MARKER) or [c for c in names if not table.is_numeric(c)]
    found = [c for c in found if c not in times and len(_events(table, c, hints)[1])]
    if len(found) > 1:
        found = [name for name in found if len(set(_events(table, name, hints)[1])) > 1] or found
    if len(found) > 1:
        raise InputError(
            f"several columns could mark the cues: {', '.join(found)}. Name one with `marker:` "
            "under `data:`."
        )
    return found[0] if found else None


def _events(table: Table, column: str, hints: Hints) -> tuple[Array, tuple[str, ...], Array]:
    """The events, and for how many samples each holds its value."""
    spellings, places = np.unique(table.words(column), return_inverse=True)
    codes = np.array([as_code(word) for word in spellings])
    codes[np.isin(np.char.lower(codes), ("none", "null", "na", "-"))] = UNLABELLED
    values = codes[places]
    changes = values[1:] != values[:-1]
    starts = [0]
    for name in _columns(table, _TRIAL)[:1]:  # two trials of one class may follow without a pause
        numbers = table.words(name)
        changes |= numbers[1:] != numbers[:-1]
        starts += list(np.flatnonzero(numbers[1:] != numbers[:-1]) + 1)
    onsets: list[float] = []
    found: list[str] = []
    for start, piece in zip(starts, np.split(values, starts[1:]), strict=True):
        at, names = marker_events(piece, hints.zero_is_class)
        onsets += list(start + at)
        found += names
    ends = np.r_[np.flatnonzero(changes) + 1, len(values)]
    lengths = ends[np.searchsorted(ends, onsets, side="right")] - onsets
    return np.array(onsets), tuple(found), lengths
