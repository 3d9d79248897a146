"""One writer to a run folder. A dead writer's lock blocks nothing.

The system drops a file lock when its process dies. Where the file system has no locks, as on some
Lustre and NFS mounts, a `Lease` stands in.
"""

import errno
import os
from pathlib import Path
from typing import Protocol

from filelock import FileLock, Timeout

from hpo.errors import InputError
from hpo.runs import files
from hpo.runs.lease import Lease

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


class Held(Protocol):
    def release(self) -> None: ...


def acquire(folder: Path) -> Held:
    path = folder / files.LOCK
    try:
        path.touch()
        if _has_locks(path):
            lock = FileLock(path, thread_local=False)
            lock.acquire(timeout=1)  # long enough to outlast another process's `is_held`
            if not Lease(path).is_held():  # by a node that mounts the folder without locks
                return lock
            lock.release()
        elif (lease := Lease(path)).acquire():
            return lease
    except Timeout:
        pass
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS):
            raise
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Give another --out."
        ) from None
    raise InputError(
        f"Another hpo command is working in {folder}. Wait for it, stop it, or give another "
        f"--out. `hpo status {folder}` shows its progress."
    )


def is_held(folder: Path) -> bool:
    path = folder / files.LOCK
    if Lease(path).is_held():
        return True
    try:
        if path.exists() and _has_locks(path):
            with FileLock(path, timeout=0.1):
                pass
    except Timeout:
        return True
    except OSError:  # a read-only copy
        pass
    return False


def _has_locks(path: Path) -> bool:
    """Asked here, since filelock would fall back on a file that a killed process leaves behind."""
    if os.name != "posix":
        return True
    import fcntl

    with path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True
