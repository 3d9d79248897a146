"""Epochs that are already filtered to the study's band, and must not be filtered twice."""

from typing import Any

import numpy as np

from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording import Recording
from hpo.study.data import Preprocess

_LOAD_TRIALS_COLUMNS = {"label", "session", "file", "trial", "onset"}


def steps_done(recording: Recording, settings: Pipeline | Preprocess) -> dict[str, Any]:
    """The values that turn off the steps which this recording has been through."""
    low, high = settings.band if isinstance(settings.band, tuple) else (None, None)
    if recording.passband is None or not (low or high):
        return {}
    if not np.allclose(recording.passband, [low or 0, high or recording.rate / 2]):
        return {}
    done: dict[str, Any] = {"band": (None, None)}
    # MNE keeps no record of a notch. Only Epochs from `load_trials` are known to have had it.
    if {*recording.all_events.columns, *recording.events.columns} >= _LOAD_TRIALS_COLUMNS:
        done["notch"] = ()
    # Epochs that were cropped since cannot be given their baseline. On others, twice does no harm.
    if settings.baseline and not _covers(recording, settings.baseline):
        done["baseline"] = None
    return done


def steps_left(recording: Recording, pipeline: Pipeline) -> Pipeline:
    """A decoder that was trained on such Epochs treats new ones as it did those."""
    done = steps_done(recording, pipeline) if pipeline.takes_filtered else {}
    return pipeline.with_values(**done) if done else pipeline


def _covers(recording: Recording, times: tuple[float, float]) -> bool:
    first, last = (round((time - recording.tmin) * recording.rate) for time in times)
    return first >= 0 and last <= recording.signals.shape[-1]
