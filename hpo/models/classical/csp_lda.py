"""Shrinkage LDA on the log power of common spatial patterns (Ramoser et al. 2000)."""

from dataclasses import dataclass

import numpy as np

from hpo.models.classical import filter_bank_csp
from hpo.models.classical.parts.geometry import FLOOR, project
from hpo.models.interface import Array


@dataclass(frozen=True)
class Model(filter_bank_csp.Model):
    def vectors(self, covariances: Array, filters: Array) -> Array:
        logs = np.log(np.einsum("...ff->...f", project(covariances, filters)).clip(0) + FLOOR)
        return logs - (1 - self.overall_power) * logs.mean(axis=-1, keepdims=True)
