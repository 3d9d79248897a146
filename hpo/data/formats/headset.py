"""CSV and text with a row for each sample, as headsets' programs export them."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from hpo.data.errors import ReadingError
from hpo.data.formats import ENDS_IN_ZEROS, vendors
from hpo.data.formats.clock import SLOWEST, Clock, counter_gaps, place, read_clock, with_clock
from hpo.data.formats.dropouts import with_invalid_samples
from hpo.data.formats.options import ReadOptions
from hpo.data.notes import Kind, Note
from hpo.data.recording import Array, Recording, channels
from hpo.data.recording.codes import UNLABELLED, as_code
from hpo.data.recording.events import Events, Marker, Rank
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


def read_headset(path: Path, options: ReadOptions) -> Recording:
    table = _with_names(read_table(path, ragged=True), options)
    for column in table.overflow:
        if table.frame[column].nunique() > len(table.frame) / 10:  # signal, pushed to the right
            raise too_many_cells(int(table.frame[column].first_valid_index()))
    export = _Export(table)
    markers = _marker_columns(export, options)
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
        may_lose_samples=True,
        ch_names=_channel_names(export, columns, options),
        not_eeg={c: kind for c in columns if c in export.roles and (kind := export.kind(c))},
    )
    if export.roles:  # elsewhere the channels' names tell which says that a sample is invalid
        recording = with_invalid_samples(recording, [export.roles.get(c, c) for c in columns])
    recording = _with_timing(recording, samples, clock, options)
    rows = np.r_[0, np.cumsum(is_sample)][:-1]  # a marker's row belongs to the next sample
    recording = _with_markers(recording, export, markers, rows, options)
    return recording.noting(ENDS_IN_ZEROS) if table.ends_in_zeros else recording


def _with_markers(
    recording: Recording, export: _Export, columns: list[str], rows: Array, options: ReadOptions
) -> Recording:
    """These columns, and any other of words, which could hold events too. `rows` are samples."""
    restarts = _trial_starts(export, recording.sfreq or options.expected_sfreq)
    events, markers = recording.events, []
    for name in dict.fromkeys([*columns, *_text_columns(export)]):
        if export.key(name) == "eventid" and export.columns("^eventdate$"):
            events = _openvibe_events(export, name, rows, recording).as_column(name)
        else:
            rank = Rank.EQUAL if name in columns else Rank.OTHER
            markers.append(Marker(name, _marker_values(export.table, name), rank, rows, restarts))
    return replace(recording, events=events, markers=tuple(markers))


def _with_names(table: Table, options: ReadOptions) -> Table:
    """Name the columns of a table without a header, if its title or the study names them all."""
    given = vendors.names_in_title(table) or options.channels or ()
    if table.has_header or len(given) != table.frame.shape[1] or set(given) == set(table.frame):
        return table
    return replace(table, frame=table.frame.set_axis(list(given), axis=1), has_header=True)


def _channel_names(export: _Export, columns: list[str], options: ReadOptions) -> tuple[str, ...]:
    given = options.channels or ()
    if export.table.has_header or set(given) <= set(export.table.frame):
        return tuple(columns)
    eeg = [name for name in columns if not export.kind(name)]
    for named in (columns, eeg):
        if len(named) == len(given):
            new = dict(zip(named, given, strict=True))
            return tuple(new.get(name, name) for name in columns)
    return tuple(columns)


def _with_timing(
    recording: Recording, export: _Export, column: str | None, options: ReadOptions
) -> Recording:
    table = export.table
    stated = vendors.stated_rate(table, export.roles)
    counters = [n for n in export.columns(_COUNTER) if table.is_numeric(n)]
    gaps = next(filter(None, (counter_gaps(table.numbers(name)) for name in counters[:2])), ())
    recording = replace(recording, sfreq=stated, gaps=gaps)
    if column is None:
        return recording if table.has_header else with_clock(recording, [], options)
    expected = stated or options.expected_sfreq
    if table.is_numeric(column):
        stamps, unit = table.numbers(column), SECONDS.get(table.unit(column) or "")
    else:
        stamps, unit = table.seconds(column), 1.0
    steps = np.diff(stamps)
    if unit is None and (steps == 1).all() and stamps[0] < 1e8:
        if expected:
            return recording  # sample numbers, by the name of time
        text = f"column {column} counts in ones, which are taken as milliseconds."
        note = Note(
            Kind.ASSUMPTION,
            text,
            in_study="If they are sample numbers, give `sfreq:` under `data:`.",
        )
        recording = recording.noting(note)
    restarts = np.flatnonzero(steps < 0) + 1
    if export.columns(_TRIAL) and len(restarts) > 1 and len(set(stamps)) * 2 < len(stamps):
        first = read_clock(stamps[: restarts[0]], expected, unit)  # it starts again with each trial
        return replace(recording, sfreq=stated or first.rate, gaps=tuple(restarts.tolist()))
    clock = read_clock(stamps, expected, unit)
    if not stated:
        _check_rate(clock, options)
    return replace(
        recording,
        sfreq=stated or clock.rate,
        gaps=tuple(sorted({*gaps, *clock.gaps})),
        damage=recording.damage + (() if gaps else clock.damage),
        times=clock.times,
        start=float(clock.times[0]) if clock.times[0] > 9e8 else None,
    )


def _check_rate(clock: Clock, options: ReadOptions) -> None:
    if clock.rate < SLOWEST:
        raise InputError(
            f"its timestamps give {clock.rate:.3g} Hz, which is too slow for EEG. Export every "
            "sample, not one row at intervals; in Mind Monitor, set the interval to Constant."
        )
    if options.sfreq and 0.75 < clock.rate / options.sfreq < 1 and clock.rate % 1:
        raise ReadingError(
            f"its timestamps give {clock.rate:g} Hz, not {options.sfreq:g} Hz, so samples were "
            "lost throughout.",
            in_study="Leave this file out, or remove `data.sfreq` to use it at that rate.",
        )


def _marker_columns(export: _Export, options: ReadOptions) -> list[str]:
    """The columns that are there to hold events: by their names, or else because they are words."""
    table, names = export.table, list(export.table.frame)
    asked = [name for name in options.event_columns if channels.has(names, name)]
    asked = [names[channels.pick(names, [name])[0]] for name in asked]
    aside = {*export.columns(_TIME), *export.columns(_ABOUT_MARKER)}
    usual = [
        name
        for name in export.columns(_MARKER)
        if name not in aside and not _is_signal(table.frame[name])
    ]
    unnamed = [*_text_columns(export), *(name for name in table.overflow if name not in aside)]
    return list(dict.fromkeys([*usual, *asked] or unnamed))


def _text_columns(export: _Export) -> list[str]:
    table, aside = export.table, {*export.columns(_TIME), *export.columns(_ABOUT_MARKER)}
    return [
        name
        for name in table.frame
        if not table.is_numeric(name) and not table.is_clock(name) and name not in aside
    ]


def _is_signal(values: pd.Series) -> bool:
    return values.dtype.kind == "f" and values.nunique() > len(values) / 2


def _marker_values(table: Table, column: str) -> Array:
    values = table.frame[column].to_numpy()
    if values.dtype.kind in "iuf":
        return values.copy()  # a view would keep the whole table in memory
    places, spellings = pd.factorize(table.text(column))
    codes = [as_code(word) for word in spellings]
    codes = [UNLABELLED if code.lower() in ("none", "null", "na", "-") else code for code in codes]
    return np.array(codes, object)[places]


def _trial_starts(export: _Export, sfreq: float | None) -> tuple[int, ...]:
    """Two trials of one class may follow without a pause. Only their numbers then part them."""
    for name in export.columns(_TRIAL)[:1]:
        numbers = pd.factorize(export.table.frame[name])[0]
        starts = np.flatnonzero(np.diff(numbers)) + 1
        if len(numbers) / (len(starts) + 1) > _SHORTEST_TRIAL * (sfreq or 0):
            return tuple(starts.tolist())
    return ()


def _openvibe_events(export: _Export, column: str, rows: Array, recording: Recording) -> Events:
    """The events of one row are joined by colons, and each has its exact time."""
    table = export.table
    ids, dates = table.text(column), table.text(export.columns("^eventdate$")[0])
    onsets: list[int] = []
    codes: list[str] = []
    moments: list[str] = []
    for row in np.flatnonzero(ids != ""):
        row_codes, stamps = ids[row].split(":"), dates[row].replace(",", ".").split(":")
        codes += map(as_code, row_codes)
        onsets += [rows[row]] * len(row_codes)
        moments += stamps if len(stamps) == len(row_codes) else [""] * len(row_codes)
    exact = pd.to_numeric(pd.Series(moments, dtype=object), errors="coerce").to_numpy(float)
    if recording.times is not None and np.isfinite(exact).all():
        return Events.of(place(exact, recording.times, recording.gaps, recording.rate), codes)
    return Events.of(onsets, codes)
