"""Ask Optuna's TPE for one trial, in a time that a long history hardly adds to.

Every worker waits for the driver, and so for this. Optuna's own way to tell a past, `add_trials`,
gives the same candidates, but checks and copies each trial. From 250 candidates on, a proposal then
takes about 85 ms in place of 20, and the 64 workers of benchmarks/many_workers.py wait for up to a
third of their time. So the past is handed over through a storage.
"""

import warnings
from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from hpo.search.optuna_view import distribution
from hpo.study.parameter import Parameter

# From this many finished trials on, TPE takes the same number of them for the good ones.
MOST_TOLD = 250
_N_GOOD = 25


def ask(
    picks: Sequence[Mapping[str, tuple[Parameter, Any]]],
    scores: Sequence[float | None],
    seed: int,
    n_random: int,
) -> optuna.Trial:
    """A score is None while its candidate runs."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
        sampler = optuna.samplers.TPESampler(
            seed=seed, n_startup_trials=n_random, multivariate=True, group=True, constant_liar=True
        )
    known: dict[str, BaseDistribution] = {}
    past = []
    for index in told(scores):
        picked, score = picks[index], scores[index]
        for key, (parameter, _) in picked.items():
            if key not in known:
                known[key] = distribution(parameter)
        number = index - len(scores)  # the storage gives the new trial 0, and these come before it
        trial = FrozenTrial(
            number=number,
            trial_id=number,
            state=TrialState.RUNNING if score is None else TrialState.COMPLETE,
            value=score,
            params={key: value for key, (_, value) in picked.items()},
            distributions={key: known[key] for key in picked},
            datetime_start=None,
            datetime_complete=None,
            user_attrs={},
            system_attrs={},
            intermediate_values={},
        )
        past.append(trial)
    return optuna.create_study(storage=_WithPast(past), direction="maximize", sampler=sampler).ask()


def told(scores: Sequence[float | None]) -> list[int]:
    """All that run and all the good ones; of the rest, in a long history, an even sample."""
    running = [index for index, score in enumerate(scores) if score is None]
    finished = [index for index, score in enumerate(scores) if score is not None]
    if len(finished) <= MOST_TOLD:
        return list(range(len(scores)))
    finished.sort(key=lambda index: -(scores[index] or 0))
    good, rest = finished[:_N_GOOD], sorted(finished[_N_GOOD:])
    sample = np.linspace(0, len(rest) - 1, MOST_TOLD - _N_GOOD).round().astype(int)
    return sorted([*running, *good, *(rest[place] for place in sample)])


class _WithPast(optuna.storages.InMemoryStorage):
    """A storage that lists these trials before its own."""

    def __init__(self, past: list[FrozenTrial]) -> None:
        super().__init__()
        self._past = past

    def get_all_trials(
        self, study_id: int, deepcopy: bool = True, states: Container[TrialState] | None = None
    ) -> list[FrozenTrial]:
        past = [trial for trial in self._past if states is None or trial.state in states]
        return past + super().get_all_trials(study_id, deepcopy, states)
