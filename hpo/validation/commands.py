"""A self-paced decoder on its held-out recordings: the worker replays, and the driver scores."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpo.data.recording import Array
from hpo.data.trials.takes import Take
from hpo.decoder.commands.rule import PAUSE, STEP, CommandRule, Evidence, Trigger
from hpo.decoder.decoder import Decoder, pipeline_of
from hpo.live.loop import decisions
from hpo.live.replay import Replay
from hpo.metrics.commands import Track, count, hits_by_chance
from hpo.runs.records import Commands, OperatingPoint, Strip

# The rates of false commands that the report's curve asks for, beside the study's.
_OTHER_RATES = (0.25, 0.5, 1, 1.5, 2, 3, 5)
_STRIP_SECONDS, _BEFORE_STRIP = 150, 10


@dataclass(frozen=True, eq=False)
class Replayed:
    """Each has an entry for each decision."""

    times: Array
    commands: Array  # -1 where none was sent
    evidence: list[Array | None]


def replay(decoder: Decoder, rule: CommandRule, take: Take) -> Replayed:
    """As `hpo live --replay` does. Where only a part of the recording is held out, the stream
    starts early enough to be ready there."""
    pipeline = pipeline_of(decoder)
    recording = take.to_play(lead=pipeline.end + PAUSE)
    steps = list(decisions(decoder, Replay(recording, pipeline).events(0, None), STEP))
    evidence = Evidence(rule)
    return Replayed(
        np.array([step.time for step in steps]),
        np.array([decoder.classes.index(step.command) if step.command else -1 for step in steps]),
        [evidence(None if s.problem or s.is_artefact else s.probabilities) for s in steps],
    )


def scored(
    takes: Sequence[Take], replays: Sequence[Replayed], rule: CommandRule, false_per_minute: float
) -> Commands:
    pairs = [(Track.of(take), replayed) for take, replayed in zip(takes, replays, strict=True)]
    rates = sorted({*_OTHER_RATES, false_per_minute})
    thresholds = np.array([rule.threshold(rate) for rate in rates])
    at_each_rate = zip(*(_at_thresholds(*pair, thresholds) for pair in pairs), strict=True)
    return Commands(
        tracks=[_sent(track, replayed.times, replayed.commands) for track, replayed in pairs],
        threshold=rule.threshold(false_per_minute),
        training_idle_minutes=rule.idle_minutes,
        curve=[
            OperatingPoint(rate, count(at, "hit"), hits_by_chance(at), count(at, "false"))
            for rate, at in zip(rates, at_each_rate, strict=True)
        ],
        strip=_strip(*next((pair for pair in pairs if pair[0].n_trials), pairs[0])),
    )


def _sent(track: Track, times: Array, commands: Array) -> Track:
    return track.sent(times[commands >= 0], commands[commands >= 0])


def _at_thresholds(track: Track, replayed: Replayed, thresholds: Array) -> list[Track]:
    trigger = Trigger(thresholds, track.idle, track.trial)
    sent = np.array([trigger(step) for step in replayed.evidence]).reshape(-1, len(thresholds))
    return [_sent(track, replayed.times, commands) for commands in sent.T]


def _strip(track: Track, replayed: Replayed) -> Strip:
    """From shortly before the first command is due."""
    _, due = track.due()
    start = due[0, 0] - _BEFORE_STRIP if len(due) else 0
    times = replayed.times
    shown = np.flatnonzero((times > start) & (times <= start + _STRIP_SECONDS))
    highest = [
        round(float(evidence.max()), 3) if evidence is not None and counts else None
        for step, counts in zip(shown, track.covers(times[shown]), strict=True)
        for evidence in [replayed.evidence[step]]
    ]
    return Strip(track.file, times[shown].round(3).tolist(), highest)
