import json

import pytest

from hpo.report.analysis.methods import methods
from hpo.report.analysis.wording import is_simulated
from hpo.runs.folder import RunFolder
from hpo.runs.records import CommandRecord
from hpo.study.space import Space
from tests.report.simulated import simulate_run


def paragraph(run):
    return methods(run, Space.model_validate(run.study["search"]["space"]), ["optimizer"])


def test_methods_tell_the_run_s_own_settings(tmp_path):
    run = simulate_run(
        tmp_path,
        fractions=(25, 100),
        candidates=13,
        effect=0,
        search={"sampler": "hyperopt", "folds": "sessions", "seed": 7}
        | {"fixed": {"n_steps": 50, "patience": 3, "momentum": 0.5}, "objective": "kappa"},
        preprocess={"band": [8, 30], "reference": "average", "resample": 100},
        adapt="align",
    )
    text = paragraph(run)
    for words in (
        *("simulated EEG of 1 subject", "8-30 Hz", "common average", "resampled to 100 Hz"),
        *("earliest 25 and 100%", "13 candidates", "seed 7", "by kappa", "whole recordings"),
        "1 with the space's defaults, 9 drawn at random and 3 proposed by Hyperopt",
        "n_steps = 50 and momentum = 0.5 (where it applied).",
        *("3 repeats", "CSP + LDA", "Euclidean alignment", "one-sided binomial test"),
    ):
        assert words in text
    for words in ("stopped early", "patience", "crops", "separate sessions"):
        assert words not in text


def test_a_sampler_or_warm_start_that_gave_no_candidate_gets_no_credit(tmp_path):
    text = paragraph(simulate_run(tmp_path, candidates=10, search={"warm_start": True}))
    assert "9 drawn at random." in text
    assert "TPE" not in text and "warm" not in text


def test_the_journal_s_word_on_a_candidate_s_origin_is_taken(tmp_path):
    run = simulate_run(tmp_path, candidates=12)
    for candidate in run.searches["A100"].candidates[1:]:
        candidate.origin = "warm_start" if candidate.draw == 1 else "random"
    assert "1 warm-started from the winners of earlier searches and 10 drawn" in paragraph(run)


def test_a_later_study_that_was_never_validated_changes_no_sentence(tmp_path):
    before = paragraph(simulate_run(tmp_path, adapt="align"))
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    manifest["study"]["adapt"] = {"method": "batch_norm", "causal": True}
    manifest["study"]["validation"] = {"repeats": 9, "ensemble": 4, "baselines": ["svm"]}
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    assert paragraph(RunFolder(tmp_path)) == before


def test_every_version_that_trained_something_is_named(tmp_path, monkeypatch):
    run = simulate_run(tmp_path, candidates=1, failing=0)
    commands = [
        CommandRecord(time=0, versions={"keras": version, "mne": "1.9"})
        for version in ("3.1", "3.2")
    ]
    monkeypatch.setattr(RunFolder, "commands", commands)
    assert paragraph(run).endswith("Software: keras 3.1 then 3.2 and mne 1.9.")


@pytest.mark.parametrize(("band", "words"), [([0.1, 40], "to 0.1-40 Hz"), ([None, None], "not ba")])
def test_an_automatic_band_is_told_as_it_was_applied(tmp_path, band, words):
    text = paragraph(simulate_run(tmp_path, candidates=1, facts={"band": band}))
    assert words in text and "continuous" not in text


def test_a_folder_s_name_does_not_make_recordings_simulated(tmp_path):
    notes = ["simulated_driving/day1.edf: left out 3 trials that duplicate earlier ones."]
    assert not is_simulated(simulate_run(tmp_path, candidates=0, notes=notes))
