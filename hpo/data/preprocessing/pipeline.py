"""All that is needed to treat a new recording as the training recordings were treated."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from hpo.data.electrodes.repair import VERSION, Repairer
from hpo.data.events.spec import Choices
from hpo.data.events.windows import Windows
from hpo.errors import InputError
from hpo.study.data import FilterType, Rate
from hpo.study.speller import Speller

# The fields of a pipeline that a fit learns from its trials. Loading leaves them at their defaults.
_LEARNT_FOR_REPAIR = ("covariance", "may_be_loud", "is_rough")
_LEARNT = ("amplitude", "gain", "repair_version", *_LEARNT_FOR_REPAIR)


class Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Part(NamedTuple):
    """The variables that a study read, in a file that has several of signals."""

    signals: str
    labels: str | None


class Reading(Stored):
    """What the training files looked like, and what the study said about reading them."""

    sfreq: Rate
    columns: tuple[str, ...] | None = None  # every channel, in files that name none
    shape: tuple[int, int] | None = None  # (n_channels, n_times) of a trial that was already cut
    tmin: float = 0.0  # where such a trial starts, in seconds from the cue
    cue: str | None = None
    signals: str | None = None
    labels: str | None = None
    events: str | None = None
    marker: str | None = None
    axes: tuple[str, ...] | None = None
    onset: str | None = None
    class_from: str | None = None
    decides_recordings: bool = False  # across people, where a recording's windows vote
    windows: Windows | None = None
    speller: Speller | None = None
    parts: dict[str, Part] = {}  # for "train" and "test"
    choices: Choices | None = None  # None in formats 1 to 3, which settle them at first use


class Pacing(Stored):
    """Of a self-paced decoder. Its trials are windows that follow no cue, and its last class is
    idle."""

    trial: tuple[float, float]  # the study's, in seconds from the cue
    false_per_minute: float = Field(gt=0)


class Pipeline(Stored):
    """Saved inside each decoder: add fields with defaults, and rename none."""

    ch_names: tuple[str, ...]
    sfreq: Rate
    classes: dict[str, tuple[str, ...]]
    tmin: float
    n_times: int = Field(ge=1)
    band: tuple[float | None, float | None] = (None, None)
    filter: FilterType = "butterworth"
    order: int = Field(4, ge=1, le=20)
    notch: tuple[float, ...] = ()
    reference: str = "none"
    baseline: tuple[float, float] | None = None
    causal: bool = False
    takes_filtered: bool = False  # whether the training Epochs came filtered to `band`
    repair: bool = False  # whether a fit should learn a `covariance`
    unit_is_stated: bool = False  # whether the study names it, so that no fit has to guess it
    amplitude: float | None = None  # a typical training trial's standard deviation, in µV
    gain: float = Field(1.0, gt=0)  # brings trials to the amplitude that inherited members expect
    # Of the training trials before the reference, in any unit. Without it no channel is rebuilt.
    covariance: tuple[tuple[float, ...], ...] | None = None
    may_be_loud: tuple[str, ...] = ()  # the channels that were, in one class of the training trials
    is_rough: bool = False  # whether the covariance is of several people, or of a few trials
    repair_version: int = 1
    pacing: Pacing | None = None
    reading: Reading

    @model_validator(mode="after")
    def _check(self) -> "Pipeline":
        if self.covariance is not None:
            n_channels = len(self.ch_names)
            if list(map(len, self.covariance)) != [n_channels] * n_channels:
                raise ValueError("covariance")
            values = np.linalg.eigvalsh(self.covariance)
            if not 0 < values[-1] < 1e100 or values[0] < -1e-5 * values[-1]:
                raise ValueError("covariance")
        return self

    def with_values(self, **values: Any) -> "Pipeline":
        return Pipeline(**{name: getattr(self, name) for name in Pipeline.model_fields} | values)

    def learnt(self) -> dict[str, Any]:
        """All that a fit has learnt, as it is stored."""
        return self.model_dump(mode="json", include=set(_LEARNT))

    def learnt_for_repair(self) -> dict[str, Any]:
        return self.model_dump(include=set(_LEARNT_FOR_REPAIR))

    def without_learnt(self) -> "Pipeline":
        """Where a new fit starts. It follows today's rules, whichever this pipeline does."""
        defaults = {name: Pipeline.model_fields[name].default for name in _LEARNT}
        return self.with_values(**defaults | {"repair_version": VERSION})

    @cached_property
    def repairer(self) -> Repairer | None:
        if not self.covariance:
            return None
        return Repairer(
            np.array(self.covariance),
            np.isin(self.ch_names, self.may_be_loud),
            version=self.repair_version,
            is_rough=self.is_rough,
            has_average_reference=self.reference == "average",
        )

    @staticmethod
    def load(stored: Mapping[str, Any]) -> "Pipeline":
        try:
            return Pipeline.model_validate({"reading": {"sfreq": stored.get("sfreq")}, **stored})
        except ValidationError as error:
            key = ".".join(str(part) for part in error.errors()[0]["loc"]) or "covariance"
            raise InputError(
                f"The decoder's preprocessing is damaged at '{key}'. Save the decoder again."
            ) from None

    @property
    def span(self) -> tuple[int, int]:
        """The samples, counted from the cue, that a trial and its baseline cover together."""
        start = round(self.tmin * self.sfreq)
        edges = [start, start + self.n_times, *(round(t * self.sfreq) for t in self.baseline or ())]
        return min(edges), max(edges)

    @property
    def end(self) -> float:
        """Seconds from the cue to the end of the span."""
        return self.span[1] / self.sfreq

    def n_recorded(self, sfreq: float) -> int | None:
        """If the training trials came already cut: their samples, at this rate, up to the span's
        end. The filters saw nothing before those."""
        if (shape := self.reading.shape) is None:
            return None
        seconds = min(self.end - self.reading.tmin, shape[1] / self.reading.sfreq)
        return round(seconds * sfreq)
