"""Trigger channels as ports and amplifiers really record them."""

import mne
import numpy as np
import pytest

from hpo.data.recording.markers import marker_events
from tests.data.recordings import (
    CHANNELS,
    CODES,
    ONSETS,
    SFREQ,
    assert_trials,
    eeg,
    load,
    marker,
    write_edf,
)


def held(length, codes=CODES):
    return np.convolve(marker(codes), np.ones(length, int))[: len(marker())]


def write_stim(path, lines):
    info = mne.create_info([*CHANNELS, *lines], SFREQ, ["eeg"] * 4 + ["stim"] * len(lines))
    mne.io.RawArray(np.r_[eeg(0) * 1e-6, list(lines.values())], info).save(path)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([0, 0, 2, *[3] * 9, 1, 0, 0, *[1] * 9, 0], ["3", "1"]),
        ([0, 4, 6, *[7] * 12, 3, 1, 0, *[4] * 12, 0], ["7", "4"]),
        ([0, 4, 4, *[5] * 20, 1, 1, 0, *[4] * 20, 0], ["5", "4"]),
        ([*[1] * 30, 3, *[2] * 30, 3, *[1] * 30], ["1", "2", "1"]),
        ([0, 1, 0, 3, 0, 2, 0, 1, 2, 0], ["1", "3", "2", "1", "2"]),
    ],
)
def test_a_code_that_a_port_passes_through_is_no_event(values, codes):
    assert list(marker_events(np.array(values), set()).codes) == codes


@pytest.mark.parametrize(
    "values",
    [
        held(5) + 128,
        held(5) + 65280,
        np.where(held(5), held(5), 255),
        np.where(held(5), held(5), -1),
        255 - held(5),
        held(5) + 2**20 + 2**16 * (np.arange(len(marker())) > 3000),
    ],
)
def test_an_idle_level_is_no_code(tmp_path, values):
    write_stim(tmp_path / "a_raw.fif", {"STI 014": values})
    assert_trials(load(tmp_path, "a_raw.fif"))


def test_the_line_with_the_classes_is_used(tmp_path):
    write_stim(tmp_path / "a_raw.fif", {"Photo": np.roll(held(4) > 0, 9) * 8, "Port": held(4)})
    assert_trials(load(tmp_path, "a_raw.fif"))


@pytest.mark.parametrize("name", ["Trigger", "MK", "Status", "Event marker"])
@pytest.mark.parametrize("step", [1, 4, 16])
def test_a_slower_marker_channel_does_not_ring(tmp_path, name, step):
    write_edf(tmp_path / "a.edf", eeg(0), [(name, held(16)[::step], SFREQ / step)])
    assert_trials(load(tmp_path, "a.edf"))


def test_a_faster_marker_channel_keeps_its_short_pulses(tmp_path):
    values = marker(onsets=4 * ONSETS + 1, n_samples=4 * len(marker()))
    write_edf(tmp_path / "a.edf", eeg(0), [("Trigger", values, 4 * SFREQ)])
    assert_trials(load(tmp_path, "a.edf"))
