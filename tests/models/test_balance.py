"""Networks on classes of unequal size."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from sklearn.metrics import recall_score

from hpo.metrics import trial_weights
from hpo.models.interface import Shape
from hpo.models.networks.config import NetworkConfig
from hpo.models.networks.training.batches import CropStream
from hpo.models.networks.training.trainer import Trainer, set_aside
from tests.support import planted, unequal

VALUES = {"model": "log_power", "filters": 4, "kernel_size": 7, "learning_rate": 0.03}


def test_classes_are_drawn_equally_often_within_each_subject():
    labels, subjects = np.repeat([0, 1, 0, 1], [35, 5, 10, 30]), np.repeat([0, 1], 40)
    config = NetworkConfig.resolve(VALUES | {"window_size": 30}, Shape.of(planted()))
    stream = CropStream(labels, config, 0, trial_weights(labels, subjects, "balanced_accuracy"))
    batches = stream.take(200)
    drawn = batches.trials[..., 0].ravel()
    assert np.bincount(2 * subjects[drawn] + labels[drawn]) / drawn.size == pytest.approx(
        [0.25] * 4, abs=0.01
    )
    assert len(set(drawn)) == 80 and (batches.labels.ravel() == labels[drawn]).all()


@pytest.mark.slow
def test_a_network_finds_the_rare_class():
    trials, everything = unequal(360, 40, effect=0.25), np.arange(400)
    recalls = []
    for balanced in (False, None):
        trainer = Trainer(VALUES | {"n_steps": 80}, trials, balanced=balanced)
        votes = trainer.predict(trainer.fit(everything[:200], seed=0), everything[200:])
        recalls.append(recall_score(trials.labels[200:], votes.winners))
    assert recalls[1] > recalls[0] + 0.2


def test_equal_classes_train_as_without_weights():
    trials = replace(planted(41), labels=np.arange(41) % 2)
    trainers = (Trainer(VALUES | {"n_steps": 5}, trials, balanced=b) for b in (False, None))
    assert len({str(trainer.fit(np.arange(41), 0).curve) for trainer in trainers}) == 1


def test_early_stopping_weighs_the_classes_alike():
    trials = unequal(45, 5)
    trainer = Trainer(VALUES | {"recipe": "early_stopping", "max_epochs": 1}, trials)
    always_first = np.full((set_aside(trials.labels).sum(), 1, 2), [0.9, 0.1])
    with mock.patch.object(trainer, "_crop_probabilities", return_value=always_first):
        curve = trainer.fit(np.arange(50), 0).curve
    assert curve["validation_loss"] == pytest.approx([-np.log([0.9, 0.1]).mean()], abs=1e-3)
