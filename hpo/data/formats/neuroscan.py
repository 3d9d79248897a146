"""Neuroscan's .cnt, whose header does not say whether a sample has 16 or 32 bits."""

import struct
from pathlib import Path
from typing import Any

import mne
import numpy as np

from hpo.data.formats.mne_formats import from_raw, with_mne
from hpo.data.formats.options import ReadOptions
from hpo.data.recording import Recording
from hpo.errors import InputError

_HEADER_BYTES, _CHANNEL_BYTES = 900, 75


def read_cnt(path: Path, options: ReadOptions) -> Recording:
    with with_mne("CNT"):
        return from_raw(_open(path), options, "CNT")


def _open(path: Path) -> Any:
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if header.startswith((b"RIFF", b"RF64")):  # ANT Neuro uses the same ending
            return mne.io.read_raw_ant(path)
        (n_channels,) = struct.unpack_from("<H", header, 370)
        (n_samples,) = struct.unpack_from("<i", header, 864)
        (events_at,) = struct.unpack_from("<i", header, 886)
        start = file.seek(_HEADER_BYTES + _CHANNEL_BYTES * n_channels)
        if events_at > path.stat().st_size:
            raise InputError("the file is cut off before its events. Copy or download it again.")
        first = file.read(max(0, min(events_at - start, 4 * n_channels * 2000)))
    # The count of samples in the header is often wrong, so the samples themselves decide.
    sizes = {n_samples * n_channels * width: width for width in (2, 4)}
    width = sizes.get(events_at - start) or _width(first, n_channels)
    return mne.io.read_raw_cnt(path, data_format=f"int{8 * width}", recompute_n_samples=True)


def _width(content: bytes, n_channels: int) -> int:
    """In 32-bit samples, each upper half is little more than a sign, and hardly ever changes."""
    n_rows = len(content) // (4 * n_channels)
    halves = np.frombuffer(content, "<i2", 2 * n_channels * n_rows).reshape(n_rows, n_channels, 2)
    lower, upper = np.abs(np.diff(halves.astype(float), axis=0)).mean(axis=(0, 1))
    return 4 if upper < lower / 20 else 2
