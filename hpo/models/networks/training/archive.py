"""Trained networks as one Keras archive, and back."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import keras

from hpo.models.interface import Model, State
from hpo.models.networks.config import Architecture
from hpo.models.networks.model import NetworkModel
from hpo.models.networks.training.network import build, count_parameters
from hpo.models.networks.training.trainer import TrainedNetwork
from hpo.models.normalisation import Scaling


def write(path: Path, models: Sequence[Model], states: Sequence[State]) -> list[Scaling]:
    """Returns what the archive has no place for."""
    fits = [TrainedNetwork.from_state(state) for state in states]
    networks = [build(architecture) for architecture in _architectures(models)]
    for network, fitted in zip(networks, fits, strict=True):
        network.set_weights(fitted.weights)
    _as_one(networks, models).save(path)
    return [fitted.scaling for fitted in fits]


def read(content: bytes, models: Sequence[Model], scalings: Sequence[Scaling]) -> list[State]:
    """From the archive's file of weights. Each network is rebuilt from its hyperparameters, so
    Keras' own description of the layers, which can name code, is never read."""
    if sum(map(count_parameters, _architectures(models))) > len(content):
        raise ValueError("it describes more weights than it holds")
    networks = list(map(build, _architectures(models)))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "decoder.weights.h5")
        copy.write_bytes(content)
        _as_one(networks, models).load_weights(copy)
    pairs = zip(networks, scalings, strict=True)
    return [
        TrainedNetwork(network.get_weights(), scaling, {}).as_state() for network, scaling in pairs
    ]


def _architectures(models: Sequence[Model]) -> list[Architecture]:
    return [model.config.architecture for model in models if isinstance(model, NetworkModel)]


def _as_one(networks: Sequence[keras.Model], models: Sequence[Model]) -> keras.Model:
    """Takes a crop for each member, and gives each member's class scores."""
    crops, scores = [], []
    for index, (network, shape) in enumerate(zip(networks, _architectures(models), strict=True)):
        network.name = f"member_{index}"
        crops.append(keras.Input((shape.n_times, shape.n_channels)))
        scores.append(network(crops[-1]))
    return keras.Model(crops, scores, name="decoder")
