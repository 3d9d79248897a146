"""``hpo report``, ``hpo compare`` and ``hpo export``."""

import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")]


class Format(StrEnum):
    PNG = "png"
    PDF = "pdf"
    SVG = "svg"


@app.command()
def report(
    folder: Folder,
    formats: Annotated[
        list[Format] | None,
        typer.Option(
            "--format", case_sensitive=False, help="Save figures in this format too. Repeatable."
        ),
    ] = None,
) -> None:
    """Write a run's report.html and figures, whether or not it has finished."""
    from hpo.runs.folder import RunFolder

    run = RunFolder(folder)

    from hpo.report.build import write_report

    print(f"Report:  {write_report(run, formats or ())}")
    print(f"Figures: {run.figures_path}")


@app.command()
def compare(
    a: Annotated[Path, typer.Argument(metavar="A", help="The run to compare with.")],
    b: Annotated[Path, typer.Argument(metavar="B", help="The run whose gain is shown.")],
) -> None:
    """Show paired differences in the held-out score between two runs, with a test."""
    from hpo.report.analysis.compare import describe
    from hpo.runs.folder import RunFolder

    print(describe(RunFolder(a), RunFolder(b)))


@app.command()
def export(folder: Folder) -> None:
    """Write a run's searches as a file that optuna-dashboard opens."""
    from hpo.report.dashboard import write_optuna_journal
    from hpo.runs.folder import RunFolder

    path = write_optuna_journal(RunFolder(folder))
    print(f"Wrote {path}. Open it with:\n  optuna-dashboard {shlex.quote(str(path))}")
