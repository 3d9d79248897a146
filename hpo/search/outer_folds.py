"""Who teaches and who is tested, for each holdout that a study takes.

Every protocol is a list of `OuterFold`s. A fixed holdout is the case of one for each subject.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hpo.data.dataset import Dataset, Subject
from hpo.data.errors import naming
from hpo.data.preprocessing.cleaning import without_rejected
from hpo.data.sharing import why_unlike
from hpo.data.trials import Trials, outer_folds, people
from hpo.errors import InputError
from hpo.metrics import GroupedLabels, are_unequal
from hpo.runs.records import Units
from hpo.study import Study

# The subject of a study across people.
EVERYONE = "all"


@dataclass(frozen=True)
class OuterFold:
    """A search learns from the training trials of `taught`, and is scored on the holdouts of
    `tested`."""

    subject: str  # whose result it is
    taught: list[Subject]
    tested: list[Subject]
    holdout_kind: str
    fractions: tuple[int, ...]
    number: int | None = None  # from 1, where the subject's result joins several
    others: tuple[Trials, ...] = ()  # the other subjects' training trials, with `transfer`
    unused: tuple[Trials, ...] = ()  # the tested subjects' trials that are on neither side
    # Of the held-out trials, as they were found among all of the subject's. A holdout by itself may
    # be too short to show its blocks.
    units: Units | None = None

    @property
    def tests_new_people(self) -> bool:
        return self.holdout_kind == "subject"

    @property
    def has_unequal_classes(self) -> bool:
        if self.holdout_kind == "people":
            classes = _classes_of([*self.taught, *self.tested])
            return are_unequal(np.concatenate(classes))
        return any(are_unequal(subject.train.labels) for subject in self.taught)


def outer_folds_of(study: Study, dataset: Dataset) -> list[OuterFold]:
    subjects = list(dataset.subjects.values())
    if len(subjects) < 2 and (study.transfer or study.protocol == "unseen_subject"):
        raise InputError("transfer and `protocol: unseen_subject` need several subjects; got one.")
    if (study.transfer or study.protocol != "per_subject") and (reason := why_unlike(subjects)):
        raise InputError(reason)
    if study.protocol == "across_people":
        return list(_of_people(study, subjects))
    if study.protocol == "pooled":
        kind = min(subject.holdout_kind for subject in subjects)
        return [OuterFold("pooled", subjects, subjects, kind, study.search.fractions)]
    return [fold for subject in subjects for fold in _of_subject(study, subject, subjects)]


def _of_people(study: Study, everyone: list[Subject]) -> Iterator[OuterFold]:
    classes, n_folds = _classes_of(everyone), int(study.validation.outer_folds or 0)
    if (fewest := people.people_in_each_class(classes).min()) < n_folds:
        raise InputError(
            f"The smallest class has {fewest} people, so not each of {n_folds} outer folds can "
            f"hold one out. Set `validation.outer_folds` to {fewest} or fewer."
        )
    folds = people.deal(classes, n_folds)
    for fold in range(n_folds):
        taught = [everyone[person] for person in np.flatnonzero(folds != fold)]
        tested = [everyone[person] for person in np.flatnonzero(folds == fold)]
        tested = [replace(person, holdout=person.all_training) for person in tested]
        yield OuterFold(EVERYONE, taught, tested, "people", study.search.fractions, fold + 1)


def _classes_of(subjects: list[Subject]) -> list[tuple[int, ...]]:
    return [people.classes_in(subject.train.labels) for subject in subjects]


def _of_subject(study: Study, subject: Subject, everyone: list[Subject]) -> Iterator[OuterFold]:
    rest = [other for other in everyone if other is not subject]
    fixed = OuterFold(
        subject.name,
        [subject],
        [subject],
        subject.holdout_kind,
        subject.fractions or study.search.fractions,
        others=tuple(other.train for other in rest) if study.transfer else (),
    )
    if study.protocol == "unseen_subject":
        yield replace(fixed, taught=rest, holdout_kind="subject", unused=(subject.train,))
    elif study.validation.outer_folds:
        yield from _in_turn(study, subject, fixed)
    else:
        yield fixed


def _in_turn(study: Study, subject: Subject, fixed: OuterFold) -> Iterator[OuterFold]:
    """A holdout keeps the trials that `preprocess.reject` drops from a training set."""
    wanted, limit = study.validation.outer_folds, study.preprocess.reject
    trials = subject.all_training
    with naming(f"Subject {subject.name}"):
        if isinstance(wanted, int):
            kind, folds = "block", outer_folds.by_time(trials, wanted)
        else:
            kind, folds = "session", outer_folds.by_session(trials)
    if trials.in_episodes:  # a recording of rest is there to be learnt from
        folds = [fold for fold in folds if trials.labels[fold.test].min() < len(trials.classes) - 1]
    grouped = GroupedLabels.of_trials(trials)
    for number, (train, test) in enumerate(folds, 1):
        divided = replace(
            subject,
            train=without_rejected(trials[train], limit),
            holdout=trials[test],
            with_rejected=trials[train] if limit else None,
        )
        yield replace(
            fixed,
            taught=[divided],
            tested=[divided],
            holdout_kind=kind,
            number=number,
            unused=(trials[np.setdiff1d(np.arange(len(trials)), np.r_[train, test])],),
            units=Units.of(grouped, test),
        )
