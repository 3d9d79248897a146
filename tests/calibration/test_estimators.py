"""The estimators, given other subjects."""

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

import hpo
from hpo.data.trials import Trials
from tests.calibration.lab import SPACE, person
from tests.support import SFREQ

OTHERS = Trials.join([person(seed) for seed in range(3)])
GAIN = np.float32([[1.8], [1], [1]])
TARGET, LATER = person(5, 20), person(6, 200)
ESTIMATORS = {
    "model": lambda: hpo.NetworkClassifier("band_power", sfreq=SFREQ),
    "search": lambda: hpo.SearchClassifier(SPACE, candidates=2, sfreq=SFREQ),
}


@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.slow
def test_a_few_of_the_targets_trials_correct_for_their_gains(kind):
    def score(**target):
        fit = ESTIMATORS[kind]().fit(
            OTHERS.signals, OTHERS.labels, subjects=OTHERS.subjects, **target
        )
        return fit.score(GAIN * LATER.signals, LATER.labels)

    uncalibrated = score()
    assert score(X_target_unlabeled=GAIN * TARGET.signals) > uncalibrated + 0.05
    labelled = {"X_target_labeled": GAIN * TARGET.signals, "y_target_labeled": TARGET.labels}
    assert score(**labelled) > uncalibrated + 0.05


def test_the_gain_of_the_targets_amplifier_changes_nothing():
    def probabilities(gain):
        target = {"X_target_labeled": gain * TARGET.signals, "y_target_labeled": TARGET.labels}
        fit = ESTIMATORS["model"]().fit(OTHERS.signals, OTHERS.labels, **target)
        return fit.predict_proba(gain * LATER.signals)

    assert probabilities(8) == pytest.approx(probabilities(1), abs=1e-4)


def test_a_searchs_folds_leave_subjects_out():
    search = ESTIMATORS["search"]().fit(OTHERS.signals, OTHERS.labels, subjects=OTHERS.subjects)
    assert set(search.candidates_.folds) == {3}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"subjects": [1, 2]}, "each trial's subject"),
        ({"X_target_labeled": TARGET.signals}, "its labels as y_target_labeled"),
        ({"X_target_labeled": TARGET.signals, "y_target_labeled": TARGET.labels + 1}, "class 2"),
        ({"X_target_unlabeled": TARGET.signals[..., :30]}, "60 samples"),
    ],
)
def test_bad_targets_are_refused(given, message):
    with pytest.raises(hpo.InputError, match=message):
        ESTIMATORS["model"]().fit(OTHERS.signals, OTHERS.labels, **given)


@pytest.mark.parametrize(
    ("mode", "routed"),
    [
        ("TRAIN", set()),
        ("TRAIN_AND_TARGET_UNLABELED_50P", {"X_target_unlabeled"}),
        ("TRAIN_AND_TARGET_LABELED_50P", {"X_target_labeled", "y_target_labeled"}),
    ],
)
@pytest.mark.slow
def test_moabbs_cross_subject_evaluation_routes_the_target(mode, routed, tmp_path, monkeypatch):
    for name in ("HOME", "_MNE_FAKE_HOME_DIR", "MNE_DATA", "MOABB_RESULTS"):
        monkeypatch.setenv(name, str(tmp_path))
    pytest.importorskip("moabb")
    from moabb.datasets.fake import FakeDataset
    from moabb.evaluations import CrossSubjectEvaluation
    from moabb.evaluations.protocols import CrossSubjectMode
    from moabb.paradigms import LeftRightImagery

    from hpo import estimators

    seen, fit_decoder = set(), estimators.fit_decoder
    for name, keys in [
        ("recentre", {"X_target_unlabeled"}),
        ("calibrate", {"X_target_labeled", "y_target_labeled"}),
    ]:
        real = getattr(estimators, name)
        monkeypatch.setattr(
            estimators,
            name,
            lambda *a, real=real, keys=keys, **k: seen.update(keys) or real(*a, **k),
        )
    monkeypatch.setattr(
        estimators,
        "fit_decoder",
        lambda *a, **k: seen.add(a[1].normalisation) or fit_decoder(*a, **k),
    )
    dataset = FakeDataset(
        ["left_hand", "right_hand"], n_subjects=3, n_sessions=1, n_runs=1, n_events=20
    )
    evaluation = CrossSubjectEvaluation(
        paradigm=LeftRightImagery(),
        datasets=[dataset],
        hdf5_path=str(tmp_path),
        overwrite=True,
        cs_mode=CrossSubjectMode[mode],
    )
    results = evaluation.process({kind: make_pipeline(make()) for kind, make in ESTIMATORS.items()})
    assert len(results) == 6 and results.score.between(0, 1).all()
    assert seen == {"subjects", *routed}
