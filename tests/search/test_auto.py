"""`space: auto`, with this process as the one worker."""

import shutil
import subprocess
import sys
from dataclasses import replace
from itertools import pairwise
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import hpo
from hpo import InputError, pipeline
from hpo.cluster.inputs import in_memory, map_inputs
from hpo.cluster.request import Request
from hpo.models.temperature import TemperatureScaling
from hpo.report.build import write_report
from hpo.runs.folder import RunFolder
from hpo.runs.history import Candidate
from hpo.search import ensemble, rounds
from hpo.study import load_study
from tests.models.paradigms import simulate
from tests.support import (
    Notes,
    made_up_fold,
    planted,
    records,
    run_here,
    write_session,
    write_study,
)

pytestmark = pytest.mark.slow

CLASSICAL = {"include": "auto", "models": {"eegnet": {"share": 0}}}
FEW = {"models": ["band_power", "shrinkage_lda", "cca"], "ensemble": 2}
NETWORK = {"share": 1, "parameters": {"filters": 4, "kernel_size": 7, "n_steps": 20}}


def study(folder, space=FEW, candidates=14, effect=0.6, search=None, **sections):
    search = {"space": space, "candidates": candidates, "folds": None} | (search or {})
    sections = {"validation": {"baselines": []}} | sections
    return write_study(folder, effect=effect, search=search, **sections)


def what_was_chosen(run):
    return run.table("candidates").drop(columns="seconds").to_csv() + run.table("members").to_csv()


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("auto")
    return run_here(study(folder, CLASSICAL, 40, validation={}), folder / "out")


def test_it_finds_the_kind_of_model_that_suits_the_signal(finished):
    members, row = finished.table("members"), finished.table("validation").iloc[0]
    assert list(members) == ["search", "number", "model", "weight"]
    assert members.weight.sum() == pytest.approx(1) and members.model.nunique() > 2
    assert members[members.model.str.contains("lda|xdawn")].weight.sum() < 0.1
    assert row.accuracy > 0.85 and row.repeats == 1 and "tangent" in row.baseline
    assert row.ensemble == len(members) and 0.85 < row.optimistic_ensemble_cv_score <= 1


def test_each_model_that_can_win_has_its_share_and_the_log_says_why_not_the_others(finished):
    counts = finished.table("candidates").model.value_counts()
    dropped = list(finished.searches["A100"].dropped)
    assert len(counts) == 8 and counts.drop(dropped).between(5, 6).all()
    assert (counts[["stationary_lda", "shrinkage_lda", "xdawn_tangent"]] == 1).all()
    assert "shrinkage_lda drops out. The loss at the defaults" in finished.log_path.read_text()
    assert "cca is left out. An SSVEP model needs" in finished.log_path.read_text()
    assert {c.origin for c in finished.searches["A100"].finished} >= {"defaults", "random", "tpe"}


def test_its_decoder_repeats_validation_without_tensorflow(finished):
    path = hpo.load_run(finished.path).decoder_path("A100")
    assert path.name == "A100.hpo"
    script = (
        "import sys, hpo\n"
        "print(hpo.load_decoder(sys.argv[1]).predict_recording(sys.argv[2]).p_left.tolist())\n"
        "assert not {'tensorflow', 'keras', 'ray'} & set(sys.modules)"
    )
    recording = finished.path.parent / "A-h.mat"
    printed = subprocess.check_output([sys.executable, "-c", script, path, recording], text=True)
    found = np.array(printed.strip("[]\n").split(","), float)
    np.testing.assert_allclose(found, finished.table("predictions").p_left, atol=1e-5)
    with pytest.raises(InputError, match="no search 'A10'"):
        hpo.load_run(finished.path).decoder_path("A10")


def test_its_report_opens_with_the_leaderboard(tmp_path):
    run = run_here(study(tmp_path, search={"fractions": [50, 100]}), tmp_path / "out")
    page = write_report(run).read_text(encoding="utf-8")
    assert page.index('id="leaderboard"') < page.index('id="holdout"')
    for words in (
        "That figure is optimistic",
        "Left out: cca.",
        "Dropped out: shrinkage_lda (",
        "Each model was tuned by itself",
    ):
        assert words in page
    assert (run.figures_path / "band_power-boxplot-n_bands.png").exists()


def test_the_holdout_changes_no_candidate_member_or_weight(tmp_path):
    before = run_here(study(tmp_path), tmp_path / "before")
    write_session(tmp_path / "A-h.mat", planted(34, effect=0, seed=99))
    assert what_was_chosen(before) == what_was_chosen(run_here(study(tmp_path), tmp_path / "after"))


def test_with_shuffled_labels_it_stays_at_chance(tmp_path):
    for seed, name in enumerate(("t1", "t2", "h")):
        trials = planted(300 if name == "h" else 40, seed=seed)
        shuffled = np.random.default_rng(seed + 60).permutation(trials.labels)
        write_session(tmp_path / f"A-{name}.mat", replace(trials, labels=shuffled))
    run = run_here(study(tmp_path, CLASSICAL, 16), tmp_path / "out")
    row = run.table("validation").iloc[0]
    assert abs(row.accuracy - 0.5) < 0.07 and row.verdict == "not shown"
    assert run.table("candidates").cv_accuracy.max() < 0.7
    assert run.table("predictions").p_left.between(0.15, 0.85).all()


def test_a_run_that_was_cut_off_anywhere_continues_to_the_same_decoder(tmp_path):
    whole = run_here(study(tmp_path), tmp_path / "whole")
    lines = (whole.path / "journal.jsonl").read_bytes().splitlines(keepends=True)
    for n_kept in (9, len(lines) // 2, len(lines) - 8):
        cut = shutil.copytree(whole.path, tmp_path / f"cut{n_kept}")
        shutil.rmtree(cut / "models")
        (cut / "journal.jsonl").write_bytes(b"".join(lines[:n_kept]) + lines[n_kept][:9])
        again = run_here(study(tmp_path), cut)
        assert what_was_chosen(again) == what_was_chosen(whole)
        assert again.model_path("A100").read_bytes() == whole.model_path("A100").read_bytes()


def test_the_order_in_which_workers_finish_changes_nothing(tmp_path):
    def last_first(stages, *_):
        for stage in stages:
            while stage.has_work:
                held = {}
                while len(held) < 6 and (offer := stage.next_job(held)):
                    held[offer[0].key] = offer
                for job, inputs in reversed(held.values()):
                    for report in job.run(**map_inputs(in_memory, inputs)):
                        stage.on_report(job, report)

    path = study(tmp_path, candidates=20)
    with mock.patch.object(pipeline, "run_on_workers", last_first):
        loaded = pipeline.load(load_study(path), [])
        many = pipeline.execute(loaded, tmp_path / "many", Request(), Notes(), ["search"])
    assert what_was_chosen(many) == what_was_chosen(run_here(path, tmp_path / "one", ["search"]))


def test_a_larger_budget_extends_a_run_and_renews_its_decoder(tmp_path):
    first = run_here(study(tmp_path, candidates=4), tmp_path / "out")
    searched = run_here(study(tmp_path, candidates=12), first.path, ["search"])
    assert searched.table("validation").empty and len(searched.table("members"))
    run = run_here(study(tmp_path, candidates=12, validation={"ensemble": 7}), first.path)
    assert len(run.table("members")) == 7 == run.table("validation").ensemble[0]
    assert (run.path / "models" / "earlier" / "A100.1.hpo").exists()


def test_networks_follow_the_first_round_and_what_a_member_cannot_honour_is_said(tmp_path):
    space = {"models": {"log_power": NETWORK, "band_power": {"share": 3}}}
    settings = {"subjects": "AB", "transfer": True, "adapt": True, "search": {"folds": 2}}
    notes = Notes()
    path = study(tmp_path, space, 4, validation={"ensemble": 2, "baselines": []}, **settings)
    run = run_here(path, tmp_path / "out", notes=notes)
    assert run.table("candidates").model.tolist() == (3 * ["band_power"] + ["log_power"]) * 2
    assert run.searches["A100"].result.pretrained and run.searches["A100"].result.inherited
    assert " ".join(notes).count("adapt by alignment alone") == 1 and "batch_norm" not in " ".join(
        notes
    )
    decoder = hpo.load_decoder(run.path / "models" / "A100-adapted.hpo")
    expected = run.table("predictions").query("search == 'A100'").adapted_p_left
    np.testing.assert_allclose(
        decoder.predict_recording(tmp_path / "A-h.mat").p_left, expected, atol=1e-4
    )


def test_a_classical_model_can_be_searched_alone_on_pooled_subjects(tmp_path):
    path = study(tmp_path, "tangent_space", 3, 1.0, subjects="AB", protocol="pooled")
    run = run_here(path, tmp_path / "out")
    assert run.table("members").weight.tolist() == [1] and run.table("validation").score[0] > 0.9
    assert run.model_path("pooled100").suffix == ".hpo"


def test_a_users_scikit_learn_pipeline_joins_only_where_code_is_allowed(tmp_path, monkeypatch):
    (tmp_path / "own_pipeline.py").write_text(
        "from pyriemann.estimation import Covariances\n"
        "from pyriemann.tangentspace import TangentSpace\n"
        "from sklearn.pipeline import make_pipeline\n"
        "from sklearn.svm import SVC\n"
        "def build(C):\n"
        "    return make_pipeline(Covariances('oas'), TangentSpace(), SVC(C=C))\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    own = {"own_pipeline:build": {"parameters": {"C": [0.5, 1.0]}}}
    path = study(tmp_path, {"models": {"shrinkage_lda": None} | own}, 8, 2.0)
    with pytest.raises(InputError, match="--allow-code"):
        load_study(path)
    run = run_here(path, tmp_path / "out")
    assert run.table("candidates").model.value_counts().tolist() == [6, 2]
    assert run.table("members").model[0] == "own_pipeline:build"
    with pytest.raises(InputError, match="--allow-code"):
        hpo.load_decoder(run.model_path("A100"))
    decoder = hpo.load_decoder(run.model_path("A100"), allow_code=True)
    table = decoder.predict_recording(tmp_path / "A-h.mat")
    assert np.mean(table.true == table.predicted) > 0.9


def test_lost_probabilities_are_named(tmp_path):
    run = run_here(study(tmp_path, candidates=2), tmp_path / "out", ["search"])
    run.out_of_fold_path.unlink()
    with pytest.raises(InputError, match=r"out_of_fold\.bin lacks"):
        run_here(study(tmp_path, candidates=2), run.path)
    assert len(records(run.path, "members")) == 1 and RunFolder(run.path).state == "failed"
    assert len(pd.read_csv(run.path / "members.csv"))


def candidate(number, model, loss):
    fold = made_up_fold(calibration=TemperatureScaling(1.0, [0.0, 0.0], loss, n_trials=100))
    return Candidate(number, {"model": model}, number, "complete", folds=[fold])


def test_a_live_decoder_has_few_members_and_each_model_keeps_its_weight():
    losses = {"tangent_space": 0.3, "band_power": 0.33, "cca": 0.36, "trca": 0.39}
    ranking = [candidate(n, model, losses[model]) for n, model in enumerate(3 * list(losses))]
    shares = np.exp([0, -0.3, -0.6, -0.9])

    def by_model(size):
        weighed = ensemble.weigh(ranking, 3, size, live=True)
        members = [(c.values["model"], weight) for c, weight in weighed]
        return pd.DataFrame(members).groupby(0, sort=False)[1].agg(["size", "sum"])

    assert by_model(None)["size"].to_dict() == dict(zip(losses, [2, 2, 1, 1], strict=True))
    assert by_model(None)["sum"].sum() == pytest.approx(1)
    for size in (4, 9):
        found = by_model(size).loc[list(losses)]
        assert found["size"].sum() == size
        assert found["sum"].to_numpy() == pytest.approx(shares / shares.sum())


def test_only_a_causal_study_limits_its_members(finished, tmp_path):
    causal = run_here(study(tmp_path, CLASSICAL, 40, preprocess={"causal": True}), tmp_path / "out")
    assert len(causal.table("members")) == 6 < len(finished.table("members"))


def test_weights_go_to_unlike_models_and_fall_with_the_loss():
    ranking = [candidate(n, "tangent_space", 0.3) for n in range(5)]
    ranking += [candidate(5, "cca", 0.4), candidate(6, "trca", 0.7), candidate(7, "eegnet", 0.4)]
    weights = {c.number: weight for c, weight in ensemble.weigh(ranking, 2)}
    shares = np.array([0.5, 0.5, 1 / np.e, 2 / np.e])
    assert weights == pytest.approx(dict(zip([0, 1, 5, 7], shares / shares.sum(), strict=True)))


def test_a_larger_total_takes_no_candidate_from_a_model():
    shares = {"cca": 12, "trca": 8, "eegnet": 3}
    each = [rounds.budgets(shares, total) for total in range(47)]
    assert all(not before - after for before, after in pairwise(each))
    assert each[2] == {"cca": 1, "trca": 1} and each[46] == {"cca": 24, "trca": 16, "eegnet": 6}


def test_a_networks_first_candidate_follows_the_first_round_and_its_others_come_last():
    shares, history = {"eegnet": 2, "cca": 8}, []
    while model := rounds.next_model(shares, 10, history):
        history.append(Candidate(len(history), {"model": model}))
    assert [c.values["model"] for c in history] == (4 * ["cca"] + ["eegnet"]) * 2


@pytest.mark.parametrize("n_models", [8, 11], ids=["without frequencies", "with them"])
def test_the_default_budget_holds_one_network(n_models):
    shares = load_study(
        {"data": {"subjects": {"A": "a"}}, "search": {"space": "auto"}}
    ).search.shares
    ssvep = ("cca", "flicker_filters", "narrow_band_tangent")
    shares = {model: share for model, share in shares.items() if n_models > 8 or model not in ssvep}
    assert len(shares) == n_models + 1 and rounds.budgets(shares, 100)["eegnet"] == 1


def test_a_run_continues_when_a_models_share_has_changed(tmp_path):
    def space(share):
        return {"models": {"band_power": {"share": share}, "shrinkage_lda": {"share": 1}}}

    whole_shares = {"pruning": False}
    run_here(study(tmp_path, space(3), 4, search=whole_shares), tmp_path / "out")
    run = run_here(study(tmp_path, space(1), 6, search=whole_shares), tmp_path / "out")
    assert run.table("candidates").model.value_counts().tolist() == [3, 3]
    with pytest.raises(InputError, match="would not be comparable"):
        run_here(study(tmp_path, {"models": ["band_power"]}, 6, search=whole_shares), run.path)


def test_the_estimators_take_classical_models_and_frequencies():
    (train, hertz), (holdout, _) = (simulate("ssvep", 30, seed=seed) for seed in (0, 1))
    names = np.array(["slow", "fast"])
    settings = {"sfreq": 100, "frequencies": dict(zip(names.tolist(), hertz.values(), strict=True))}
    search = hpo.SearchClassifier(FEW, candidates=3, workers=0, **settings)
    for estimator in (hpo.NetworkClassifier("cca", **settings), search):
        estimator.fit(train.signals, names[train.labels])
        assert estimator.score(holdout.signals, names[holdout.labels]) > 0.9
    assert search.members_.model[0] == "cca"
    with pytest.raises(InputError, match="sampling rate is needed for band_high"):
        hpo.NetworkClassifier("tangent_space").fit(train.signals, train.labels)
