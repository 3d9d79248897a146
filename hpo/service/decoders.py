"""Predicting with a run's saved decoders, and calibrating them."""

import base64
import copy
import json
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

import numpy as np

from hpo.data.errors import naming
from hpo.data.files.beside import find_beside
from hpo.data.files.paths import Root
from hpo.data.files.sources import Source
from hpo.data.formats.companions import companions
from hpo.data.inspection.folders import find_recordings
from hpo.decoder.decoder import Decoder, load_decoder, pipeline_of
from hpo.errors import InputError
from hpo.service import data_root
from hpo.service.advice import for_the_page
from hpo.service.schemas import Calibrated, Predictions, Recording, Trials


def predict(model: Path, given: Trials | Recording, root: Path) -> Predictions:
    with _notes() as notes:
        if isinstance(given, Trials):
            decoder, rows = _predict_trials(model, given)
        else:
            decoder, rows = _predict_recording(model, given, root)
    notes = [for_the_page(note, root) for note in (decoder.about, *notes) if note]
    return Predictions(classes=list(decoder.classes), predictions=rows, notes=notes)


def _predict_trials(model: Path, given: Trials) -> tuple[Decoder, list[dict[str, str | float]]]:
    try:
        signals = np.array(given.trials)
    except ValueError:
        raise InputError(
            "trials: every trial needs the same channels, and every channel the same length."
        ) from None
    decoder = _decoder(model)
    votes = decoder.predict(signals, sfreq=given.sfreq, ch_names=given.ch_names)
    probabilities = decoder.predict_proba(signals, sfreq=given.sfreq, ch_names=given.ch_names)
    columns = ["predicted", *(f"p_{name}" for name in decoder.classes)]
    rows = zip(votes.tolist(), probabilities.tolist(), strict=True)
    return decoder, [dict(zip(columns, [vote, *p], strict=True)) for vote, p in rows]


def _predict_recording(
    model: Path, given: Recording, root: Path
) -> tuple[Decoder, list[dict[str, str | float]]]:
    path = data_root.locate(root, given.recording)
    with naming(given.recording):
        files = companions(Source(path, given.recording, ""), Root(root, root))
    decoder = _decoder(model)
    with data_root.mirror(root, files + _named_by(decoder, path, root)) as top:
        table = decoder.predict_recording(
            top / path.relative_to(root), step=given.step, part=given.part
        )
    return decoder, json.loads(table.to_json(orient="records"))


def calibrate(model: Path, uploaded: Path, n_per_class: int | None, part: str | None) -> Calibrated:
    """On the recordings in the folder `uploaded`, in the order of their names."""
    try:
        with _notes() as notes:
            paths = _recordings_in(uploaded)
            decoder = _decoder(model)
            for path in paths:
                _named_by(decoder, path, uploaded)
            calibrated = decoder.calibrate(paths, n_per_class=n_per_class, part=part)
    except InputError as error:
        raise InputError(for_the_page(str(error), uploaded)) from None
    calibrated.save(saved := uploaded / ".calibrated.hpo")
    return Calibrated(
        about=calibrated.about,
        notes=[for_the_page(note, uploaded) for note in notes],
        decoder=base64.b64encode(saved.read_bytes()).decode(),
    )


def _recordings_in(uploaded: Path) -> list[Path]:
    for path, why in data_root.readable_files(uploaded, "")[1].items():
        raise InputError(f"{path.name}: {why}")
    if not data_root.list_folder(uploaded, "").recordings:
        raise InputError("None of these files is a recording. Add it, with its usual ending.")
    return find_recordings(uploaded)


def _named_by(decoder: Decoder, recording: Path, root: Path) -> list[Path]:
    """The files of labels and events that the decoder's study looks for beside a recording."""
    reading, inside = pipeline_of(decoder).reading, Root(recording.parent, root)
    labels = reading.labels if "{stem}" in (reading.labels or "") else None  # else a variable
    names = filter(None, (labels, reading.events))
    return [path for name in names if (path := find_beside(recording, name, inside))]


@contextmanager
def _notes() -> Iterator[list[str]]:
    """What this thread logs meanwhile, which a command would print."""
    notes: list[str] = []
    thread = threading.get_ident()

    class Keeper(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread and record.getMessage() not in notes:
                notes.append(record.getMessage())

    log, keeper = logging.getLogger("hpo"), Keeper(logging.WARNING)
    log.addHandler(keeper)
    try:
        yield notes
    finally:
        log.removeHandler(keeper)


def _decoder(model: Path) -> Decoder:
    """A copy, since a decoder tells some notes only once."""
    return copy.copy(_load(model, model.stat().st_mtime_ns))


@lru_cache(maxsize=4)
def _load(model: Path, modified: int) -> Decoder:
    return load_decoder(model)
