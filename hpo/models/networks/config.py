"""A candidate's values, worked out in samples for trials of one shape."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from hpo.errors import ImpossibleCandidate
from hpo.models.crops import crop_starts
from hpo.models.interface import Shape
from hpo.models.preprocessor import Preprocessor
from hpo.study.catalogue import in_samples, model_defaults
from hpo.study.recipe import Recipe, SharedValues


@dataclass(frozen=True)
class Architecture:
    """All that decides a network's layers."""

    model: str
    hyperparameters: tuple[tuple[str, Any], ...]
    n_times: int
    n_channels: int
    n_classes: int
    sfreq: float


@dataclass(frozen=True)
class NetworkConfig:
    """Two candidates with equal configs would train alike, however they were written."""

    architecture: Architecture
    recipe: Recipe  # less the fields that `preprocessor` and `starts` stand for
    preprocessor: Preprocessor
    starts: tuple[int, ...]  # of the crops that vote, within the preprocessed trial
    values: Mapping[str, Any] = field(compare=False)

    @staticmethod
    def resolve(values: Mapping[str, Any], shape: Shape) -> "NetworkConfig":
        given = {k: v for k, v in values.items() if k not in SharedValues.model_fields}
        model, subsampling = given.pop("model"), given.get("subsampling", 1)
        preprocessor = Preprocessor.resolve(values, shape)
        rate, available = preprocessor.sfreq / subsampling, preprocessor.n_times // subsampling
        sized = {}
        for name, value in (*(model_defaults(model) or {}).items(), *given.items()):
            if name == in_samples(name):
                sized[name] = value
            else:
                samples_per_unit = rate if name.endswith("_seconds") else available
                sized[in_samples(name)] = max(1, round(value * samples_per_unit))
        window = sized.pop("window_size", None)
        step = sized.pop("step_size", Recipe().step_size)
        recipe = Recipe(**{name: sized.pop(name) for name in Recipe.model_fields if name in sized})
        window = window or available
        if not 0 < window <= available:
            raise ImpossibleCandidate(
                f"The window ({window} samples) is longer than the trial ({available} samples at "
                f"{rate:g} Hz). Lower window_size, or lengthen data.trial."
            )
        layers = tuple(sorted(sized.items()))
        return NetworkConfig(
            Architecture(model, layers, window, shape.n_channels, shape.n_classes, rate),
            recipe,
            preprocessor,
            tuple(start * recipe.subsampling for start in crop_starts(available, window, step)),
            values,
        )
