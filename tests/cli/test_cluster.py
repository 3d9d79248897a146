"""A loopback cluster of a head and nodes with logical GPUs, under token authentication."""

import os
from unittest import mock

import pandas as pd
import psutil
import pytest

from tests.support import finish, hpo, launch, records, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    # Without this file in its home, a Ray head asks cloud metadata addresses where it is.
    home = tmp_path_factory.mktemp("home")
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    # By default, a head takes half a minute to notice that a node has died.
    quick = {"RAY_health_check_period_ms": "300", "RAY_health_check_initial_delay_ms": "300"}
    with mock.patch.dict(os.environ, quick, HOME=str(home), RAY_AUTH_MODE="token"):
        from ray._raylet import AuthenticationTokenLoader
        from ray.cluster_utils import Cluster

        AuthenticationTokenLoader.instance().reset_cache()
        started = Cluster(
            initialize_head=True, head_node_args={"num_cpus": 0, "include_dashboard": False}
        )
        yield started
        started.shutdown()
        AuthenticationTokenLoader.instance().reset_cache()


def test_nodes_join_and_die_while_a_search_runs(cluster, tmp_path, own_model):
    out, notebook = tmp_path / "out", tmp_path / "notebook"
    first = cluster.add_node(num_cpus=1, num_gpus=1)
    arguments = own_model(
        "network", {"variant": {"range": [0, 999]}}, candidates=999, pruning=False, sampler="random"
    )
    process = launch("run", *arguments, cwd=tmp_path, env={"RAY_ADDRESS": cluster.address})
    wait_for(lambda: records(out, "fold"), process)

    def workers():
        return {tuple(line.split()[:2]) for line in notebook.read_text().splitlines()}

    ((first_pid, _),) = workers()
    # Frozen, the first node's worker is sure to be in mid-candidate when its node dies.
    psutil.Process(int(first_pid)).suspend()
    second = cluster.add_node(num_cpus=1, num_gpus=1)
    wait_for(lambda: len(workers()) == 2, process)
    assert {gpu for _, gpu in workers()} == {"0"}

    n_draws = len(records(out, "draw"))
    wait_for(lambda: len(records(out, "draw")) > n_draws + 1, process)
    worker = psutil.Process(int(first_pid))
    cluster.remove_node(first, allow_graceful=False)
    if worker.is_running():
        worker.kill()
    n_draws = len(records(out, "draw"))
    wait_for(lambda: sum(r["draw"] < n_draws for r in records(out, "fold")) == 4 * n_draws, process)
    process.terminate()
    assert "GPU that TensorFlow cannot use" in finish(process).stderr

    options = ("--allow-code", "--address", cluster.address)
    result = hpo("validate", out, *options, "--require-gpu", cwd=tmp_path / "lab")
    assert result.returncode == 2 and "no GPU works. The node" in result.stderr, result.stderr

    options += ("--gpus-per-worker", 0)
    result = hpo("validate", out, *options, cwd=tmp_path / "lab")
    assert result.returncode == 0, result.stderr
    assert set(pd.read_csv(out / "candidates.csv").status) == {"complete"}
    assert (out / "models" / "A100.keras").exists()
    cluster.remove_node(second)


def test_what_cannot_work_is_refused_at_once(cluster, tmp_path, own_model):
    command = ("run", *own_model("classifier", {}), "--address", cluster.address)
    (tmp_path / "old" / "hpo").mkdir(parents=True)
    (tmp_path / "old" / "hpo" / "__init__.py").write_text("__version__ = '0.0.1'")
    with mock.patch.dict(os.environ, PYTHONPATH=str(tmp_path / "old")):
        node = cluster.add_node(num_cpus=1)

    result = hpo(*command, "--gpus-per-worker", 0.5, cwd=tmp_path)
    assert result.returncode == 2 and "0 GPU" in result.stderr
    result = hpo(*command, cwd=tmp_path)
    assert result.returncode == 2 and "hpo 0.0.1" in result.stderr
    assert node.node_id[:8] in result.stderr
    result = hpo("doctor", "--address", cluster.address, cwd=tmp_path)
    assert result.returncode == 1 and "hpo 0.0.1" in " ".join(result.stdout.split())
    # By default, Ray tries twenty times.
    wrong = {"RAY_AUTH_TOKEN": "wrong", "RAY_NUM_REDIS_GET_RETRIES": "1"}
    result = hpo(*command, cwd=tmp_path, env=wrong)
    assert result.returncode == 2 and "RAY_AUTH_TOKEN" in result.stderr
    cluster.remove_node(node)
