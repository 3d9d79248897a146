"""EDF and BDF. MNE reads them, but does not tell whether they are whole, their rates or pauses."""

import re
import statistics
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from hpo.data.formats.clock import place, recorded_lengths
from hpo.data.formats.mne_formats import (
    as_whole_codes,
    could_be_marker,
    from_annotations,
    from_raw,
    marker_channels,
    with_mne,
)
from hpo.data.formats.options import ReadOptions
from hpo.data.recording import Array, Recording
from hpo.errors import InputError


@dataclass(frozen=True)
class Header:
    path: Path
    names: list[str]
    n_samples: list[int]  # of each signal in one record
    n_records: int
    record_seconds: float
    sample_bytes: int
    has_pauses: bool  # EDF+D

    @property
    def record_bytes(self) -> int:
        return sum(self.n_samples) * self.sample_bytes

    @property
    def size(self) -> int:
        return 256 * (len(self.names) + 1)

    def is_biosemi_status(self, name: str) -> bool:
        return self.sample_bytes == 3 and name == "Status"


def read_edf(path: Path, options: ReadOptions) -> Recording:
    format_name = path.suffix[1:].upper()
    with with_mne(format_name):
        header, encoding = _read_header(path), "utf8"
        try:
            raw = mne.io.read_raw(path, encoding=encoding)
        except Exception as error:
            if "latin1" not in str(error):
                raise
            encoding = "latin1"
            raw = mne.io.read_raw(path, encoding=encoding)
        markers = _markers(raw, header, options, encoding)
        raw = _at_the_signals_rate(raw, header, list(markers), encoding)
        recording = from_raw(raw, options, format_name)
        for name, row in zip(raw.ch_names, recording.signals, strict=True):
            if name in markers:
                row[:] = _resampled(markers[name], len(row))
            elif header.is_biosemi_status(name):
                # The upper bits are the amplifier's own state. Bit 16 rises where saving resumes.
                status = row.astype(np.int64)
                resumes = np.flatnonzero(np.diff(status >> 16 & 1) > 0) + 1
                row[:] = status & 0xFFFF
                recording = replace(recording, gaps=tuple(resumes.tolist()))
        return _with_pauses(recording, header, encoding) if header.has_pauses else recording


def _markers(raw: Any, header: Header, options: ReadOptions, encoding: str) -> dict[str, Array]:
    """Marker channels at their own rates: MNE makes a slower one ring, and rounds 0.999 down."""
    named, usual_size = marker_channels(raw, options), statistics.mode(header.n_samples)
    markers = {}
    for name, n_samples in zip(header.names, header.n_samples, strict=True):
        if name not in raw.ch_names or header.is_biosemi_status(name):
            continue
        if name in named or n_samples != usual_size:
            alone = mne.io.read_raw(
                header.path, include=[name], stim_channel=None, encoding=encoding
            )
            values = alone.get_data()[0]
            if name in named or could_be_marker(name, values):
                markers[name] = as_whole_codes(values)
    return markers


def _at_the_signals_rate(raw: Any, header: Header, markers: list[str], encoding: str) -> Any:
    """Beside a faster trigger, MNE would stretch the signals and keep their rate."""
    sizes = dict(zip(header.names, header.n_samples, strict=True))
    others = [n for name, n in sizes.items() if name not in markers and "Annotations" not in name]
    faster = [name for name in markers if others and sizes[name] > max(others)]
    if not faster:
        return raw
    raw = mne.io.read_raw(header.path, exclude=faster, preload=True, encoding=encoding)
    info = mne.create_info(faster, raw.info["sfreq"], "stim")
    empty = mne.io.RawArray(np.zeros((len(faster), raw.n_times)), info)
    return raw.add_channels([empty], force_update_info=True)


def _resampled(marker: Array, n_times: int) -> Array:
    """A marker at another rate, with every pulse and no value between its codes."""
    starts = np.arange(n_times) * len(marker) // n_times
    low, high = np.minimum.reduceat(marker, starts), np.maximum.reduceat(marker, starts)
    rest = np.median(marker)
    return np.where(high - rest >= rest - low, high, low)


def _with_pauses(recording: Recording, header: Header, encoding: str) -> Recording:
    times, gaps = _sample_times(header, recording.signals.shape[-1], recording.rate)
    recording = replace(recording, times=times, gaps=gaps)
    # Unlike the Raw, this has the annotations that seem to lie past the last sample.
    annotations = mne.read_annotations(header.path, encoding=encoding)
    onsets = place(annotations.onset, times, gaps, recording.rate)
    events = from_annotations(annotations, onsets, recording.rate)
    durations = recorded_lengths(onsets, events.durations, recording)
    return replace(recording, events=replace(events, durations=durations))


def _read_header(path: Path) -> Header:
    """MNE reads a cut-off file as a shorter recording. Its header tells the difference."""
    with path.open("rb") as file:
        fixed = file.read(256)
        n_records, n_signals = (int(fixed[a:b].strip(b" \0")) for a, b in ((236, 244), (252, 256)))
        names = [file.read(16).decode("latin-1").strip() for _ in range(n_signals)]
        file.seek(256 + 216 * n_signals)
        n_samples = [int(file.read(8).strip(b" \0")) for _ in range(n_signals)]
    seconds = float(fixed[244:252].strip(b" \0").replace(b",", b"."))
    width = 3 if path.suffix.lower() == ".bdf" else 2
    header = Header(path, names, n_samples, n_records, seconds, width, fixed[193:197] == b"DF+D")
    expected = header.size + n_records * header.record_bytes
    if (size := path.stat().st_size) < expected:
        raise InputError(
            f"the file is cut off: it has {size:,} of the {expected:,} bytes that its header "
            "promises. Copy or download it again."
        )
    return header


def _sample_times(header: Header, n_times: int, sfreq: float) -> tuple[Array, tuple[int, ...]]:
    """Each sample's seconds from the start, and the gaps, from the time that each record bears."""
    index = next(i for i, name in enumerate(header.names) if name.endswith("DF Annotations"))
    offset = header.size + sum(header.n_samples[:index]) * header.sample_bytes
    per_record = round(header.record_seconds * sfreq)
    starts = []
    with header.path.open("rb") as file:
        for record in range(n_times // per_record):
            file.seek(offset + record * header.record_bytes)
            stamp = re.match(rb"[-+]\d+\.?\d*", file.read(32))
            if stamp is None:
                raise InputError(f"its record {record + 1} has no timestamp. Export it again.")
            starts.append(float(stamp[0]))
    begins = np.array(starts) - starts[0]
    pauses = np.flatnonzero(np.abs(np.diff(begins) - header.record_seconds) > 0.5 / sfreq) + 1
    times = (begins[:, None] + np.arange(per_record) / sfreq).ravel()
    return times, tuple((pauses * per_record).tolist())
