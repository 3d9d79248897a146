"""Send TensorFlow's and Ray's chatter to the run's log."""

import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path

_REDIRECTING = threading.Lock()


@contextmanager
def chatter_to(path: Path, *, keep_stdout: bool = False) -> Iterator[None]:
    """Redirect the descriptors too, since both libraries also write from C++.

    With `keep_stdout`, a debugger and a model's own prints still reach the terminal.
    """
    # The streams belong to the whole process, and two threads would restore each other's.
    if not _REDIRECTING.acquire(blocking=False):
        yield
        return
    try:
        with _redirected(path, keep_stdout):
            yield
    finally:
        _REDIRECTING.release()


@contextmanager
def _redirected(path: Path, keep_stdout: bool) -> Iterator[None]:
    log = path.open("a", buffering=1, encoding="utf-8", errors="replace")
    sys.stdout.flush()
    sys.stderr.flush()
    originals = {descriptor: os.dup(descriptor) for descriptor in ([2] if keep_stdout else [1, 2])}
    try:
        for descriptor in originals:
            os.dup2(log.fileno(), descriptor)
        with redirect_stdout(sys.stdout if keep_stdout else log), redirect_stderr(log):
            yield
    finally:
        for descriptor, original in originals.items():
            os.dup2(original, descriptor)
            os.close(original)
        _release(log)
        with suppress(OSError):  # on a full disk, the journal's error is the one to show
            log.close()


def _release(log: object) -> None:
    """A library that was first imported meanwhile has given the log to its handlers."""
    for logger in list(logging.root.manager.loggerDict.values()):
        for handler in getattr(logger, "handlers", ()):
            if vars(handler).get("stream") is log:
                handler.stream = sys.stderr
