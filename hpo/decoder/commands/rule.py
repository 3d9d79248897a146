"""Probabilities → evidence → commands. docs/guides/self-paced.md explains the method.

A stream and the choice of its threshold both run this code, a step at a time.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpo.data.recording import Array

# All in seconds.
STEP = 0.25
PAUSE = 2.0  # after a command, until any other
_LONGEST_HOLD = 4.0  # after a command, until the same one; otherwise that is a trial's length
_SMOOTHING = 0.4
_FOLLOWING = 30.0  # the time constant of the idle level
_LONGEST_COMMAND = 10.0  # evidence that stays high for longer has drifted there
# Log-odds that are this many spreads above the idle level are not taken for idle.
_NOT_IDLE = 2.0
# With no false command in the time in which this many are allowed, the rate is kept with 95%
# confidence. That is the rule of three.
_ENOUGH_ALLOWED = 3

NOT_SELF_PACED = (
    "This decoder is not self-paced, so it sends no commands. Add `self_paced: true` to its study, "
    "and run that again."
)
NO_THRESHOLD = (
    "This decoder has no threshold yet, so it sends no commands. `hpo calibrate` gives it one, "
    "from a person's recordings."
)


class Moment(NamedTuple):
    """What one step made of the latest window. Both are None where the decision was withheld."""

    probabilities: Array | None = None
    loudness: Array | None = None  # see `artefacts.Meter`

    def is_sound(self, limits: Array) -> bool:
        return self.loudness is not None and bool((self.loudness <= limits).all())


@dataclass(frozen=True)
class CommandRule:
    """What out-of-fold training signal has shown. It is saved in the decoder."""

    centres: list[float]  # of each command's log-odds against idle, in idle time
    spreads: list[float]
    limits: list[float]  # of the loudness
    thresholds: list[float]  # the lowest that gave at most 0, 1, 2 … false commands
    idle_minutes: float

    def threshold(self, false_per_minute: float) -> float:
        n_allowed = math.floor(false_per_minute * self.idle_minutes + 1e-9)
        return self.thresholds[min(n_allowed, len(self.thresholds) - 1)]

    @property
    def idle_in_words(self) -> str:
        """Rounded down, or too little could read as enough."""
        return f"{math.floor(10 * self.idle_minutes) / 10:.1f} min of idle signal"

    def shortfall(self, false_per_minute: float) -> str:
        """What to record, if the idle signal was too little to promise this rate."""
        missing = _ENOUGH_ALLOWED / false_per_minute - self.idle_minutes
        if missing <= 0:
            return ""
        n_more = math.ceil(missing)
        return (
            f"The threshold rests on {self.idle_in_words}, which is too "
            f"little to promise {rate_in_words(false_per_minute)}. Record {n_more} more "
            f"{'minute' if n_more == 1 else 'minutes'} of rest, and add that recording to "
            "those for training or calibration."
        )


def rate_in_words(false_per_minute: float) -> str:
    commands = "command" if false_per_minute == 1 else "commands"
    return f"{false_per_minute:g} false {commands} a minute"


def against_idle(probabilities: Array) -> Array:
    """Each command's log-odds, along the last axis."""
    logs = np.log(probabilities + 1e-30)
    return np.asarray(logs[..., :-1] - logs[..., -1:])


class Evidence:
    """Each command's log-odds, smoothed, and less what their idle level has drifted since training.

    That level follows only the moments that look idle, so frequent commands do not raise it.
    """

    def __init__(self, rule: CommandRule) -> None:
        self._centres, self._reach = np.array(rule.centres), _NOT_IDLE * np.array(rule.spreads)
        self._level, self._seconds_high = self._centres.copy(), np.zeros(len(rule.centres))
        self._smoothed: Array | None = None

    def __call__(self, probabilities: Array | None) -> Array | None:
        """Of the next step. None stands for a window that is not to be trusted."""
        if probabilities is None:
            self._smoothed = None
            return None
        odds = against_idle(probabilities)
        past = odds if self._smoothed is None else self._smoothed
        self._smoothed = odds + (past - odds) * math.exp(-STEP / _SMOOTHING)
        excess = self._smoothed - self._level
        self._seconds_high = (self._seconds_high + STEP) * (excess > self._reach)
        follows = (self._seconds_high == 0) | (self._seconds_high > _LONGEST_COMMAND)
        self._level += follows * excess.clip(-self._reach, self._reach) * STEP / _FOLLOWING
        return np.asarray(excess + self._centres)


class Trigger:
    """Sends the leading command when its evidence rises through a threshold. It tries several
    thresholds at once.

    Evidence that is already high at the start, or after a window that is not to be trusted, has to
    fall first. So the end of a gap or of an artefact is never a command.
    """

    def __init__(self, thresholds: Array, n_commands: int, trial: tuple[float, float]) -> None:
        self._thresholds, self._now = thresholds, 0.0
        self._hold = min(max(trial[1] - trial[0], PAUSE), _LONGEST_HOLD)
        self._is_armed = np.zeros((n_commands, len(thresholds)), bool)
        self._sent_at = np.full(self._is_armed.shape, -np.inf)

    def __call__(self, evidence: Array | None) -> Array:
        """The command that each threshold sends at the next step, or -1."""
        self._now += STEP
        if evidence is None:
            self._is_armed[:] = False
            return np.full(len(self._thresholds), -1)
        ages, leader = self._now - self._sent_at, int(evidence.argmax())
        is_high = evidence[:, None] >= self._thresholds
        self._is_armed |= ~is_high & (ages >= self._hold)
        sends = self._is_armed[leader] & is_high[leader] & (ages.min(axis=0) >= PAUSE)
        self._is_armed[leader, sends], self._sent_at[leader, sends] = False, self._now
        return np.where(sends, leader, -1)
