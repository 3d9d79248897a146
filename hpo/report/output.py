"""Writing into a run folder that may be someone else's."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hpo.errors import InputError
from hpo.writing import replacing


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """`replacing`, with a plain message where the folder takes no files."""
    try:
        with replacing(path) as scratch:
            yield scratch
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS, errno.EEXIST, errno.EISDIR):
            raise
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Move whatever is in the way, or work on a "
            "copy of the run in a folder of your own."
        ) from None


def write_text(path: Path, text: str | Iterator[str]) -> None:
    with (
        writing(path) as scratch,
        scratch.open("w", encoding="utf-8", errors="replace", newline="\n") as file,
    ):
        file.writelines([text] if isinstance(text, str) else text)
