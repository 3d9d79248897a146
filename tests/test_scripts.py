"""In and out of a user's script: their own Epochs, saved estimators, and further settings."""

from unittest import mock

import mne
import numpy as np
import pandas as pd
import pytest
import yaml
from sklearn.metrics import roc_auc_score

import hpo
from hpo import ImpossibleCandidate, InputError, estimators
from hpo.drafting.draft import draft_study
from hpo.models import resolve
from hpo.models.interface import Shape
from hpo.runs.out_of_fold import read
from tests.data.recordings import eeg, write_fif
from tests.support import SFREQ, planted, run_here, write_study

pytestmark = pytest.mark.slow

STUDY = {
    "search": {"space": "band_power", "candidates": 2, "folds": 3},
    "validation": {"baselines": []},
}


def epochs(seed, codes=(1, 2), metadata=None, n_trials=40):
    trials, info = planted(n_trials, seed=seed), mne.create_info(["C3", "C4", "Cz"], SFREQ, "eeg")
    events = np.c_[
        100 * np.arange(n_trials), np.zeros(n_trials, int), np.take(codes, trials.labels)
    ]
    names = dict(zip(("left", "right"), codes, strict=True))
    return mne.EpochsArray(
        1e-6 * trials.signals, info, events, 0, names, metadata=metadata, verbose="error"
    )


def run(folder, trials, study=STUDY):
    with mock.patch("hpo.report.build.write_report"):
        return hpo.run(study, trials=trials, out=folder, workers=0)


def test_the_trials_of_a_study_give_its_results(tmp_path):
    for seed in range(3):
        write_fif(tmp_path / f"day{seed}_raw.fif", eeg(seed))
    data = {"root": tmp_path, "subjects": {"S": "day*.fif"}, "trial": [0, 1]}
    study = STUDY | {
        "data": data | {"classes": {"left": 1, "right": 2}},
        "preprocess": {"band": [4, 40], "resample": 100},
    }
    expected, trials = (
        run_here(study, tmp_path / "files").table("predictions"),
        hpo.load_trials(study),
    )
    for out, given in (("with", study), ("without", STUDY)):
        found = run(tmp_path / out, trials, given)
        np.testing.assert_allclose(found.predictions.p_left, expected.p_left, atol=1e-3)
    decoder = hpo.load_decoder(tmp_path / "with" / "models" / "S100.hpo")
    table = decoder.predict_recording(tmp_path / "day2_raw.fif")
    np.testing.assert_allclose(table.p_left, expected.p_left, atol=1e-3)


def test_a_run_continues_with_the_same_trials_and_refuses_others(tmp_path):
    trials = {"A": (epochs(0), epochs(1, codes=(2, 1)))}
    assert run(tmp_path, trials).validation.score[0] > 0.9
    more = STUDY | {"search": STUDY["search"] | {"candidates": 3}}
    assert (
        len(run(tmp_path, trials, more).candidates)
        == 3
        == len(run(None, trials, tmp_path).candidates)
    )
    turned = epochs(0).apply_function(lambda x: x[::-1])
    for other in (
        (turned, trials["A"][1]),
        (epochs(0), epochs(2)),
        (epochs(0)[1:], trials["A"][1]),
    ):
        with pytest.raises(InputError, match="would not be comparable"):
            run(tmp_path, {"A": other}, more)
    with pytest.raises(InputError, match="came from a script"):
        hpo.run(tmp_path)


def test_of_one_epochs_the_last_session_or_the_last_part_is_held_out(tmp_path):
    days = pd.DataFrame({"session": np.repeat([1, 2, 3], 20)})
    found = run(tmp_path, {"A": epochs(0), 7: epochs(1, metadata=days, n_trials=60)}).validation
    assert found[["subject", "holdout", "n_trials"]].to_numpy().tolist() == [
        ["A", "last part", 8],
        ["7", "session", 20],
    ]


def test_a_channel_that_is_marked_bad_is_left_out(tmp_path):
    sides = epochs(0), epochs(1)
    for side in sides:
        side.info["bads"] = ["Cz"]
    assert hpo.load_decoder(run(tmp_path, {"A": sides}).decoder_path("A100")).ch_names == (
        "C3",
        "C4",
    )


@pytest.mark.parametrize(
    ("trials", "message"),
    [
        (lambda: epochs(0), "should be a dict"),
        (lambda: {"A": np.zeros((4, 3, 60))}, "should be one mne.Epochs, or a pair.*ndarray"),
        (lambda: {"A": (epochs(0), epochs(0))}, "same"),
        (lambda: {"a/b": epochs(0)}, "no slash"),
    ],
)
def test_other_things_are_refused(trials, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run(tmp_path, trials())


def test_a_metadata_column_gives_the_labels(tmp_path):
    for seed in range(2):
        given = epochs(seed)
        hands = np.where(given.events[:, 2] == 1, "left", "right")
        given.metadata = pd.DataFrame({"rt": np.arange(40) / 50, "hand": hands})
        given.events[:, 2], given.event_id = 1, {"cue": 1}
        given.save(tmp_path / f"day{seed + 1}-epo.fif", verbose="error")
    draft = draft_study(tmp_path, tmp_path / "study.yaml")
    assert draft.problem is None and list(yaml.safe_load(draft.text)["data"]["classes"]) == [
        "left",
        "right",
    ]
    data = {"root": tmp_path, "subjects": {"A": "*-epo.fif"}}
    ((_, holdout),) = hpo.load_trials({"data": data | {"labels": "hand"}}).values()
    assert holdout.metadata["label"].tolist() == hands.tolist()
    with pytest.raises(InputError, match=r"no column 'hands', only rt, hand"):
        hpo.load_trials({"data": data | {"labels": "hands"}})
    assert (
        run(tmp_path / "out", {"A": given}, STUDY | {"data": {"labels": "hand"}}).validation.score[
            0
        ]
        > 0.8
    )


@pytest.mark.parametrize("as_array", [False, True])
def test_a_saved_estimator_is_a_decoder(as_array, tmp_path):
    train, later = (epochs(seed).get_data() if as_array else epochs(seed) for seed in (0, 1))
    search = hpo.SearchClassifier({"models": ["band_power", "csp_lda"]}, candidates=2, sfreq=SFREQ)
    search.fit(train, planted().labels + 5).save(tmp_path / "fit.hpo")
    decoder = hpo.load_decoder(tmp_path / "fit.hpo")
    np.testing.assert_allclose(decoder.predict_proba(later), search.predict_proba(later), atol=1e-4)
    assert decoder.classes == ("5", "6") and "saved from an estimator" in decoder.about
    assert (
        "calibrated on 4"
        in decoder.calibrate(later, planted(seed=1).labels + 5, n_per_class=2).about
    )


def test_groups_stay_whole_in_a_searchs_folds():
    trials, groups = planted(60), np.arange(60) % 4
    search = hpo.SearchClassifier("band_power", candidates=1, sfreq=SFREQ)
    with mock.patch.object(estimators, "SearchPlan", side_effect=estimators.SearchPlan) as spy:
        search.fit(trials.signals, trials.labels, groups=groups)
    folds = spy.call_args.args[4]
    assert len(folds) == 4 and all(not set(groups[a]) & set(groups[b]) for a, b in folds)
    with pytest.raises(InputError, match="one group"):
        search.fit(trials.signals, trials.labels, groups=np.zeros(60))


def test_the_objective_can_be_the_area_under_the_roc_curve(tmp_path):
    search = {"space": "band_power", "candidates": 3, "objective": "roc_auc", "folds": "sessions"}
    found = run_here(
        write_study(tmp_path, effect=0.35, search=search),
        tmp_path / "out",
        ["search", "validate", "report"],
    )
    winner, labels = found.searches["A100"].winner, [planted(seed=650 + n).labels for n in (1, 0)]
    areas = [
        roc_auc_score(true, read(found.out_of_fold_path, fold.out_of_fold, 40, 2)[:, 1])
        for fold, true in zip(winner.folds, labels, strict=True)
    ]
    assert found.table("candidates").score.max() == pytest.approx(np.mean(areas), abs=1e-3)
    three = epochs(0)
    three.events[::3, 2], three.event_id = 3, three.event_id | {"feet": 3}
    with pytest.raises(InputError, match="is for two classes, and the study has 3"):
        run(tmp_path / "three", {"A": three}, {"search": search | {"folds": 2}})


def test_the_reference_is_a_hyperparameter(tmp_path):
    names = ("Cz", "FCz", "CPz", "C1", "C2", "O1", "AUX")
    shape, x = Shape(7, 50, 2, 50.0, 0.0, names), np.random.default_rng(0).normal(size=(2, 7, 50))

    def seen(reference, shape=shape):
        model = resolve({"model": "band_power", "reference": reference}, shape)
        return model.preprocessor.apply(x).transpose(0, 2, 1)

    np.testing.assert_allclose(seen("none"), x, atol=1e-6)
    np.testing.assert_allclose(seen("average"), x - x.mean(axis=1, keepdims=True), atol=1e-6)
    np.testing.assert_allclose(seen("laplacian")[:, 0], x[:, 0] - x[:, 1:5].mean(axis=1), atol=1e-3)
    np.testing.assert_allclose(seen("laplacian")[:, 6], x[:, 6], atol=1e-6)
    with pytest.raises(ImpossibleCandidate, match="10-05"):
        seen("laplacian", Shape(7, 50, 2, 50.0, 0.0))
    space = {"model": "band_power", "parameters": {"reference": ["laplacian", "none", "average"]}}
    found = run_here(write_study(tmp_path, effect=0.4, search={"space": space}), tmp_path / "out")
    assert found.table("candidates").cv_loss.nunique() == 3
    table = hpo.load_decoder(found.model_path("A100")).predict_recording(tmp_path / "A-h.mat")
    np.testing.assert_allclose(table.p_left, found.table("predictions").p_left[:40], atol=1e-5)
