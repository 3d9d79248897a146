"""A file with a training and a test part: calibration takes the one, and prediction the other."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from typer.testing import CliRunner

import hpo
from hpo.cli import app
from hpo.service import decoders
from hpo.service.schemas import Recording
from tests.data.recordings import CHANNELS, CODES, SFREQ, cut, eeg, study
from tests.decoder.streaming import fitted

pytestmark = pytest.mark.slow


def write(path, seed, first="train", second="test"):
    """The first part has 20 trials, and the second 12."""
    parts = {f"x_{first}": cut(eeg(seed)), f"x_{second}": cut(eeg(seed + 1))[:12]}
    parts |= {f"y_{first}": CODES, f"y_{second}": CODES[1:13]}
    savemat(path, parts | {"fs": SFREQ, "clab": np.array(CHANNELS, object)})
    return path


@pytest.mark.parametrize(
    ("names", "is_named_per_file", "data"),
    [
        (("train", "test"), False, {}),
        (("train", "test"), False, {"signals": "x_train", "labels": "y_train"}),
        (("offline", "online"), True, {}),
    ],
)
def test_each_takes_its_part_and_says_so(tmp_path, caplog, names, is_named_per_file, data):
    write(tmp_path / "a.mat", 0, *names)
    new = write(tmp_path / "b.mat", 2, *names)
    entries = [{"file": "a.mat", "signals": f"x_{n}", "labels": f"y_{n}"} for n in names]
    settings = study(tmp_path, *(entries if is_named_per_file else ["a.mat"]), **data)
    decoder = fitted(settings, ["tangent_space"])[0]
    first, second = (f"x_{name}" for name in names)

    calibrated = decoder.calibrate(new)
    assert "20 trials" in calibrated.about and f"`{first}` is used" in caplog.text
    table = calibrated.predict_recording(new)
    assert table.true.tolist() == np.array(["left", "right"])[CODES[1:13] - 1].tolist()
    assert f"`{second}` is used, and not `{first}`" in caplog.text

    assert "12 trials" in decoder.calibrate(new, part="test").about
    assert len(decoder.predict_recording(new, part=first)) == 20
    with pytest.raises(hpo.InputError, match=f"no variable 'x_{names[0]}s'. Did you mean"):
        decoder.predict_recording(new, part=f"{first}s")


def test_the_commands_and_the_service_let_the_user_choose(tmp_path):
    write(tmp_path / "a.mat", 0)
    fitted(study(tmp_path, "a.mat"), ["tangent_space"])[0].save(model := tmp_path / "a.hpo")
    (folder := tmp_path / "new").mkdir()
    new, table = write(folder / "b.mat", 2), tmp_path / "p.csv"

    def command(*words):
        return CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False).output

    command("predict", model, new, "--part", "train", "--out", table)
    assert len(pd.read_csv(table)) == 20
    assert "12 trials" in command(
        "calibrate", model, new, "--part", "test", "--out", tmp_path / "c.hpo"
    )

    answer = decoders.predict(model, Recording(recording="b.mat", part="train"), folder)
    assert len(answer.predictions) == 20 and "`x_train` is used" in " ".join(answer.notes)
    assert "12 trials" in decoders.calibrate(model, folder, None, "test", keep=False).about
