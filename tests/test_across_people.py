"""Classifying people: from a folder to a decision for each recording. All data is simulated."""

import zipfile
from unittest import mock

import numpy as np
import pytest
import yaml
from scipy.io import savemat

import hpo
from hpo import metrics, pipeline
from hpo.data.trials import people
from hpo.drafting.draft import draft_study
from hpo.report.analysis.methods import methods
from hpo.report.analysis.outcomes import outcomes
from hpo.report.analysis.people import on_the_result
from hpo.runs.folder import RunFolder
from hpo.study import load_study
from hpo.study.space import Space

pytestmark = pytest.mark.slow

SFREQ = 32


def record(path, seed, *, seconds=12, effect=0.0, n_channels=3, gain=1.0):
    """Noise with a level of the person's own on each channel. The variable is named as the file."""
    rng = np.random.default_rng(seed)
    levels = np.exp(rng.normal(0, 0.1, n_channels) + effect * np.linspace(1, -1, n_channels))
    path.parent.mkdir(parents=True, exist_ok=True)
    signals = gain * 10 * levels * rng.standard_normal((seconds * SFREQ, n_channels))
    savemat(path, {f"v{path.stem}".replace("-", "_"): signals})


def two_groups(folder, n=6, effect=0.0, seconds=lambda person: 12):
    for person in range(2 * n):
        path = folder / ("control", "patients")[person % 2] / f"zq{person:02d}.mat"
        record(path, person, seconds=seconds(person), effect=effect * (person % 2))


def study_of(folder, **data):
    usual = {"pattern": "*/{subject}.mat", "class_from": "path", "classes": ["control", "patients"]}
    return {
        "data": {"root": str(folder), "window": 2, "sfreq": SFREQ} | usual | data,
        "preprocess": {"band": [1, 14], "repair": False},
        "search": {"space": "band_power", "candidates": 1, "fixed": {"band_low": 4}},
        "validation": {"outer_folds": 2, "baselines": []},
        "protocol": "across_people",
    }


def load(study):
    return pipeline.load(load_study(study), [])


def drafted(folder, **choices):
    draft = draft_study(folder, folder / "study.yaml", sfreq=SFREQ, **choices)
    assert draft.problem is None
    return yaml.safe_load(draft.text), draft


def write_table(path, rows):
    path.write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))


def test_from_a_folder_to_a_decision_for_each_recording(tmp_path):
    two_groups(folder := tmp_path / "data", n=8, effect=0.5)
    study, _ = drafted(folder)
    assert (study["protocol"], study["data"]["pattern"]) == ("across_people", "*/{subject}.mat")
    study["data"]["root"], study["search"]["candidates"] = str(folder), 3
    study["validation"]["outer_folds"], study["search"]["folds"] = 2, 2
    with mock.patch("hpo.report.build.write_report"):
        run = hpo.run(study, out=tmp_path / "run", workers=0)

    (row,) = run.summary.to_dict("records")
    assert (row["subject"], row["unit"], row["n_units"]) == ("all", "person", 16)
    assert row["verdict"] == "above chance"
    assert row["score_low"] == pytest.approx(metrics.wilson_interval(row["score"], 8)[0])
    table = run.people
    assert table.subject.tolist() == [f"zq{person:02d}" for person in range(16)]
    assert row["score"] == pytest.approx((table.true == table.predicted).mean())
    assert set(run.candidates.band_low) == {1}
    stored = RunFolder(run.path)
    answers = {a.question: a.detail for a in on_the_result(stored, outcomes(stored))}
    space = Space.model_validate(stored.study["search"]["space"])
    assert "EEG of 16 subjects" in methods(stored, space, [])
    assert "no diagnosis" in answers["How many people are classified rightly?"]
    assert "of the 8 in “patients”" in answers["Sensitivity and specificity?"].split(". Spec")[0]

    # The decoder of a fold repeats the vote of a person whom that fold held out.
    first = table.iloc[0]
    decoder = hpo.load_decoder(run.decoder_path(f"all100-fold{first.outer_fold}"))
    (decision,) = decoder.predict_recording(folder / "control" / "zq00.mat").to_dict("records")
    assert decision["p_control"] == pytest.approx(first.p_control, abs=1e-4)
    final = hpo.load_decoder(run.decoder_path("all100"))
    assert "all 16 people" in final.about
    record(tmp_path / "new.mat", 99, effect=0.5)
    assert final.predict_recording(tmp_path / "new.mat").predicted.tolist() == ["patients"]
    for path in (run.path / "models").iterdir():
        with zipfile.ZipFile(path) as archive:
            assert not any(b"zq0" in archive.read(name) for name in archive.namelist())


def test_people_stay_whole_and_weigh_alike(tmp_path):
    two_groups(tmp_path, seconds=lambda person: (4, 12, 60)[person % 3])
    splits = load(study_of(tmp_path)).splits
    assert sum(len(set(split.holdout.subjects)) for split in splits) == 12
    for split in splits:
        trials = split.plan.trials
        assert not set(trials.subjects) & set(split.holdout.subjects)
        assert np.bincount(split.holdout.labels[split.grouped.first_of_units]).tolist() == [3, 3]
        for train, test in split.plan.folds:
            assert not set(trials.subjects[train]) & set(trials.subjects[test])
            fitted_to = trials.subjects[people.evened(trials, train)]
            assert len(set(np.unique(fitted_to, return_counts=True)[1])) == 1
        weights = np.bincount(split.grouped.subjects, split.grouped.weights("accuracy"))
        assert weights == pytest.approx(1 / 6)


def test_a_study_too_large_for_memory_takes_fewer_windows_of_everyone(tmp_path, monkeypatch):
    two_groups(tmp_path, n=5, seconds=lambda person: 40)
    window_bytes = 3 * 2 * SFREQ * 4
    monkeypatch.setattr(people, "_MOST_BYTES", 30 * window_bytes)
    for split in load(study_of(tmp_path)).splits:
        for side in (split.plan.trials, split.holdout):
            assert np.unique(side.subjects, return_counts=True)[1].tolist() == [6] * 5
            assert side.onsets.max() > 30


def test_a_table_gives_the_classes_and_its_confounds_are_named(tmp_path):
    rng, rows = np.random.default_rng(0), [("participant_id", "age", "sex", "site", "Group")]
    for person in range(21):
        record(tmp_path / f"sub-{person:02d}" / f"sub-{person:02d}_rest.mat", person)
        age, sex = rng.integers(20, 40) + 30 * (person % 2), rng.choice(["F", "M"])
        rows.append((f"sub-{person:02d}", age, sex, rng.integers(3), "CA"[person % 2]))
    write_table(tmp_path / "participants.tsv", rows[:-1])
    study, draft = drafted(tmp_path)
    assert study["data"]["class_from"] == "Group"
    assert len(draft.text.splitlines()) < 35
    loaded = load(study | {"data": study["data"] | {"root": str(tmp_path)}})
    tested = {row["name"]: row["tells_class"] for row in loaded.confounds}
    assert tested == {"the overall amplitude": False, "age": True, "sex": False, "site": False}
    assert any("sub-20" in note and "no `Group`" in note for note in loaded.warnings)

    write_table(tmp_path / "participants.tsv", [*rows, ("sub-3", 30, "F", 1, "C")])
    with pytest.raises(hpo.InputError, match="the classes A and C"):
        load(study | {"data": study["data"] | {"root": str(tmp_path)}})


def test_a_length_that_gives_the_class_away_is_named(tmp_path):
    two_groups(tmp_path, seconds=lambda person: 8 + person % 3 + 6 * (person % 2))
    telling = [row["name"] for row in load(study_of(tmp_path)).confounds if row["tells_class"]]
    assert telling == ["the recording's length"]


def test_a_date_in_the_names_is_a_confound_and_the_class_in_a_table_is_none(tmp_path):
    rows = [("id", "group")]
    for person in range(12):
        rows.append((f"p{person}", group := ("control", "patients")[person % 2]))
        date = f"{2020 + person % 2}-03-{10 + person}"
        record(tmp_path / group / f"p{person}_{date}.mat", person)
    write_table(tmp_path / "participants.tsv", rows)
    tested = load(study_of(tmp_path, pattern="*/{subject}_*.mat")).confounds
    assert [row["name"] for row in tested if row["tells_class"]] == ["the recording's date"]


def test_groups_that_count_from_one_are_told_from_people_with_every_class(tmp_path):
    for folder, words in (("groups", ("controls", "patients")), ("states", ("rest", "task"))):
        for seed in range(10):
            record(tmp_path / folder / words[seed % 2] / f"s{seed // 2}.mat", seed)
    assert len(drafted(tmp_path / "groups")[1].dataset.subjects) == 10
    study, draft = drafted(tmp_path / "states")
    assert (study["protocol"], len(draft.dataset.subjects)) == ("across_people", 5)


def test_a_bad_recording_is_left_out_even_if_it_is_the_first(tmp_path):
    two_groups(tmp_path, n=10)
    record(tmp_path / "control" / "zq00.mat", 0, n_channels=2)
    record(tmp_path / "control" / "zq02.mat", 2, gain=0)
    record(tmp_path / "control" / "zq04.mat", 4, seconds=1)
    loaded = load(study_of(tmp_path))
    assert sum(len(set(split.holdout.subjects)) for split in loaded.splits) == 17
    assert len([note for note in loaded.warnings if "cannot be used" in note]) == 3


@pytest.mark.parametrize(
    ("file", "seed", "message"),
    [
        ("patients/zq00.mat", 50, "zq00 is in the classes control and patients"),
        ("control/zq0.mat", 50, "seem to be one person"),
        ("patients/other.mat", 0, "are the same recording"),
    ],
)
def test_a_person_in_two_places_is_refused(tmp_path, file, seed, message):
    two_groups(tmp_path, n=5)
    record(tmp_path / file, seed)
    with pytest.raises(hpo.InputError, match=message):
        load(study_of(tmp_path))


def test_what_cannot_work_across_people_is_refused_with_its_cure(tmp_path):
    two_groups(tmp_path, n=4)
    with pytest.raises(hpo.InputError, match="has 4 people, and folds of people need 5"):
        load(study_of(tmp_path))
    with pytest.raises(hpo.InputError, match="removes what tells people apart"):
        load_study(study_of(tmp_path) | {"adapt": "align"})
    with pytest.raises(hpo.InputError, match="write `protocol: across_people`"):
        load(study_of(tmp_path) | {"protocol": "per_subject", "validation": {}})
