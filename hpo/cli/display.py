"""What the terminal shows of a run."""

import math
import os
import sys
import time
from typing import Any

from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table

from hpo.runs.folder import RunFolder
from hpo.runs.progress import seconds_left

_WIDTH_OFF_TERMINAL = 160


def make_console(file: Any = None) -> Console:
    console = Console(file=file, markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = _WIDTH_OFF_TERMINAL
    return console


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "?"
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def table(*headers: str) -> Table:
    made = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, header in enumerate(headers):
        made.add_column(header, justify="right" if index else "left", overflow="fold")
    return made


def progress_table(run: RunFolder, n_workers: int | None) -> Table:
    """`n_workers` is None for a run that is not running, which has no time left to tell."""
    made = table("search", "candidates", "pruned", "failed", "best CV", "repeats", "time left")
    work = {name: seconds_left(run, search) for name, search in run.searches.items()}
    # The open searches share the workers, and advance together.
    n_open = sum(seconds != 0 for seconds in work.values())
    for name, search in run.searches.items():
        statuses, seconds = [c.status for c in search.finished], work[name]
        made.add_row(
            name,
            f"{len(statuses)}/{run.study['search']['candidates']}",
            str(statuses.count("pruned")),
            str(statuses.count("failed")),
            f"{search.winner.mean('accuracy'):.3f}" if search.winner else "",
            f"{len({r['repeat'] for r in search.repeats})}/{run.study['validation']['repeats']}",
            duration(seconds and seconds * n_open / n_workers)
            if n_workers and seconds != 0
            else "",
        )
    return made


def show_results(run: RunFolder, console: Console) -> None:
    rows = {name: search.result["row"] for name, search in run.searches.items() if search.result}
    if not rows:
        return
    adapted = ["adapted*"] if any("adaptation" in row for row in rows.values()) else []
    made = table("search", "CV", "held out", "95% interval", *adapted, "chance", "baseline")
    for name, row in rows.items():
        made.add_row(
            name,
            f"{row['cv_accuracy']:.3f}",
            f"{row['accuracy']:.3f}{'*' if row['uses_holdout_signal'] else ''}",
            f"{row['ci_low']:.2f}-{row['ci_high']:.2f}",
            *(f"{row.get('adapted_accuracy', math.nan):.3f}" for _ in adapted),
            f"{row['chance']:.2f}",
            f"{row['baseline']} {row['baseline_accuracy']:.3f}" if row["baseline"] else "",
        )
    console.print(made)
    if adapted or any(row["uses_holdout_signal"] for row in rows.values()):
        console.print("* uses the holdout's unlabelled signal")
    if parts := [name for name, row in rows.items() if row["holdout"] == "last part"]:
        console.print(
            f"Held out the last part of a recording, not a new session: {', '.join(parts)}"
        )


class Display:
    """Live progress on a terminal, and a table now and then in a file or a pipe."""

    def __init__(self) -> None:
        # Copies, since the streams themselves go to the run's log while it works.
        self._streams = [
            os.fdopen(os.dup(descriptor), "w", encoding=sys.stdout.encoding, errors="replace")
            for descriptor in (1, 2)
        ]
        self._console, self._errors = map(make_console, self._streams)
        self._live = Live(
            console=self._console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._began = self._due = time.monotonic()

    def note(self, text: str) -> None:
        console = self._console if self._console.is_terminal else self._errors
        console.print(f"Note: {text}", soft_wrap=True)

    def progress(self, run: RunFolder, n_workers: int) -> None:
        if (now := time.monotonic()) < self._due:
            return
        made = progress_table(run, n_workers)
        made.title_justify = "left"
        made.title = (
            f"{run.stage['stage']}: {duration(now - self._began)} so far, workers: {n_workers}"
        )
        if self._console.is_terminal:
            self._live.start()
            self._live.update(made, refresh=True)
            self._due = now + 1
        else:
            self._console.print(made, "")
            self._due = now + max(15, (now - self._began) / 5)

    def close(self) -> None:
        if self._live.is_started:
            self._live.stop()
        for stream in self._streams:
            stream.close()
