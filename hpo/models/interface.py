"""What the search, validation and the decoder know of a model, whatever its kind.

Values and the trials' shape resolve to a `Model`. Its `Learner` fits it to any subset of one set of
trials, which gives a `State`. From a state, its `Predictor` gives probabilities for new trials.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from hpo.data.trials import Trials
from hpo.errors import ImpossibleCandidate
from hpo.study.catalogue import Tags

if TYPE_CHECKING:
    from hpo.data.preprocessing.pipeline import Pipeline

Array = NDArray[Any]
# All that a fit has learnt, by name.
State = dict[str, Array]
Weights = list[Array]  # of a network
# What is evened out before a model sees the trials: nothing, each trial's or each session's
# channel variances, or each session's covariance (Euclidean alignment). "subjects" moves each
# training subject's covariance to that of them all, and does nothing to new trials.
Normalisation = Literal["train", "trial", "session", "align", "subjects"]


class TooLarge(ImpossibleCandidate):
    """Over `search.max_parameters`. A higher limit retries the candidate."""

    def __init__(self, message: str, n_parameters: int) -> None:
        super().__init__(message)
        self.n_parameters = n_parameters


class Diverged(ArithmeticError):
    """The loss, or a prediction, is no longer a number."""


def check_size(n_parameters: int, limit: int | None) -> int:
    if limit is not None and n_parameters > limit:
        raise TooLarge(
            f"The network has {n_parameters:,} weights, over search.max_parameters ({limit:,}). "
            "Raise that limit, or choose a smaller network.",
            n_parameters,
        )
    return n_parameters


@dataclass(frozen=True)
class Shape:
    """What a model may know of the trials before it is fitted."""

    n_channels: int
    n_times: int
    n_classes: int
    sfreq: float
    tmin: float
    ch_names: tuple[str, ...] = ()
    frequencies: tuple[float | None, ...] = ()  # each class's SSVEP stimulus, where any has one

    @staticmethod
    def of(trials: Trials, frequencies: Mapping[str, float] | None = None) -> "Shape":
        _, n_channels, n_times = trials.signals.shape
        stimuli = tuple(map(frequencies.get, trials.classes)) if frequencies else ()
        n_classes = len(trials.classes)
        return Shape(
            n_channels, n_times, n_classes, trials.sfreq, trials.tmin, trials.ch_names, stimuli
        )


@dataclass(frozen=True)
class TrainingSet:
    """What a model is to learn from, and how."""

    trials: Trials
    normalisation: Normalisation = "train"
    balanced: bool = True  # whether each class weighs the same, however many trials it has
    others: Sequence[Trials] = ()  # other subjects, to learn from first
    frequencies: Mapping[str, float] | None = None
    parent: "Pipeline | None" = None  # of a decoder whose members this fit will be joined by

    @property
    def shape(self) -> Shape:
        return Shape.of(self.trials, self.frequencies)


@dataclass(frozen=True)
class Fit:
    """A fitted model, with what there is to tell of it."""

    state: State
    curve: dict[str, list[float]] | None = None  # the loss along the training


@dataclass(frozen=True)
class Cost:
    """Seconds on this machine, for any number of trials."""

    setup: Callable[[int], float]  # of a learner
    fit: Callable[[int], float]


class Preprocessing(Protocol):
    def apply(self, signals: Array) -> NDArray[np.float32]:
        """(n_trials, n_channels, n_times) → (n_trials, n_times, n_channels), trial by trial."""

    def __hash__(self) -> int:
        """Models whose preprocessing is equal share its result."""


class Learner(Protocol):
    """Holds what does not depend on the fold. Nothing in it is fitted across trials."""

    @property
    def n_parameters(self) -> int | None:
        """None where they cannot be counted."""

    def fit(self, which: Array, seed: int) -> Fit:
        """Fit to the trials at these indices."""

    def predict(self, state: State, which: Array) -> Array:
        """Probabilities of the shape (n_trials, n_crops, n_classes) for these trials."""


class Predictor(Protocol):
    @property
    def has_batch_norm(self) -> bool: ...

    def predict(self, x: NDArray[np.float32], shared: dict[Any, Any] | None = None) -> Array:
        """Selected and normalised trials → (n_trials, n_crops, n_classes).

        Predictors of the same `x` leave in `shared` what another of them may use.
        """

    def predict_adapted(self, x: NDArray[np.float32]) -> Array:
        """As `predict`, for the trials of one session, with batch norm adapted to them."""


class Model(Protocol):
    """Resolved values. Two models that are equal would learn alike, however they were written."""

    @property
    def preprocessor(self) -> Preprocessing: ...

    @property
    def tags(self) -> Tags:
        """What it needs and can do."""

    def learner(
        self, training: TrainingSet, seed: int = 0, max_parameters: int | None = None
    ) -> Learner:
        """Raises `ImpossibleCandidate` if it is too large, or cannot work on these trials.

        The seed is for what is learnt before any fold, from the other subjects.
        """

    def predictor(self, state: State) -> Predictor: ...

    def array_shapes(self, state: State) -> dict[str, tuple[int, ...]]:
        """What this state's arrays must be like, unless `predictor` checks them itself."""

    def explain(self, state: State, training: TrainingSet) -> dict[str, Any]:
        """What the fit listens to, as far as it can say: its `filters` and `electrodes`."""

    def time_fit(self, training: TrainingSet, max_parameters: int | None = None) -> Cost:
        """Time a short fit to a few trials. Raises as `learner` does."""
