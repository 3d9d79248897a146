"""The path for a GPU, checked on the CPU."""

from contextlib import nullcontext

import numpy as np
import pytest
import tensorflow as tf

from hpo.models.interface import Shape
from hpo.models.networks.config import NetworkConfig
from hpo.models.networks.layers import blocks
from hpo.models.networks.layers.device import as_on_a_gpu
from hpo.models.networks.training.batches import Batches, CropStream
from hpo.models.networks.training.loop import LoopConfig, TrainingLoop
from hpo.study.catalogue import model_defaults
from tests.models.networks.test_conformance import SMALL

pytestmark = pytest.mark.slow

X = tf.constant(np.random.default_rng(0).normal(size=(12, 64, 4)), tf.float32)
# Adam would magnify the rounding errors of a gradient that is zero but for them.
PLAIN = {"batch_size": 6, "optimizer": "sgd"}
CHANGES = {
    "deep_convnet": {"optimizer": "adam", "batch_normalization": False, "activation": "elu"},
    "eegnet": {"momentum": 0.9, "weight_decay": 0.1},
}


def train(name, *, on_gpu, dropout=0.0):
    rates = {key: dropout for key in model_defaults(name) if key.endswith("dropout_rate")}
    values = {"model": name} | SMALL[name] | PLAIN | CHANGES.get(name, {}) | rates
    config = NetworkConfig.resolve(values, Shape(4, 64, 3, 64.0, 0.0))
    with as_on_a_gpu() if on_gpu else nullcontext():
        loop = TrainingLoop(LoopConfig.of(config))
        before = loop.network.model.get_weights()
        batches = CropStream(np.arange(len(X)) % 3, config, 0).take(3)
        loss, _ = loop.run(X, batches, np.full(3, 0.01))
    after = loop.network.model.get_weights()
    return loop, loss, np.concatenate([(a - b).ravel() for a, b in zip(after, before, strict=True)])


def assert_same_fit(found, wanted):
    assert found[1] == pytest.approx(wanted[1], rel=1e-4)
    assert np.linalg.norm(found[2] - wanted[2]) < 1e-2 * np.linalg.norm(wanted[2])


# Between them and the recurrent network below, these have every layer with a form for a GPU.
@pytest.mark.parametrize("name", ["deep_convnet", "eegnet", "log_power"])
def test_the_compiled_step_gives_what_the_cpus_plain_graph_gives(name):
    compiled, plain = train(name, on_gpu=True), train(name, on_gpu=False)
    assert compiled[0].is_compiled and not plain[0].is_compiled
    assert_same_fit(compiled, plain)


def test_the_recurrent_network_takes_cudnns_layer_and_is_not_compiled(monkeypatch):
    """A CPU cannot run cuDNN's layer. So the results are compared with Keras' stand-in for it."""
    name = "residual_cnn_lstm"
    monkeypatch.setenv("HPO_XLA", "0")
    assert_same_fit(train(name, on_gpu=True), train(name, on_gpu=False))
    monkeypatch.delenv("HPO_XLA")

    monkeypatch.setattr(tf.config, "list_logical_devices", lambda kind=None: ["a GPU"])
    config = NetworkConfig.resolve({"model": name} | SMALL[name], Shape(4, 64, 3, 64.0, 0.0))
    with as_on_a_gpu():
        loop = TrainingLoop(LoopConfig.of(config))
    assert "CudnnRNN" in str(loop.graph.graph.as_graph_def()) and not loop.is_compiled


def test_the_compiled_step_draws_new_dropout_masks_and_repeats_them_from_a_seed():
    """XLA's generator is not TensorFlow's, so the masks are not those of the plain graph."""
    loop = train("mynet3", on_gpu=True, dropout=0.5)[0]
    batch = Batches(np.arange(6).reshape(1, 6, 1), np.zeros((1, 6)), np.arange(6)[None] % 3)

    def losses():
        loop.reset(1)
        return [loop.run(X, batch, np.zeros(1))[0] for _ in range(3)]

    first = losses()
    assert loop.is_compiled and len(set(first)) == 3 and losses() == first


def test_what_xla_cannot_compile_runs_as_a_plain_graph(monkeypatch, capfd):
    wanted = train("log_power", on_gpu=False)

    def in_python(self, inputs, training=None):
        one = tf.ensure_shape(tf.numpy_function(lambda: np.float32(1), [], tf.float32), ())
        return centre(self, inputs, training) * one

    centre = blocks.Centring.call
    monkeypatch.setattr(blocks.Centring, "call", in_python)
    monkeypatch.setattr(
        blocks.Centring, "compute_output_shape", lambda self, input_shape: input_shape
    )
    found = train("log_power", on_gpu=True)
    assert not found[0].is_compiled
    assert "No registered 'PyFunc'" in capfd.readouterr().err.partition("trains without XLA")[2]
    assert_same_fit(found, wanted)


def test_xla_can_be_switched_off(monkeypatch):
    monkeypatch.setenv("HPO_XLA", "0")
    assert not train("log_power", on_gpu=True)[0].is_compiled
