"""A self-paced study: what it refuses, what it learns from, and what its run holds."""

import shutil

import mne
import numpy as np
import pytest

import hpo
from hpo import pipeline
from hpo.data.trials.independence import independence
from hpo.report.build import write_report
from hpo.study import load_study
from tests.self_paced import lab
from tests.support import Notes, records, run_here

pytestmark = pytest.mark.slow


def loaded(folder, files=None, **sections):
    return pipeline.load(load_study(lab.study(folder, files, **sections)), [])


@pytest.mark.parametrize(
    ("sections", "cure"),
    [
        ({"preprocess": {}}, "Add `causal: true`"),
        ({"preprocess": {"causal": True, "baseline": [-1, 0]}}, "Use a `band`"),
        ({"protocol": "pooled"}, "transfer: true"),
        ({"adapt": True}, "adapt: does not go with `self_paced`"),
        ({"data": {"window": 1}}, "Give `data.trial`"),
        ({"validation": {"calibration": [2]}}, "`hpo calibrate` still works"),
        ({"validation": {"decision_times": [1]}}, "chooses its window's length"),
        ({"self_paced": {"idle": "rets"}}, "'rets' is not a class.*rest"),
        ({"self_paced": {"idle": lab.CLASSES}}, "leaves no command"),
        ({"self_paced": {"false_per_minute": 0}}, "false_per_minute"),
        ({"self_paced": False, "data": {"classes": ["left"]}}, "two classes or more"),
    ],
)
def test_a_study_is_refused_with_the_cure(tmp_path, sections, cure):
    with pytest.raises(hpo.InputError, match=cure):
        load_study(lab.study(tmp_path, **sections))


def test_trials_that_are_already_cut_are_refused(folder, decoder, tmp_path):
    raw = mne.io.read_raw(folder / "day1_raw.fif", verbose="error")
    epochs = mne.Epochs(raw, tmin=0, tmax=3, baseline=None, preload=True, verbose="error")
    epochs.save(path := tmp_path / "a-epo.fif", verbose="error")
    for attempt in [
        lambda: loaded(tmp_path, path.name),
        lambda: hpo.run(lab.study(folder), trials={"S": epochs}, out=tmp_path / "run", workers=0),
        lambda: decoder.calibrate(epochs),
        lambda: decoder.calibrate(path),
        lambda: decoder.predict_recording(path),
    ]:
        with pytest.raises(hpo.InputError, match=r"already cut.*continuous recording"):
            attempt()


def test_idle_is_learnt_from_gaps_from_rest_trials_and_from_recordings_without_cues(folder):
    """The recording of rest comes last here, and is still not the one that is held out."""
    study = loaded(folder, ["day1_raw.fif", "day2_raw.fif", "rest_raw.fif"])
    (split,) = study.splits
    windows, (_, onsets, names) = split.plan.trials, lab.cued(1)
    assert windows.classes == ("left", "right", "idle")
    assert set(split.holdout.files) == {"day2_raw.fif"}
    assert set(windows.labels[windows.files == "rest_raw.fif"]) == {2}
    assert any("rest_raw.fif: it has no cue" in note for note in study.notes)
    starts = windows.onsets[(windows.files == "day1_raw.fif") & (windows.labels == 2)][:, None]
    overlaps = (starts + windows.duration > onsets + 0.02) & (starts < onsets + lab.TRIAL - 0.02)
    assert not overlaps[:, names != "rest"].any()
    assert overlaps[:, names == "rest"].any(axis=0).all()
    assert (~overlaps.any(axis=1)).sum() > len(onsets)


def test_a_trial_and_the_idle_after_it_stay_in_one_fold_and_count_once(folder):
    plan = loaded(folder, search={"space": "band_power", "folds": 3}).splits[0].plan
    windows, (_, onsets, _) = plan.trials, lab.cued(1)
    rows = np.flatnonzero(windows.files == "day1_raw.fif")
    cues = np.searchsorted(onsets, windows.onsets[rows] + windows.duration - 0.02)
    clusters = independence(windows).clusters[rows]
    assert len(set(zip(cues, clusters, strict=True))) == len(set(cues))
    for train, test in plan.folds:
        is_trained, is_tested = np.isin(rows, train), np.isin(rows, test)
        assert not set(cues[is_trained]) & set(cues[is_tested])
        apart = windows.onsets[rows[is_trained], None] - windows.onsets[rows[is_tested]]
        assert np.abs(apart).min() > windows.duration - 0.02


@pytest.mark.parametrize("sections", [{}, {"validation": {"outer_folds": 2}}])
def test_the_sides_of_one_recording_share_no_sample(folder, sections):
    splits = loaded(folder, "day1_raw.fif", **sections).splits
    for split in splits:
        windows, (held,), (trained,) = split.plan.trials, split.held_out_takes, split.takes
        reached = [(start / lab.SFREQ - 3, stop / lab.SFREQ) for start, stop in held.spans]
        used = [*np.c_[windows.onsets, windows.onsets + windows.duration]]
        for start, stop in [*used, *np.array(trained.spans) / lab.SFREQ]:
            assert all(stop <= first + 0.04 or start >= last - 0.04 for first, last in reached)


def test_each_subject_gets_a_window_that_suits_them(tmp_path):
    """One has a strong response, which a short window sees sooner, and the other a weak one."""
    for name, size in (("strong", 25), ("weak", 5)):
        for day in (1, 2):
            lab.save(tmp_path / f"{name}{day}_raw.fif", *lab.cued(day + size, 24, size=size))
    subjects = {name: f"{name}?_raw.fif" for name in ("strong", "weak")}
    strong, weak = loaded(tmp_path, data={"subjects": subjects}).splits
    assert strong.plan.trials.duration < weak.plan.trials.duration


def test_the_tables_and_the_report(run):
    (row,), commands = run.table("self_paced").itertuples(), run.table("commands")
    assert (run.path / "self_paced.csv").read_text().splitlines()[0] == (
        "search,n_trials,hit_rate,wrong_rate,false_per_minute,false_low,false_high,idle_minutes,delay"
    )
    assert list(commands) == ["search", "file", "time", "command", "outcome"]
    signals, _, _ = lab.cued(2)
    assert row.n_trials == 8 and row.hit_rate >= 0.75 and 0 < row.delay < 3
    assert row.hit_rate == (commands.outcome == "hit").sum() / 8
    assert row.idle_minutes == pytest.approx((signals.shape[1] / lab.SFREQ - 8 * 4) / 60)
    page = write_report(run).read_text()
    assert page.index("of 10 commands, after") < page.index("single windows")
    assert "Record 2 more minutes of rest" in page and "easier than a day" in page
    assert f"on {run.table('validation').n_trials[0]} windows in " in page
    for figure in ("hits-against-false-commands", "commands-strip"):
        assert (run.figures_path / f"{figure}.png").exists()


def test_another_rate_needs_no_new_search(folder, run, tmp_path):
    out = shutil.copytree(run.path, tmp_path / "run")
    pacing, notes = {"idle": ["rest"], "false_per_minute": 8}, Notes()
    again = run_here(lab.study(folder, self_paced=pacing), out, notes=notes)
    assert records(out, "fold") == records(run.path, "fold")
    assert again.table("validation").threshold[0] < run.table("validation").threshold[0]
    assert not any("more minute" in note for note in notes)


def test_a_switch_with_outer_folds_and_its_refit(folder, tmp_path):
    """One class is enough. The recording of rest is never a holdout by itself."""
    study = lab.study(
        folder,
        ["day1_raw.fif", "day2_raw.fif", "rest_raw.fif"],
        data={"classes": {"go": ["left", "right"]}},
        validation={"baselines": [], "outer_folds": "sessions"},
        self_paced=True,
    )
    run = run_here(study, tmp_path / "run", ("search", "validate", "refit"))
    assert run.table("self_paced").n_trials.tolist() == [8, 8]
    sent = hpo.load_decoder(run.model_path("S100-all")).predict_recording(folder / "day3_raw.fif")
    assert (sent.outcome == "hit").sum() >= 6
