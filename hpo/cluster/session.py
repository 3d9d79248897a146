"""Join the user's Ray cluster, or start one that stays on this machine."""

import importlib
import json
import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from urllib.parse import urlsplit

from hpo import installation
from hpo.cluster.local_limits import LocalLimits
from hpo.cluster.request import Request
from hpo.errors import InputError, RunError

# Ray's sockets lie about 75 characters below its folder, and a socket's path ends at 103.
_LONGEST_TEMP_PATH = 16

# Ray reads these when it is imported. With the first two it stays on loopback and reports nothing.
_LOCAL = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
# Under `uv run`, Ray would upload the working directory, recordings and all, to every worker.
_WITHOUT_UV = {"RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
_EARLY_HEAD: ContextVar["_Head | None"] = ContextVar("early_head", default=None)
_IS_PRIVATE = ContextVar("is_private", default=False)

_HOW_TO_JOIN = "run hpo on one of its nodes, with --address HEAD:6379 or --address auto."


@contextmanager
def environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def ray_session(request: Request, note: Callable[[str], None]) -> Iterator[bool]:
    """Be connected to Ray for the block. Gives whether others may use the cluster, or join it."""
    if _is_connected():  # by the user, or by a session around this one
        yield not _IS_PRIVATE.get()
    elif address := cluster_address(request, note):
        if address != "auto":
            _check_reachable(address, "--address" if request.address else "RAY_ADDRESS")
        with _joined(address):
            yield True
    else:
        limits = LocalLimits.here()
        n_workers = limits.n_workers(request.cpus_per_worker)
        if not request.workers and n_workers < limits.cores // request.cpus_per_worker:
            note(
                f"This command may use {(limits.memory or 0) / 1e9:.1f} GB of memory, which "
                f"limits its workers to {n_workers}. Give it more, or set --workers."
            )
        with _EARLY_HEAD.get() or _Head(request) as head, head.joined():
            token = _IS_PRIVATE.set(True)
            try:
                yield False
            finally:
                _IS_PRIVATE.reset(token)


@contextmanager
def starting_early(request: Request) -> Iterator[None]:
    """Let this machine's Ray start during the block, for the first `ray_session` in it."""
    if not would_start_ray(request):
        yield
        return
    with _Head(request) as head:
        token = _EARLY_HEAD.set(head)
        try:
            yield
        finally:
            _EARLY_HEAD.reset(token)


def would_start_ray(request: Request) -> bool:
    """Whether a run would have to start a Ray of its own, having none to join."""
    return not (
        request.is_in_process or _is_connected() or cluster_address(request, lambda _: None)
    )


def _is_connected() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def cluster_address(request: Request, note: Callable[[str], None]) -> str | None:
    """The cluster to join, or None for this machine."""
    address = request.address or os.environ.get("RAY_ADDRESS")
    if address and not request.address and address.startswith(("http://", "https://")):
        note(
            f"RAY_ADDRESS ({address}) names a Ray dashboard, which a run cannot join, so this one "
            f"stays on this machine. To use the cluster: {_HOW_TO_JOIN}"
        )
        return None
    return None if address == "local" else address or None


class _Head(subprocess.Popen[str]):
    """A Ray that listens on loopback alone and contacts nobody. Leaving its block ends it.

    A Ray head asks three cloud metadata addresses which cloud this is, even with usage statistics
    off, unless ``~/ray_bootstrap_config.yaml`` exists. So it gets a home of its own with that file.
    """

    def __init__(self, request: Request) -> None:
        installation.require("Starting workers", "ray")
        limits = LocalLimits.here()
        n_workers = max(1, request.workers or limits.n_workers(request.cpus_per_worker))
        options = {
            # Ray starts a process for each of its cores.
            "num_cpus": min(limits.cores, n_workers * request.cpus_per_worker),
            # Ray takes -1, the usual way to hide all GPUs, for the name of one.
            "num_gpus": 0 if os.environ.get("CUDA_VISIBLE_DEVICES", "").startswith("-") else None,
            "object_store_memory": limits.object_store(),
        }
        short = len(tempfile.gettempdir()) <= _LONGEST_TEMP_PATH or os.name != "posix"
        home = tempfile.mkdtemp(prefix="hpo", dir=None if short else "/tmp")
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        self._variables = _LOCAL | _authentication()
        homes = dict.fromkeys(("HOME", "USERPROFILE", "RAY_TMPDIR"), home)
        super().__init__(
            [sys.executable, "-P", Path(__file__).with_name("head.py"), home, json.dumps(options)],
            env=os.environ | self._variables | homes | _WITHOUT_UV,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            start_new_session=True,  # Ctrl-C is for the driver
        )

    @contextmanager
    def joined(self) -> Iterator[None]:
        was_imported = "ray" in sys.modules
        with environment(self._variables | _WITHOUT_UV):
            importlib.import_module("ray")
            lines = (line for line in self.stdout or () if line.startswith(("address ", "error ")))
            kind, _, text = next(lines, "error its process died").strip().partition(" ")
            if kind == "error":
                raise RunError(f"Ray did not start: {text}. --workers 0 runs without it.")
            # A Ray that was imported without `_LOCAL` swaps 127.0.0.1 for the outside address.
            # It leaves this other spelling of loopback alone.
            with _joined(text.replace("127.0.0.1", "[::ffff:127.0.0.1]") if was_imported else text):
                yield


def _authentication() -> dict[str, str]:
    """A process reads Ray's token only once, so every Ray that it starts has to take the same."""
    variables = {"RAY_AUTH_MODE": os.environ.get("RAY_AUTH_MODE", "token")}
    if not {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"} & os.environ.keys():
        if (saved := Path.home() / ".ray" / "auth_token").is_file():
            return variables | {"RAY_AUTH_TOKEN_PATH": str(saved)}
        os.environ["RAY_AUTH_TOKEN"] = secrets.token_hex(32)
    return variables


@contextmanager
def _joined(address: str) -> Iterator[None]:
    """`ray.init`, but without its handler of SIGTERM, which exits before the tables are written."""
    handler = signal.getsignal(signal.SIGTERM)
    with environment(_WITHOUT_UV):
        import ray
    try:
        try:
            with environment({"RAY_ADDRESS": address}):  # which Ray would prefer to "auto"
                ray.init(address=address)
        except SystemExit:
            raise KeyboardInterrupt from None
        except (ConnectionError, RuntimeError, ValueError) as error:
            raise InputError(
                f"Cannot join the Ray cluster at {address}: {str(error).strip()[:400]}\n"
                "Run hpo on one of its nodes. If it uses a token, set RAY_AUTH_MODE=token and "
                "RAY_AUTH_TOKEN before Ray is imported."
            ) from None
        finally:
            if handler is not None and threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGTERM, handler)
        yield
    finally:
        ray.shutdown()


def _check_reachable(address: str, source: str) -> None:
    """Ray itself keeps trying for minutes."""
    try:
        parts = urlsplit(f"//{address}")
        if "://" in address or not parts.hostname or not parts.port:
            raise ValueError
        with socket.create_connection((parts.hostname, parts.port), timeout=10) as connection:
            is_head = os.environ.get("RAY_USE_TLS", "0") != "0" or _speaks_grpc(connection)
    except ValueError:
        raise InputError(
            f"{source} must be HOST:PORT or auto; got '{address}'. To use a cluster: {_HOW_TO_JOIN}"
        ) from None
    except OSError as error:
        raise InputError(
            f"No Ray cluster answers at {address} ({error.strerror or error}). Start its head, or "
            "leave out --address and RAY_ADDRESS to run on this machine."
        ) from None
    if not is_head:
        raise InputError(
            f"{source} is {address}, and what answers there is not a Ray head; the dashboard, "
            f"perhaps. To use the cluster: {_HOW_TO_JOIN}"
        )


def _speaks_grpc(connection: socket.socket) -> bool:
    """An HTTP/2 server answers a client's preface with a frame of type 4, its settings."""
    connection.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + b"\0\0\0\4\0\0\0\0\0")
    with connection.makefile("rb") as answer:
        return answer.read(4)[3:] == b"\4"
