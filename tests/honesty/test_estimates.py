"""What a calibration and a comparison say of simulated trials and people that they meet again."""

import json
import re
import zipfile
from dataclasses import replace
from unittest import mock

import mne
import numpy as np
import pytest

import hpo
from hpo.report.analysis import by_model, findings
from hpo.report.analysis.outcomes import outcomes
from hpo.runs.folder import RunFolder
from hpo.study import catalogue
from tests.honesty.designs import CLASSES, SECONDS, SFREQ, shuffled, take

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    models = [values for values in catalogue.untuned_models() if values["model"] == "band_power"]
    monkeypatch.setattr(catalogue, "untuned_models", lambda: models)
    monkeypatch.setattr("hpo.report.build.write_report", mock.Mock())
    with mne.use_log_level("error"):
        yield


def with_effect(seed, channel, n_trials=40):
    recording = take(f"day{seed}", seed, shuffled(seed, n_trials))
    for onset in recording.onsets[recording.labels == 1]:
        recording.signals[channel, int(onset * SFREQ) : int((onset + SECONDS) * SFREQ)] *= 2
    return recording


def saved(recording, folder):
    path = folder / f"{recording.name}_raw.fif"
    path.parent.mkdir(exist_ok=True)
    recording.raw().save(path)
    return path


@pytest.fixture
def parent(tmp_path):
    """It listens to the first channel."""
    files = [saved(with_effect(seed, 0), tmp_path).name for seed in (1, 2)]
    data = {"root": str(tmp_path), "subjects": {"A": files}, "classes": CLASSES}
    study = {
        "data": data | {"trial": [0, SECONDS]},
        "search": {"space": "band_power", "candidates": 1, "folds": 2},
        "validation": {"baselines": []},
    }
    return hpo.load_decoder(hpo.run(study, out=tmp_path / "run", workers=0).decoder_path("A100"))


def test_a_copy_is_left_out(parent, tmp_path, caplog):
    new = take("new", 5, shuffled(5))
    files = [saved(new, tmp_path), saved(replace(new, name="backup"), tmp_path)]
    assert parent.calibrate(files).about == parent.calibrate(files[0]).about
    assert "Left out 32 trials that are copies" in caplog.text


def test_todays_run_joins_last_weeks_and_alone_gives_the_estimate(parent, tmp_path):
    noise = saved(take("today", 5, shuffled(5)), tmp_path)
    about = parent.calibrate([tmp_path / "day1_raw.fif", noise]).about
    assert "on 72 trials" in about and "fitted to 40 of them" in about
    assert "not shown to beat chance" in about and "only if" not in about
    assert "fitted to all of them" in parent.calibrate(tmp_path / "day1_raw.fif").about


def test_the_rest_of_a_block_that_was_seen_is_not_new(parent):
    epochs = take("blocks", 5, np.repeat([0, 1] * 4, 6)).epochs()
    first = parent.calibrate(epochs[::6])
    assert "fitted to all of them, or to trials of their blocks" in first.calibrate(epochs).about


def test_a_decoder_knows_the_trials_of_the_population_that_joined_it(tmp_path):
    files = [saved(with_effect(seed, 0, 12), tmp_path).name for seed in range(4)]
    data = {"root": str(tmp_path), "subjects": {"A": files[:2], "B": files[2:]}}
    study = {
        "data": data | {"classes": CLASSES, "trial": [0, SECONDS]},
        "search": {"space": "band_power", "candidates": 1, "folds": 2},
        "validation": {"baselines": []},
        "transfer": True,
    }
    decoder = hpo.load_decoder(hpo.run(study, out=tmp_path / "run", workers=0).decoder_path("A100"))
    seen = decoder.predict_recording([tmp_path / file for file in files]).groupby("file").seen
    assert seen.mean().tolist() == [1, 0, 1, 0]


def test_it_says_whether_calibration_helped(parent, tmp_path):
    changed = parent.calibrate(saved(with_effect(6, 2), tmp_path)).about
    assert re.search(r"first decoder gets [3-6]\d% on the same trials, so calibration hel", changed)
    same = parent.calibrate(saved(with_effect(7, 0), tmp_path)).about
    assert "gets 100% on the same trials, which is the same. More trials would add little" in same
    few = parent.calibrate(tmp_path / "day7_raw.fif", n_per_class=6).about
    assert "More trials are worth recording" in few


def test_a_decoder_of_an_earlier_format_keeps_the_caveat_and_passes_it_on(parent, tmp_path):
    parent.save(tmp_path / "new.hpo")
    with (
        zipfile.ZipFile(tmp_path / "new.hpo") as new,
        zipfile.ZipFile(tmp_path / "old.hpo", "w") as old,
    ):
        for name in (name for name in new.namelist() if name.startswith("member_")):
            old.writestr(name, new.read(name))
        old.writestr(
            "hpo.json", json.dumps(json.loads(new.read("hpo.json")) | {"format_version": 3})
        )
    hpo.load_decoder(tmp_path / "old.hpo").calibrate(tmp_path / "day2_raw.fif").save(
        tmp_path / "a.hpo"
    )
    about = hpo.load_decoder(tmp_path / "a.hpo").calibrate(saved(with_effect(7, 0), tmp_path)).about
    assert "only if the first decoder had not seen" in about


def test_a_person_counts_once_under_any_name_and_classes(tmp_path):
    for seed in range(8):
        name = f"sub-{seed // 4}/day{seed % 4}"
        saved(replace(take("", seed, shuffled(seed, 12)), name=name), tmp_path)

    def run(name, subjects, classes):
        study = {
            "data": {
                "root": str(tmp_path),
                "subjects": subjects,
                "classes": classes,
                "trial": [0, 2],
            },
            "search": {"space": {"models": ["band_power", "csp_lda"]}, "candidates": 2, "folds": 2},
            "validation": {"baselines": ["csp_lda"]},
        }
        return RunFolder(hpo.run(study, out=tmp_path / name, workers=0).path)

    early = {f"early{n}": f"sub-{n}/day[01]_raw.fif" for n in (0, 1)}
    late = {f"late{n}": f"sub-{n}/day[23]_raw.fif" for n in (0, 1)}
    one = run("one", early | late, CLASSES)
    two = run("two", {"X": early["early0"]}, dict(zip("ab", CLASSES, strict=True)))
    comparison = by_model.compare_models([one, two])
    assert set(comparison.means.n_subjects) == set(comparison.pairs.n_subjects) == {2}
    assert findings.on_the_holdout(outcomes(one))[2].short == "Too few subjects to tell"
