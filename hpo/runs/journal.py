"""The append-only journal: one JSON record a line, on disk before the next step is taken."""

import json
import os
from pathlib import Path

from hpo.errors import InputError
from hpo.runs.records import Line, Record, to_line


def read_journal(path: Path) -> list[Line]:
    """Every whole line, as it was written. One without its line end was cut short, and is left."""
    try:
        *texts, _ = path.read_bytes().split(b"\n")
    except FileNotFoundError:
        return []
    lines = []
    for number, text in enumerate(texts, 1):
        try:
            line = json.loads(text)
        except ValueError:
            raise damaged(path, number) from None
        if not isinstance(line, dict) or "kind" not in line:
            raise damaged(path, number)
        lines.append(line)
    return lines


def damaged(path: Path, line_number: int) -> InputError:
    return InputError(
        f"{path}, line {line_number} is damaged. Restore the file, or delete that line and those "
        "below it to continue from there."
    )


class Journal:
    """Appends records. Only the holder of the run's lock may open one."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("ab", buffering=0)
        self._size = path.read_bytes().rfind(b"\n") + 1
        self._file.truncate(self._size)

    def append(self, *records: Record) -> None:
        # A field that is itself a dataclass is written as its `vars`.
        lines = (json.dumps(to_line(r), separators=(",", ":"), default=vars) for r in records)
        content = "".join(f"{line}\n" for line in lines).encode()
        try:
            written = 0
            while written < len(content):
                written += self._file.write(content[written:])
            os.fsync(self._file.fileno())
        except BaseException:
            self._file.truncate(self._size)
            raise
        self._size += len(content)

    def close(self) -> None:
        self._file.close()
