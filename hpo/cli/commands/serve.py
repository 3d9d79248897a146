"""``hpo serve``"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

app = typer.Typer()


@app.command()
def serve(
    port: Annotated[int, Option(min=0, max=65535, help="0 takes any free port.")] = 8765,
    host: Annotated[str, Option(help="The address to listen on.")] = "127.0.0.1",
    data_root: Annotated[
        Path, Option(help="Studies' paths start here, and may not leave it.")
    ] = Path(),
    results: Annotated[Path, Option(help="The folder that holds the runs.")] = Path("results"),
    allow_host: Annotated[
        list[str] | None, Option(help="A further host name to answer to. Can be repeated.")
    ] = None,
    address: Annotated[str | None, Option(help="As for hpo run.")] = None,
    workers: Annotated[int | None, Option(min=0, help="As for hpo run.")] = None,
    cpus_per_worker: Annotated[int | None, Option(min=1, help="As for hpo run.")] = None,
    gpus_per_worker: Annotated[float | None, Option(min=0, help="As for hpo run.")] = None,
    require_gpu: Annotated[bool, Option("--require-gpu", help="As for hpo run.")] = False,
) -> None:
    """Take studies from a web page and an HTTP API, and run them in turn."""
    from hpo.cluster.request import Request
    from hpo.service import server

    # This refuses what every run would.
    Request(workers, cpus_per_worker or 1, gpus_per_worker, address, require_gpu)
    for_runs = {
        "--address": address,
        "--workers": workers,
        "--cpus-per-worker": cpus_per_worker,
        "--gpus-per-worker": gpus_per_worker,
    }
    run_options = [f"{name}={value}" for name, value in for_runs.items() if value is not None]
    if require_gpu:
        run_options.append("--require-gpu")
    server.serve(
        results=results,
        data_root=data_root,
        host=host,
        port=port,
        allowed_hosts=allow_host or [],
        run_options=run_options,
    )
