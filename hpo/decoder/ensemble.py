"""Fitted models that decide together. One model is an ensemble of one."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import softmax

from hpo.data.notes import Kind, Note
from hpo.data.preprocessing.cleaning import Cleaned, clean
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.trials import Trials
from hpo.data.trials.digests import Seen
from hpo.decoder.commands.rule import CommandRule
from hpo.decoder.weighting import Weighting
from hpo.models import resolve
from hpo.models.crops import Votes
from hpo.models.interface import Array, Model, Normalisation, Predictor, Shape, State
from hpo.models.normalisation import RunningNormalisation, normalise
from hpo.models.temperature import log_odds
from hpo.study.parameter import Values
from hpo.study.settings import Adapt

if TYPE_CHECKING:
    from hpo.models.networks.training.one_trial import OneTrialGraph

# Of the probabilities in tables.
DECIMALS = 6


@dataclass(frozen=True)
class Member:
    """A fitted model, as plain data."""

    values: Values
    state: State
    covariance: Array  # of its training trials, where causal normalisation starts
    curve: dict[str, list[float]] | None = None  # the loss along its training; not saved


@dataclass(frozen=True)
class Decisions:
    """A trial that is withheld has NaN as its probabilities, and -1 as its winner."""

    probabilities: Array  # (n_trials, n_classes)
    winners: Array
    cleaned: Cleaned
    is_seen: Array  # whether the decoder was fitted to the trial, or to some of its samples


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
    pipeline: Pipeline | None = None  # with what the fit learnt of how to clean trials
    seen: Seen = field(default_factory=Seen.nothing)  # the trials that its members were fitted to
    # Of a population decoder, until it is calibrated: its balanced accuracy on the people whom it
    # left out, on a scale from 0 at chance to 1. It is 0 if it could leave nobody out.
    lead_on_strangers: float | None = None
    rule: CommandRule | None = None  # of a self-paced decoder, once it has a threshold

    @cached_property
    def models(self) -> list[Model]:
        return [resolve(member.values, self.shape) for member in self.members]

    @cached_property
    def predictors(self) -> list[Predictor]:
        pairs = zip(self.models, self.members, strict=True)
        return [model.predictor(member.state) for model, member in pairs]

    @cached_property
    def by_preprocessor(self) -> dict[Any, list[int]]:
        """The members that see trials at the same rate, band and span, and so share that work."""
        groups: dict[Any, list[int]] = {}
        for index, model in enumerate(self.models):
            groups.setdefault(model.preprocessor, []).append(index)
        return groups

    @cached_property
    def one_trial_graph(self) -> "OneTrialGraph | None":
        pairs = zip(self.models, self.predictors, strict=True)
        networks: list[Any] = [predictor for model, predictor in pairs if model.tags.runs_in_keras]
        if not networks:
            return None
        from hpo.models.networks.training.one_trial import OneTrialGraph

        return OneTrialGraph(networks, adapts=bool(self.adapt and self.adapt.uses("batch_norm")))

    @property
    def adapts_causally(self) -> bool:
        return self.adapt is not None and self.adapt.causal

    @property
    def uses_session(self) -> bool:
        """Whether a trial's prediction depends on the other trials of its session."""
        return self.adapt is not None or self.normalisation in ("session", "align")

    @property
    def notes(self) -> list[Note]:
        """What was asked of these members, and they cannot do."""
        if self.adapt is None or not self.adapt.uses("batch_norm"):
            return []
        if all(predictor.has_batch_norm for predictor in self.predictors):
            return []
        if self.adapt.uses("align"):
            text = "Members that have no batch normalisation adapt by alignment alone."
            return [Note(Kind.ASSUMPTION, text)]
        text = "Adapting by batch_norm has no effect on members that have no batch normalisation."
        cure = "Use `adapt: align`, which works with any model."
        return [Note(Kind.ASSUMPTION, text, in_study=cure)]

    def __getstate__(self) -> dict[str, Any]:
        return {stored.name: getattr(self, stored.name) for stored in fields(self)}

    def predict(self, trials: Trials, *, as_one_session: bool = False) -> Decisions:
        """Clean new trials, and decide those that are sound.

        Validation and a saved decoder both come here, so they cannot disagree.
        """
        cleaned = clean(trials, self.pipeline)
        probabilities = np.full((len(trials), self.shape.n_classes), np.nan)
        winners, is_sound = np.full(len(trials), -1), ~cleaned.is_withheld
        if is_sound.any():
            sound = cleaned.trials if is_sound.all() else cleaned.trials[is_sound]
            votes = self.vote(sound.signals, None if as_one_session else sound.sessions)
            probabilities[is_sound], winners[is_sound] = votes.probabilities, votes.winners
        return Decisions(probabilities, winners, cleaned, self.seen.knows(trials.digests))

    def vote(self, signals: Array, sessions: Array | None = None) -> Votes:
        """Cleaned trials, (n_trials, n_channels, n_times), in order of time.

        Without `sessions` they are one session, which matters only where sessions are evened out.
        """
        sessions = np.zeros(len(signals)) if sessions is None else sessions
        if len(signals) == 1 and not self.uses_session:
            return RunningEnsemble(self).vote(signals[0])
        if self.adapts_causally:
            running = {session: RunningEnsemble(self) for session in np.unique(sessions)}
            trial_votes = [
                running[session].vote(trial)
                for session, trial in zip(sessions, signals, strict=True)
            ]
            return Votes.join(trial_votes)
        return self.decide(self._all_crops(signals, sessions))

    def member_odds(self, signals: Array, sessions: Array) -> Array:
        """Each member's log-odds, (n_members, n_trials, n_classes)."""
        return _odds(self._all_crops(signals, sessions))

    @property
    def weighting_in_effect(self) -> Weighting:
        """Where the crops vote, the nearest thing: the mean of the members' log-odds."""
        equal = [1 / len(self.members) for _ in self.members]
        return self.weighting or Weighting(equal, [0.0] * self.shape.n_classes)

    def decide(self, crops: list[Array]) -> Votes:
        """The ensemble's votes, from each member's (n_trials, n_crops, n_classes)."""
        if self.weighting is None:
            return Votes.merge([Votes.count(member_crops) for member_crops in crops])
        probabilities = softmax(self.weighting.apply(_odds(crops)), axis=1)
        return Votes(probabilities, probabilities)

    def _all_crops(self, signals: Array, sessions: Array) -> list[Array]:
        crops: dict[int, Array] = {}
        for preprocessor, indices in self.by_preprocessor.items():
            x = normalise(preprocessor.apply(signals), sessions, self.normalisation)
            shared: dict[Any, Any] = {}
            for index in indices:
                crops[index] = self._crops(self.predictors[index], x, sessions, shared)
        return [crops[index] for index in sorted(crops)]

    def _crops(
        self, predictor: Predictor, x: Array, sessions: Array, shared: dict[Any, Any]
    ) -> Array:
        if self.adapt is None or not self.adapt.uses("batch_norm"):
            return predictor.predict(x, shared)
        by_session = [np.flatnonzero(sessions == session) for session in np.unique(sessions)]
        crops = [predictor.predict_adapted(x[indices]) for indices in by_session]
        return np.concatenate(crops)[np.concatenate(by_session).argsort()]


def _odds(crops: list[Array]) -> Array:
    """The log-odds of each member's mean over a trial's crops."""
    means = [
        by_crop[:, 0] if by_crop.shape[1] == 1 else by_crop.mean(1, np.float64) for by_crop in crops
    ]
    return log_odds(np.array(means))


class RunningEnsemble:
    """An ensemble that decides a session's trials one at a time, as they come.

    Whatever adapts does so causally, by running statistics. No trial is kept.
    """

    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble, self._graph = ensemble, ensemble.one_trial_graph
        self._moments = self._graph.trained_moments if self._graph else None
        self._n_seen = 0
        self._groups = [
            (
                preprocessor,
                RunningNormalisation(
                    ensemble.normalisation, ensemble.members[indices[0]].covariance
                ),
                [
                    (index, ensemble.predictors[index], ensemble.models[index].tags)
                    for index in indices
                ],
            )
            for preprocessor, indices in ensemble.by_preprocessor.items()
        ]

    def vote(self, trial: Array) -> Votes:
        """The next preprocessed trial, (n_channels, n_times)."""
        crops: dict[int, Array] = {}
        for_networks: dict[int, Array] = {}
        for preprocessor, normalise_running, predictors in self._groups:
            x, shared = normalise_running(preprocessor.apply(trial[None])), dict[Any, Any]()
            for index, predictor, tags in predictors:
                if tags.runs_in_keras:
                    for_networks[index] = x
                else:
                    crops[index] = predictor.predict(x, shared)
        if self._graph and self._moments is not None:
            order = sorted(for_networks)
            trials = [for_networks[index] for index in order]
            network_crops, self._moments = self._graph(trials, self._moments, self._n_seen)
            crops |= zip(order, network_crops, strict=True)
        self._n_seen += 1
        return self._ensemble.decide([crops[index] for index in sorted(crops)])
