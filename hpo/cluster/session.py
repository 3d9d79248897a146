"""Join the user's Ray cluster, or start one that stays on this machine."""

import os
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from hpo.cluster.local_limits import LocalLimits
from hpo.cluster.request import Request
from hpo.errors import InputError

# Ray's sockets lie about 70 characters below its folder, and a socket's path ends at 103.
_LONGEST_TEMP_PATH = 20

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


@dataclass(frozen=True)
class Session:
    is_shared: bool  # others may use the cluster, and nodes may join it
    worker_environment: dict[str, str]


@contextmanager
def ray_session(request: Request, note: Callable[[str], None]) -> Iterator[Session]:
    """Be connected to Ray for the block."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield Session(True, {})
    elif address := cluster_address(request, note):
        with _joined(address, "--address" if request.address else "RAY_ADDRESS"):
            yield Session(True, {})
    else:
        limits = LocalLimits.here()
        n_workers = limits.n_workers(request.cpus_per_worker)
        if not request.workers and n_workers < limits.cores // request.cpus_per_worker:
            note(
                f"This command may use {(limits.memory or 0) / 1e9:.1f} GB of memory, which "
                f"limits its workers to {n_workers}. Give it more, or set --workers."
            )
        # Ray starts a process for each of its cores.
        cores = min(limits.cores, max(1, request.workers or n_workers) * request.cpus_per_worker)
        with _private(cores, limits.object_store()):
            yield Session(False, {"HOME": str(Path.home())})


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


@contextmanager
def _private(cores: int, object_store: int | None) -> Iterator[None]:
    """A cluster that listens on loopback alone and contacts nobody.

    Each head start asks three cloud metadata addresses which cloud this is, even with usage
    statistics off, unless ``~/ray_bootstrap_config.yaml`` exists. So Ray's daemons get a home of
    their own that holds it, and their token.
    """
    short = len(tempfile.gettempdir()) <= _LONGEST_TEMP_PATH or os.name != "posix"
    with tempfile.TemporaryDirectory(
        prefix="hpo", dir=None if short else "/tmp", ignore_cleanup_errors=True
    ) as home:
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        offline = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
        with environment(offline):
            import ray
            from ray._private import ray_constants
            from ray._raylet import AuthenticationTokenLoader

            # Ray reads this switch once, on an import that the caller may have made already.
            was_enabled, ray_constants.ENABLE_RAY_CLUSTER = ray_constants.ENABLE_RAY_CLUSTER, False
            AuthenticationTokenLoader.instance().reset_cache()
            try:
                with environment({"HOME": home, "USERPROFILE": home, "RAY_ADDRESS": "local"}):
                    _init(
                        address="local",
                        num_cpus=cores,
                        num_gpus=0 if _are_cards_hidden() else None,
                        object_store_memory=object_store,
                        include_dashboard=False,
                        _temp_dir=home,
                    )
                yield
            finally:
                ray.shutdown(wait_for_processes=True)
                AuthenticationTokenLoader.instance().reset_cache()
                ray_constants.ENABLE_RAY_CLUSTER = was_enabled


@contextmanager
def _joined(address: str, source: str) -> Iterator[None]:
    if address != "auto":
        _check_reachable(address, source)
    import ray

    try:
        with environment({"RAY_ADDRESS": address}):  # which Ray would prefer to "auto"
            _init(address=address)
    except (ConnectionError, RuntimeError, ValueError) as error:
        ray.shutdown()
        raise InputError(
            f"Cannot join the Ray cluster at {address}: {str(error).strip()[:400]}\n"
            "Run hpo on one of its nodes. If it uses a token, set RAY_AUTH_MODE=token and "
            "RAY_AUTH_TOKEN."
        ) from None
    try:
        yield
    finally:
        ray.shutdown()


def _are_cards_hidden() -> bool:
    """Ray takes the usual way to hide them all, -1, for the name of a card."""
    return os.environ.get("CUDA_VISIBLE_DEVICES", "").startswith("-")


def _init(**options: Any) -> None:
    """`ray.init`, less its signal handler, which exits on the spot, and its hook for `uv run`.

    That hook uploads the working directory, recordings and all, and has each worker build an
    environment of its own. Here every node has hpo installed.
    """
    import ray
    from ray._private import ray_constants

    handler = signal.getsignal(signal.SIGTERM)
    follows_uv = ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV
    ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = False
    try:
        ray.init(**options)
    except SystemExit:
        raise KeyboardInterrupt from None
    finally:
        ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = follows_uv
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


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
