"""Events in a file beside the recording: a table, MNE's events or annotations, or an array."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpo.data.files import edf
from hpo.data.files.paths import TEXT_SUFFIXES
from hpo.data.formats import parsing
from hpo.data.formats.clock import place, unit_by_size
from hpo.data.recording import Array, Hints, Recording
from hpo.data.recording.codes import UNLABELLED, as_code, as_codes, match_classes
from hpo.data.recording.events import Events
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


def with_events(recording: Recording, path: Path, hints: Hints) -> Recording:
    """The recording with this file's events in place of its own."""
    suffix = path.suffix.lower()
    if suffix in (".xlsx", ".xls", ".ods"):
        raise InputError("it is a workbook. Save the sheet as CSV.")
    if suffix in TEXT_SUFFIXES:
        recording = _with_table(recording, path, hints)
    elif suffix in (".edf", ".bdf"):
        recording = replace(recording, events=_from_edf(recording, path))
    else:
        read = _from_arrays if suffix in (".npy", ".npz", ".mat") else _from_mne
        recording = replace(recording, events=read(recording, path))
    _check_fit(recording)
    return replace(recording, trial=None)


def _from_mne(recording: Recording, path: Path) -> Events:
    import mne

    with parsing("MNE events"), mne.use_log_level("CRITICAL"):
        if not re.search(r"annot\.fif|\.vmrk$", path.name):
            return _from_rows(mne.read_events(path), recording.first_sample)
        found = mne.read_annotations(path, sfreq=recording.rate)
    first = recording.first_sample if path.suffix != ".vmrk" else 0
    onsets = np.rint(found.onset * recording.rate) - first
    return Events.of(onsets, as_codes(list(found.description)), found.duration * recording.rate)


def _from_edf(recording: Recording, path: Path) -> Events:
    """Annotations count from their own file's start, which need not be the recording's."""
    import mne

    with parsing("EDF+ annotations"), mne.use_log_level("CRITICAL"):
        found, start = mne.read_annotations(path), edf.start_of(path)
    shift = start - recording.start if start and recording.start else 0
    seconds = found.onset + (round(shift) if abs(shift) < _length(recording) else 0)
    onsets = np.rint(seconds * recording.rate)
    if recording.times is not None:
        onsets = place(
            seconds, recording.times - recording.times[0], recording.gaps, recording.rate
        )
    return Events.of(onsets, as_codes(list(found.description)), found.duration * recording.rate)


def _from_arrays(recording: Recording, path: Path) -> Events:
    from hpo.data.formats.matlab import read_arrays

    is_matlab = path.suffix.lower() == ".mat"
    found = [a for a in read_arrays(path).values() if a.ndim == 2 and a.shape[1] in (2, 3)]
    if len(found) != 1 or found[0].dtype.kind not in "iuf" or (found[0][:, 0] % 1).any():
        raise InputError("it should hold one array, with a row of sample and code for each event.")
    return _from_rows(found[0], 1 if is_matlab else recording.first_sample)


def _from_rows(rows: Array, first_sample: int) -> Events:
    return Events.of(rows[:, 0].astype(float) - first_sample, [as_code(c) for c in rows[:, -1]])


def find_column(table: Table, names: tuple[str, ...]) -> list[str]:
    """The columns with any of these names, in the order of the names."""
    found = (c for words in names for c in table.frame if re.fullmatch(words, plain(c)))
    return list(dict.fromkeys(found))


def _with_table(recording: Recording, path: Path, hints: Hints) -> Recording:
    table = read_table(path, known=_KNOWN)
    if not table.has_header:
        return _with_bare_table(recording, table)
    times, durations = find_column(table, _ONSETS), find_column(table, (_DURATION,))
    columns = {
        name: tuple(map(as_code, table.text(name)))
        for name in table.frame
        if name not in (*times, *durations)
    }
    named = [name for name in find_column(table, CODES) if name in columns]
    if not times or not (columns or hints.known_labels):
        raise InputError(f"it has the columns {', '.join(table.frame)}. {_NEEDS}")
    if not len(table.frame):  # only a header, as for a run without cues
        return replace(recording, events=Events.of().as_column(path.name))
    codes = next((columns[name] for name in named if any(columns[name])), None)
    onsets, notes = _onsets(table, times[0], recording)
    for other in times[1:2] if np.isnan(onsets).any() else ():
        if _is_samples(table, other):
            onsets = np.where(np.isnan(onsets), _onsets(table, other, recording)[0], onsets)
    lengths: Array | float = np.nan
    ends = find_column(table, (_END,))
    if durations:
        lengths = _durations(table, durations[0], times[0], recording.sfreq or np.nan)
    elif ends and table.is_numeric(ends[0]):
        lengths = _until(table, ends[0], times[0], recording)
    events = Events.of(onsets, codes, lengths, columns)
    # BIDS writes n/a for an onset that is not known. An empty cell is more likely a slip.
    wanted = [
        match_classes(own, hints.classes, {})[0] if hints.classes else set(own) - {UNLABELLED}
        for own in [events.codes, *columns.values()]
    ]
    rows = zip(events.codes, *columns.values(), strict=True)
    is_cue = [any(code in own for code, own in zip(row, wanted, strict=True)) for row in rows]
    unknown = np.array([cell.lower() == "n/a" for cell in table.text(times[0])])
    table.refuse(times[0], ~np.isfinite(onsets) & ~unknown & is_cue, "is no onset")
    events = replace(events, onsets=np.where(np.isfinite(onsets), onsets, np.nan))
    if codes is not None and (n_empty := _n_empty(table, named, codes)):
        notes.append(f"left out {n_empty} row{'s' * (n_empty > 1)} whose {named[0]} is empty.")
        events = events[[any(own) for own in zip(*columns.values(), strict=True)]]
    if not any(map(any, columns.values())) and hints.known_labels is None and not hints.decoding:
        raise InputError(f"no row has a code: {', '.join(columns)} is empty. Fill it in.")
    return replace(recording, events=events, may_have_typos=True).noting(*notes)


def _n_empty(table: Table, named: list[str], codes: tuple[str, ...]) -> int:
    """Rows without a code, unless another column of codes says what they are."""
    others = zip(*(map(as_code, table.text(name)) for name in named), strict=True)
    return sum(not code and not any(row) for code, row in zip(codes, others, strict=True))


def _with_bare_table(recording: Recording, table: Table) -> Recording:
    """Without a header, only MNE's rows of sample, [seconds,] previous code and code are known."""
    names = list(table.frame)
    if len(names) in (3, 4) and all(map(table.is_numeric, names)):
        rows = np.stack([table.numbers(name) for name in names], axis=1)
        whole = not (rows[:, [0, -2, -1]] % 1).any()
        if whole and np.mean(rows[:, -2] == 0) > 0.5:
            return replace(
                recording, events=_from_rows(rows[rows[:, -1] != 0], recording.first_sample)
            )
    raise InputError(f"it has no header that says what its columns are. {_NEEDS}")


def _is_samples(table: Table, column: str) -> bool:
    by_name = re.fullmatch(f"{_ONSETS[1]}|{_ONSETS[-1]}", plain(column))
    return (table.unit(column) or ("samples" if by_name else "s")) == "samples"


def _onsets(table: Table, column: str, recording: Recording) -> tuple[Array, list[str]]:
    """In samples, and what was assumed."""
    unit = table.unit(column)
    if _is_samples(table, column):
        samples = table.numbers(column, large=True)
        if unit or re.fullmatch(_ONSETS[1], plain(column)):
            return samples, []
        return samples - 1, [f"its events' {column} is taken as samples from 1, as in EEGLAB."]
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
        if is_stamp or recording.layout.startswith(("EDF", "BDF")):
            return place(seconds, times, recording.gaps, rate), []
    if middle > 9e8:
        if recording.start is None or not 0 <= middle - recording.start <= _length(recording):
            raise InputError(
                f"its {column} is on a clock that the recording does not share. Give seconds from "
                "the recording's start, in a column `onset`."
            )
        seconds -= recording.start
    lost = recording.gaps or any(d.reason == "samples were lost" for d in recording.damage)
    if lost and recording.layout.startswith(("text", "XDF")):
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


def _check_fit(recording: Recording) -> None:
    """Times in another unit than they are read in miss the recording, or crowd its start."""
    onsets = np.unique(recording.onsets[np.isfinite(recording.onsets)])
    n_samples = recording.signals.shape[-1]
    cure = "Give their unit in the header, as in `onset (ms)` or `onset (samples)`"
    if len(onsets) and np.mean((onsets < 0) | (onsets > n_samples)) > 0.5:
        length = f"{_length(recording):g} s" if recording.sfreq else f"{n_samples} samples"
        raise InputError(
            f"most of its onsets lie outside the recording, which lasts {length}. {cure}, and "
            "check that they count from the start of this recording."
        )
    if recording.events.are_crowded(n_samples, recording.sfreq):
        raise InputError(f"its onsets all lie in the first moments of the recording. {cure}.")
