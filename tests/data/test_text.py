"""CSVs as headsets write them and as spreadsheets save them again."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpo.data.formats.clock import read_clock
from hpo.errors import InputError
from tests.data.recordings import (
    CHANNELS,
    CODES,
    N_SAMPLES,
    ONSETS,
    SFREQ,
    all_trials,
    as_frame,
    cut,
    eeg,
    load,
    marker,
    notes,
)

FRAME = as_frame(eeg(0))
CLEAN = FRAME.to_csv(index=False)
COUNT = np.arange(N_SAMPLES)
WORDS = np.array(["", "1", "2"])[np.convolve(marker(), np.ones(SFREQ, int))[:N_SAMPLES]]
DATES = pd.Timestamp("2024-01-02") + pd.to_timedelta(FRAME.timestamps, unit="s")
VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "tabs": FRAME.to_csv(index=False, sep="\t"),
    "spaces": FRAME.to_csv(index=False, sep=" "),
    "title": "Session 3, March,,,,\n,,,,,\n" + CLEAN,
    "row of units": CLEAN.replace("\n", "\ns,uV,uV,uV,uV,\n", 1),
    "empty rows": CLEAN.replace("\n", "\n,,,,,\n\n", 300),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "index column": FRAME.to_csv(),
    "milliseconds": FRAME.assign(timestamps=FRAME.timestamps * 1000).to_csv(index=False),
    "dates": FRAME.assign(timestamps=DATES).to_csv(index=False),
    "held label": FRAME.drop(columns="Marker0").assign(label=WORDS).to_csv(index=False),
    "openbci": "%OpenBCI Raw EEG Data\n%Sample Rate = 128 Hz\n"
    + FRAME.assign(**{"Sample Index": COUNT % 256, "Accel Channel 0": eeg(1)[0]})
    .to_csv(index=False)
    .replace(",", ", "),
    "unnamed counter and trigger": FRAME.assign(a=COUNT % 256, b=marker() * 50).to_csv(index=False),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variant_reads_as_the_clean_file(tmp_path, name):
    content = VARIANTS[name]
    (tmp_path / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    trials = all_trials(load(tmp_path, "a.csv"))
    assert (trials.sfreq, list(trials.ch_names)) == (SFREQ, CHANNELS)
    np.testing.assert_allclose(trials.signals, cut(eeg(0)), atol=0.001)
    np.testing.assert_array_equal(trials.labels, CODES - 1)


def test_without_a_header_the_study_names_the_columns(tmp_path):
    FRAME.drop(columns="timestamps").to_csv(tmp_path / "a.csv", index=False, header=False)
    trials = all_trials(load(tmp_path, "a.csv", sfreq=SFREQ, marker="ch5", channels=CHANNELS))
    assert list(trials.ch_names) == CHANNELS
    np.testing.assert_allclose(trials.signals, cut(eeg(0)), atol=0.001)


def test_unicorn_has_its_own_rate(tmp_path):
    frame = FRAME.drop(columns="timestamps").assign(Counter=COUNT, **{"Validation Indicator": 1})
    frame.to_csv(tmp_path / "a.csv", index=False)
    trials = all_trials(load(tmp_path, "a.csv"))
    assert (trials.sfreq, list(trials.ch_names)) == (250, CHANNELS)


def test_zero_is_a_class_when_the_study_says_so(tmp_path):
    frame = FRAME.drop(columns="Marker0").assign(label=COUNT // 256 % 2)
    frame.to_csv(tmp_path / "a.csv", index=False)
    assert (
        all_trials(load(tmp_path, "a.csv", classes={"open": 0, "shut": 1})).labels.tolist()
        == [0, 1] * 11
    )


def test_a_trial_across_a_gap_is_left_out(tmp_path):
    FRAME.drop(range(ONSETS[3] + 20, ONSETS[3] + 32)).to_csv(tmp_path / "a.csv", index=False)
    dataset = load(tmp_path, "a.csv")
    assert "a.csv: left out 1 trial: a gap in time" in notes(dataset)
    np.testing.assert_allclose(
        all_trials(dataset).signals, np.delete(cut(eeg(0)), 3, 0), atol=0.001
    )


def test_event_times_in_seconds_are_refused_across_a_gap(tmp_path):
    FRAME.drop(range(900, 1000)).to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "a_events.tsv").write_text("onset\tvalue\n2\t1\n12\t2\n")
    with pytest.raises(InputError, match=r"a_events\.tsv.*has gaps"):
        load(tmp_path, "a.csv")


def test_a_word_among_numbers_is_named_with_its_line(tmp_path):
    frame = FRAME.astype({"C3": object})
    frame.loc[40, "C3"] = "error"
    frame.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(InputError, match=r"a\.csv: line 42, column C3: 'error'"):
        load(tmp_path, "a.csv")


@given(
    rate=st.sampled_from([125, 250, 256, 500]),
    unit=st.sampled_from([1, 1e3, 1e6]),
    gap=st.integers(600, 3000),
    packet=st.integers(1, 12),
)
@pytest.mark.slow
def test_rate_and_gap_are_found_under_jitter(rate, unit, gap, packet):
    samples = np.arange(4000)
    jitter = np.random.default_rng(gap).normal(0, 0.002, 4000)[samples // packet]
    times = (1.7e9 + samples / rate + jitter + 0.2 * (samples >= gap)).round(3)
    clock = read_clock(times * unit)
    assert (clock.rate, clock.gaps) == (rate, (gap,))
