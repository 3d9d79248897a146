"""Runs and decoders as each format version wrote them. They must open in every later release.

Never write a folder of `tests/fixtures` again. Their recordings are simulated. The decoder of
format 2 is causal, and has a member of each classical model and a network. That of format 3 cuts
windows, and rebuilds a noisy channel of its holdout.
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


@pytest.fixture(params=["format-1", "format-2", "format-3"])
def lab(tmp_path, request):
    return shutil.copytree(FIXTURES / request.param, tmp_path / "lab")


def test_its_tables_come_back_whole(lab):
    for path in (lab / "run").glob("*.csv"):
        stored = pd.read_csv(path)
        now = pd.read_csv(io.StringIO(to_csv(getattr(hpo.load_run(lab / "run"), path.stem))))
        assert len(stored)
        pd.testing.assert_frame_equal(now[stored.columns], stored)
    assert hpo.load_run(lab / "run").members.weight.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("model", "column"), [("A100", "p_left"), ("A100-adapted", "adapted_p_left")]
)
def test_its_decoders_predict_what_they_did(lab, model, column):
    (path,), (holdout,) = (lab / "run" / "models").glob(f"{model}.*"), lab.glob("A-h*")
    stored = pd.read_csv(lab / "run" / "predictions.csv").query("repeat == 0")
    found = hpo.load_decoder(path).predict_recording(holdout).p_left
    np.testing.assert_allclose(found, stored[column], atol=1e-4)


def test_it_can_be_reported_and_extended(lab):
    assert "A100" in write_report(RunFolder(lab / "run")).read_text(encoding="utf-8")
    study = yaml.safe_load((lab / "study.yaml").read_text())
    study["search"]["candidates"] += 1
    (lab / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    run = run_here(lab / "study.yaml", lab / "run", ["search"])
    assert len(run.table("candidates")) == study["search"]["candidates"]
