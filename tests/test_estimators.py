import pickle

import mne
import numpy as np
import pytest
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import estimator_checks_generator

import hpo
from hpo.cluster.request import Request
from tests import support
from tests.support import SFREQ, SPACE, planted

pytestmark = pytest.mark.slow

QUICK = {"filters": 4, "kernel_size": 7, "window_size": 30, "n_steps": 40, "learning_rate": 0.03}
# scikit-learn's checks use tables, whose rows are here trials of one channel and a few samples.
FOR_TABLES = {
    **{"window_size": None, "kernel_size": 1, "pool_size": 1, "temporal_filters": 8},
    **{"n_conv_layers": 0, "batch_normalization": False, "n_steps": 60, "learning_rate": 0.05},
}


@pytest.fixture
def no_ray(monkeypatch):
    monkeypatch.setattr(Request, "is_in_process", True)


@pytest.mark.parametrize(
    "estimator",
    [
        hpo.NetworkClassifier(hyperparameters=FOR_TABLES),
        hpo.SearchClassifier({"parameters": FOR_TABLES}, candidates=1, folds=2),
    ],
    ids=["network", "search"],
)
def test_scikit_learns_checks(estimator, no_ray):
    checks = list(estimator_checks_generator(estimator, mark="skip"))
    assert len(checks) > 40
    for instance, check in checks:
        if check.func.__name__ not in ("check_array_api_input",):
            check(instance)


def test_a_network_in_a_pipeline_on_arrays_and_on_epochs():
    trials = planted(60)
    labels = np.array(["left", "right"])[trials.labels]
    network = hpo.NetworkClassifier("log_power", hyperparameters=QUICK)
    steps = make_pipeline(FunctionTransformer(np.negative), network)
    assert cross_val_score(steps, trials.signals, labels, cv=2).min() > 0.8
    epochs = mne.EpochsArray(
        trials.signals * 1e-6, mne.create_info(3, SFREQ, "eeg"), verbose="error"
    )
    restored = pickle.loads(pickle.dumps(network.fit(epochs, labels)))
    assert restored.score(epochs, labels) > 0.9
    with pytest.raises(hpo.InputError, match="Give sfreq"):
        hpo.NetworkClassifier("log_power").fit(trials.signals, labels)


def test_both_work_in_a_moabb_evaluation(tmp_path, monkeypatch, no_ray):
    for name in ("HOME", "_MNE_FAKE_HOME_DIR", "MNE_DATA", "MOABB_RESULTS"):
        monkeypatch.setenv(name, str(tmp_path))
    pytest.importorskip("moabb")
    from moabb.datasets.fake import FakeDataset
    from moabb.evaluations import CrossSessionEvaluation
    from moabb.paradigms import LeftRightImagery

    dataset = FakeDataset(["left_hand", "right_hand"], n_subjects=1, n_runs=1, n_events=20)
    evaluation = CrossSessionEvaluation(
        paradigm=LeftRightImagery(), datasets=[dataset], hdf5_path=str(tmp_path), overwrite=True
    )
    results = evaluation.process(
        {
            "network": make_pipeline(hpo.NetworkClassifier("log_power", hyperparameters=QUICK)),
            "search": make_pipeline(hpo.SearchClassifier(SPACE, candidates=2, folds=2)),
        }
    )
    assert sorted(results.pipeline) == ["network"] * 2 + ["search"] * 2
    assert results.score.between(0, 1).all()


def test_the_python_api_on_real_ray_twice_in_one_process(tmp_path):
    trials = planted(60)
    search = hpo.SearchClassifier(SPACE, candidates=3, folds=3, workers=1)
    search.fit(trials.signals[:40], trials.labels[:40])
    assert search.score(trials.signals[40:], trials.labels[40:]) > 0.8
    assert search.best_score_ == search.candidates_.query("status == 'complete'").cv_accuracy.max()

    support.write_study(tmp_path)
    subjects = {"A": {"train": "A-t*.mat", "holdout": "A-h.mat"}}
    study = {
        "data": {"root": tmp_path, "subjects": subjects, "sfreq": SFREQ},
        "search": {"space": SPACE, "candidates": 1, "folds": 2},
        "validation": {"repeats": 1, "baselines": []},
    }
    run = hpo.run(study, out=tmp_path / "out", workers=1)
    assert run.validation.accuracy[0] > 0.8
    assert hpo.load_run(run.path).best_configs.equals(run.best_configs)


def test_the_public_names_all_exist():
    assert all(callable(getattr(hpo, name)) for name in hpo.__all__)
