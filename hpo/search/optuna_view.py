"""A search's history in Optuna's terms: for its sampler, its importances and its dashboard."""

import json
import math
import random
import warnings
from collections import defaultdict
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

_Picks = dict[str, tuple[Parameter, Any]]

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


def importances(space: Space, fixed: Mapping[str, Any], search: SearchHistory) -> dict[str, float]:
    """Each hyperparameter's share of Optuna's fANOVA importance, largest first.

    Pruned candidates count with their estimates: without them, only good values would be left to
    compare. Empty if the candidates do not differ in both values and scores.

    Optuna's default, PED-ANOVA, looks at the best tenth alone, which is mostly noise in a search
    of a few dozen candidates.
    """
    scored = [
        (space.picks(candidate.values, fixed), score)
        for candidate in search.finished
        if (score := candidate.score(search.objective)) is not None and math.isfinite(score)
    ]
    if len({score for _, score in scored}) < 2 or not any(picks for picks, _ in scored):
        return {}
    with _quiet():
        study = optuna.create_study(direction="maximize", sampler=optuna.samplers.RandomSampler())
        study.add_trials(_with_every_parameter(scored))
        forest = optuna.importance.FanovaImportanceEvaluator(n_trees=12, max_depth=5, seed=0)
        try:
            by_key = forest.evaluate(study)
        except RuntimeError:  # no tree found anything to split
            return {}
    by_name: dict[str, float] = defaultdict(float)
    for key, importance in by_key.items():
        by_name[key.partition("#")[0]] += float(importance)
    total = sum(by_name.values())
    ranked = sorted(by_name.items(), key=lambda item: -item[1])
    return {name: importance / total for name, importance in ranked} if total > 0 else {}


def _with_every_parameter(scored: list[tuple[_Picks, float]]) -> Iterator[FrozenTrial]:
    """fANOVA would drop conditional parameters. Where one had no effect any value is true of it,
    and a random one takes no credit from the parameter that switched it off."""
    parameters = {key: parameter for picks, _ in scored for key, (parameter, _) in picks.items()}
    distributions = {key: distribution(parameter) for key, parameter in parameters.items()}
    seen = {key: [picks[key] for picks, _ in scored if key in picks] for key in parameters}
    choose = random.Random(0).choice
    for picks, score in scored:
        params = {key: (picks.get(key) or choose(seen[key]))[1] for key in parameters}
        yield optuna.trial.create_trial(value=score, params=params, distributions=distributions)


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
