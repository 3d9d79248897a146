"""A bad electrode in training, in a held-out file and in a stream, on simulated recordings."""

import numpy as np
import pytest

import hpo
from hpo.data.dataset import load_dataset
from hpo.data.preprocessing.cleaning import fit_cleaning
from hpo.decoder.decoder import pipeline_of
from hpo.errors import InputError
from hpo.study import load_study
from tests.data.recordings import (
    CODES,
    N_SAMPLES,
    ONSETS,
    SFREQ,
    as_raw,
    eeg,
    load,
    notes,
    write_fif,
)
from tests.decoder.streaming import at_ends, fitted
from tests.support import Notes, run_here

NAMES = ["F3", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4"]
MIXING = np.exp(-np.abs(np.arange(8)[:, None] - np.arange(0, 8, 2) - 0.5) / 2)
NOISE = np.random.default_rng(77).normal(size=N_SAMPLES)
FAULTS = {
    "flat": lambda x: 0 * x[2] + 300,
    "nearly dead": lambda x: x[2] / 50,
    "noisy": lambda x: x[2] + 5 * x[2].std() * NOISE,
    "bridged": lambda x: x[3] + 0.05 * NOISE,
    "NaN": lambda x: np.nan * x[2],
}


def session(seed, fault=None):
    """Four sources on eight channels. The class says which of two of them is louder."""
    sources = eeg(seed)
    for onset, code in zip(ONSETS, CODES, strict=True):
        sources[code, onset : onset + SFREQ] *= 2
    signals = MIXING @ sources + eeg(seed + 100, (8, N_SAMPLES)) / 5
    signals[2] = FAULTS[fault](signals) if fault else signals[2]
    return signals


def study_of(root, faults, **preprocess):
    for day, fault in enumerate(faults):
        write_fif(root / f"{day}_raw.fif", session(day, fault), names=NAMES)
    data = {"root": root, "subjects": {"S": "?_raw.fif"}, "classes": [1, 2], "trial": [0, 1]}
    return {
        "data": data,
        "preprocess": {"band": [4, 40], "causal": True, "reference": "average"} | preprocess,
    }


def loaded(study):
    settings = load_study(study)
    return load_dataset(settings.data, settings.preprocess)


@pytest.fixture(scope="module")
def decoder(tmp_path_factory):
    return fitted(study_of(tmp_path_factory.mktemp("clean"), [None] * 3), ["tangent_space"])[0]


def predict(decoder, folder, signals):
    write_fif(folder / "new_raw.fif", signals, names=NAMES)
    return decoder.predict_recording(folder / "new_raw.fif")


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_channel_is_named_and_rebuilt_alike_in_a_file_and_a_stream(
    decoder, tmp_path, fault, caplog
):
    table = predict(decoder, tmp_path, signals := session(9, fault))
    assert f"C3 is {fault}" in caplog.text and set(table.bad_channels) == {"C3"}
    assert (table.true == table.predicted).all()
    caplog.clear()
    streamed = at_ends(decoder.stream(strict=True), signals, ONSETS + SFREQ)
    np.testing.assert_allclose(streamed[:, 0], table.p_1, atol=1e-4)
    assert caplog.text.count(f"C3 is {fault}") == 1


@pytest.mark.parametrize("where", [(0, 1), (1,), (2,)])
@pytest.mark.parametrize("fault", ["nearly dead", "noisy", "NaN"])
def test_in_training_or_the_holdout_it_costs_no_accuracy(tmp_path, fault, where):
    study = study_of(tmp_path, [fault if day in where else None for day in range(3)])
    decoder, ensemble, holdout = fitted(study, ["tangent_space"])
    votes = ensemble.vote(holdout.signals)
    assert (votes.winners == holdout.labels).all()
    assert "C3" in notes(loaded(study))
    table = decoder.predict_recording(tmp_path / "2_raw.fif")
    np.testing.assert_allclose(table.p_1, votes.probabilities[:, 0], atol=1e-4)


def test_a_study_can_turn_it_off_and_such_a_decoder_still_warns(tmp_path, caplog):
    study = study_of(tmp_path, [None, None, "noisy"], repair=False)
    decoder, ensemble, holdout = fitted(study, ["tangent_space"])
    assert (ensemble.vote(holdout.signals).winners == holdout.labels).mean() < 0.8
    decoder.predict_recording(tmp_path / "2_raw.fif")
    at_ends(decoder.stream(), session(2, "noisy"), ONSETS[:1] + SFREQ)
    assert caplog.text.count("C3 is noisy. The decoder has no means") == 2
    with pytest.raises(InputError, match="channel C3 is NaN"):
        predict(decoder, tmp_path, session(2, "NaN"))


def test_blinks_and_another_gain_are_no_faults(decoder, tmp_path, caplog):
    signals = 3 * session(9)
    for onset in ONSETS[::2]:
        signals[:2, onset + 20 : onset + 70] += np.c_[[900, 500]] * np.hanning(50)
    assert "bad_channels" not in predict(decoder, tmp_path, signals)
    assert "bad channel" not in caplog.text


@pytest.mark.parametrize(("loud", "is_kept"), [((1, 3, 5), True), ((1,), False)])
def test_a_channel_that_is_loud_in_every_recording_of_one_class_is_kept(tmp_path, loud, is_kept):
    alpha = 300 * np.sin(2 * np.pi * 10 * np.arange(N_SAMPLES) / SFREQ)
    for n, name in enumerate(["open1", "closed1", "open2", "closed2", "open3", "closed3"]):
        write_fif(tmp_path / f"{name}_raw.fif", eeg(n) + np.c_[[0, 0, 0, n in loud]] * alpha)
    keys = {"classes": ["open", "closed"], "class_from": "path", "window": 1}
    dataset = load(tmp_path, "*[12]_raw.fif", "*3_raw.fif", **keys, trial=None)
    cleaned = fit_cleaning(dataset.subjects["S"].train).trials
    assert (cleaned.signals.std(axis=-1).max() > 99) == is_kept
    assert ("is far louder in one class" if is_kept else "is noisy") in notes(dataset)


@pytest.mark.slow
def test_with_too_many_bad_channels_the_decision_is_withheld(decoder, tmp_path, caplog):
    signals = session(9)
    signals[:3, ONSETS[10] - 99 :] = 0
    table = predict(decoder, tmp_path, signals)
    assert (
        table.predicted.isna().tolist() == table.p_1.isna().tolist() == [False] * 10 + [True] * 10
    )
    assert "10 of 20 trials have too many bad channels" in caplog.text
    assert decoder.predict(signals[:, -SFREQ:]).tolist() == [""]
    assert "on 10 trials" in decoder.calibrate(tmp_path / "new_raw.fif").about
    with pytest.raises(InputError, match="Too many channels are bad: F3 is flat"):
        at_ends(decoder.stream(), signals, ONSETS[10:11] + SFREQ)


def test_a_bridged_channel_is_named_with_its_partner(decoder, tmp_path, caplog):
    predict(decoder, tmp_path, session(9, "bridged"))
    assert "C3 is bridged to Cz" in caplog.text or "Cz is bridged to C3" in caplog.text


@pytest.mark.slow
def test_a_channel_that_a_cap_lacks_is_rebuilt_as_a_flat_one_is(decoder, tmp_path, caplog):
    expected = predict(decoder, tmp_path, session(9, "flat")).p_1
    signals, names = np.delete(session(9), 2, axis=0), NAMES[:2] + NAMES[3:]
    write_fif(path := tmp_path / "fewer_raw.fif", signals, names=names)
    np.testing.assert_allclose(decoder.predict_recording(path).p_1, expected, atol=1e-4)
    streamed = at_ends(decoder.stream(ch_names=names), signals, ONSETS + SFREQ)
    np.testing.assert_allclose(streamed[:, 0], expected, atol=1e-4)
    table = decoder.calibrate(path, n_per_class=2).predict_recording(path)
    assert (table.true == table.predicted).all() and caplog.text.count("C3 is missing") == 4
    write_fif(path, signals[2:], names=names[2:])
    with pytest.raises(InputError, match="F3, F4, C3 are missing"):
        decoder.predict_recording(path)


@pytest.mark.parametrize("fault", [None, "flat", "noisy"])
def test_noise_that_the_average_reference_removes_changes_nothing(decoder, tmp_path, fault):
    signals = session(9, fault)
    signals[[0, 1, 3, 4, 5, 6, 7] if fault == "flat" else slice(None)] += 400 * NOISE[::-1]
    table = predict(decoder, tmp_path, signals)
    assert (table.true == table.predicted).all()
    assert set(table.get("bad_channels", [])) == ({"C3"} if fault else set())


def test_electrodes_that_are_all_bridged_are_not_taken_for_such_noise(decoder, tmp_path):
    signals = session(9)[0] + eeg(5, (8, N_SAMPLES)) / 200
    assert predict(decoder, tmp_path, signals).predicted.isna().all()


def test_a_channel_that_was_bad_in_training_counts_among_the_bad_ones(tmp_path):
    decoder = fitted(study_of(tmp_path, ["noisy"] * 3), ["tangent_space"])[0]
    signals = session(9)
    signals[0] = 0
    assert set(predict(decoder, tmp_path, signals).bad_channels) == {"F3"}
    signals[7] = 0
    table = predict(decoder, tmp_path, signals)
    assert table.predicted.isna().all() and set(table.bad_channels) == {"F3 C3 P4"}


@pytest.mark.slow
def test_calibration_renews_the_repair_and_matches_the_gain(decoder, tmp_path):
    def new_person(seed, gain):
        """Two of their electrodes are far more alike than the first person's."""
        signals = session(seed)
        signals[7] = signals[6] + eeg(seed + 50)[0] / 40
        write_fif(path := tmp_path / f"{seed}_raw.fif", gain * signals, names=NAMES)
        return path

    assert "bad_channels" in decoder.predict_recording(new_person(8, 1))
    tables = [
        decoder.calibrate(new_person(7, gain), n_per_class=2).predict_recording(new_person(8, gain))
        for gain in (1, 10, 300)
    ]
    for table in tables:
        assert "bad_channels" not in table
        np.testing.assert_allclose(table.p_1, tables[0].p_1, atol=1e-3)


def test_a_channel_that_a_later_file_marks_as_bad_is_rebuilt(tmp_path):
    study = study_of(tmp_path, [None] * 3)
    raw = as_raw(session(1), names=NAMES)
    raw.info["bads"] = ["Pz"]
    raw.save(tmp_path / "1_raw.fif", overwrite=True)
    assert "1_raw.fif: bad channel: Pz is marked as bad" in notes(loaded(study))


@pytest.mark.slow
def test_a_run_and_its_report_name_it_and_count_withheld_trials_as_wrong(tmp_path):
    study, signals = study_of(tmp_path, [None] * 3), session(2, "noisy")
    signals[:2, ONSETS[15] - 99 :] = 0
    write_fif(tmp_path / "2_raw.fif", signals, names=NAMES)
    study |= {
        "search": {"space": "tangent_space", "candidates": 1},
        "validation": {"baselines": []},
    }
    run = run_here(study, tmp_path / "out", ("search", "validate", "report"), said := Notes())
    warnings = run.report_path.read_text().partition('id="warnings"')[2].partition("</ul>")[0]
    assert "C3 is noisy" in warnings and "C3 is noisy" in " ".join(said)
    assert "withheld 5 of 20 trials" in run.report_path.read_text()
    scores = run.table("validation").loc[0, ["n_withheld", "accuracy", "soft_accuracy"]]
    assert scores.tolist() == [5, 0.75, 0.75]
    confusion = run.table("confusion")
    assert confusion[confusion.predicted.isna()]["count"].sum() == 5
    assert pipeline_of(hpo.load_decoder(run.model_path("S100"))).repairer
