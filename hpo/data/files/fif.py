"""What a FIF file's tags say, found without loading MNE."""

import gzip
import struct
from collections.abc import Iterator
from pathlib import Path

from hpo.errors import InputError

_FILE_ID, _BLOCK_START, _BLOCK_END = 100, 104, 105
_ROLE, _OTHER_FILE, _DATE = 115, 118, 204
_PREVIOUS_FILE = struct.pack(">i", 1)


def other_parts(path: Path) -> list[str]:
    """The names of a split file's other parts."""
    return [content.decode("latin-1") for content in _tags(path, _OTHER_FILE)]


def is_later_part(path: Path) -> bool:
    return _PREVIOUS_FILE in _tags(path, _ROLE)


def start(path: Path) -> int | None:
    """When it was recorded, in seconds since 1970."""
    content = next(_tags(path, _DATE), b"")
    return struct.unpack(">i", content[:4])[0] if len(content) == 8 else None


def _tags(path: Path, wanted: int) -> Iterator[bytes]:
    position, depth = 0, 0
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
        while len(header := file.read(16)) == 16:
            kind, _, size, following = struct.unpack(">iiii", header)
            if size < 0 or 0 < following <= position or (position == 0 and kind != _FILE_ID):
                raise InputError("it is not a FIF file, or it is damaged. Copy it again.")
            depth += (kind == _BLOCK_START) - (kind == _BLOCK_END)
            if kind == wanted:
                yield file.read(min(size, 4096))
            if following < 0:
                break
            position = file.seek(following or position + 16 + size)
    if depth:
        raise InputError("the file is cut off. Copy or download it again.")
