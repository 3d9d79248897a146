"""A study's `search` section: the folds and the fractions that its trials allow."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hpo.data.dataset import Dataset
from hpo.data.inspection.guess import Doubt, Guess, some_of
from hpo.data.inspection.study_guess import StudyGuess
from hpo.data.inspection.trial import Cut
from hpo.data.sharing import why_unlike
from hpo.errors import InputError
from hpo.metrics import are_unequal
from hpo.models.interface import Shape
from hpo.search.drawing import unfit_models
from hpo.search.plan import plan_splits
from hpo.study import Study, catalogue
from hpo.study.document import Document
from hpo.study.presets import THESIS_FRACTIONS
from hpo.study.section import Origin, validate
from hpo.study.settings import SearchSettings
from hpo.writing import path_from

CONVNET = "deep_convnet"
# The ConvNet's windows are counted in samples. At this rate they last 0.5 and 1 s, as its thesis
# says that they do.
_CONVNET_RATE, _SHORT_WINDOW, _LONG_WINDOW = 100, 50, 100
_CONVNET_TOP_HZ = 45
_FEWEST_FOR_TRANSFER = 3  # subjects
# The ConvNet's `validation` section. docs/accuracy.md gives what each part gains.
CONVNET_VALIDATION: dict[str, Any] = {
    "ensemble": 4,
    "keep_default": True,
    "decision": "probability",
    "training": {
        "optimizer": "adamw",
        "learning_rate": 0.005,
        "weight_decay": 2.0,
        # Without it, so strong a decay can shrink a deep network until its output is constant.
        "batch_normalization": True,
        "crop_offsets": "any",
        "channel_scaling": 0.3,
    },
}


@dataclass(frozen=True)
class SearchGuess:
    """What is left at None keeps the study's default."""

    space: str
    folds: Guess[int] | None = None
    fractions: Guess[list[int]] | None = None
    fewer_fractions: dict[str, list[int]] = field(default_factory=dict)  # by subject
    fixed: Guess[dict[str, int]] | None = None
    transfer: bool = False
    validation: Guess[dict[str, Any]] | None = None


def space_as_written(space: str, target: Path) -> str:
    """A built-in space's name, or the way from the study to a space's file. It is checked here,
    before any recording is read."""
    validate(SearchSettings, Document({"space": space}, "--space"), Origin(Path.cwd()))
    if space in catalogue.built_in_spaces():
        return space
    return path_from(target.resolve().parent, Path(space).expanduser().resolve()).as_posix()


def suited_to_convnet(guess: StudyGuess) -> StudyGuess:
    """The rate at which its windows last 0.5 and 1 s, and a band and a trial to match."""
    reason = (
        f"At this rate, windows of {_SHORT_WINDOW} and {_LONG_WINDOW} samples last 0.5 and 1 s."
    )
    guess = replace(guess, rate=Guess(_CONVNET_RATE, reason))
    if (band := guess.band.value) and band[1] > _CONVNET_TOP_HZ:
        reason = f"{guess.band.reason} It ends at {_CONVNET_TOP_HZ} Hz, since the rate is low."
        guess = replace(guess, band=Guess((band[0], _CONVNET_TOP_HZ), reason))
    frequencies = guess.paradigm.value.frequencies
    if too_fast := [name for name, hertz in frequencies.items() if hertz > _CONVNET_TOP_HZ]:
        text = (
            f"The flicker of {some_of(too_fast)} is too fast for {CONVNET}'s rate of "
            f"{_CONVNET_RATE} Hz. Raise `resample` and the band, or choose another space."
        )
        guess = replace(
            guess, warnings=(*guess.warnings, Doubt(text, keys=("preprocess", "search.space")))
        )
    # Other trials end before the next cue, and cannot be longer.
    if guess.paradigm.value.kind == "evoked" and guess.cut.value.trial:
        reason = "It holds the longer window, even if the next cue comes sooner."
        cut = Cut((0, _LONG_WINDOW / _CONVNET_RATE))
        guess = replace(guess, cut=replace(guess.cut, value=cut, reason=reason))
    return guess


def why_no_folds(study: Study, dataset: Dataset) -> dict[str, str]:
    """The subjects for whom a run could plan no number of folds, with the error that it gives."""
    failures = {}
    for name in dataset.subjects:
        errors = (_error_of_plan(study, dataset, name, folds) for folds in _fold_counts(study))
        first_error = next(errors)
        if first_error and all(errors):
            failures[name] = first_error
    return failures


def guess_search(space: str, study: Study, dataset: Dataset) -> SearchGuess:
    search = SearchGuess(space, folds=_most_folds(study, dataset))
    if space == CONVNET:
        search = _with_thesis_fractions(search, study, dataset)
        return replace(
            search, fixed=_window_that_fits(dataset), validation=_convnet_validation(dataset)
        )
    subjects = dataset.subjects.values()
    can_transfer = len(subjects) >= _FEWEST_FOR_TRANSFER and not why_unlike(subjects)
    return replace(search, transfer=space == "auto" and can_transfer)


def check_models(study: Study, shape: Shape) -> None:
    """Refuse a space of which no model can work, as SSVEP's cannot without frequencies. Networks
    are left to the run, since their libraries take long to import."""
    if any(tags.needs_device for tags in study.search.tags):
        return
    unfit = unfit_models(study.search, shape)
    if len(unfit) == len(study.search.models):
        model, reason = next(iter(unfit.items()))
        raise InputError(f"{model} cannot work on these trials. {reason}")


def _fold_counts(study: Study) -> Sequence[int | str]:
    """The space's usual folds, and then each smaller number."""
    usual = study.search.folds
    return range(usual, 1, -1) if isinstance(usual, int) else [usual]


def _error_of_plan(
    study: Study, dataset: Dataset, subject: str, folds: int | str, fraction: int = 100
) -> str | None:
    """What a run would stop with, when it plans this one search."""
    search = study.search.model_copy(update={"folds": folds, "fractions": (fraction,)})
    alone = replace(dataset, subjects={subject: dataset.subjects[subject]})
    try:
        plan_splits(study.model_copy(update={"search": search}), alone)
    except InputError as error:
        return str(error)
    return None


def _most_folds(study: Study, dataset: Dataset) -> Guess[int] | None:
    usual = study.search.folds
    for folds in _fold_counts(study):
        errors = (_error_of_plan(study, dataset, name, folds) for name in dataset.subjects)
        if isinstance(folds, int) and not any(errors):
            if folds == usual:
                whole = "selections" if study.data.speller else "trials"
                return Guess(folds, f"Each fold is a stretch of time, with whole {whole}.")
            return Guess(folds, f"Some subject has too few training trials for {usual} folds.")
    return None


def _with_thesis_fractions(search: SearchGuess, study: Study, dataset: Dataset) -> SearchGuess:
    folds = search.folds.value if search.folds else study.search.folds
    possible = {
        name: [
            fraction
            for fraction in THESIS_FRACTIONS
            if fraction == 100 or not _error_of_plan(study, dataset, name, folds, fraction)
        ]
        for name in dataset.subjects
    }
    most = max(possible.values(), key=len)
    reason = "Each subject has a search on each of these percentages of their training trials."
    if missing := [str(fraction) for fraction in THESIS_FRACTIONS if fraction not in most]:
        reason += f" The thesis has {some_of(missing)} too, which leaves too few for the folds."
    fewer = {name: fractions for name, fractions in possible.items() if fractions != most}
    return replace(search, fractions=Guess(most, reason), fewer_fractions=fewer)


def _convnet_validation(dataset: Dataset) -> Guess[dict[str, Any]] | None:
    if any(are_unequal(subject.train.labels) for subject in dataset.subjects.values()):
        # Such a decoder is calibrated on the search's folds, and so keeps the search's training.
        return None
    reason = (
        "The default candidate and up to three that beat it are trained anew in a way that suits "
        "a new session, and their mean probability decides. Delete this section to train the "
        "winner alone as it was searched and let its crops vote, as the thesis does."
    )
    return Guess(CONVNET_VALIDATION, reason)


def _window_that_fits(dataset: Dataset) -> Guess[dict[str, int]] | None:
    n_times = min(subject.train.signals.shape[-1] for subject in dataset.subjects.values())
    seconds = n_times / _CONVNET_RATE
    if n_times < _SHORT_WINDOW:
        raise InputError(
            f"Trials of {seconds:g} s are shorter than both of {CONVNET}'s windows. Lengthen "
            "`data.trial`, raise `preprocess.resample`, or choose another space."
        )
    if n_times < _LONG_WINDOW:
        reason = f"The window of 1 s does not fit in trials of {seconds:g} s."
        return Guess({"window_size": _SHORT_WINDOW}, reason)
    return None
