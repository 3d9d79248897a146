"""Gather cued trials from a stream, and calibrate the decoder on them."""

import logging
from pathlib import Path

import numpy as np

from hpo.data.recording import Array
from hpo.data.trials.labelled import as_session
from hpo.decoder.decoder import Decoder, calibrated_on, pipeline_of
from hpo.errors import InputError

_log = logging.getLogger("hpo")


class LiveCalibration:
    """Takes the first `n_per_class` sound trials of each class, as `hpo calibrate` does."""

    def __init__(self, decoder: Decoder, n_per_class: int, out: Path) -> None:
        self._decoder, self._n_per_class, self._out = decoder, n_per_class, out
        self._signals: list[Array] = []
        self._labels: list[int] = []
        self.is_done = False
        _log.warning(f"Gathering {n_per_class} cued trials of each class to calibrate on.")

    def add(self, trial: Array, label: str) -> Decoder | None:
        """Take a preprocessed trial. The one that completes the set gives the new decoder.

        Meanwhile the stream's samples wait in its inlet, which holds a minute of them.
        """
        classes, number = self._decoder.classes, self._decoder.classes.index(label)
        if self._labels.count(number) < self._n_per_class:
            self._signals.append(trial)
            self._labels.append(number)
        if self.is_done or len(self._labels) < self._n_per_class * len(classes):
            return None
        self.is_done = True
        plan = pipeline_of(self._decoder)
        trials = as_session(np.array(self._signals), np.array(self._labels), plan)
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
