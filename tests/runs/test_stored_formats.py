"""Runs and decoders as each format version wrote them. They must open in every later release.

Never write a folder of `tests/fixtures` again. Their recordings are simulated. The decoder of
format 2 is causal, and has a member of each classical model and a network. That of format 3 cuts
windows, and rebuilds a noisy channel of its holdout. That of format 4 knows its trials, and has a
calibrated child with a gain of its own. Beside it lies a self-paced run.
"""

import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import hpo
from hpo.report.build import write_report
from hpo.runs.folder import RunFolder
from hpo.runs.tables import to_csv
from tests.support import run_here

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(params=["format-1", "format-2", "format-3", "format-4"])
def lab(tmp_path, request):
    return shutil.copytree(FIXTURES / request.param, tmp_path / "lab")


def assert_tables_come_back(run):
    for path in run.glob("*.csv"):
        stored = pd.read_csv(path)
        now = pd.read_csv(io.StringIO(to_csv(getattr(hpo.load_run(run), path.stem))))
        pd.testing.assert_frame_equal(now[stored.columns], stored)


def test_its_tables_come_back_whole(lab):
    assert all(len(pd.read_csv(path)) for path in (lab / "run").glob("*.csv"))
    assert_tables_come_back(lab / "run")
    assert hpo.load_run(lab / "run").members.weight.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("model", "column"), [("A100", "p_left"), ("A100-adapted", "adapted_p_left")]
)
@pytest.mark.slow
def test_its_decoders_predict_what_they_did(lab, model, column):
    (path,), (holdout,) = (lab / "run" / "models").glob(f"{model}.*"), lab.glob("A-h*")
    stored = pd.read_csv(lab / "run" / "predictions.csv").query("repeat == 0")
    found = hpo.load_decoder(path).predict_recording(holdout).p_left
    np.testing.assert_allclose(found, stored[column], atol=1e-4)


@pytest.mark.slow
def test_it_can_be_reported_and_continued_through_validation(lab):
    assert "A100" in write_report(RunFolder(lab / "run")).read_text(encoding="utf-8")
    before, old_lines = hpo.load_run(lab / "run"), (lab / "run" / "journal.jsonl").read_bytes()
    study = yaml.safe_load((lab / "study.yaml").read_text())
    study["search"]["candidates"] += 1
    n_repeats = int(before.validation.repeats[0]) + 1
    study["validation"]["repeats"] = n_repeats
    (lab / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    run_here(lab / "study.yaml", lab / "run")

    # The journal now has lines of two formats, and reads as it was written.
    assert (lab / "run" / "journal.jsonl").read_bytes().startswith(old_lines)
    run = hpo.load_run(lab / "run")
    for path in (lab / "run").glob("*.csv"):
        assert to_csv(getattr(run, path.stem)) == path.read_text(encoding="utf-8")
    # From format 4 on, a model that has dropped out does not use its share.
    has_dropped = b'"kind":"dropped"' in old_lines
    assert len(run.candidates) == study["search"]["candidates"] - has_dropped
    assert run.validation.repeats.tolist() == [n_repeats] and run.models.score.notna().all()
    pd.testing.assert_frame_equal(run.baselines[before.baselines.columns], before.baselines)
    (holdout,) = lab.glob("A-h*")
    predicted = hpo.load_decoder(run.decoder_path("A100")).predict_recording(holdout)
    stored = run.predictions.query("repeat == 0")
    np.testing.assert_allclose(predicted.p_left, stored.p_left, atol=1e-4)


def test_a_decoder_of_format_4_knows_its_trials_again():
    lab = FIXTURES / "format-4"
    table = hpo.load_decoder(lab / "calibrated.hpo").predict_recording(lab / "A-h_raw.fif")
    stored = pd.read_csv(lab / "calibrated.csv")
    np.testing.assert_allclose(table.p_left, stored.p_left, atol=1e-4)
    assert table.seen.tolist() == stored.seen.tolist()
    # These windows begin elsewhere than its trials did, so only their anchors are known.
    decoder = hpo.load_decoder(lab / "run" / "models" / "A100.hpo")
    assert decoder.predict_recording(lab / "A-t1_raw.fif", step=2.5).seen.all()


@pytest.mark.slow
def test_a_self_paced_run_of_format_4_opens_and_sends_what_it_did(tmp_path):
    lab = shutil.copytree(FIXTURES / "format-4" / "self-paced", tmp_path / "lab")
    assert_tables_come_back(lab / "run")
    stored = pd.read_csv(lab / "run" / "commands.csv").drop(columns="search")
    decoder = hpo.load_decoder(lab / "run" / "models" / "S100.hpo")
    assert "hit" in set(stored.outcome)
    pd.testing.assert_frame_equal(decoder.predict_recording(lab / "day2_raw.fif"), stored)
    assert "It sends" in write_report(RunFolder(lab / "run")).read_text(encoding="utf-8")


@pytest.mark.parametrize("line", ['{"kind": "fold", "search": "A100"}', '{"kind": "new"}', "[]"])
def test_a_line_that_is_no_record_is_named(tmp_path, line):
    run = shutil.copytree(FIXTURES / "format-3" / "run", tmp_path / "run")
    lines = (run / "journal.jsonl").read_text().splitlines()
    (run / "journal.jsonl").write_text("\n".join([*lines, line, ""]))
    with pytest.raises(hpo.InputError, match=f"line {len(lines) + 1} is damaged"):
        hpo.load_run(run)
