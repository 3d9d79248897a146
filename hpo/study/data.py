"""The ``data`` and ``preprocess`` sections."""

from pathlib import Path
from typing import Literal

from pydantic import (
    Field,
    PositiveFloat,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from hpo.study.section import OneOrMore, Origin, Section


class SubjectFiles(Section):
    train: OneOrMore[str]
    holdout: OneOrMore[str] = ()
    fractions: OneOrMore[int] | None = None


class DataSettings(Section):
    root: Path = Field(Path(), validate_default=True)
    subjects: dict[str, SubjectFiles]
    classes: dict[str, OneOrMore[str]] | None = None
    trial: tuple[float, float] | None = None
    sfreq: PositiveFloat | None = None
    channels: OneOrMore[str] | None = None
    frequencies: dict[str, PositiveFloat] | None = None

    _origin: Origin = PrivateAttr()

    @field_validator("root")
    @classmethod
    def _locate_root(cls, root: Path, info: ValidationInfo) -> Path:
        return info.context.locate(root)  # type: ignore[union-attr]

    @model_validator(mode="after")
    def _remember_origin(self, info: ValidationInfo) -> "DataSettings":
        self._origin = info.context  # type: ignore[assignment]
        return self


class Preprocess(Section):
    band: tuple[float, float] | Literal["auto"] | None = "auto"
    reference: Literal["none", "average"] = "none"
    resample: PositiveFloat | None = None
    scale: Literal["train", "session", "trial"] = "train"
