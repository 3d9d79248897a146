"""``hpo report``, ``hpo compare`` and ``hpo export``."""

import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hpo.errors import InputError

app = typer.Typer()

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")]


class By(StrEnum):
    RUN = "run"
    MODEL = "model"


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
    runs: Annotated[
        list[Path],
        typer.Argument(metavar="RUN", help="Two runs, A and B; with --by model, any number."),
    ],
    by: Annotated[
        By, typer.Option(help="Compare B's decoders with A's, or the models over all subjects.")
    ] = By.RUN,
    out: Annotated[
        Path | None, typer.Option(help="With --by model, a folder for CSV, LaTeX and a figure.")
    ] = None,
) -> None:
    """Show paired differences in the held-out score between two runs, or among models."""
    if by == By.RUN and (len(runs) != 2 or out):
        raise InputError(
            "Without `--by model`, give two runs, A and B, and no --out. Add it to compare the "
            "models of any number of runs."
        )
    from hpo.report.analysis import by_model
    from hpo.report.analysis.compare import describe
    from hpo.report.analysis.wording import is_simulated
    from hpo.runs.folder import RunFolder

    folders = list(map(RunFolder, runs))
    if by == By.RUN:
        print(describe(*folders))
        return
    comparison = by_model.compare_models(folders)
    print(by_model.describe(comparison))
    if out:
        from hpo.report.comparison import write_comparison

        write_comparison(comparison, out, simulated=any(map(is_simulated, folders)))
        print(f"\nThe tables and the figure are in {out}")
    else:
        print("\n--out FOLDER writes these as CSV and LaTeX, with a figure.")


@app.command()
def export(folder: Folder) -> None:
    """Write a run's searches as a file that optuna-dashboard opens."""
    from hpo.report.dashboard import write_optuna_journal
    from hpo.runs.folder import RunFolder

    path = write_optuna_journal(RunFolder(folder))
    print(f"Wrote {path}. Open it with:\n  optuna-dashboard {shlex.quote(str(path))}")
