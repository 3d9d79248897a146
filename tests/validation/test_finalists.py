import numpy as np
import pytest

import hpo
from hpo.errors import InputError
from hpo.study import load_study
from tests.support import Notes, planted, run_here, write_session, write_study

# At this rate a network learns nothing, so its scores show which fits had it.
UNTRAINED = {"learning_rate": 1e-9}
SEARCH = {"candidates": 1, "folds": 2}


def validated(folder, notes=None, stages=("search", "validate"), **validation):
    validation |= {"repeats": 1, "baselines": []}
    study = write_study(folder, search=SEARCH, validation=validation)
    return run_here(study, folder / "out", stages, notes)


def assert_saved_decoder_was_scored(run):
    saved = hpo.load_decoder(run.model_path("A100")).predict_recording(run.path.parent / "A-h.mat")
    for column in ("predicted", "p_left"):
        assert saved[column].tolist() == run.table("predictions")[column].tolist()


@pytest.mark.slow
def test_the_final_training_is_the_decoders_alone_and_can_be_taken_back(tmp_path):
    notes = Notes()
    run = validated(tmp_path, notes, training=UNTRAINED | {"momentum": 0.9})
    row, candidates = run.table("validation").iloc[0], run.table("candidates")
    assert row.score < 0.8 < row.default_score and candidates.score[0] > 0.8
    assert any("training.momentum has no effect" in note for note in notes)
    assert_saved_decoder_was_scored(run)

    run = validated(tmp_path)
    assert run.table("validation").score[0] == row.default_score
    assert run.table("candidates").equals(candidates)

    run = validated(tmp_path, training=UNTRAINED)
    assert run.table("validation").score[0] == row.score
    assert_saved_decoder_was_scored(run)


@pytest.mark.slow
def test_the_mean_probability_can_decide_and_the_report_says_what_was_done(tmp_path):
    write_study(tmp_path, effect=0)  # on noise, a vote and a mean often disagree
    voted = validated(tmp_path, training={"n_steps": 20}).table("predictions")
    stages = ("validate", "report")
    run = validated(tmp_path, stages=stages, training={"n_steps": 20}, decision="probability")
    predictions = run.table("predictions")
    assert np.allclose(predictions.p_left, voted.p_left, atol=1e-5)
    assert (predictions.predicted != voted.predicted).any()
    assert ((predictions.p_left > 0.5) == (predictions.predicted == "left")).all()
    assert_saved_decoder_was_scored(run)
    page = " ".join((run.path / "report.html").read_text(encoding="utf-8").split())
    assert "In that training alone, we fixed n_steps = 20" in page
    assert "mean log-odds of its networks" in page and "changed after the search" in page
    assert "scaled by a temperature" not in page


@pytest.mark.slow
def test_a_calibrated_decoder_keeps_the_training_of_its_search(tmp_path):
    for seed, session in enumerate(("t1", "t2", "h")):
        trials = planted(effect=1.5, seed=seed)
        dropped = np.flatnonzero(trials.labels == 1)[::2]
        write_session(tmp_path / f"A-{session}.mat", trials[np.delete(np.arange(40), dropped)])
    notes = Notes()
    row = validated(tmp_path, notes, training=UNTRAINED).table("validation").iloc[0]
    assert row.score == row.default_score
    assert any("no effect where the classes are unequal" in note for note in notes)


@pytest.mark.parametrize(
    ("space", "training", "message"),
    [
        ("auto", {"n_steps": 9}, "needs a space of networks alone"),
        ("csp_lda", {"n_steps": 9}, "needs a space of networks alone"),
        ("deep_convnet", {"window_size": 50}, "belongs in `search.fixed`"),
        ("deep_convnet", {"n_step": 9}, "n_steps"),
        ("deep_convnet", {"channel_scaling": 2}, "training.channel_scaling"),
    ],
)
def test_a_final_training_that_cannot_work_is_refused_at_once(space, training, message):
    study = {"data": {"subjects": {"A": "unread"}}, "search": {"space": space}}
    with pytest.raises(InputError, match=message):
        load_study(study | {"validation": {"training": training}})
