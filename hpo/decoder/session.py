"""An ensemble that decides a session's trials one at a time, as they come."""

from typing import TYPE_CHECKING, Any

from hpo.models.crops import Votes
from hpo.models.interface import Array
from hpo.models.normalisation import RunningNormalisation

if TYPE_CHECKING:
    from hpo.decoder.ensemble import Ensemble


class Session:
    """Whatever adapts does so causally, by running statistics. No trial is kept."""

    def __init__(self, ensemble: "Ensemble") -> None:
        self._ensemble, self._graph = ensemble, ensemble.one_trial_graph
        self._moments = self._graph.trained_moments if self._graph else None
        self._n_seen = 0
        self._groups = [
            (
                preprocessor.for_one_trial(ensemble.shape.n_times),
                RunningNormalisation(ensemble.normalisation, ensemble.members[own[0]].covariance),
                [(index, ensemble.predictors[index]) for index in own],
            )
            for preprocessor, own in ensemble.by_preprocessor.items()
        ]

    def vote(self, trial: Array) -> Votes:
        """The next preprocessed trial, (n_channels, n_times)."""
        crops: dict[int, Array] = {}
        for_networks: dict[int, Array] = {}
        for select, normalise, predictors in self._groups:
            x, shared = normalise(select(trial)), dict[Any, Any]()
            for index, predictor in predictors:
                if predictor.is_keras:
                    for_networks[index] = x
                else:
                    crops[index] = predictor.predict(x, shared)
        if self._graph and self._moments is not None:
            order = sorted(for_networks)
            trials = [for_networks[index] for index in order]
            found, self._moments = self._graph(trials, self._moments, self._n_seen)
            crops |= zip(order, found, strict=True)
        self._n_seen += 1
        return self._ensemble.decide([crops[index] for index in sorted(crops)])
