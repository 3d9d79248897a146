"""What a self-paced decoder's stream keeps from one step to the next."""

import math

import numpy as np

from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording import Array
from hpo.decoder.commands.artefacts import Meter
from hpo.decoder.commands.rule import PAUSE, STEP, CommandRule, Evidence, Moment, Trigger


class Pacer:
    """Without a `rule`, it only measures each moment, as the choice of a rule needs."""

    def __init__(self, pipeline: Pipeline, sfreq: float, rule: CommandRule | None) -> None:
        assert pipeline.pacing
        self._commands, self._stride = list(pipeline.classes)[:-1], max(1, STEP * sfreq)
        self._meter = Meter(pipeline.sfreq, STEP)
        self.rule, self.latest, self.is_artefact = rule, Moment(), False
        self._waiting: str | None = None
        self._seconds_waited = 0.0
        if rule:
            threshold = np.array([rule.threshold(pipeline.pacing.false_per_minute)])
            self._trigger = Trigger(threshold, len(self._commands), pipeline.pacing.trial)
            self._evidence, self._limits = Evidence(rule), np.array(rule.limits)

    def samples_to_step(self, n_pushed: int) -> int:
        """Steps are counted from the stream's first sample, so no chunk's size matters."""
        n_steps = math.floor((n_pushed + 1e-6) / self._stride) + 1
        return math.ceil(n_steps * self._stride - 1e-6) - n_pushed

    def step(self, probabilities: Array, window: Array, is_bad: Array) -> None:
        self._take(Moment(probabilities, self._meter.loudness(window, is_bad)))

    def withhold(self) -> None:
        """In place of a step."""
        self._take(Moment())

    def interrupt(self) -> None:
        """At a break in the signal. The steps that follow are withheld, which does the rest."""
        self._waiting = None

    def _take(self, moment: Moment) -> None:
        self.latest = moment
        if not self.rule:
            return
        is_sound = moment.is_sound(self._limits)
        self.is_artefact = moment.probabilities is not None and not is_sound
        (sent,) = self._trigger(self._evidence(moment.probabilities if is_sound else None))
        self._seconds_waited += STEP
        if sent >= 0:
            self._waiting, self._seconds_waited = self._commands[sent], 0.0
        elif moment.probabilities is None or self._seconds_waited >= PAUSE:
            self._waiting = None

    def command(self) -> str | None:
        """Each is given once, and only while it is fresh."""
        command, self._waiting = self._waiting, None
        return command
