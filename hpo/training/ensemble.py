"""Trained networks that vote together. One network is an ensemble of one."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpo.study.parameter import Values
from hpo.study.settings import Adapt
from hpo.training.batch_norm import adapted_probabilities
from hpo.training.blueprint import Blueprint, Shape
from hpo.training.crops import Votes
from hpo.training.network import Network, Weights
from hpo.training.signals import Levelling, Scaling, level, select


@dataclass(frozen=True)
class Member:
    """A trained network, as plain data."""

    values: Values
    weights: Weights
    scaling: Scaling
    covariance: NDArray[np.float64]  # of its training trials, where causal levelling starts


def levelling_for(adapt: Adapt | None, plain: Levelling) -> Levelling:
    """How the trials of a decoder with this adaptation are levelled, in training and in use."""
    if adapt and adapt.uses("align"):
        return "align"
    return "session" if adapt and adapt.uses("scale") else plain


@dataclass(eq=False)
class Ensemble:
    members: list[Member]
    shape: Shape
    levelling: Levelling = "train"
    adapt: Adapt | None = None

    @cached_property
    def blueprints(self) -> list[Blueprint]:
        return [Blueprint.resolve(member.values, self.shape) for member in self.members]

    @cached_property
    def networks(self) -> list[Network]:
        networks = [Network(blueprint.architecture) for blueprint in self.blueprints]
        for network, member in zip(networks, self.members, strict=True):
            if member.weights:
                network.model.set_weights(member.weights)
        return networks

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "networks"}

    def vote(self, signals: NDArray[Any], sessions: NDArray[Any] | None = None) -> Votes:
        """Preprocessed trials, (n_trials, n_channels, n_times), in order of time.

        Without `sessions` they are one session, which matters only where sessions are levelled.
        """
        sessions = np.zeros(len(signals)) if sessions is None else sessions
        return Votes.merge(
            [Votes.count(self._crops(i, signals, sessions)) for i in range(len(self.members))]
        )

    def _crops(self, index: int, signals: NDArray[Any], sessions: NDArray[Any]) -> NDArray[Any]:
        member, network, blueprint = (
            self.members[index],
            self.networks[index],
            self.blueprints[index],
        )
        causal = self.adapt is not None and self.adapt.causal
        prior = member.covariance if causal else None
        x = member.scaling.apply(level(select(signals, blueprint), sessions, self.levelling, prior))
        if self.adapt is None or not self.adapt.uses("batch_norm"):
            return network.crop_probabilities(x, blueprint)
        crops = np.empty((len(x), len(blueprint.starts), self.shape.n_classes), np.float32)
        for own in (sessions == session for session in np.unique(sessions)):
            crops[own] = adapted_probabilities(network, x[own], blueprint, causal=causal)
        return crops
