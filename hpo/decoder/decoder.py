"""A search's winner, ready for new recordings."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hpo.data.decoding import prepare, read_trials
from hpo.decoder import file as decoder_file
from hpo.models.crops import Votes
from hpo.models.networks.training.ensemble import Ensemble

DECIMALS = 6


class Decoder:
    """A trained network or ensemble with its preprocessing. Get one from `load_decoder`."""

    def __init__(self, ensemble: Ensemble, pipeline: dict[str, Any]) -> None:
        self._ensemble, self._pipeline = ensemble, pipeline

    @property
    def classes(self) -> tuple[str, ...]:
        """The class names, in the order of `predict_proba`'s columns."""
        return tuple(self._pipeline["classes"])

    @property
    def ch_names(self) -> tuple[str, ...]:
        """The channels that it needs, in the order that an array is taken to have."""
        return tuple(self._pipeline["ch_names"])

    @property
    def sfreq(self) -> float:
        """The rate that its networks work at, in Hz."""
        return float(self._pipeline["sfreq"])

    def predict_proba(
        self, trials: Any, *, sfreq: float | None = None, ch_names: Sequence[str] | None = None
    ) -> NDArray[np.float64]:
        """Each trial's mean probabilities over its crops, of the shape (n_trials, n_classes).

        `trials` is an `mne.Epochs`, or an array (n_trials, n_channels, n_times) that is not yet
        preprocessed and is like the training recordings unless `sfreq` or `ch_names` say otherwise.
        """
        return self._vote(trials, sfreq, ch_names).probabilities

    def predict(
        self, trials: Any, *, sfreq: float | None = None, ch_names: Sequence[str] | None = None
    ) -> NDArray[np.str_]:
        """Each trial's class name, by the vote of its crops. Arguments as for `predict_proba`."""
        return np.array(self.classes)[self._vote(trials, sfreq, ch_names).winners]

    def predict_recording(self, path: str | Path, *, step: float | None = None) -> pd.DataFrame:
        """A row for each cue of a file; for a window every `step` seconds if given or if it has
        no cues."""
        notes: list[str] = []
        trials = read_trials(Path(path), self._pipeline, step=step, notes=notes)
        for note in notes:
            logging.getLogger("hpo").warning(note)
        votes = self._ensemble.vote(trials.signals)
        names = np.array([*self.classes, None], object)  # an unknown label is -1
        columns = {
            "file": Path(path).name,
            "trial": trials.numbers,
            "onset": trials.onsets,
            "true": names[trials.labels],
            "predicted": names[votes.winners],
        }
        probabilities = votes.probabilities.round(DECIMALS).T
        return pd.DataFrame(
            columns | {f"p_{name}": p for name, p in zip(self.classes, probabilities, strict=True)}
        )

    def _vote(self, trials: Any, sfreq: float | None, ch_names: Sequence[str] | None) -> Votes:
        return self._ensemble.vote(prepare(trials, self._pipeline, sfreq=sfreq, ch_names=ch_names))


def load_decoder(path: str | Path, *, allow_code: bool = False) -> Decoder:
    """Open ``models/<search>.keras`` of a run. No code in the file is run.

    The weights of a user's own network need its function, which is imported only with `allow_code`.
    """
    return Decoder(*decoder_file.load(Path(path), allow_code=allow_code))
