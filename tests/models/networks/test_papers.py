"""Each network's defaults against the numbers in its paper."""

import math

import pytest
from keras import layers

from hpo.errors import ImpossibleCandidate
from hpo.models.interface import Shape
from hpo.models.networks.config import NetworkConfig
from hpo.models.networks.training.network import build

pytestmark = pytest.mark.slow


def network(model, n_channels, n_times, n_classes, sfreq, **changes):
    shape = Shape(n_channels, n_times, n_classes, sfreq, 0.0)
    return build(NetworkConfig.resolve({"model": model, **changes}, shape).architecture)


def weights_by_layer(model):
    counts = [sum(math.prod(w.shape) for w in layer.trainable_weights) for layer in model.layers]
    return [count for count in counts if count]


def classifier_inputs(model):
    return [layer.output.shape[1] for layer in model.layers if isinstance(layer, layers.Flatten)]


def test_mynet_has_table_one():
    wanted = [48, 16, 656, 32, 14_368, 64, 311_552, 32_896, 8_256, 65]
    assert weights_by_layer(network("mynet", 28, 50, 2, 100)) == wanted


def test_mynet3_has_table_two():
    assert weights_by_layer(network("mynet3", 28, 50, 2, 100)) == [24, 8, 452, 8, 10_816, 65]


def test_depthwise_ssvep_has_the_best_row_of_each_table():
    assert sum(weights_by_layer(network("depthwise_ssvep", 64, 1250, 40, 250))) == 505_270
    second = {
        "head": "convolutional",
        "filters": 5,
        "depth_multiplier": 1,
        "third_multiplier": 4,
        "kernel_size": 101,
        "second_kernel_size": 19,
        "third_kernel_size": 19,
        "padding": "valid",
        "pool_size": 1,
    }
    assert sum(weights_by_layer(network("depthwise_ssvep", 64, 1250, 40, 250, **second))) == 46_455


@pytest.mark.parametrize(
    ("model", "changes", "wanted"),
    [
        ("temporal_cnn", {}, 64),
        ("temporal_spatial_cnn", {}, 768),
        ("shallow_convnet", {"kernel_size": 61, "pool_size": 100, "pool_stride_size": 100}, 1000),
    ],
)
def test_carreras_classifier_inputs(model, changes, wanted):
    assert classifier_inputs(network(model, 15, 2560, 2, 512, **changes)) == [wanted]


@pytest.mark.parametrize(
    ("model", "wanted"), [("shallow_convnet", 46_084), ("deep4", 282_879), ("eegnet", 3_932)]
)
def test_weights_equal_braindecodes(model, wanted):
    assert sum(weights_by_layer(network(model, 22, 1000, 4, 250))) == wanted


def test_eegnet_has_the_published_count():
    assert sum(weights_by_layer(network("eegnet", 22, 256, 4, 128, kernel_size=32))) == 1_716


def test_residual_cnn_lstm_has_the_papers_shapes():
    model = network("residual_cnn_lstm", 22, 529, 4, 250)
    assert sorted(classifier_inputs(model)) == [256, 5_881 - 256]
    assert model.get_layer("embedding").output.shape == (None, 50)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"head": "linear"}, "^head should be dense or convolutional"),
        ({"padding": "causal"}, "^padding should be valid or same"),
        (
            {"head": "convolutional", "filters": 1},
            "^The convolutional head needs a map for each of 40 classes",
        ),
    ],
)
def test_depthwise_ssvep_explains_what_it_cannot_build(changes, message):
    with pytest.raises(ImpossibleCandidate, match=message):
        network("depthwise_ssvep", 8, 500, 40, 250, **changes)
