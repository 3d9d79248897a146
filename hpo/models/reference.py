"""The reference that a model sees the channels in."""

from functools import lru_cache

import numpy as np

from hpo.data.positions import locate
from hpo.errors import ImpossibleCandidate
from hpo.models.interface import Array

_N_NEIGHBOURS = 4
_FEWEST_PLACED = 3


@lru_cache(16)
def reference_matrix(kind: str, ch_names: tuple[str, ...], n_channels: int) -> Array:
    """(n_channels, n_channels), for `average` or `laplacian`.

    The Laplacian takes from each channel the mean of its four nearest, weighted by the inverse of
    their distance. A channel whose place is not known stays as it is.
    """
    matrix = np.eye(n_channels, dtype=np.float32)
    if kind == "average":
        if n_channels < 2:
            raise ImpossibleCandidate("The average reference of one channel is zero.")
        return matrix - np.float32(1 / n_channels)
    if len(known := locate(list(ch_names))) < _FEWEST_PLACED:
        raise ImpossibleCandidate(
            f"A Laplacian needs {_FEWEST_PLACED} channels or more with names of the 10-05 system. "
            "Name them in data.channels."
        )
    indices, places = np.array(list(known)), np.array(list(known.values()))
    for index, place in known.items():
        distances = np.linalg.norm(places - place, axis=1).round(6)
        nearest = np.argsort(distances, kind="stable")[1 : _N_NEIGHBOURS + 1]
        matrix[index, indices[nearest]] = -(1 / distances[nearest]) / (1 / distances[nearest]).sum()
    return matrix
