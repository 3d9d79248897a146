"""A candidate as a Ray Tune trainable: `setup` takes its values, and each `step` is one fold."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from statistics import fmean
from typing import Any

import ray
from ray import tune

from hpo.cluster import gpus, user_code
from hpo.cluster.jobs import Inputs, Report
from hpo.models.networks.training.devices import configure_tensorflow
from hpo.search.cross_validation import CrossValidation
from hpo.study.catalogue import tags
from hpo.study.parameter import Values

_METRICS = ("accuracy", "balanced_accuracy", "kappa", "loss")


@dataclass(frozen=True)
class Search:
    """What all candidates of one search share. The holdout is no part of it."""

    job: CrossValidation  # whose values each candidate replaces
    inputs: Inputs
    objective: str = "accuracy"
    fold_weights: dict[str, list[float]] = field(default_factory=dict)
    values_of: Callable[[Values], Values] = dict  # from Tune's configuration


class CandidateTrainable(tune.Trainable):
    """Reports `score`, the objective's mean over the folds so far. Higher is always better."""

    def setup(self, config: Values, search: Search) -> None:
        self._search = search
        self.reset_config(config)

    def reset_config(self, new_config: Values) -> bool:
        self._values = self._search.values_of(new_config)
        self.load_checkpoint({"folds": []})
        return True

    def step(self) -> dict[str, Any]:
        while not self._unreported:
            report = next(self._reports)
            if (reason := report.get("rejected")) is not None:
                return self._result(done=True) | {"score": math.nan, "rejected": reason}
            self._unreported.extend(report["folds"])
        fold = self._unreported.popleft()
        self._folds.append({metric: fold[metric] for metric in (*_METRICS, self._search.objective)})
        return self._result(done=fold["fold"] == len(self._search.inputs["folds"]) - 1)

    def save_checkpoint(self, checkpoint_dir: str) -> dict[str, Any]:
        """Each fold trains from new weights, so the scores are all the state that there is."""
        return {"folds": self._folds}

    def load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._folds: list[dict[str, float]] = list(checkpoint["folds"])
        self._unreported: deque[Report] = deque()
        first_fold = self._search.job.first_fold + len(self._folds)
        job = replace(self._search.job, values=self._values, first_fold=first_fold)
        self._reports = job.run(**self._search.inputs)

    def _result(self, *, done: bool) -> dict[str, Any]:
        objective = self._search.objective
        means = {metric: self._mean(metric) for metric in (*_METRICS, objective)}
        score = -means["loss"] if objective == "loss" else means[objective]
        rest = {"folds": len(self._folds), "values": self._values, "rejected": "", "done": done}
        return {"score": score, **means, **rest}

    def _mean(self, metric: str) -> float:
        if not self._folds:
            return math.nan
        weights = self._search.fold_weights.get(metric)
        scores = [fold[metric] for fold in self._folds]
        return fmean(scores, weights and weights[: len(scores)])


def for_a_tuner(search: Search, code: user_code.Sources) -> type[tune.Trainable]:
    """`CandidateTrainable`, with its search in the object store and a worker that is set up."""

    class CrossValidated(CandidateTrainable):
        def setup(self, config: Values, search: Search) -> None:
            if ray.is_initialized() and ray.get_runtime_context().get_actor_id():
                if not ray.get_gpu_ids():
                    gpus.show_only("")  # Ray hides no GPU from a trial that asked for none
                if needs_device:
                    _keep_to_the_trials_resources()
            self._code = user_code.install(code)
            super().setup(config, search)

        def cleanup(self) -> None:
            self._code.cleanup()

    needs_device = any(tags(model).needs_device for model in search.job.models)
    return tune.with_parameters(CrossValidated, search=search)


@cache
def _keep_to_the_trials_resources() -> None:
    """Ray does not enforce them, and TensorFlow would take every core and GPU of the node."""
    group = ray.util.get_current_placement_group()
    cores = group.bundle_specs[0].get("CPU", 1) if group else 1
    configure_tensorflow(max(1, int(cores)), use_gpus=bool(ray.get_gpu_ids()))
