"""Refusals: those other than bad input, which is an `InputError`, and how all are sent."""

from collections.abc import Mapping
from html import escape
from urllib.parse import urlencode

from starlette.datastructures import Headers
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.types import Scope

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>eeg-hpo</title>
<link rel="icon" href="/page/icon.svg">
<link rel="stylesheet" href="/page/style.css">
<main class="card alone">
  <h1>{title}</h1><p>{detail}</p><a class="button primary" href="/#{run}">Back to the service</a>
</main>
"""


class NotFound(Exception):
    """No run, search or file has this name."""


class Conflict(Exception):
    """The request does not fit the state that the run is in."""


def refusal(
    scope: Scope, status: int, detail: str, headers: Mapping[str, str] | None = None
) -> Response:
    """JSON, or a page for someone who followed a link in a browser."""
    if scope["method"] != "GET" or "text/html" not in Headers(scope=scope).get("accept", ""):
        return JSONResponse({"detail": detail}, status, headers)
    title, run = "This link does not open", ""
    if status == 401:
        title = "This link has expired"
        detail = "A link to a run's file lasts for an hour or two. The run's page has a new one."
    if scope["path"].startswith("/api/runs/"):
        run = urlencode({"run": scope["path"].split("/")[3]})
    page = _PAGE.format(title=title, detail=escape(detail), run=escape(run))
    return HTMLResponse(page, status, headers)
