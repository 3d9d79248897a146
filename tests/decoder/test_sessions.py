import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import hpo
from hpo.cli.commands.predict import app
from hpo.decoder.fitting import fit_decoder
from hpo.models.interface import TrainingSet
from hpo.study.settings import Adapt
from tests.support import SFREQ, SPACE, Notes, planted, run_here, write_session

pytestmark = pytest.mark.slow


def test_an_adapted_decoder_repeats_validation_on_a_session_of_two_files(tmp_path, caplog):
    for seed, name in enumerate(("A-1-a", "A-2-a", "A-2-b")):
        trials = planted(20, seed=seed)
        trials.signals[:, 0] *= 1 + seed
        write_session(tmp_path / f"{name}.mat", trials)
    study = {
        "data": {"root": tmp_path, "pattern": "{subject}-{session}-*.mat", "sfreq": SFREQ},
        "search": {"space": SPACE, "candidates": 1, "folds": 2, "fixed": {"momentum": 0.5}},
        "validation": {"repeats": 1, "baselines": []},
        "adapt": True,
    }
    notes = Notes()
    run = run_here(study, tmp_path / "out", notes=notes)
    assert any("search.fixed.momentum has no effect" in note for note in notes)
    model, files = run.path / "models" / "A100-adapted.keras", sorted(tmp_path.glob("A-2-*"))
    printed = CliRunner().invoke(app, [str(path) for path in (model, *files)])
    table, expected = pd.read_csv(io.StringIO(printed.stdout)), run.table("predictions")
    assert table.file.tolist() == expected.file.tolist()
    np.testing.assert_allclose(table.p_1, expected.adapted_p_1, atol=1e-5)
    assert "give them all together" not in caplog.text
    hpo.load_decoder(model).predict_recording(files[0])
    assert "give them all together" in caplog.text


@pytest.mark.parametrize(
    ("method", "normalized", "note"),
    [
        ("batch_norm", [False], "no effect on members that have no batch normalisation"),
        ("align+batch_norm", [True, False], "adapt by alignment alone"),
        ("batch_norm", [True], None),
        ("align", [False], None),
    ],
)
def test_a_network_without_batch_norm_to_adapt_says_so(method, normalized, note):
    values = [{"model": "deep_convnet", "batch_normalization": each} for each in normalized]
    training = TrainingSet(planted(8, n_times=100))
    values = [each | {"recipe": "steps", "n_steps": 1} for each in values]
    notes = replace(fit_decoder(values, training), adapt=Adapt(method=method)).notes
    assert [note in each for each in notes] == [True] * (note is not None)
