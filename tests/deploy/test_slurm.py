import re
import signal
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

JOB = {
    "SLURM_JOB_ID": "1234",
    "SLURM_JOB_NODELIST": "n[1-3]",
    "SLURMD_NODENAME": "n1",
    "SLURM_CPUS_PER_TASK": "8",
}


def submit(stand_ins, **env):
    return stand_ins.start("slurm.sh", "my study.yaml", "--out", "out", **JOB, **env)


def requeues(stand_ins):
    return [c["arguments"] for c in stand_ins.calls("scontrol") if c["arguments"][0] == "requeue"]


def test_ray_starts_on_every_node_before_the_study_runs(stand_ins, parse_ray, parse_hpo):
    assert submit(stand_ins, STAND_IN_STATUS="0").wait(60) == 0

    steps = [call["arguments"] for call in stand_ins.calls("srun")]
    assert sorted(step[2] for step in steps) == [f"--nodelist=n{n}" for n in (1, 2, 3)]
    head, *workers = (parse_ray(call["arguments"]) for call in stand_ins.calls("ray"))
    address = f"{head['node_ip_address']}:{head['port']}"
    assert head["head"] and head["include_dashboard"] is False
    assert [(w["head"], w["address"]) for w in workers] == [(False, address)] * 2
    assert all(node["block"] and node["num_cpus"] == 8 for node in (head, *workers))
    for port in ("min_worker_port", "max_worker_port", "dashboard_agent_listen_port"):
        assert not any(node[port] for node in (head, *workers)), "another job could hold that port"

    order = [call["name"] for call in stand_ins.calls() if call["name"].startswith(("ray", "hpo"))]
    assert order == [*["ray"] * 3, "hpo", *["ray stopped"] * 3]
    (driver,) = stand_ins.calls("hpo")
    given = ["run", "my study.yaml", "--out", "out"]
    assert driver["arguments"] == [*given, "--require-gpu", "--address", address]
    assert parse_hpo(driver["arguments"])["address"] == address
    assert not Path(driver["env"]["RAY_TMPDIR"]).exists()


def test_the_cluster_has_a_token_and_reports_nothing(stand_ins):
    submit(stand_ins, STAND_IN_STATUS="0").wait(60)

    calls = stand_ins.calls("ray") + stand_ins.calls("hpo")
    (token,) = {call["env"]["RAY_AUTH_TOKEN"] for call in calls}
    assert len(token) == 64
    assert all(call["env"]["RAY_AUTH_MODE"] == "token" for call in calls)
    assert all(call["env"]["RAY_USAGE_STATS_ENABLED"] == "0" for call in calls)
    assert not any(token in word for call in stand_ins.calls() for word in call["arguments"])
    assert calls[0]["bootstrap"]


@pytest.mark.parametrize(
    ("sent", "expected"), [(signal.SIGUSR1, [["requeue", "1234"]]), (signal.SIGTERM, [])]
)
def test_a_signal_stops_the_driver_first_and_the_time_limit_requeues(stand_ins, sent, expected):
    job = submit(stand_ins)
    stand_ins.wait_for("hpo")
    job.send_signal(sent)

    assert job.wait(60) == 1
    assert requeues(stand_ins) == expected
    stops = [call["name"] for call in stand_ins.calls() if call["name"].endswith("stopped")]
    assert stops == ["hpo stopped", *["ray stopped"] * 3]


def test_bad_input_ends_the_job_with_its_status(stand_ins):
    assert submit(stand_ins, STAND_IN_STATUS="2").wait(60) == 2
    assert requeues(stand_ins) == []


def test_a_node_that_never_joins_is_done_without(stand_ins):
    job = submit(stand_ins, STAND_IN_STATUS="0", STAND_IN_DEAD_NODE="n3", HPO_JOIN_SECONDS="5")
    assert "Not all 3 nodes have joined" in job.communicate(timeout=60)[1]
    assert job.returncode == 0


def test_a_head_that_never_starts_is_an_error(stand_ins):
    job = submit(stand_ins, STAND_IN_DEAD_NODE="n1", HPO_JOIN_SECONDS="0")
    assert "head did not start" in job.communicate(timeout=60)[1]
    assert job.returncode == 1
    assert stand_ins.calls("hpo") == []


def test_outside_slurm_it_shows_its_usage(stand_ins):
    job = stand_ins.start("slurm.sh", "study.yaml")
    assert "Usage: sbatch" in job.communicate(timeout=60)[1]
    assert job.returncode == 2


def test_a_name_that_does_not_resolve_is_an_error_with_its_cure(stand_ins):
    job = submit(stand_ins, STAND_IN_NO_NAMES="1")
    assert "n1, does not resolve to an address. Set HPO_HEAD_IP" in job.communicate(timeout=60)[1]
    assert job.returncode == 1


def test_the_object_store_fits_the_jobs_memory(stand_ins):
    submit(stand_ins, STAND_IN_STATUS="0", SLURM_MEM_PER_CPU="1280").wait(60)
    sizes = {c["env"]["RAY_DEFAULT_OBJECT_STORE_MAX_MEMORY_BYTES"] for c in stand_ins.calls("ray")}
    assert sizes == {str(3 * 2**30)}


@pytest.mark.parametrize(
    ("from_afar", "interfaces", "wanted"),
    [
        ("192.0.2.7", "192.0.2.8", "192.0.2.7"),
        ("127.0.1.1", "fe80::1 192.0.2.8 ", "192.0.2.8"),
        ("127.0.1.1", "", None),
    ],
)
def test_the_head_never_offers_other_nodes_a_loopback_address(
    stand_ins, parse_ray, from_afar, interfaces, wanted
):
    network = {"STAND_IN_FROM_AFAR": from_afar, "STAND_IN_INTERFACES": interfaces}
    job = submit(stand_ins, STAND_IN_STATUS="0", STAND_IN_FROM_HERE="127.0.1.1", **network)
    errors = job.communicate(timeout=60)[1]
    if wanted:
        assert parse_ray(stand_ins.calls("ray")[0]["arguments"])["node_ip_address"] == wanted
    else:
        assert job.returncode == 1 and "Set HPO_HEAD_IP" in errors


def test_a_node_offers_the_workers_that_fit_and_all_those_of_the_manuals_example(
    stand_ins, parse_ray
):
    manual = (Path(__file__).parents[2] / "docs" / "cluster.md").read_text()
    cpus, gigabytes = re.search(r"--cpus-per-task=(\d+) --mem=(\d+)G", manual).groups()
    for memory, offered in ((int(gigabytes), int(cpus)), (32, 8)):
        job = JOB | {"SLURM_CPUS_PER_TASK": cpus, "SLURM_MEM_PER_NODE": str(memory * 1024)}
        stand_ins.start("slurm.sh", "study.yaml", **job, STAND_IN_STATUS="0").wait(60)
        assert parse_ray(stand_ins.calls("ray")[-1]["arguments"])["num_cpus"] == offered


def test_the_doctor_runs_in_the_job_and_in_an_image_and_may_do_without_gpus(stand_ins, parse_hpo):
    arguments = "doctor", "--gpus-per-worker", "0"
    job = stand_ins.start(
        "slurm.sh", *arguments, **JOB, STAND_IN_STATUS="0", HPO_IMAGE="my hpo.sif"
    )
    assert job.wait(60) == 0
    (driver,) = stand_ins.calls("hpo")
    assert driver["arguments"][0] == "doctor" and not parse_hpo(driver["arguments"])["require_gpu"]
    in_image = [call["arguments"] for call in stand_ins.calls("apptainer")]
    assert all(call[:3] == ["exec", "--nv", "my hpo.sif"] for call in in_image)
    assert {call[3] for call in in_image} == {"python", "env", "ray", "hpo"}
