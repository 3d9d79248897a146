"""One writer to a run folder. The system drops the lock when its process dies."""

from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from hpo.errors import InputError
from hpo.runs import files


def acquire(folder: Path) -> BaseFileLock:
    lock = FileLock(folder / files.LOCK, thread_local=False)
    try:
        lock.acquire(timeout=1)  # long enough to outlast another process's `is_held`
    except Timeout:
        raise InputError(
            f"Another hpo command is working in {folder}. Wait for it, stop it, or give another "
            f"--out. `hpo status {folder}` shows its progress."
        ) from None
    return lock


def is_held(folder: Path) -> bool:
    if not (folder / files.LOCK).exists():
        return False
    try:
        with FileLock(folder / files.LOCK, timeout=0.1):
            return False
    except Timeout:
        return True
    except OSError:  # a read-only copy
        return False
