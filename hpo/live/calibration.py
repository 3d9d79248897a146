"""Gather cued trials from a stream, and calibrate the decoder on them."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpo.data.trials import Trials
from hpo.decoder.decoder import Decoder, calibrated_on
from hpo.errors import InputError
from hpo.live.events import Cue

_log = logging.getLogger("hpo")


class LiveCalibration:
    """Takes the first `n_per_class` sound trials of each class, as `hpo calibrate` does."""

    def __init__(self, decoder: Decoder, n_per_class: int, out: Path) -> None:
        self._decoder, self._n_per_class, self._out = decoder, n_per_class, out
        self._trials: list[Trials] = []
        self._labels: list[int] = []
        self.is_done = False
        _log.warning(f"Gathering {n_per_class} cued trials of each class to calibrate on.")

    def add(self, trial: Trials, cue: Cue) -> Decoder | None:
        """Take a stream's trial. The one that completes the set gives the new decoder.

        Meanwhile the stream's samples wait in its inlet, which holds a minute of them.
        """
        classes, number = self._decoder.classes, self._decoder.classes.index(cue.label)
        if self._labels.count(number) < self._n_per_class:
            onsets, blocks = np.array([cue.time]), np.array([cue.block])
            self._trials.append(replace(trial, onsets=onsets, blocks=blocks))
            self._labels.append(number)
        if self.is_done or len(self._labels) < self._n_per_class * len(classes):
            return None
        self.is_done = True
        labels = np.array(self._labels)
        trials = replace(Trials.join(self._trials), labels=labels, numbers=np.arange(len(labels)))
        calibrated = calibrated_on(self._decoder, trials)
        try:
            calibrated.save(self._out)
            _log.warning(f"{calibrated.about} It decides from now on, and is saved as {self._out}.")
        except (InputError, OSError) as error:  # no reason to end the session
            _log.warning(f"{calibrated.about} It decides from now on, but is not saved. {error}")
        return calibrated

    def shortfall(self) -> str:
        """What to say if the stream has ended too soon."""
        classes = enumerate(self._decoder.classes)
        gathered = ", ".join(f"{self._labels.count(number)} {name}" for number, name in classes)
        return (
            f"Nothing was calibrated: that needs {self._n_per_class} cued trials of each class, "
            f"and only these came: {gathered}. Record for longer, or lower --calibrate."
        )
