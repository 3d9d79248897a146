"""CSV and text with a row for each sample, as headsets' programs export them."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from hpo.data.events.triggers import marker_events
from hpo.data.formats import vendors
from hpo.data.formats.blocks import with_clock
from hpo.data.formats.clock import SLOWEST, Clock, counter_gaps, place, read_clock
from hpo.data.formats.damage import with_invalid_samples
from hpo.data.recording import Array, Hints, Recording, channels
from hpo.data.recording.codes import UNLABELLED, as_code
from hpo.data.recording.events import Events
from hpo.data.table import SECONDS, Table, read_table, too_many_cells
from hpo.errors import InputError

_TIME = r"time|^(t|seconds?|secs?|m?s|tm?s|date)$"
_COUNTER = r"counter|index|^samples?(number|no|num)?$|^package"
_MARKER = r"mark|label|trig|^trg|event|^stim|^class|target|annotation|condition|^elements$"
_ABOUT_MARKER = r"^(event|marker)(date|duration|index|type)$"
_TRIAL = r"^(trial|epoch)(id|no|number|index)?$"
_SHORTEST_TRIAL = 0.3  # seconds; a column that counts anything shorter counts buffers


class _Export:
    """A table of samples, with what each column is: by its header, or by its vendor's layout."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.roles = {} if table.has_header else vendors.roles(table)

    def columns(self, words: str) -> list[str]:
        return [name for name in self.table.frame if re.search(words, self.key(name))]

    def key(self, column: str) -> str:
        return channels.channel_key(self.roles.get(column, column))

    def kind(self, column: str) -> str | None:
        return channels.kind_by_name(self.roles.get(column, column))


def read_headset(path: Path, hints: Hints) -> Recording:
    table = _with_names(read_table(path, ragged=True), hints)
    for column in table.overflow:
        if table.frame[column].nunique() > len(table.frame) / 10:  # signal, pushed to the right
            raise too_many_cells(int(table.frame[column].first_valid_index()))
    export = _Export(table)
    markers = _marker_columns(export, hints)
    clocks = [name for name in export.columns(_TIME) if name not in markers]
    clocks += [name for name in table.frame if table.is_clock(name) and name not in clocks]
    aside = {*markers, *export.columns("^event(date|duration)$")}  # OpenViBE joins these by colons
    columns = [c for c in table.frame if c not in aside and table.is_numeric(c)]
    eeg = [name for name in columns if not export.kind(name)]
    # Some programs give a marker a row of its own, which is no sample.
    is_sample = table.frame[eeg or columns].notna().any(axis=1).to_numpy(bool)
    is_sample = is_sample | ~table.frame[markers].notna().any(axis=1).to_numpy(bool)
    samples = _Export(table)
    samples.table = replace(table, frame=table.frame[is_sample]) if not is_sample.all() else table
    clock = next((name for name in clocks if table.is_numeric(name)), clocks[0] if clocks else None)
    columns = [name for name in columns if name != clock]
    if not columns or not is_sample.any():
        raise InputError("it has no column of signals. Give each channel a column of numbers.")
    recording = Recording(
        np.stack([samples.table.numbers(column) for column in columns]),
        "text",
        ch_names=_channel_names(export, columns, hints),
        not_eeg={c: kind for c in columns if c in export.roles and (kind := export.kind(c))},
    )
    if export.roles:  # elsewhere the channels' names tell which says that a sample is invalid
        recording = with_invalid_samples(recording, [export.roles.get(c, c) for c in columns])
    recording = _with_timing(recording, samples, clock, hints)
    rows = np.r_[0, np.cumsum(is_sample)][:-1]  # a marker's row belongs to the next sample
    parts = [_events(export, name, rows, recording, hints) for name in markers]
    used = [part for part in parts if len(part)]
    varied = [part for part in used if len(set(part.codes)) > 1] or used
    named = [
        part.as_column(name, in_use=len(varied) == 1 and part is varied[0])
        for name, part in zip(markers, parts, strict=True)
    ]
    main = [name for name, part in zip(markers, parts, strict=True) if [part] == varied]
    layout = "".join(["text", *(f", marker column {name}" for name in main)])
    return replace(recording, events=Events.join(named), layout=layout)


def _with_names(table: Table, hints: Hints) -> Table:
    """Name the columns of a table without a header, if its title or the study names them all."""
    given = vendors.names_in_title(table) or hints.channels or ()
    if table.has_header or len(given) != table.frame.shape[1] or set(given) == set(table.frame):
        return table
    return replace(table, frame=table.frame.set_axis(list(given), axis=1), has_header=True)


def _channel_names(export: _Export, columns: list[str], hints: Hints) -> tuple[str, ...]:
    given = hints.channels or ()
    if export.table.has_header or set(given) <= set(export.table.frame):
        return tuple(columns)
    eeg = [name for name in columns if not export.kind(name)]
    for named in (columns, eeg):
        if len(named) == len(given):
            new = dict(zip(named, given, strict=True))
            return tuple(new.get(name, name) for name in columns)
    return tuple(columns)


def _with_timing(
    recording: Recording, export: _Export, column: str | None, hints: Hints
) -> Recording:
    table = export.table
    stated = vendors.stated_rate(table, export.roles)
    counters = [n for n in export.columns(_COUNTER) if table.is_numeric(n)]
    gaps = next(filter(None, (counter_gaps(table.numbers(name)) for name in counters[:2])), ())
    recording = replace(recording, sfreq=stated, gaps=gaps)
    if column is None:
        return recording if table.has_header else with_clock(recording, [], hints)
    expected = stated or hints.sfreq
    if table.is_numeric(column):
        stamps, unit = table.numbers(column), SECONDS.get(table.unit(column) or "")
    else:
        stamps, unit = table.seconds(column), 1.0
    steps = np.diff(stamps)
    if unit is None and (steps == 1).all() and stamps[0] < 1e8:
        if expected:
            return recording  # sample numbers, by the name of time
        recording = recording.noting(
            f"column {column} counts in ones, which are taken as milliseconds. If they are sample "
            "numbers, give `sfreq:` under `data:`."
        )
    restarts = np.flatnonzero(steps < 0) + 1
    if export.columns(_TRIAL) and len(restarts) > 1 and len(set(stamps)) * 2 < len(stamps):
        first = read_clock(stamps[: restarts[0]], expected, unit)  # it starts again with each trial
        return replace(recording, sfreq=stated or first.rate, gaps=tuple(restarts.tolist()))
    clock = read_clock(stamps, expected, unit)
    if not stated:
        _check_rate(clock, hints)
    return replace(
        recording,
        sfreq=stated or clock.rate,
        gaps=tuple(sorted({*gaps, *clock.gaps})),
        damage=recording.damage + (() if gaps else clock.damage),
        times=clock.times,
        start=float(clock.times[0]) if clock.times[0] > 9e8 else None,
    )


def _check_rate(clock: Clock, hints: Hints) -> None:
    if clock.rate < SLOWEST:
        raise InputError(
            f"its timestamps give {clock.rate:.3g} Hz, which is too slow for EEG. Export every "
            "sample, not one row at intervals; in Mind Monitor, set the interval to Constant."
        )
    if (
        hints.sfreq
        and not hints.decoding
        and 0.75 < clock.rate / hints.sfreq < 1
        and clock.rate % 1
    ):
        raise InputError(
            f"its timestamps give {clock.rate:g} Hz, not the {hints.sfreq:g} Hz of `data.sfreq`, "
            "so samples were lost throughout. Leave this file out, or remove `sfreq` to use it at "
            "that rate."
        )


def _marker_columns(export: _Export, hints: Hints) -> list[str]:
    table, names = export.table, list(export.table.frame)
    asked = [
        name for name in hints.columns or [hints.labels or ""] if name and channels.has(names, name)
    ]
    asked = [names[index] for index in channels.pick(names, asked)]
    if asked and not (hints.onset or hints.speller):
        return asked
    if hints.labels and not hints.decoding:
        raise InputError(
            f"it has no column '{hints.labels}', only {', '.join(names):.400}. Correct `labels:`."
        )
    aside = {*export.columns(_TIME), *export.columns(_ABOUT_MARKER)}
    found = [
        n for n in export.columns(_MARKER) if n not in aside and not _is_signal(table.frame[n])
    ]
    words = [c for c in names if not table.is_numeric(c) and not table.is_clock(c)]
    found += [name for name in asked if name not in found]
    return found or [name for name in (*words, *table.overflow) if name not in aside]


def _is_signal(values: pd.Series) -> bool:
    return values.dtype.kind == "f" and values.nunique() > len(values) / 2


def _events(
    export: _Export, column: str, rows: Array, recording: Recording, hints: Hints
) -> Events:
    """A column's events; `rows` has each row's sample."""
    table = export.table
    if export.key(column) == "eventid" and export.columns("^eventdate$"):
        return _openvibe_events(export, column, rows, recording)
    values = table.frame[column].to_numpy()
    if values.dtype.kind not in "iuf":
        places, spellings = pd.factorize(table.text(column))
        codes = [as_code(word) for word in spellings]
        blank = ("none", "null", "na", "-")
        values = np.array([UNLABELLED if c.lower() in blank else c for c in codes], object)[places]
    edges = [0, *_trial_starts(export, recording.sfreq or hints.sfreq), len(values)]
    if len(edges) == 2:
        events = marker_events(values, hints.codes, column)
        return replace(events, onsets=rows[events.onsets.astype(int)].astype(float))
    parts = []
    for start, stop in pairwise(edges):  # two trials of one class may follow without a pause
        part = marker_events(values[start:stop], hints.codes, column)
        parts.append(replace(part, onsets=rows[start + part.onsets.astype(int)].astype(float)))
    return Events.join(parts)


def _trial_starts(export: _Export, sfreq: float | None) -> list[int]:
    for name in export.columns(_TRIAL)[:1]:
        numbers = pd.factorize(export.table.frame[name])[0]
        starts = np.flatnonzero(np.diff(numbers)) + 1
        if len(numbers) / (len(starts) + 1) > _SHORTEST_TRIAL * (sfreq or 0):
            return starts.tolist()
    return []


def _openvibe_events(export: _Export, column: str, rows: Array, recording: Recording) -> Events:
    """The events of one row are joined by colons, and each has its exact time."""
    table = export.table
    ids, dates = table.text(column), table.text(export.columns("^eventdate$")[0])
    onsets: list[int] = []
    codes: list[str] = []
    moments: list[str] = []
    for row in np.flatnonzero(ids != ""):
        own, stamps = ids[row].split(":"), dates[row].replace(",", ".").split(":")
        codes += map(as_code, own)
        onsets += [rows[row]] * len(own)
        moments += stamps if len(stamps) == len(own) else [""] * len(own)
    exact = pd.to_numeric(pd.Series(moments, dtype=object), errors="coerce").to_numpy(float)
    if recording.times is not None and np.isfinite(exact).all():
        return Events.of(place(exact, recording.times, recording.gaps, recording.rate), codes)
    return Events.of(onsets, codes)
