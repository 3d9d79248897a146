"""The ``data`` and ``preprocess`` sections."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    PositiveFloat,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from hpo.errors import suggest
from hpo.study.presets import PRESETS
from hpo.study.quantities import Band, Interval, Percentages, refuse_range_in_words
from hpo.study.section import OneOrMore, Origin, Section, StudySection
from hpo.study.self_paced import SelfPaced
from hpo.study.speller import TARGET, Speller
from hpo.study.wording import problem, written_as

MAX_TRIAL_SECONDS = 600
# Stands for the files of a subject whose trials a script hands over.
GIVEN = "<given trials>"
TOO_FEW_CLASSES = "needs two classes or more, such as {left: 1, right: 2}."
_EXCLUSIVE = {
    "speller": ("window", "class_from", "cue"),
    "class_from": ("onset", "marker", "labels", "events"),
    "onset": ("cue",),
}

Axis = Literal["trials", "channels", "times"]
FilterType = Literal["butterworth", "chebyshev2", "fir"]
Rate = Annotated[float, Field(ge=1, le=100_000)]
Code = Annotated[str, BeforeValidator(lambda v: str(v).lower() if isinstance(v, bool) else v)]


class Files(Section):
    """A name or a glob, with what only these files need."""

    file: str = Field(min_length=1)
    """A file's name, or a glob."""
    signals: str | None = None
    """Replaces `data.signals` for these files."""
    labels: str | None = None
    """Replaces `data.labels` for these files."""
    events: str | None = None
    """Replaces `data.events` for these files."""

    @model_validator(mode="before")
    @classmethod
    def _expand_name(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str | int | Path) else given

    @field_validator("file", mode="before")
    @classmethod
    def _accept_path(cls, given: Any) -> Any:
        return str(given) if isinstance(given, Path) else given


class SubjectFiles(Section):
    train: OneOrMore[Files] = Field(min_length=1)
    """The training files, in order of time: a name, a glob, or a list of them."""
    holdout: OneOrMore[Files] = ()
    """The held-out files. By default the last training session is held out."""
    fractions: Percentages | None = None
    """Replaces `search.fractions` for this subject."""

    @model_validator(mode="before")
    @classmethod
    def _expand_files(cls, given: Any) -> Any:
        return {"train": given} if isinstance(given, str | list) else given


class DataSettings(StudySection):
    root: Path = Field(Path(), validate_default=True)
    """The folder where file names start, relative to the study file."""
    dataset: str | None = None
    """A preset that fills in the other keys. The only one is `kaya2018`."""
    moabb: str | None = None
    """The name of a MOABB data set, in place of files."""
    pattern: str | None = None
    """A glob that holds `{subject}` and `{session}`, in place of `subjects`. `{group}` becomes part
    of the subject's name, for groups or sites that each count their people from 1."""
    subjects: dict[str, SubjectFiles] = {}  # noqa: RUF012
    """Each subject's name and files. A plain list of names means the same as `only`."""
    only: OneOrMore[str] = ()
    """The subjects to keep. By default all are kept."""
    task: OneOrMore[str] | None = None
    """The BIDS task to read, or a list of tasks to pool. By default it is the one that has the
    classes."""
    last_part: float = Field(0.2, gt=0, lt=1)
    """The share that is held out where a subject has only one session."""
    classes: dict[str, OneOrMore[Code]] | None = None
    """Each class's name and its event code or codes, or a plain list of codes. Other events are
    left out. By default each code in the first subject's training files is a class."""
    class_from: str | None = Field(None, min_length=1)
    """With `path`, a whole recording has the class whose code is in its file's name, or else in a
    folder's. Across people, it may instead name a column of `participants`. With `cue`, a
    recording's trials start at those events."""
    participants: str | None = None
    """Across people, a table with a row for each person. Its other columns are tested as confounds.
    By default it is `participants.tsv` in the root, if there is one."""
    cue: str | None = None
    """A trial starts at the next event with this code after its class's event. With `labels`, this
    names the events that the labels belong to."""
    trial: Interval | None = None
    """`[start, end]` in seconds from the cue, without the end. The default is the whole trial where
    the files are already cut, and otherwise the events' duration. With `window`, it is the part of
    each stretch that is used."""
    window: float | None = Field(None, gt=0, le=MAX_TRIAL_SECONDS)
    """Cuts each labelled stretch into trials of this many seconds. A stretch is an event's
    duration, or lasts until the next event."""
    step: float | None = Field(None, ge=0.01)
    """The seconds from one window to the next. By default they do not overlap."""
    sfreq: Rate | None = None
    """The sampling rate in Hz, where the files do not give it."""
    channels: OneOrMore[str] | None = Field(None, min_length=1)
    """The channels to use; by default the EEG channels of the first training file. Where the files
    name none, give a name for every column, or choose among `ch1`, `ch2` and so on."""
    unit: Literal["V", "mV", "uV"] | None = None
    """The signals' unit, where the files do not give it. By default it is judged from the
    amplitude."""
    frequencies: dict[str, PositiveFloat] | None = None
    """Each SSVEP class's name and its stimulus frequency in Hz. Leave out a class such as rest."""
    signals: str | None = None
    """The variable or XDF stream that holds the signals. By default it is found by its shape or
    type."""
    labels: str | None = None
    """The variable, column or file that holds one label for each trial. By default it is found by
    its name or shape. For a speller, it holds the attended symbol of each selection."""
    events: str | None = None
    """A table, an array or an MNE file of events. By default one is looked for beside the
    recording."""
    marker: str | None = None
    """The column, channel or XDF stream that marks the cues. By default it is found by its name or
    type."""
    onset: str | None = None
    """The column, channel or state whose events start the trials, if it is not `marker`. A trial's
    code is then the marker's at that moment, which may be 0."""
    speller: Speller | None = None
    """Makes each flash of a P300 speller a trial, and scores the symbols. One of the two classes is
    `target`; by default they are `{nontarget: 0, target: 1}`."""
    axes: (
        Annotated[tuple[Axis, Axis, Axis], written_as("[trials, channels, times], in any order")]
        | None
    ) = None
    """The order of a 3-D array's axes, such as `[times, channels, trials]`. By default it is found
    from the shape."""

    _origin: Origin = PrivateAttr()
    _has_holdout: bool = PrivateAttr(True)
    _is_across_people: bool = PrivateAttr(False)
    _self_paced: SelfPaced | None = PrivateAttr(None)

    def __eq__(self, other: object) -> bool:
        """Equal wherever the study file lay, since `root` is absolute."""
        return isinstance(other, DataSettings) and self.__dict__ == other.__dict__

    @model_validator(mode="before")
    @classmethod
    def _expand_subjects(cls, given: Any) -> Any:
        """``subjects`` may also be a path pattern, or a list of the names to keep."""
        subjects = given.get("subjects") if isinstance(given, dict) else None
        if not isinstance(subjects, str | int | list | tuple):
            return given
        key = "pattern" if isinstance(subjects, str) and "{" in subjects else "only"
        return given | {"subjects": {}, key: subjects}

    @model_validator(mode="before")
    @classmethod
    def _name_flashes(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("speller") and not given.get("classes"):
            return given | {"classes": {"nontarget": 0, TARGET: 1}}
        return given

    @field_validator("root")
    @classmethod
    def _locate_root(cls, root: Path, info: ValidationInfo) -> Path:
        return (info.context or Origin(Path.cwd())).locate(root)

    @field_validator("dataset")
    @classmethod
    def _check_dataset(cls, name: str | None) -> str | None:
        if name is not None and name not in PRESETS:
            raise problem(
                f"unknown preset '{name}'. {suggest(name, PRESETS)} "
                "A MOABB data set is named with `moabb:`."
            )
        return name

    @field_validator("class_from")
    @classmethod
    def _respell_path(cls, given: str | None) -> str | None:
        return "path" if given and given.lower() == "path" else given

    @field_validator("pattern")
    @classmethod
    def _check_pattern(cls, pattern: str | None) -> str | None:
        for name in re.findall(r"\{(.*?)\}", pattern or ""):
            if name not in ("subject", "session", "group"):
                raise problem(f"{{{name}}} means nothing here. Use {{subject}} and {{session}}.")
        return pattern

    @field_validator("subjects")
    @classmethod
    def _check_names(cls, subjects: dict[str, SubjectFiles]) -> dict[str, SubjectFiles]:
        for name in subjects:
            if not re.fullmatch(r"[^./\\\x00-\x1f][^/\\\x00-\x1f]{0,99}", name):
                raise problem(
                    "a subject's name becomes a file name: use up to 100 characters, with no "
                    "slash and no leading dot.",
                    name,
                )
        return subjects

    @field_validator("classes", mode="before")
    @classmethod
    def _expand_classes(cls, given: Any) -> Any:
        return {str(code): code for code in given} if isinstance(given, list) else given

    @field_validator("classes")
    @classmethod
    def _check_classes(cls, classes: dict[str, tuple[str, ...]] | None) -> Any:
        if classes == {}:  # one is enough beside idle, so the whole study decides on that
            raise problem(TOO_FEW_CLASSES)
        owners: dict[str, str] = {}
        for name, codes in (classes or {}).items():
            if not codes:
                raise problem("has no code. Give the event's code or annotation.", name)
            for code in codes:
                if owners.setdefault(code, name) != name:
                    raise problem(f"'{code}' is also the code of {owners[code]}. Keep one.", name)
        return classes

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> "DataSettings":
        if info.context is not None or not hasattr(self, "_origin"):
            self._origin = info.context or Origin(Path.cwd())
        if sum(map(bool, (self.subjects, self.pattern, self.moabb))) > 1:
            raise problem("give one of `subjects` with files, `pattern` and `moabb`, not several.")
        if not (self.subjects or self.pattern or self.moabb or self._is_bids()):
            raise problem(
                "`subjects` is missing. Add it, as in "
                "`subjects: {S01: {train: day1.edf, holdout: day2.edf}}`."
            )
        _check_interval(self.trial, "trial")
        self._check_design()
        if self.axes is not None and len(set(self.axes)) < 3:
            raise problem("should name each of trials, channels and times once.", "axes")
        for name in self.frequencies or ():
            if self.classes and name not in self.classes:
                hint = suggest(name, self.classes)
                raise problem(f"'{name}' is not a class. {hint}", "frequencies")
        return self

    def _check_design(self) -> None:
        if self.step and not self.window:
            raise problem("needs `window`, the windows' length in seconds.", "step")
        if self.window and self.trial and self.window > self.trial[1] - self.trial[0]:
            raise problem("is longer than `trial`, the part of a stretch to use.", "window")
        if self.class_from and not self.classes:
            raise problem(
                "needs `classes`, with the words that the paths or the table have.", "class_from"
            )
        if self.speller and (len(self.classes or ()) != 2 or TARGET not in (self.classes or ())):
            raise problem(f"a speller has two, and one is called `{TARGET}`.", "classes")
        for key, others in _EXCLUSIVE.items():
            for other in others:
                if getattr(self, key) and getattr(self, other):
                    raise problem(f"does not go with `{other}`. Keep one.", key)

    @property
    def limit(self) -> Path | None:
        """The folder that no path may leave, if there is one."""
        return self._origin.limit

    @property
    def has_holdout(self) -> bool:
        """Whether some recordings are set aside for good. Outer folds take all of them in turn."""
        return self._has_holdout

    @property
    def is_across_people(self) -> bool:
        return self._is_across_people

    @property
    def class_column(self) -> str | None:
        """The column of `participants` that has each person's class, if one does."""
        return None if self.class_from == "path" else self.class_from

    def for_outer_folds(self, *, across_people: bool) -> "DataSettings":
        settings = self.model_copy()
        settings._has_holdout, settings._is_across_people = False, across_people
        return settings

    @property
    def self_paced(self) -> SelfPaced | None:
        return self._self_paced

    def for_self_paced(self, self_paced: SelfPaced) -> "DataSettings":
        settings = self.model_copy()
        settings._self_paced = self_paced
        return settings

    def _is_bids(self) -> bool:
        return (self.root / "dataset_description.json").is_file()


class Preprocess(StudySection):
    band: Annotated[
        Band | Literal["auto"] | None,
        written_as("two numbers, [low, high] in Hz, with a point for decimals, or auto or null"),
        BeforeValidator(refuse_range_in_words),
    ] = "auto"
    """`[low, high]` in Hz, with `null` for an open end, or `null` alone for no filter. `auto` is
    0.1-40 Hz for continuous recordings, and no filter for trials that are already cut."""
    filter: FilterType = "butterworth"
    """The filter's design. `chebyshev2` has a stopband of 40 dB, and `fir` a Hamming window. `fir`
    passes the band's edges, where the other two halve the amplitude."""
    order: int = Field(4, ge=1, le=20)
    """The order of each edge of a Butterworth or Chebyshev filter, in each direction."""
    notch: OneOrMore[PositiveFloat] = Field((), max_length=20)
    """A frequency to remove, or a list of them, in Hz."""
    reference: Literal["none", "average"] = "none"
    """`average` subtracts the mean of the chosen channels from each of them."""
    resample: Rate | None = None
    """The new sampling rate in Hz."""
    baseline: Interval | None = None
    """`[start, end]` in seconds from the cue. Each channel's mean over that time is subtracted. It
    may lie outside `data.trial`."""
    repair: bool = True
    """Finds flat, noisy, bridged and NaN channels, and rebuilds them from the others, in training
    and in use. With `false` they are only named."""
    reject: PositiveFloat | None = None
    """Drops each training trial whose peak-to-peak amplitude on any channel exceeds this many µV.
    The holdout keeps all of its trials, as a decoder in use must."""
    scale: Literal["train", "session", "trial"] = "train"
    """Standardises each channel by the statistics of the fold's training trials, of each session,
    or of each trial. `session` uses the holdout's unlabelled signal."""
    causal: bool = False
    """Makes the filters and the resampling look backwards only, so that a live decoder gives the
    decisions that validation scored. `adapt` then is causal too, unless it says otherwise."""

    @field_validator("band", "notch", "reference", mode="before")
    @classmethod
    def _accept_none(cls, given: Any, info: ValidationInfo) -> Any:
        nothing = {"band": None, "notch": (), "reference": "none"}[str(info.field_name)]
        return nothing if given is None or str(given).lower() == "none" else given

    @model_validator(mode="after")
    def _check(self) -> "Preprocess":
        _check_interval(self.baseline, "baseline")
        low, high = self.band if isinstance(self.band, tuple) else (None, None)
        if low and high and low >= high:
            raise problem(f"should be [low, high] in Hz; got [{low:g}, {high:g}].", "band")
        if low and low < 0.001:
            raise problem("starts below 0.001 Hz. Write 0 for no high-pass.", "band")
        if self.resample and (edge := high or low or 0) >= self.resample / 2:
            raise problem(
                f"{edge:g} Hz is not below {self.resample / 2:g} Hz, the Nyquist frequency after "
                "resampling. Lower the band or raise `resample`.",
                "band",
            )
        if self.causal and self.scale == "session":
            raise problem(
                "`session` scales a trial by later ones, and `preprocess.causal` allows no look "
                "ahead. Use `adapt: scale`, which follows a session as it goes.",
                "scale",
            )
        return self


def _check_interval(interval: tuple[float, float] | None, key: str) -> None:
    if interval is None:
        return
    if interval[0] >= interval[1]:
        raise problem(f"should be [start, end] in seconds; got {list(interval)}.", key)
    if max(map(abs, interval)) > MAX_TRIAL_SECONDS:
        raise problem(f"reaches past {MAX_TRIAL_SECONDS} s. Give seconds, not milliseconds.", key)
