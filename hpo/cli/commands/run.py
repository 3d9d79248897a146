"""Commands that search, validate and show progress."""

from pathlib import Path
from typing import Annotated

import typer

from hpo.cluster.request import Request
from hpo.runs.files import STAGES

app = typer.Typer()

StudyFile = Annotated[Path, typer.Argument(help="A study file, or a run folder to continue.")]
RunDir = Annotated[Path, typer.Argument(help="A run folder.")]
Out = Annotated[Path | None, typer.Option(help="The run folder. Default: results/<study's name>.")]
Workers = Annotated[
    int | None,
    typer.Option(
        help="The most workers to use; 0 runs in this process. "
        "Default: as many as fit, or 0 for a study of a few seconds."
    ),
]
Cpus = Annotated[int, typer.Option(help="The cores, and so the threads, of each worker.")]
Gpus = Annotated[
    float | None, typer.Option(help="Each worker's share of a GPU. Default: 0.25 if there are any.")
]
Address = Annotated[str | None, typer.Option(help="Join this Ray cluster (or set RAY_ADDRESS).")]
RequireGpu = Annotated[
    bool, typer.Option("--require-gpu", help="Stop, with the cause, if no GPU works.")
]
Tuner = Annotated[
    bool, typer.Option("--tuner", help="Let a Ray Tune Tuner run each search, of one model.")
]
AllowCode = Annotated[
    bool, typer.Option("--allow-code", help="Let the study name your own model's code.")
]
DataRoot = Annotated[
    Path | None, typer.Option(help="Start the study's paths here, and keep them inside.")
]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Only list the searches and estimate their time.")
]


def _add_study_command(name: str, stages: tuple[str, ...], summary: str) -> None:
    @app.command(name, help=summary)
    def command(
        study: StudyFile,
        out: Out = None,
        workers: Workers = None,
        cpus_per_worker: Cpus = 1,
        gpus_per_worker: Gpus = None,
        address: Address = None,
        require_gpu: RequireGpu = False,
        tuner: Tuner = False,
        allow_code: AllowCode = False,
        data_root: DataRoot = None,
        dry_run: DryRun = False,
    ) -> None:
        from hpo.cli.running import start

        request = Request(workers, cpus_per_worker, gpus_per_worker, address, require_gpu, tuner)
        start(
            study, out, request, stages, allow_code=allow_code, data_root=data_root, dry_run=dry_run
        )


_add_study_command("run", STAGES, "Search, validate and report; or continue a run.")
_add_study_command("search", ("search",), "Only search, by cross-validation on the training data.")


def _add_stage_command(stage: str, description: str) -> None:
    @app.command(stage, help=description)
    def command(
        folder: RunDir,
        workers: Workers = None,
        cpus_per_worker: Cpus = 1,
        gpus_per_worker: Gpus = None,
        address: Address = None,
        require_gpu: RequireGpu = False,
        allow_code: AllowCode = False,
    ) -> None:
        from hpo.cli.running import start
        from hpo.runs.folder import read_manifest

        read_manifest(folder)
        request = Request(workers, cpus_per_worker, gpus_per_worker, address, require_gpu)
        start(folder, folder, request, (stage,), allow_code=allow_code)


_add_stage_command("validate", "Train each search's winner anew, and score it on the holdout.")
_add_stage_command(
    "refit", "Fit each search's decoder to all trials, held-out ones too, as models/<search>-all."
)


@app.command()
def status(folder: RunDir) -> None:
    """Show a live or finished run."""
    from hpo.cli.display import make_console, progress_table, show_results
    from hpo.runs.folder import RunFolder

    run, console = RunFolder(folder), make_console()
    state, message = run.state, run.stage.message
    console.print(f"{folder}: {state}{f': {message}' if message else ''}\n", soft_wrap=True)
    # Each worker holds one running candidate.
    n_workers = max(1, sum(len(search.running) for search in run.searches.values()))
    console.print(progress_table(run, n_workers if state == "running" else None), "")
    show_results(run, console)
    if state not in ("running", "finished"):
        console.print(f"To continue: hpo run {folder}", soft_wrap=True)


@app.command()
def demo(
    out: Annotated[Path, typer.Option(help="The run folder.")] = Path("results", "demo"),
    workers: Workers = None,
) -> None:
    """Run the whole pipeline on simulated recordings, in about two minutes."""
    from hpo.cli.demo import write_demo_study
    from hpo.cli.running import start

    start(write_demo_study(out), out, Request(workers), STAGES)
