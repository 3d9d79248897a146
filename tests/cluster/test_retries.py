"""Whose fault a failure is, on a simulated cluster."""

import pytest

from hpo.cluster.faults import Fault
from hpo.errors import RunError
from tests.cluster.simulated import Cluster, Stage

DEVICE = Fault("device", "InternalError: CUDA_ERROR_LAUNCH_FAILED")
MEMORY = Fault("memory", "out of memory")
DEATH = Fault("death", "its worker died")


def run(nodes, behave, n_jobs=16, **options):
    cluster, stage = Cluster(nodes, **options), Stage(n_jobs)
    cluster.behave = lambda job, worker: behave(cluster, job, worker) or {}
    return cluster.run(stage), stage


def test_a_worker_whose_device_has_broken_is_replaced():
    cluster, stage = run({"a": (2, 1)}, lambda c, job, worker: worker is c.started[0] and DEVICE)
    assert len(stage.finished) == 16 and len(cluster.started) == 3 and not cluster.notes


def test_one_mishap_to_all_of_a_gpus_workers_bars_nothing():
    cluster, stage = run({"a": (8, 1)}, lambda c, *_: c.now in (9, 10) and DEVICE, 60, per_gpu=8)
    assert len(stage.finished) == 60 and len(cluster.started) == 16 and not cluster.notes


@pytest.mark.parametrize("fault", [DEVICE, MEMORY, DEATH])
def test_a_gpu_that_keeps_failing_is_named_and_left_out(fault):
    cluster, stage = run({"a": (4, 2)}, lambda c, job, worker: worker.device == "1" and fault, 80)
    assert len(stage.finished) == 80
    assert sum("failed on GPU 1 of a" in note for note in cluster.notes) == 1
    assert {device for _, _, device in cluster.begun[-30:]} == {"0"}


@pytest.mark.parametrize("fault", [DEVICE, MEMORY, DEATH])
@pytest.mark.parametrize(("cores", "n_gpus", "n_jobs"), [(1, 0, 50), (4, 1, 50), (2, 1, 3)])
def test_the_last_machine_that_keeps_failing_ends_the_run(fault, cores, n_gpus, n_jobs):
    cluster, stage = Cluster({"lonely": (cores, n_gpus)}), Stage(n_jobs)
    cluster.behave = lambda *_: fault
    with pytest.raises(RunError, match=f"lonely: {fault.reason}"):
        cluster.run(stage)
    assert not stage.failures


@pytest.mark.parametrize("fault", [DEVICE, MEMORY, DEATH])
@pytest.mark.parametrize("cores", [1, 4])
@pytest.mark.parametrize("guilty", [{0}, {15}, {3, 4, 5}])
def test_a_job_that_fails_where_others_succeed_is_to_blame(fault, cores, guilty):
    cluster, stage = run({"a": (cores, 1)}, lambda c, job, worker: job.key in guilty and fault)
    assert stage.failures == dict.fromkeys(guilty, fault.reason)
    assert len(stage.finished) == 16 - len(guilty) and not cluster.notes


def test_a_job_crowded_out_of_memory_gets_the_gpu_to_itself():
    def behave(cluster, job, worker):
        return job.key == 5 and len(cluster.neighbours(worker)) > 1 and MEMORY

    cluster, stage = run({"a": (4, 1)}, behave, 30)
    assert len(stage.finished) == 30
    assert cluster.notes == ["4 workers ran out of memory on GPU 0 of a, so it now takes 2."]
    assert len([worker for worker in cluster.alive if worker.device]) == 2


def test_a_job_is_not_blamed_for_the_nodes_that_leave_under_it():
    def behave(cluster, job, worker):
        if len(cluster.nodes) > 1:
            del cluster.nodes[worker.node]
            return DEATH
        return None

    _, stage = run(dict.fromkeys("abcde", (1, 0)), behave, 1)
    assert stage.finished == [0]


def test_a_jobs_own_error_or_hang_is_not_retried():
    cluster, stage = run({"a": (1, 0)}, lambda c, job, s: {1: "KeyError", 2: "hangs"}.get(job.key))
    assert stage.failures[1] == "KeyError" and "fold_timeout" in stage.failures[2]
    assert len(cluster.begun) == 16 and len(cluster.started) == 2
