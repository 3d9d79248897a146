"""Ray Tune's `OptunaSearch` and `HyperOptSearch`, as samplers for `hpo run --tuner`.

Unlike the other samplers, these keep a state. It is built from the journal, and never from Tune's
own files, so a search continues in the same way whether or not a Tuner began it.
"""

import warnings
from collections.abc import Sequence
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from hpo.runs.history import Candidate
from hpo.search.samplers import Picks, Sampler, observed, picks_of, sample_random
from hpo.search.tune_space import TuneSpace
from hpo.study.parameter import Values
from hpo.study.settings import SearchSettings

if TYPE_CHECKING:  # Ray may be imported only once its session has set the environment
    from ray.tune.search import Searcher


def tune_sampler(search: SearchSettings) -> Sampler:
    space = TuneSpace(search)
    if search.sampler == "random" or space.is_empty:
        return sample_random
    return _TuneSampler(space)


class _TuneSampler:
    def __init__(self, space: TuneSpace) -> None:
        self._space = space
        self._searcher: Searcher | None = None
        self._ids = (str(number) for number in count())
        self._unscored: dict[str, Values] = {}  # what the searcher has suggested, by its trial id
        self._n_known = 0  # of the history's candidates

    def __call__(
        self,
        search: SearchSettings,
        history: Sequence[Candidate],
        seed: int,
        picks: Sequence[Picks] = (),
    ) -> Values:
        # `HyperOptSearch` hears of a candidate that it did not suggest, such as the defaults, only
        # when it is made.
        suggested = list(self._unscored.values())
        new = history[self._n_known :]
        if self._searcher is None or any(candidate.values not in suggested for candidate in new):
            self._searcher = self._start(search, history, picks or picks_of(search, history), seed)
        self._n_known = len(history)
        self._tell_scores(self._searcher, search, history)
        trial_id = next(self._ids)
        self._unscored[trial_id] = self._space.candidate(self._searcher.suggest(trial_id) or {})
        return self._unscored[trial_id]

    def _start(
        self,
        search: SearchSettings,
        history: Sequence[Candidate],
        picks: Sequence[Picks],
        seed: int,
    ) -> "Searcher":
        """A new searcher that has suggested the candidates so far, and awaits their scores."""
        rng = np.random.default_rng(seed)
        points = [self._space.configuration(picked, rng) for picked in picks]
        searcher = _new_searcher(search, points, seed)
        searcher.set_search_properties("score", "max", self._space.domains())
        self._unscored = {}
        for candidate in history:
            trial_id = next(self._ids)
            searcher.suggest(trial_id)
            self._unscored[trial_id] = candidate.values
        return searcher

    def _tell_scores(
        self, searcher: "Searcher", search: SearchSettings, history: Sequence[Candidate]
    ) -> None:
        scores = observed(history, search.strategy.tunes_for or search.objective)
        drawn = [candidate.values for candidate in history]
        for trial_id, values in list(self._unscored.items()):
            if values not in drawn:  # it was passed over, since it trains just like an earlier one
                searcher.on_trial_complete(trial_id, error=True)
            elif (score := scores[drawn.index(values)]) is not None:
                searcher.on_trial_complete(trial_id, {"score": score})
            else:
                continue
            del self._unscored[trial_id]


def _new_searcher(search: SearchSettings, points: list[Values], seed: int) -> "Searcher":
    n_random = search.strategy.n_random
    if search.sampler == "hyperopt":
        from ray.tune.search.hyperopt import HyperOptSearch

        return HyperOptSearch(
            points_to_evaluate=points, n_initial_points=n_random, random_state_seed=seed
        )
    import optuna
    from ray.tune.search.optuna import OptunaSearch

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
        sampler = optuna.samplers.TPESampler(
            seed=seed, n_startup_trials=n_random, multivariate=True, constant_liar=True
        )
    return OptunaSearch(points_to_evaluate=points, sampler=sampler)
