"""A self-paced decoder in use: its stream, `hpo live`, `hpo predict` and calibration."""

import re
import runpy
from pathlib import Path

import mne
import numpy as np
import pytest
from typer.testing import CliRunner

import hpo
from hpo.cli import app
from hpo.live.events import Decision
from hpo.live.lsl import Publisher
from tests.self_paced import lab

pytestmark = pytest.mark.slow


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_every_way_in_gives_the_commands_that_validation_scored(folder, run, decoder):
    table, path = run.table("commands"), folder / "day2_raw.fif"
    validated = dict(zip(table.time, table.command, strict=True))
    listed = decoder.predict_recording(path)
    assert listed.equals(table.drop(columns="search"))
    signals = mne.io.read_raw(path, verbose="error").get_data()
    assert lab.commands_of(decoder.stream(), signals, n_at_once=4) == validated
    in_large_chunks = lab.commands_of(decoder.stream(), signals, n_at_once=75)
    assert list(in_large_chunks.values()) == list(validated.values())
    live = invoke("live", run.model_path("S100"), "--replay", path, "--speed", 0, "--no-publish")
    shown = re.findall(r"([\d.]+) s  Command: (\w+)", live.output)
    assert {float(time): command for time, command in shown} == validated
    assert f"{len(validated)} commands." in live.output


def test_another_rate_gives_another_number_of_false_commands(run, decoder, tmp_path):
    path = lab.save(tmp_path / "idle_raw.fif", lab.rest(7, 60))
    few, many = (decoder.predict_recording(path, false_per_minute=rate) for rate in (0.2, 10))
    assert list(many) == ["file", "time", "command"] and 2 * len(few) < len(many)
    arguments = run.model_path("S100"), "--false-per-minute", 10
    live = invoke("live", *arguments, "--replay", path, "--speed", 0, "--no-publish")
    assert live.output.count("Command: ") == len(many)


def jaw_clench(signals, span):
    signals[:, span] += np.random.default_rng(0).normal(0, 60, signals[:, span].shape)


def loose_electrode(signals, span):
    signals[0, span] += np.random.default_rng(0).normal(0, 200, signals[0, span].shape)


def lost_samples(signals, span):
    signals[:, span] = np.nan


def frozen_amplifier(signals, span):
    signals[:, span] = 0


@pytest.mark.parametrize("spoil", [jaw_clench, loose_electrode, lost_samples, frozen_amplifier])
def test_a_fault_is_no_command_however_much_it_looks_like_one(decoder, spoil):
    """A command's rhythm begins in the fault and outlasts it. Another comes well after it."""
    signals = lab.rest(5, 30)
    lab.add_command(signals, "left", 8, seconds=9, size=20)
    lab.add_command(signals, "right", 25, size=20)
    sound = lab.commands_of(decoder.stream(false_per_minute=0.1), signals)
    assert [command for time, command in sound.items() if time > 8] == ["left", "right"]
    spoil(signals, slice(8 * lab.SFREQ, 12 * lab.SFREQ))
    sent = lab.commands_of(decoder.stream(false_per_minute=0.1), signals)
    assert [command for time, command in sent.items() if time > 8] == ["right"]


def test_a_command_that_is_not_fetched_in_time_is_dropped(decoder):
    signals = lab.rest(5, 20)
    lab.add_command(signals, "left", 8, seconds=12, size=20)
    (time, *_) = (time for time in lab.commands_of(decoder.stream(), signals) if time > 8)
    for delay, is_broken, expected in [(1, False, "left"), (3, False, None), (0, True, None)]:
        stream = decoder.stream()
        stream.push(signals[:, : round((time + delay) * lab.SFREQ)])
        if is_broken:
            stream.restart()
        assert (stream.command(), stream.command()) == (expected, None)


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        (["--step", 0.1], "Drop --step"),
        (["--calibrate", 3], "give the file to `hpo calibrate`"),
        (["--false-per-minute", -1], "should be above 0"),
    ],
)
def test_live_refuses_what_would_break_the_threshold(folder, run, options, cure):
    result = invoke("live", run.model_path("S100"), "--replay", folder / "day2_raw.fif", *options)
    assert cure in f"{result.output}{result.exception}"


def test_another_decoder_says_how_to_get_commands():
    stored = Path(__file__).parents[1] / "fixtures/format-3/run/models/A100.hpo"
    with pytest.raises(hpo.InputError, match="Add `self_paced: true`"):
        hpo.load_decoder(stored).stream(false_per_minute=1)


def test_commands_in_seen_signal_are_marked_and_not_scored(folder, decoder, caplog):
    assert decoder.predict_recording(folder / "day1_raw.fif").seen.all()
    assert "say nothing about its accuracy" in caplog.text and "it sends" not in caplog.text


def test_calibration_renews_the_threshold(folder, decoder, tmp_path):
    decoder.calibrate(folder / "day3_raw.fif").save(tmp_path / "new.hpo")
    new = hpo.load_decoder(tmp_path / "new.hpo")
    assert re.search(r"on 8 trials \(4 left, 4 right\).*renewed on 1\.\d min.*2 more", new.about)
    assert (new.predict_recording(folder / "day2_raw.fif").outcome == "hit").sum() >= 6


def test_rest_alone_renews_the_threshold(decoder, tmp_path):
    """It holds what looks like a command, so the threshold must rise above that."""
    signals = lab.rest(8, 45)
    lab.add_command(signals, "left", 20)
    path = lab.save(tmp_path / "idle_raw.fif", signals)
    renewed = decoder.calibrate(path)
    assert "the models are unchanged. Its threshold was renewed" in renewed.about
    assert len(decoder.predict_recording(path)) > len(renewed.predict_recording(path)) == 0


@pytest.mark.parametrize(
    ("day", "n_per_class", "reason"),
    [(3, 1, "at least two trials of each command"), (1, 2, "was fitted to all this signal")],
)
def test_calibration_says_why_it_could_not(folder, decoder, day, n_per_class, reason):
    about = decoder.calibrate(folder / f"day{day}_raw.fif", n_per_class=n_per_class).about
    assert re.search(f"could not be renewed: .*{reason}.*keeps the old one", about)


def test_a_command_is_published_as_a_marker(lsl_on_loopback):
    pylsl = pytest.importorskip("pylsl")
    publisher = Publisher("steer", ["left", "idle"], 0.25, markers="commands")
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "steer-commands", timeout=30)[0])
    inlet.open_stream(30)
    for time, command in [(5.0, None), (5.25, "left")]:
        publisher.publish(Decision(time, np.array([0.9, 0.1]), command=command), is_live=True)
    assert inlet.info(30).type() == "Markers" and inlet.pull_sample(30) == (["left"], 5.25)


def test_the_example_reacts_once_for_each_command(folder, run, monkeypatch, capsys):
    arguments = [run.model_path("S100"), "--replay", folder / "day2_raw.fif", "--speed", 0]
    monkeypatch.setattr("sys.argv", ["menu.py", *map(str, arguments)])
    runpy.run_path(str(Path(__file__).parents[2] / "examples/menu.py"), run_name="__main__")
    reactions = re.findall(r"^(left|right) ", capsys.readouterr().out, re.MULTILINE)
    assert reactions == run.table("commands").command.tolist()
