"""A study's trials as `mne.Epochs`, so that they can be checked, or used with other tools."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hpo.data.dataset import load_dataset
from hpo.data.trials import Trials
from hpo.errors import InputError
from hpo.study import load_study

if TYPE_CHECKING:
    from mne import BaseEpochs


def load_trials(
    study: str | os.PathLike[str] | Mapping[str, Any],
) -> dict[str, tuple["BaseEpochs", "BaseEpochs"]]:
    """Read a study's recordings, and give each subject's trials as a search would get them.

    Notes on the recordings, such as which trials were left out, go to the ``hpo`` logger as
    warnings.

    Parameters
    ----------
    study : path or dict
        A study file, or a dict with the same keys.

    Returns
    -------
    dict
        For each subject, the training trials and the held-out trials, each an `mne.Epochs` in
        volts. They are filtered, resampled and referenced, but not scaled, since scaling is fitted
        within each fold. ``event_id`` numbers the classes from 1 in the study's order.
        ``metadata`` has each trial's ``label``, ``session``, ``file``, its number ``trial`` in
        that file, and the ``onset`` of its cue in seconds.

    Examples
    --------
    >>> train, holdout = hpo.load_trials("study.yaml")["S01"]
    >>> train.get_data().shape  # (n_trials, n_channels, n_times)
    (40, 3, 256)
    >>> holdout.event_id
    {'left': 1, 'right': 2}
    """
    from hpo.data.preprocessing.cleaning import clean, fit_cleaning

    # No model is built here, so one that is the user's code is never run.
    settings = load_study(study if isinstance(study, Mapping) else Path(study), allow_code=True)
    if not settings.data.has_holdout:
        raise InputError(
            "The study has outer folds, and so no one pair of training and held-out trials. Give "
            "load_trials a study with a fixed holdout."
        )
    dataset = load_dataset(settings.data, settings.preprocess)
    for note in dataset.notes:
        logging.getLogger("hpo").warning(note)
    epochs = {}
    for name, subject in dataset.subjects.items():
        training = fit_cleaning(subject.train)
        holdout = clean(subject.holdout, training.pipeline)
        epochs[name] = (
            _as_epochs(training.trials, subject.pipeline),
            _as_epochs(holdout.trials, subject.pipeline),
        )
    return epochs


def _as_epochs(trials: Trials, pipeline: Mapping[str, Any]) -> "BaseEpochs":
    import mne
    import pandas as pd

    info = mne.create_info(list(trials.ch_names), trials.sfreq, "eeg", verbose="error")
    low, high = pipeline["band"]
    with info._unlock():  # MNE has no other way to say that data was filtered elsewhere
        info["highpass"], info["lowpass"] = low or 0.0, min(high or np.inf, trials.sfreq / 2)
    # The trials come from several files, so their events lie end to end on a clock of their own.
    samples = np.arange(len(trials)) * trials.signals.shape[-1]
    metadata = {
        "label": np.array(trials.classes)[trials.labels],
        "session": trials.sessions,
        "file": trials.files,
        "trial": trials.numbers,
        "onset": trials.onsets,
    }
    return mne.EpochsArray(
        trials.signals.astype(float) * 1e-6,
        info,
        np.c_[samples, np.zeros_like(samples), trials.labels + 1],
        trials.tmin,
        {name: number for number, name in enumerate(trials.classes, 1)},
        on_missing="ignore",
        metadata=pd.DataFrame(metadata),
        verbose="error",
    )
