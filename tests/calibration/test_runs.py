"""`transfer`, the calibration curves and `hpo refit`, with this process as the one worker."""

import shutil
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import hpo
from hpo import InputError
from hpo.cli import app
from hpo.decoder import file as decoder_file
from hpo.report.build import write_report
from hpo.runs.folder import RunFolder
from hpo.study import load_study
from hpo.validation.populations import MOST_GROUPS, PopulationJob, Populations
from tests.calibration.lab import EFFECT, spoil, study
from tests.data.recordings import CHANNELS, eeg, write_fif
from tests.support import SPACE, Notes, planted, records, run_here, write_session

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("transfer")
    return run_here(study(folder), folder / "out")


def populations_of(path, out):
    """The run, and the arrays of each population decoder that it fitted, by its subjects."""
    found, fit = {}, PopulationJob.run

    def spy(job, **inputs):
        (report,) = fit(job, **inputs)
        own = report["population"]
        states = [{name: a.tolist() for name, a in m.state.items()} for m in own.members]
        found["".join(job.subjects)] = own.weighting, states
        yield report

    with mock.patch.object(PopulationJob, "run", spy):
        return run_here(path, out), found


def test_the_tables_say_what_was_used(finished):
    row = finished.table("validation").iloc[0]
    members = finished.table("members").query("search == 'A100'")
    inherited = members[members.source == "others"]
    assert row.transfer and 0.1 < row.transfer_weight < 0.5 and row.ensemble == len(members)
    assert (
        inherited.weight.sum() == pytest.approx(row.transfer_weight)
        and inherited.number.isna().all()
    )
    assert members.weight.sum() == pytest.approx(1)
    decoder = hpo.load_decoder(finished.model_path("A100"))
    assert [m.values["model"] for m in decoder._ensemble.members] == members.model.tolist()
    expected = finished.table("predictions").query("search == 'A100'").p_left
    found = decoder.predict_recording(finished.path.parent / "A-h.mat").p_left
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_the_report_has_the_curves_and_claims_no_pretraining(finished):
    page = write_report(finished).read_text(encoding="utf-8")
    assert "fitted to other subjects&#39; training sessions alone" in page
    assert "pretrained" not in page and 'id="calibration"' in page
    assert "What does a new person reach?" in page and "earlier sessions" not in page
    assert (finished.figures_path / "calibration.png").exists()


def test_the_population_decoder_serves_a_new_person_as_it_is(finished, tmp_path):
    write_session(tmp_path / "new.mat", planted(100, effect=EFFECT, seed=3))
    decoder = hpo.load_decoder(finished.path / "models" / "population.hpo")
    table = decoder.predict_recording(tmp_path / "new.mat")
    assert np.mean(table.true == table.predicted) > 0.8
    assert "population decoder of 3 subjects" in decoder.about


def test_the_curves_table(finished):
    table = pd.read_csv(finished.path / "calibration.csv")
    assert list(table) == [
        *("subject", "start", "n_per_class", "n_trials", "minutes"),
        *("metric", "score", "score_low", "score_high"),
    ]
    own = table[table.subject == "B"].groupby("start").n_per_class.agg(list).to_dict()
    assert own == {"nothing": [1, 2, 5], "others": [0, 1, 2, 5], "earlier_sessions": [0, 1, 2, 5]}
    assert (table.n_trials == 2 * table.n_per_class).all()
    np.testing.assert_allclose(table.minutes, table.n_trials * 1.2 / 60)
    assert ((table.score_low <= table.score) & (table.score <= table.score_high)).all()
    assert len(hpo.load_run(finished.path).calibration) == len(table)


def test_a_curve_is_what_hpo_calibrate_gives(finished, tmp_path):
    folder, curves = finished.path.parent, finished.table("calibration")
    curves = curves[curves.subject == "A"].set_index(["start", "n_per_class"]).score
    without_a = run_here(study(tmp_path, "BC", sizes=()), tmp_path / "out").model_path("population")
    later = np.delete(np.arange(40), planted(seed=10 * ord("A") + 2).earliest(5))
    for start, parent, recording, tested in [
        ("others", without_a, "A-t1.mat", np.arange(40)),
        ("earlier_sessions", finished.model_path("A100"), "A-h.mat", later),
    ]:
        for n in (2, 5):
            decoder = hpo.load_decoder(parent).calibrate(folder / recording, n_per_class=n)
            table = decoder.predict_recording(folder / "A-h.mat").iloc[tested]
            assert curves[start, n] == pytest.approx(np.mean(table.true == table.predicted))


def test_nothing_of_a_subject_and_no_holdout_enters_their_population(tmp_path):
    path = study(tmp_path, sizes=[0])
    _, before = populations_of(path, tmp_path / "before")
    assert set(before) == {"BC", "AC", "AB", "ABC"}
    for subject in "ABC":
        spoil(tmp_path, subject, "h")
    assert populations_of(path, tmp_path / "holdouts")[1] == before
    spoil(tmp_path, "A", "t1")
    _, after = populations_of(path, tmp_path / "after")
    assert [name for name in before if before[name] == after[name]] == ["BC"]


def test_trials_beyond_the_fraction_or_the_number_change_nothing(tmp_path):
    def outcome(out):
        run = run_here(study(tmp_path, sizes=[3], search={"fractions": [50]}), tmp_path / out)
        curves = run.table("calibration").query("subject == 'A' and start != 'earlier_sessions'")
        # The check for bad channels knows the covariance of all training trials, without labels.
        content = run.model_path("A50").read_bytes()
        ensemble, pipeline, _ = decoder_file.load(tmp_path, allow_code=False, content=content)
        return curves.to_csv(), decoder_file.dump(ensemble, pipeline | {"covariance": None})

    before = outcome("before")
    spoil(tmp_path, "A", "t2")
    assert outcome("fraction") == before
    spoil(tmp_path, "A", "t1", keep=planted(seed=10 * ord("A")).earliest(3).max() + 1)
    curves, decoder = outcome("number")
    assert curves == before[0] and decoder != before[1]


def test_with_shuffled_labels_every_curve_stays_at_chance(tmp_path):
    for seed, name in enumerate(f"{s}-{side}" for s in "ABC" for side in ("t1", "t2", "h")):
        trials = planted(300 if name.endswith("h") else 40, seed=seed)
        shuffled = np.random.default_rng(seed + 60).permutation(trials.labels)
        write_session(tmp_path / f"{name}.mat", replace(trials, labels=shuffled))
    table = run_here(study(tmp_path, sizes=(0, 2, 10)), tmp_path / "out").table("calibration")
    means = table.groupby(["start", "n_per_class"]).score.mean()
    assert len(means) == 8 and means.between(0.45, 0.55).all()


def test_a_finished_run_does_nothing_again_until_it_is_asked_for_more(finished, tmp_path):
    folder = shutil.copytree(finished.path.parent, tmp_path / "lab")
    run, fitted = populations_of(study(folder), folder / "out")
    assert not fitted and len(records(run.path, "curve")) == 9
    notes = Notes()
    run = run_here(study(folder, sizes=[4, 100]), run.path, notes=notes)
    table = run.table("calibration").query("subject == 'A'")
    assert table.n_trials.tolist() == [8, 80, 8, 80, 8] and len(records(run.path, "repeat")) == 3
    assert "A has no `earlier_sessions` score for 100 trials" in " ".join(notes)


def test_curves_need_no_transfer_and_no_other_subject(tmp_path):
    two = run_here(study(tmp_path, "AB", [2], transfer=False), tmp_path / "two")
    assert set(two.table("calibration").start) == {"nothing", "others", "earlier_sessions"}
    assert not two.table("validation").transfer.any() and not two.model_path("population").exists()
    one = run_here(study(tmp_path, "A", [2], transfer=False), tmp_path / "one")
    assert set(one.table("calibration").start) == {"nothing", "earlier_sessions"}
    with pytest.raises(InputError, match=r"calibration.*needs `protocol: per_subject`"):
        load_study(study(tmp_path, transfer=False, protocol="pooled"))


def test_a_model_that_would_keep_trials_is_said_to_learn_alone(tmp_path):
    notes = Notes()
    run = run_here(study(tmp_path, "AB", (), {"space": "knn"}), tmp_path / "out", notes=notes)
    assert "`transfer` has no effect on knn" in " ".join(notes)
    assert not run.table("validation").transfer.any()
    members = hpo.load_decoder(run.model_path("population"))._ensemble.members
    assert "knn" not in {member.values["model"] for member in members}


def test_a_space_of_networks_keeps_its_keras_decoder_and_gets_a_population(tmp_path):
    path = study(tmp_path, "AB", [1], {"space": SPACE, "candidates": 1, "folds": 2})
    path.write_text(path.read_text().replace("baselines:", "repeats: 1\n  baselines:"))
    run = run_here(path, tmp_path / "out")
    assert run.model_path("A100").suffix == ".keras" and run.model_path("population").exists()
    assert run.table("validation").transfer.all() and len(run.table("calibration")) == 6
    assert "Networks were pretrained" in write_report(run).read_text(encoding="utf-8")


def test_many_subjects_are_left_out_in_a_few_groups(tmp_path):
    names = [f"S{number}" for number in range(100)]
    populations = Populations(load_study(study(tmp_path)), dict.fromkeys(names))
    assert len({populations.without(name) for name in names}) == MOST_GROUPS
    assert all(name not in populations.without(name).subjects for name in names)


def test_subjects_with_different_caps_use_the_channels_that_they_share(tmp_path):
    import mne

    for seed, name in enumerate(("a1", "a2", "b1", "b2")):
        write_fif(path := tmp_path / f"{name}_raw.fif", eeg(seed))
        if name[0] == "b":
            raw = mne.io.read_raw(path, preload=True, verbose="error")
            raw.reorder_channels(list(CHANNELS[:0:-1])).save(path, overwrite=True, verbose="error")
    given = {
        "data": {
            "root": tmp_path,
            "subjects": {name: f"{name}?_raw.fif" for name in "ab"},
            "classes": {"left": 1, "right": 2},
            "trial": [0, 1],
        },
        "preprocess": {"reference": "average"},
        "search": {"space": "band_power", "candidates": 1, "folds": 2},
        "validation": {"baselines": []},
        "transfer": True,
    }
    notes = Notes()
    run = run_here(given, tmp_path / "out", notes=notes)
    assert f"that they share. It leaves out {CHANNELS[0]}." in " ".join(notes)
    for name in "ab":
        decoder = hpo.load_decoder(run.model_path(f"{name}100"))
        expected = run.table("predictions").query(f"search == '{name}100'").p_left
        found = decoder.predict_recording(tmp_path / f"{name}2_raw.fif").p_left
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_refit_takes_all_of_a_persons_trials_and_changes_no_score(tmp_path):
    path = study(tmp_path, "AB", (), {"fractions": [50]}, adapt="align")
    run = run_here(path, tmp_path / "out")
    tables = {table: table.read_bytes() for table in run.path.glob("*.csv")}
    scored = run.model_path("A50").read_bytes()
    with mock.patch("hpo.cli.running._stop_on_signals"):
        done = CliRunner().invoke(
            app, ["refit", str(run.path), "--workers", "0"], catch_exceptions=False
        )
    assert "no held-out score" in done.stdout and "A50-all.hpo" in done.stdout
    decoder = hpo.load_decoder(run.path / "models" / "A50-all.hpo")
    assert "all 120 trials" in decoder.about and "no held-out score" in decoder.about
    assert (run.path / "models" / "A50-all-adapted.hpo").exists()
    assert run.model_path("A50").read_bytes() == scored and RunFolder(run.path).state == "finished"
    assert tables == {table: table.read_bytes() for table in run.path.glob("*.csv")}
    spoil(tmp_path, "A", "h")
    other = run_here(path, tmp_path / "other", ["search", "refit"]).model_path("A50-all")
    assert other.read_bytes() != (run.path / "models" / "A50-all.hpo").read_bytes()
