"""`hpo live` against real outlets, on loopback."""

import signal
import threading
import time

import numpy as np
import pytest

from hpo.decoder.decoder import pipeline_of
from hpo.errors import InputError
from hpo.live.events import Connected, Cue
from hpo.live.loop import decisions
from hpo.live.lsl import Receiver
from tests.data.recordings import CHANNELS, CODES, ONSETS, SFREQ, eeg
from tests.support import finish, launch, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture
def pylsl(lsl_on_loopback):
    return pytest.importorskip("pylsl")


def headset(pylsl, name, ch_names=CHANNELS, n_channels=None):
    info = pylsl.StreamInfo(name, "EEG", n_channels or len(ch_names), SFREQ, "float32", name)
    if ch_names:
        info.set_channel_labels(list(ch_names))
    return pylsl.StreamOutlet(info)


def send(outlet, signals, start):
    stamps = start + np.arange(signals.shape[1]) / SFREQ
    for first in range(0, len(stamps), 37):
        outlet.push_chunk(
            signals.T[first : first + 37].tolist(), stamps[first : first + 37].tolist()
        )


def test_the_command_publishes_a_decision_for_each_cue(pylsl, folder, expected):
    source = headset(pylsl, "cap", CHANNELS[::-1])
    markers = pylsl.StreamOutlet(pylsl.StreamInfo("cues", "Markers", 1, 0, "string", "cues"))
    process = launch("live", "decoder.hpo", "--stream", "cap", "--markers", "cues", cwd=folder)
    try:
        wait_for(lambda: source.have_consumers() and markers.have_consumers(), process, 120)
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "hpo", timeout=30)[0])
        inlet.open_stream(30)
        assert inlet.info(30).get_channel_labels() == ["left", "right"]
        start = pylsl.local_clock()
        markers.push_sample(["pause"], start)
        for onset, code in zip(ONSETS, CODES, strict=True):
            markers.push_sample([str(code)], start + onset / SFREQ)
        time.sleep(0.5)
        send(source, 1e-6 * eeg(1)[::-1], start)
        found, stamps = zip(*(inlet.pull_sample(30) for _ in ONSETS), strict=True)
        for _ in ONSETS:  # a decision is published first, and only then shown and counted
            process.stdout.readline()
    finally:
        process.send_signal(signal.SIGINT)
        result = finish(process, 60)
    np.testing.assert_allclose(np.array(found)[:, 0], expected.p_left, atol=1e-3)
    np.testing.assert_allclose(np.array(stamps) - start, expected.onset + 1, atol=0.004)
    assert result.returncode == 0 and "20 decisions" in result.stdout
    assert "is in V" in result.stderr and "'pause' is no cue" in result.stderr


def test_nans_a_gap_and_a_stream_that_goes_and_returns(pylsl, decoder, caplog):
    found, done, outlet = [], threading.Event(), headset(pylsl, "fickle")

    def decode():
        events = Receiver(pipeline_of(decoder), "fickle", None).events(120)
        for decision in decisions(decoder, events, 0.25):
            found.append(decision)
            if done.is_set():
                return

    def until(problem):
        n_before = len(found)
        return lambda: any(problem in (each.problem or "sound") for each in found[n_before:])

    def sending(signals, start, problem):
        happened = until(problem)
        send(outlet, signals, start)
        wait_for(happened, timeout=60)

    (thread := threading.Thread(target=decode)).start()
    try:
        wait_for(outlet.have_consumers, timeout=60)
        start, whole = pylsl.local_clock(), eeg(1)[:, : 2 * SFREQ]
        sending(whole, start, "sound")
        broken = whole.copy()
        broken[1, ::16] = np.nan
        sending(broken, start + 2, "infinity in C3")
        sending(whole[:, :64], start + 7, "gap of 3.00 s")
        wait_for(until("sends no samples"), timeout=60)
        has_gone, outlet = until("has gone"), None
        wait_for(has_gone, timeout=60)
        outlet = headset(pylsl, "fickle")
        wait_for(outlet.have_consumers, timeout=60)
        sending(whole, pylsl.local_clock(), "sound")
    finally:
        done.set()
        thread.join()
    assert all((each.probabilities[0] == 0.5) == bool(each.problem) for each in found)
    assert "The stream is back" in caplog.text


def test_missing_and_unnamed_channels_and_no_stream(pylsl, decoder, caplog):
    _outlets = headset(pylsl, "small", ["C3", "C4"]), headset(pylsl, "bare", (), 4)

    def events(name, duration=60):
        return Receiver(pipeline_of(decoder), name, None).events(duration)

    with pytest.raises(InputError, match="lacks FC5, Cz"):
        next(decisions(decoder, events("small"), 0.1))
    assert next(events("bare")) == Connected(SFREQ, tuple(CHANNELS))
    assert "does not name its channels" in caplog.text
    with pytest.raises(InputError, match="Waiting for the stream 'absent'"):
        list(events("absent", 0.2))


def test_two_streams_of_one_name_and_text_that_is_not_utf8(pylsl, decoder):
    def outlet(name, kind, *layout, source):
        return pylsl.StreamOutlet(pylsl.StreamInfo(name, kind, *layout, source))

    class Windows(str):
        def encode(self, *_):
            return str.encode(self, "cp1252")

    _twins = [outlet("twin", "EEG", n, SFREQ, "float32", source=f"amp{n}") for n in (4, 5)]
    markers = outlet(Windows("Auslöser"), "Markers", 1, 0, "string", source="pc")
    with pytest.raises(InputError, match=r"2 EEG streams: 'twin' from .*'amp4', .*'amp5'"):
        next(Receiver(pipeline_of(decoder), "twin", None).events(60))
    events = Receiver(pipeline_of(decoder), "amp4", "Auslöser", cues=["Füße"]).events(60)
    assert len(next(events).ch_names) == 4

    def send_marker():
        markers.wait_for_consumers(60)
        markers.push_sample(["Füße".encode("cp1252")], time.time())

    (thread := threading.Thread(target=send_marker)).start()
    cue = next(event for event in events if isinstance(event, Cue))
    thread.join()
    assert abs(cue.time - pylsl.local_clock()) < 60
