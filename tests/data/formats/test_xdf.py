import json

import numpy as np
import pytest

from hpo.errors import InputError
from tests.data.recordings import (
    CHANNELS,
    CODES,
    N_SAMPLES,
    ONSETS,
    SFREQ,
    assert_trials,
    eeg,
    eeg_stream,
    load,
    marker,
    marker_stream,
    notes,
    write_xdf,
)

TIMES = 500 + np.arange(N_SAMPLES) / SFREQ
CUES = TIMES[ONSETS]
EEG = eeg_stream(eeg(0))
WORDS = np.array(["", "left", "right"])[CODES]
BY_WORD = {"classes": ["left", "right"]}


def without(first, last):
    kept = np.r_[:first, last:N_SAMPLES]
    return eeg_stream(eeg(0)[:, kept], TIMES[kept])


READABLE = {
    "markers restarted": (
        [EEG, marker_stream(CODES[9:], CUES[9:]), marker_stream(CODES[:9], CUES[:9])],
        {},
    ),
    "EEG restarted": (
        [
            eeg_stream(eeg(0)[:, : ONSETS[7] - 60], TIMES[: ONSETS[7] - 60]),
            eeg_stream(eeg(0)[:, ONSETS[7] - 20 :], TIMES[ONSETS[7] - 20 :]),
            marker_stream(),
        ],
        {},
    ),
    "a mouse beside the cues": (
        [("Mouse", "Position", 0, CUES + 0.3, [[1.0], [2.0]] * 10, ()), EEG, marker_stream()],
        {},
    ),
    "motion at a higher rate": (
        [("IMU", "Accelerometer", 256, TIMES[:999], eeg(4)[:3, :999].T, ()), EEG, marker_stream()],
        {},
    ),
    "a log beside the cues": (
        [EEG, marker_stream(["ping"] * 20, CUES + 0.5, "Log"), marker_stream()],
        {},
    ),
    "numbers as markers": ([EEG, ("Cues", "Markers", 0, CUES, CODES[:, None], ())], {}),
    "a trigger stream": ([EEG, ("TTL", "Markers", SFREQ, TIMES, marker()[:, None], ())], {}),
    "a trigger channel": ([eeg_stream(np.r_[eeg(0), [marker()]], names=[*CHANNELS, "TRG"])], {}),
    "JSON": (
        [
            EEG,
            marker_stream([json.dumps({"n": n, "cue": {"side": w}}) for n, w in enumerate(WORDS)]),
        ],
        BY_WORD,
    ),
    "fields": ([EEG, marker_stream([f"trial={n};side={w}" for n, w in enumerate(WORDS)])], BY_WORD),
    "numbered": ([EEG, marker_stream([f"trial_{n}_{w}" for n, w in enumerate(WORDS)])], BY_WORD),
    "two channels": (
        [EEG, ("Cues", "Markers", 0, CUES, [[str(n), w] for n, w in enumerate(WORDS)], ())],
        BY_WORD,
    ),
}


@pytest.mark.parametrize("name", READABLE)
def test_the_cues_are_found_among_the_streams(tmp_path, name):
    streams, data = READABLE[name]
    write_xdf(tmp_path / "a.xdf", *streams)
    assert_trials(load(tmp_path, "a.xdf", **data))


@pytest.mark.parametrize(
    ("first", "last", "lost"),
    [
        (ONSETS[3] - 30, ONSETS[3] + 10, [3]),
        (ONSETS[3] + 50, ONSETS[3] + 54, [3]),
        (ONSETS[3] - 30, ONSETS[5] + 200, [3, 4, 5]),
        (0, ONSETS[0] + 5, [0]),
    ],
)
def test_a_trial_in_a_dropout_is_left_out_and_no_other_moves(tmp_path, first, last, lost):
    write_xdf(tmp_path / "a.xdf", without(first, last), marker_stream())
    dataset = load(tmp_path, "a.xdf")
    assert_trials(dataset, lost)
    assert f"left out {len(lost)} trial" in notes(dataset)


@pytest.mark.parametrize(
    ("streams", "expected"),
    [
        ([marker_stream(times=CUES + 1.7e9)], "clocks of its streams differ"),
        ([marker_stream(times=CUES - 500)], "clocks of its streams differ"),
        ([marker_stream(), marker_stream(times=CUES + 0.4, name="Keys")], "Cues and Keys.*marker"),
        ([marker_stream(), ("Other", *eeg_stream(eeg(1))[1:])], "Amp, Other.*signals"),
    ],
)
def test_streams_that_do_not_settle_it_are_named(tmp_path, streams, expected):
    write_xdf(tmp_path / "a.xdf", EEG, *streams)
    with pytest.raises(InputError, match=expected):
        load(tmp_path, "a.xdf")
