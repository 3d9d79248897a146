from dataclasses import replace

import numpy as np
import pytest
import yaml

from hpo import pipeline
from hpo.report.build import write_report
from hpo.study import load_study
from tests.support import Notes, planted, run_here, write_session, write_study


def with_glances(folder, channels, classes=("left", "right"), size=6, **sections):
    """The first channel drifts towards the cue's side, and the second holds the rhythm."""
    for seed, name in enumerate(("t1", "t2", "h")):
        trials = planted(seed=seed)
        trials.signals[:, 0] += size * np.outer(2 * trials.labels - 1, np.linspace(0, 1, 60))
        write_session(folder / f"A-{name}.mat", replace(trials))
    search = {"space": "band_power", "candidates": 1}
    study = yaml.safe_load(write_study(folder, search=search, **sections).read_text())
    study["data"] |= {"root": folder, "channels": channels}
    study["data"]["classes"] = dict(zip(classes, (1, 2), strict=True))
    return study


@pytest.mark.slow
def test_slow_signals_near_the_eyes_are_named_with_the_figure_and_the_cure(tmp_path):
    notes = Notes()
    run = run_here(with_glances(tmp_path, ["Fp1", "C4", "Cz"]), tmp_path / "out", notes=notes)
    (warning,) = (note for note in notes if "shortcut" in note)
    assert "(Fp1)" in warning and "% for A, where chance is 50%" in warning and "[4, 40]" in warning
    page = write_report(run).read_text(encoding="utf-8")
    assert page.index('id="warnings"') < page.index("take a shortcut") < page.index('id="holdout"')


@pytest.mark.parametrize(
    ("channels", "settings"),
    [
        (["C3", "C4", "Fp1"], {}),
        (["Fp1", "C4", "Cz"], {"size": 0}),
        (["Fp1", "C4", "Cz"], {"classes": ("other", "target")}),
        (["Fp1", "C4", "Cz"], {"preprocess": {"band": [4, 20]}}),
    ],
)
def test_it_is_quiet_otherwise(tmp_path, channels, settings):
    assert not pipeline.load(load_study(with_glances(tmp_path, channels, **settings)), []).warnings


@pytest.mark.slow
def test_it_fires_on_eegmmidb_from_a_tenth_of_a_hertz(real_data):
    runs = {"train": "S002/*R0[3478].edf", "holdout": "S002/*R1[12].edf"}
    data = {"root": real_data / "eegmmidb-subjects", "subjects": {"S002": runs}, "trial": [0, 4]}
    data["classes"] = {"left": "T1", "right": "T2"}
    study = load_study({"data": data, "preprocess": {"band": [0.1, 40], "resample": 100}})
    assert "shortcut" in pipeline.load(study, []).warnings[0]
