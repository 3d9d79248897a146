"""The append-only journal: one JSON record a line, on disk before the next step is taken."""

import json
import os
from pathlib import Path
from typing import Any

from hpo.errors import InputError

Record = dict[str, Any]


def read_journal(path: Path) -> list[Record]:
    """Every whole record. A last line without its line end was cut short, and does not count."""
    try:
        *lines, _ = path.read_bytes().split(b"\n")
    except FileNotFoundError:
        return []
    records = []
    for number, line in enumerate(lines, 1):
        try:
            records.append(json.loads(line))
        except ValueError:
            raise InputError(
                f"{path}, line {number} is damaged. Restore the file, or delete that line and "
                "those below it to continue from there."
            ) from None
    return records


class Journal:
    """Appends records. Only the holder of the run's lock may open one."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("ab", buffering=0)
        self._size = path.read_bytes().rfind(b"\n") + 1
        self._file.truncate(self._size)

    def append(self, *records: Record) -> None:
        line = b"".join(json.dumps(r, separators=(",", ":")).encode() + b"\n" for r in records)
        try:
            written = 0
            while written < len(line):
                written += self._file.write(line[written:])
            os.fsync(self._file.fileno())
        except BaseException:
            self._file.truncate(self._size)
            raise
        self._size += len(line)

    def close(self) -> None:
        self._file.close()
