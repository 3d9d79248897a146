"""Predictions from a winner's saved decoder."""

import json
import threading
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

import hpo
from hpo.data.files.paths import Root
from hpo.data.files.sources import Source
from hpo.data.readers import naming
from hpo.data.readers.companions import companions
from hpo.errors import InputError
from hpo.service.schemas import Predictions, Recording, Trials
from hpo.study.section import Origin

# One at a time: predictions share the machine with a run, and a decoder is shared by requests.
_busy = threading.Lock()


def predict(model: Path, given: Trials | Recording, data_root: Path) -> Predictions:
    with _busy:
        if isinstance(given, Trials):
            return _predict_trials(model, given)
        return _predict_recording(model, given, data_root)


def _predict_trials(model: Path, given: Trials) -> Predictions:
    try:
        signals = np.array(given.trials)
    except ValueError:
        raise InputError(
            "trials: every trial needs the same channels, and every channel the same length."
        ) from None
    decoder = _decoder(model)
    described = {"sfreq": given.sfreq, "ch_names": given.ch_names}
    classes = list(decoder.classes)
    votes = decoder.predict(signals, **described)
    probabilities = decoder.predict_proba(signals, **described)
    rows = [
        {"predicted": str(vote)} | {f"p_{c}": float(p) for c, p in zip(classes, row, strict=True)}
        for vote, row in zip(votes, probabilities, strict=True)
    ]
    return Predictions(classes=classes, predictions=rows)


def _predict_recording(model: Path, given: Recording, data_root: Path) -> Predictions:
    try:
        path = Origin(data_root, data_root).locate(given.recording)
        found = path.exists()
    except (OSError, RuntimeError):  # a name too long, a loop of links, an unknown ~user
        found = False
    if not found:
        raise InputError(f"The data root holds no '{given.recording}'. Give a path inside it.")
    # A header may name further files, and those must be inside as well.
    with naming(given.recording):
        companions(Source(path, given.recording, ""), Root(data_root, data_root))
    decoder = _decoder(model)
    table = decoder.predict_recording(path, step=given.step)
    rows = json.loads(table.to_json(orient="records"))
    return Predictions(classes=list(decoder.classes), predictions=rows)


def _decoder(model: Path) -> Any:
    return _load(model, model.stat().st_mtime_ns)


@lru_cache(maxsize=4)
def _load(model: Path, modified: int) -> Any:
    return hpo.load_decoder(model)
