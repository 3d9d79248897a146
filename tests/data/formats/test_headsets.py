"""The exports of headsets' programs: only the electrodes are EEG, and no trial moves."""

import numpy as np
import pandas as pd
import pytest

from hpo.errors import InputError
from tests.data.recordings import (
    CHANNELS,
    CODES,
    N_SAMPLES,
    ONSETS,
    SFREQ,
    all_trials,
    as_frame,
    assert_trials,
    eeg,
    load,
    marker,
    notes,
)

N = np.arange(N_SAMPLES)
SECONDS = N / SFREQ
DATES = pd.Timestamp("2024-03-05 23:59:40") + pd.to_timedelta(SECONDS, "s")


def electrodes(form="{}"):
    return {form.format(name): row.round(3) for name, row in zip(CHANNELS, eeg(0), strict=True)}


def sensors(names):
    return {name: eeg(9 + n)[0].round(2) for n, name in enumerate(names.split(","))}


def text(columns, title="", **options):
    return title + pd.DataFrame(columns).to_csv(index=False, **options)


def muse_lsl():
    return text({"timestamps": 1.7e9 + SECONDS, **electrodes(), "Marker0": 0, "Marker1": marker()})


def mind_monitor():
    others = sensors("Alpha_TP9,Gamma_AF7,Accelerometer_X,Gyro_Z,PPG_IR,Heart_Rate,HSI_TP9,Battery")
    stamps = DATES.strftime("%Y-%m-%d %H:%M:%S.%f").str[:-3]
    samples = pd.DataFrame({"TimeStamp": stamps, **electrodes("RAW_{}"), **others, "HeadBandOn": 1})
    words = [f"/Marker/{code}" for code in CODES]
    cues = pd.DataFrame({"TimeStamp": stamps[ONSETS], "Elements": words}, ONSETS - 0.5)
    blinks = cues.assign(Elements="/muse/elements/blink").set_axis(ONSETS + 30.5)
    return text(pd.concat([samples, cues, blinks]).sort_index())


def openbci_5():
    title = "%OpenBCI Raw EXG Data\n%Number of channels = 4\n%Sample Rate = 128 Hz\n"
    signals = {f" EXG Channel {n}": row for n, row in enumerate(eeg(0).round(3))}
    others = sensors(" Accel Channel 0, Not Used, Digital Channel 0 (D11), Analog Channel 0")
    times = {" Timestamp": 1.7e9 + SECONDS, " Marker Channel": marker() * 1.0}
    formatted = {" Timestamp (Formatted)": DATES}
    return text({"Sample Index": N % 256 * 1.0, **signals, **others, **times, **formatted}, title)


def openbci_4():
    title = "%OpenBCI Raw EEG Data\n%Number of channels = 4\n%Sample Rate = 128.0 Hz\n"
    clocks = {"a": DATES.strftime("%H:%M:%S.%f").str[:-3], "b": (1.7e12 + 1e3 * SECONDS) // 1}
    return text({"n": N % 201, **electrodes(), **sensors("x,y,z"), **clocks}, title, header=False)


def brainflow():
    others = sensors("x,y,z,r1,r2,r3,r4,r5")
    columns = {"n": N % 256, **electrodes(), **others, "t": 1.7e9 + SECONDS, "m": marker()}
    return text(columns, header=False, sep="\t", float_format="%.6f")


def emotiv_pro():
    title = "title:a, start timestamp:1700000000, sampling rate:eeg_128;mot_64, samples:5632\n"
    state = {"EEG.Counter": N % 128, "EEG.Interpolated": 0}
    others = sensors("EEG.RawCq,CQ.C3,EQ.OVERALL,MOT.Q0,MOT.MagX,POW.C3.BetaL,PM.Stress.Scaled")
    cues = {"MarkerIndex": np.where(marker(), np.cumsum(marker() > 0), np.nan)}
    cues |= {"MarkerType": np.where(marker(), 1, np.nan)}
    cues |= {"MarkerValueInt": np.where(marker(), marker(), np.nan), "EEG.MarkerHardware": 0}
    times = {"Timestamp": 1.7e9 + SECONDS, "OriginalTimestamp": 1.7e9 + SECONDS}
    return text({**times, **state, **electrodes("EEG.{}"), **others, **cues}, title)


def emotiv_testbench():
    columns = {"COUNTER": N % 129, "INTERPOLATED": 0, **electrodes()}
    columns |= sensors("RAW_CQ,CQ_C3,GYROX,GYROY") | {"MARKER": marker()}
    title = f"title:a, sampling:128, subject:a, labels:{' '.join(columns)}, chan:11, units:emotiv\n"
    return text(columns, title, header=False)


def openvibe():
    ids, dates = np.full((2, N_SAMPLES), "", object)
    ids[ONSETS] = [f"33282:{code}" for code in CODES]
    dates[ONSETS] = [f"{time}:{time}" for time in SECONDS[ONSETS]]
    events = {"Event Id": ids, "Event Date": dates, "Event Duration": np.where(marker(), "0:0", "")}
    return text({"Time:128Hz": SECONDS, "Epoch": N // 32, **electrodes(), **events})


def microseconds():
    others = sensors("HEOG,VEOU,EKG,GSR,Resp")
    return text({"Time (µs)": SECONDS * 1e6, **electrodes("{} (uV)"), **others, "Trig": marker()})


EXPORTS = {
    muse_lsl: {},
    mind_monitor: {"classes": ["/Marker/1", "/Marker/2"]},
    openbci_5: {},
    openbci_4: {"events": "cues.tsv"},
    brainflow: {},
    emotiv_pro: {},
    emotiv_testbench: {},
    openvibe: {},
    microseconds: {},
}


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_gives_its_electrodes_alone(tmp_path, export):
    (tmp_path / "a.csv").write_text(export(), encoding="utf-8")
    (tmp_path / "cues.tsv").write_text(text({"onset": SECONDS[ONSETS], "value": CODES}, sep="\t"))
    dataset = load(tmp_path, "a.csv", **EXPORTS[export])
    assert_trials(dataset)
    assert all_trials(dataset).sfreq == SFREQ


@pytest.mark.parametrize(
    ("column", "good"), [("Valid", 1), ("HeadBandOn", 1), ("EEG.Interpolated", 0)]
)
def test_samples_that_the_headset_disowns_cost_their_trial(tmp_path, column, good):
    flags = np.where(abs(N - ONSETS[2] - 40) < 3, 1 - good, good)
    as_frame(eeg(0)).assign(**{column: flags}).to_csv(tmp_path / "a.csv", index=False)
    dataset = load(tmp_path, "a.csv")
    assert_trials(dataset, [2])
    assert f"left out 1 trial: {column} marks samples as invalid" in notes(dataset)


def test_a_counter_shows_lost_packets_without_a_clock(tmp_path):
    frame = pd.DataFrame({"Counter": N % 256, **electrodes(), "Marker": marker()})
    frame.drop(ONSETS[4] + np.r_[9, 10]).to_csv(tmp_path / "a.csv", index=False)
    assert_trials(load(tmp_path, "a.csv", sfreq=SFREQ), [4])


@pytest.mark.parametrize("jitter", [0, 0.002])
def test_samples_lost_between_trials_do_not_lower_the_rate(tmp_path, jitter):
    frame = as_frame(eeg(0))
    frame["timestamps"] += np.random.default_rng(0).normal(0, jitter, N_SAMPLES)
    lost = (ONSETS[:, None] + np.arange(160, 220, 6)).ravel()
    frame.drop(lost).to_csv(tmp_path / "a.csv", index=False)
    assert_trials(load(tmp_path, "a.csv", sfreq=SFREQ))


@pytest.mark.parametrize("column", ["timestamp", "time (s)"])
@pytest.mark.parametrize("rate", [1, 2, 10])
def test_a_slow_log_is_not_taken_for_milliseconds(tmp_path, column, rate):
    times = N / rate + 1.7e9 * (column == "timestamp")
    (tmp_path / "a.csv").write_text(text({column: times, **electrodes(), "Marker": marker()}))
    with pytest.raises(InputError, match=f"give {rate} Hz, which is too slow"):
        load(tmp_path, "a.csv")
