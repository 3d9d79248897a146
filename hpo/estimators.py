"""One model and one search as scikit-learn classifiers."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from hpo.api import LogObserver
from hpo.cluster.request import Request
from hpo.data.preprocessing import cutting
from hpo.data.preprocessing.pipeline import Pipeline, Reading
from hpo.data.recording import channels
from hpo.data.trials import Trials
from hpo.data.trials.folds import folds_of_groups, group_folds, training_folds
from hpo.data.trials.places import event_times
from hpo.decoder import about
from hpo.decoder.calibration import calibrate
from hpo.decoder.decoder import Decoder, say_if_seen
from hpo.decoder.fitting import fit_decoder
from hpo.decoder.population import population_candidates, recentre
from hpo.decoder.weighting import Weighting
from hpo.errors import ImpossibleCandidate, InputError
from hpo.metrics import are_unequal
from hpo.models import needs_rate, resolve
from hpo.models.interface import TrainingSet
from hpo.search.plan import SearchPlan, Split
from hpo.study import Study, load_study
from hpo.study.catalogue import in_samples, model_defaults, tags
from hpo.study.parameter import Values
from hpo.study.settings import SearchSettings

# A study must name recordings. Those of an estimator are its arrays, so this is never read.
_NO_FILES = {"subjects": {"array": {"train": "array"}}}


@dataclass(frozen=True)
class _Layout:
    """What `mne.Epochs` know of their signals, and an array does not."""

    ch_names: tuple[str, ...]
    sfreq: float
    tmin: float
    n_times: int

    @staticmethod
    def of(epochs: Any) -> "_Layout":
        """The data channels that are not marked as bad."""
        kinds = set(epochs.get_channel_types(only_data_chs=True))
        typed = zip(epochs.ch_names, epochs.get_channel_types(), strict=True)
        names = [name for name, kind in typed if kind in kinds and name not in epochs.info["bads"]]
        return _Layout(tuple(names), epochs.info["sfreq"], float(epochs.tmin), len(epochs.times))

    def take(self, epochs: Any) -> NDArray[Any]:
        """These channels and times of other Epochs, in microvolts."""
        _check_rate(epochs, self.sfreq)
        if missing := [name for name in self.ch_names if not channels.has(epochs.ch_names, name)]:
            raise InputError(
                f"X lacks the channels {', '.join(missing)}, which fit was given; it has "
                f"{', '.join(epochs.ch_names)}. Fit on channels that both have."
            )
        first = round((self.tmin - epochs.tmin) * self.sfreq)
        if first < 0 or first + self.n_times > len(epochs.times):
            raise InputError(
                f"X runs from {epochs.tmin:g} to {epochs.tmax:g} s, and fit was given "
                f"{self.tmin:g} to {self.tmin + (self.n_times - 1) / self.sfreq:g} s. Cut the "
                "Epochs with a tmin and tmax that cover those times."
            )
        picks = channels.pick(epochs.ch_names, self.ch_names)
        return 1e6 * epochs.get_data(picks=picks)[:, :, first : first + self.n_times]


class _Classifier(ClassifierMixin, BaseEstimator):
    """What both estimators share: checking X, fitting the chosen members, and predicting."""

    sfreq: float | None
    frequencies: Mapping[Any, float] | None
    random_state: Any

    # These reach `fit` without a call of `set_fit_request`, under the names that MOABB gives them.
    __metadata_request__fit: ClassVar = dict.fromkeys(
        ("groups", "subjects", "X_target_labeled", "y_target_labeled", "X_target_unlabeled"), True
    )

    def _search_settings(self) -> dict[str, Any]:
        raise NotImplementedError

    def _choose(
        self, study: Study, training: TrainingSet, groups: Any
    ) -> tuple[list[Values], Weighting | None]:
        raise NotImplementedError

    def fit(
        self,
        X: Any,
        y: Any,
        *,
        groups: Any = None,
        subjects: Any = None,
        X_target_labeled: Any = None,
        y_target_labeled: Any = None,
        X_target_unlabeled: Any = None,
    ) -> Self:
        """Fit to labelled trials.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials, in order of time. They are brought to microvolts and scaled, but neither
            filtered nor resampled unless a hyperparameter says so. An array starts at the cue, and
            a 2-D one has one channel.
        y : array of shape (n_trials,)
            Each trial's label.
        groups : array of shape (n_trials,), optional
            A search's folds keep the trials of one group, such as a run or a block, together.
        subjects : array of shape (n_trials,), optional
            Each trial's subject. With several, the fit is for a person who is not among them: the
            subjects are aligned to each other, and a search's folds leave subjects out.
        X_target_labeled, y_target_labeled : optional
            Some trials of that person, like `X`, and their labels. The fit is calibrated on them.
        X_target_unlabeled : optional
            Trials of that person without labels, whose classes have about the shares of `y`. The
            fit is moved so that it favours no class more on them than it does on `X`.

        Returns
        -------
        self
            The fitted estimator.
        """
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        search = self._search_settings() | {"seed": seed}
        study = load_study({"data": _NO_FILES, "search": search}, allow_code=True)
        for note in study.search.space.notes(study.search.fixed):
            LogObserver().note(note)
        parts = _epochs_in(X)
        layout = self._layout = _Layout.of(parts[0]) if parts else None
        sfreq = self._sfreq = layout.sfreq if layout else self.sfreq
        if self.sfreq not in (None, sfreq):
            LogObserver().note(f"sfreq={self.sfreq} is ignored: the Epochs are at {sfreq:g} Hz.")
        X, y = validate_data(self, self._as_array(X), y, allow_nd=True, dtype=np.float32)
        check_classification_targets(y)
        self.classes_, labels = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise InputError("y holds one class, and a classifier needs at least two.")
        if sfreq is None and (timed := _in_seconds_or_hertz(study.search)):
            raise InputError(
                f"The sampling rate is needed for {', '.join(timed)}. Give sfreq, or Epochs."
            )
        if sfreq is not None and not 0 < sfreq < np.inf:
            raise InputError(f"sfreq should be the rate in Hz, above 0; got {sfreq}.")
        signals = _with_channels(X)
        self._unit = np.float32(cutting.unit_factor(signals, cutting.TYPICAL_MICROVOLTS))
        trials = self._as_trials(signals * self._unit, labels, parts)
        self._amplitude, self._gain = cutting.amplitude(trials.signals), 1.0
        for name, given in (("groups", groups), ("subjects", subjects)):
            if given is not None and np.shape(given) != y.shape:
                raise InputError(
                    f"{name} has the shape {np.shape(given)}, and there are {len(y)} trials. Give "
                    f"each trial's {name[:-1]}."
                )
        if subjects is not None:
            trials = replace(trials, subjects=np.asarray(subjects).astype(str))
        training = TrainingSet(
            trials,
            "subjects" if len(set(trials.subjects)) > 1 else "train",
            are_unequal(trials.labels, trials.subjects),
            frequencies=self._frequencies(),
        )
        chosen, weighting = self._choose(study, training, groups)
        self._ensemble = fit_decoder(chosen, training, weighting, seed=seed)
        if X_target_unlabeled is not None:
            self._ensemble = recentre(self._ensemble, trials, self._signals(X_target_unlabeled))
        if X_target_labeled is not None or y_target_labeled is not None:
            candidates = population_candidates(study.search) or chosen[:1]
            self._calibrate(X_target_labeled, y_target_labeled, candidates)
        return self

    def _calibrate(self, X: Any, y: Any, candidates: list[Values]) -> None:
        if X is None or y is None or len(signals := self._signals(X)) != len(y):
            raise InputError("Give X_target_labeled, and its labels as y_target_labeled.")
        known, y = self.classes_.tolist(), np.asarray(y).tolist()
        if unknown := [label for label in y if label not in known]:
            raise InputError(
                f"y_target_labeled holds the class {unknown[0]!r}, and y holds only {known}. Label "
                "both alike."
            )
        if missing := [label for label in known if label not in y]:
            # MOABB takes the start of a session, which may lack a class. That should not end it.
            LogObserver().note(
                f"The fit is not calibrated: y_target_labeled has no trial of {missing[0]!r}."
            )
            return
        labels = np.array([known.index(label) for label in y])
        # The members expect the amplitude of their own trials, whatever this amplifier's gain is.
        if amplitude := cutting.amplitude(signals):
            self._gain, self._amplitude = self._amplitude / amplitude, amplitude
        trials = self._as_trials(signals * np.float32(self._gain), labels, _epochs_in(X))
        self._ensemble = calibrate(self._ensemble, trials, candidates=candidates).ensemble

    def _as_trials(self, signals: NDArray[Any], labels: NDArray[Any], epochs: list[Any]) -> Trials:
        """`epochs` are what the signals were taken from, unless that was an array."""
        ch_names, tmin = (self._layout.ch_names, self._layout.tmin) if self._layout else ((), 0.0)
        sfreq, classes = float(self._sfreq or 1), list(map(str, range(len(self.classes_))))
        trials = Trials.from_arrays(
            signals, labels, sfreq=sfreq, classes=classes, ch_names=ch_names
        )
        if epochs:
            trials = replace(
                trials, event_times=np.concatenate([event_times(part) for part in epochs])
            )
        return replace(trials, tmin=tmin)

    def _frequencies(self) -> dict[str, float] | None:
        """By the names that `_as_trials` gives the classes."""
        if not self.frequencies:
            return None
        names = {label: str(index) for index, label in enumerate(self.classes_.tolist())}
        if unknown := [label for label in self.frequencies if label not in names]:
            raise InputError(
                f"frequencies names the class {unknown[0]!r}, and y holds {list(names)}. Give each "
                "flickering class's frequency under its label in y."
            )
        return {names[label]: float(hertz) for label, hertz in self.frequencies.items()}

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """Give each trial's class probabilities.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            Trials like those of `fit`. After a fit to Epochs, the same channels and times are taken
            from these. Epochs that lack them, or have another rate, are refused. Trials in another
            unit are converted, with a warning.

        Returns
        -------
        ndarray of shape (n_trials, n_classes)
            The probabilities, in the order of `classes_`.
        """
        check_is_fitted(self, "_ensemble")
        signals = self._signals(X)
        decisions = self._ensemble.predict(self._as_trials(signals, np.full(len(signals), -1), []))
        say_if_seen(decisions.is_seen, self._ensemble.seen)
        return decisions.probabilities

    def _signals(self, X: Any) -> NDArray[np.float32]:
        """New trials, in the shape and unit of those that the models were fitted to."""
        X = validate_data(self, self._as_array(X), reset=False, allow_nd=True, dtype=np.float32)
        signals, shape = _with_channels(X), self._ensemble.shape
        if signals.shape[1:] != (shape.n_channels, shape.n_times):
            raise InputError(
                f"X must have {shape.n_channels} channels and {shape.n_times} samples, as in fit; "
                f"got the shape {X.shape}."
            )
        signals = signals * self._unit
        if (factor := cutting.unit_factor(signals, self._amplitude)) != 1:
            LogObserver().note(
                f"X is in another unit than fit was given, so it is multiplied by {factor:g}."
            )
        return signals * np.float32(factor * self._gain)

    def predict(self, X: Any) -> NDArray[Any]:
        """Give each trial's most probable class.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            As for `predict_proba`.

        Returns
        -------
        ndarray of shape (n_trials,)
            Labels from `classes_`.
        """
        most_probable = self.predict_proba(X).argmax(axis=1)
        return self.classes_[most_probable]

    def save(self, path: str | Path) -> None:
        """Write the fit as a decoder file, for `load_decoder`, `hpo predict` and `hpo calibrate`.

        The decoder does not know what was done to `X` before `fit`, so give it trials that were
        treated alike. Its classes are the labels as text.

        Parameters
        ----------
        path : path
            Usually ending in `.hpo`. A file that is there is replaced.
        """
        check_is_fitted(self, "_ensemble")
        if self._sfreq is None:
            raise InputError(
                "A decoder needs the sampling rate. Give sfreq or Epochs, and fit again."
            )
        shape = self._ensemble.shape
        size, names = (shape.n_channels, shape.n_times), list(map(str, self.classes_.tolist()))
        pipeline = Pipeline(
            ch_names=shape.ch_names,
            sfreq=shape.sfreq,
            classes={name: (name,) for name in names},
            tmin=shape.tmin,
            n_times=shape.n_times,
            amplitude=self._amplitude,
            gain=self._gain,
            reading=Reading(sfreq=shape.sfreq, columns=shape.ch_names, shape=size, tmin=shape.tmin),
        )
        Decoder(self._ensemble, pipeline.model_dump(mode="json"), about.ESTIMATOR).save(path)

    def _as_array(self, X: Any) -> Any:
        if not (parts := _epochs_in(X)):
            return X
        _check_rate(parts[0], self._sfreq)
        layout = self._layout or _Layout.of(parts[0])
        return np.concatenate([layout.take(part) for part in parts])

    def __sklearn_tags__(self) -> Any:
        declared = super().__sklearn_tags__()
        declared.input_tags.three_d_array = True
        return declared


class NetworkClassifier(_Classifier):
    """One network or classical model as a scikit-learn classifier, with no search.

    Parameters
    ----------
    model : str
        A built-in model's name, or your own as `package.module:function`.
    hyperparameters : dict, optional
        Values that replace the defaults of the model's space.
    sfreq : float, optional
        The sampling rate in Hz. An array needs it if any hyperparameter is in seconds or Hz, the
        model's defaults included. Epochs bring their own.
    frequencies : dict, optional
        For SSVEP, the stimulus frequency in Hz of each label in `y` that has one.
    random_state : int, RandomState or None
        The seed.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels that `fit` was given, sorted.

    Examples
    --------
    >>> train, holdout = hpo.load_trials("study.yaml")["S01"]
    >>> classifier = hpo.NetworkClassifier("tangent_space").fit(train, train.metadata["label"])
    >>> classifier.predict_proba(holdout).shape  # (n_trials, n_classes)
    (20, 2)
    >>> classifier.score(holdout, holdout.metadata["label"]) > 0.8
    True
    """

    def __init__(
        self,
        model: str = "deep_convnet",
        *,
        hyperparameters: Mapping[str, Any] | None = None,
        sfreq: float | None = None,
        frequencies: Mapping[Any, float] | None = None,
        random_state: Any = 0,
    ) -> None:
        self.model = model
        self.hyperparameters = hyperparameters
        self.sfreq = sfreq
        self.frequencies = frequencies
        self.random_state = random_state

    def _search_settings(self) -> dict[str, Any]:
        return {"model": self.model, "fixed": dict(self.hyperparameters or {})}

    def _choose(
        self, study: Study, training: TrainingSet, groups: Any
    ) -> tuple[list[Values], Weighting | None]:
        return [study.search.space.nearest({}, study.search.fixed)], None


class SearchClassifier(_Classifier):
    """A search by cross-validation as a scikit-learn classifier.

    `fit` searches, and then fits the chosen decoder to all of the trials. Without a network, it
    works in this process. With one it starts Ray, unless the process has already done so or
    `RAY_ADDRESS` is set.

    Parameters
    ----------
    space : str or dict
        A built-in space's name, a space file's path, or the space itself. `"auto"` is recommended.
    candidates : int
        How many candidates to try.
    folds : int
        The number of folds. They are stratified, unshuffled blocks of trials, or sets of subjects.
    sampler : {"optuna", "hyperopt", "random"}
        What proposes the candidates.
    fixed : dict, optional
        Hyperparameters to pin.
    sfreq : float, optional
        The sampling rate in Hz. An array needs it if any hyperparameter is in seconds or Hz, the
        model's defaults included. Epochs bring their own.
    frequencies : dict, optional
        For SSVEP, the stimulus frequency in Hz of each label in `y` that has one.
    workers : int, optional
        The most Ray workers to use, or 0 to work in this process. The default is 0 where the space
        has no network, and otherwise as many as fit.
    random_state : int, RandomState or None
        The seed.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels that `fit` was given, sorted.
    best_params_ : dict
        The best candidate's hyperparameters.
    best_score_ : float
        Its cross-validated score. That score chose it, so it tends to be too high.
    candidates_ : pandas.DataFrame
        A row for each candidate.
    members_ : pandas.DataFrame
        A row for each member of the decoder, with its weight.

    Examples
    --------
    >>> train, holdout = hpo.load_trials("study.yaml")["S01"]
    >>> search = hpo.SearchClassifier("tangent_space", candidates=2)
    >>> search.fit(train, train.metadata["label"]).best_params_["model"]
    'tangent_space'
    >>> search.predict(holdout).shape  # (n_trials,)
    (20,)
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
        frequencies: Mapping[Any, float] | None = None,
        workers: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.space = space
        self.candidates = candidates
        self.folds = folds
        self.sampler = sampler
        self.fixed = fixed
        self.sfreq = sfreq
        self.frequencies = frequencies
        self.workers = workers
        self.random_state = random_state

    def _search_settings(self) -> dict[str, Any]:
        settings = {
            name: getattr(self, name) for name in ("space", "candidates", "folds", "sampler")
        }
        return settings | {"fixed": dict(self.fixed or {})}

    def _choose(
        self, study: Study, training: TrainingSet, groups: Any
    ) -> tuple[list[Values], Weighting | None]:
        from hpo import pipeline
        from hpo.cluster.user_code import collect

        trials, normalisation = training.trials, training.normalisation
        if groups is not None:
            folds = folds_of_groups(trials, np.asarray(groups), int(self.folds))
        elif normalisation == "subjects":
            folds = group_folds(trials, "subjects", int(self.folds))
        else:
            folds = training_folds(trials, int(self.folds))
        plan = SearchPlan(
            "array",
            "array",
            100,
            trials,
            folds,
            frequencies=training.frequencies,
            normalisation=normalisation,
        )
        split = Split(plan, trials[:0], "session", {}, ())
        code = collect(study.search.models, [Path.cwd()])
        loaded = pipeline.LoadedStudy(study, [split], {"array": ""}, [], code)
        workers = self.workers
        if workers is None and not _needs_device(study.search, plan):
            workers = 0
        request = Request(None if workers is None else int(workers))
        with tempfile.TemporaryDirectory() as out:
            run = pipeline.execute(loaded, Path(out), request, LogObserver(), ["search"])
        search = run.searches[plan.name]
        self.candidates_ = run.table("candidates").drop(columns=["search", "subject", "fraction"])
        self.members_ = run.table("members").drop(columns="search")
        best, choice = search.ranking[0], search.choice(study.ensemble)
        self.best_params_, self.best_score_ = best.values, best.mean(run.metric)
        return [search.numbered(number).values for number in choice.members], choice.weighting


def _needs_device(search: SearchSettings, plan: SearchPlan) -> bool:
    """Whether any model is a network. A user's function is called, to see what it returns."""

    def needs_device(model: str) -> bool:
        model_search = search.for_model(model)
        try:
            return resolve(
                model_search.space.nearest({}, model_search.fixed), plan.shape
            ).tags.needs_device
        except ImpossibleCandidate:
            return tags(model).needs_device

    return any(map(needs_device, search.models))


def _epochs_in(X: Any) -> list[Any]:
    """X as a list of Epochs, which is what scikit-learn's splitters make of one; else empty."""
    parts = list(X) if isinstance(X, list | tuple) else [X]
    are_epochs = all(hasattr(part, "get_data") and hasattr(part, "tmin") for part in parts)
    return parts if are_epochs else []


def _check_rate(epochs: Any, sfreq: float | None) -> None:
    if sfreq is not None and not np.isclose(epochs.info["sfreq"], sfreq):
        raise InputError(
            f"X is sampled at {epochs.info['sfreq']:g} Hz, and fit was given {sfreq:g} Hz. "
            f"Call X.resample({sfreq:g}) first."
        )


def _with_channels(X: NDArray[Any]) -> NDArray[Any]:
    if X.ndim > 3:
        raise InputError(f"X must have the shape (n_trials, n_channels, n_times); got {X.shape}.")
    return X[:, None] if X.ndim == 2 else X


def _in_seconds_or_hertz(search: SearchSettings) -> list[str]:
    """What, in any candidate, has no meaning without the sampling rate."""
    needing_rate = set(filter(needs_rate, search.models))
    for values in search.space.examples(search.fixed):
        given = (model_defaults(values["model"]) or {}) | values
        in_force = {in_samples(name): name for name in given}.values()
        needing_rate |= {
            name
            for name in in_force
            if name.endswith("_seconds") or name.startswith(("band_", "trial_"))
            if given[name] is not None
        }
    return sorted(needing_rate)
