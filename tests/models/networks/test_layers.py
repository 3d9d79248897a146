"""Each fast layer against the plain Keras layers that it stands in for."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from keras import layers, ops
from scipy.interpolate import BSpline as ScipySpline

from hpo.models.networks.depthwise_ssvep import ClassTemplates, DepthwiseSpatialConv
from hpo.models.networks.eegnet import TemporalDepthwiseSpatialConv
from hpo.models.networks.layers import recurrent
from hpo.models.networks.layers.blocks import RowwiseBatchNorm, pool, sigmoid_head
from hpo.models.networks.layers.convolution import (
    DepthwiseTemporalConv,
    TemporalConv,
    TemporalSpatialConv,
    cheapest_form,
)
from hpo.models.networks.layers.folded import FoldedConv3D
from hpo.models.networks.residual_cnn_lstm import BSpline

pytestmark = pytest.mark.slow


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def assert_close(found, wanted, tolerance=1e-4):
    wanted = np.asarray(tf.convert_to_tensor(wanted))
    found = np.asarray(tf.convert_to_tensor(found)).reshape(wanted.shape)
    np.testing.assert_allclose(found, wanted, atol=tolerance * max(1, np.abs(wanted).max()))


def assert_same(fast, plain, shape, tolerance=1e-4):
    """Given the same random weights: the same outputs, and gradients of weights and input."""
    x = tf.constant(noise(3, *shape))
    models = [keras.Sequential([keras.Input(shape), *stack]) for stack in (fast, plain)]
    pairs = zip(*(model.trainable_weights for model in models), strict=True)
    for seed, (ours, theirs) in enumerate(pairs, 1):
        ours.assign(noise(*ours.shape, seed=seed))
        theirs.assign(ours.numpy().reshape(theirs.shape))
    results = []
    for model in models:
        with tf.GradientTape() as tape:
            tape.watch(x)
            y = model(x, training=True)
            loss = tf.reduce_sum(y * noise(*y.shape, seed=99))
        assert y.shape[1:] == model.output_shape[1:]
        results.append([y, *tape.gradient(loss, [x, *model.trainable_weights])])
    for found, wanted in zip(*results, strict=True):
        assert_close(found, wanted, tolerance)
    return models


@pytest.mark.parametrize("taps", [1, 3, 9, 14, 15, 25, 70])
@pytest.mark.parametrize("filters", [5, 24])
def test_the_fused_layer_equals_two_convolutions(taps, filters):
    plain = [
        layers.Reshape((70, 4, 1)),
        layers.Conv2D(6, (taps, 1)),
        layers.Conv2D(filters, (1, 4)),
    ]
    assert_same([TemporalSpatialConv(6, filters, taps)], plain, (70, 4))


@pytest.mark.parametrize(("n_times", "taps"), [(100, 9), (50, 9), (31, 8), (120, 25)])
def test_the_fused_layer_equals_two_convolutions_as_a_product_of_spectra(n_times, taps):
    assert cheapest_form(n_times, taps, 21, 50)[0] == "spectra"
    plain = [
        layers.Reshape((n_times, 21, 1)),
        layers.Conv2D(6, (taps, 1)),
        layers.Conv2D(50, (1, 21)),
    ]
    assert_same([TemporalSpatialConv(6, 50, taps)], plain, (n_times, 21))


@pytest.mark.parametrize("padding", ["valid", "same"])
@pytest.mark.parametrize(("taps", "dilation"), [(4, 1), (5, 2), (9, 3), (40, 1)])
def test_temporal_convolution(taps, dilation, padding):
    fast = TemporalConv(7, taps, padding, dilation=dilation)
    assert_same([fast], [layers.Conv1D(7, taps, padding=padding, dilation_rate=dilation)], (61, 2))


def test_a_short_kernel_over_whole_vectors_of_maps_runs_directly():
    assert cheapest_form(40, 5, 8, 16) == ("direct", 1)
    assert_same([TemporalConv(16, 5)], [layers.Conv1D(16, 5)], (40, 8))


@pytest.mark.parametrize(
    ("layer", "n_channels"),
    [
        (TemporalDepthwiseSpatialConv(8, 2, 125), 1),
        (TemporalDepthwiseSpatialConv(8, 2, 128), 4),
        (TemporalConv(24, 62), 4),
        (TemporalConv(16, 14), 8),
        (TemporalConv(16, 28, stride=2), 4),
    ],
)
def test_no_long_kernel_reaches_tensorflows_convolution(layer, n_channels):
    """Each of these once came to 14 taps, where oneDNN leaves its fast code."""
    traced = tf.function(layer).get_concrete_function(tf.TensorSpec((32, 500, n_channels)))
    assert not [op for op in traced.graph.get_operations() if op.type.startswith("Conv")]


@pytest.mark.parametrize("stride", [2, 3])
@pytest.mark.parametrize("taps", [1, 5, 16, 25, 50])
@pytest.mark.parametrize("filters", [4, 24])
def test_strided_convolution(taps, stride, filters):
    fast = TemporalConv(filters, taps, stride=stride)
    assert_same([fast], [layers.Conv1D(filters, taps, stride)], (83, 3))


@pytest.mark.parametrize("taps", [5, 31])
def test_temporal_convolution_of_each_channel(taps):
    plain = layers.Conv2D(4, (taps, 1), padding="same")
    assert_same([TemporalConv(4, taps, "same")], [plain], (45, 3, 2))


@pytest.mark.parametrize("padding", ["valid", "same"])
@pytest.mark.parametrize(("taps", "multiplier"), [(1, 1), (16, 1), (17, 2), (34, 3), (90, 2)])
def test_depthwise_convolution(taps, multiplier, padding):
    plain = layers.DepthwiseConv1D(taps, 1, padding, multiplier, use_bias=False)
    assert_same([DepthwiseTemporalConv(multiplier, taps, padding)], [plain], (90, 3))


@pytest.mark.parametrize(("size", "n_channels"), [(3, 6), (7, 1), (7, 2), (3, 17), (5, 40)])
def test_folded_convolution(size, n_channels):
    fast, plain = (kind(3, size, padding="same") for kind in (FoldedConv3D, layers.Conv3D))
    assert_same([fast], [plain], (5, 5, n_channels, 2))


def attending(kinds):
    crops = keras.Input((12, 3))
    states = kinds.LSTM(6, return_sequences=True)(crops)
    return keras.Model(crops, kinds.MultiHeadAttention(1, 6)(states[:, -1:], states))


def test_the_lstm_and_its_attention():
    assert_same([attending(recurrent)], [attending(layers)], (12, 3))


def test_the_lstm_and_its_attention_open_weights_that_keras_layers_saved(tmp_path):
    plain, fast, x = attending(layers), attending(recurrent), noise(2, 12, 3)
    plain.save(tmp_path / "network.keras")
    fast.load_weights(tmp_path / "network.keras")
    assert_close(fast(x), plain(x))


def test_depthwise_spatial_convolution():
    plain = layers.DepthwiseConv2D((1, 5), depth_multiplier=2, use_bias=False)
    assert_same([DepthwiseSpatialConv(2)], [plain], (20, 5, 3))


@pytest.mark.parametrize("n_channels", [2, 3, 9])
def test_eegnets_first_block_equals_the_published_order(n_channels):
    fast = [TemporalDepthwiseSpatialConv(4, 2, 20), layers.BatchNormalization(epsilon=1e-9)]
    plain = [
        layers.Reshape((50, n_channels, 1)),
        layers.Conv2D(4, (20, 1), padding="same", use_bias=False),
        layers.BatchNormalization(epsilon=1e-9),
        layers.DepthwiseConv2D((1, n_channels), depth_multiplier=2, use_bias=False),
        layers.BatchNormalization(epsilon=1e-9),
    ]
    assert_same(fast, plain, (50, n_channels), tolerance=5e-3)


@pytest.mark.parametrize("shape", [(30, 4), (10, 3, 4)])
def test_batch_norm_and_its_moving_statistics(shape):
    stacks = [
        [layers.Rescaling(2, offset=3), kind(momentum=0.9)]
        for kind in (RowwiseBatchNorm, layers.BatchNormalization)
    ]
    fast, plain = assert_same(*stacks, shape)
    x = noise(2, *shape, seed=5)
    assert_close(fast(x, training=False), plain(x, training=False))


@pytest.mark.parametrize(("size", "stride"), [(75, 15), (30, 4), (2, 10), (3, 3), (1, 1), (7, 3)])
def test_pooling_in_parts(size, stride):
    x = noise(2, 101, 3)
    assert_close(pool(x, size, "max", stride), layers.MaxPooling1D(size, stride)(x))
    assert_close(pool(x, size, "average", stride), layers.AveragePooling1D(size, stride)(x))


def test_class_templates_are_a_grouped_convolution():
    x, head = noise(2, 9, 6), ClassTemplates(3)
    scores = head(x)
    assert_close(scores, (x * head.kernel.numpy()).reshape(2, 9, 3, 2).sum(axis=(1, 3)))


def test_the_spline_is_scipys():
    x, spline = np.linspace(-1, 1, 41, dtype=np.float32)[:, None], BSpline()
    y = spline(x)
    knots = -1 + 0.4 * np.arange(-3, 9)
    assert_close(y, ScipySpline(knots, spline.coefficients.numpy()[0], 3)(x))


def test_two_classes_share_one_sigmoid_unit():
    scores = sigmoid_head(noise(5, 4), 2)
    assert_close(ops.softmax(scores)[:, 1], ops.sigmoid(scores[:, 1]))
