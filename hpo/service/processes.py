"""Finding the process that works on a run, when it is not this service's own child."""

import os
import time
from contextlib import suppress
from pathlib import Path

import psutil

from hpo.runs import submission


def survivor(folder: Path) -> psutil.Process | None:
    """The command that an earlier service started here, if it outlived that service."""
    if (pid := submission.read_submission(folder).pid) is not None:
        with suppress(psutil.Error):
            process = psutil.Process(pid)
            if str(folder) in process.cmdline():  # else the number has been used again
                return process
    return None


def lock_holders(folder: Path) -> list[psutil.Process]:
    """The processes of this machine that keep the run's lock open, as far as we may see."""
    path = str(submission.lock_path(folder).resolve())
    holders = [p for p in psutil.process_iter() if p.pid != os.getpid() and _has_open(p, path)]
    time.sleep(0.2)  # `hpo status` has it open too, but only for a moment
    return [process for process in holders if _has_open(process, path)]


def _has_open(process: psutil.Process, path: str) -> bool:
    try:
        return any(file.path == path for file in process.open_files())
    except (psutil.Error, OSError):
        return False
