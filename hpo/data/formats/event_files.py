"""Events in a file beside the recording: a table, MNE's events or annotations, or an array."""

import re
from pathlib import Path

import numpy as np

from hpo.data.files import edf
from hpo.data.files.paths import TEXT_SUFFIXES
from hpo.data.formats import parsing
from hpo.data.formats.clock import place, recorded_lengths, unit_by_size
from hpo.data.formats.variables import read_arrays
from hpo.data.notes import Kind, Note
from hpo.data.recording import Array, Recording
from hpo.data.recording.codes import as_code, as_codes
from hpo.data.recording.events import BadOnset, EventList, Events
from hpo.data.table import SECONDS, Table, plain, read_table
from hpo.errors import InputError

# Names in `plain` spelling, the preferred first.
_ONSETS = (
    r"onsets?",
    r"samples?(n[or]|num|number)?",
    r"(event|stim|stimulus|cue|trial|marker)?(onset|start|begin)(time)?|(event|marker)?time|t|seconds",
    r"(lsl|unix)?timestamps?",
    r"latency|pos|position",
)
CODES = (
    *("trialtype", "value", "label", "class", "code", "marker", "event", "type", "description"),
    r"(event|marker|trigger|stim|stimulus|class|cue)s?(id|code|type|name|label|value)?",
    r"labels|condition|annotation|identifier|category|target|task",
)
_DURATION = r"(event|stim|stimulus|cue|trial)?(duration|dur|length)"
_END = r"(event|stim|stimulus|cue|trial)?(end|stop)(time|sample)?"
_KNOWN = "|".join((*_ONSETS, *CODES, _DURATION))
_NEEDS = "It needs `onset` (seconds) or `sample`, and `trial_type` or `value`."


def read_event_list(path: Path, recording: Recording) -> tuple[EventList, list[Note]]:
    """The events at the recording's samples, and what was assumed about them."""
    suffix, notes = path.suffix.lower(), list[Note]()
    if suffix in (".xlsx", ".xls", ".ods"):
        raise InputError("it is a workbook. Save the sheet as CSV.")
    if suffix in TEXT_SUFFIXES:
        listed, notes = _from_table(recording, path)
    elif suffix in (".edf", ".bdf"):
        listed = EventList(path.name, _from_edf(recording, path))
    elif suffix in (".npy", ".npz", ".mat"):
        listed = EventList(path.name, _from_arrays(recording, path))
    else:
        listed = EventList(path.name, _from_mne(recording, path))
    _check_fit(listed.events, recording)
    return listed, notes


def _from_mne(recording: Recording, path: Path) -> Events:
    import mne

    with parsing("MNE events"), mne.use_log_level("CRITICAL"):
        if not re.search(r"annot\.fif|\.vmrk$", path.name):
            return _from_rows(mne.read_events(path), recording.first_sample)
        annotations = mne.read_annotations(path, sfreq=recording.rate)
    first = recording.first_sample if path.suffix != ".vmrk" else 0
    onsets = np.rint(annotations.onset * recording.rate) - first
    return Events.of(
        onsets, as_codes(list(annotations.description)), annotations.duration * recording.rate
    )


def _from_edf(recording: Recording, path: Path) -> Events:
    """Annotations count from their own file's start, which need not be the recording's."""
    import mne

    with parsing("EDF+ annotations"), mne.use_log_level("CRITICAL"):
        annotations, start = mne.read_annotations(path), edf.start_of(path)
    shift = start - recording.start if start and recording.start else 0
    seconds = annotations.onset + (round(shift) if abs(shift) < _length(recording) else 0)
    onsets = np.rint(seconds * recording.rate)
    if recording.times is not None:
        onsets = place(
            seconds, recording.times - recording.times[0], recording.gaps, recording.rate
        )
    durations = recorded_lengths(onsets, annotations.duration * recording.rate, recording)
    return Events.of(onsets, as_codes(list(annotations.description)), durations)


def _from_arrays(recording: Recording, path: Path) -> Events:
    is_matlab = path.suffix.lower() == ".mat"
    arrays = [a for a in read_arrays(path).values() if a.ndim == 2 and a.shape[1] in (2, 3)]
    if len(arrays) != 1 or arrays[0].dtype.kind not in "iuf" or (arrays[0][:, 0] % 1).any():
        raise InputError("it should hold one array, with a row of sample and code for each event.")
    return _from_rows(arrays[0], 1 if is_matlab else recording.first_sample)


def _from_rows(rows: Array, first_sample: int) -> Events:
    return Events.of(rows[:, 0].astype(float) - first_sample, [as_code(c) for c in rows[:, -1]])


def find_column(table: Table, names: tuple[str, ...]) -> list[str]:
    """The columns with any of these names, in the order of the names."""
    columns = (c for words in names for c in table.frame if re.fullmatch(words, plain(c)))
    return list(dict.fromkeys(columns))


def _from_table(recording: Recording, path: Path) -> tuple[EventList, list[Note]]:
    table = read_table(path, known=_KNOWN)
    if not table.has_header:
        return EventList(path.name, _from_bare_table(recording, table)), []
    times, durations = find_column(table, _ONSETS), find_column(table, (_DURATION,))
    columns = {
        name: tuple(map(as_code, table.text(name)))
        for name in table.frame
        if name not in (*times, *durations)
    }
    if not times or not (columns or recording.label_sheet):
        raise InputError(f"it has the columns {', '.join(table.frame)}. {_NEEDS}")
    if not len(table.frame):  # only a header, as for a run without cues
        return EventList(path.name, Events.of().as_column(path.name)), []
    onsets, notes = _onsets(table, times[0], recording)
    if np.isnan(onsets).any() and len(times) > 1 and _is_samples(table, times[1]):
        onsets = np.where(np.isnan(onsets), _onsets(table, times[1], recording)[0], onsets)
    onsets = np.where(np.isfinite(onsets), onsets, np.nan)
    lengths, ends = np.full(len(onsets), np.nan), find_column(table, (_END,))
    if durations:
        lengths = _durations(table, durations[0], times[0], recording.sfreq or np.nan)
    elif ends and table.is_numeric(ends[0]):
        lengths = _until(table, ends[0], times[0], recording)
    if not _is_samples(table, times[0]):
        lengths = recorded_lengths(onsets, lengths, recording)
    code_columns = [name for name in find_column(table, CODES) if name in columns]
    main = next((name for name in code_columns if any(columns[name])), None)
    events = Events.of(onsets, None, lengths, columns).with_main(main)
    bad_onsets = _bad_onsets(table, times[0], events)
    rows = zip(*(columns[name] for name in code_columns), strict=True)
    if main is not None and (n_empty := sum(not any(codes) for codes in rows)):
        counted = "1 row" if n_empty == 1 else f"{n_empty} rows"
        notes.append(Note(Kind.LEFT_OUT, f"left out {counted} whose {code_columns[0]} is empty."))
        events = events[[any(codes) for codes in zip(*columns.values(), strict=True)]]
    return EventList(path.name, events, may_have_typos=True, bad_onsets=bad_onsets), notes


def _bad_onsets(table: Table, column: str, events: Events) -> tuple[BadOnset, ...]:
    """BIDS writes n/a for an onset that is not known. An empty cell is more likely a slip."""
    is_unknown = np.array([cell.lower() == "n/a" for cell in table.text(column)])
    return tuple(
        BadOnset(
            tuple(codes[row] for codes in events.columns.values()),
            table.complaint(column, row, "is no onset"),
        )
        for row in np.flatnonzero(np.isnan(events.onsets) & ~is_unknown).tolist()
    )


def _from_bare_table(recording: Recording, table: Table) -> Events:
    """Without a header, only MNE's rows of sample, [seconds,] previous code and code are known."""
    names = list(table.frame)
    if len(names) in (3, 4) and all(map(table.is_numeric, names)):
        rows = np.stack([table.numbers(name) for name in names], axis=1)
        are_whole = not (rows[:, [0, -2, -1]] % 1).any()
        if are_whole and np.mean(rows[:, -2] == 0) > 0.5:
            return _from_rows(rows[rows[:, -1] != 0], recording.first_sample)
    raise InputError(f"it has no header that says what its columns are. {_NEEDS}")


def _is_samples(table: Table, column: str) -> bool:
    by_name = re.fullmatch(f"{_ONSETS[1]}|{_ONSETS[-1]}", plain(column))
    return (table.unit(column) or ("samples" if by_name else "s")) == "samples"


def _onsets(table: Table, column: str, recording: Recording) -> tuple[Array, list[Note]]:
    """In samples, and what was assumed."""
    unit = table.unit(column)
    if _is_samples(table, column):
        samples = table.numbers(column, large=True)
        if unit or re.fullmatch(_ONSETS[1], plain(column)):
            return samples, []
        text = f"its events' {column} is taken as samples from 1, as in EEGLAB."
        return samples - 1, [Note(Kind.ASSUMPTION, text)]
    if table.is_clock(column):
        seconds = table.seconds(column)
    else:
        values = table.numbers(column, large=unit in ("ms", "us", "ns"))
        seconds = values * (SECONDS.get(unit or "") or unit_by_size(values) or 1)
    seconds[np.isinf(seconds)] = np.nan
    rate, times = recording.rate, recording.times
    middle = np.nanmedian(seconds) if np.isfinite(seconds).any() else 0
    if times is not None and times[0] <= middle <= times[-1]:
        is_stamp = "stamp" in plain(column) or middle > times[-1] - times[0]
        # A file that pauses on purpose, as EDF+D does, counts its seconds through the pause.
        if is_stamp or not recording.may_lose_samples:
            return place(seconds, times, recording.gaps, rate), []
    if middle > 9e8:
        if recording.start is None or not 0 <= middle - recording.start <= _length(recording):
            raise InputError(
                f"its {column} is on a clock that the recording does not share. Give seconds from "
                "the recording's start, in a column `onset`."
            )
        seconds -= recording.start
    lost = recording.gaps or any(d.reason == "samples were lost" for d in recording.damage)
    if lost and recording.may_lose_samples:
        raise InputError(
            "its times are in seconds, but the recording has gaps, so they would land on the wrong "
            "samples. Give a column `sample`, or `timestamp` on the recording's own clock."
        )
    return np.rint(seconds * rate), []


def _length(recording: Recording) -> float:
    return recording.signals.shape[-1] / recording.rate


def _durations(table: Table, column: str, onsets: str, rate: float) -> Array:
    """In samples. Without a unit of their own they have that of the onsets."""
    in_samples = _is_samples(table, onsets) and not re.fullmatch(_ONSETS[1], plain(onsets))
    unit = table.unit(column) or table.unit(onsets) or ("samples" if in_samples else "s")
    if table.is_clock(column):
        return np.nan_to_num(table.seconds(column)) * rate
    values = np.nan_to_num(table.numbers(column, large=unit != "s"), posinf=0)
    return values if unit == "samples" else values * SECONDS[unit] * rate


def _until(table: Table, ends: str, onsets: str, recording: Recording) -> Array:
    """Durations in samples, from a column of ends that is on the onsets' clock."""
    unit = "samples" if _is_samples(table, onsets) else table.unit(onsets) or "s"
    start, stop = (table.numbers(name, large=unit != "s") for name in (onsets, ends))
    lengths = np.where(stop > start, stop - start, np.nan)
    if unit == "samples":
        return lengths
    return lengths * (unit_by_size(start) or SECONDS[unit]) * recording.rate


def _check_fit(events: Events, recording: Recording) -> None:
    """Times in another unit than they are read in miss the recording, or crowd its start."""
    onsets = np.unique(events.onsets[np.isfinite(events.onsets)])
    n_samples = recording.signals.shape[-1]
    cure = "Give their unit in the header, as in `onset (ms)` or `onset (samples)`"
    if len(onsets) and np.mean((onsets < 0) | (onsets > n_samples)) > 0.5:
        length = f"{_length(recording):g} s" if recording.sfreq else f"{n_samples} samples"
        raise InputError(
            f"most of its onsets lie outside the recording, which lasts {length}. {cure}, and "
            "check that they count from the start of this recording."
        )
    if events.are_crowded(n_samples, recording.sfreq):
        raise InputError(f"its onsets all lie in the first moments of the recording. {cure}.")
