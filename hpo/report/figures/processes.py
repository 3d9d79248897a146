"""Further processes that share a long list of calls with this one. Matplotlib draws on one core.

They are started afresh, since a fork is unsafe beside threads, and `multiprocessing` would run the
user's script again.
"""

import gc
import importlib
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import IO, Any, TypeVar

Result = TypeVar("Result")

# A process takes about half as long to start.
_SECONDS_WORTH_SHARING = 3.0
_MOST_BATCHES = 64


@contextmanager
def _collecting_only_new_objects() -> Iterator[None]:
    """Every few figures set off the garbage collector, which would visit all libraries' objects."""
    if gc.get_freeze_count():  # someone else has seen to it
        yield
        return
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


class Processes:
    """A process gets calls only once it has imported `module`, so none is ever waited for at its
    start. Whatever one fails to do is done here, where any error is then raised."""

    def __init__(self, at_most: int, module: str) -> None:
        self._at_most, self._module = at_most, module
        self._threads: ThreadPoolExecutor | None = None  # each talks to one process
        self._started: list[subprocess.Popen[bytes]] = []
        self._of_thread = threading.local()

    @_collecting_only_new_objects()
    def results_of(self, calls: Sequence[Callable[[], Result]]) -> list[Result]:
        """The calls and their results must be fit for `pickle`."""
        size = 1 + len(calls) // _MOST_BATCHES
        batches = [calls[start : start + size] for start in range(0, len(calls), size)]
        results: dict[int, list[Result]] = {}
        offers: dict[int, Future[list[Result]]] = {}
        seconds: list[float] = []
        for index, batch in enumerate(batches):
            # The first batch says little of the rest, since it loads the fonts.
            if len(seconds) > 1 and not self._threads:
                self._start_for(sum(seconds[1:]) / len(seconds[1:]) * (len(batches) - index))
            if self._threads and not offers:
                later = range(len(batches) - 1, index, -1)
                offers = {i: self._threads.submit(self._send, batches[i]) for i in later}
            if index not in offers or offers[index].cancel():
                began = time.perf_counter()
                results[index] = [call() for call in batch]
                seconds.append(time.perf_counter() - began)
        for index in offers.keys() - results.keys():
            has_failed = offers[index].exception() is not None
            results[index] = (
                [call() for call in batches[index]] if has_failed else offers[index].result()
            )
        return [result for index in sorted(results) for result in results[index]]

    def close(self) -> None:
        for process in self._started:
            process.kill()
        if self._threads:
            self._threads.shutdown(cancel_futures=True)
        for process in self._started:
            with suppress(OSError), process:  # which closes its pipes, and waits for it
                pass

    def _start_for(self, seconds_left: float) -> None:
        command = [sys.executable, "-P", "-m", __name__, self._module]
        variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        with suppress(OSError):
            for _ in range(min(self._at_most, int(seconds_left / _SECONDS_WORTH_SHARING))):
                pipes: dict[str, Any] = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
                process = subprocess.Popen(
                    command, env=variables, stderr=subprocess.DEVNULL, **pipes
                )
                self._started.append(process)
        if self._started:
            self._threads = ThreadPoolExecutor(
                len(self._started), initializer=self._wait_for_one, initargs=(list(self._started),)
            )

    def _wait_for_one(self, unassigned: list[Any]) -> None:
        self._of_thread.process = unassigned.pop()
        self._of_thread.process.stdout.read(1)

    def _send(self, batch: Sequence[Callable[[], Result]]) -> list[Result]:
        _write(batch, self._of_thread.process.stdin)
        results: list[Result] = pickle.load(self._of_thread.process.stdout)
        return results


def _write(value: object, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(value))
    pipe.flush()


def _serve(module: str) -> None:
    """It ends with an error once the pipe is closed, even if its parent was killed."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    importlib.import_module(module)
    gc.freeze()
    answers.write(b"\n")
    answers.flush()
    while True:
        _write([call() for call in pickle.load(sys.stdin.buffer)], answers)


if __name__ == "__main__":
    _serve(sys.argv[1])
