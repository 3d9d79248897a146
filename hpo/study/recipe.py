"""The hyperparameters that belong to no one model."""

from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from hpo.study.section import Section

Share = Annotated[float, Field(ge=0, lt=1)]


class SharedValues(Section):
    """What every model takes: the rate, band and span at which it sees a trial."""

    max_rate: PositiveFloat | None = None
    band_low: NonNegativeFloat | None = None
    band_high: PositiveFloat | None = None
    trial_start: float | None = None
    trial_end: float | None = None
    skip: Share = 0.0


class Recipe(SharedValues):
    """How one network is fitted. docs/search-spaces.md describes each field."""

    window_size: PositiveInt | None = None
    step_size: float = Field(0.1, gt=0, le=1)
    crop_offsets: Literal["grid", "any"] = "grid"

    optimizer: Literal["adam", "adamw", "sgd"] = "adam"
    learning_rate: PositiveFloat = 1e-3
    momentum: Share = 0.0
    weight_decay: NonNegativeFloat = 0.0
    batch_size: int = Field(32, ge=2, le=65_536)
    label_smoothing: Share = 0.0
    triplet_weight: NonNegativeFloat = 0.0

    recipe: Literal["steps", "early_stopping"] = "steps"
    n_steps: int = Field(600, ge=1, le=10_000_000)
    schedule: Literal["constant", "step", "cosine"] = "cosine"
    max_epochs: PositiveInt = 100
    patience: PositiveInt = 5

    noise: NonNegativeFloat = 0.0
    amplitude_scaling: Share = 0.0
    time_warp: Share = 0.0
    subsampling: PositiveInt = 1
    channel_dropout: Share = 0.0
    recombined_segments: PositiveInt = 1


_ONLY_WHEN = {
    "momentum": ("optimizer", ("sgd",)),
    "weight_decay": ("optimizer", ("adamw", "sgd")),
    "n_steps": ("recipe", ("steps",)),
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
