"""The advice of `hpo init`, pasted as it is printed; and the studies that it has to mend."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
import yaml

from hpo import pipeline
from hpo.errors import InputError
from hpo.study import load_study
from tests.data.inspection.test_stretches import write_bare, write_samples
from tests.data.inspection.test_study_file import write_days
from tests.data.recordings import CODES, ONSETS, SFREQ, as_frame, cut, eeg, marker, write_fif
from tests.data.test_commands import hpo

pytestmark = pytest.mark.slow


def init(folder, *options):
    return hpo("init", folder, "--out", folder / "study.yaml", *options)


def follow(folder, condition, *options):
    """Run `hpo init`, and again with the option that it gives for this condition."""
    advice = re.search(rf"^ +If {condition}.*?: (--.*)$", init(folder, *options), re.MULTILINE)
    init(folder, *options, *shlex.split(advice[1]))
    return planned(folder)


def planned(folder):
    """The searches of the study, as `hpo run` plans them."""
    loaded = pipeline.load(load_study(folder / "study.yaml"), [])
    return {split.plan.name: split for split in loaded.splits}


def held_out(splits):
    return {split.plan.subject: sorted(set(split.holdout.files)) for split in splits.values()}


def write_cued(folder, names, **options):
    for seed, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_fif(folder / f"{name}_raw.fif", eeg(seed), **options)


def test_drinks_that_are_taken_for_people(tmp_path):
    people = ("anna", "ben")
    write_cued(tmp_path, [f"{drink}/{p}/rec" for drink in ("caffeine", "water") for p in people])
    splits = follow(tmp_path, "anna and ben are the subjects")
    assert held_out(splits) == {name: [f"water/{name}/rec_raw.fif"] for name in people}


def test_sessions_that_are_taken_for_people(tmp_path):
    write_cued(tmp_path, [f"AAS0{session}R0{run}" for session in (10, 11) for run in (1, 2)])
    splits = follow(tmp_path, "they are sessions of one person")
    assert held_out(splits) == {"S1": ["AAS011R01_raw.fif", "AAS011R02_raw.fif"]}
    assert set(splits["S1-100"].plan.trials.sessions) == {"S1/AAS010"}


def test_two_sites_that_each_have_a_subject_1(tmp_path):
    write_cued(tmp_path, ["Berlin/sub1", "Berlin/sub2", "Paris/sub1"])
    assert list(held_out(follow(tmp_path, "Berlin and Paris each"))) == [
        "Berlin-sub1",
        "Berlin-sub2",
        "Paris-sub1",
    ]


def test_people_in_a_pattern_are_never_taken_for_classes(tmp_path):
    games = ("chess", "tetris")
    write_bare(tmp_path, [f"{p}_{g}_{n}" for p in ("sad", "alert") for g in games for n in (1, 2)])
    init(tmp_path, "--pattern", "{subject}_*_{session}_raw.fif")
    splits = planned(tmp_path)
    assert held_out(splits)["sad"] == ["sad_chess_2_raw.fif", "sad_tetris_2_raw.fif"]
    assert splits["sad100"].holdout.classes == games


def test_words_in_the_paths_that_are_not_taken_for_classes(tmp_path):
    write_bare(tmp_path, [f"{game}_{take}" for game in ("chess", "tetris") for take in (1, 2)])
    splits = follow(tmp_path, "chess and tetris in the paths")
    assert held_out(splits) == {"S1": ["chess_2_raw.fif", "tetris_2_raw.fif"]}


def test_another_task(tmp_path):
    write_cued(tmp_path, ["day1_imagery", "day2_imagery", "day1_movement", "day2_movement"])
    splits = follow(tmp_path, "you want the task execution")
    assert held_out(splits) == {"S1": ["day2_movement_raw.fif"]}


@pytest.mark.parametrize(
    ("events", "condition", "classes"),
    [
        (lambda n, k: [(0, 11 + 10 * k + n % 2)], "only the last digit", ("x1", "x2")),
        (lambda n, k: [(0, "LR"[k]), (0.5, ("a, b", "c=1")[n % 2])], "they alone", ("a, b", "c=1")),
    ],
)
def test_other_classes(tmp_path, events, condition, classes):
    write_days(tmp_path, events, 4)
    holdout = follow(tmp_path, condition)["S1-100"].holdout
    assert (sorted(holdout.classes), np.bincount(holdout.labels).tolist()) == (
        list(classes),
        [12, 12],
    )


def test_a_zero_that_is_a_pause(tmp_path):
    for day in (1, 2):
        write_samples(tmp_path / f"day{day}.csv", day, label=np.repeat([0, 1, 2] * 2, 12 * SFREQ))
    assert follow(tmp_path, "0 is a pause")["S1-100"].holdout.classes == ("1", "2")
    init(tmp_path, "--classes", "low=0..1,high=2")
    labels = planned(tmp_path)["S1-100"].holdout.labels
    assert np.sum(labels == 0) == 2 * np.sum(labels == 1)


def test_an_unknown_paradigm_and_another_column(tmp_path):
    for day in (1, 2):
        frame = as_frame(eeg(day)).assign(Marker1=marker(np.roll(CODES, 1) + 2, ONSETS + 9))
        frame.to_csv(tmp_path / f"day{day}.csv", index=False)
    init(tmp_path, "--marker", "Marker1")
    assert planned(tmp_path)["S1-100"].holdout.classes == ("3", "4")
    (tmp_path / "study.yaml").unlink()
    holdout = follow(tmp_path, "it is an evoked response")["S1-100"].holdout
    assert holdout.duration == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize("form", ["events", "table", "array", "fractions"])
def test_ratings_draw_the_warning_and_can_be_split(tmp_path, form):
    for day in (1, 2):
        ratings = np.random.default_rng(day).permutation(np.r_[10:47:4, 49:86:4])
        ratings = ratings + day / 8 if form == "fractions" else ratings
        if form == "events":
            write_fif(tmp_path / f"day{day}_raw.fif", eeg(day), codes=ratings)
        elif form == "table":
            as_frame(eeg(day)).drop(columns="Marker0").to_csv(
                tmp_path / f"day{day}.csv", index=False
            )
            events = pd.DataFrame({"onset": ONSETS / SFREQ, "rating": ratings})
            events.to_csv(tmp_path / f"day{day}_events.csv", index=False)
        else:
            np.savez(tmp_path / f"day{day}", x=cut(eeg(day)), y=ratings, fs=SFREQ)
    options = ()
    if form == "table":
        with pytest.raises(InputError, match=r"no regression\): --marker rating"):
            init(tmp_path)
        options = ("--marker", "rating")
    holdout = follow(tmp_path, "you want to tell low values", *options)["S1-100"].holdout
    np.testing.assert_array_equal(holdout.labels, ratings > 48)
    (tmp_path / "study.yaml").unlink()
    assert "hpo does no regression" in " ".join(init(tmp_path, *options).split())


def test_only_an_untouched_draft_is_replaced(tmp_path):
    write_cued(tmp_path, ["a", "b"])
    init(tmp_path)
    study = tmp_path / "study.yaml"
    study.write_text(study.read_text() + "adapt: true\n")
    with pytest.raises(InputError, match="already exists"):
        init(tmp_path, "--pattern", "{subject}_raw.fif")


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("--pattern", "{subject}/*.edf", "fits no recording .* such as a_raw.fif"),
        ("--pattern", "{person}.fif", "{person} means nothing"),
        ("--classes", "1,7", "neither the events nor the paths have 7"),
        ("--classes", "1", "two classes or more"),
        ("--task", "rest", "no task 'rest'"),
        ("--paradigm", "evokd", "Did you mean 'evoked'"),
        ("--space", "deep_convent", "Did you mean 'deep_convnet'"),
    ],
)
def test_a_wrong_option_is_refused_with_its_cure(tmp_path, option, value, message):
    write_cued(tmp_path, ["a"])
    with pytest.raises(InputError, match=message):
        init(tmp_path, option, value)


def write_states(folder, seconds_of):
    names = [
        f"sub{n}_{state}_{take}" for n in "123" for state in ("open", "closed") for take in "12"
    ]
    write_bare(folder, names, [seconds_of(name) for name in names])


@pytest.mark.parametrize("seconds", [3, 1])
def test_one_short_recording_does_not_stop_the_other_subjects(tmp_path, seconds):
    write_states(tmp_path, lambda name: seconds if name == "sub2_open_1" else 24)
    assert re.match(r"Check .* is left out", said := " ".join(init(tmp_path).split()))
    assert "sub2_open_1_raw.fif" in said.partition("Subjects")[0]
    assert list(held_out(planned(tmp_path))) == ["sub1", "sub3"]


def test_where_all_recordings_are_short_the_windows_do_not_overlap(tmp_path):
    write_states(tmp_path, lambda name: 5)
    init(tmp_path)
    assert len(planned(tmp_path)) == 3


def test_what_cannot_be_mended_is_named(tmp_path):
    write_cued(tmp_path, ["day1", "day2"], codes=["left"] * 19 + ["right"])
    said = " ".join(init(tmp_path).split())
    assert said.startswith("Problem") and "'right' has only one training trial" in said


def test_a_space_that_cannot_work_is_named(tmp_path):
    write_cued(tmp_path, ["day1", "day2"])
    assert re.match(r"(?s)Problem +cca cannot work.*frequencies", init(tmp_path, "--space", "cca"))


def test_the_convnet_gets_the_fractions_and_folds_that_each_subject_allows(tmp_path):
    write_cued(tmp_path, [f"sub1_run{n}" for n in range(5)] + ["sub2_run1", "sub2_run2"])
    init(tmp_path, "--space", "deep_convnet")
    splits = planned(tmp_path)
    assert list(splits) == ["sub1-25", "sub1-50", "sub1-75", "sub1-100", "sub2-100"]
    assert {(len(s.plan.folds), s.plan.trials.sfreq) for s in splits.values()} == {(10, 100)}


@pytest.mark.parametrize(("n_second", "is_retrained"), [(20, True), (10, False)])
def test_the_convnets_finalists_are_retrained_for_equal_classes(tmp_path, n_second, is_retrained):
    labels = np.random.default_rng(0).permutation([1] * (40 - n_second) + [2] * n_second)
    for day in (1, 2):
        signals = np.random.default_rng(day).normal(0, 10, (40, 4, 2 * SFREQ))
        np.savez(tmp_path / f"day{day}", x=signals, y=labels, fs=SFREQ)
    init(tmp_path, "--space", "deep_convnet")
    study = load_study(tmp_path / "study.yaml")
    assert not study.search.fixed
    assert study.validation.training.get("batch_normalization", False) == is_retrained
    assert (study.validation.decision == "probability") == is_retrained


def test_the_convnet_gets_fewer_folds_and_the_window_that_fits(tmp_path):
    for day in (1, 2):
        np.savez(tmp_path / f"day{day}", x=cut(eeg(day))[:12, :, :96], y=CODES[:12], fs=SFREQ)
    init(tmp_path, "--space", "deep_convnet")
    search = yaml.safe_load((tmp_path / "study.yaml").read_bytes())["search"]
    assert (search["folds"], search["fractions"], search["fixed"]) == (
        6,
        [100],
        {"window_size": 50},
    )
    assert len(planned(tmp_path)) == 1
