"""A candidate as a Ray Tune trainable: `setup` takes its values, and each `step` is one fold."""

import gc
import json
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from hashlib import sha256
from statistics import fmean
from typing import Any

import numpy as np
import ray
from ray import tune

from hpo.cluster import gpus, user_code
from hpo.cluster.inputs import in_memory, map_inputs
from hpo.cluster.jobs import Inputs, Report
from hpo.cluster.libraries import ModelLibraries, libraries_of
from hpo.cluster.worker import load_library
from hpo.models.networks.training.devices import limit_threads
from hpo.runs.records import ScoringFacts
from hpo.search.cross_validation import CrossValidation
from hpo.search.plan import Split
from hpo.search.tune_space import TuneSpace
from hpo.study.catalogue import Library
from hpo.study.parameter import Values
from hpo.study.settings import SearchSettings

_METRICS = ("accuracy", "balanced_accuracy", "kappa", "loss")

FoldScores = dict[str, float]


@dataclass(frozen=True)
class SharedSearch:
    """What all candidates of one search share. The holdout is no part of it."""

    job: CrossValidation  # whose values each candidate replaces
    inputs: Inputs
    facts: ScoringFacts
    values_of: Callable[[Values], Values]  # from Tune's configuration
    code: user_code.Sources
    libraries: frozenset[Library]  # none for a classical model
    identity: str

    @staticmethod
    def of(
        settings: SearchSettings,
        split: Split,
        facts: ScoringFacts,
        code: user_code.Sources,
        libraries: ModelLibraries,
    ) -> "SharedSearch":
        job = CrossValidation.of(settings, split.plan, facts, {"model": settings.models[0]})
        return SharedSearch(
            job=job,
            inputs=map_inputs(in_memory, split.plan.inputs_for(job.values)),
            facts=facts,
            values_of=TuneSpace(settings).candidate,
            code=code,
            libraries=libraries_of(settings.models, libraries),
            identity=identity_of(settings, split, facts, code),
        )


def identity_of(
    settings: SearchSettings, split: Split, facts: ScoringFacts, code: user_code.Sources
) -> str:
    """A digest of all that a fold's result depends on, apart from the candidate's values."""
    plan, model = split.plan, {"model": settings.models[0]}
    how = [
        model,
        settings.seed,
        plan.normalisation,
        plan.frequencies,
        facts.scoring,
        split.pipeline,
    ]
    digest = sha256(json.dumps([how, dict(code)], sort_keys=True, default=repr).encode())
    for trials in (plan.trials, *plan.others_for([model])):
        digest.update(repr((trials.classes, trials.ch_names, trials.sfreq, trials.tmin)).encode())
        digest.update(repr((trials.labels.tolist(), trials.sessions.tolist())).encode())
        digest.update(np.ascontiguousarray(trials.in_memory().signals).data)
    for fold in plan.folds:
        digest.update(repr((fold.train.tolist(), fold.test.tolist())).encode())
    return digest.hexdigest()[:16]


@dataclass(frozen=True)
class StepRecord:
    """What `hpo.tune_callback` reads of a step. Tune's logs get only its short `repr`."""

    identity: str  # of the search
    values: Values = field(repr=False)
    report: Report = field(repr=False, compare=False)  # as `CrossValidation` gives, of one fold


class CandidateTrainable(tune.Trainable):
    """Reports `score`, the objective's mean over the folds so far. Higher is always better."""

    def setup(self, config: Values, search: SharedSearch) -> None:
        self._search = search
        if ray.is_initialized() and ray.get_runtime_context().get_actor_id():
            _keep_to_the_trials_resources(search.libraries)
        self._code = user_code.install(search.code)
        self.reset_config(config)

    def cleanup(self) -> None:
        self._code.cleanup()

    def reset_config(self, new_config: Values) -> bool:
        self._begin(self._search.values_of(new_config), [])
        return True

    def step(self) -> dict[str, Any]:
        if len(self._folds) == self._n_folds:  # it was restored from the last fold's checkpoint
            return self._result({"folds": []})
        if not self._unreported:
            report = next(self._reports)
            if "rejected" in report:
                return self._result(report) | {"score": math.nan, "done": True}
            self._unreported.extend(report["folds"])
        fold = self._unreported.popleft()
        self._folds.append({metric: fold[metric] for metric in metrics_of(self._search.facts)})
        return self._result({"folds": [fold]})

    def save_checkpoint(self, checkpoint_dir: str) -> dict[str, Any]:
        """Each fold trains from new weights, so the scores are all the state that there is."""
        return {"identity": self._search.identity, "values": self._values, "folds": self._folds}

    def load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Population-based training hands a trial the checkpoint of another, whose values differ.
        Those folds say nothing of this trial's values, so it then starts at the first fold."""
        earned_by = checkpoint.get("identity"), checkpoint.get("values")
        is_ours = earned_by == (self._search.identity, self._values)
        self._begin(self._values, checkpoint["folds"] if is_ours else [])

    def _begin(self, values: Values, folds: list[FoldScores]) -> None:
        self._values, self._folds = values, list(folds)
        self._unreported: deque[Report] = deque()
        job = replace(self._search.job, values=values, first_fold=len(folds))
        self._reports = job.run(**self._search.inputs)

    @property
    def _n_folds(self) -> int:
        return len(self._search.inputs["folds"])

    def _result(self, report: Report) -> dict[str, Any]:
        objective = self._search.facts.objective
        means = {metric: self._mean(metric) for metric in metrics_of(self._search.facts)}
        return {
            "score": -means["loss"] if objective == "loss" else means[objective],
            **means,
            "folds": len(self._folds),
            "values": self._values,
            "rejected": report.get("rejected", ""),
            "record": StepRecord(self._search.identity, self._values, report),
            "done": len(self._folds) == self._n_folds,
        }

    def _mean(self, metric: str) -> float:
        if not self._folds:
            return math.nan
        scores = [fold[metric] for fold in self._folds]
        weights = self._search.facts.fold_weights.get(metric)
        return fmean(scores, weights[: len(scores)] if weights else None)


def metrics_of(facts: ScoringFacts) -> list[str]:
    """Those that a trial reports."""
    return list(dict.fromkeys([*_METRICS, facts.objective]))


def for_a_tuner(search: SharedSearch) -> type[tune.Trainable]:
    """The class for a Tuner, whose trials get the search through Ray's object store."""

    # `Tuner.restore` knows a trainable by this name.
    class CrossValidated(CandidateTrainable):
        identity = search.identity

    return tune.with_parameters(CrossValidated, search=search)


@cache
def _keep_to_the_trials_resources(libraries: frozenset[Library]) -> None:
    """Ray does not enforce them, and a library would take every core and GPU of the node."""
    group = ray.util.get_current_placement_group()
    threads = max(1, int(group.bundle_specs[0].get("CPU", 1))) if group else 1
    has_gpu = bool(ray.get_gpu_ids())
    if not has_gpu:
        gpus.show_only("")  # Ray hides no GPU from a trial that asked for none
    limit_threads(threads)
    for library in sorted(libraries):
        load_library(library, threads, use_gpus=has_gpu)
    gc.freeze()  # or each garbage collection would go through all of these libraries' objects
