from dataclasses import replace

import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy.ndimage import gaussian_filter1d
from tensorflow.python.framework import kernels

from hpo.data.trials.folds import block_folds
from hpo.errors import ImpossibleCandidate
from hpo.models.interface import Shape, check_size
from hpo.models.networks.config import NetworkConfig
from hpo.models.networks.layers.device import as_on_a_gpu
from hpo.models.networks.training.augmentation import Augmentation
from hpo.models.networks.training.loop import (
    Diverged,
    LoopConfig,
    TrainingLoop,
    part_of,
    triplet_loss,
)
from hpo.models.networks.training.network import build, count_parameters
from hpo.models.networks.training.optimizers import Optimizer, UpdateRule
from hpo.models.networks.training.trainer import Trainer, schedule
from hpo.study.catalogue import built_in_models
from hpo.study.recipe import Recipe
from tests.support import planted

pytestmark = pytest.mark.slow

SMALL = {
    **{"model": "deep_convnet", "window_size": 30, "temporal_filters": 8, "kernel_size": 5},
    **{"n_conv_layers": 0, "n_fc_layers": 1, "dropout_rate": 0.2, "learning_rate": 0.01},
    "n_steps": 100,
}
AUGMENTED = {
    **{"noise": 0.1, "amplitude_scaling": 0.1, "time_warp": 0.1, "channel_dropout": 0.1},
    "channel_scaling": 0.1,
    **{"recombined_segments": 2, "label_smoothing": 0.1, "weight_decay": 0.01},
}
TRAIN, TEST = np.arange(60), np.arange(60, 80)


def same(first, second):
    return all(np.array_equal(a, b) for a, b in zip(first.weights, second.weights, strict=True))


@pytest.mark.parametrize(
    "values",
    [{}, AUGMENTED | {"optimizer": "sgd", "momentum": 0.9, "band_low": 5, "band_high": 20}],
)
def test_it_learns_and_no_fit_starts_from_anothers_weights(values):
    trials = planted(80)
    trainer = Trainer(SMALL | values, trials)
    first = trainer.fit(TRAIN, seed=1)
    other = trainer.fit(TEST, seed=2)
    assert same(first, trainer.fit(TRAIN, seed=1))
    assert not same(first, other) and not same(first, trainer.fit(TRAIN, seed=3))
    assert (trainer.predict(first, TEST).winners == trials.labels[TEST]).mean() >= 0.9


def test_a_folds_test_trials_reach_neither_weights_nor_scaling():
    trials = planted(80)
    signals, labels = trials.signals.copy(), trials.labels.copy()
    signals[TEST], labels[TEST] = 1000 * signals[TEST] + 5, 1 - labels[TEST]
    changed = replace(trials, signals=signals, labels=labels)
    before, after = (Trainer(SMALL, each).fit(TRAIN, seed=1) for each in (trials, changed))
    assert same(before, after) and before.scaling == after.scaling


def test_on_noise_with_overlapping_crops_cross_validation_stays_at_chance():
    """The network learns its training crops by heart, which folds of crops would reward."""
    trials = planted(160, effect=0, n_times=40)
    trials = replace(trials, signals=gaussian_filter1d(trials.signals, 4))
    trainer = Trainer(SMALL | {"step_size": 0.04, "n_steps": 800, "dropout_rate": 0.0}, trials)
    seen, unseen = [], []
    for train, test in block_folds(trials, 4):
        fitted = trainer.fit(train, seed=0)
        seen += list(trainer.predict(fitted, train).winners == trials.labels[train])
        unseen += list(trainer.predict(fitted, test).winners == trials.labels[test])
    assert np.mean(seen) > 0.95 and abs(np.mean(unseen) - 0.5) < 0.12


def test_early_stopping_waits_its_patience_and_keeps_the_best_epoch():
    trials = planted(80, effect=0)
    trainer = Trainer(SMALL | {"recipe": "early_stopping", "patience": 3}, trials)
    fitted = trainer.fit(TRAIN, seed=0)
    best = int(np.argmin(fitted.curve["validation_loss"])) + 1
    assert len(fitted.curve["step"]) == best + 3
    shorter = Trainer(SMALL | {"recipe": "early_stopping", "max_epochs": best}, trials)
    assert same(fitted, shorter.fit(TRAIN, seed=0))


def test_a_diverged_fit_stops_at_once():
    trainer = Trainer(SMALL | {"learning_rate": 1e30, "n_steps": 100_000}, planted(80))
    with pytest.raises(Diverged, match=r"at step \d$"):
        trainer.fit(TRAIN, seed=0)


def test_size_is_known_without_building_the_weights():
    shape = Shape(21, 201, 2, 200.0, 0.0)
    small = NetworkConfig.resolve(SMALL, shape).architecture
    assert check_size(count_parameters(small), 10**6) == sum(
        np.prod(w.shape) for w in build(small).trainable_weights
    )
    huge = SMALL | {"window_size": 200, "temporal_filters": 20_000}  # terabytes, if it were built
    with pytest.raises(ImpossibleCandidate, match="max_parameters"):
        check_size(count_parameters(NetworkConfig.resolve(huge, shape).architecture), 10**6)


@pytest.mark.parametrize(
    ("rule", "reference"),
    [
        ({"optimizer": "adam"}, lambda: keras.optimizers.Adam(0.1)),
        ({"optimizer": "adamw", "weight_decay": 0.3}, lambda: keras.optimizers.AdamW(0.1, 0.3)),
        ({"optimizer": "sgd"}, lambda: keras.optimizers.SGD(0.1)),
        ({"optimizer": "sgd", "momentum": 0.8}, lambda: keras.optimizers.SGD(0.1, 0.8)),
    ],
)
def test_updates_equal_keras_optimisers(rule, reference):
    start, *gradients = np.random.default_rng(0).standard_normal((5, 6), np.float32)
    ours, theirs = keras.Variable(start), keras.Variable(start)
    optimizer, reference = Optimizer(part_of(Recipe(**rule), UpdateRule), [ours]), reference()
    for step, gradient in enumerate(map(tf.constant, gradients), 1):
        optimizer.apply([gradient], tf.constant(0.1), tf.constant(float(step)))
        reference.apply([gradient], [theirs])
    np.testing.assert_allclose(ours.numpy(), theirs.numpy(), atol=1e-5)


def test_schedules():
    np.testing.assert_allclose(schedule("cosine", 4), [1, 0.853553, 0.5, 0.146447], atol=1e-6)
    np.testing.assert_allclose(schedule("step", 20)[[0, 1, 2, 19]], [1, 1, 0.7, 0.7**9])
    assert set(schedule("constant", 5)) == {1}


def test_triplet_loss_is_zero_only_when_the_classes_lie_apart():
    targets = tf.one_hot([0, 0, 1, 1], 2)
    assert triplet_loss(targets, targets) == 0
    assert triplet_loss(tf.one_hot([0, 1, 0, 1], 2), targets) > 1


def batch(**settings):
    """Crops of two ramps: trial t holds 100 t + time on both of its channels."""
    ramps = (100 * np.arange(2)[:, None] + np.arange(20))[..., None] * np.ones(2)
    trials = np.tile([0, 1][: settings.get("recombined_segments", 1)], (200, 1))
    x, starts = tf.constant(ramps, tf.float32), tf.fill([200], 6)
    made = part_of(Recipe(**settings), Augmentation).batch(
        x, tf.constant(trials, tf.int32), starts, 4, tf.constant([1, 2])
    )
    return made.numpy()


def test_each_augmentation_does_what_it_says():
    plain = batch()
    assert plain[0, :, 0].tolist() == [6, 7, 8, 9]
    assert batch(subsampling=3)[0, :, 0].tolist() == [6, 9, 12, 15]
    assert batch(recombined_segments=2)[0, :, 0].tolist() == [6, 7, 108, 109]
    assert (batch(noise=0.5) - plain).std() == pytest.approx(0.5, abs=0.05)
    assert (batch(channel_dropout=0.3) == 0).all(axis=1).mean() == pytest.approx(0.3, abs=0.07)
    gains, speeds = batch(amplitude_scaling=0.2) / plain, np.diff(batch(time_warp=0.2), axis=1)
    for factors in (gains, speeds):
        assert np.ptp(factors, axis=(1, 2)).max() < 1e-4
        assert 0.8 <= factors.min() < 0.83 and 1.17 < factors.max() <= 1.2
    by_channel = batch(channel_scaling=0.2) / plain
    assert np.ptp(by_channel, axis=1).max() < 1e-4
    assert 0.8 <= by_channel.min() < 0.83 and 1.17 < by_channel.max() <= 1.2
    assert abs(np.corrcoef(by_channel[:, 0].T)[0, 1]) < 0.2


@pytest.mark.parametrize(
    "values",
    [
        AUGMENTED | {"model": "deep_convnet", "optimizer": "sgd", "momentum": 0.9},
        {"model": "deep_convnet", "window_size": 50, "n_fc_layers": 1, "optimizer": "sgd"},
        {"model": "residual_cnn_lstm", "triplet_weight": 1.0},
        *({"model": name} for name in built_in_models("network") if name != "residual_cnn_lstm"),
    ],
    ids=lambda values: values["model"],
)
def test_every_operation_of_the_training_graph_has_a_gpu_kernel(values):
    def devices(operation):
        return {k.device_type for k in kernels.get_registered_kernels_for_op(operation).kernel}

    if "GPU" not in devices("MatMul"):
        pytest.skip("this build of TensorFlow has no GPU kernels")
    with as_on_a_gpu():
        loop = TrainingLoop(
            LoopConfig.of(NetworkConfig.resolve(values, Shape(16, 529, 2, 128.0, 0.0)))
        )
    graph = loop.graph.graph.as_graph_def()
    nodes = [*graph.node, *(node for body in graph.library.function for node in body.node_def)]
    operations = {node.op for node in nodes} - {"Placeholder"}
    assert "While" in operations and any(op.startswith("ResourceApply") for op in operations)
    assert [op for op in operations if not devices(op) & {"GPU", "DEFAULT"}] == []


def test_only_a_pretrained_networks_steps_are_cut_to_its_passes():
    trainer = Trainer(SMALL | {"n_steps": 30, "fine_tuning_passes": 8}, planted(80))
    start = trainer.pretrain([planted(40, seed=1)], 0)

    def n_steps(n_trials, start):
        return trainer.fit(np.arange(n_trials), 0, start).curve["step"][-1]

    assert [n_steps(40, start), n_steps(80, start), n_steps(40, None)] == [10, 20, 30]
