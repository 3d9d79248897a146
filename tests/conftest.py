import gc
import os
import signal
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import settings

import hpo.models.networks  # noqa: F401  (it sets TensorFlow up, before any test imports that)

# Ray reads these on import; with them it stays on loopback and reports nothing.
os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
os.environ.pop("RAY_ADDRESS", None)
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112  (or other tests would starve Ray's workers)
# As in a worker. These networks are too small to gain from more, and test processes share cores.
for variable in ("OMP_NUM_THREADS", "TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS"):
    os.environ[variable] = "1"

# A shell starts a background job with Ctrl-C ignored, which the tested commands would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

REAL_DATA = Path(__file__).parents[2] / "shared" / "data"


def pytest_collection_modifyitems(items):
    """The slow tests on real Ray go first, so that two test processes end together."""
    items.sort(key=lambda item: item.path.parent.name != "cli" and "end_to_end" not in item.nodeid)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["HPO_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """A journal waits milliseconds for each record, which matters only if the power fails."""
    with mock.patch("os.fsync", lambda descriptor: None):
        yield


@pytest.fixture(scope="session", autouse=True)
def lsl_on_loopback(tmp_path_factory):
    """By default, liblsl looks for streams by multicast. It reads this file at its first use."""
    path = tmp_path_factory.mktemp("lsl") / "lsl_api.cfg"
    path.write_text(
        "[ports]\nIPv6 = disable\n"
        "[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
        f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = tests-{os.getpid()}\n"
    )
    os.environ["LSLAPICFG"] = str(path)


@pytest.fixture(scope="session")
def real_data():
    if not REAL_DATA.is_dir():
        pytest.skip("the real recordings are not in ../shared/data")
    return REAL_DATA


@pytest.fixture(scope="module", autouse=True)
def quick_garbage_collection():
    """Each full collection would otherwise go through all of TensorFlow's and PyTorch's objects."""
    gc.freeze()
