"""The hyperparameters that belong to no one model."""

from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from hpo.study.section import Section

Share = Annotated[float, Field(ge=0, lt=1)]


class SharedValues(Section):
    """What every model takes: the reference, rate, band and span at which it sees a trial."""

    reference: Literal["none", "average", "laplacian"] | None = None
    """Takes from each channel the mean of all, or of its four nearest neighbours in the 10-05
    system. It is applied after the study's own reference."""
    max_rate: PositiveFloat | None = None
    """Trials at a higher sampling rate than this, in Hz, are resampled to it."""
    band_low: NonNegativeFloat | None = None
    """The lower edge in Hz of a zero-phase Butterworth filter of order 4. It is applied to each
    trial, after the study's own band."""
    band_high: PositiveFloat | None = None
    """The upper edge of that filter."""
    trial_start: float | None = None
    """Where the model's span starts, in seconds from the cue and within `data.trial`."""
    trial_end: float | None = None
    """Where that span ends."""
    skip: Share = 0.0
    """The share of that span to leave out at its start, which holds the response to the cue."""


class Recipe(SharedValues):
    """How one network is fitted."""

    window_size: PositiveInt | None = None
    """A crop's length in samples. By default it is the whole trial."""
    step_size: float = Field(0.1, gt=0, le=1)
    """The distance between crops, as a share of the window. A trial gives ⌊(trial − window) /
    (window × step)⌋ + 1 crops."""
    crop_offsets: Literal["grid", "any"] = "grid"
    """`any` trains on crops at any offset. Prediction always uses the grid."""

    optimizer: Literal["adam", "adamw", "sgd"] = "adam"
    """Adam, Adam with decoupled weight decay, or stochastic gradient descent."""
    learning_rate: PositiveFloat = 1e-3
    """The rate at which training starts."""
    momentum: Share = 0.0
    """The momentum of `sgd`."""
    weight_decay: NonNegativeFloat = 0.0
    """The decoupled weight decay of `adamw` and `sgd`."""
    batch_size: int = Field(32, ge=2, le=65_536)
    """The number of crops in a batch."""
    label_smoothing: Share = 0.0
    """The share of each label that is spread over all classes."""
    triplet_weight: NonNegativeFloat = 0.0
    """The weight of a triplet loss on the layer named `embedding`."""

    recipe: Literal["steps", "early_stopping"] = "steps"
    """`steps` trains for `n_steps`. `early_stopping` keeps the learning rate constant, sets aside
    the latest 20% of each class's training trials, and keeps the best epoch's weights."""
    n_steps: int = Field(600, ge=1, le=10_000_000)
    """The number of batches, under `steps`."""
    fine_tuning_passes: PositiveInt | None = None
    """With `transfer`, the most passes over the subject's own trials, which can cut `n_steps` short
    once the network has learnt from the other subjects. A pass takes one crop for each trial."""
    schedule: Literal["constant", "step", "cosine"] = "cosine"
    """How the learning rate falls, under `steps`. `step` multiplies it by 0.7 after each tenth."""
    max_epochs: PositiveInt = 100
    """The most epochs, under `early_stopping`."""
    patience: PositiveInt = 5
    """How many epochs without improvement end the training, under `early_stopping`."""

    noise: NonNegativeFloat = 0.0
    """Adds Gaussian noise of this many standard deviations of the signal to each training crop."""
    amplitude_scaling: Share = 0.0
    """Multiplies each training crop by a factor within 1 ± this."""
    channel_scaling: Share = 0.0
    """Multiplies each channel of a training crop by a factor of its own, within 1 ± this. An
    electrode's gain changes from one session to the next."""
    time_warp: Share = 0.0
    """Plays each training crop at a speed within 1 ± this."""
    subsampling: PositiveInt = 1
    """Keeps every n-th sample, from a random phase. The network then works at that lower rate in
    prediction too, so keep the band below half of it."""
    channel_dropout: Share = 0.0
    """Drops each channel of a training crop with this probability."""
    recombined_segments: PositiveInt = 1
    """Builds each training crop from this many stretches, each from the same time in another trial
    of its class."""


_OF_THE_CROPS = (*SharedValues.model_fields, "window_size", "step_size", "subsampling")
# These change how a network is trained, and leave its sizes and its crops as they are.
TRAINING_ONLY = (
    *(name for name in Recipe.model_fields if name not in _OF_THE_CROPS),
    "batch_normalization",
)

_ONLY_WHEN = {
    "momentum": ("optimizer", ("sgd",)),
    "weight_decay": ("optimizer", ("adamw", "sgd")),
    "n_steps": ("recipe", ("steps",)),
    "fine_tuning_passes": ("recipe", ("steps",)),
    "schedule": ("recipe", ("steps",)),
    "max_epochs": ("recipe", ("early_stopping",)),
    "patience": ("recipe", ("early_stopping",)),
}


def why_unread(name: str, values: dict[str, Any]) -> str | None:
    """Why a recipe with these values does not read this field, or None if it does."""
    if name not in _ONLY_WHEN:
        return None
    parent, allowed = _ONLY_WHEN[name]
    if values.get(parent, Recipe.model_fields[parent].default) in allowed:
        return None
    return f"it is read only when {parent} is {' or '.join(allowed)}"


# Several models take these, and each name means the same in all of them.
_WORDS = {
    "activation": ("relu", "elu", "gelu", "tanh"),
    "pooling": ("max", "average"),
    "prefer_channels": ("all", "motor", "posterior"),
}
_POSITIVE = ("penalty", "clip", "bandwidth")
_SHARES = ("shrinkage", "sharing")


def why_invalid(name: str, value: Any, default: Any) -> str | None:
    """What is wrong with a value of a model's hyperparameter. Its default shows its type."""
    is_number = type(value) in (int, float)
    if name in _WORDS:
        return None if value in _WORDS[name] else f"should be one of {', '.join(_WORDS[name])}"
    if isinstance(default, bool):
        return None if isinstance(value, bool) else "should be true or false"
    if isinstance(default, str):
        return None if isinstance(value, str) else "should be a word"
    if name in _POSITIVE:
        return None if is_number and value > 0 else "should be a number above 0"
    if name in _SHARES:
        return None if is_number and 0 <= value <= 1 else "should be in [0, 1]"
    if "dropout" in name:
        return None if is_number and 0 <= value < 1 else "should be in [0, 1)"
    if isinstance(default, int):
        least = 0 if name.endswith("_layers") else 1
        is_valid = type(value) is int and value >= least
        return None if is_valid else f"should be a whole number, at least {least}"
    return None if is_number and value >= 0 else "should be a number, at least 0"
