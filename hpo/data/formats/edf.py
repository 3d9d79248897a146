"""What MNE does not tell of an EDF or BDF file: whether it is whole, its rates, its pauses."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpo.data.recording import Array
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


def read_header(path: Path) -> Header:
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


def sample_times(header: Header, n_times: int, sfreq: float) -> tuple[Array, tuple[int, ...]]:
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
