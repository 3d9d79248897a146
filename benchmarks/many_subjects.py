"""The peak memory of a whole run of 10 and of 100 simulated subjects of 64 channels.

python benchmarks/many_subjects.py [WORKERS] [transfer]

Memory is that of the command and all its processes, with shared pages counted once.
"""

import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from common import timed

N_TRIALS, N_CHANNELS, SFREQ = 60, 64, 128  # in each of two sessions, of 3 s


def write_subject(folder: Path, number: int) -> None:
    rng = np.random.default_rng(number)
    for day in (1, 2):
        labels = rng.permutation(N_TRIALS) % 2
        signals = 10 * rng.standard_normal((N_TRIALS, N_CHANNELS, 3 * SFREQ), np.float32)
        signals[np.arange(N_TRIALS), labels] *= 1.2
        np.savez(folder / f"S{number}-{day}.npz", x=signals, y=labels, fs=SFREQ)


def megabytes(command: psutil.Process) -> float:
    total = 0
    with suppress(psutil.Error):
        for process in (command, *command.children(recursive=True)):
            total += process.memory_full_info().pss
    return total / 1e6


def peak(folder: Path, n_subjects: int, workers: int, *, transfer: bool) -> float:
    study = {
        "data": {"root": str(folder), "subjects": {f"S{n}": f"S{n}-*" for n in range(n_subjects)}},
        "search": {"space": "csp_lda", "candidates": 2, "folds": 2},
        "validation": {"baselines": []},
        "transfer": transfer,
    }
    sizes: list[float] = []
    timed("run", study, folder / str(n_subjects), workers, lambda run: sizes.append(megabytes(run)))
    return max(sizes)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for number in range(100):
            write_subject(Path(scratch), number)
        workers, transfer = int(sys.argv[1]) if sys.argv[1:] else 1, "transfer" in sys.argv
        few, many = (peak(Path(scratch), n, workers, transfer=transfer) for n in (10, 100))
    print(f"Ten times the subjects: {many / few:.2f}× the memory ({many:.0f} against {few:.0f} MB)")
