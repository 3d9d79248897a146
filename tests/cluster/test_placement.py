"""Where jobs run, on a simulated cluster."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpo.cluster.placement import Capacity
from tests.cluster.simulated import Cluster, Stage


def on_gpus(cluster):
    return {place: n for place, n in cluster.most_at_once.items() if place[1]}


@pytest.mark.parametrize("are_gpus_seen", [True, False])
@pytest.mark.parametrize(
    ("cores", "workers", "expected"),
    [(4, None, [1, 1, 1, 1]), (16, 3, [1, 1, 1]), (6, None, [1, 1, 2, 2]), (16, None, [4] * 4)],
)
def test_workers_spread_over_the_gpus(cores, workers, expected, are_gpus_seen):
    cluster = Cluster({"a": (cores, 4)}, workers=workers, are_gpus_seen=are_gpus_seen)
    assert sorted(on_gpus(cluster.run(Stage(200))).values()) == expected


@pytest.mark.parametrize("n_gpus", [0, 4])
def test_workers_spread_over_the_nodes(n_gpus):
    cluster = Cluster({"a": (8, n_gpus), "b": (8, n_gpus)}, workers=4).run(Stage(40))
    assert sorted(worker.node for worker in cluster.started) == ["a", "a", "b", "b"]


def test_no_more_gpus_are_held_than_are_used():
    assert Cluster({"a": (16, 8)}).run(Stage(2)).nodes["a"].n_reservable == 6


@pytest.mark.parametrize(
    ("per_gpu", "are_seen", "most"), [(4, True, 4), (1, True, 1), (4, False, 12)]
)
def test_only_a_usable_gpu_limits_the_networks(per_gpu, are_seen, most):
    cluster = Cluster({"a": (12, 1)}, per_gpu=per_gpu, are_gpus_seen=are_seen).run(Stage(60))
    assert on_gpus(cluster) == {("a", "0"): most}


def test_classical_jobs_take_every_core_and_no_gpu():
    cluster = Cluster({"a": (12, 1), "b": (3, 0)}).run(Stage(60, networks=False))
    assert cluster.most_at_once == {("a", None): 12, ("b", None): 3}
    assert cluster.nodes["a"].n_reservable == 1


def test_workers_outlive_a_stage():
    cluster = Cluster({"a": (4, 2)}).run(Stage(9, networks=False), Stage(9), Stage(9))
    assert len(cluster.started) == 4


def test_an_idle_worker_makes_way_for_one_beside_a_gpu():
    cluster = Cluster({"cpu": (4, 0), "gpu": (4, 1)}, workers=4)
    assert on_gpus(cluster.run(Stage(9, networks=False), Stage(30))) == {("gpu", "0"): 4}


def test_networks_move_to_a_gpu_that_joins_later():
    cluster = Cluster({"cpu": (2, 0)})
    cluster.on_tick = lambda: (
        cluster.now == 9 and cluster.nodes.update(gpu=Capacity(2, n_reservable=1))
    )
    begun = cluster.run(Stage(40)).begun
    assert begun[0][1:] == ("cpu", "") and {b[1:] for b in begun[-10:]} == {("gpu", "0")}


def test_a_full_cluster_is_waited_for_aloud_and_asked_for_more():
    cluster, stage = Cluster({"a": (0, 0)}), Stage(30)
    cluster.on_tick = lambda: cluster.now == 20 and cluster.nodes.update(a=Capacity(3))
    cluster.run(stage)
    assert "Waiting for a node with 1 free CPU" in cluster.notes[0]
    assert cluster.requests[0] == 1 and 3 in cluster.requests
    assert [key for key, _, _ in cluster.begun] == list(range(30))


def test_nothing_is_asked_for_beyond_the_limit():
    assert set(Cluster({"a": (4, 0)}, workers=2).run(Stage(30)).requests) == {0}


@given(
    st.lists(st.tuples(st.integers(1, 6), st.integers(0, 3)), min_size=1, max_size=3),
    st.none() | st.integers(1, 9),
    st.integers(1, 4),
    st.lists(st.booleans(), min_size=1, max_size=3),
)
@pytest.mark.slow
def test_every_job_runs_once_within_every_limit(nodes, workers, per_gpu, kinds):
    stages = [Stage(20, networks=kind) for kind in kinds]
    cluster = Cluster(dict(zip("abc", nodes, strict=False)), workers=workers, per_gpu=per_gpu)
    cluster.run(*stages)
    assert len(cluster.begun) == sum(len(stage.finished) for stage in stages) == 20 * len(kinds)
    assert max(on_gpus(cluster).values(), default=0) <= per_gpu
    if any(n_gpus for _, n_gpus in nodes):
        assert "" not in {device for _, _, device in cluster.begun}
