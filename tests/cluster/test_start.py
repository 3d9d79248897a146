"""What is decided before Ray starts."""

import http.server
import os
import re
import sys
import threading
from pathlib import Path
from unittest import mock

import pytest

from hpo.cluster import session, versions
from hpo.cluster.local_limits import LocalLimits
from hpo.cluster.request import Request
from hpo.errors import InputError, RunError

GB = 10**9


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """It has 64 cores and 500 GB, less what these files and variables take."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr("psutil.virtual_memory", lambda: type("Memory", (), {"total": 500 * GB}))
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def limits(files=(), **variables):
        for name, text in dict(files).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        for name, value in variables.items():
            monkeypatch.setenv(f"SLURM_{name}", str(value))
        return LocalLimits.here(tmp_path)

    return limits


def test_affinity_limits_the_cores(machine, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {4, 5, 6, 7})
    assert machine() == LocalLimits(4, None)


def test_a_parent_control_group_limits_both(machine):
    files = {
        "proc/self/cgroup": "0::/slurm/job_1/step_0\n",
        "sys/fs/cgroup/slurm/job_1/step_0/memory.max": "max",
        "sys/fs/cgroup/slurm/job_1/step_0/cpu.max": "max 100000",
        "sys/fs/cgroup/slurm/job_1/memory.max": str(4 * GB),
        "sys/fs/cgroup/slurm/job_1/cpu.max": "800000 100000",
    }
    assert machine(files) == LocalLimits(8, 4 * GB)
    assert machine(files).n_workers(1) == 2


def test_control_groups_of_the_first_version(machine):
    files = {
        "proc/self/cgroup": "4:memory:/job\n2:cpu,cpuacct:/job\n",
        "sys/fs/cgroup/memory/memory.limit_in_bytes": str(2**63 - 4096),
        "sys/fs/cgroup/memory/job/memory.limit_in_bytes": str(9 * GB),
        "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_quota_us": "-1",
        "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_period_us": "100000",
    }
    assert machine(files) == LocalLimits(64, 9 * GB)


def test_what_slurm_grants_and_does_not_enforce(machine):
    assert machine(CPUS_ON_NODE=4, MEM_PER_CPU=2048) == LocalLimits(4, 8 * 2**30)


def test_the_object_store_fits_the_shared_memory(monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("Disk", (), {"free": 4 * GB}))
    assert LocalLimits(8, 200 * GB).object_store() < 4 * GB
    assert LocalLimits(8, 2 * GB).object_store() < GB


def test_a_dashboard_in_ray_address_is_named_and_passed_over(monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "http://127.0.0.1:8265")
    notes = []
    assert session.cluster_address(Request(), notes.append) is None
    assert "RAY_ADDRESS" in notes[0] and "--address HEAD:6379" in notes[0]


def test_a_web_server_is_not_taken_for_a_head():
    with http.server.HTTPServer(("127.0.0.1", 0), http.server.BaseHTTPRequestHandler) as server:
        threading.Thread(target=server.handle_request).start()
        with pytest.raises(InputError, match="not a Ray head"):
            session._check_reachable(f"127.0.0.1:{server.server_port}", "--address")


def test_ray_is_imported_without_its_hook_for_uv(tmp_path, monkeypatch):
    """A stand-in for Ray tells what it would have read."""
    (tmp_path / "ray.py").write_text(
        "import os\nfollows_uv = os.environ.get('RAY_ENABLE_UV_RUN_RUNTIME_ENV')\n"
        "init = shutdown = lambda **_: None"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with mock.patch.dict(sys.modules):
        sys.modules.pop("ray", None)
        with session.ray_session(Request(address="auto"), print):
            assert sys.modules["ray"].follows_uv == "0"
    assert "RAY_ENABLE_UV_RUN_RUNTIME_ENV" not in os.environ


def test_a_ray_that_cannot_start_says_why(tmp_path, monkeypatch):
    (tmp_path / "ray.py").write_text("def init(*_, **__): raise OSError('no room')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with (
        pytest.raises(RunError, match=r"no room.*--workers 0"),
        session.ray_session(Request(1), print),
    ):
        pass


def test_no_private_name_of_ray_is_used():
    private = re.compile(r"\bray(\.\w+)*(\.| import )_")
    files = Path(session.__file__).parents[1].rglob("*.py")
    assert [file.name for file in files if private.search(file.read_text("utf-8"))] == []


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"hpo": None}, "no hpo"),
        ({"source": "other"}, "other source files"),
        ({"keras": "3.1.0"}, "keras 3.1.0, and this command has keras 3."),
        ({"tensorflow": None}, "no tensorflow"),
    ],
)
def test_nodes_are_compared_by_source_and_libraries(change, words):
    ours = versions.reader()()
    assert words in versions.mismatch(ours, ours | change)
    assert versions.mismatch(ours, ours | {"keras": f"{ours['keras']}1"}) is None
