"""Signals that wait on disk, so that memory does not grow with the number of subjects."""

import ctypes
import sys
import tempfile
import threading
import weakref
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

_TYPE = np.dtype(np.float32)


class Shelf:
    """One file without a name, which the system removes however the process ends."""

    def __init__(self, folders: Sequence[Path | None]) -> None:
        """It lies in the first of these that takes it. None is the system's temporary folder."""
        self._file: IO[bytes] | None = None
        self._lock, self._size = threading.Lock(), 0
        for folder in folders:
            with suppress(OSError):
                self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
                break

    def put(self, signals: NDArray[np.float32]) -> Any:
        """A stand-in for (n_trials, n_channels, n_times), or on a full disk the array itself."""
        content = np.ascontiguousarray(signals, _TYPE)
        with self._lock, suppress(OSError):
            if self._file and content.size:
                self._file.seek(self._size)
                _transfer_all(self._file.write, content)
                starts = self._size + content[0].nbytes * np.arange(len(content))
                self._size += content.nbytes
                return Shelved(self, starts, content.shape[1:])
        if self._file:
            with suppress(OSError):
                self._file.truncate(self._size)
        return signals

    def read_into(self, start: int, trials: NDArray[np.float32]) -> None:
        assert self._file
        with self._lock:
            self._file.seek(start)
            _transfer_all(self._file.readinto, trials)  # type: ignore[attr-defined]


def _transfer_all(read_or_write: Any, array: NDArray[np.float32]) -> None:
    """Call `read` or `write` until the whole array is done, since one call takes 2 GB at most."""
    rest = array.data.cast("B")
    while len(rest):
        if not (n_moved := read_or_write(rest)):
            raise OSError("the temporary file of trials is cut off")
        rest = rest[n_moved:]


@dataclass(frozen=True, eq=False)
class Shelved:
    """Has an array's shape, and picks and joins trials as one does. `np.asarray` reads them."""

    shelf: Shelf
    starts: NDArray[np.int64]  # each trial's first byte
    trial_shape: tuple[int, ...]  # as it is stored
    n_skipped: int = 0  # the samples at each trial's start that are not wanted

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.starts), *self.trial_shape[:-1], self.trial_shape[-1] - self.n_skipped

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def __getitem__(self, trials: slice | NDArray[Any]) -> "Shelved":
        return replace(self, starts=self.starts[trials])

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        signals = np.empty((len(self.starts), *self.trial_shape), _TYPE)
        jumps = np.diff(self.starts, prepend=-1) != signals[:1].nbytes
        edges = [*np.flatnonzero(jumps | (np.arange(len(jumps)) == 0)).tolist(), len(signals)]
        for first, last in pairwise(edges):
            self.shelf.read_into(int(self.starts[first]), signals[first:last])
        return np.ascontiguousarray(signals[..., self.n_skipped :], dtype or _TYPE)


def without_start(signals: Any, n_samples: int) -> Any:
    """Each trial without its first samples. Shelved trials stay on their shelf."""
    if isinstance(signals, Shelved):
        return replace(signals, n_skipped=signals.n_skipped + n_samples)
    return signals[..., n_samples:].copy()


def release_memory() -> None:
    """glibc keeps the memory of freed arrays wherever a small object lies among them."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):  # another C library
            ctypes.CDLL(None).malloc_trim(0)


def concatenate(parts: Sequence[Any]) -> Any:
    if all(isinstance(part, Shelved) and part.shelf is parts[0].shelf for part in parts):
        return replace(parts[0], starts=np.concatenate([part.starts for part in parts]))
    return np.concatenate([np.asarray(part) for part in parts])
