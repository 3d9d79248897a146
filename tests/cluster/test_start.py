"""What is decided before Ray starts."""

import http.server
import os
import threading

import pytest

from hpo.cluster import session, versions
from hpo.cluster.local_limits import LocalLimits
from hpo.cluster.request import Request
from hpo.errors import InputError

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


def test_ray_is_started_without_its_hook_for_uv(monkeypatch):
    import ray
    from ray._private import worker
    from ray._private.runtime_env import uv_runtime_env_hook

    monkeypatch.setattr(uv_runtime_env_hook, "_get_uv_run_cmdline", lambda: ["uv", "run", "hpo"])
    monkeypatch.setattr(uv_runtime_env_hook, "hook", lambda _: "uploaded")
    seen = []
    monkeypatch.setattr(
        ray, "init", lambda: seen.append(worker._maybe_modify_runtime_env({}, False))
    )
    session._init()
    ray.init()
    assert seen == [{}, "uploaded"]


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
