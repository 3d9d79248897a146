"""A candidate's values, worked out in samples for trials of one shape."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hpo.data.trials import Trials
from hpo.errors import ImpossibleCandidate
from hpo.models.crops import crop_starts
from hpo.study.catalogue import in_samples, network_defaults
from hpo.study.recipe import Recipe


@dataclass(frozen=True)
class Shape:
    n_channels: int
    n_times: int
    n_classes: int
    sfreq: float
    tmin: float

    @staticmethod
    def of(trials: Trials) -> "Shape":
        _, n_channels, n_times = trials.signals.shape
        return Shape(n_channels, n_times, len(trials.classes), trials.sfreq, trials.tmin)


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
class Blueprint:
    """Two candidates with equal blueprints would train alike, however they were written."""

    architecture: Architecture
    recipe: Recipe  # less the fields that `band`, `span` and `starts` stand for
    sfreq: float
    band: tuple[float | None, float | None]
    span: tuple[int, int]  # the samples of a trial that are used
    starts: tuple[int, ...]  # of the crops that vote, within the span

    @staticmethod
    def resolve(values: Mapping[str, Any], shape: Shape) -> "Blueprint":
        given = dict(values)
        model, subsampling = given.pop("model"), given.get("subsampling", 1)
        band = _band(given.pop("band_low", None), given.pop("band_high", None), shape.sfreq)
        first, last = _span(given.pop("trial_start", None), given.pop("trial_end", None), shape)
        span = (first + int(given.pop("skip", 0) * (last - first)), last)
        rate, available = shape.sfreq / subsampling, (span[1] - span[0]) // subsampling
        sized = {}
        for name, value in (*(network_defaults(model) or {}).items(), *given.items()):
            unit = rate if name.endswith("_seconds") else available
            sized[in_samples(name)] = (
                value if name == in_samples(name) else max(1, round(value * unit))
            )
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
        return Blueprint(
            Architecture(model, layers, window, shape.n_channels, shape.n_classes, rate),
            recipe,
            shape.sfreq,
            band,
            span,
            tuple(start * recipe.subsampling for start in crop_starts(available, window, step)),
        )


def _band(low: float | None, high: float | None, sfreq: float) -> tuple[float | None, float | None]:
    if max(low or 0, high or 0) >= sfreq / 2:
        raise ImpossibleCandidate(
            f"The band reaches {max(low or 0, high or 0):g} Hz, and trials at {sfreq:g} Hz hold "
            f"nothing from {sfreq / 2:g} Hz up. Lower band_high."
        )
    if low and high and low >= high:
        raise ImpossibleCandidate(f"band_low ({low:g} Hz) is not below band_high ({high:g} Hz).")
    return low or None, high


def _span(start: float | None, end: float | None, shape: Shape) -> tuple[int, int]:
    first = 0 if start is None else round((start - shape.tmin) * shape.sfreq)
    last = shape.n_times if end is None else round((end - shape.tmin) * shape.sfreq)
    if not 0 <= first < last <= shape.n_times:
        raise ImpossibleCandidate(
            f"trial_start and trial_end ({start}, {end}) must lie in order within the trial, "
            f"{shape.tmin:g} to {shape.tmin + shape.n_times / shape.sfreq:g} s from the cue."
        )
    return first, last
