"""A run and a decoder as format version 1 wrote them. They must open in every later release.

Never write `tests/fixtures/format-1` again. Its recordings are simulated, by `tests.support`.
"""

import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hpo
from hpo.report.build import write_report
from hpo.runs.folder import RunFolder
from hpo.runs.tables import to_csv
from tests.support import run_here

FIXTURE = Path(__file__).parents[1] / "fixtures" / "format-1"


@pytest.fixture
def lab(tmp_path):
    return shutil.copytree(FIXTURE, tmp_path / "lab")


@pytest.mark.parametrize("name", ["candidates", "best_configs", "validation", "predictions"])
def test_its_tables_come_back_whole(lab, name):
    stored = pd.read_csv(lab / "run" / f"{name}.csv")
    now = pd.read_csv(io.StringIO(to_csv(getattr(hpo.load_run(lab / "run"), name))))
    assert len(stored)
    pd.testing.assert_frame_equal(now[stored.columns], stored)


@pytest.mark.parametrize(
    ("model", "column"), [("A100", "p_left"), ("A100-adapted", "adapted_p_left")]
)
def test_its_decoders_predict_what_they_did(lab, model, column):
    decoder = hpo.load_decoder(lab / "run" / "models" / f"{model}.keras")
    stored = pd.read_csv(lab / "run" / "predictions.csv").query("repeat == 0")
    found = decoder.predict_recording(lab / "A-h.mat").p_left
    np.testing.assert_allclose(found, stored[column], atol=1e-4)


def test_it_can_be_reported_and_extended(lab):
    assert "A100" in write_report(RunFolder(lab / "run")).read_text(encoding="utf-8")
    study = lab / "study.yaml"
    study.write_text(study.read_text().replace("candidates: 4", "candidates: 5"))
    assert len(run_here(study, lab / "run", ["search"]).table("candidates")) == 5
