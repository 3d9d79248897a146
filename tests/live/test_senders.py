"""Streams as real senders make them. pylsl is a stand-in here, with a clock that does not wait."""

import time
from types import SimpleNamespace

import numpy as np
import pytest

from hpo.decoder.decoder import pipeline_of
from hpo.live import lsl
from hpo.live.events import Break, Connected, Cue, Samples
from hpo.live.loop import decisions
from tests.data.recordings import CHANNELS, CODES, ONSETS, SFREQ, eeg

UNIX, START, SECONDS = 1.8e9, 5000.0, 15
SHORT = ONSETS[:3]


class Sender:
    """Both a stream's description and its inlet. Each sample is there from its time of `sent`."""

    def __init__(self, name, values, sent, stamps, rate=0):
        self.name = self.type = self.source_id = self.hostname = lambda: name
        self.nominal_srate, self.channel_count = lambda: rate, lambda: values.shape[1]
        self.channel_format = self.open_stream = lambda *_: None
        self.info, self.time_correction = lambda _: self, lambda _: -300.0
        self.values, self.sent, self.stamps, self.n_pulled = values, sent, stamps, 0

    def pull_chunk(self, timeout, most):
        own = slice(self.n_pulled, min(self.n_pulled + most, self.sent.searchsorted(self.clock())))
        self.n_pulled = own.stop
        return self.values[own], self.stamps[own]


@pytest.fixture
def receive(monkeypatch, decoder):
    def events(headset, markers=None, pipeline=None, cues=()):
        now = [START - 2]

        def clock():
            return now[0]

        def sleep(seconds):
            now[0] += seconds

        senders = list(filter(None, [headset, markers]))
        for sender in senders:
            sender.clock = clock
        pylsl = SimpleNamespace(
            local_clock=clock,
            cf_string="text",
            util=SimpleNamespace(LostError=EOFError, TimeoutError=TimeoutError),
            ContinuousResolver=lambda **_: SimpleNamespace(results=lambda: senders),
            StreamInlet=lambda found, *_, **__: found,
        )
        monkeypatch.setattr(lsl, "library", lambda: pylsl)
        monkeypatch.setattr(lsl, "time", SimpleNamespace(sleep=sleep, monotonic=clock))
        with monkeypatch.context() as patch:
            patch.setattr(time, "time", lambda: clock() + UNIX)
            receiver = lsl.Receiver(
                pipeline or pipeline_of(decoder),
                "eeg",
                markers and "markers",
                cues=cues,
                ch_names=CHANNELS,
            )
        return list(receiver.events(SECONDS + 2))

    return events


def headset(block=8, clock=300, bunched=False, lost=()):
    """By default it stamps with its own machine's LSL clock, which is 300 s ahead."""
    numbers = np.delete(np.arange(SECONDS * SFREQ), np.array(lost, int))
    sent = START + (numbers // block * block + block - 1) / SFREQ + numbers % block * 2e-5
    stamps = sent if bunched else START + numbers / SFREQ
    return Sender("eeg", eeg(1).T[numbers], sent, stamps + clock, SFREQ)


def markers(values, onsets=SHORT, clock=300, rate=0):
    times = START + np.array(onsets) / SFREQ
    return Sender("markers", np.array(values, object)[:, None], times, times + clock, rate)


def cues_in(events):
    return [event for event in events if isinstance(event, Cue)]


@pytest.mark.parametrize(
    ("sender", "markers_clock"),
    [
        ({"clock": UNIX}, 300),
        ({"clock": UNIX}, UNIX),
        ({}, UNIX),
        ({"clock": -START}, -START),
        ({"bunched": True, "block": 32}, 300),
        ({"bunched": True, "block": SFREQ, "clock": UNIX}, 300),
        ({"block": 2 * SFREQ}, 300),
    ],
)
def test_each_cue_gets_its_own_trial(receive, decoder, expected, sender, markers_clock):
    events = receive(headset(**sender), markers(CODES[: len(SHORT)], clock=markers_clock))
    assert not [event.reason for event in events if isinstance(event, Break)]
    found = list(decisions(decoder, events, None))
    np.testing.assert_allclose([d.probabilities[0] for d in found], expected.p_left[:3], atol=1e-3)
    np.testing.assert_allclose([d.time - START for d in found], SHORT / SFREQ + 1, atol=0.01)


def test_lost_samples_show_even_where_stamps_bunch(receive):
    events = receive(headset(32, bunched=True, lost=range(640, 704)))
    (gap,) = [event.reason for event in events if isinstance(event, Break)]
    assert f"gap of {64 / SFREQ:.2f} s" in gap


def test_a_stream_that_stops_is_silent_a_second_later(receive):
    events = receive(headset(lost=range(12 * SFREQ, SECONDS * SFREQ)))
    first = next(event for event in events if isinstance(event, Break))
    assert "sends no samples" in first.reason
    assert first.time - START == pytest.approx(13, abs=0.1)


def test_an_earlier_fault_is_not_blamed_for_a_late_cue(decoder):
    samples = Samples(eeg(1)[:, : 9 * SFREQ], 1 + np.arange(9 * SFREQ) / SFREQ)
    events = [Connected(SFREQ, tuple(CHANNELS)), Break(0, "No samples."), samples, Cue(2)]
    (decision,) = decisions(decoder, events, None)
    assert "after its trial's end" in decision.problem


@pytest.mark.parametrize(
    ("in_study", "in_stream"),
    [
        (("Stimulus/S  1", "Stimulus/S 12"), (b"S  1", b"S 12")),
        (("Stimulus/S  1", "Stimulus/S 12"), (1, 12.0)),
        (("1", "S12"), (b"S  1", b"Stimulus/S 12")),
        (("Response/R  1", "Stimulus/S  1"), (b"R  1", b"S1")),
        (("Füße", "Hände"), ("Füße".encode("cp1252"), "Hände".encode())),
    ],
)
def test_a_marker_is_known_in_any_spelling(receive, decoder, in_study, in_stream):
    classes = {"left": in_study[:1], "right": in_study[1:]}
    pipeline = pipeline_of(decoder).model_copy(update={"classes": classes})
    events = receive(headset(SFREQ), markers([*in_stream, b"\xff\x81"]), pipeline)
    assert [cue.label for cue in cues_in(events)] == ["left", "right"]


@pytest.mark.parametrize("rate", [0, SFREQ])
def test_a_held_trigger_is_one_cue_and_quick_flashes_are_not(receive, rate):
    values, onsets = [1] * 10 + [0] * 5 + [1] * 10 + [2] * 10, [*range(35), 60, 70]
    found = cues_in(receive(headset(SFREQ), markers([*values, 2, 2], onsets, rate=rate)))
    assert [round((cue.time - START) * SFREQ) for cue in found] == [0, 15, 25, 60, 70]


@pytest.mark.parametrize("fault", ["flat", "loud"])
def test_decisions_resume_after_a_whole_trial_of_sound_signal(decoder, fault):
    signals, times = eeg(1)[:, : 9 * SFREQ].copy(), np.arange(9 * SFREQ) / SFREQ
    if fault == "flat":
        signals[1:3, 3 * SFREQ : 5 * SFREQ] = 7
    else:
        signals[:, 3 * SFREQ : 5 * SFREQ] *= 40
    chunks = [Samples(signals[:, at : at + 8], times[at : at + 8]) for at in range(0, 9 * SFREQ, 8)]
    found = decisions(decoder, [Connected(SFREQ, tuple(CHANNELS)), *chunks], 0.1)
    withheld = [each.time for each in found if each.problem and each.time > 2]
    assert withheld[0] < 3.6 and 5.9 <= withheld[-1] <= 7
    assert np.diff(withheld).max() < 0.11
