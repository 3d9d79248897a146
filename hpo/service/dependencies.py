"""What the routes share: the service, a run's folder, a study's body, and their turns."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from fastapi import Depends, Request

from hpo.service import results
from hpo.service.queue import Queue
from hpo.service.schemas import Problem

STUDY_BODY = {
    "requestBody": {
        "required": True,
        "description": "The study file as it is, up to 1 MB. JSON is YAML too.",
        "content": {"application/yaml": {"schema": {"type": "string"}}},
    }
}
_REFUSALS = {
    401: "The token is missing or wrong.",
    403: "The request names an unknown host, or comes from another web site.",
    404: "There is no such run, search or file.",
    409: "The run's state does not allow it.",
    413: "The body is too large.",
    422: "Bad input.",
}


@dataclass(frozen=True)
class Service:
    queue: Queue
    data_root: Path
    token: str
    turns: dict[str, asyncio.Lock] = field(default_factory=lambda: defaultdict(asyncio.Lock))


def refusals(*statuses: int) -> dict[int | str, dict[str, Any]]:
    return {status: {"model": Problem, "description": _REFUSALS[status]} for status in statuses}


def _service(request: Request) -> Service:
    return request.app.state.service


TheService = Annotated[Service, Depends(_service)]


def _folder(run: str, service: TheService) -> Path:
    return results.find_folder(service.queue.root, run)


async def _body(request: Request) -> bytes:
    return await request.body()


def _turn_at(work: str) -> Any:
    """Heavy work of one kind is done for one request at a time, since a run needs the machine.

    The others wait without a thread, so that however many there are, the light routes answer.
    """

    async def turn(service: TheService) -> AsyncIterator[None]:
        async with service.turns[work]:
            yield

    return Depends(turn)


Folder = Annotated[Path, Depends(_folder)]
RawStudy = Annotated[bytes, Depends(_body)]
Loading = Annotated[None, _turn_at("loading")]
Estimating = Annotated[None, _turn_at("estimating")]
Decoding = Annotated[None, _turn_at("decoding")]
