"""A study of a few seconds runs without Ray, unless the user asks for workers."""

from unittest import mock

import pytest

import hpo
from hpo.cluster import session
from hpo.cluster.request import Request
from hpo.cluster.small import is_small
from hpo.study import load_study
from tests.support import write_study

pytestmark = pytest.mark.slow

FEW_TRIALS, MANY_TRIALS = [60 * 8 * 200], [5000 * 64 * 200]


@pytest.fixture(autouse=True)
def no_cluster(monkeypatch):
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    monkeypatch.setattr(session, "_is_connected", lambda: False)


def study(**search):
    return load_study({"data": {"subjects": {"A": "a"}}, "search": search})


def test_a_small_run_starts_no_ray(tmp_path):
    path = write_study(tmp_path, search={"space": "band_power", "candidates": 2})
    with (
        mock.patch.object(session, "_Head", side_effect=AssertionError("Ray was started")),
        mock.patch("hpo.report.build.write_report"),
    ):
        assert len(hpo.run(path, out=tmp_path / "out").validation) == 1


def test_size_networks_and_the_users_wishes_each_call_for_workers(monkeypatch):
    assert is_small(study(space="auto"), Request(), FEW_TRIALS)
    assert not is_small(study(space="auto"), Request(), FEW_TRIALS, drops_models=False)
    assert not is_small(study(space="auto"), Request(), MANY_TRIALS)
    assert not is_small(study(space="auto"), Request(), 20 * FEW_TRIALS)
    assert not is_small(study(space="eegnet", candidates=1), Request(), FEW_TRIALS)
    for request in (Request(workers=2), Request(address="auto"), Request(require_gpu=True)):
        assert not is_small(study(space="auto"), request, FEW_TRIALS)
    monkeypatch.setenv("RAY_ADDRESS", "auto")
    assert not is_small(study(space="auto"), Request(), FEW_TRIALS)
