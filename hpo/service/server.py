"""Starting the service: its folders, its token and its socket."""

import os
import socket
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import uvicorn
from filelock import FileLock, Timeout

from hpo.errors import InputError
from hpo.service import access
from hpo.service.app import create_app
from hpo.service.dependencies import Service
from hpo.service.queue import Queue

LOCK = ".service.lock"


def serve(
    *,
    results: Path,
    data_root: Path,
    host: str,
    port: int,
    allowed_hosts: Sequence[str],
    run_options: Sequence[str],
) -> None:
    """Serve until interrupted. `run_options` go to each `hpo run`."""
    if not data_root.is_dir():
        raise InputError(f"--data-root {data_root} is not a folder. Give that of the recordings.")
    results, data_root = results.resolve(), data_root.resolve()
    with _claim(results), _listen(host, port) as listener:
        given = os.environ.get(access.TOKEN_VARIABLE, "").strip()
        token = given or access.stored_token(results)
        queue = Queue(results, ["--data-root", str(data_root), *run_options])
        app = create_app(Service(queue, data_root, token), [host, *allowed_hosts])
        # The GPUs are for the runs, whose environment the queue has copied by now.
        os.environ["CUDA_VISIBLE_DEVICES"] = "-1"

        link = _link(host, listener.getsockname()[1])
        print(f"Runs go to {results}. Studies read from {data_root}.")
        # Browsers do not send what follows the #, so it is in no proxy's log.
        print(f"Open {link}" + (" and enter HPO_TOKEN" if given else f"#token={token}"), flush=True)
        config = uvicorn.Config(app, log_level="warning", ws="none", timeout_graceful_shutdown=5)
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])


@contextmanager
def _claim(results: Path) -> Iterator[None]:
    lock = FileLock(results / LOCK)
    try:
        results.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another hpo serve is using {results}. Use that one, or give another --results."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write to {results}: {error.strerror}. Give another --results."
        ) from None
    try:
        yield
    finally:
        lock.release()


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        raise InputError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. "
            "Give another --port or --host."
        ) from None


def _link(host: str, port: int) -> str:
    name = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{name}]:{port}/" if ":" in name else f"http://{name}:{port}/"
