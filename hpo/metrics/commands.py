"""How well a self-paced decoder's commands match the cues. Times are in seconds into a recording.

A command is *due* from its cue until `GRACE` after the trial's end, and all other time is idle. The
first command while one is due is a hit or is wrong, and a later one is a repeat. A command in idle
time is false.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from hpo.data.trials.blocks import numbered
from hpo.data.trials.takes import Take
from hpo.metrics.intervals import wilson_interval
from hpo.metrics.labels import Array, GroupedLabels
from hpo.metrics.significance import ALPHA, against_chance

GRACE = 1.0
_N_SHIFTS = 500


@dataclass(frozen=True)
class Track:
    """One recording's cues, and the commands that were sent in it."""

    file: str
    spans: list[tuple[float, float]]  # the time that counts, which has signal
    trial: tuple[float, float]  # from the cue
    idle: int  # the label of the cues that ask for no command
    onsets: list[float]
    labels: list[int]
    # What `independence` found of each cue's trial. Both are -1 where the trial was lost.
    sessions: list[int]
    units: list[int]
    times: list[float] = field(default_factory=list)
    commands: list[int] = field(default_factory=list)

    @staticmethod
    def of(take: Take) -> "Track":
        cues = take.cues[take.has(take.cues["onset"] + take.trial[1] / 2)]
        columns = (cues[name].tolist() for name in ("onset", "label", "session", "unit"))
        return Track(take.file, take.spans_with_signal(), take.trial, take.idle, *columns)

    def sent(self, times: Any, commands: Any) -> "Track":
        """With those of these commands that fall in the time that counts."""
        times, commands = np.asarray(times, float), np.asarray(commands, int)
        counts = self.covers(times)
        return replace(self, times=times[counts].tolist(), commands=commands[counts].tolist())

    def covers(self, times: Array) -> Array:
        return np.asarray(np.searchsorted(np.ravel(self.spans), times) % 2 == 1)

    def due(self, *, with_idle_cues: bool = False) -> tuple[Array, Array]:
        """The cues that ask for a command, and for each when it starts and stops being due."""
        cues = np.flatnonzero((np.array(self.labels) != self.idle) | with_idle_cues)
        onsets = np.array(self.onsets)[cues]
        starts = onsets + min(0, self.trial[0])
        stops = np.minimum(onsets + self.trial[1] + GRACE, np.r_[starts[1:], np.inf][: len(cues)])
        return cues, np.c_[starts, stops]

    def cues_at(self, times: Array, *, with_idle_cues: bool = False) -> Array:
        """The cue whose command is due at each of these times, or -1 in idle time."""
        cues, spans = self.due(with_idle_cues=with_idle_cues)
        n_edges_before = np.searchsorted(spans.ravel(), times)
        return np.where(n_edges_before % 2 == 1, np.r_[cues, -1][n_edges_before // 2], -1)

    @property
    def n_trials(self) -> int:
        return sum(label != self.idle for label in self.labels)

    @property
    def idle_minutes(self) -> float:
        _, due = self.due()
        busy = sum(np.diff(due.clip(*span)).sum() for span in self.spans)
        return float(sum(stop - start for start, stop in self.spans) - busy) / 60

    @property
    def outcomes(self) -> list[str]:
        cues = self.cues_at(np.array(self.times))
        is_first = np.diff(cues, prepend=-1) != 0
        is_right = np.r_[self.labels, -1][cues] == self.commands
        kinds = np.select([cues < 0, ~is_first, is_right], ["false", "repeat", "hit"], "wrong")
        return list(kinds.tolist())

    @property
    def delays(self) -> list[float]:
        """From the cue to the command, for each hit."""
        times = np.array(self.times)[[outcome == "hit" for outcome in self.outcomes]]
        return list((times - np.array(self.onsets)[self.cues_at(times)]).tolist())


def count(tracks: Sequence[Track], outcome: str) -> int:
    return sum(track.outcomes.count(outcome) for track in tracks)


def score_commands(tracks: Sequence[Track]) -> dict[str, Any]:
    """The columns of `self_paced.csv`. A figure that nothing was there to measure is None."""
    n_trials = sum(track.n_trials for track in tracks)
    minutes, n_false = sum(track.idle_minutes for track in tracks), count(tracks, "false")
    delays = [delay for track in tracks for delay in track.delays]
    # Garwood's exact 95% interval of a Poisson count.
    fewest = float(special.gammaincinv(n_false, ALPHA / 2)) if n_false else 0.0
    most = float(special.gammaincinv(n_false + 1, 1 - ALPHA / 2))
    has_idle = minutes > 1e-6
    return {
        "n_trials": n_trials,
        "hit_rate": len(delays) / n_trials if n_trials else None,
        "wrong_rate": count(tracks, "wrong") / n_trials if n_trials else None,
        "false_per_minute": n_false / minutes if has_idle else None,
        "false_low": fewest / minutes if has_idle else None,
        "false_high": most / minutes if has_idle else None,
        "idle_minutes": minutes,
        "delay": float(np.median(delays)) if delays else None,
    }


def judge_commands(tracks: Sequence[Track], *, is_joined: bool = False) -> dict[str, Any]:
    """How the hit rate stands to chance. `is_joined` is that of `GroupedLabels`.

    It is above chance if its interval lies above what the same commands hit when they are shifted
    in time. Where the cues are of several classes, the commands must also tell those apart, or a
    decoder would pass that only notices a cue.
    """
    n_trials = sum(track.n_trials for track in tracks)
    if not n_trials:
        return dict.fromkeys(("hit_low", "hit_high", "hit_chance")) | {"hit_verdict": "withheld"}
    chance = hits_by_chance(tracks) / n_trials
    low, high = wilson_interval(count(tracks, "hit") / n_trials, n_trials / (1 + is_joined))
    p = _p_of_classes(tracks, is_joined)
    verdict = "above chance" if p is not None and p < ALPHA and low > chance else "not shown"
    return {
        "hit_low": low,
        "hit_high": high,
        "hit_chance": chance,
        "hit_verdict": "withheld" if p is None else verdict,
    }


def hits_by_chance(tracks: Sequence[Track]) -> float:
    """The mean number of hits, when a recording's commands all move by the same time. Those that
    pass its end come in again at its start."""
    return sum(map(_hits_when_shifted, tracks))


def _hits_when_shifted(track: Track) -> float:
    if not track.times:
        return 0.0
    starts, stops = np.transpose(track.spans)
    # With the spans laid end to end, each begins at one of these times.
    joins = np.r_[0, np.cumsum(stops - starts)]
    spans = np.searchsorted(starts, track.times) - 1
    shifts = (np.arange(_N_SHIFTS) + 0.5) / _N_SHIFTS * joins[-1]
    moved = (track.times - starts[spans] + joins[spans] + shifts[:, None]) % joins[-1]
    order = moved.argsort(axis=1)
    moved = np.take_along_axis(moved, order, axis=1)
    spans = np.searchsorted(joins, moved, "right") - 1
    cues = track.cues_at(moved - joins[spans] + starts[spans])
    is_first = np.diff(cues, axis=1, prepend=-1) != 0
    is_right = np.r_[track.labels, -1][cues] == np.array(track.commands)[order]
    return float(np.sum(is_first & is_right)) / _N_SHIFTS


def _p_of_classes(tracks: Sequence[Track], is_joined: bool) -> float | None:
    """Of the permutation test of each cued trial's first command against its class. It is 0 where
    there is only one class, and None where the trials allow no test."""
    columns = [[track.labels, _answers(track), track.sessions, track.units] for track in tracks]
    table = np.hstack([np.array(of_track, int) for of_track in columns])
    true, answers, sessions, units = table[:, table[-1] >= 0]
    if len(set(true)) < 2:
        return 0.0
    subjects = np.zeros_like(true)
    grouped = GroupedLabels(
        true, subjects, numbered(sessions), numbered(units), is_joined=is_joined
    )
    return against_chance(grouped, answers[None], "balanced_accuracy").p


def _answers(track: Track) -> Array:
    """The first command after each cue, or idle where none came in time."""
    answers = np.full(len(track.labels), track.idle)
    cues, first = np.unique(
        track.cues_at(np.array(track.times), with_idle_cues=True), return_index=True
    )
    answers[cues[cues >= 0]] = np.array(track.commands, int)[first[cues >= 0]]
    return answers


def in_words(row: dict[str, Any]) -> str:
    """As in "it sends 8 of 10 commands, after 2.6 s, and a false one every 70 s"."""
    if row["hit_rate"] is None:
        hits = "it was asked for no command"
    else:
        out_of = 100 if 0 < row["hit_rate"] < 0.05 or 0.95 <= row["hit_rate"] < 1 else 10
        hits = f"it sends {round(out_of * row['hit_rate'])} of {out_of} commands"
        hits += "" if row["delay"] is None else f", after {row['delay']:.1f} s"
    if row["false_per_minute"] is None:
        return f"{hits}, and had no idle time in which to send a false one"
    if not row["false_per_minute"]:
        return f"{hits}, and no false one in {math.floor(10 * row['idle_minutes']) / 10:g} min"
    return f"{hits}, and a false one every {60 / row['false_per_minute']:.0f} s"
