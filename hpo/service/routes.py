"""The routes under /api/. Their docstrings are their descriptions in /openapi.json."""

from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, Depends, Query, Request, Response, Security
from fastapi.responses import FileResponse
from fastapi.security import HTTPBearer

from hpo.data.dataset import check_files
from hpo.runs import submission
from hpo.runs.folder import RunFolder, is_run
from hpo.runs.tables import to_csv
from hpo.service import access, predictions, results
from hpo.service.errors import NotFound
from hpo.service.queue import Queue
from hpo.service.schemas import File, Predictions, Problem, Recording, Run, RunSummary, Trials
from hpo.study import load_study
from hpo.study.document import parse_document

# A run's files get an origin of their own, so a script in one reaches neither token nor API.
_SANDBOX = (
    "sandbox allow-scripts allow-downloads; default-src 'none'; script-src 'unsafe-inline'; "
    "style-src 'unsafe-inline'; img-src data: blob:; font-src data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'"
)
_REFUSALS = {
    401: "The token is missing or wrong.",
    403: "The request names an unknown host, or comes from another web site.",
    404: "There is no such run, search or file.",
    409: "The run's state does not allow it.",
    413: "The body is too large.",
    422: "Bad input.",
}
_STUDY_BODY = {
    "required": True,
    "description": "The study file as it is, up to 1 MB. JSON is YAML too.",
    "content": {"application/yaml": {"schema": {"type": "string"}}},
}


@dataclass(frozen=True)
class Service:
    queue: Queue
    data_root: Path
    token: str


def _service(request: Request) -> Service:
    return request.app.state.service


TheService = Annotated[Service, Depends(_service)]


def _folder(run: str, service: TheService) -> Path:
    return results.find_folder(service.queue.root, run)


async def _body(request: Request) -> bytes:
    return await request.body()


def _refusals(*statuses: int) -> dict[int | str, dict[str, Any]]:
    return {status: {"model": Problem, "description": _REFUSALS[status]} for status in statuses}


Folder = Annotated[Path, Depends(_folder)]

router = APIRouter(
    prefix="/api/runs",
    dependencies=[Security(HTTPBearer(auto_error=False))],  # describes what `Guard` enforces
    responses=_refusals(401, 403, 422),
    generate_unique_id_function=lambda route: route.name,
)


@router.get("")
def list_runs(service: TheService) -> list[RunSummary]:
    """Every run in the results folder, however it was started; the latest to change first."""
    runs = service.queue.summarize(list(results.list_folders(service.queue.root).values()))
    return sorted(runs, key=lambda run: run.updated, reverse=True)


@router.post(
    "", status_code=201, responses=_refusals(413), openapi_extra={"requestBody": _STUDY_BODY}
)
def submit_study(
    service: TheService,
    raw: Annotated[bytes, Depends(_body)],
    response: Response,
    name: Annotated[str | None, Query(description="The run's; by default the study's.")] = None,
) -> Run:
    """Check a study and queue it.

    Its paths start at the data root and may not leave it, and it may not name code. A run's name
    that is taken is followed by -2, -3…
    """
    study = load_study(parse_document(raw, "study.yaml"), data_root=service.data_root)
    name = study.name if name is None else name
    results.check_name(name)
    check_files(study.data)
    folder = service.queue.submit(name, raw)
    response.headers["Location"] = quote(f"{router.prefix}/{folder.name}")
    return get_run(service, folder)


@router.get("/{run}", responses=_refusals(404))
def get_run(service: TheService, folder: Folder) -> Run:
    """A run's state, each search's progress, and its files. Ask again to follow it."""
    (summary,) = service.queue.summarize([folder])
    searches = results.read_progress(folder).searches
    tables = submission.table_files() if searches else {}
    files = []
    for path in [*tables, *submission.stored_files(folder)]:
        route = f"{router.prefix}/{folder.name}/files/{path}"
        url = f"{quote(route)}?ticket={access.make_ticket(service.token, route)}"
        files.append(File(path=path, url=url))
    return Run(**dict(summary), searches=list(searches), files=files)


@router.post("/{run}/cancel", responses=_refusals(404, 409))
def cancel_run(service: TheService, folder: Folder) -> Run:
    """Take a run out of the queue, or stop it within seconds. What it has done is kept."""
    service.queue.cancel(folder)
    return get_run(service, folder)


@router.post("/{run}/continue", responses=_refusals(404, 409))
def continue_run(service: TheService, folder: Folder) -> Run:
    """Put a run at the end of the queue, to go on from where it stopped."""
    service.queue.resume(folder)
    return get_run(service, folder)


@router.get("/{run}/files/{path:path}", responses=_refusals(404), response_class=FileResponse)
def get_file(folder: Folder, path: str) -> Response:
    """One of the run's `files`: a table, a figure, a model, the manifest or the report.

    Tables are up to date even while the run is working.
    """
    name = quote(PurePosixPath(path).name, safe="")
    disposition = "inline" if name.endswith((".html", ".png", ".svg")) else "attachment"
    naming = f'filename="{name}"' if "%" not in name else f"filename*=UTF-8''{name}"
    headers = {
        "Content-Security-Policy": _SANDBOX,
        "Content-Disposition": f"{disposition}; {naming}",
    }
    if (table := submission.table_files().get(path)) and is_run(folder):
        text = to_csv(RunFolder(folder).table(table))
        return Response(text, media_type="text/csv", headers=headers)
    if stored := submission.stored_files(folder).get(path):
        return FileResponse(stored, headers=headers)
    raise NotFound(f"'{folder.name}' has no file '{path}'.")


@router.post("/{run}/searches/{search}/predictions", responses=_refusals(404, 413))
def predict(
    service: TheService, folder: Folder, search: str, given: Trials | Recording
) -> Predictions:
    """What a search's validated winner makes of some trials (up to 32 MB), or of a recording."""
    model = RunFolder(folder).model_path(search) if is_run(folder) else None
    if model is None or model not in submission.stored_files(folder).values():
        raise NotFound(f"'{folder.name}' has no validated winner for a search named '{search}'.")
    return predictions.predict(model, given, service.data_root)
