"""A decoder on disk: a zip archive in which ``hpo.json`` describes the members.

A ``.hpo`` file holds each member's state as NumPy arrays. A decoder of networks alone is a
``.keras`` file, whose weights are Keras' own. Loading either runs nothing that the file holds.
"""

import io
import json
import re
import tempfile
import zipfile
import zlib
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from pydantic import ValidationError

from hpo import installation
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.trials.digests import Seen
from hpo.decoder import checks
from hpo.decoder.commands.rule import CommandRule
from hpo.decoder.ensemble import Ensemble, Member
from hpo.decoder.weighting import Weighting
from hpo.errors import ImpossibleCandidate, InputError
from hpo.models.interface import Array, Shape, State
from hpo.models.networks.output import TAKEN_FOR_LOGITS
from hpo.models.normalisation import Scaling
from hpo.study.catalogue import model_defaults, names_code
from hpo.study.settings import Adapt
from hpo.study.wording import describe

# An earlier release would ignore what a later version adds, and so decide otherwise.
FORMAT_VERSION = 4

_DESCRIPTION = "hpo.json"
_SEEN = ("likeness", "anchors")
_KERAS_WEIGHTS = "model.weights.h5"
# A decoder is written without compression. One that was zipped anew shrinks to a third or so.
_MOST_GROWTH, _SPARE_BYTES = 10, 10_000_000
_WITHOUT_NETWORK = (
    "To get a decoder without a network, make the study's search "
    "`search: {space: {include: auto, models: {eegnet: {share: 0}}}}`, and run it under the whole "
    "install with a new --out."
)


def dump(ensemble: Ensemble, pipeline: dict[str, Any], about: str = "") -> tuple[str, bytes]:
    """The file's extension, and its content. The pipeline gains what the ensemble's fit learnt."""
    members = [
        {
            # With the defaults written out, a later change to them leaves this file as it is.
            "values": (model_defaults(member.values["model"]) or {}) | member.values,
            "covariance": member.covariance.tolist(),
        }
        for member in ensemble.members
    ]
    description = {
        "format_version": FORMAT_VERSION,
        "pipeline": pipeline | (ensemble.pipeline.learnt() if ensemble.pipeline else {}),
        "shape": asdict(ensemble.shape),
        "levelling": ensemble.normalisation,
        "adapt": ensemble.adapt and ensemble.adapt.model_dump(),
        "weighting": ensemble.weighting and asdict(ensemble.weighting),
        "members": members,
        "knows_its_trials": ensemble.seen.is_complete,
        "lead_on_strangers": ensemble.lead_on_strangers,
    } | ({"about": about} if about else {})
    if ensemble.rule:
        description["commands"] = asdict(ensemble.rule)
    states = [member.state for member in ensemble.members]
    as_keras = all(model.tags.runs_in_keras for model in ensemble.models)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "decoder.keras" if as_keras else "decoder.hpo")
        if as_keras:
            from hpo.models.networks.training import archive

            scalings = archive.write(path, ensemble.models, states)
            for member, scaling in zip(members, scalings, strict=True):
                member["scaling"] = asdict(scaling)
        with zipfile.ZipFile(path, "a") as file:
            for index, state in enumerate([] if as_keras else states):
                _write_state(file, index, state)
            for name in _SEEN:
                _write_array(file, f"seen/{name}.npy", getattr(ensemble.seen, name))
            # An entry without a date, so that the same decoder is the same bytes.
            file.writestr(zipfile.ZipInfo(_DESCRIPTION), json.dumps(description))
        return path.suffix, path.read_bytes()


def load(
    path: Path, *, allow_code: bool, content: bytes | None = None
) -> tuple[Ensemble, dict[str, Any], str]:
    """The ensemble, its preprocessing pipeline, and what it says about itself.

    With `content`, the path only names it.
    """
    try:
        with (
            path.open("rb") if content is None else io.BytesIO(content) as source,
            np.errstate(all="ignore"),
        ):
            return _load(path, source, allow_code)
    except ImportError as error:
        if not installation.is_left_out(error):
            raise
        needs = installation.needs(f"{path} has a network, and so", "tensorflow", "keras")
        raise InputError(f"{needs} {_WITHOUT_NETWORK}") from None
    # zipfile, NumPy, h5py and Keras each have many errors of their own for damaged bytes.
    except Exception as error:
        if isinstance(error, InputError) and not isinstance(error, ImpossibleCandidate):
            raise
        cause = str(error)
        if isinstance(error, KeyError):
            cause = f"it lacks {error}"
        elif isinstance(error, ValidationError):
            first = error.errors()[0]
            key = first["loc"][0] if first["loc"] else "setting"
            cause = f"its {key} {describe([first]).rstrip('.')}"
        raise InputError(
            f"Cannot load {path} as a decoder ({cause[:200] or type(error).__name__}). Give an "
            "undamaged file from a run's models folder."
        ) from None


def _load(path: Path, source: BinaryIO, allow_code: bool) -> tuple[Ensemble, dict[str, Any], str]:
    with zipfile.ZipFile(source) as file:
        n_bytes = _unpacked_size(file, source.seek(0, io.SEEK_END))
        description = _read_description(file, path)
        ensemble = _without_states(description)
        ensemble.pipeline = Pipeline.load(description["pipeline"])
        ensemble.lead_on_strangers = description.get("lead_on_strangers")
        ensemble.rule = CommandRule(**rule) if (rule := description.get("commands")) else None
        checks.check_description(ensemble, ensemble.pipeline, n_bytes)
        code = [m.values["model"] for m in ensemble.members if names_code(m.values["model"])]
        if code and not allow_code:
            raise InputError(
                f"{path} holds a fit of '{code[0]}', and loading it imports that code. "
                "If you trust the file, pass --allow-code (in Python, allow_code=True)."
            )
        ensemble.seen = _read_seen(file, description)
        if "scaling" in description["members"][0]:
            from hpo.models.networks.training import archive

            scalings = [Scaling(**member["scaling"]) for member in description["members"]]
            states = archive.read(_read(file, _KERAS_WEIGHTS), ensemble.models, scalings)
        else:
            states = [_read_state(file, index) for index in range(len(ensemble.members))]
    if description["format_version"] < 4:
        for member, state in zip(ensemble.members, states, strict=True):
            if names_code(member.values["model"]):
                state[TAKEN_FOR_LOGITS] = np.array(True)
    pairs = zip(ensemble.members, states, strict=True)
    ensemble.members = [replace(member, state=state) for member, state in pairs]
    checks.check_members(ensemble)
    return ensemble, description["pipeline"], str(description.get("about", ""))[:2000]


def _unpacked_size(file: zipfile.ZipFile, size: int) -> int:
    unpacked = sum(entry.file_size for entry in file.infolist())
    if unpacked > _MOST_GROWTH * size + _SPARE_BYTES:
        raise ValueError(f"its {size:,} bytes would unpack to {unpacked:,}, as no decoder's do")
    return unpacked


def _read(file: zipfile.ZipFile, name: str) -> bytes:
    """No more than the entry says it holds. Only deflate can be stopped at that size."""
    if name not in file.namelist():
        raise ValueError(f"{name} is missing")
    entry = file.getinfo(name)
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is compressed by another method than deflate")
    try:
        with file.open(entry) as opened:
            return opened.read(entry.file_size)
    except (zlib.error, zipfile.BadZipFile, EOFError):
        raise ValueError(f"the bytes of {name} are damaged") from None


def _read_description(file: zipfile.ZipFile, path: Path) -> dict[str, Any]:
    try:
        description = json.loads(_read(file, _DESCRIPTION))
    except RecursionError:
        raise ValueError(f"{_DESCRIPTION} is nested too deeply") from None
    except json.JSONDecodeError as error:
        raise ValueError(f"{_DESCRIPTION} is not valid JSON: {error}") from None
    if description["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {description['format_version']}, and this hpo reads up to "
            f"{FORMAT_VERSION}. Upgrade eeg-hpo to open it."
        )
    return dict(description)


def _without_states(description: dict[str, Any]) -> Ensemble:
    shape = description["shape"]
    shape = shape | {key: tuple(shape.get(key, ())) for key in ("ch_names", "frequencies")}
    weighting = description.get("weighting")
    return Ensemble(
        [Member(m["values"], {}, np.array(m["covariance"], float)) for m in description["members"]],
        Shape(**shape),
        description["levelling"],
        Adapt.model_validate(description["adapt"]) if description["adapt"] else None,
        Weighting(**weighting) if weighting else None,
    )


def _write_state(file: zipfile.ZipFile, index: int, state: State) -> None:
    for name, array in state.items():
        _write_array(file, f"member_{index}/{name}.npy", array)


def _write_array(file: zipfile.ZipFile, name: str, array: Array) -> None:
    content = io.BytesIO()
    np.save(content, array, allow_pickle=False)
    file.writestr(zipfile.ZipInfo(name), content.getvalue())


def _read_seen(file: zipfile.ZipFile, description: dict[str, Any]) -> Seen:
    nothing = Seen.nothing(is_complete=False)
    if description["format_version"] < 4:
        return nothing
    arrays = [_read_array(_read(file, f"seen/{name}.npy"), name) for name in _SEEN]
    for name, array in zip(_SEEN, arrays, strict=True):
        empty = getattr(nothing, name)
        if (array.dtype, array.ndim, array.shape[1:]) != (empty.dtype, empty.ndim, empty.shape[1:]):
            raise ValueError(f"seen/{name}.npy holds no digests")
    likeness, anchors = arrays
    return Seen(np.ascontiguousarray(likeness), anchors, bool(description["knows_its_trials"]))


def _read_state(file: zipfile.ZipFile, index: int) -> State:
    names = [name for name in file.namelist() if re.fullmatch(rf"member_{index}/.+\.npy", name)]
    if not names:
        raise ValueError(f"member {index} is missing")
    return {Path(name).stem: _read_array(_read(file, name), name) for name in names}


def _read_array(content: bytes, name: str) -> Array:
    try:
        return np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
    except (ValueError, MemoryError):
        raise ValueError(f"{name} is no whole array of numbers") from None
