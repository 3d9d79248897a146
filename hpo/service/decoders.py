"""Predicting with a run's saved decoders, and calibrating them."""

import base64
import copy
import json
import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from itertools import count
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
    return _as_predictions(decoder, rows, notes, root)


def predict_uploads(
    model: Path, uploaded: Path, step: float | None, part: str | None
) -> Predictions:
    with _notes() as notes, _named_as_uploaded(uploaded):
        decoder, paths = _decoder_and_recordings(model, uploaded)
        table = decoder.predict_recording(paths, step=step, part=part)
    return _as_predictions(decoder, json.loads(table.to_json(orient="records")), notes, uploaded)


def _as_predictions(
    decoder: Decoder, rows: list[dict[str, str | float]], notes: list[str], root: Path
) -> Predictions:
    """A decoder first notes whether it was fitted to these trials. That must be read before any
    score, and `about` may hold one."""
    notes = [for_the_page(note, root) for note in (*notes, decoder.about) if note]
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


def calibrate(
    model: Path, uploaded: Path, n_per_class: int | None, part: str | None, *, keep: bool
) -> Calibrated:
    with _notes() as notes, _named_as_uploaded(uploaded):
        decoder, paths = _decoder_and_recordings(model, uploaded)
        calibrated = decoder.calibrate(paths, n_per_class=n_per_class, part=part)
    calibrated.save(saved := _free_path_beside(model) if keep else uploaded / ".calibrated.hpo")
    return Calibrated(
        about=calibrated.about,
        notes=[for_the_page(note, uploaded) for note in notes],
        decoder=base64.b64encode(saved.read_bytes()).decode(),
        name=saved.stem if keep else None,
    )


def _free_path_beside(model: Path) -> Path:
    """S01-100-calibrated.hpo, or with -2, -3… after it, also where `model` is one of those."""
    stem = re.sub(r"-calibrated(-\d+)?$", "", model.stem) + "-calibrated"
    taken = {path.stem.casefold() for path in model.parent.iterdir()}
    names = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
    return model.with_name(next(name for name in names if name.casefold() not in taken) + ".hpo")


@contextmanager
def _named_as_uploaded(uploaded: Path) -> Iterator[None]:
    """Errors name the files as their user knows them, without the service's scratch folder."""
    try:
        yield
    except InputError as error:
        raise InputError(for_the_page(str(error), uploaded)) from None


def _decoder_and_recordings(model: Path, uploaded: Path) -> tuple[Decoder, list[Path]]:
    """The recordings in the folder `uploaded` come in the order of their folders and names."""
    for path, why in data_root.readable_files(uploaded, "")[1].items():
        raise InputError(f"{path.relative_to(uploaded)}: {why}")
    try:
        paths = find_recordings(uploaded)
    except InputError:
        message = "None of these files is a recording. Add it, with its usual ending."
        raise InputError(message) from None
    decoder = _decoder(model)
    side_files = {file for path in paths for file in _named_by(decoder, path, uploaded)}
    return decoder, [path for path in paths if path not in side_files]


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

    log, keeper = logging.getLogger("hpo"), Keeper(logging.INFO)
    level = log.level
    log.addHandler(keeper)
    log.setLevel(logging.INFO)
    try:
        yield notes
    finally:
        log.removeHandler(keeper)
        log.setLevel(level)


def _decoder(model: Path) -> Decoder:
    """A copy, since a decoder tells some notes only once."""
    return copy.copy(_load(model, model.stat().st_mtime_ns))


@lru_cache(maxsize=4)
def _load(model: Path, modified: int) -> Decoder:
    return load_decoder(model)
