"""Choosing a `CommandRule`, by playing the training recordings to decoders that never saw them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpo.data.recording import Array
from hpo.data.trials import Trials
from hpo.data.trials.folds import Fold
from hpo.data.trials.takes import Take
from hpo.decoder.commands.artefacts import limits_for
from hpo.decoder.commands.rule import STEP, CommandRule, Evidence, Moment, Trigger, against_idle
from hpo.decoder.ensemble import Ensemble
from hpo.decoder.stream import Stream, play, switch
from hpo.errors import InputError
from hpo.metrics.commands import Track
from hpo.study.self_paced import MOST_FALSE_PER_MINUTE

_N_THRESHOLDS = 400
_LATE = 2.0  # seconds after a command was due, in which a window still holds some of it
_SPREAD_OF_MAD = 1.4826  # the standard deviation of a normal variable, in median deviations


@dataclass(frozen=True, eq=False)
class Heard:
    """What a stream made of one take, step by step."""

    track: Track
    times: Array
    moments: list[Moment]

    @property
    def is_idle(self) -> Array:
        """The steps at which a command would have been false, and a decision was made."""
        is_decided = np.array([moment.probabilities is not None for moment in self.moments], bool)
        return np.asarray(is_decided & (self.track.cues_at(self.times) < 0))


def heard_out_of_fold(
    take: Take, windows: Trials, folds: Sequence[Fold], ensembles: Sequence[Ensemble]
) -> Heard:
    """Each episode is decided by the ensemble of the fold that tests its windows."""
    fold_of_window, rows = np.zeros(len(windows), int), take.rows_in(windows)
    for index, fold in enumerate(folds):
        fold_of_window[fold.test] = index
    episodes, first = np.unique(windows.blocks[rows], return_index=True)
    return heard(take, [ensembles[i] for i in fold_of_window[rows[first]]], episodes)


def heard(take: Take, ensembles: Sequence[Ensemble], first_episodes: Array) -> Heard:
    """Each ensemble decides from its first episode on, in one unbroken stream."""
    recording, current = take.to_play(), 0
    assert ensembles[0].pipeline
    stream = Stream(
        replace(ensembles[0], rule=None),
        ensembles[0].pipeline,
        recording.rate,
        recording.ch_names,
        strict=True,
        is_quiet=True,
    )
    handovers, times, moments = take.starts[first_episodes[1:]] / recording.rate, [], []
    for time, moment in play(stream, recording):
        times.append(time)
        moments.append(moment)
        following = int(np.searchsorted(handovers, time + STEP))
        if ensembles[following] is not ensembles[current]:
            current, pipeline = following, ensembles[following].pipeline
            assert pipeline
            switch(stream, ensembles[current], pipeline)
    return Heard(Track.of(take), np.array(times), moments)


def idle_minutes(takes: Sequence[Heard]) -> float:
    return float(sum(take.is_idle.sum() for take in takes)) * STEP / 60


def choose_rule(takes: Sequence[Heard], limits: Sequence[float] | None = None) -> CommandRule:
    """The `limits` of the loudness are learnt from the commands' trials, unless they are given."""
    idle = [take.moments[step] for take in takes for step in np.flatnonzero(take.is_idle)]
    if not idle:
        raise InputError(
            "No idle signal could be decided, so there is no threshold. Add a few minutes of "
            "rest to the training recordings, and check their electrodes."
        )
    odds = against_idle(np.array([moment.probabilities for moment in idle]))
    centres = np.median(odds, axis=0)
    spreads = _SPREAD_OF_MAD * np.median(np.abs(odds - centres), axis=0)
    if limits is None:
        assert idle[0].loudness is not None
        n_channels = len(idle[0].loudness) // 2
        limits = limits_for(n_channels, [_peaks(takes, c) for c in range(len(centres))]).tolist()
    rule = CommandRule(centres.tolist(), spreads.tolist(), list(limits), [], idle_minutes(takes))
    return replace(rule, thresholds=_thresholds(takes, rule))


def _peaks(takes: Sequence[Heard], command: int) -> Array:
    """The highest loudness in each trial of this command."""
    peaks = []
    for take in takes:
        cues = take.track.cues_at(take.times)
        for cue in np.flatnonzero(np.array(take.track.labels) == command):
            levels = [take.moments[step].loudness for step in np.flatnonzero(cues == cue)]
            if known := [
                level for level in levels if level is not None and np.isfinite(level).all()
            ]:
                peaks.append(np.max(known, axis=0))
    return np.array(peaks)


def _thresholds(takes: Sequence[Heard], rule: CommandRule) -> list[float]:
    by_take = [evidence_of(take.moments, rule) for take in takes]
    highest = max(
        (step.max() for steps in by_take for step in steps if step is not None), default=0
    )
    lowest = max(rule.centres)
    falling = np.linspace(max(highest, lowest) + 1e-3, lowest + 1e-3, _N_THRESHOLDS)
    n_false, n_unprompted = np.zeros((2, _N_THRESHOLDS), int)
    for take, steps in zip(takes, by_take, strict=True):
        trigger = Trigger(falling, len(rule.centres), take.track.trial)
        is_late = take.track.cues_at(take.times - _LATE) >= 0
        for evidence, is_idle, late in zip(steps, take.is_idle, is_late, strict=True):
            is_false = is_idle & (trigger(evidence) >= 0)
            n_false += is_false
            n_unprompted += is_false & ~late
    # Under a very low threshold the evidence seldom falls, so few commands come, which is no merit.
    # But a command that is false only for being late does turn into a hit under a lower one.
    n_false = np.maximum(n_false, np.maximum.accumulate(n_unprompted))
    most = math.floor(MOST_FALSE_PER_MINUTE * rule.idle_minutes)
    return [float(falling[n_false <= n_allowed][-1]) for n_allowed in range(most + 1)]


def evidence_of(moments: Sequence[Moment], rule: CommandRule) -> list[Array | None]:
    evidence, limits = Evidence(rule), np.array(rule.limits)
    return [evidence(m.probabilities if m.is_sound(limits) else None) for m in moments]
