"""The web application: guard, routes, page and the wording of refusals."""

from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path

from fastapi import FastAPI, Request, Response, Security
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse
from fastapi.security import HTTPBearer
from fastapi.staticfiles import StaticFiles
from starlette.requests import ClientDisconnect

from hpo import __version__
from hpo.errors import InputError
from hpo.service import routes, study_routes
from hpo.service.advice import for_the_page
from hpo.service.dependencies import Service, refusals
from hpo.service.errors import Conflict, NotFound, refusal
from hpo.service.guard import Guard
from hpo.service.keys import keys_page
from hpo.study.section import MAX_PROBLEMS_SHOWN
from hpo.study.wording import describe

PAGE = Path(__file__).parent / "page"
_STATUSES = {ClientDisconnect: 400, NotFound: 404, Conflict: 409, InputError: 422, OSError: 500}


def create_app(service: Service, hosts: Iterable[str] = ()) -> FastAPI:
    """`hosts` are the names that it answers to, beyond the machine's own and its addresses."""

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        service.queue.open()
        yield
        await run_in_threadpool(service.queue.close)

    app = FastAPI(
        title="eeg-hpo",
        version=__version__,
        summary="Draft and submit studies, follow their runs, and fetch results and predictions.",
        lifespan=lifespan,
        docs_url=None,  # both pages would load scripts from elsewhere
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    app.add_middleware(Guard, token=service.token, hosts=hosts)
    described = [Security(HTTPBearer(auto_error=False))]  # what `Guard` enforces
    for router in (study_routes.router, routes.router):
        app.include_router(
            router, prefix="/api", dependencies=described, responses=refusals(401, 403, 422)
        )
    app.mount("/page", StaticFiles(directory=PAGE))
    app.add_route("/", lambda _: FileResponse(PAGE / "index.html"), include_in_schema=False)
    app.add_route("/keys", lambda _: HTMLResponse(keys_page()), include_in_schema=False)
    for error, status in _STATUSES.items():
        app.add_exception_handler(error, partial(_refuse, status))
    app.exception_handler(RequestValidationError)(_refuse_body)
    return app


def _refuse(status: int, request: Request, error: Exception) -> Response:
    service: Service = request.app.state.service
    detail = for_the_page(str(error), service.data_root, service.queue.root)
    return refusal(request.scope, status, detail)


def _refuse_body(request: Request, error: RequestValidationError) -> JSONResponse:
    """A few lines, where FastAPI would send the whole body back for each fault in it."""
    keys = error.body if isinstance(error.body, dict) else {}
    other_kind = "Trials" if "recording" in keys else "Recording"
    faults = [fault for fault in error.errors() if other_kind not in fault["loc"]]
    lines = [
        ".".join(str(part) for part in fault["loc"] if part not in ("Trials", "Recording"))
        + f": {describe([fault])}"
        for fault in faults[:MAX_PROBLEMS_SHOWN]
    ]
    return JSONResponse({"detail": "\n".join(lines)}, 422)
