"""A search's winner, ready for new recordings."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hpo.data.decoding import prepare, read_trials
from hpo.data.trials import Trials
from hpo.decoder import file as decoder_file
from hpo.decoder.ensemble import DECIMALS, Ensemble
from hpo.errors import InputError
from hpo.models.crops import Votes


class Decoder:
    """Fitted models that decide together, with its preprocessing. Get one from `load_decoder`."""

    def __init__(self, ensemble: Ensemble, pipeline: dict[str, Any]) -> None:
        self._ensemble, self._pipeline = ensemble, pipeline
        self._untold = ensemble.notes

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
        """The rate that its trials are resampled to, in Hz."""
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

    def predict_recording(
        self, path: str | Path | Sequence[str | Path], *, step: float | None = None
    ) -> pd.DataFrame:
        """A row for each cue of a file; for a window every `step` seconds if given or if it has
        no cues.

        Several files are one session, in order of time. A decoder that adapts does so to all of
        them together, as it did in validation.
        """
        paths = [path] if isinstance(path, str | os.PathLike) else list(path)
        if not paths:
            raise InputError("The list of recordings is empty. Give a session's files.")
        notes: list[str] = []
        trials = Trials.join(
            [read_trials(Path(each), self._pipeline, step=step, notes=notes) for each in paths]
        )
        if self._ensemble.uses_session and len(paths) == 1:
            notes.append(
                f"This decoder adapts to a session, and takes {Path(paths[0]).name} for a whole "
                "one. If the session has more files, give them all together, as validation does."
            )
        self._tell(notes)
        votes = self._ensemble.vote(trials.signals)
        names = np.array([*self.classes, None], object)  # an unknown label is -1
        columns = {
            "file": trials.files.astype(object),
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
        self._tell([])
        return self._ensemble.vote(prepare(trials, self._pipeline, sfreq=sfreq, ch_names=ch_names))

    def _tell(self, notes: list[str]) -> None:
        """Log these notes, and at the first prediction the decoder's own."""
        for note in self._untold + notes:
            logging.getLogger("hpo").warning(note)
        self._untold = []


def load_decoder(path: str | Path, *, allow_code: bool = False) -> Decoder:
    """Open ``models/<search>.hpo`` or ``.keras`` of a run. No code in the file is run.

    A user's own model needs its code, which is imported only with `allow_code`.
    """
    return Decoder(*decoder_file.load(Path(path), allow_code=allow_code))
