"""What the terminal shows of a run."""

import os
import sys
import time
from collections.abc import Iterator
from typing import Any

from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table

from hpo.cluster.inputs import SEARCHES_AT_ONCE
from hpo.report.analysis import commands
from hpo.report.analysis.calibration import calibration_of, on_calibration
from hpo.report.analysis.cautions import on_the_budget
from hpo.report.analysis.findings import what_the_search_gained
from hpo.report.analysis.leaderboard import on_dropping_out
from hpo.report.analysis.outcomes import Outcome, class_balance, notes_on, outcomes
from hpo.report.analysis.people import on_people
from hpo.report.analysis.sessions import held_out_sessions, on_sessions
from hpo.report.analysis.symbols import on_symbols
from hpo.report.analysis.wording import measure, span
from hpo.runs.budget import n_planned
from hpo.runs.files import POPULATION, refitted
from hpo.runs.folder import RunFolder
from hpo.runs.progress import seconds_left
from hpo.runs.records import Row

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
    empty = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, header in enumerate(headers):
        empty.add_column(header, justify="right" if index else "left", overflow="fold")
    return empty


def progress_table(run: RunFolder, n_workers: int | None) -> Table:
    """`n_workers` is None for a run that is not running, which has no time left to tell."""
    progress = table("search", "candidates", "pruned", "failed", "best CV", "repeats", "time left")
    captions = list(on_dropping_out(list(run.searches.values())))
    if (name := measure(run.searches.values())) != "accuracy":
        captions.insert(0, f"Best CV is {name}.")
    if captions:
        progress.caption, progress.caption_justify = "\n".join(captions), "left"
    work = {name: seconds_left(run, search) for name, search in run.searches.items()}
    # A few searches advance together, so one ends at about the time that those before it do.
    names = [name for name, seconds in work.items() if seconds != 0]
    n_at_once = (n_workers or 1) if run.study["search"]["space"]["shares"] else SEARCHES_AT_ONCE
    if run.study["search"]["timeout"]:
        n_at_once = len(names)
    n_until = {name: min(len(names), max(n_at_once, place)) for place, name in enumerate(names, 1)}
    for name, search in run.searches.items():
        statuses, seconds = [c.status for c in search.finished], work[name]
        time_left = ""
        if n_workers and seconds != 0:
            time_left = duration(None if seconds is None else seconds * n_until[name] / n_workers)
        progress.add_row(
            name,
            f"{len(statuses)}/{n_planned(run.study['search'], search)}",
            str(statuses.count("pruned")),
            str(statuses.count("failed")),
            f"{search.winner.mean(search.metric):.3f}" if search.winner else "",
            f"{len({r.repeat for r in search.repeats})}/{run.study['validation']['repeats']}",
            time_left,
        )
    return progress


def show_results(run: RunFolder, console: Console) -> None:
    if not (validated := outcomes(run)):
        return
    adapted = ["adapted*"] if any(o.row.get("adaptation") for o in validated) else []
    results = table(
        "search", "CV", "held out", "95% interval", *adapted, "chance", "verdict", "baseline"
    )
    results.title, results.title_justify = measure(o.search for o in validated).capitalize(), "left"
    if paced := commands.paced_results(validated):
        results.title = f"{results.title} of single windows"
    for outcome in validated:
        row, mark = outcome.row, "*" if outcome.mark else ""
        baseline = f"{row['baseline']} {row['baseline_score']:.3f}" if row["baseline"] else ""
        results.add_row(outcome.search.name, *_cells(row, mark, len(adapted)), baseline)
        for fold, result in ((fold, fold.result) for fold in outcome.outer_folds if fold.result):
            cells = _cells(result.row, mark, len(adapted))[
                :-1
            ]  # a fold's verdict is not to be quoted
            results.add_row(f"  fold {fold.facts.outer_fold}", *cells)
        for subject_row in outcome.result.subjects:
            results.add_row(f"  {subject_row['subject']}", *_cells(subject_row, mark, len(adapted)))
    console.print(results)
    if paced:
        console.print(_commands_table(paced))
        console.print(f"{commands.lead_sentence(paced)} {commands.EASIER}\n", soft_wrap=True)
    if adapted or any(outcome.mark for outcome in validated):
        console.print("* This result used the holdout's unlabelled signal.")
    warnings = [f"Warning: {text}" for text in (*on_the_budget(run), *run.manifest["warnings"])]
    findings = on_symbols(validated) + what_the_search_gained(validated)
    findings += on_sessions(held_out_sessions(validated))
    findings += on_calibration(calibration_of(run.table("calibration"), validated))
    details = [answer.detail for answer in findings]
    for answer in on_people(run, validated):
        details.append(f"{answer.question} {answer.short}. {answer.detail}")
    for outcome in validated:
        if (
            outcome.outer_folds
            and (final := run.model_path(refitted(outcome.search.name))).exists()
        ):
            details.append(f"The decoder of all outer folds together is {final}")
    if run.study["transfer"] and (population := run.model_path(POPULATION)).exists():
        details.append(f"For a new person: hpo calibrate {population} RECORDING --out NEW.hpo")
    for remark in [*_remarks(validated), *details, *warnings]:
        console.print(remark, soft_wrap=True)


def _commands_table(paced: list[commands.Paced]) -> Table:
    sent = table("search", "hits", "chance", "verdict", "false a minute", "delay", "window")
    sent.title, sent.title_justify = "Commands in the held-out recordings", "left"
    for result in paced:
        hits, chance, false, delay = (
            "" if result.row[key] is None else f"{result.row[key]:.2f}"
            for key in ("hit_rate", "hit_chance", "false_per_minute", "delay")
        )
        delay, window = delay and f"{delay} s", f"{span(result.windows)} s"
        sent.add_row(result.name, hits, chance, result.row["hit_verdict"], false, delay, window)
    return sent


def _cells(row: Row, mark: str, n_adapted: int) -> list[str]:
    cv, adapted = (
        "" if row.get(key) is None else f"{row[key]:.3f}" for key in ("cv_score", "adapted_score")
    )
    return [
        cv,
        f"{row['score']:.3f}{mark}",
        f"{row['score_low']:.2f}-{row['score_high']:.2f}",
        *([adapted] if n_adapted else []),
        f"{row['score_chance']:.2f}",
        row["verdict"],
    ]


def _remarks(validated: list[Outcome]) -> Iterator[str]:
    if balance := class_balance(outcome.search for outcome in validated):
        yield balance
    if any(outcome.is_ensemble for outcome in validated):
        yield "Where the decoder is an ensemble, CV is that of the best single candidate."
    if parts := [o.search.name for o in validated if o.row["holdout"] == "last part"]:
        yield f"The holdout is the last part of a recording, not a new session: {', '.join(parts)}"
    if parts := [o.search.name for o in validated if o.row["holdout"] == "block"]:
        yield f"The outer folds are stretches of time, not new sessions: {', '.join(parts)}"
    for outcome in validated:
        if outcome.doubts:
            yield f"{outcome.search.name}: {' '.join(outcome.doubts)}"
    yield from (f"{searches}: {note}" for note, searches in notes_on(validated).items())


class Display:
    """Live progress on a terminal, and a table now and then in a file or a pipe.

    Without `redraws`, a terminal is treated as a file: a debugger or a model may write to it too.
    """

    def __init__(self, *, redraws: bool = True) -> None:
        self._redraws = redraws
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
        progress = progress_table(run, n_workers)
        progress.title_justify = "left"
        progress.title = (
            f"{run.stage.stage}: {duration(now - self._began)} so far, workers: {n_workers}"
        )
        if self._console.is_terminal and self._redraws:
            self._live.start()
            self._live.update(progress, refresh=True)
            self._due = now + 1
        else:
            self._console.print(progress, "")
            self._due = now + max(15, (now - self._began) / 5)

    def close(self) -> None:
        if self._live.is_started:
            self._live.stop()
        for stream in self._streams:
            stream.close()
