import json
import zipfile

import keras
import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io

import hpo
from tests.support import SFREQ, run_here, write_study

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("validated")
    validation = {"repeats": 2, "ensemble": 2, "baselines": ["slow_lda", "tangent_space"]}
    study = write_study(folder, effect=0.7, adapt=True, validation=validation)
    return run_here(study, folder / "out")


@pytest.fixture(scope="module")
def decoder(run):
    return hpo.load_decoder(run.model_path("A100"))


def first_repeat(run):
    return run.table("predictions").query("repeat == 0")


def test_the_tables_agree_with_each_other(run):
    row, predictions = run.table("validation").iloc[0], run.table("predictions")
    assert row.accuracy == pytest.approx((predictions.true == predictions.predicted).mean())
    assert row.adapted_accuracy == pytest.approx(
        (predictions.true == predictions.adapted_predicted).mean()
    )
    assert row.ci_low < row.accuracy <= row.ci_high and row.accuracy > 0.7
    assert (row.n_trials, row.repeats, row.ensemble, row.chance) == (40, 2, 2, 0.5)
    assert (row.baseline, row.adaptation, row.uses_holdout_signal) == (
        "tangent_space",
        "align+batch_norm",
        False,
    )
    counts = run.table("confusion").set_index(["true", "predicted"])["count"]
    assert (
        counts[counts > 0].to_dict() == predictions.groupby(["true", "predicted"]).size().to_dict()
    )


def test_each_repeat_starts_from_its_own_weights(run):
    by_repeat = run.table("predictions").pivot(index="trial", columns="repeat", values="p_left")
    assert not np.allclose(by_repeat[0], by_repeat[1], atol=1e-3)


@pytest.mark.parametrize("prefix", ["", "adapted_"])
def test_the_saved_decoder_gives_exactly_what_validation_gave(run, prefix):
    saved = hpo.load_decoder(run.model_path("A100", adapted=bool(prefix)))
    table = saved.predict_recording(run.path.parent / "A-h.mat")
    for column in ("predicted", "p_left", "p_right"):
        assert table[column].tolist() == first_repeat(run)[prefix + column].tolist()


def test_a_decoder_takes_arrays_and_epochs_in_any_channel_order(run, decoder):
    signals = scipy.io.loadmat(run.path.parent / "A-h.mat")["data"].T
    expected = first_repeat(run)
    assert decoder.predict(signals).tolist() == expected.predicted.tolist()
    info = mne.create_info(["cz", "C4", "C3"], SFREQ, "eeg")
    epochs = mne.EpochsArray(signals[:, ::-1] * 1e-6, info, verbose="error")
    np.testing.assert_allclose(decoder.predict_proba(epochs)[:, 0], expected.p_left, atol=1e-4)
    with pytest.raises(hpo.InputError, match="C4"):
        decoder.predict(signals, ch_names=["C3", "Pz", "Oz"])


def rewritten(source, target, name, change):
    with zipfile.ZipFile(source) as before, zipfile.ZipFile(target, "w") as after:
        for entry in before.namelist():
            content = before.read(entry)
            after.writestr(
                entry, json.dumps(change(json.loads(content))) if entry == name else content
            )
    return target


def test_loading_runs_no_code_that_the_file_names(run, decoder, tmp_path):
    model = run.model_path("A100")
    assert len(keras.models.load_model(model).outputs) == 2
    layers_unread = rewritten(model, tmp_path / "a.keras", "config.json", lambda _: {"module": "x"})
    assert hpo.load_decoder(layers_unread).classes == decoder.classes

    def name_code(description):
        description["members"][0]["values"]["model"] = "somewhere:something"
        return description

    with pytest.raises(hpo.InputError, match="allow-code"):
        hpo.load_decoder(rewritten(model, tmp_path / "b.keras", "hpo.json", name_code))


def test_a_newer_or_broken_decoder_is_refused(run, tmp_path):
    model, newer = run.model_path("A100"), {"format_version": 99}
    with pytest.raises(hpo.InputError, match=r"format version 99.*Upgrade"):
        hpo.load_decoder(rewritten(model, tmp_path / "a.keras", "hpo.json", lambda d: d | newer))
    (tmp_path / "cut.keras").write_bytes(model.read_bytes()[:2000])
    with pytest.raises(hpo.InputError, match=r"cut\.keras"):
        hpo.load_decoder(tmp_path / "cut.keras")


def test_scaling_by_session_is_marked(tmp_path):
    study = write_study(tmp_path, search={"candidates": 1}, preprocess={"scale": "session"})
    table = pd.read_csv(run_here(study, tmp_path / "out").path / "validation.csv")
    assert table.uses_holdout_signal.tolist() == [True]
