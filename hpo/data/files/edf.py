"""What the first bytes of an EDF or BDF file say."""

from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path


def has_no_signal(path: Path) -> bool:
    """Whether it is an EDF+ or BDF+ that holds only annotations."""
    if path.suffix.lower() in (".edf", ".bdf") and path.is_file():
        with suppress(OSError, ValueError), path.open("rb") as file:
            n_signals = int(file.read(256)[252:])
            names = [file.read(16) for _ in range(n_signals)]
            # Neuracle's recorder adds a channel of nothing.
            real = [name for name in names if b"Empty Event" not in name]
            return bool(real) and all(b"DF Annotations" in name for name in real)
    return False


def start_of(path: Path) -> float | None:
    """In seconds since 1970, as MNE reads it."""
    with suppress(ValueError), path.open("rb") as file:
        start = datetime.strptime(file.read(184)[168:].decode(), "%d.%m.%y%H.%M.%S")
        return start.replace(tzinfo=UTC).timestamp()
    return None
