"""What every request passes before a route sees it: host, origin, token and size."""

import ipaddress
import socket
from collections.abc import Iterable
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders, QueryParams
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hpo.service import access
from hpo.service.errors import refusal
from hpo.study.document import MAX_BYTES as MAX_STUDY_BYTES

MAX_TRIALS_BYTES = 32_000_000
MAX_UPLOAD_BYTES = 2_000_000_000

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """ASGI middleware. Only the pages and the API's description, which hold no data, are open."""

    def __init__(self, app: ASGIApp, token: str, hosts: Iterable[str]) -> None:
        self._app, self._token = app, token
        self._allowed_names = {host.lower() for host in hosts}
        self._local_names = {"localhost", socket.gethostname().lower()}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        limits = {
            "predictions": MAX_TRIALS_BYTES,
            "calibrations": MAX_UPLOAD_BYTES,
            "uploads": MAX_UPLOAD_BYTES,
        }
        limit = limits.get(scope["path"].rpartition("/")[2], MAX_STUDY_BYTES)
        received = 0

        async def receive_within_limit() -> Message:
            nonlocal received  # a chunked body states no length
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:
                raise _too_large(limit)
            return message

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        answer = self._app
        if error := self._refusal(scope, limit):
            answer = refusal(scope, error.status_code, error.detail, error.headers)
        await answer(scope, receive_within_limit, send_with_headers)

    def _refusal(self, scope: Scope, limit: int) -> HTTPException | None:
        headers = Headers(scope=scope)
        host, origin = headers.get("host", ""), headers.get("origin")
        # Another web site can make its name resolve to this machine, so unknown names are refused.
        # It cannot do that with an IP address.
        name = _hostname(f"//{host}")
        if not (_is_address(name) or name in self._local_names | self._allowed_names):
            return HTTPException(403, "Unknown host name. Start the service with --allow-host.")
        is_same_origin = origin in (None, f"http://{host}", f"https://{host}")
        if not (is_same_origin or _hostname(origin or "") in self._allowed_names):
            return HTTPException(403, "Other web sites may not use this service.")
        if scope["path"].startswith("/api/") and not self._is_authorized(scope, headers):
            message = "Send the token as 'Authorization: Bearer TOKEN', or get a new link."
            return HTTPException(401, message, {"WWW-Authenticate": "Bearer"})
        length = headers.get("content-length", "")
        return _too_large(limit) if length.isdecimal() and int(length) > limit else None

    def _is_authorized(self, scope: Scope, headers: Headers) -> bool:
        if access.is_bearer(self._token, headers.get("authorization", "")):
            return True
        ticket = QueryParams(scope["query_string"]).get("ticket", "")
        return scope["method"] == "GET" and access.is_ticket(self._token, scope["path"], ticket)


def _too_large(limit: int) -> HTTPException:
    return HTTPException(413, f"The request is over {limit:,} bytes. Send less at a time.")


def _hostname(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
