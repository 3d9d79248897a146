"""Runs take turns, each as an ``hpo run`` of its own. The queue itself is in their folders."""

import logging
import os
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import psutil

from hpo.runs import lock, submission
from hpo.runs.submission import Submission, read_submission, write_submission
from hpo.service import processes, results
from hpo.service.access import TOKEN_VARIABLE
from hpo.service.errors import Conflict
from hpo.service.schemas import RunSummary, State

# -P: a file in the working directory, which may be the data root, is never imported.
HPO_RUN = (sys.executable, "-P", "-m", "hpo", "run")
POLL_SECONDS = 0.5
STOP_SECONDS = 30
MAX_DEATHS = 3

logger = logging.getLogger(__name__)


@dataclass
class _Turn:
    folder: Path
    process: psutil.Process
    child: subprocess.Popen[bytes] | None = None  # None for what an earlier service started
    journal_size: int = 0  # when the child began
    stopping_since: float | None = None

    def is_alive(self) -> bool:
        if self.child:
            return self.child.poll() is None
        return processes.survivor(self.folder) is not None

    def stop(self) -> None:
        """Ask at first; kill when called again after `STOP_SECONDS`."""
        with suppress(psutil.NoSuchProcess):
            if self.stopping_since is None:
                self.stopping_since = time.monotonic()
                self.process.terminate()
            elif time.monotonic() - self.stopping_since > STOP_SECONDS:
                self.process.kill()


class Queue:
    """Runs `command STUDY --out FOLDER options` for one folder of `root` at a time."""

    def __init__(
        self, root: Path, options: Sequence[str], command: Sequence[str] = HPO_RUN
    ) -> None:
        self.root = root
        self._command, self._options = command, options
        self._environment = {k: v for k, v in os.environ.items() if k != TOKEN_VARIABLE}
        self._turn: _Turn | None = None
        self._mutex = threading.RLock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="queue", daemon=True)

    def open(self) -> None:
        for folder in results.list_folders(self.root).values():
            if process := processes.survivor(folder):
                self._turn = _Turn(folder, process)
        self._thread.start()

    def close(self) -> None:
        """Stop the run whose turn it is. It keeps its place, and goes on at the next start."""
        self._closing.set()
        self._thread.join()
        while self._turn and self._turn.is_alive():
            self._turn.stop()
            time.sleep(0.05)

    def submit(self, name: str, study: bytes) -> Path:
        with self._mutex:
            folder = results.make_folder(self.root, name)
            submission.keep_study(folder, name, study)
            write_submission(folder, Submission(turn=time.time()))
        return folder

    def resume(self, folder: Path) -> None:
        with self._mutex:
            if self._is_active(folder):
                raise Conflict(f"'{folder.name}' has not stopped, so there is nothing to continue.")
            write_submission(folder, Submission(turn=time.time()))

    def cancel(self, folder: Path) -> None:
        with self._mutex:
            submitted = read_submission(folder)
            if submitted.turn:
                write_submission(folder, replace(submitted, turn=None))
            if turn := self._turn_of(folder):
                turn.stop()
                return
        if lock.is_held(folder):
            _stop_command(folder)
        elif not submitted.turn:
            raise Conflict(f"'{folder.name}' is neither queued nor running.")

    def remove(self, folder: Path) -> None:
        with self._mutex:
            if self._is_active(folder):
                raise Conflict(f"'{folder.name}' is queued or running. Cancel it first.")
            shutil.rmtree(folder)

    def dry_run(self, study: Path, seconds: float) -> str:
        """What the command says of a study without running it. This takes no turn."""
        # Nothing is written there. It lies among the runs, so that `warm_start` finds them.
        out = self.root / ".dry-run"
        return subprocess.run(
            [*self._arguments(study, out), "--dry-run"],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=self._environment,
            timeout=seconds,
            check=False,
        ).stdout.decode(errors="replace")

    def summarize(self, folders: Sequence[Path]) -> list[RunSummary]:
        with self._mutex:
            turn = self._turn
            waiting = [folder for folder in self._waiting() if not self._turn_of(folder)]
        positions = {folder: position for position, folder in enumerate(waiting, 1)}
        activity: dict[Path, State] = dict.fromkeys(waiting, "queued")
        if turn:
            activity[turn.folder] = "running" if turn.stopping_since is None else "stopping"
        return [results.summarize(f, activity.get(f), positions.get(f)) for f in folders]

    def _arguments(self, study: Path, folder: Path) -> list[str]:
        return [*self._command, str(study), "--out", str(folder), *self._options]

    def _is_active(self, folder: Path) -> bool:
        return bool(self._turn_of(folder) or read_submission(folder).turn or lock.is_held(folder))

    def _turn_of(self, folder: Path) -> _Turn | None:
        return self._turn if self._turn and self._turn.folder == folder else None

    def _waiting(self) -> list[Path]:
        folders = results.list_folders(self.root).values()
        turns = [(turn, f) for f in folders if (turn := read_submission(f).turn)]
        return [folder for _, folder in sorted(turns)]

    def _work(self) -> None:
        while not self._closing.wait(POLL_SECONDS):
            try:
                with self._mutex:
                    self._advance()
            except Exception:  # such as a full disk; the queue moves again once that has passed
                logger.exception("The queue cannot move on. It will try again.")
                self._closing.wait(20 * POLL_SECONDS)

    def _advance(self) -> None:
        if turn := self._turn:
            if turn.is_alive():
                if turn.stopping_since is not None:
                    turn.stop()
                return
            self._turn = None
            self._settle(turn)
        waiting = self._waiting()
        # A run started from the command line takes a turn as well.
        if waiting and not any(map(lock.is_held, results.list_folders(self.root).values())):
            self._start(waiting[0])

    def _start(self, folder: Path) -> None:
        study, journal_size = submission.study_argument(folder), submission.journal_size(folder)
        try:
            with submission.output_path(folder).open("wb") as output:
                child = subprocess.Popen(
                    self._arguments(study, folder),
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    env=self._environment,
                    start_new_session=True,  # out of reach of the terminal's Ctrl-C
                )
        except OSError as error:
            _fail(folder, f"The run cannot be started: {error}")
            return
        self._turn = _Turn(folder, psutil.Process(child.pid), child, journal_size)
        write_submission(folder, replace(read_submission(folder), pid=child.pid))

    def _settle(self, turn: _Turn) -> None:
        """Take a run whose command has ended out of the queue, unless it needs another go."""
        folder, submitted = turn.folder, read_submission(turn.folder)
        if not submitted.turn or lock.is_held(folder):  # cancelled, or refused as second comer
            return
        status = turn.child.returncode if turn.child else None
        stage = results.read_progress(folder).stage
        done = stage == "finished" and submission.has_report(folder)
        interrupted = stage == "stopped" and submission.journal_size(folder) > turn.journal_size
        if status == 0 or (status is None and done) or (status == 1 and interrupted):
            write_submission(folder, Submission())
        elif status is None:
            return  # how it ended is not known, and running it again tells
        elif status > 0:
            message = error_message_in(_end_of_output(folder))
            _fail(folder, message or f"The run ended with exit status {status}.")
        elif submitted.deaths + 1 < MAX_DEATHS:
            write_submission(folder, replace(submitted, deaths=submitted.deaths + 1))
        else:
            _fail(folder, f"The run was killed {MAX_DEATHS} times. Is memory running out?")


def _fail(folder: Path, error: str) -> None:
    write_submission(folder, Submission(error=error, journal_size=submission.journal_size(folder)))


def _end_of_output(folder: Path) -> str:
    with submission.output_path(folder).open("rb") as output:
        output.seek(max(0, output.seek(0, os.SEEK_END) - 8000))
        return output.read().decode(errors="replace")


def error_message_in(text: str) -> str:
    """The command's error message, or else the end of its output."""
    _, marker, message = f"\n{text}".rpartition("\nError: ")
    return (message if marker else "\n".join(text.splitlines()[-10:])).strip()


def _stop_command(folder: Path) -> None:
    """Stop a run that was started from the command line, as Ctrl-C would."""
    stopped = False
    for process in processes.lock_holders(folder):
        with suppress(psutil.Error):
            process.terminate()
            stopped = True
    if not stopped:
        raise Conflict(
            f"'{folder.name}' was started on another machine or by another user. Stop it there."
        )
