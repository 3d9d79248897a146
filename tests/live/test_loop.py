import json
import sys
import zipfile

import mne
import numpy as np
import pytest
from typer.testing import CliRunner

import hpo
from hpo.cli.commands.live import app
from hpo.decoder.decoder import pipeline_of
from hpo.errors import InputError
from hpo.live.events import Break, Connected, Cue, Samples
from hpo.live.loop import decisions
from hpo.live.replay import Replay
from hpo.live.timing import Timing
from tests.data.recordings import CHANNELS, SFREQ, eeg, write_fif
from tests.decoder.streaming import fitted
from tests.support import planted, write_session

START = Connected(SFREQ, tuple(CHANNELS))


def samples(begin, end):
    for first in range(round(begin * SFREQ), round(end * SFREQ), 16):
        yield Samples(eeg(1)[:, first : first + 16], np.arange(first, first + 16) / SFREQ)


def replay(folder, *options):
    arguments = [folder / "decoder.hpo", "--replay", folder / "b_raw.fif", "--speed", 0, *options]
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_a_causal_decoder_is_of_a_format_that_release_1_refuses(folder):
    with zipfile.ZipFile(folder / "decoder.hpo") as file:
        assert json.loads(file.read("hpo.json"))["format_version"] == 4


def test_a_replay_prints_what_predict_gives(folder, expected):
    *lines, summary = replay(folder, "--no-publish").stdout.splitlines()
    np.testing.assert_allclose([float(x.split()[3]) for x in lines], expected.p_left, atol=1e-3)
    assert f"{sum(expected.true == expected.predicted)} of 20 matched" in summary


def test_a_terminal_shows_bars(folder, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    shown = replay(folder, "--no-publish", "--step", 0.5, "--duration", 3).stdout
    assert "███" in shown and "5 decisions." in shown


def test_without_pylsl_a_replay_goes_on_and_a_stream_says_what_to_install(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    result = replay(folder)
    assert "20 decisions" in result.stdout and "not published" in result.stderr
    with pytest.raises(InputError, match=r"eeg-hpo\[live\]"):
        CliRunner().invoke(app, [str(folder / "decoder.hpo")], catch_exceptions=False)


@pytest.mark.parametrize("options", [["--step", 0], ["--markers", "m"], ["--duration", -1]])
def test_bad_options_are_named(folder, options):
    with pytest.raises(InputError, match=options[0]):
        replay(folder, *options)


def test_trials_that_came_cut_are_replayed_one_after_another(tmp_path):
    for seed, name in enumerate("ab"):
        write_session(tmp_path / f"{name}.mat", planted(seed=seed))
    data = {"root": tmp_path, "subjects": {"S": {"train": "a.mat", "holdout": "b.mat"}}}
    preprocess = {"band": [4, 12], "resample": 33, "causal": True}
    decoder, ensemble, holdout = fitted({"data": data | {"sfreq": 50}, "preprocess": preprocess})
    events = Replay(tmp_path / "b.mat", pipeline_of(decoder)).events(0, None)
    found = [each.probabilities for each in decisions(decoder, events, None)]
    np.testing.assert_allclose(found, ensemble.vote(holdout.signals).probabilities, atol=1e-4)


def test_a_late_marker_gets_its_own_trial_or_none(decoder, expected):
    events = [START, *samples(0, 4.5), Cue(2), *samples(4.5, 9), Cue(4)]
    in_time, too_late = decisions(decoder, events, None)
    assert in_time.probabilities[0] == pytest.approx(expected.p_left[0], abs=1e-4)
    assert "after its trial's end" in too_late.problem


@pytest.mark.parametrize("step", [None, 0.3])
def test_no_decision_reaches_across_a_gap(decoder, step):
    cues = [Cue(time) for time in np.arange(0, 7, 0.25)]
    events = [START, *cues, *samples(0, 3), Break(5, "A gap."), *samples(5, 8)]
    found = list(decisions(decoder, events, step))
    for each in found:
        is_sound = 1 <= each.time <= 3 or each.time >= 6
        assert (each.problem is None) == is_sound == (each.probabilities[0] != 0.5)
    assert len(found) == (18 if step else len(cues))


def breaks(times):
    timing, chunks = Timing(250), np.split(times, len(times) // 25)
    events = [event for chunk in chunks for event in timing.check(chunk[None], chunk)]
    return [event.reason for event in events if isinstance(event, Break)]


def test_time_stamps_show_a_gap_and_a_wrong_rate_but_may_jitter():
    times = np.arange(5000) / 250
    assert not breaks(times + np.random.default_rng(0).uniform(0, 0.04, 200).repeat(25))
    (gap,) = breaks(times + 0.2 * (times > 7.03))
    assert "gap of 0.20 s" in gap
    assert "declares 250 Hz, but its samples come at 200 Hz" in breaks(times * 1.25)[-1]
    assert "jumped back" in breaks(times - 9 * (times > 7))[0]


def test_the_first_trial_of_a_replay_is_waited_for_and_not_withheld(folder):
    shown = replay(folder, "--no-publish", "--step", 0.25, "--duration", 2).stdout
    assert shown.endswith("5 decisions.\n") and "No decision" not in shown


def test_a_fif_without_its_events_is_told_the_name_of_their_file(folder, decoder, tmp_path, caplog):
    path, name = tmp_path / "day3_raw.fif", "'day3-eve.fif'"
    info = mne.create_info(list(CHANNELS), SFREQ, "eeg")
    mne.io.RawArray(eeg(2) * 1e-6, info, verbose=False).save(path, verbose=False)
    with pytest.raises(InputError, match=name):
        decoder.calibrate(path)
    with pytest.raises(InputError, match=name):
        replay(folder, "--replay", path, "--calibrate", 2, "--no-publish")
    for classes in ([1, 2], None):
        with pytest.raises(InputError, match=name):
            hpo.load_trials({"data": {"subjects": {"S": str(path)}, "classes": classes}})
    caplog.clear()
    decoder.predict_recording(path)
    assert name in caplog.text
    with pytest.raises(InputError, match=r"Name the recordings in it, such as 'day3_raw\.fif'"):
        decoder.predict_recording(tmp_path)


def test_a_stream_that_begins_with_nan_says_so(decoder):
    broken = [Samples(chunk.values * np.nan, chunk.times) for chunk in samples(0, 2)]
    problems = [decision.problem for decision in decisions(decoder, [START, *broken], 0.5)]
    assert len(problems) == 3 and all("NaN" in problem for problem in problems)


@pytest.mark.parametrize("step", [None, 0.5])
@pytest.mark.parametrize(("value", "word"), [(0, "stands still"), (np.nan, "NaN")])
def test_zeros_in_a_replay_are_not_called_nan(decoder, tmp_path, step, value, word):
    signals = eeg(1).copy()
    signals[:, round(4.5 * SFREQ) : 9 * SFREQ] = value
    signals[:, -3 * SFREQ :] = value
    write_fif(tmp_path / "c_raw.fif", signals)
    recording = Replay(tmp_path / "c_raw.fif", pipeline_of(decoder))
    decided = list(decisions(decoder, recording.events(0, None), step))
    during = [decision.problem for decision in decided if 5 <= decision.time < 9]
    assert during and all(word in problem for problem in during)
    assert any("NaN" in str(decision.problem) for decision in decided) == (word == "NaN")
    assert all(not decision.problem for decision in decided if 10.1 < decision.time < 20)
    assert step or len(decided) == len(recording.cues)
