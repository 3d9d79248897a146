"""A study's searches: which trials each may learn from, and which it must never see."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpo.data.dataset import Dataset, Subject
from hpo.data.folds import Fold, block_folds, group_folds
from hpo.data.trials import Trials
from hpo.errors import InputError
from hpo.study import Study


@dataclass(frozen=True)
class SearchPlan:
    """All that a search is given. The holdout is not part of it."""

    name: str
    subject: str
    fraction: int
    trials: Trials
    folds: list[Fold]
    others: tuple[Trials, ...] = ()  # the other subjects' training trials, with `transfer`

    @property
    def inputs(self) -> tuple[Any, ...]:
        return self.trials, self.folds, *self.others


@dataclass(frozen=True)
class Case:
    """A search, and what only validation may use."""

    plan: SearchPlan
    holdout: Trials
    holdout_kind: str
    pipeline: dict[str, Any]
    off_limits: tuple[Trials, ...]  # the holdout, and the trials that the fraction leaves out


def search_name(subject: str, fraction: int) -> str:
    return f"{subject}{'-' if subject[-1].isdigit() else ''}{fraction}"


def plan_cases(study: Study, dataset: Dataset) -> list[Case]:
    subjects = list(dataset.subjects.values())
    if (study.transfer or study.protocol == "unseen_subject") and len(subjects) < 2:
        raise InputError("transfer and `protocol: unseen_subject` need several subjects; got one.")
    groups = [("pooled", subjects)] if study.protocol == "pooled" else []
    cases = [
        _case(study, name, tested, subjects, fraction)
        for name, tested in groups or [(subject.name, [subject]) for subject in subjects]
        for fraction in sorted(set((not groups and tested[0].fractions) or study.search.fractions))
    ]
    names = [case.plan.name.casefold() for case in cases]
    if twice := [case.plan.name for case in cases if names.count(case.plan.name.casefold()) > 1]:
        raise InputError(f"Two searches would be named {twice[0]}. Rename one of their subjects.")
    return cases


def _case(
    study: Study, subject: str, tested: list[Subject], everyone: list[Subject], fraction: int
) -> Case:
    name, unseen = search_name(subject, fraction), study.protocol == "unseen_subject"
    rest = [other for other in everyone if other not in tested]
    taught, model = rest if unseen else tested, tested[0].train
    kept = [len(each.train) * fraction // 100 for each in taught]
    trials = _join([_like(s.train[:n], model) for s, n in zip(taught, kept, strict=True)])
    try:
        if study.search.folds == "sessions" and not unseen:
            folds = group_folds(trials, "sessions")
        elif unseen:
            at_most = None if study.search.folds == "sessions" else study.search.folds
            folds = group_folds(trials, "subjects", at_most)
        else:
            folds = block_folds(trials, int(study.search.folds))
    except InputError as error:
        raise InputError(f"Search {name}: {error}") from None
    others = tuple(_like(other.train, model) for other in rest) if study.transfer else ()
    holdout = _join([_like(each.holdout, model) for each in tested])
    left_out = [each.train[n:] for each, n in zip(taught, kept, strict=True)]
    return Case(
        SearchPlan(name, subject, fraction, trials, folds, others),
        holdout,
        "subject" if unseen else min(each.holdout_kind for each in tested),
        tested[0].pipeline,
        (holdout, *left_out, *([tested[0].train] if unseen else [])),
    )


def _join(parts: Sequence[Trials]) -> Trials:
    return parts[0] if len(parts) == 1 else Trials.join(parts)


def _like(trials: Trials, model: Trials) -> Trials:
    """One subject's trials, with another's order of channels."""
    ours, theirs = ([name.casefold() for name in t.ch_names] for t in (trials, model))
    shapes = [(t.sfreq, t.signals.shape[1:]) for t in (trials, model)]
    if sorted(ours) != sorted(theirs) or shapes[0] != shapes[1]:
        described = [
            f"{t.subjects[0]} has {t.duration:g} s at {t.sfreq:g} Hz of {', '.join(t.ch_names)}"
            for t in (trials, model)
        ]
        raise InputError(
            f"Subjects that are trained together need like trials, but {'; '.join(described)}. "
            "Set data.channels, data.trial and preprocess.resample."
        )
    if ours == theirs:
        return trials
    order = np.array([ours.index(name) for name in theirs])
    return replace(trials, signals=trials.signals[:, order], ch_names=model.ch_names)
