import numpy as np

import hpo
from tests.data.recordings import CHANNELS, CODES, ONSETS, SFREQ, cut, eeg, load, study


def test_load_trials_gives_what_a_search_gets_in_volts(folder):
    train, holdout = hpo.load_trials(study(folder, "a_raw.fif", "b_raw.fif"))["S"]
    np.testing.assert_allclose(holdout.get_data(), cut(eeg(1)) * 1e-6, atol=1e-10)
    np.testing.assert_allclose(
        train["right"].get_data(), cut(eeg(0))[CODES == 2] * 1e-6, atol=1e-10
    )
    np.testing.assert_array_equal(train.metadata["onset"], ONSETS / SFREQ)
    assert (train.ch_names, train.event_id) == (CHANNELS, {"left": 1, "right": 2})


def test_load_trials_preprocesses(folder):
    given = folder, "a_raw.fif", "b_raw.fif", {"band": [2, 20], "resample": 64}
    train, _ = hpo.load_trials(study(*given, trial=[-0.25, 1]))["S"]
    searched = load(*given, trial=[-0.25, 1]).subjects["S"].train
    np.testing.assert_allclose(train.get_data() * 1e6, searched.signals, atol=1e-4)
    assert (train.tmin, train.info["sfreq"], train.info["highpass"]) == (-0.25, 64, 2)
