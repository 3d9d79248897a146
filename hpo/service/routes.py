"""The routes of runs. Their docstrings are their descriptions in /openapi.json."""

import tempfile
from collections.abc import AsyncIterator
from pathlib import Path, PurePosixPath
from typing import Annotated, Literal
from urllib.parse import quote

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import FileResponse

from hpo.runs import submission
from hpo.runs.folder import RunFolder, is_run
from hpo.runs.tables import to_csv
from hpo.service import access, comparisons, decoders, results, studies, uploads
from hpo.service.advice import for_the_page
from hpo.service.dependencies import (
    STUDY_BODY,
    Decoding,
    Folder,
    Loading,
    RawStudy,
    TheService,
    refusals,
)
from hpo.service.errors import Conflict, NotFound
from hpo.service.schemas import (
    Calibrated,
    Comparison,
    File,
    Predictions,
    Recording,
    Run,
    RunSummary,
    Trials,
)

# A run's files get an origin of their own, so a script in one reaches neither token nor API.
_SANDBOX = (
    "sandbox allow-scripts allow-downloads; default-src 'none'; script-src 'unsafe-inline'; "
    "style-src 'unsafe-inline'; img-src data: blob:; font-src data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'"
)
_STUDY_FILE = "study.yaml"
_UPLOAD_BODY = {
    "requestBody": {
        "required": True,
        "description": "The files' bytes, one after another, up to 2 GB.",
        "content": {"application/octet-stream": {}},
    }
}


def _decoder_file(folder: Folder, search: str) -> Path:
    if model := results.decoders(folder).get(search):
        return model
    raise NotFound(f"'{folder.name}' has no validated winner for a search named '{search}'.")


async def _upload(
    request: Request,
    file: Annotated[
        list[str],
        Query(description="Each file's name, side files too. It may have a folder: `day2/a.edf`."),
    ],
    size: Annotated[list[int], Query(description="Each file's bytes, if there are several.")] = [],  # noqa: B006
) -> AsyncIterator[Path]:
    with tempfile.TemporaryDirectory(prefix="hpo-") as scratch:
        await uploads.receive(request.stream(), file, size, Path(scratch))
        yield Path(scratch).resolve()


DecoderFile = Annotated[Path, Depends(_decoder_file)]
Uploaded = Annotated[Path, Depends(_upload)]

router = APIRouter()


@router.get("/runs")
def list_runs(service: TheService) -> list[RunSummary]:
    """Every run in the results folder, however it was started; the latest to change first."""
    runs = service.queue.summarize(list(results.list_folders(service.queue.root).values()))
    return sorted(runs, key=lambda run: run.updated, reverse=True)


@router.post("/runs", status_code=201, responses=refusals(413), openapi_extra=STUDY_BODY)
def submit_study(
    service: TheService,
    raw: RawStudy,
    _: Loading,
    response: Response,
    name: Annotated[str | None, Query(description="The run's; by default the study's.")] = None,
) -> Run:
    """Check a study, its recordings included, and queue it.

    Its paths start at the data root and may not leave it, and it may not name code.
    `search.warm_start` may name one of the runs. A run's name that is taken is followed by -2, -3…
    """
    study = studies.read(raw, service.data_root, service.queue.root)
    name = study.name if name is None else name
    results.check_name(name)
    studies.check(study)
    studies.check_size_limit(study, raw, service.data_root, service.queue)
    folder = service.queue.submit(name, raw)
    response.headers["Location"] = quote(f"/api/runs/{folder.name}")
    return get_run(service, folder)


@router.get("/runs/{run}", responses=refusals(404))
def get_run(service: TheService, folder: Folder) -> Run:
    """A run's state, each search's progress, and its files. Ask again to follow it."""
    (summary,) = service.queue.summarize([folder])
    progress = results.read_progress(folder)
    tables = submission.table_files(folder) if progress.searches else {}
    files = []
    for path in [_STUDY_FILE, *tables, *submission.stored_files(folder)]:
        route = f"/api/runs/{folder.name}/files/{path}"
        url = f"{quote(route)}?ticket={access.make_ticket(service.token, route)}"
        files.append(File(path=path, url=url))
    return Run(
        **dict(summary) | {"message": for_the_page(summary.message, service.data_root)},
        simulated=progress.simulated,
        answers=list(progress.answers),
        warnings=[for_the_page(text, service.data_root) for text in progress.warnings],
        searches=list(progress.searches),
        decoders=list(results.decoders(folder)),
        files=files,
    )


@router.delete("/runs/{run}", status_code=204, responses=refusals(404, 409))
def remove_run(service: TheService, folder: Folder) -> None:
    """Delete a run that is neither queued nor running, with its whole folder."""
    if service.data_root.is_relative_to(folder) or results.holds_its_recordings(folder):
        raise Conflict(f"'{folder.name}' holds recordings, so the service does not remove it.")
    service.queue.remove(folder)


@router.post("/runs/{run}/cancel", responses=refusals(404, 409))
def cancel_run(service: TheService, folder: Folder) -> Run:
    """Take a run out of the queue, or stop it within seconds. What it has done is kept."""
    service.queue.cancel(folder)
    return get_run(service, folder)


@router.post("/runs/{run}/continue", responses=refusals(404, 409))
def continue_run(service: TheService, folder: Folder) -> Run:
    """Put a run at the end of the queue, to go on from where it stopped."""
    service.queue.resume(folder)
    return get_run(service, folder)


@router.get("/runs/{run}/files/{path:path}", responses=refusals(404), response_class=FileResponse)
def get_file(service: TheService, folder: Folder, path: str) -> Response:
    """One of the run's `files`: its study, a table, a figure, a model, the manifest or the report.

    Tables are up to date even while the run is working.
    """
    name = quote(PurePosixPath(path).name, safe="")
    disposition = "inline" if name.endswith((".html", ".png", ".svg")) else "attachment"
    naming = f'filename="{name}"' if "%" not in name else f"filename*=UTF-8''{name}"
    headers = {
        "Content-Security-Policy": _SANDBOX,
        "Content-Disposition": f"{disposition}; {naming}",
    }
    if path == _STUDY_FILE and (study := studies.study_of(folder, service.data_root)):
        return Response(study, media_type="application/yaml", headers=headers)
    if (
        path.endswith(".csv")
        and is_run(folder)
        and (table := submission.table_files(folder).get(path))
    ):
        text = to_csv(RunFolder(folder).table(table))
        return Response(text, media_type="text/csv", headers=headers)
    if stored := submission.stored_files(folder).get(path):
        return FileResponse(stored, headers=headers)
    raise NotFound(f"'{folder.name}' has no file '{path}'.")


@router.post("/runs/{run}/searches/{search}/predictions", responses=refusals(404, 413))
def predict(
    service: TheService, model: DecoderFile, given: Trials | Recording, _: Decoding
) -> Predictions:
    """What one of the run's `decoders` makes of some trials (up to 32 MB), or of a recording."""
    return decoders.predict(model, given, service.data_root)


@router.post(
    "/runs/{run}/searches/{search}/predictions/uploads",
    responses=refusals(404, 413),
    openapi_extra=_UPLOAD_BODY,
)
def predict_uploads(
    model: DecoderFile,
    uploaded: Uploaded,
    _: Decoding,
    step: Annotated[
        float | None,
        Query(ge=0.01, allow_inf_nan=False, description="Decide every so many seconds."),
    ] = None,
    part: Annotated[
        str | None,
        Query(description="Of a file with parts: `train`, `test` or a variable. Default: `test`."),
    ] = None,
) -> Predictions:
    """What one of the run's `decoders` makes of uploaded recordings, which are one session."""
    return decoders.predict_uploads(model, uploaded, step, part)


@router.post(
    "/runs/{run}/searches/{search}/calibrations",
    responses=refusals(404, 413),
    openapi_extra=_UPLOAD_BODY,
)
def calibrate(
    model: DecoderFile,
    uploaded: Uploaded,
    _: Decoding,
    trials: Annotated[
        int | None, Query(ge=1, description="Take only the earliest this many of each class.")
    ] = None,
    part: Annotated[
        str | None,
        Query(description="Of a file with parts: `train`, `test` or a variable. Default: `train`."),
    ] = None,
    keep: Annotated[bool, Query(description="Add the result to the run's `decoders`.")] = False,
) -> Calibrated:
    """Fit one of the run's `decoders` to uploaded recordings, which the service does not keep."""
    return decoders.calibrate(model, uploaded, trials, part, keep=keep)


@router.get("/comparison", responses=refusals(404))
def compare(
    service: TheService,
    run: Annotated[list[str], Query(description="A and B; by model, any number of runs.")],
    by: Literal["run", "model"] = "run",
) -> Comparison:
    """Paired differences in the held-out score, as `hpo compare` gives them."""
    folders = [results.find_folder(service.queue.root, name) for name in run]
    return comparisons.compare_runs(folders, by)
