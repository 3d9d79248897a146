"""A search's history in Optuna's terms: for its sampler and its dashboard."""

import json
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime, timedelta
from itertools import accumulate
from typing import Any

import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.storages.journal import BaseJournalBackend, JournalStorage
from optuna.trial import FrozenTrial, TrialState

from hpo.runs.history import Candidate, SearchHistory
from hpo.study.parameter import Parameter
from hpo.study.space import Space

_STATES = {
    "running": TrialState.RUNNING,
    "complete": TrialState.COMPLETE,
    "pruned": TrialState.PRUNED,
    "failed": TrialState.FAIL,
    "rejected": TrialState.FAIL,
}


def distribution(parameter: Parameter) -> BaseDistribution:
    if parameter.range is None:
        return CategoricalDistribution(parameter.choice or ())
    low, high = parameter.range
    if parameter.is_integer:
        step = int(parameter.step or 1)
        return IntDistribution(int(low), int(high), log=parameter.log, step=step)
    return FloatDistribution(low, high, log=parameter.log, step=parameter.step)


def frozen_trial(
    space: Space, fixed: Mapping[str, Any], candidate: Candidate, objective: str
) -> FrozenTrial:
    """The candidate as a trial of a study that maximises. Its parameters have `Space.keyed` keys.

    A pruned one carries its estimate as its value.
    """
    picks = space.picks(candidate.values, fixed)
    state = _STATES[candidate.status]
    trial = optuna.trial.create_trial(
        state=state,
        value=candidate.score(objective),
        params={key: value for key, (_, value) in picks.items()},
        distributions={key: distribution(parameter) for key, (parameter, _) in picks.items()},
    )
    trial.number = candidate.draw
    return trial


def journal_text(space: Space, fixed: Mapping[str, Any], searches: Iterable[SearchHistory]) -> str:
    """The content of an Optuna journal file, with one study for each search."""
    backend = _MemoryBackend()
    storage = JournalStorage(backend)
    with _quiet():
        for search in searches:
            study = optuna.create_study(
                storage=storage, study_name=search.name, direction="maximize"
            )
            study.set_metric_names(["-loss" if search.objective == "loss" else search.objective])
            study.set_user_attr("subject", search.subject)
            study.set_user_attr("fraction", search.fraction)
            started = [c for c in search.candidates if c.number is not None]
            for candidate in sorted(started, key=lambda c: c.number or 0):
                trial = frozen_trial(space, fixed, candidate, search.objective)
                _add_details(trial, candidate, search.objective)
                study.add_trial(trial)
    return "".join(json.dumps(log, separators=(",", ":")) + "\n" for log in backend.logs)


def _add_details(trial: FrozenTrial, candidate: Candidate, objective: str) -> None:
    totals = accumulate(candidate.scores(objective))
    trial.intermediate_values = {n: total / n for n, total in enumerate(totals, 1)}
    trial.user_attrs = {"n_parameters": candidate.n_parameters, "reason": candidate.reason}
    if trial.datetime_complete is not None:  # the journal has durations, but no times of day
        seconds = candidate.seconds
        trial.datetime_complete = datetime.now()
        trial.datetime_start = trial.datetime_complete - timedelta(seconds=seconds)


class _MemoryBackend(BaseJournalBackend):
    """Optuna's file backend would lock and sync the file once for each candidate."""

    def __init__(self) -> None:
        self.logs: list[dict[str, Any]] = []

    def read_logs(self, log_number_from: int) -> list[dict[str, Any]]:
        return self.logs[log_number_from:]

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        self.logs += logs


@contextmanager
def _quiet() -> Iterator[None]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)
