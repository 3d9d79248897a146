"""What must hold of a decoder that comes from a file. Each check raises `ValueError`, with a clause
that names the cause."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import get_args

import numpy as np

from hpo.data.preprocessing.pipeline import Pipeline
from hpo.decoder.ensemble import Ensemble, Member
from hpo.models.interface import Model, Normalisation
from hpo.study.catalogue import names_code
from hpo.study.data import MAX_TRIAL_SECONDS
from hpo.study.recipe import Recipe

# Twice a study's limit leaves room for a baseline. Arrays may have no true rate, so this many
# samples pass at any rate.
_MOST_SECONDS, _SAMPLES_AT_ANY_RATE = 2 * MAX_TRIAL_SECONDS, 100_000
_MOST_VALUES_IN_TRIAL = 100_000_000
_ANY_COUNT = 10_000
_LARGEST = float(np.finfo(np.float32).max)


def check_description(ensemble: Ensemble, pipeline: Pipeline, n_bytes: int) -> None:
    """Comes before any model is built, since the sizes here decide what that allocates."""
    shape, weighting, (first, last) = ensemble.shape, ensemble.weighting, pipeline.span
    n_times = max(shape.n_times, last - first, pipeline.n_recorded(pipeline.sfreq) or 0)
    if (
        n_times > max(_MOST_SECONDS * pipeline.sfreq, _SAMPLES_AT_ANY_RATE)
        or n_times * len(pipeline.ch_names) > _MOST_VALUES_IN_TRIAL
    ):
        raise ValueError(f"its n_times, {n_times:,} samples, is too long for a trial")
    for name, expected in {
        "n_channels": len(pipeline.ch_names),
        "n_classes": len(pipeline.classes),
        "n_times": pipeline.n_times,
        "sfreq": pipeline.sfreq,
    }.items():
        if (actual := getattr(shape, name)) != expected:
            raise ValueError(f"its models' {name} is {actual}, and its preprocessing's {expected}")
    for value in filter(None, (*pipeline.band, *pipeline.notch, pipeline.amplitude, pipeline.gain)):
        if not 0 < value < _LARGEST:
            raise ValueError(f"its preprocessing has a frequency or an amplitude of {value:g}")
    if ensemble.lead_on_strangers is not None:
        _check_numbers("its lead on strangers", ensemble.lead_on_strangers, ())
    if not ensemble.members:
        raise ValueError("it has no member")
    if ensemble.normalisation not in get_args(Normalisation):
        raise ValueError(f"its levelling, {ensemble.normalisation!r}, is unknown")
    if weighting:
        _check_numbers("its list of factors", weighting.factors, (len(ensemble.members),))
        _check_numbers("its list of offsets", weighting.offsets, (shape.n_classes,))
    if rule := ensemble.rule:
        if not pipeline.pacing:
            raise ValueError("it has thresholds, and is not self-paced")
        for name, size in {
            "centres": shape.n_classes - 1,
            "spreads": shape.n_classes - 1,
            "limits": 2 * shape.n_channels + 1,
            "thresholds": len(rule.thresholds) or 1,
        }.items():
            _check_numbers(f"its list of {name}", getattr(rule, name), (size,))
        if not 0 < rule.idle_minutes < _LARGEST:
            raise ValueError("its idle signal has no length")
    for index, member in enumerate(ensemble.members):
        _check_numbers(f"member {index}'s covariance", member.covariance, (shape.n_channels,) * 2)
        if not names_code(member.values["model"]):
            _check_counts(index, member, max(_ANY_COUNT, n_bytes))


def check_members(ensemble: Ensemble) -> None:
    """A damaged member should fail here, and not in use."""
    shape = ensemble.shape
    noise = np.random.default_rng(0).standard_normal((1, shape.n_channels, shape.n_times), "f")
    members = list(enumerate(zip(ensemble.models, ensemble.members, strict=True)))
    for index, (model, member) in members:
        with _in_member(index):
            _check_state(model, member)
    for (index, (model, member)), predictor in zip(members, ensemble.predictors, strict=True):
        if not names_code(member.values["model"]):  # a user's model need not cope with noise
            with _in_member(index):
                if not np.isfinite(predictor.predict(model.preprocessor.apply(noise))).all():
                    raise ValueError("the probabilities are NaN")


@contextmanager
def _in_member(index: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"in member {index}, {error}") from None


def _check_state(model: Model, member: Member) -> None:
    is_user_model = names_code(member.values["model"])  # which may mask its inputs with infinity
    for name, array in member.state.items():
        if array.dtype.kind not in ("biufc" if is_user_model else "iuf"):
            raise ValueError(f"the array '{name}' holds no numbers")
        if (np.isnan(array) if is_user_model else ~np.isfinite(array)).any():
            raise ValueError(f"the array '{name}' holds NaN or infinity")
    for name, expected in model.array_shapes(member.state).items():
        if name not in member.state:
            raise ValueError(f"the array '{name}' is missing")
        if (shape := member.state[name].shape) != expected:
            raise ValueError(f"the array '{name}' has the shape {shape}, and needs {expected}")


def _check_counts(index: int, member: Member, most: int) -> None:
    """Each band, filter or layer adds to a member's arrays, and so to the file."""
    for name, value in member.values.items():
        if name.startswith("n_") and name not in Recipe.model_fields and (value or 0) > most:
            raise ValueError(f"member {index}'s {name}, {value}, is more than the file can hold")


def _check_numbers(what: str, given: object, shape: tuple[int, ...]) -> None:
    array = np.asarray(given)
    if array.shape != shape:
        raise ValueError(f"{what} has the shape {array.shape}, and needs {shape}")
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise ValueError(f"{what} holds NaN, infinity or text")
