"""Each fold's probabilities for its test trials, in one file beside the journal.

They are appended, and on disk, before the journal's line that says where they start. So whatever
the journal names is whole, and bytes that it does not name do no harm.
"""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpo.errors import InputError

_TYPE = np.dtype("<f4")


def append(path: Path, folds: Sequence[NDArray[Any]]) -> list[int]:
    """Returns the byte at which each fold's probabilities start."""
    starts = []
    with path.open("ab") as file:
        for probabilities in folds:
            starts.append(file.tell())
            file.write(probabilities.astype(_TYPE).tobytes())
        file.flush()
        os.fsync(file.fileno())
    return starts


def read(path: Path, start: int, n_trials: int, n_classes: int) -> NDArray[np.float64]:
    count = n_trials * n_classes
    stored = np.fromfile(path, _TYPE, count, offset=start) if path.exists() else np.empty(0)
    is_whole = len(stored) == count
    if not (is_whole and np.allclose(stored.reshape(-1, n_classes).sum(axis=1), 1, atol=1e-3)):
        raise InputError(
            f"{path} lacks probabilities that the journal names. Restore the file, or give another "
            "--out."
        )
    return stored.reshape(n_trials, n_classes).astype(np.float64)
