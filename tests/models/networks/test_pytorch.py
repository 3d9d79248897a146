"""PyTorch networks: braindecode's, and a user's own."""

import subprocess
import sys
import zipfile

import numpy as np
import pytest

import hpo
from hpo import ImpossibleCandidate, InputError
from hpo.decoder.fitting import fit_decoder
from hpo.models import resolve
from hpo.models.interface import TooLarge, TrainingSet
from tests.support import SFREQ, planted, run_here, unequal, write_study

pytestmark = pytest.mark.slow

torch = pytest.importorskip("torch")
pytest.importorskip("skorch")

SHALLOW = "braindecode.models:ShallowFBCSPNet"
SMALL = {"n_filters_time": 4, "n_filters_spat": 4, "filter_time_length": 7, "pool_time_length": 20}
OWN = {"model": f"{__name__}:Power", "n_steps": 40, "learning_rate": 0.05}
seen = []


class Power(torch.nn.Module):
    def __init__(self, n_chans, n_outputs, sfreq, chs_info, input_window_seconds, filters=4):
        super().__init__()
        seen.append((n_chans, n_outputs, sfreq, chs_info[0]["ch_name"], input_window_seconds))
        self.convolution = torch.nn.Conv1d(n_chans, filters, 7)
        self.head = torch.nn.Sequential(
            torch.nn.BatchNorm1d(filters), torch.nn.Dropout(0.1), torch.nn.LazyLinear(n_outputs)
        )

    def forward(self, x):
        return self.head((self.convolution(x).square().mean(-1) + 1e-6).log())


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.setitem(sys.modules, __name__, sys.modules.get(__name__))


def probabilities(values, trials=None, later=None, **options):
    decoder = fit_decoder([OWN | values], TrainingSet(trials or planted()), **options)
    return decoder.vote((later or planted(seed=1)).signals).probabilities


def test_a_braindecode_model_is_searched_saved_as_arrays_and_streamed(tmp_path):
    pytest.importorskip("braindecode")
    own = SMALL | {"n_steps": 40, "learning_rate": 0.02, "drop_prob": [0.1, 0.25]}
    space = {"models": {"shrinkage_lda": {"share": 1}, SHALLOW: {"share": 2, "parameters": own}}}
    study = write_study(
        tmp_path, search={"space": space, "candidates": 3, "folds": 2}, validation={}
    )
    run = run_here(study, tmp_path / "out")
    assert run.table("members").model[0] == SHALLOW and run.table("validation").score[0] > 0.9
    path = run.model_path("A100")
    with zipfile.ZipFile(path) as file:
        assert all(name == "hpo.json" or "pickle" not in name for name in file.namelist())
        assert all(name.endswith((".npy", ".json")) for name in file.namelist())
    with pytest.raises(InputError, match="--allow-code"):
        hpo.load_decoder(path)
    decoder, expected = hpo.load_decoder(path, allow_code=True), run.table("predictions").p_left
    np.testing.assert_allclose(
        decoder.predict_recording(tmp_path / "A-h.mat").p_left, expected, atol=1e-4
    )
    with pytest.warns(UserWarning, match="vouch"):
        stream = decoder.stream()
    stream.push(planted(seed=652).signals[0])
    assert stream.predict_proba()[0] == pytest.approx(expected[0], abs=1e-3)


def test_it_gets_the_shape_of_a_crop_and_learns_from_crops():
    found = probabilities({"window_seconds": 0.6, "filters": 3})
    assert seen[-1] == (3, 2, SFREQ, "ch1", 0.6)
    assert np.mean(found.argmax(axis=1) == planted(seed=1).labels) > 0.9


def test_a_seed_repeats_and_leaves_pytorchs_own_generator_alone():
    before = torch.get_rng_state()
    first, again, other = (probabilities({}, seed=seed) for seed in (1, 1, 2))
    assert (first == again).all() and not np.allclose(first, other)
    assert torch.equal(before, torch.get_rng_state())


@pytest.mark.parametrize(
    "values",
    [
        {"optimizer": "sgd", "momentum": 0.5},
        {"optimizer": "adamw", "weight_decay": 0.5},
        {"schedule": "constant"},
        {"label_smoothing": 0.2},
        {"batch_size": 8},
        {"recipe": "early_stopping", "max_epochs": 3},
    ],
    ids=str,
)
def test_each_hyperparameter_of_training_has_an_effect(values):
    assert not np.allclose(probabilities(values), probabilities({}), atol=1e-3)


def test_a_rare_class_is_drawn_as_often_as_a_common_one():
    found = probabilities({}, unequal(180, 20, effect=0), planted(200, effect=0, seed=1))
    assert found[:, 1].mean() > 0.35


def test_what_cannot_work_is_refused_with_the_cause():
    training = TrainingSet(planted())
    with pytest.raises(TooLarge, match="106 weights"):
        resolve(OWN, training.shape).learner(training, max_parameters=100)
    with pytest.raises(ImpossibleCandidate, match="cannot take 3 channels of 5 samples"):
        probabilities({"window_size": 5})
    with pytest.raises(InputError, match="noise is for Keras networks"):
        probabilities({"noise": 0.1})


def test_an_estimator_takes_it_by_name_and_needs_no_tensorflow():
    pytest.importorskip("braindecode")
    script = (
        "import sys, hpo\nfrom tests.support import planted\n"
        f"values, trials = {SMALL | {'n_steps': 40, 'learning_rate': 0.02}}, planted()\n"
        f"fit = hpo.NetworkClassifier('{SHALLOW}', hyperparameters=values, sfreq=50)\n"
        "print(fit.fit(trials.signals, trials.labels).score(trials.signals, trials.labels) > 0.9)\n"
        "assert 'tensorflow' not in sys.modules"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "True\n"
