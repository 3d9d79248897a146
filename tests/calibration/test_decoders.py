"""`Decoder.calibrate`, `hpo calibrate` and `hpo live --calibrate`, on any decoder."""

import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pytest
from typer.testing import CliRunner

import hpo
from hpo import InputError, RunError
from hpo.cli import app
from tests.data.recordings import CHANNELS, SFREQ, eeg, write_fif
from tests.decoder.streaming import at_ends, fitted

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Three simulated recordings, and a causal `parent.hpo` from the first."""
    root = tmp_path_factory.mktemp("calibrate")
    for seed, name in enumerate("abc"):
        write_fif(root / f"{name}_raw.fif", eeg(seed))
    data = {
        "root": root,
        "subjects": {"S": {"train": "a_raw.fif", "holdout": "c_raw.fif"}},
        "classes": {"left": 1, "right": 2},
        "trial": [0, 1],
    }
    preprocess = {"causal": True, "band": [4, 40], "resample": 100}
    fitted({"data": data, "preprocess": preprocess})[0].save(root / "parent.hpo")
    return root


@pytest.fixture
def parent(folder):
    return hpo.load_decoder(folder / "parent.hpo")


@pytest.fixture(scope="module")
def epochs(folder):
    raw = mne.io.read_raw(folder / "b_raw.fif", verbose="error")
    events, _ = mne.events_from_annotations(raw, {"1": 7, "2": 3}, verbose="error")
    names = {"left": 7, "right": 3}
    return mne.Epochs(raw, events, names, 0, 1, baseline=None, preload=True, verbose="error")


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.slow
def test_the_result_is_an_ordinary_decoder_and_its_parent_is_unchanged(parent, folder, tmp_path):
    later = folder / "c_raw.fif"
    before = parent.predict_recording(later)
    parent.calibrate(folder / "b_raw.fif").save(tmp_path / "new.hpo")
    assert parent.predict_recording(later).equals(before) and not parent.about
    new = hpo.load_decoder(tmp_path / "new.hpo")
    table = new.predict_recording(later)
    assert "20 trials (10 left, 10 right)" in new.about and "95% interval" in new.about
    assert not np.allclose(table.p_left, before.p_left)
    ends = ((table.onset + 1) * SFREQ).round().astype(int)
    with np.testing.assert_no_warnings():
        stream = new.stream()
    np.testing.assert_allclose(at_ends(stream, eeg(2), ends)[:, 0], table.p_left, atol=1e-4)
    assert "2 trials (1 left, 1 right)" in new.calibrate(later, n_per_class=1).about


def test_epochs_and_arrays_in_any_unit_rate_and_order_calibrate_alike(parent, epochs):
    signals, is_left = epochs.get_data(), epochs.events[:, 2] == 7
    names = np.where(is_left, "left", "right")

    def after(*arguments, **options):
        return parent.calibrate(*arguments, n_per_class=2, **options).predict_proba(epochs)

    expected = after(epochs)
    np.testing.assert_allclose(after(signals * 1e6, names), expected, atol=1e-4)
    np.testing.assert_allclose(after(signals, np.where(is_left, 1, 2)), expected, atol=1e-4)
    flipped = after(signals[:, ::-1], list(names), ch_names=CHANNELS[::-1])
    np.testing.assert_allclose(flipped, expected, atol=1e-4)
    faster = epochs.copy().resample(2 * SFREQ, verbose="error")
    np.testing.assert_allclose(after(faster), expected, atol=0.1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (lambda e: (e["left"],), "no trial of the class 'right'"),
        (lambda e: (e, ["left", "feet"] * 10), "does not know: 'feet' \\(10\\).*left \\(code 1\\)"),
        (lambda e: (e, ["left", "right"]), "20 trials and 2 labels"),
        (lambda e: (e.get_data(),), "An array needs `labels`"),
        (lambda e: (e.copy().drop_channels(CHANNELS[:2]),), CHANNELS[0]),
        (lambda e: (0 * e.get_data(), [1, 2] * 10), "flat on every channel"),
        (lambda e: ([],), "There are no trials"),
        (lambda e: (["a.edf", "a.edf"],), "given twice"),
        (lambda e: ("a.edf", ["left"]), "cues give its labels"),
    ],
)
def test_bad_trials_are_refused_with_the_cause(parent, epochs, given, message):
    with pytest.raises(InputError, match=message):
        parent.calibrate(*given(epochs))


@pytest.mark.slow
def test_the_command_needs_neither_ray_nor_tensorflow(folder, tmp_path):
    script = (
        "import sys\nfrom hpo.cli import app\napp(sys.argv[1:], standalone_mode=False)\n"
        "assert not {'ray', 'tensorflow'} & set(sys.modules)"
    )
    arguments = [folder / "parent.hpo", folder / "b_raw.fif", "--out", tmp_path / "new.hpo"]
    printed = subprocess.check_output(
        [sys.executable, "-c", script, "calibrate", *arguments, "--trials", "3"], text=True
    )
    assert "6 trials (3 left, 3 right). That is too few to tell" in printed
    assert hpo.load_decoder(tmp_path / "new.hpo").classes == ("left", "right")


def test_the_command_overwrites_no_input_under_any_name(folder, tmp_path):
    (link := tmp_path / "link.hpo").symlink_to(folder / "parent.hpo")
    inputs = folder / "parent.hpo", folder / "b_raw.fif"
    for out, message in [(link, "overwrite"), (inputs[1], "overwrite"), (tmp_path, "is a folder")]:
        with pytest.raises(InputError, match=message):
            command("calibrate", *inputs, "--out", out)
    with pytest.raises(InputError, match="Cannot write"):
        command("calibrate", *inputs, "--out", inputs[1] / "new.hpo", "--trials", 1)
    with pytest.raises(InputError, match="at least 1"):
        command("calibrate", *inputs, "--out", tmp_path / "new.hpo", "--trials", 0)


def test_a_recording_without_the_classes_is_refused(parent, tmp_path):
    raw = mne.io.RawArray(1e-6 * eeg(1), mne.create_info(CHANNELS, SFREQ, "eeg"), verbose="error")
    raw.save(tmp_path / "rest_raw.fif", verbose="error")
    with pytest.raises(InputError, match="no cue of the decoder's classes"):
        parent.calibrate(tmp_path / "rest_raw.fif")


@pytest.mark.parametrize("model", ["A100", "A100-adapted"])
@pytest.mark.parametrize("version", ["format-1", "format-2"])
@pytest.mark.slow
def test_a_released_decoder_can_be_calibrated(version, model, tmp_path, caplog):
    (path,) = (FIXTURES / version / "run" / "models").glob(f"{model}.*")
    (holdout,), parent = (FIXTURES / version).glob("A-h*"), hpo.load_decoder(path)
    before = parent.predict_recording(holdout)
    calibrated = parent.calibrate(holdout, n_per_class=5 if model == "A100" else 1)
    calibrated.save(tmp_path / "new.hpo")
    after = hpo.load_decoder(tmp_path / "new.hpo").predict_recording(holdout)
    np.testing.assert_allclose(
        after.p_left, calibrated.predict_recording(holdout).p_left, atol=1e-5
    )
    right = [np.mean(table.true == table.predicted) for table in (before, after)]
    assert right[1] >= right[0] - 0.1 and "has a network" in caplog.text


@pytest.mark.slow
def test_a_live_calibration_is_that_of_the_command_and_loses_no_trial(parent, folder, tmp_path):
    recording, out = folder / "b_raw.fif", tmp_path / "live.hpo"
    options = "--replay", recording, "--speed", 0, "--no-publish", "--calibrate", 3, "--out", out
    *lines, summary = command("live", folder / "parent.hpo", *options).stdout.splitlines()
    before = parent.predict_recording(recording)
    after = parent.calibrate(recording, n_per_class=3).predict_recording(recording)
    n_before = before.groupby("true").head(3).index.max() + 1
    expected = np.r_[before.p_left[:n_before], after.p_left[n_before:]]
    np.testing.assert_allclose([float(line.split()[3]) for line in lines], expected, atol=2e-3)
    assert summary.startswith("20 decisions.") and not np.allclose(
        before.p_left, after.p_left, 0.01
    )
    saved = hpo.load_decoder(out).predict_recording(recording)
    np.testing.assert_allclose(saved.p_left, after.p_left, atol=2e-3)


@pytest.mark.slow
def test_a_live_calibration_names_its_own_file_and_says_if_trials_were_lacking(
    folder, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    live = "live", folder / "parent.hpo", "--replay", folder / "b_raw.fif", "--speed", 0
    for _ in range(2):
        command(*live, "--no-publish", "--calibrate", 1)
    with pytest.raises(RunError, match="only these came: 10 left, 10 right"):
        command(*live, "--no-publish", "--calibrate", 11)
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {"parent-calibrated.hpo", "parent-calibrated-2.hpo"}
    for options, message in [
        (("--calibrate", 2, "--step", 1), "needs a trial at each cue"),
        (("--calibrate", 0), "at least 1"),
        (("--out", "new.hpo"), "Add --calibrate"),
        (("--calibrate", 2, "--out", folder / "parent.hpo"), "overwrite"),
    ]:
        with pytest.raises(InputError, match=message):
            command(*live, *options)
