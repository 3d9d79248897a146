"""One network and one search as scikit-learn classifiers."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from hpo.api import LogObserver
from hpo.cluster.jobs import derive_seed
from hpo.cluster.request import Request
from hpo.data.folds import block_folds
from hpo.data.trials import Trials
from hpo.errors import InputError
from hpo.models.blueprint import Shape
from hpo.models.crops import Votes
from hpo.search.plan import Case, SearchPlan
from hpo.study import Study, load_study
from hpo.study.parameter import Values

# A study must name recordings. Those of an estimator are its arrays, so this is never read.
_NO_FILES = {"subjects": {"array": {"train": "array"}}}


class _Classifier(ClassifierMixin, BaseEstimator):
    """X is an `mne.Epochs` or an array (n_trials, n_channels, n_times); a 2-D one has one channel.

    It is scaled here, but neither filtered nor resampled unless a hyperparameter says so.
    """

    sfreq: float | None
    random_state: Any

    def _search_settings(self) -> dict[str, Any]:
        raise NotImplementedError

    def _choose(self, study: Study, trials: Trials) -> list[Values]:
        raise NotImplementedError

    def fit(self, X: Any, y: Any) -> Self:
        from hpo.models.networks.training.ensemble import Ensemble
        from hpo.models.networks.training.trainer import Trainer

        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        search = self._search_settings() | {"seed": seed}
        study = load_study({"data": _NO_FILES, "search": search}, allow_code=True)
        sfreq = X.info["sfreq"] if _is_epochs(X) else self.sfreq
        X, y = validate_data(self, _as_array(X), y, allow_nd=True, dtype=np.float32)
        check_classification_targets(y)
        self.classes_, labels = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise InputError("y holds one class, and a classifier needs at least two.")
        if sfreq is None and _needs_rate(study):
            raise InputError("These hyperparameters are in seconds or Hz. Give sfreq, or Epochs.")
        trials = Trials.from_arrays(_with_channels(X), labels, sfreq=sfreq or 1.0)
        members = []
        for index, values in enumerate(self._choose(study, trials)):
            trainer = Trainer(values, trials)
            fitted = trainer.fit(np.arange(len(trials)), derive_seed(seed, "member", index))
            members.append(trainer.as_member(fitted))
        self._ensemble = Ensemble(members, Shape.of(trials))
        return self

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """Each trial's mean probabilities over its crops, in the order of `classes_`."""
        return self._vote(X).probabilities

    def predict(self, X: Any) -> NDArray[Any]:
        """Each trial's class, by the vote of its crops."""
        winners = self._vote(X).winners
        return self.classes_[winners]

    def _vote(self, X: Any) -> Votes:
        check_is_fitted(self, "_ensemble")
        X = validate_data(self, _as_array(X), reset=False, allow_nd=True, dtype=np.float32)
        signals, shape = _with_channels(X), self._ensemble.shape
        if signals.shape[1:] != (shape.n_channels, shape.n_times):
            raise InputError(
                f"X must have {shape.n_channels} channels and {shape.n_times} samples, as in fit; "
                f"got the shape {X.shape}."
            )
        return self._ensemble.vote(signals)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags


class NetworkClassifier(_Classifier):
    """One network, with its space's defaults except for the given `hyperparameters`."""

    def __init__(
        self,
        model: str = "deep_convnet",
        *,
        hyperparameters: Mapping[str, Any] | None = None,
        sfreq: float | None = None,
        random_state: Any = 0,
    ) -> None:
        self.model = model
        self.hyperparameters = hyperparameters
        self.sfreq = sfreq
        self.random_state = random_state

    def _search_settings(self) -> dict[str, Any]:
        return {"model": self.model, "fixed": dict(self.hyperparameters or {})}

    def _choose(self, study: Study, trials: Trials) -> list[Values]:
        return [study.search.space.nearest({}, study.search.fixed)]


class SearchClassifier(_Classifier):
    """A search by cross-validation on Ray, then its winner trained on all of the trials.

    The parameters are those of a study's ``search`` section. Give the trials in order of time.
    After `fit` it has `best_params_`, `best_score_` and `candidates_`, a DataFrame.
    """

    def __init__(
        self,
        space: str | Mapping[str, Any] = "deep_convnet",
        *,
        candidates: int = 30,
        folds: int = 5,
        sampler: str = "optuna",
        fixed: Mapping[str, Any] | None = None,
        sfreq: float | None = None,
        workers: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.space = space
        self.candidates = candidates
        self.folds = folds
        self.sampler = sampler
        self.fixed = fixed
        self.sfreq = sfreq
        self.workers = workers
        self.random_state = random_state

    def _search_settings(self) -> dict[str, Any]:
        settings = {
            name: getattr(self, name) for name in ("space", "candidates", "folds", "sampler")
        }
        return settings | {"fixed": dict(self.fixed or {})}

    def _choose(self, study: Study, trials: Trials) -> list[Values]:
        from hpo import pipeline
        from hpo.cluster.user_code import collect

        plan = SearchPlan("array", "array", 100, trials, block_folds(trials, self.folds))
        case = Case(plan, trials[:0], "session", {}, ())
        code = collect(study.search.models, [Path.cwd()])
        loaded = pipeline.Loaded(study, [case], {"array": ""}, [], code)
        with tempfile.TemporaryDirectory() as out:
            run = pipeline.execute(
                loaded, Path(out), Request(self.workers), LogObserver(), ["search"]
            )
        best = run.searches[plan.name].ranking[: study.ensemble]
        self.candidates_ = run.table("candidates").drop(columns=["search", "subject", "fraction"])
        self.best_params_, self.best_score_ = best[0].values, best[0].mean("accuracy")
        return [candidate.values for candidate in best]


def _is_epochs(X: Any) -> bool:
    return hasattr(X, "get_data") and hasattr(X, "info")


def _as_array(X: Any) -> Any:
    return X.get_data(picks="data") if _is_epochs(X) else X


def _with_channels(X: NDArray[Any]) -> NDArray[Any]:
    if X.ndim > 3:
        raise InputError(f"X must have the shape (n_trials, n_channels, n_times); got {X.shape}.")
    return X[:, None] if X.ndim == 2 else X


def _needs_rate(study: Study) -> bool:
    values = study.search.space.nearest({}, study.search.fixed)
    return any(
        value is not None and (name.endswith("_seconds") or name.startswith(("band_", "trial_")))
        for name, value in values.items()
    )
