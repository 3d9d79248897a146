"""Join the user's Ray cluster, or start one that stays on this machine."""

import os
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from hpo.errors import InputError

# Ray's sockets lie about 70 characters below its folder, and a socket's path ends at 103.
_LONGEST_TEMP_PATH = 20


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
    is_private: bool
    worker_environment: dict[str, str]


@contextmanager
def ray_session(address: str | None) -> Iterator[Session]:
    """Be connected to Ray for the block."""
    address = address or os.environ.get("RAY_ADDRESS")
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield Session(False, {})
    elif address and address != "local":
        with _joined(address):
            yield Session(False, {})
    else:
        with _private():
            yield Session(True, {"HOME": str(Path.home())})


@contextmanager
def _private() -> Iterator[None]:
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
                with environment({"HOME": home, "USERPROFILE": home}), _own_sigterm_handler():
                    ray.init(address="local", include_dashboard=False, _temp_dir=home)
                yield
            finally:
                ray.shutdown(wait_for_processes=True)
                AuthenticationTokenLoader.instance().reset_cache()
                ray_constants.ENABLE_RAY_CLUSTER = was_enabled


@contextmanager
def _joined(address: str) -> Iterator[None]:
    if address != "auto":
        _check_reachable(address)
    import ray

    try:
        with _own_sigterm_handler():
            ray.init(address=address)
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


@contextmanager
def _own_sigterm_handler() -> Iterator[None]:
    """`ray.init` installs a handler that exits on the spot."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    except SystemExit:
        raise KeyboardInterrupt from None
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


def _check_reachable(address: str) -> None:
    """Ray itself keeps trying for minutes."""
    try:
        parts = urlsplit(f"//{address}")
        if "://" in address or not parts.hostname or not parts.port:
            raise ValueError
        socket.create_connection((parts.hostname, parts.port), timeout=10).close()
    except ValueError:
        raise InputError(
            f"The cluster's address must be HOST:PORT or auto; got '{address}'."
        ) from None
    except OSError as error:
        raise InputError(
            f"No Ray cluster answers at {address} ({error.strerror or error}). Start its head, or "
            "leave out --address and RAY_ADDRESS to run on this machine."
        ) from None
