"""A study: its ``search`` and ``validation`` sections, and the whole."""

import re
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    Field,
    PositiveInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from hpo.errors import suggest
from hpo.study import catalogue
from hpo.study.data import TOO_FEW_CLASSES, DataSettings, Preprocess
from hpo.study.document import read_document
from hpo.study.parameter import Value, refuse_untunable
from hpo.study.quantities import Duration, Percentages, Seconds
from hpo.study.recipe import TRAINING_ONLY
from hpo.study.section import OneOrMore, Section, StudySection, validate
from hpo.study.self_paced import NOT_SELF_PACED, SelfPaced
from hpo.study.space import JOINT, Space, Strategy
from hpo.study.wording import problem, shown

_OUTER_FOLDS_OF_PEOPLE = 5

Objective = Literal["accuracy", "balanced_accuracy", "kappa", "loss", "roc_auc"]
Baseline = Literal[
    "csp_lda",
    "filter_bank_csp",
    "tangent_space",
    "svm",
    "knn",
    "cca",
    "slow_lda",
    "filter_bank_tangent",
    "shrinkage_lda",
    "xdawn_tangent",
    "narrow_band_tangent",
    "trca",
]

_LONG_SHOT_BELOW = 0.02  # of all models' shares


class SearchSettings(StudySection):
    fixed: dict[str, Value] = Field(default_factory=dict)
    """Pins any hyperparameter, whether or not the space tunes it, as in `{n_steps: 300}`."""
    space: Space = Field("deep_convnet", validate_default=True)
    """A built-in space's name, a space file's path, or the space itself. `auto` is recommended."""
    sampler: Literal["optuna", "hyperopt", "random"] = "optuna"
    """Proposes the candidates: TPE from Optuna or from Hyperopt, or random draws."""
    candidates: int = Field(100, ge=1, le=100_000)
    """The most candidates that each search tries. Complete, pruned and failed ones count, and
    rejected ones do not. Under `auto`, fewer are tried where models drop out."""
    folds: Annotated[int, Field(ge=2, le=1000)] | Literal["sessions", "auto"] = Field(
        None, validate_default=True
    )
    """The number of folds, or `sessions` to leave out one training session at a time, or `auto`,
    which is 5 unless a class has fewer trials. The default is `auto` in a space that lists models,
    such as `auto`, and otherwise 10."""
    fractions: Percentages = Field((100,), min_length=1)
    """The percentages of the training trials to search on. Each takes the earliest trials."""
    seed: int = Field(0, ge=0)
    """With one worker on one machine's CPU, the same seed gives the same tables, apart from their
    `seconds`. On a GPU, networks' scores differ a little from run to run."""
    objective: Objective | None = None
    """The score that ranks the candidates. The default is accuracy, or balanced accuracy where the
    classes are unequal. `roc_auc` is for two classes."""
    pruning: bool = True
    """Stops a network early once its first folds show that it will not win. In a space that
    lists models, such as `auto`, it also lets a model drop out once it is clearly behind."""
    max_parameters: PositiveInt = 2_000_000
    """A model with more trainable weights than this is rejected."""
    timeout: Duration | None = None
    """The wall-clock time for all searches of one command, as in `90 minutes`, `2 hours` or
    `1h30`. A bare number is seconds. After that time no candidate starts, except that each search
    gets one winner."""
    fold_timeout: Duration = 3600
    """A fit that takes longer than this counts as hung. It is written like `timeout`."""
    warm_start: bool | Path = False
    """`true` first tries the winners of the subject's smaller fractions. The path of another run
    first tries that run's winners. In the service, give that run's name."""

    @model_validator(mode="before")
    @classmethod
    def _pin_model(cls, given: Any) -> Any:
        """``model: x`` is short for ``fixed: {model: x}``; a built-in brings its own space."""
        if not isinstance(given, dict) or "model" not in given:
            return given
        rest = {key: value for key, value in given.items() if key != "model"}
        model, fixed = given["model"], given.get("fixed") or {}
        space = model if model in catalogue.built_in_spaces() else {"parameters": {}}
        pinned = fixed | {"model": model} if isinstance(fixed, dict) else fixed
        return {"space": space} | rest | {"fixed": pinned}

    @field_validator("space", mode="before")
    @classmethod
    def _read_space(cls, given: Any, info: ValidationInfo) -> Any:
        pinned = info.data.get("fixed", {}).get("model")

        def for_model(space: Any) -> Any:
            """A space that names no network is that of the pinned one."""
            return {"model": pinned} | space if pinned and isinstance(space, dict) else space

        if not isinstance(given, str | Path):
            return for_model(given)
        origin: Any = info.context
        if given in catalogue.built_in_spaces():
            path = catalogue.SPACES / f"{given}.yaml"
        elif not (path := origin.locate(given)).is_file():
            hint = suggest(str(given), catalogue.built_in_spaces())
            raise problem(f"'{given}' is neither a built-in space nor a file. {hint}")
        document = read_document(path)
        return validate(Space, replace(document, content=for_model(document.content)), origin)

    @field_validator("fixed", mode="before")
    @classmethod
    def _refuse_untunable(cls, given: Any) -> Any:
        if isinstance(given, dict):
            refuse_untunable({name: [value] for name, value in given.items()})
        return given

    @field_validator("folds", mode="before")
    @classmethod
    def _usual_folds(cls, given: Any, info: ValidationInfo) -> Any:
        space = info.data.get("space")
        return (space.strategy if space else JOINT).folds if given is None else given

    @field_validator("warm_start")
    @classmethod
    def _locate_run(cls, given: bool | Path, info: ValidationInfo) -> bool | Path:
        origin: Any = info.context
        return given if isinstance(given, bool) else origin.locate_run(given)

    @model_validator(mode="after")
    def _check_fixed(self) -> "SearchSettings":
        for name, value in self.fixed.items():
            if message := self.space.problem_with(name, value, self.models):
                raise problem(message, "fixed", name)
        return self

    @property
    def models(self) -> tuple[str, ...]:
        return (str(self.fixed["model"]),) if "model" in self.fixed else self.space.models

    @property
    def shares(self) -> dict[str, float]:
        """Each model's share of the candidates; empty where one sampler chooses among them."""
        shares = self.space.shares
        return {model: shares.get(model, 1) for model in self.models} if shares else {}

    @property
    def strategy(self) -> Strategy:
        return self.space.strategy

    @property
    def tags(self) -> list[catalogue.Tags]:
        """Of each model."""
        return [catalogue.tags(model) for model in self.models]

    def is_long_shot(self, model: str) -> bool:
        """Whether it is a built-in network with a tiny share, as in `auto`. It costs more than all
        the quick models together and seldom gets weight, so it runs only where it is promising."""
        is_network = catalogue.tags(model).is_slow and not catalogue.names_code(model)
        if not (is_network and self.pruning and (shares := self.shares)):
            return False
        return shares[model] < _LONG_SHOT_BELOW * sum(shares.values())

    def for_model(self, model: str) -> "SearchSettings":
        return self.model_copy(update={"fixed": self.fixed | {"model": model}})


class ValidationSettings(StudySection):
    outer_folds: Annotated[int, Field(ge=2, le=1000)] | Literal["sessions"] | None = None
    """Holds out each session in turn, or each of this many blocks of time, in place of one
    holdout. Across people it is the number of groups of people, and 5 by default. Each outer fold
    has a search of its own, and `summary.csv` joins their results."""
    repeats: int = Field(10, ge=1, le=1000)
    """How often the decoder is trained anew and scored. The first repeat is saved. The default is 1
    in `auto` and in spaces without a network."""
    ensemble: int | None = Field(None, ge=1, le=100)
    """How many candidates make up the decoder; by default the space decides, and `auto` keeps
    six at most under `preprocess.causal`. A note says so if fewer ran every fold."""
    keep_default: bool = False
    """Makes the default candidate a member of the decoder, and gives the other places in the
    `ensemble` only to candidates that beat it in cross-validation."""
    training: dict[str, Value] = Field(default_factory=dict)
    """Hyperparameters of training that the decoder's networks get in place of those they were
    searched with, as in `{n_steps: 2400}`. It has no effect where the classes are unequal."""
    decision: Literal["vote", "probability"] = "vote"
    """Whether a trial's crops vote on its class, or their mean probability decides. Under `auto`,
    and where the classes are unequal, probabilities always decide."""
    baselines: OneOrMore[Baseline] | None = None
    """The baselines to score, or `[]` for none. By default some are chosen to suit the study."""
    calibration: OneOrMore[Annotated[int, Field(ge=0, le=100_000)]] = Field((), max_length=30)
    """Numbers of calibration trials of each class to score, as in `[0, 2, 5, 10, 20]`. Each takes
    the trials that `hpo calibrate --trials` would."""
    decision_times: Seconds = Field((), max_length=30)
    """Seconds from a trial's start, as in `[0.5, 1, 2]`. For each, the decoder's members are fitted
    to that much of the trials, and scored on as much of the holdout's."""


class Adapt(Section):
    """Adaptation to the holdout's unlabelled signal."""

    method: Literal["scale", "align", "batch_norm", "align+batch_norm"] = "align+batch_norm"
    """How the decoder adapts."""
    causal: bool = False
    """Adapts each trial by itself and the trials before it alone, as a live BCI must."""

    def uses(self, step: str) -> bool:
        return step in self.method.split("+")

    def __str__(self) -> str:
        return f"{self.method}, causal" if self.causal else self.method


class Study(StudySection):
    name: str = "study"
    """The run goes to `results/<name>`. A study file that gives no name uses its own."""
    data: DataSettings
    """Which recordings to read, and how to cut them into trials."""
    preprocess: Preprocess = Field(default_factory=Preprocess)
    """What is done to the signals before any model sees them."""
    search: SearchSettings = Field({}, validate_default=True)
    """What is tuned, and for how long."""
    validation: ValidationSettings = Field({}, validate_default=True)
    """How each search's decoder is scored on the holdout."""
    protocol: Literal["per_subject", "pooled", "unseen_subject", "across_people"] = "per_subject"
    """`per_subject` gives each subject a search. `pooled` has one search on all subjects, which is
    scored on all their holdouts and on each, and ignores a subject's own `fractions`.
    `unseen_subject` trains on the other subjects alone, with folds by subject. `across_people`
    classifies people: each is held out once, and all of their windows vote."""
    adapt: Adapt | None = None
    """Also scores a decoder that adapts to the new session without its labels. Give `true`, a
    method's name, or the keys of this section."""
    transfer: bool = False
    """Lets the models learn from the other subjects' training sessions too, and writes
    `models/population.hpo`, a decoder for a new person."""
    self_paced: SelfPaced | None = None
    """Makes a decoder of commands, which stays quiet while none is meant, and scores it on the
    whole held-out recordings. Give `true`, or the keys of this section. It needs continuous
    recordings and `preprocess.causal`."""

    @model_validator(mode="before")
    @classmethod
    def _suit_people(cls, given: Any) -> Any:
        """Across people there are always outer folds, and windows are of resting signal."""
        protocol = str(given.get("protocol")) if isinstance(given, dict) else ""
        if re.sub("[ -]", "_", protocol.strip().lower()) != "across_people":
            return given
        data, search, validation = (
            given.get(key) or {} for key in ("data", "search", "validation")
        )
        if not all(isinstance(section, dict) for section in (data, search, validation)):
            return given
        if search.get("space") == "auto" and data.get("window") and not data.get("frequencies"):
            search = search | {"space": catalogue.RESTING_STATE}
        if validation.get("outer_folds") is None:
            validation = validation | {"outer_folds": _OUTER_FOLDS_OF_PEOPLE}
        return given | {"search": search, "validation": validation}

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if not re.fullmatch(r"[^/\\.\x00][^/\\\x00]{0,99}", name):
            raise problem(
                "becomes the name of the run's folder, so use 1 to 100 characters, with no slash "
                f"and no dot at the start; got {shown(name)}."
            )
        return name

    @field_validator("validation")
    @classmethod
    def _usual_repeats(cls, given: ValidationSettings, info: ValidationInfo) -> ValidationSettings:
        search = info.data.get("search")
        if "repeats" in given.model_fields_set or not search:
            return given
        varies = any(tags.needs_seed for tags in search.tags)
        return given.model_copy(update={"repeats": search.strategy.repeats if varies else 1})

    @field_validator("adapt", mode="before")
    @classmethod
    def _expand_adapt(cls, given: Any, info: ValidationInfo) -> Any:
        """Adaptation is causal wherever the filters are, unless the study says otherwise."""
        if given in (False, "no", "off"):
            return None
        if given in (True, "yes", "on"):
            given = {}
        given = {"method": given} if isinstance(given, str) else given
        is_causal = getattr(info.data.get("preprocess"), "causal", False)
        return {"causal": True} | given if is_causal and isinstance(given, dict) else given

    @field_validator("self_paced", mode="before")
    @classmethod
    def _expand_self_paced(cls, given: Any) -> Any:
        if given is False or given in ("no", "off"):
            return None
        return {} if given is True or given in ("yes", "on") else given

    @model_validator(mode="after")
    def _check_self_paced(self) -> "Study":
        classes = self.data.classes
        if not self.self_paced:
            if classes is not None and len(classes) < 2:
                raise problem(TOO_FEW_CLASSES, "data", "classes")
            return self
        if not self.preprocess.causal:
            raise problem(
                "needs filters that do not look ahead. Add `causal: true` under `preprocess:`.",
                "self_paced",
            )
        if self.protocol != "per_subject":
            raise problem(
                "needs `protocol: per_subject`, since a threshold is one person's. To learn from "
                "the other subjects too, write `transfer: true`.",
                "self_paced",
            )
        for key, cure in NOT_SELF_PACED.items():
            if attrgetter(key)(self):
                raise problem(f"does not go with `self_paced`, {cure}", *key.split("."))
        if classes and (complaint := self.self_paced.problem_with(classes)):
            raise problem(complaint, "self_paced", "idle")
        self.__dict__["data"] = self.data.for_self_paced(self.self_paced)
        return self

    @model_validator(mode="after")
    def _check_transfer(self) -> "Study":
        if self.transfer and self.protocol != "per_subject":
            raise problem("needs `protocol: per_subject`; the others pool subjects.", "transfer")
        if self.validation.calibration and self.protocol != "per_subject":
            raise problem("needs `protocol: per_subject`.", "validation", "calibration")
        return self

    @model_validator(mode="after")
    def _check_outer_folds(self) -> "Study":
        at = "validation", "outer_folds"
        if not self.validation.outer_folds:
            return self
        if self.protocol not in ("per_subject", "across_people"):
            raise problem("needs `protocol: per_subject` or `across_people`.", *at)
        if self.validation.calibration:
            raise problem("does not go with `calibration`, which needs one holdout. Keep one.", *at)
        # The study is frozen, and `data` is checked before the key that it depends on.
        self.__dict__["data"] = self.data.for_outer_folds(
            across_people=self.protocol == "across_people"
        )
        return self

    @model_validator(mode="after")
    def _check_people(self) -> "Study":
        if self.protocol != "across_people":
            if self.data.class_column:
                message = "should be 'path', or a table's column under `protocol: across_people`."
                raise problem(message, "data", "class_from")
            if self.data.participants:
                raise problem("needs `protocol: across_people`.", "data", "participants")
            return self
        if self.validation.outer_folds == "sessions":
            message = "should be a number across people, since a person's sessions stay together."
            raise problem(message, "validation", "outer_folds")
        evens_out = (
            "evens out each recording, and so removes what tells people apart. Leave it out."
        )
        if self.adapt:
            raise problem(evens_out, "adapt")
        if self.preprocess.scale == "session":
            raise problem(f"`session` {evens_out}", "preprocess", "scale")
        if self.data.speller:
            raise problem("does not go with `protocol: across_people`.", "data", "speller")
        return self

    @model_validator(mode="after")
    def _check_training(self) -> "Study":
        search, at = self.search, ("validation", "training")
        has_only_networks = all(tags.takes_recipe for tags in search.tags)
        if self.validation.training and (search.strategy.by_model or not has_only_networks):
            raise problem(
                "needs a space of networks alone, such as deep_convnet. This one weighs its models "
                "by how they did in the search, so set their training in `search.fixed`.",
                *at,
            )
        for name, value in self.validation.training.items():
            if name not in TRAINING_ONLY:
                hint = suggest(name, TRAINING_ONLY)
                message = (
                    f"'{name}' is no hyperparameter of training alone. One that changes the "
                    f"network or its crops belongs in `search.fixed`. {hint}"
                )
                raise problem(message, *at, name)
            if complaint := search.space.problem_with(name, value, search.models):
                raise problem(complaint, *at, name)
        return self

    @model_validator(mode="after")
    def _check_keep_default(self) -> "Study":
        if not self.validation.keep_default:
            return self
        at = "validation", "keep_default"
        if self.search.strategy.by_model:
            raise problem("does not go with a space that weighs its models, such as auto.", *at)
        if self.ensemble < 2:
            message = "leaves the winner no place. Set `ensemble` to 2 or more, or leave this out."
            raise problem(message, *at)
        return self

    @model_validator(mode="after")
    def _check_cca(self) -> "Study":
        if "cca" in (self.validation.baselines or ()) and not self.data.frequencies:
            raise problem("cca needs `data.frequencies`.", "validation", "baselines")
        return self

    @property
    def ensemble(self) -> int:
        """How many of the best candidates make up a search's decoder."""
        return self.validation.ensemble or self.search.space.ensemble


def place_of(key: str) -> tuple[str, ...] | None:
    """The path to this key in a study, if it has one. The key may be written `search.folds`."""
    name = key.rpartition(".")[2]
    sections: dict[str, type[Section]] = {
        "data": DataSettings,
        "preprocess": Preprocess,
        "search": SearchSettings,
        "validation": ValidationSettings,
        "self_paced": SelfPaced,
    }
    if name in Study.model_fields:
        return (name,)
    for section_name, section in sections.items():
        if name in section.model_fields:
            return section_name, name
    if name == "model":
        return "search", name
    if any(catalogue.takes(model, name) for model in catalogue.built_in_models()):
        return "search", "fixed", name
    return None
