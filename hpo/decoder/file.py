"""A decoder on disk: a zip archive in which ``hpo.json`` describes the members.

A ``.hpo`` file holds each member's state as NumPy arrays. A decoder of networks alone is a
``.keras`` file, whose weights are Keras' own. Loading either runs nothing that the file holds.
"""

import io
import json
import tempfile
import zipfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from hpo.decoder.ensemble import Ensemble, Member
from hpo.decoder.weighting import Weighting
from hpo.errors import ImpossibleCandidate, InputError
from hpo.models.interface import Shape, State
from hpo.models.normalisation import Scaling
from hpo.study.catalogue import model_defaults, names_code
from hpo.study.settings import Adapt

FORMAT_VERSION = 2

_DESCRIPTION = "hpo.json"
_MAX_DESCRIPTION_BYTES = 200_000_000


def dump(ensemble: Ensemble, pipeline: dict[str, Any], about: str = "") -> tuple[str, bytes]:
    """The file's extension, and its content."""
    members = [
        {
            # With the defaults written out, a later change to them leaves this file as it is.
            "values": (model_defaults(member.values["model"]) or {}) | member.values,
            "covariance": member.covariance.tolist(),
        }
        for member in ensemble.members
    ]
    description = {
        # Release 1.0 would ignore what version 2 adds. All else it can still be given.
        "format_version": 2 if pipeline.get("causal") or ensemble.weighting else 1,
        "pipeline": pipeline,
        "shape": asdict(ensemble.shape),
        "levelling": ensemble.normalisation,
        "adapt": ensemble.adapt and ensemble.adapt.model_dump(),
        "weighting": ensemble.weighting and asdict(ensemble.weighting),
        "members": members,
    } | ({"about": about} if about else {})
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
        with zipfile.ZipFile(path if content is None else io.BytesIO(content)) as file:
            description = _read_description(file, path)
            ensemble = _without_states(description)
            code = [m.values["model"] for m in ensemble.members if names_code(m.values["model"])]
            if code and not allow_code:
                raise InputError(
                    f"{path} holds a fit of '{code[0]}', and loading it imports that code. "
                    "If you trust the file, pass --allow-code (in Python, allow_code=True)."
                )
            if "scaling" in description["members"][0]:
                from hpo.models.networks.training import archive

                scalings = [Scaling(**member["scaling"]) for member in description["members"]]
                states = archive.read(content or path.read_bytes(), ensemble.models, scalings)
            else:
                states = [_read_state(file, index) for index in range(len(ensemble.members))]
        pairs = zip(ensemble.members, states, strict=True)
        ensemble.members = [replace(member, state=state) for member, state in pairs]
        ensemble.predictors  # noqa: B018  (a damaged member should fail here, and not in use)
        return ensemble, description["pipeline"], str(description.get("about", ""))[:2000]
    except InputError:
        raise
    except (
        *(OSError, EOFError, zipfile.BadZipFile, MemoryError),
        *(LookupError, TypeError, ValueError, ImpossibleCandidate),
    ) as error:
        raise InputError(
            f"Cannot load {path} as a decoder ({str(error)[:200]}). Give a file from a run's "
            "models folder."
        ) from None


def _read_description(file: zipfile.ZipFile, path: Path) -> dict[str, Any]:
    with file.open(_DESCRIPTION) as entry:
        description = json.loads(entry.read(_MAX_DESCRIPTION_BYTES))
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
        description["adapt"] and Adapt.model_validate(description["adapt"]),
        weighting and Weighting(**weighting),
    )


def _write_state(file: zipfile.ZipFile, index: int, state: State) -> None:
    for name, array in state.items():
        content = io.BytesIO()
        np.save(content, array, allow_pickle=False)
        file.writestr(zipfile.ZipInfo(f"member_{index}/{name}.npy"), content.getvalue())


def _read_state(file: zipfile.ZipFile, index: int) -> State:
    entries = [e for e in file.infolist() if e.filename.startswith(f"member_{index}/")]
    if not entries:
        raise ValueError(f"member {index} is missing")
    if sum(e.file_size for e in entries) > 100 * sum(e.compress_size for e in entries):
        raise ValueError("its arrays unpack to far more than a decoder's would")
    return {
        Path(e.filename).stem: np.load(io.BytesIO(file.read(e)), allow_pickle=False)
        for e in entries
    }
