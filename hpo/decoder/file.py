"""A decoder on disk: a Keras archive of its networks, with ``hpo.json`` added for the rest.

Loading rebuilds each network from its hyperparameters and reads only the weights. Keras'
own description of the layers, which can name code, is never read.
"""

import json
import tempfile
import zipfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import keras
import numpy as np

from hpo.errors import InputError
from hpo.models.blueprint import Shape
from hpo.models.networks.training.ensemble import Ensemble, Member
from hpo.models.networks.training.network import count_parameters
from hpo.models.signals import Scaling
from hpo.study.catalogue import names_code, network_defaults
from hpo.study.settings import Adapt

FORMAT_VERSION = 1

_DESCRIPTION = "hpo.json"
_MAX_DESCRIPTION_BYTES = 200_000_000


def dump(ensemble: Ensemble, pipeline: dict[str, Any]) -> bytes:
    description = {
        "format_version": FORMAT_VERSION,
        "pipeline": pipeline,
        "shape": asdict(ensemble.shape),
        "levelling": ensemble.levelling,
        "adapt": ensemble.adapt and ensemble.adapt.model_dump(),
        "members": [
            {
                # With the defaults written out, a later change to them leaves this file as it is.
                "values": (network_defaults(member.values["model"]) or {}) | member.values,
                "scaling": asdict(member.scaling),
                "covariance": member.covariance.tolist(),
            }
            for member in ensemble.members
        ],
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "decoder.keras")
        _as_one_model(ensemble).save(path)
        with zipfile.ZipFile(path, "a") as archive:
            archive.writestr(_DESCRIPTION, json.dumps(description))
        return path.read_bytes()


def load(path: Path, *, allow_code: bool) -> tuple[Ensemble, dict[str, Any]]:
    """The ensemble and its preprocessing pipeline."""
    try:
        description = _read_description(path)
        members = [
            Member(m["values"], [], Scaling(**m["scaling"]), np.array(m["covariance"], np.float64))
            for m in description["members"]
        ]
        code = [member.values["model"] for member in members if names_code(member.values["model"])]
        if code and not allow_code:
            raise InputError(
                f"{path} holds the weights of '{code[0]}', and loading them imports that code. "
                "If you trust it, pass --allow-code (in Python, allow_code=True)."
            )
        adapt = description["adapt"] and Adapt.model_validate(description["adapt"])
        ensemble = Ensemble(members, Shape(**description["shape"]), description["levelling"], adapt)
        if sum(count_parameters(b.architecture) for b in ensemble.blueprints) > path.stat().st_size:
            raise ValueError("it describes more weights than it holds")
        with tempfile.TemporaryDirectory() as folder:
            # Keras goes by the extension, which a download may have lost.
            copy = Path(folder, "decoder.keras")
            copy.write_bytes(path.read_bytes())
            _as_one_model(ensemble).load_weights(copy)
        ensemble.members = [
            replace(member, weights=network.model.get_weights())
            for member, network in zip(members, ensemble.networks, strict=True)
        ]
        return ensemble, description["pipeline"]
    except InputError:
        raise
    except (OSError, zipfile.BadZipFile, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"Cannot load {path} as a decoder ({str(error)[:200]}). Give a file from a run's "
            "models folder."
        ) from None


def _read_description(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive, archive.open(_DESCRIPTION) as file:
        description = json.loads(file.read(_MAX_DESCRIPTION_BYTES))
    if description["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {description['format_version']}, and this hpo reads up to "
            f"{FORMAT_VERSION}. Upgrade eeg-hpo to open it."
        )
    return dict(description)


def _as_one_model(ensemble: Ensemble) -> keras.Model:
    """Takes a crop for each member, and gives each member's class scores."""
    crops, scores = [], []
    for index, network in enumerate(ensemble.networks):
        network.model.name = f"member_{index}"
        crops.append(keras.Input((network.architecture.n_times, network.architecture.n_channels)))
        scores.append(network.model(crops[-1]))
    return keras.Model(crops, scores, name="decoder")
