"""Fitted models that decide together. One model is an ensemble of one."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from hpo.models import resolve
from hpo.models.calibration import log_odds, pool
from hpo.models.crops import Votes
from hpo.models.interface import Array, Lesson, Model, Normalisation, Predictor, Shape, State
from hpo.models.normalisation import covariances, normalise
from hpo.study.parameter import Values
from hpo.study.settings import Adapt

# Of the probabilities in tables.
DECIMALS = 6


@dataclass(frozen=True)
class Member:
    """A fitted model, as plain data."""

    values: Values
    state: State
    covariance: Array  # of its training trials, where causal normalisation starts

    @staticmethod
    def of(values: Values, state: State, lesson: Lesson) -> "Member":
        selected = resolve(values, lesson.shape).selection.apply(lesson.trials.signals)
        return Member(values, state, covariances(selected).mean(axis=0))


@dataclass(frozen=True)
class Weighting:
    """The ensemble's log-odds are the members', each times its factor, plus the offsets."""

    factors: list[float]
    offsets: list[float]


def normalisation_for(adapt: Adapt | None, plain: Normalisation) -> Normalisation:
    """How the trials of a decoder with this adaptation are evened out, in training and in use."""
    if adapt and adapt.uses("align"):
        return "align"
    return "session" if adapt and adapt.uses("scale") else plain


@dataclass(eq=False)
class Ensemble:
    """Without a `weighting`, every crop of every member has a vote."""

    members: list[Member]
    shape: Shape
    normalisation: Normalisation = "train"
    adapt: Adapt | None = None
    weighting: Weighting | None = None

    @cached_property
    def models(self) -> list[Model]:
        return [resolve(member.values, self.shape) for member in self.members]

    @cached_property
    def predictors(self) -> list[Predictor]:
        pairs = zip(self.models, self.members, strict=True)
        return [model.predictor(member.state) for model, member in pairs]

    @property
    def _causal(self) -> bool:
        return self.adapt is not None and self.adapt.causal

    @property
    def uses_session(self) -> bool:
        """Whether a trial's prediction depends on the other trials of its session."""
        return self.adapt is not None or self.normalisation in ("session", "align")

    @property
    def notes(self) -> list[str]:
        """What was asked of these members, and they cannot do."""
        if self.adapt is None or not self.adapt.uses("batch_norm"):
            return []
        pairs = zip(self.members, self.predictors, strict=True)
        lacking = [member.values["model"] for member, own in pairs if not own.has_batch_norm]
        if not lacking:
            return []
        which = ", ".join(dict.fromkeys(lacking))
        if len(self.members) > 1:
            which = f"{len(lacking)} of the decoder's {len(self.members)} members ({which})"
        else:
            which = f"this {which}"
        outcome = (
            "Only the alignment adapts there."
            if self.adapt.uses("align")
            else "Use `adapt: align`, which works with any model."
        )
        return [f"`adapt: batch_norm` has no effect on {which}, for lack of batch norm. {outcome}"]

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def vote(self, signals: Array, sessions: Array | None = None) -> Votes:
        """Preprocessed trials, (n_trials, n_channels, n_times), in order of time.

        Without `sessions` they are one session, which matters only where sessions are evened out.
        """
        sessions = np.zeros(len(signals)) if sessions is None else sessions
        # For one trial the filter costs as much as a model, so members share it.
        by_selection: dict[Any, list[int]] = {}
        for index, model in enumerate(self.models):
            by_selection.setdefault(model.selection, []).append(index)
        votes: dict[int, Votes] = {}
        for selection, indices in by_selection.items():
            prior = self.members[indices[0]].covariance if self._causal else None
            x = normalise(selection.apply(signals), sessions, self.normalisation, prior)
            votes |= {index: Votes.count(self._crops(index, x, sessions)) for index in indices}
        return self.combine([votes[index] for index in sorted(votes)])

    def combine(self, votes: list[Votes]) -> Votes:
        """The ensemble's votes, from each member's."""
        if self.weighting is None:
            return Votes.merge(votes)
        odds = [log_odds(each.probabilities) for each in votes]
        probabilities = pool(odds, self.weighting.factors, self.weighting.offsets)
        return Votes(probabilities, probabilities)

    def _crops(self, index: int, x: Array, sessions: Array) -> Array:
        predictor = self.predictors[index]
        if self.adapt is None or not self.adapt.uses("batch_norm"):
            return predictor.predict(x)
        places = [np.flatnonzero(sessions == session) for session in np.unique(sessions)]
        crops = [predictor.predict_adapted(x[own], causal=self._causal) for own in places]
        return np.concatenate(crops)[np.concatenate(places).argsort()]
