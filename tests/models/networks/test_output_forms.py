"""Whatever a user's network ends in, it is read rightly or refused."""

import json
import sys
import zipfile

import keras
import numpy as np
import pytest

from hpo import InputError
from hpo.decoder import file as decoder_file
from hpo.decoder.fitting import fit_decoder
from hpo.models.interface import TrainingSet
from tests.support import planted

pytestmark = pytest.mark.slow

LATER = planted(seed=1).signals


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.setitem(sys.modules, __name__, sys.modules.get(__name__))


def in_torch(n_chans, n_outputs, ending):
    torch = pytest.importorskip("torch")
    pytest.importorskip("skorch")

    class Power(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.dense = torch.nn.Linear(n_chans, n_outputs)
            with torch.no_grad():  # so that its first logits all lie between 0 and 1
                self.dense.weight.mul_(0.01)
                self.dense.bias.fill_(0.3)

        def forward(self, x):
            powers = x.square().mean(-1, keepdim=True).log()
            powers = powers.squeeze() if ending == "squeeze inside" else powers[..., 0]
            logits = self.dense(powers.flatten(1))
            return {
                "softmax": logits.softmax(1),
                "softmax to predict": logits if self.training else logits.softmax(1),
                "log softmax": logits.log_softmax(1),
                "sigmoid": logits.sigmoid(),
                "squeeze": logits[..., None].squeeze(),
                "spare axes": logits[..., None, None],
                "softmax over the batch": logits.softmax(0),
                "one unit": logits[:, 0],
                "pair": (logits, powers),
            }.get(ending, logits)

    return Power()


class SoftmaxToPredict(keras.layers.Layer):
    def call(self, logits, training=False):
        return logits if training else keras.ops.softmax(logits)


def in_keras(n_times, n_channels, n_classes, ending):
    ops, crops = keras.ops, keras.Input((n_times, n_channels))
    powers = ops.log(ops.mean(ops.square(crops), axis=1, keepdims=True))
    powers = ops.squeeze(powers) if ending == "squeeze inside" else powers[:, 0]
    small, offset = keras.initializers.RandomNormal(0, 0.01), keras.initializers.Constant(0.3)
    dense = keras.layers.Dense(n_classes, kernel_initializer=small, bias_initializer=offset)
    logits = dense(powers)
    endings = {
        "softmax": ops.softmax(logits),
        "softmax to predict": SoftmaxToPredict()(logits),
        "log softmax": ops.log_softmax(logits),
        "sigmoid": ops.sigmoid(logits),
        "squeeze": ops.squeeze(logits[..., None]),
        "spare axes": logits[..., None, None],
        "softmax over the batch": ops.softmax(logits, axis=0),
        "one unit": logits[:, 0],
        "pair": [logits, powers],
    }
    return keras.Model(crops, endings.get(ending, logits))


def fit(function, ending):
    values = {"model": f"{__name__}:{function}", "n_steps": 20, "learning_rate": 0.1}
    return fit_decoder([values | {"ending": ending}], TrainingSet(planted()))


@pytest.mark.parametrize("function", ["in_torch", "in_keras"])
def test_each_ending_gives_what_logits_give_for_many_trials_and_for_one(function):
    wanted = fit(function, "logits").vote(LATER).probabilities
    assert wanted.max() > 0.9
    for ending in (
        *("softmax", "softmax to predict", "log softmax", "sigmoid"),
        *("squeeze", "squeeze inside", "spare axes"),
    ):
        decoder = fit(function, ending)
        for trials in (LATER, LATER[:1]):
            given = decoder.vote(trials).probabilities
            np.testing.assert_allclose(given, wanted[: len(trials)], atol=2e-3, err_msg=ending)


@pytest.mark.parametrize("function", ["in_torch", "in_keras"])
@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        ("softmax over the batch", "depends on the other crops"),
        ("one unit", r"shape \(batch, 2\); got \(batch\)"),
        ("pair", "got a (tuple|list)"),
    ],
)
def test_an_output_that_is_no_score_for_each_class_is_refused(function, ending, cause):
    with pytest.raises(InputError, match=cause):
        fit(function, ending)


@pytest.mark.parametrize(("function", "ending"), [("in_torch", "softmax"), ("in_keras", "sigmoid")])
def test_a_decoder_of_format_3_is_squashed_twice_as_it_was_in_training(function, ending, tmp_path):
    ensemble = fit(function, ending)
    pipeline = {k: getattr(ensemble.shape, k) for k in ("ch_names", "sfreq", "tmin", "n_times")}
    suffix, content = decoder_file.dump(ensemble, pipeline | {"classes": {"a": ["a"], "b": ["b"]}})
    new, old = tmp_path / f"new{suffix}", tmp_path / f"old{suffix}"
    new.write_bytes(content)
    with zipfile.ZipFile(new) as source, zipfile.ZipFile(old, "w") as target:
        for name in source.namelist():
            entry = source.read(name)
            if name == "hpo.json":
                entry = json.dumps(json.loads(entry) | {"format_version": 3})
            target.writestr(name, entry)

    def surest(path):
        return decoder_file.load(path, allow_code=True)[0].vote(LATER).probabilities.max()

    assert surest(new) > 0.9 and surest(old) < np.e / (1 + np.e)
