"""TPE from Optuna and from Hyperopt, and random search.

A sampler keeps no state: each proposal is a function of the search's history and a seed. So a run
that continues remembers everything, and one worker gives the same candidates every time.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from hpo.runs.history import Candidate
from hpo.study.parameter import Parameter, Values
from hpo.study.settings import SearchSettings

Picks = dict[str, tuple[Parameter, Any]]


class Sampler(Protocol):
    def __call__(
        self,
        search: SearchSettings,
        history: Sequence[Candidate],
        seed: int,
        picks: Sequence[Picks] = (),
    ) -> Values:
        """`picks` are what `picks_of` gives for the history, if the caller has kept them."""


def observed(history: Sequence[Candidate], objective: str | None) -> list[float | None]:
    """What a sampler is told of each candidate; None while it runs.

    A pruned candidate counts with its estimate over all folds, never with its partial mean. One
    that failed or was rejected counts as worse than any other, so that its like is avoided.
    """
    scores = [candidate.score(objective or "accuracy") for candidate in history]
    worst = min((score for score in scores if score is not None), default=0.0) - 0.01
    return [
        None if candidate.status == "running" else worst if score is None else score
        for candidate, score in zip(history, scores, strict=True)
    ]


def is_guided(search: SearchSettings, history: Sequence[Candidate]) -> bool:
    """Whether the sampler is past its random start. Only Hyperopt counts running candidates."""
    n_known = sum(c.status != "running" or search.sampler == "hyperopt" for c in history)
    return search.sampler != "random" and n_known >= search.strategy.n_random


def picks_of(search: SearchSettings, history: Sequence[Candidate]) -> list[Picks]:
    return [search.space.picks(candidate.values, search.fixed) for candidate in history]


def sample_random(
    search: SearchSettings, history: Sequence[Candidate], seed: int, picks: Sequence[Picks] = ()
) -> Values:
    rng = np.random.default_rng(seed)
    return search.space.draw(lambda _, parameter: random_value(parameter, rng), search.fixed)


def random_value(parameter: Parameter, rng: np.random.Generator) -> Any:
    if parameter.choice is not None:
        return parameter.choice[rng.integers(len(parameter.choice))]
    low, high = _bounds(parameter)
    value = rng.uniform(low, high)
    return math.exp(value) if parameter.log else value


def _bounds(parameter: Parameter) -> tuple[float, float]:
    """The interval to draw from: widened so that a grid's ends are as likely as the rest."""
    low, high = parameter.range or (0, 0)
    half = (parameter.step or parameter.is_integer) / 2
    low, high = low - half, high + half
    return (math.log(low), math.log(high)) if parameter.log else (low, high)


def sample_optuna(
    search: SearchSettings, history: Sequence[Candidate], seed: int, picks: Sequence[Picks] = ()
) -> Values:
    from hpo.search.optuna_tpe import ask

    scores = observed(history, search.strategy.tunes_for or search.objective)
    trial = ask(picks or picks_of(search, history), scores, seed, search.strategy.n_random)

    def pick(key: str, parameter: Parameter) -> Any:
        if parameter.range is None:
            return trial.suggest_categorical(key, parameter.choice or ())
        (low, high), step, log = parameter.range, parameter.step, parameter.log
        if parameter.is_integer:
            return trial.suggest_int(key, int(low), int(high), step=int(step or 1), log=log)
        return trial.suggest_float(key, low, high, step=step, log=log)

    return search.space.draw(pick, search.fixed)


def sample_hyperopt(
    search: SearchSettings, history: Sequence[Candidate], seed: int, picks: Sequence[Picks] = ()
) -> Values:
    import hyperopt
    from hyperopt import hp

    space = search.space
    tuned = {key: p for name in space.parameters for key, p in space.keyed(name) if p.is_tuned}
    if not tuned:
        return space.nearest({}, search.fixed)
    expressions = {
        key: hp.choice(key, range(len(p.choice)))
        if p.choice
        else (hp.loguniform if p.log else hp.uniform)(key, *_bounds(p))
        for key, p in tuned.items()
    }
    domain, trials = hyperopt.Domain(lambda _: 0.0, expressions), hyperopt.Trials()
    picks = picks or picks_of(search, history)
    for index, score in enumerate(observed(history, search.strategy.tunes_for or search.objective)):
        coded = {key: p.choice.index(v) if p.choice else v for key, (p, v) in picks[index].items()}
        misc = {
            "tid": index,
            "cmd": domain.cmd,
            "idxs": {key: [index] if key in coded else [] for key in tuned},
            "vals": {key: [coded[key]] if key in coded else [] for key in tuned},
        }
        # Hyperopt takes a candidate without a loss for the worst, which steers away from it.
        result = {"status": "running"} if score is None else {"status": "ok", "loss": -score}
        trials.insert_trial_docs(trials.new_trial_docs([index], [None], [result], [misc]))
    trials.refresh()
    (proposal,) = hyperopt.tpe.suggest(
        [len(history)], domain, trials, seed, n_startup_jobs=search.strategy.n_random, verbose=False
    )

    def pick(key: str, parameter: Parameter) -> Any:
        (value,) = proposal["misc"]["vals"][key]
        return parameter.choice[int(value)] if parameter.choice else float(value)

    return space.draw(pick, search.fixed)


SAMPLERS: dict[str, Sampler] = {
    "optuna": sample_optuna,
    "hyperopt": sample_hyperopt,
    "random": sample_random,
}

# Called once for each search, or each model of it, so what it gives may keep a state.
MakeSampler = Callable[[SearchSettings], Sampler]


def sampler_of(search: SearchSettings) -> Sampler:
    return SAMPLERS[search.sampler]
