"""Which jobs get a GPU: a user's model declares nothing, and is called to find out."""

import pytest

from hpo import InputError
from hpo.cluster.libraries import find_libraries
from hpo.cluster.placement import CPU, Capacity
from hpo.cluster.user_code import collect
from hpo.models.interface import Shape
from hpo.study import load_study
from tests.cluster.simulated import Cluster, Job, Stage

MODELS = """
from sklearn.dummy import DummyClassifier

def pipeline():
    return DummyClassifier()

def either(n_times, n_channels, n_classes, kind):
    if kind == "classical":
        return DummyClassifier()
    import keras
    crops = keras.Input((n_times, n_channels))
    return keras.Model(crops, keras.layers.Dense(n_classes)(crops[:, 0]))

def in_torch(n_times, n_chans, n_outputs):
    from torch import nn
    return nn.Sequential(nn.Flatten(), nn.Linear(n_times * n_chans, n_outputs))

def one_unit(n_times, n_chans):
    return in_torch(n_times, n_chans, 1)

def wrapped():
    from sklearn.pipeline import make_pipeline
    from skorch import NeuralNetClassifier
    return make_pipeline(NeuralNetClassifier(in_torch(4, 4, 2)))

def broken():
    raise KeyError
"""


def libraries(folder, models, **options):
    (folder / "mine.py").write_text(MODELS)
    given = {"data": {"subjects": {"A": "a"}}, "search": {"space": {"models": models}}}
    search = load_study(given, allow_code=True).search
    code = collect(search.models, [folder])
    return find_libraries(search, [Shape(3, 50, 2, 50.0, 0.0)], code, **options)


@pytest.mark.slow
def test_a_child_process_tells_a_pipeline_from_what_may_be_a_network(tmp_path):
    wanted = {"svm": None, "eegnet": "tensorflow", "mine:pipeline": None}
    wanted["mine:broken"] = "tensorflow"
    assert libraries(tmp_path, list(wanted)) == wanted


def test_a_network_is_found_in_any_candidate_and_inside_a_pipeline(tmp_path):
    pytest.importorskip("skorch")
    models = {"mine:either": {"parameters": {"kind": ["classical", "network"]}}}
    models |= {"mine:in_torch": {}, "mine:wrapped": {}}
    assert [*libraries(tmp_path, models, in_process=True).values()] == [
        "tensorflow",
        "torch",
        "torch",
    ]
    with pytest.raises(InputError, match=r"one output of the shape \(batch, 2\)"):
        libraries(tmp_path, ["svm", "mine:one_unit"], in_process=True)


def stage_of(model, n_jobs):
    stage = Stage(0)
    stage.left = [Job(key, (model,)) for key in range(n_jobs)]
    return stage


def test_a_pipeline_gets_every_core_of_a_node_with_one_gpu():
    cluster = Cluster({"a": (64, 1)}).run(stage_of("mine:f", 500), libraries={"mine:f": None})
    assert len(cluster.started) == 64 and {device for *_, device in cluster.begun} == {None}


def test_a_gpu_that_only_pytorch_sees_takes_four_of_its_workers_and_none_for_keras():
    cluster = Cluster({})
    cluster.nodes["a"] = Capacity(64, {"0": 4}, is_blind_to={"0": {"tensorflow"}})
    cluster.run(stage_of("mine:f", 40), stage_of("eegnet", 40), libraries={"mine:f": "torch"})
    assert [device for *_, device in cluster.begun] == ["0"] * 40 + [CPU] * 40
    assert cluster.most_at_once["a", "0"] == 4
