"""Trained networks that vote together. One network is an ensemble of one."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpo.models.blueprint import Blueprint, Shape
from hpo.models.crops import Votes
from hpo.models.networks.training.batch_norm import BatchNormAdapter
from hpo.models.networks.training.network import Network, Weights
from hpo.models.signals import Levelling, Scaling, cut_span, filter_band, level
from hpo.study.parameter import Values
from hpo.study.settings import Adapt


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

    @cached_property
    def _adapters(self) -> list[BatchNormAdapter]:
        pairs = zip(self.networks, self.blueprints, strict=True)
        return [BatchNormAdapter(*pair, causal=self._causal) for pair in pairs]

    @property
    def _causal(self) -> bool:
        return self.adapt is not None and self.adapt.causal

    @property
    def uses_session(self) -> bool:
        """Whether a trial's prediction depends on the other trials of its session."""
        return self.adapt is not None or self.levelling in ("session", "align")

    @property
    def notes(self) -> list[str]:
        """What was asked of these networks, and they cannot do."""
        if self.adapt is None or not self.adapt.uses("batch_norm"):
            return []
        pairs = zip(self.members, self._adapters, strict=True)
        lacking = [member.values["model"] for member, adapter in pairs if not adapter.has_layers]
        if not lacking:
            return []
        which = " and ".join(dict.fromkeys(lacking))
        if len(self.members) > 1:
            which = f"{len(lacking)} of the decoder's {len(self.members)} networks ({which})"
        else:
            which = f"this {which}"
        outcome = (
            "Only the alignment adapts there."
            if self.adapt.uses("align")
            else "Use `adapt: align`, which works with any network."
        )
        return [f"`adapt: batch_norm` has no effect on {which}, for lack of batch norm. {outcome}"]

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def vote(self, signals: NDArray[Any], sessions: NDArray[Any] | None = None) -> Votes:
        """Preprocessed trials, (n_trials, n_channels, n_times), in order of time.

        Without `sessions` they are one session, which matters only where sessions are levelled.
        """
        sessions = np.zeros(len(signals)) if sessions is None else sessions
        # For one trial the filter costs as much as a network, so members share it.
        by_band: dict[Any, list[int]] = {}
        for index, blueprint in enumerate(self.blueprints):
            by_band.setdefault(blueprint.band, []).append(index)
        votes = []
        for indices in by_band.values():
            filtered = filter_band(signals, self.blueprints[indices[0]])
            votes += [Votes.count(self._crops(index, filtered, sessions)) for index in indices]
        return Votes.merge(votes)

    def _crops(self, index: int, filtered: NDArray[Any], sessions: NDArray[Any]) -> NDArray[Any]:
        member, blueprint = self.members[index], self.blueprints[index]
        prior = member.covariance if self._causal else None
        x = level(cut_span(filtered, blueprint), sessions, self.levelling, prior)
        x = member.scaling.apply(x)
        if self.adapt is None or not self.adapt.uses("batch_norm"):
            return self.networks[index].crop_probabilities(x, blueprint)
        crops = np.empty((len(x), len(blueprint.starts), self.shape.n_classes), np.float32)
        for own in (sessions == session for session in np.unique(sessions)):
            crops[own] = self._adapters[index].crop_probabilities(x[own])
        return crops
