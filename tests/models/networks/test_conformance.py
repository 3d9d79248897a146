"""What every built-in network must do."""

import inspect
import pkgutil
from importlib import import_module

import keras
import numpy as np
import pytest

import hpo.models.networks
from hpo.data.trials import Trials
from hpo.errors import ImpossibleCandidate
from hpo.models.interface import Shape
from hpo.models.networks.building import builder
from hpo.models.networks.config import NetworkConfig
from hpo.models.networks.training.network import build, count_parameters
from hpo.models.networks.training.trainer import Trainer
from hpo.study.catalogue import SPACES, built_in_models, in_samples, model_defaults
from hpo.study.document import read_document
from hpo.study.space import Space

pytestmark = pytest.mark.slow

# What is changed from the defaults, so that a second at 64 Hz fits and trains quickly.
SMALL = {
    "deep_convnet": {"temporal_filters": 10},
    "deep4": {"filters": 8, "pool_size": 2, "dropout_rate": 0.1},
    "depthwise_ssvep": {"second_kernel_size": 11, "third_kernel_size": 5, "filters": 5},
    "eegnet": {},
    "log_power": {"n_segments": 4, "stride": 2},
    "mynet": {"filters": 4, "dense_units": 16},
    "mynet3": {},
    "residual_cnn_lstm": {
        "filters": 1,
        "lstm_units": 8,
        "triplet_weight": 0.1,
        "dense_dropout_rate": 0.1,
        "n_steps": 80,
    },
    "shallow_convnet": {"filters": 10},
    "temporal_cnn": {"dense_units": 16},
    "temporal_spatial_cnn": {"pool_stride": 2},
}
CASES = [
    *(pytest.param(name, changes, id=name) for name, changes in SMALL.items()),
    pytest.param(
        "depthwise_ssvep", SMALL["depthwise_ssvep"] | {"head": "convolutional"}, id="ssvep_head"
    ),
]


def planted(n_trials):
    """Three classes, each a 10 Hz wave on a channel of its own."""
    labels = np.arange(n_trials) % 3
    signals = np.random.default_rng(0).normal(size=(n_trials, 4, 64))
    signals[np.arange(n_trials), labels] += 2 * np.sin(2 * np.pi * 10 * np.arange(64) / 64)
    return Trials.from_arrays(signals, labels, sfreq=64)


def space_of(name):
    return Space.model_validate(read_document(SPACES / f"{name}.yaml").content)


def test_no_network_is_left_out():
    modules = [module.name for module in pkgutil.iter_modules(hpo.models.networks.__path__)]
    networks = [
        name for name in modules if hasattr(import_module(f"hpo.models.networks.{name}"), "build")
    ]
    assert sorted(networks) == list(built_in_models("network")) == sorted(SMALL)


@pytest.mark.parametrize("name", SMALL)
def test_the_space_names_exactly_the_functions_keywords(name):
    parameters = dict(inspect.signature(builder(name)).parameters)
    assert all(parameter.default is parameter.empty for parameter in parameters.values())
    keywords = set(parameters) - {"n_times", "n_channels", "n_classes", "sfreq"}
    assert keywords == {in_samples(key) for key in model_defaults(name)}


@pytest.mark.parametrize("name", SMALL)
def test_the_defaults_and_the_ends_of_the_space_build(name):
    space, shape = space_of(name), Shape(1, 1000, 2, 250.0, 0.0)
    picks = [
        lambda key, parameter: parameter.default,
        lambda key, parameter: (parameter.choice or parameter.range)[0],
        lambda key, parameter: (parameter.choice or parameter.range)[-1],
    ]
    for pick in picks:
        longer = Shape(1, 4000, 2, 250.0, 0.0) if name == "deep4" else shape
        assert (
            count_parameters(NetworkConfig.resolve(space.draw(pick, {}), longer).architecture) > 0
        )


@pytest.mark.parametrize(("name", "changes"), CASES)
def test_learns_a_planted_signal_and_survives_saving(name, changes, tmp_path):
    trials = planted(180)
    values = {"model": name, "n_steps": 100, "learning_rate": 0.01, "batch_size": 16, **changes}
    trainer = Trainer(values, trials)
    fitted = trainer.fit(np.arange(120), seed=0)
    crops, model = trainer.inputs(fitted, np.arange(120, 180)), trainer.network.model
    scores = model(crops).numpy()
    assert np.mean(scores.argmax(axis=1) == trials.labels[120:]) > 0.9

    model.save(tmp_path / "network.keras")
    loaded = keras.models.load_model(tmp_path / "network.keras", safe_mode=True)
    np.testing.assert_array_equal(loaded(crops), scores)
    probabilities = trainer.network.crop_probabilities(crops[:1], trainer.config)
    np.testing.assert_allclose(probabilities[0], keras.ops.softmax(scores[:1]), atol=1e-4)


@pytest.mark.parametrize("name", SMALL)
def test_says_when_the_window_is_too_short(name):
    config = NetworkConfig.resolve({"model": name}, Shape(4, 6, 2, 100.0, 0.0))
    with pytest.raises(ImpossibleCandidate, match=r"^The window is too short .* needs \d+ .*\.$"):
        build(config.architecture)
