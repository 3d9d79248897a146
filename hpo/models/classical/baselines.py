"""Untuned classical decoders that stand beside a search's, on the same trials and folds.

Some are models of the search at their defaults. Each of the others is a pair: features that depend
on one trial alone, and a classifier of them. The features cannot leak between trials, so
`cross_predict` computes them once for all folds.
"""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from scipy import fft, linalg
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

from hpo.data.trials import Trials
from hpo.errors import ImpossibleCandidate, InputError, suggest
from hpo.models import resolve
from hpo.models.interface import Shape, TrainingSet
from hpo.study.catalogue import untuned

Array = NDArray[Any]
Bands = Sequence[tuple[float, float]]
Frequencies = Mapping[str, float] | None

NAMES = ("csp_lda", "filter_bank_csp", "tangent_space", "svm", "knn", "cca", "slow_lda")
UNTUNED_MODELS = (
    "filter_bank_tangent",
    "shrinkage_lda",
    "xdawn_tangent",
    "narrow_band_tangent",
    "trca",
)

_MU_AND_BETA = ((8.0, 30.0),)
# The bands overlap, so that no subject's rhythm is split by an edge.
_FILTER_BANK = tuple((float(low), low + 4.0) for low in range(6, 30, 2))
_MOST_STIMULUS_BANDS = 8
_MOST_PARTS = 3
_N_BINS = 10
_CALIBRATION_FOLDS = 3
_N_HARMONICS = 2
# Keeps a covariance invertible under an average reference, a flat channel or a short trial.
_RIDGE = 1e-3


def default_baselines(shape: Shape) -> tuple[str, ...]:
    """The baselines that run when a study names none. Cross-validation picks the one to beat."""
    if shape.frequencies:
        return ("cca", "tangent_space", *_that_fit(("narrow_band_tangent", "trca"), shape))
    models = ("filter_bank_tangent", "shrinkage_lda", "xdawn_tangent")
    return ("tangent_space", "slow_lda", *_that_fit(models, shape))


def _that_fit(models: Sequence[str], shape: Shape) -> Iterator[str]:
    for model in models:
        with suppress(ImpossibleCandidate):
            resolve(untuned(model), shape)
            yield model


def make_baseline(
    name: str,
    *,
    sfreq: float,
    classes: Sequence[str],
    frequencies: Frequencies = None,
    balanced: bool = False,
) -> Pipeline:
    """An unfitted decoder of unscaled (n_trials, n_channels, n_times) into class indices.

    A `balanced` one gives each class the same weight, whatever its number of trials.
    """
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    csp = _EachBand(_OneVersusRestCSP())
    bank = _filter_bank(frequencies)
    match name:
        case "csp_lda" | "filter_bank_csp":
            bands = _MU_AND_BETA if name == "csp_lda" else bank
            features = partial(_band_covariances, sfreq=sfreq, bands=bands)
            steps = [csp, lda]
        case "tangent_space":
            # A flicker's response is steady, while imagined movement rises and fades.
            parts = 1 if frequencies else _MOST_PARTS
            features = partial(_band_covariances, sfreq=sfreq, bands=bank, most_parts=parts)
            # The arithmetic mean is as blind to units and mixing as Riemann's, without iterating.
            tangent = TangentSpace(metric={"mean": "euclid", "map": "riemann"})
            steps = [_EachBand(tangent), LogisticRegression(C=0.1, max_iter=500)]
        case "svm" | "knn":
            features = partial(_powers_and_amplitudes, sfreq=sfreq, bands=bank)
            steps = [StandardScaler(), SVC() if name == "svm" else _NearestNeighbours()]
        case "slow_lda":
            features = partial(_binned_amplitudes, n_bins=_N_BINS)
            steps = [StandardScaler(), lda]
        case "cca":
            stimuli = _stimuli(classes, frequencies, sfreq)
            features = partial(_canonical_correlations, sfreq=sfreq, stimuli=stimuli)
            # Nothing flickers for a class such as rest: how weak is weak has to be learnt.
            steps = [_Strongest() if len(stimuli) == len(classes) else lda]
        case _:
            raise InputError(f"There is no baseline '{name}'. {suggest(name, NAMES)}")
    learns = type(steps[-1]) is not _Strongest
    if balanced and learns:
        steps[-1] = _EqualPriors(steps[-1])
    classifier = _AnyTrainingSet(make_pipeline(*steps), learns)
    return Pipeline([("features", FunctionTransformer(features)), ("classifier", classifier)])


def cross_predict(
    name: str,
    trials: Trials,
    folds: Sequence[tuple[Array, Array]],
    holdout: Trials,
    frequencies: Frequencies = None,
    balanced: bool = False,
) -> tuple[list[NDArray[np.int64]], NDArray[np.int64]]:
    """The classes predicted for each fold's test trials, and for the holdout from all trials."""
    if name in UNTUNED_MODELS:
        return _cross_predict_model(
            name, TrainingSet(trials, frequencies=frequencies), folds, holdout
        )
    decoder = make_baseline(
        name, sfreq=trials.sfreq, classes=trials.classes, frequencies=frequencies, balanced=balanced
    )
    extract, classifier = decoder["features"].transform, decoder["classifier"]
    features, labels = extract(trials.signals), trials.labels
    by_fold = [
        clone(classifier).fit(features[train], labels[train]).predict(features[test])
        for train, test in folds
    ]
    if not len(holdout):
        return by_fold, np.empty(0, np.int64)
    return by_fold, classifier.fit(features, labels).predict(extract(holdout.signals))


def _cross_predict_model(
    name: str, training: TrainingSet, folds: Sequence[tuple[Array, Array]], holdout: Trials
) -> tuple[list[NDArray[np.int64]], NDArray[np.int64]]:
    model = resolve(untuned(name), training.shape)
    learner = model.learner(training)
    by_fold = [
        learner.predict(learner.fit(train, 0).state, test)[:, 0].argmax(axis=1)
        for train, test in folds
    ]
    predictor = model.predictor(learner.fit(np.arange(len(training.trials)), 0).state)
    return by_fold, predictor.predict(model.preprocessor.apply(holdout.signals))[:, 0].argmax(
        axis=1
    )


def _filter_bank(frequencies: Frequencies) -> Bands:
    stimuli = sorted(set((frequencies or {}).values()))
    if 0 < len(stimuli) <= _MOST_STIMULUS_BANDS:
        return [(stimulus - 0.5, stimulus + 0.5) for stimulus in stimuli]
    return _FILTER_BANK


def _stimuli(classes: Sequence[str], frequencies: Frequencies, sfreq: float) -> list[float]:
    given = {name: frequencies[name] for name in classes if frequencies and name in frequencies}
    if not given:
        raise InputError(
            "The baseline cca needs each class's stimulus frequency. Give them as "
            f"`data: {{frequencies: {{{classes[0]}: 12, ...}}}}`, or choose another baseline."
        )
    for name, stimulus in given.items():
        if stimulus >= sfreq / 2:
            raise InputError(
                f"The frequency of '{name}', {stimulus:g} Hz, cannot be seen at a rate of "
                f"{sfreq:g} Hz. Keep the rate above {2 * stimulus:g} Hz."
            )
    return list(given.values())


def _band_covariances(signals: Array, *, sfreq: float, bands: Bands, most_parts: int = 1) -> Array:
    """(n_trials, n_parts × n_bands, n_channels, n_channels), for parts of a second or more."""
    n_trials, n_channels, n_times = signals.shape
    # The first eighth holds the response to the cue, and not yet the change of rhythm.
    start = n_times // 8
    n_parts = np.clip(int((n_times - start) / sfreq), 1, most_parts)
    gains = _band_gains(n_times, sfreq, bands)
    covariances = np.empty((n_trials, n_parts * len(gains), n_channels, n_channels))
    for trial, bank in zip(signals, covariances, strict=True):
        # Through the cosine transform no trial is too short, as it may be for a recursive filter.
        filtered = fft.idct(fft.dct(trial.astype(np.float64)) * gains[:, None])
        parts = np.array_split(filtered[..., start:], n_parts, axis=-1)
        bank[:] = np.concatenate([part @ part.swapaxes(1, 2) for part in parts])
    power = np.einsum("tbcc->tb", covariances) / n_channels
    covariances += (_RIDGE * power + 1e-30)[..., None, None] * np.eye(n_channels)
    return covariances


def _band_gains(n_times: int, sfreq: float, bands: Bands) -> Array:
    """(n_bands, n_times): second-order Butterworth band-passes, run forwards and backwards."""
    hertz = np.arange(n_times) * sfreq / 2 / n_times
    seen = [band for band in bands if band[0] < sfreq / 2] or [(sfreq / 20, sfreq / 2)]
    low, high = np.transpose(seen)[..., None]
    inside = (hertz * (high - low)) ** 4
    return inside / (inside + (hertz**2 - low * high) ** 4 + 1e-30)


def _binned_amplitudes(signals: Array, *, n_bins: int) -> Array:
    parts = np.array_split(signals, min(n_bins, signals.shape[-1]), axis=-1)
    return np.hstack([part.mean(axis=-1, dtype=np.float64) for part in parts])


def _powers_and_amplitudes(signals: Array, *, sfreq: float, bands: Bands) -> Array:
    powers = np.einsum("tbcc->tbc", _band_covariances(signals, sfreq=sfreq, bands=bands))
    amplitudes = _binned_amplitudes(signals, n_bins=_N_BINS)
    return np.hstack([np.log(powers).reshape(len(signals), -1), amplitudes])


def _canonical_correlations(signals: Array, *, sfreq: float, stimuli: Sequence[float]) -> Array:
    """(n_trials, n_stimuli): how well some mix of channels follows some mix of the harmonics."""
    phase = 2 * np.pi * np.arange(signals.shape[-1]) / sfreq
    references = []
    for stimulus in stimuli:
        harmonics = stimulus * np.arange(1, _N_HARMONICS + 1)
        angles = np.outer(harmonics[harmonics < sfreq / 2], phase)
        references.append(_span(np.vstack([np.sin(angles), np.cos(angles)])))
    correlations = np.zeros((len(signals), len(stimuli)))
    for trial, row in zip(signals, correlations, strict=True):
        span = _span(trial)
        row[:] = [linalg.svdvals(span.T @ reference).max(initial=0) for reference in references]
    return correlations


def _span(rows: Array) -> Array:
    """An orthonormal basis of the centred rows, without directions that are only rounding."""
    return linalg.orth((rows - rows.mean(axis=-1, keepdims=True, dtype=np.float64)).T, rcond=1e-5)


class _EachBand(TransformerMixin, BaseEstimator):
    """One pyRiemann transformer for each band, with their features side by side."""

    def __init__(self, transformer: BaseEstimator) -> None:
        self.transformer = transformer

    def fit(self, X: Array, y: Array) -> "_EachBand":
        self.fitted_ = []
        for band in X.swapaxes(0, 1):
            powers, directions = linalg.eigh(band.mean(axis=0))
            # A direction that holds only the ridge, as under an average reference, is dropped.
            kept = powers > 1.01 * _RIDGE * powers.mean()
            whitener = directions[:, kept] / np.sqrt(powers[kept])
            self.fitted_.append((whitener, clone(self.transformer).fit(_whiten(band, whitener), y)))
        return self

    def transform(self, X: Array) -> Array:
        pairs = zip(self.fitted_, X.swapaxes(0, 1), strict=True)
        return np.hstack(
            [fit.transform(_whiten(band, whitener)) for (whitener, fit), band in pairs]
        )


def _whiten(covariances: Array, whitener: Array) -> Array:
    # Without the floor, a flat trial would lie infinitely far from all others.
    return whitener.T @ covariances @ whitener + _RIDGE * np.eye(whitener.shape[1])


class _OneVersusRestCSP(TransformerMixin, BaseEstimator):
    """Four filters for two classes, or two for each of more.

    pyRiemann's multiclass CSP ranks filters by an approximation that puts very strong ones last.
    """

    def fit(self, X: Array, y: Array) -> "_OneVersusRestCSP":
        classes = np.unique(y)
        targets, n_filters = (classes[:1], 4) if len(classes) == 2 else (classes, 2)
        self.fitted_ = [CSP(n_filters, metric="euclid").fit(X, y == own) for own in targets]
        return self

    def transform(self, X: Array) -> Array:
        return np.hstack([csp.transform(X) for csp in self.fitted_])


class _Strongest(ClassifierMixin, BaseEstimator):
    """The class whose own feature is the largest."""

    def fit(self, X: Array, y: Array) -> "_Strongest":
        self.classes_ = np.arange(X.shape[1])
        return self

    def predict(self, X: Array) -> Array:
        return X.argmax(axis=1)


class _NearestNeighbours(KNeighborsClassifier):
    """k is the square root of the number of trials, and no more than an average class holds."""

    def fit(self, X: Array, y: Array) -> "_NearestNeighbours":
        self.n_neighbors = min(round(len(y) ** 0.5), len(y) // len(set(y)))
        return super().fit(X, y)


class _EqualPriors(ClassifierMixin, BaseEstimator):
    """Divides a classifier's probabilities by the classes' shares in training.

    Class weights alone do nothing once a classifier separates its training trials. So one that
    takes them gets its probabilities from cross-validation within those trials.
    """

    def __init__(self, classifier: BaseEstimator) -> None:
        self.classifier = classifier

    def fit(self, X: Array, y: Array) -> "_EqualPriors":
        self.classes_, self.counts_ = np.unique(y, return_counts=True)
        classifier = clone(self.classifier)
        self.has_priors_ = "class_weight" not in classifier.get_params()
        if not self.has_priors_:
            classifier.set_params(class_weight="balanced")
            if self.counts_.min() >= _CALIBRATION_FOLDS:
                classifier = CalibratedClassifierCV(classifier, cv=_CALIBRATION_FOLDS)
                self.has_priors_ = True
        self.fitted_ = classifier.fit(X, y)
        return self

    def predict(self, X: Array) -> Array:
        if not self.has_priors_:
            return self.fitted_.predict(X)
        return self.classes_[(self.fitted_.predict_proba(X) / self.counts_).argmax(axis=1)]


class _AnyTrainingSet(ClassifierMixin, BaseEstimator):
    """A classifier that stays silent, and names the commonest class where it cannot be fitted."""

    def __init__(self, classifier: BaseEstimator, learns: bool) -> None:
        self.classifier = classifier
        self.learns = learns

    def fit(self, X: Array, y: Array) -> "_AnyTrainingSet":
        self.classes_, counts = np.unique(y, return_counts=True)
        self.commonest_ = self.classes_[counts.argmax()]
        self.fitted_ = None
        if not self.learns or (1 < len(self.classes_) < len(y) and np.ptp(X, axis=0).any()):
            with warnings.catch_warnings(action="ignore"):
                self.fitted_ = clone(self.classifier).fit(X, y)
        return self

    def predict(self, X: Array) -> NDArray[np.int64]:
        if self.fitted_ is None:
            return np.full(len(X), self.commonest_, np.int64)
        with warnings.catch_warnings(action="ignore"):
            return self.fitted_.predict(X).astype(np.int64)
