"""Send TensorFlow's and Ray's chatter to the run's log."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path


@contextmanager
def chatter_to(path: Path) -> Iterator[None]:
    """Redirect the descriptors too, since both libraries also write from C++."""
    log = path.open("a", buffering=1, encoding="utf-8", errors="replace")
    sys.stdout.flush()
    sys.stderr.flush()
    originals = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    try:
        for descriptor in originals:
            os.dup2(log.fileno(), descriptor)
        with redirect_stdout(log), redirect_stderr(log):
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
