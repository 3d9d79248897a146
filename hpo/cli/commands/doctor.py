"""The command that checks machines before a run."""

import os
import sys
from pathlib import Path

import typer

from hpo import installation
from hpo.cli.commands.run import Address, Cpus, Gpus, RequireGpu, Workers
from hpo.cluster.request import Request

app = typer.Typer()

_MARKS = {True: "ok", False: "FAILED", None: ""}


@app.command()
def doctor(
    workers: Workers = None,
    cpus_per_worker: Cpus = 1,
    gpus_per_worker: Gpus = None,
    address: Address = None,
    require_gpu: RequireGpu = False,
) -> None:
    """Check that each node and GPU can train, in about a minute."""
    from rich.padding import Padding
    from rich.table import Table

    from hpo.cli.display import make_console
    from hpo.cluster.session import ray_session
    from hpo.runs.log import chatter_to

    request = Request(workers, cpus_per_worker, gpus_per_worker, address, require_gpu)
    installation.require("This command", "tensorflow")
    if request.is_in_process:
        _check_this_process(request)
        return
    print("Training briefly on each node and GPU. This takes about a minute.", file=sys.stderr)
    notes: list[str] = []
    with chatter_to(Path(os.devnull)), ray_session(request, notes.append) as is_shared:
        from hpo.cluster.doctor import examine  # it imports Ray, which the session has set up

        diagnoses = examine(request, is_shared=is_shared)
    console = make_console()
    for note in notes:
        console.print(f"Note: {note}", soft_wrap=True)
    for diagnosis in diagnoses:
        rows = Table.grid(padding=(0, 2))
        for width in (6, 8, None):
            rows.add_column(min_width=width, overflow="fold")
        for finding in diagnosis.findings:
            rows.add_row(_MARKS[finding.is_ok], finding.subject, finding.text)
        console.print(f"\n{diagnosis.name}", Padding(rows, (0, 0, 0, 2), expand=False))
    if any(f.is_ok is False for diagnosis in diagnoses for f in diagnosis.findings):
        raise typer.Exit(1)


def _check_this_process(request: Request) -> None:
    from hpo.cluster import gpus, in_process
    from hpo.runs.log import chatter_to

    with chatter_to(Path(os.devnull)):
        if request.require_gpu:
            in_process.require_gpu(["tensorflow"])
        check = gpus.check("" if request.gpus_per_worker == 0 else None, gpus.STEPS_TO_CHECK)
    failures = [check.cudnn_clash]
    if check.hardware:
        failures.append(check.old_driver)
    if check.error:
        failures.append(
            f"a short fit failed: {check.error}. Install hpo with `-c constraints.txt`."
        )
    for failure in filter(None, failures):
        print(f"FAILED: {failure}")
    if any(failures):
        raise typer.Exit(1)
    print("ok: a short fit works in this process, where --workers 0 runs every job.")
