"""A lock for file systems that have none: a file that its holder keeps rewriting."""

import json
import os
import secrets
import signal
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

SECONDS_BETWEEN_BEATS = 2.0
SECONDS_TO_LAPSE = 30.0


class Lease:
    def __init__(self, lock: Path) -> None:
        self._lock, self._path = lock, lock.with_name(f"{lock.name}.lease")
        self._owner = {
            "machine": _machine(),
            "pid": os.getpid(),
            "started": psutil.Process().create_time(),
            "token": secrets.token_hex(8),
        }
        self._released = threading.Event()
        self._beating = threading.Thread(target=self._beat, daemon=True)

    def is_held(self) -> bool:
        """At a glance, which trusts this machine's clock."""
        try:
            age = time.time() - self._path.stat().st_mtime
        except OSError:
            return False
        is_alive = _is_alive(self._read())
        return age < SECONDS_TO_LAPSE if is_alive is None else is_alive

    def acquire(self) -> bool:
        """Whether it succeeded. It waits for the lease of a holder that it cannot see to lapse."""
        if self._path.exists():
            if not self._has_lapsed():
                return False
            self._path.unlink(missing_ok=True)
            pause = SECONDS_BETWEEN_BEATS / 4
        else:
            pause = 0
        try:
            self._write("x")
        except FileExistsError:
            return False
        time.sleep(pause)  # another command may have found it lapsed at the same moment
        if not self._is_ours():
            return False
        self._open = self._lock.open("rb")  # by which the service finds the process to stop
        self._beating.start()
        return True

    def release(self) -> None:
        self._released.set()
        self._beating.join()
        self._open.close()
        if self._is_ours():
            self._path.unlink(missing_ok=True)

    def _has_lapsed(self) -> bool:
        first = self._read()
        if (is_alive := _is_alive(first)) is not None:
            return not is_alive
        with suppress(FileNotFoundError):
            while self._read() == first:
                self._lock.touch()  # so that both times are by the file system's clock
                if self._lock.stat().st_mtime - self._path.stat().st_mtime > SECONDS_TO_LAPSE:
                    return True
                time.sleep(SECONDS_BETWEEN_BEATS / 4)
        return not self._path.exists()

    def _beat(self) -> None:
        while not self._released.wait(SECONDS_BETWEEN_BEATS):
            if self._read().get("token") not in (None, self._owner["token"]):
                # This process was suspended for so long that another took over.
                os.kill(os.getpid(), signal.SIGINT)
                return
            with suppress(OSError):
                self._write("r+")

    def _write(self, mode: str) -> None:
        """Always to the same length, so that a reader never finds the file cut short."""
        with self._path.open(mode) as file:
            file.write(json.dumps(self._owner | {"beat": secrets.token_hex(8)}))

    def _read(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self._path.read_text()))
        except (OSError, ValueError, TypeError):
            return {}

    def _is_ours(self) -> bool:
        return bool(self._read().get("token") == self._owner["token"])


def _is_alive(owner: dict[str, Any]) -> bool | None:
    """None for a process that cannot be seen from here."""
    if owner.get("machine") != _machine():
        return None
    try:
        process = psutil.Process(owner["pid"])
        is_same = abs(process.create_time() - owner["started"]) < 5
        return bool(is_same and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
    except psutil.Error:
        return None


def _machine() -> str:
    """Containers can share a host name and yet not see each other's processes."""
    with suppress(OSError):
        return f"{socket.gethostname()} {Path('/proc/self/ns/pid').readlink()}"
    return socket.gethostname()
