"""What one recording holds, as `hpo inspect` prints it."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from hpo.data.events.flashes import rate_of
from hpo.data.events.onsets import column, without_rest
from hpo.data.events.spec import EventSettings
from hpo.data.files.paths import Root
from hpo.data.files.sources import Source
from hpo.data.formats.companions import companions
from hpo.data.formats.options import ReadOptions
from hpo.data.formats.reading import read_recording
from hpo.data.inspection.spellers import SpellerSigns, find_speller
from hpo.data.opening import first_look
from hpo.data.recording import Published, Recording, channels
from hpo.data.recording.codes import count_codes, list_codes
from hpo.data.recording.events import Events
from hpo.data.recording.markers import looks_like_marker, marker_events
from hpo.study.section import for_system

_SHORTEST_LABEL = 2  # seconds


@dataclass(frozen=True, eq=False)
class Summary:
    description: str
    published: Published | None
    part: str | None
    ch_names: tuple[str, ...]
    left_out: dict[str, str]
    sfreq: float | None
    shape: tuple[int, ...]
    unit: str | None
    amplitude: float
    counts: dict[str, int]
    names: dict[str, str]
    events: Events
    start: float | None
    tmin: float
    trial: tuple[float, float] | None
    n_gaps: int
    n_missing: int
    damage: dict[str, int]  # how many stretches, by reason
    notes: tuple[str, ...]
    speller: SpellerSigns | None
    held: dict[str, tuple[str, ...]]  # the markers that hold a label at every moment, with codes
    columns: dict[str, set[str]]  # the codes in each column of events, whether it is used or not

    @property
    def is_cut(self) -> bool:
        return len(self.shape) == 3

    @property
    def timeline(self) -> list[tuple[float, str]]:
        return list(zip(self.events.onsets.tolist(), self.events.codes, strict=True))

    @property
    def eeg(self) -> list[str]:
        return [name for name in self.ch_names if name not in self.left_out]


@dataclass(frozen=True, eq=False)
class Entry:
    """A recording, and how a study must name it."""

    path: Path
    file: str
    summary: Summary
    signals: str | None = None
    labels: str | None = None  # a file, from the root
    events: str | None = None  # likewise


def open_recording(
    path: Path,
    settings: EventSettings,
    sfreq: float | None = None,
    *,
    signals: str | None = None,
    labels: Path | None = None,
    events: Path | None = None,
    name: str = "",
) -> Recording:
    root = Root(path.parent)
    source = Source(path, name or path.name, path.name, signals, labels, events)
    companions(source, root)
    read = partial(read_recording, root=root)
    return first_look(read, source, ReadOptions(sfreq), settings.with_labels(labels))


def open_entry(entry: Entry, root: Root, settings: EventSettings, sfreq: float | None) -> Recording:
    labels = root.path / for_system(entry.labels) if entry.labels else None
    events = root.path / for_system(entry.events) if entry.events else None
    return open_recording(
        entry.path,
        settings,
        sfreq,
        signals=entry.signals,
        labels=labels,
        events=events,
        name=entry.file,
    )


def total_counts(summaries: Iterable[Summary]) -> Counter[str]:
    """How often each code comes in all these recordings."""
    totals: Counter[str] = Counter()
    for summary in summaries:
        totals.update(summary.counts)
    return totals


def summarise(recording: Recording) -> Summary:
    left_out = channels.left_out(recording)
    marked = replace(recording, events=_all_markers(recording))
    rows = [
        recording.signals[..., index, :]
        for index, name in enumerate(recording.ch_names)
        if name not in left_out
    ]
    return Summary(
        recording.description,
        recording.published,
        recording.part,
        recording.ch_names,
        left_out,
        recording.sfreq,
        recording.signals.shape,
        recording.unit,
        float(np.median([row[np.isfinite(row)].std() for row in rows] or [0])),
        count_codes(recording.codes),
        recording.names,
        recording.events,
        recording.start,
        recording.tmin,
        recording.trial,
        len(recording.gaps),
        sum(int((~np.isfinite(row)).sum()) for row in rows),
        Counter(damage.reason for damage in recording.damage),
        recording.notes,
        None if recording.flashes else find_speller(marked),
        {} if recording.is_cut else _held_labels(marked),
        {name: set(count_codes(codes)) for name, codes in recording.all_events.columns.items()},
    )


def _all_markers(recording: Recording) -> Events:
    """With the channels that could be markers, however they are called."""
    parts = [recording.all_events]
    for name, row in zip(recording.ch_names, recording.signals, strict=False):
        if not recording.is_cut and name not in parts[0].columns and looks_like_marker(row):
            parts.append(marker_events(row, set(), name).as_column(name, in_use=False))
    return Events.join(parts)


def _held_labels(recording: Recording) -> dict[str, tuple[str, ...]]:
    """Where 0 is held about as often and as long as the other codes, it is a label and no pause."""
    held, n_samples = {}, recording.signals.shape[-1]
    for name in recording.events.columns:
        events = without_rest(column(recording, name, ""))
        codes = tuple(count_codes(events.codes))
        if not codes or not all(map(str.isdecimal, codes)):
            continue
        # The lengths of the stretches of 0: before, between and after the others.
        zeros = np.r_[events.onsets, n_samples] - np.r_[0, events.onsets + events.durations]
        are_long = np.median(events.durations) >= _SHORTEST_LABEL * (rate_of(recording) or 0)
        is_as_frequent = np.count_nonzero(zeros) <= 1.5 * len(events) / len(codes) + 1
        time_of_a_code = events.durations.sum() / len(codes)
        if are_long and is_as_frequent and time_of_a_code / 3 < zeros.sum() < 3 * time_of_a_code:
            held[name] = ("0", *codes)
    return held


def describe(summary: Summary) -> list[tuple[str, str]]:
    """The rows that `hpo inspect` prints."""
    sfreq, n_times = summary.sfreq, summary.shape[-1]
    length = f"{n_times:,} samples"
    if sfreq:
        length += f" ({n_times / sfreq:,.1f} s)"
    unit = "µV" if summary.unit else "not stated"
    amplitude = f"a typical channel's standard deviation is {summary.amplitude:.3g}"
    if not 0.1 <= summary.amplitude <= 1000:
        amplitude += ", which is not EEG in µV: a study rescales it"
    rows = [
        ("Format", summary.description),
        ("Rate", f"{sfreq:g} Hz" if sfreq else "not stated: give --sfreq, or `sfreq:` in a study"),
        ("Length", f"{summary.shape[0]} trials of {length}" if summary.is_cut else length),
        ("Unit", f"{unit}; {amplitude}"),
        ("Channels", f"{len(summary.eeg)}: {', '.join(summary.eeg)}"),
    ]
    rows += [("Left out", f"{name}: {reason}") for name, reason in summary.left_out.items()]
    if summary.n_gaps:
        rows.append(("Gaps", f"{summary.n_gaps} in time"))
    if summary.n_missing:
        rows.append(("NaN", f"{summary.n_missing:,} values"))
    rows += [("Damage", f"{n} × {reason}") for reason, n in summary.damage.items()]
    if signs := summary.speller:
        rows.append(("Speller", f"{len(signs.codes)} codes flash in rounds; `hpo init` reads them"))
    rows += [("Note", note) for note in summary.notes]
    events = []
    for code, count in summary.counts.items():
        name = summary.names.get(code, code)
        events.append(f"{code} × {count}" if name == code else f"{code} ({name}) × {count}")
    rows += [("Labels" if summary.is_cut else "Events", text) for text in events or ["none"]]
    return rows + [
        ("Other", f"with `marker: {name}`: {list_codes(codes)}")
        for name, codes in summary.events.columns.items()
        if codes != summary.events.codes and 1 < len(set(codes)) <= len(codes) / 2
    ]
