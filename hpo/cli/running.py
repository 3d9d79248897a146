"""What `run`, `search`, `validate` and `demo` share."""

import signal
import sys
import time
from collections.abc import Collection
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any

import typer

from hpo.api import open_study
from hpo.cluster.request import Request
from hpo.errors import InputError
from hpo.runs.files import refitted


def start(
    source: Path,
    out: Path | None,
    request: Request,
    stages: Collection[str],
    *,
    allow_code: bool = False,
    data_root: Path | None = None,
    dry_run: bool = False,
) -> None:
    study, out, code_folders = open_study(source, out, allow_code=allow_code, data_root=data_root)
    from hpo.cluster.session import starting_early
    from hpo.cluster.small import is_small
    from hpo.runs.folder import RunFolder

    if "search" not in stages and not any(s.winner for s in RunFolder(out).searches.values()):
        raise InputError(f"{out} has no winner to {min(stages)} yet. Run `hpo search {out}` first.")
    _stop_on_signals()
    try:
        with nullcontext() if dry_run or is_small(study, request) else starting_early(request):
            from hpo import pipeline
            from hpo.cli.display import Display, make_console, progress_table, show_results

            loaded = pipeline.load(study, code_folders)
            if dry_run:
                from hpo.cli.dry_run import show_plan

                show_plan(loaded, request, stages)
                return
            with closing(Display(redraws=not request.is_in_process)) as display:
                run = pipeline.execute(loaded, out, request, display, stages)
    except KeyboardInterrupt:
        print(
            f"Stopped. What was finished is in {out}. Run the same command to continue.",
            file=sys.stderr,
        )
        raise typer.Exit(1) from None
    console = make_console()
    if "refit" in stages:
        from hpo.validation.refit import sources_of_refits

        for name in sources_of_refits(run.searches.values()):
            console.print(f"Wrote {run.model_path(refitted(name))}", soft_wrap=True)
        console.print(
            "These decoders were fitted to the held-out trials too, so they have no held-out score "
            "of their own. The run's scores are those of the decoders that never saw them.",
            soft_wrap=True,
        )
        return
    if "validate" in stages:
        show_results(run, console)
    else:
        console.print(progress_table(run, None))
    if "report" in stages:
        last = f"Tables, figures and models are in {out}. Open {run.report_path}"
    else:
        following = "report" if "validate" in stages else "validate"
        last = f"The tables are in {out}. Next: hpo {following} {out}"
    console.print(f"\n{last}", soft_wrap=True)


def _stop_on_signals() -> None:
    """A signal soon after the first is ignored: it would cut short the writing of the tables."""
    ignored_until = 0.0

    def interrupt(*_: Any) -> None:
        nonlocal ignored_until
        if time.monotonic() > ignored_until:
            ignored_until = time.monotonic() + 10
            raise KeyboardInterrupt

    for stopping in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stopping, interrupt)
