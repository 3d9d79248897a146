"""Models that can no longer win drop out of `auto`, judged by the training trials alone."""

import json
import subprocess
import sys

import numpy as np
import pytest
import yaml

from hpo.cli.display import make_console, progress_table
from hpo.decoder.fitting import FoldResult
from hpo.models.crops import Votes
from hpo.report.analysis.findings import unfinished
from hpo.report.analysis.leaderboard import on_dropping_out
from hpo.search import cross_validation, halving
from tests.models.paradigms import simulate
from tests.support import run_here, write_session, write_study

pytestmark = pytest.mark.slow

SEARCH = ["search"]
CHANNELS = ["C3", "C4", "Cz", "FC3", "FC4", "CP3", "CP4", "Pz"]


def study(folder, models=None, candidates=100, classes=("left", "right"), n_channels=8, **search):
    for seed, name in enumerate(("t1", "t2", "h")):
        trials, _ = simulate("rhythm", 50, n_channels, effect=0.5, seed=seed)
        if not (path := folder / f"A-{name}.mat").exists():
            write_session(path, trials)
    data = {
        "subjects": {"A": {"train": "A-t*.mat", "holdout": "A-h.mat"}},
        "classes": dict(zip(classes, (1, 2), strict=True)),
        "sfreq": 100,
        "channels": CHANNELS[:n_channels],
    }
    space = {"models": models} if models else "auto"
    search = {"space": space, "candidates": candidates, "folds": 5, "sampler": "random"} | search
    return write_study(folder, data=data, search=search, validation={"baselines": []})


@pytest.fixture
def error_rates(monkeypatch):
    """In place of being fitted, a model is wrong about the share of the trials that it has here."""
    rates = {}

    def cross_validate(values, training, folds, *, first_fold, **_):
        for index, fold in list(enumerate(folds))[first_fold:]:
            is_wrong = np.arange(len(fold.test)) < round(rates[values["model"]] * len(fold.test))
            p = 0.1 + 0.8 * np.eye(2)[training.trials.labels[fold.test] ^ is_wrong]
            yield FoldResult(index, fold.test, Votes(p, p), 1, 0.0, 0.0)

    monkeypatch.setattr(cross_validation, "cross_validate", cross_validate)
    return rates


def tried(run):
    return run.table("candidates").model.value_counts().to_dict()


THREE = ["tangent_space", "xdawn_tangent", "shrinkage_lda"]
# With 100 trials, the losses are .34, .51 and .69, and a standard error is .1.
THEIR_RATES = dict(zip(THREE, (0.1, 0.2, 0.5), strict=True))


def test_a_model_drops_out_after_its_defaults_or_its_first_round_and_all_say_so(
    tmp_path, error_rates
):
    error_rates |= THEIR_RATES
    run = run_here(study(tmp_path, THREE, 30), tmp_path / "out", SEARCH)
    assert tried(run) == {"tangent_space": 10, "xdawn_tangent": 4, "shrinkage_lda": 1}
    assert run.searches["A100"].dropped == {
        "shrinkage_lda": halving.BEHIND_AFTER_DEFAULTS,
        "xdawn_tangent": halving.BEHIND_IN_ANOTHER_PARADIGM,
    }
    assert on_dropping_out(list(run.searches.values())) == [
        f"Dropped out: shrinkage_lda. {halving.BEHIND_AFTER_DEFAULTS}",
        f"Dropped out: xdawn_tangent. {halving.BEHIND_IN_ANOTHER_PARADIGM}",
    ]
    with (console := make_console()).capture() as shown:
        console.print(progress_table(run, 1))
    assert "15/15" in shown.get() and "Dropped out: xdawn_tangent." in shown.get()
    assert "searches are done" in unfinished(run)
    longer = run_here(study(tmp_path, THREE, 36), run.path, SEARCH)
    assert tried(longer) == {"tangent_space": 12, "xdawn_tangent": 4, "shrinkage_lda": 1}


def test_a_model_of_the_studys_paradigm_is_tuned_for_as_long_as_it_has_weight(
    tmp_path, error_rates
):
    error_rates |= {"tangent_space": 0.1, "band_power": 0.2}
    run = run_here(study(tmp_path, list(error_rates), 12), tmp_path / "out", SEARCH)
    assert tried(run) == {"tangent_space": 6, "band_power": 6}


def test_no_model_drops_out_where_each_class_is_one_block(tmp_path, error_rates):
    error_rates |= THEIR_RATES
    trials, _ = simulate("rhythm", 104, 8, effect=0.5, seed=7)
    write_session(tmp_path / "A-sorted.mat", trials[trials.labels.argsort(kind="stable")])
    settings = yaml.safe_load((path := study(tmp_path, THREE, 15)).read_text())
    settings["data"]["subjects"]["A"]["train"] = "A-sorted.mat"
    path.write_text(yaml.safe_dump(settings, sort_keys=False))
    assert tried(run_here(path, tmp_path / "out", SEARCH)) == dict.fromkeys(THREE, 5)


def test_without_pruning_or_in_a_run_of_an_earlier_release_each_model_has_its_share(
    tmp_path, error_rates
):
    error_rates |= THEIR_RATES
    unpruned = run_here(study(tmp_path, THREE, 15, pruning=False), tmp_path / "unpruned", SEARCH)
    assert set(tried(unpruned).values()) == {5}
    old = run_here(study(tmp_path, THREE, 1), tmp_path / "old", SEARCH)
    lines = [json.loads(line) for line in (old.path / "journal.jsonl").read_text().splitlines()]
    for line in (line for line in lines if line["kind"] == "search"):
        del line["facts"]["paradigm"], line["facts"]["drops_models"]
    (old.path / "journal.jsonl").write_text("".join(f"{json.dumps(line)}\n" for line in lines))
    continued = run_here(study(tmp_path, THREE, 15), old.path, SEARCH)
    in_rounds = [model for model in THREE for _ in range(4)] + THREE
    assert continued.table("candidates").model.tolist() == in_rounds


@pytest.mark.parametrize(
    ("classes", "first"),
    [(("left", "right"), "tangent_space"), (("other", "target"), "stationary_lda")],
)
def test_one_candidate_is_of_the_studys_own_paradigm(tmp_path, classes, first):
    run = run_here(study(tmp_path, candidates=1, classes=classes), tmp_path / "out", SEARCH)
    assert tried(run) == {first: 1}


@pytest.mark.parametrize(
    ("rhythms", "evoked", "network", "n_channels", "n_folds", "reason"),
    [
        (0.1, 0.5, 0.1, 8, 5, None),
        (0.05, 0.5, 0.5, 8, 1, "On the folds that it ran"),
        (0.5, 0.1, 0.1, 8, 0, "only on rhythms"),
        (0.1, 0.5, 0.1, 3, 0, "under 8 channels"),
        (0.0, 0.5, 0.1, 8, 0, "nothing to gain"),
    ],
)
def test_the_network_runs_only_where_and_while_it_may_gain(
    tmp_path, error_rates, rhythms, evoked, network, n_channels, n_folds, reason
):
    error_rates |= {"band_power": rhythms, "shrinkage_lda": evoked, "eegnet": network}
    shares = {"band_power": {"share": 26}, "shrinkage_lda": {"share": 26}, "eegnet": {"share": 1}}
    run = run_here(study(tmp_path, shares, 30, n_channels=n_channels), tmp_path / "out", SEARCH)
    search = run.searches["A100"]
    folds = [fold for c in search.candidates if c.values["model"] == "eegnet" for fold in c.folds]
    assert len(folds) == n_folds
    assert reason in search.dropped["eegnet"] if reason else "eegnet" not in search.dropped


@pytest.mark.parametrize("transfer", [False, True])
def test_other_subjects_trials_can_start_the_network_which_then_only_adapts(
    tmp_path, error_rates, monkeypatch, transfer
):
    monkeypatch.setattr(halving, "_FEWEST_TRIALS_A_CHANNEL", 20)  # one subject has 12.5
    error_rates |= {"band_power": 0.2, "eegnet": 0.2}
    path = study(tmp_path, {"band_power": {"share": 52}, "eegnet": {"share": 1}}, 30)
    document = yaml.safe_load(path.read_text())
    for seed, name in enumerate(("t1", "t2", "h"), 3):
        write_session(tmp_path / f"B-{name}.mat", simulate("rhythm", 50, 8, seed=seed)[0])
    document["data"]["subjects"]["B"] = {"train": "B-t*.mat", "holdout": "B-h.mat"}
    path.write_text(yaml.safe_dump(document | {"transfer": transfer}, sort_keys=False))
    search = run_here(path, tmp_path / "out", SEARCH).searches["A100"]
    networks = [c.values for c in search.candidates if c.values["model"] == "eegnet"]
    assert [values["fine_tuning_passes"] for values in networks] == ([50] if transfer else [])


def test_an_erp_study_starts_no_network_for_a_rhythm_that_only_keeps_up(tmp_path, error_rates):
    error_rates |= {"band_power": 0.35, "shrinkage_lda": 0.3}
    shares = {"band_power": {"share": 26}, "shrinkage_lda": {"share": 26}, "eegnet": {"share": 1}}
    run = run_here(study(tmp_path, shares, 30, ("other", "target")), tmp_path / "out", SEARCH)
    assert list(run.searches["A100"].dropped) == ["eegnet"] and "eegnet" not in tried(run)


def test_a_study_that_starts_no_network_never_loads_tensorflow(tmp_path):
    shares = {"band_power": {"share": 2}, "shrinkage_lda": {"share": 50}, "eegnet": {"share": 1}}
    script = (
        "import sys, hpo\n"
        "from unittest import mock\n"
        "with mock.patch('hpo.report.build.write_report'):\n"
        "    run = hpo.run(sys.argv[1], out=sys.argv[2], workers=0)\n"
        "assert 'eegnet drops out' in (run.path / 'run.log').read_text()\n"
        "assert not {'tensorflow', 'keras'} & set(sys.modules)"
    )
    path = study(tmp_path, shares, 30, n_channels=3)
    subprocess.run([sys.executable, "-c", script, path, tmp_path / "out"], check=True)
