"""Writes that never leave half a file, and the paths that such files hold."""

import errno
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hpo.errors import InputError

_WRONG_PLACE = (
    *(errno.EACCES, errno.EPERM, errno.EROFS, errno.ENAMETOOLONG),
    *(errno.EEXIST, errno.EISDIR, errno.ENOTDIR),
)
_PAUSES = (0.01, 0.05, 0.2)  # seconds


class CannotWrite(InputError, OSError):
    """The place takes no file, or another program holds the one that is there."""

    def __str__(self) -> str:
        return str(self.args[0])


@contextmanager
def explained(path: Path, cure: str) -> Iterator[None]:
    """An error that is the fault of this path becomes `CannotWrite`. A full disk is not."""
    try:
        yield
    except OSError as error:
        if error.errno not in _WRONG_PLACE:
            raise
        refusal = CannotWrite(f"Cannot write {path}: {error.strerror}. {cure}")
        refusal.errno, refusal.strerror = error.errno, error.strerror
        raise refusal from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of `path` once the block has filled it."""
    scratch = path.with_name(f".{os.getpid()}-{path.name}")
    try:
        with explained(path, "Close it if it is open in another program, or name another place."):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield scratch
            _replace(scratch, path)
    finally:
        with suppress(OSError):
            scratch.unlink()


def _replace(scratch: Path, path: Path) -> None:
    """Windows refuses while anyone reads the file, as `hpo status` or a virus scanner may."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            scratch.replace(path)
            return
        time.sleep(pause)
    scratch.replace(path)


def path_from(start: Path, path: Path) -> Path:
    """The way from a folder to a path. On Windows none leads to another drive, so there the path
    is absolute."""
    try:
        return Path(os.path.relpath(path, start))
    except ValueError:
        return path.absolute()
