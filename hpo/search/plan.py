"""A study's searches: which trials each may learn from, and which it must never see."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from hpo.cluster.jobs import Inputs
from hpo.data.dataset import Dataset
from hpo.data.preprocessing.cleaning import without_rejected
from hpo.data.trials import Trials, episodes, people
from hpo.data.trials.folds import (
    ENOUGH_BLOCKS,
    Fold,
    block_folds,
    can_be_trusted,
    group_folds,
    training_folds,
)
from hpo.data.trials.independence import by_blocks_alone, independence
from hpo.data.trials.takes import Take
from hpo.errors import InputError
from hpo.metrics import GroupedLabels
from hpo.models.interface import Normalisation, Shape, TrainingSet
from hpo.runs.files import search_name
from hpo.runs.history import SearchHistory
from hpo.runs.records import Units
from hpo.search.outer_folds import OuterFold, outer_folds_of
from hpo.search.window import chosen_length
from hpo.study import Study
from hpo.study.catalogue import tags
from hpo.study.parameter import Values

# Under `folds: auto`, unless a class has fewer trials.
AUTO_FOLDS = 5
# A network starts from this many other subjects at most, so that the cost does not grow with them.
_MOST_PRETRAINING = 10
_FEW_BLOCKS = (
    "the training trials come in blocks of one class, and some class has fewer than "
    f"{ENOUGH_BLOCKS}, so a slow drift can pass for that class and sway the choice of models. Go "
    "by the held-out score. Next time, record more blocks or mix the classes."
)
_ONE_RECORDING = (
    "each class has one training recording, so the recording and the class cannot be told apart. "
    "Only the held-out score counts. Next time, record each class several times, in turns."
)


@dataclass(frozen=True)
class SearchPlan:
    """All that a search is given. The holdout is not part of it."""

    name: str
    subject: str
    fraction: int
    trials: Trials
    folds: list[Fold]
    others: tuple[Trials, ...] = ()  # the other subjects' training trials, with `transfer`
    whole_is_unequal: bool | None = None  # the classes of what `trials` is a fraction of
    frequencies: Mapping[str, float] | None = None
    normalisation: Normalisation = "train"
    outer_fold: int | None = None  # from 1, where the subject has several holdouts in turn

    @property
    def shape(self) -> Shape:
        return Shape.of(self.trials, self.frequencies)

    @property
    def can_judge_models(self) -> bool:
        """Whether its folds are reason enough to stop a model. Where each class is a single block,
        they favour whichever model best tells one stretch of a recording from another."""
        return bool(independence(self.trials).units.max() + 1 > len(self.trials.classes))

    def is_fraction_of(self, other: "SearchPlan") -> bool:
        """Whether its trials are some of the other's, and so none of the other's holdout."""
        has_same_sides = self.subject == other.subject and self.outer_fold == other.outer_fold
        return has_same_sides and self.fraction < other.fraction

    def others_for(self, candidates: Iterable[Values]) -> tuple[Trials, ...]:
        """The other subjects' trials, which go only to models that start from them."""
        if any(tags(values["model"]).fine_tunes for values in candidates):
            return self.others[:_MOST_PRETRAINING]
        return ()

    def inputs_for(self, values: Values) -> Inputs:
        """What the cross-validation of this candidate needs."""
        return {"trials": self.trials, "folds": self.folds, "others": self.others_for([values])}

    def in_memory(self) -> "SearchPlan":
        others = tuple(other.in_memory() for other in self.others[:_MOST_PRETRAINING])
        return replace(self, trials=self.trials.in_memory(), others=others)


@dataclass(frozen=True)
class Split:
    """What a search may learn from, and the holdout, which only validation may use."""

    plan: SearchPlan
    holdout: Trials
    holdout_kind: str
    pipeline: dict[str, Any]
    off_limits: tuple[Trials, ...]  # the whole holdout, and the trials that the fraction leaves out
    with_rejected: Trials | None = None  # the plan's trials before `preprocess.reject`
    # Formats 1 to 3 took the fraction after `preprocess.reject`. This is that split, if it differs.
    as_before: "Split | None" = None
    units: Units | None = None  # of the holdout, where they were found among more trials than its
    # In a self-paced study, the recordings of the plan's windows, and those of the holdout's.
    takes: tuple[Take, ...] = ()
    held_out_takes: tuple[Take, ...] = ()
    all_takes: tuple[Take, ...] = ()  # whole, for `hpo refit`

    @cached_property
    def holdout_units(self) -> Units:
        return self.units or Units.of(GroupedLabels.of_trials(self.holdout))

    @cached_property
    def grouped(self) -> GroupedLabels:
        """The labels of the holdout."""
        return self.holdout_units.group(self.holdout.labels)

    @cached_property
    def unlabelled_holdout(self) -> Trials:
        """What workers get of it."""
        return self.holdout.without_labels()


def plan_splits(study: Study, dataset: Dataset) -> list[Split]:
    splits = [
        _split(study, outer, fraction)
        for outer in outer_folds_of(study, dataset)
        for fraction in sorted(set(outer.fractions))
    ]
    names = [split.plan.name.casefold() for split in splits]
    if twice := [
        split.plan.name for split in splits if names.count(split.plan.name.casefold()) > 1
    ]:
        raise InputError(f"Two searches would be named {twice[0]}. Rename one of their subjects.")
    if not study.self_paced:
        return splits
    shorten = cache(episodes.shortened)  # under `transfer`, all searches have the same `others`
    return [_in_chosen_window(split, shorten) for split in splits]


def _in_chosen_window(split: Split, shorten: Callable[[Trials, int], Trials]) -> Split:
    plan = split.plan
    training = TrainingSet(plan.trials, plan.normalisation, frequencies=plan.frequencies)
    n_times = chosen_length(training, plan.folds)
    others = tuple(shorten(other, n_times) for other in plan.others)
    return replace(
        split,
        plan=replace(plan, trials=shorten(plan.trials, n_times), others=others),
        holdout=shorten(split.holdout, n_times),
        pipeline=split.pipeline | {"n_times": n_times},
        off_limits=tuple(shorten(trials, n_times) for trials in split.off_limits),
        with_rejected=None,
        as_before=None,
    )


def _split(study: Study, outer: OuterFold, fraction: int) -> Split:
    """The fraction is taken first, so that later trials cannot move its end by being rejected."""
    split_of = partial(_split_of, study, outer, fraction)
    after_rejection = [_take_fraction(person.train, fraction) for person in outer.taught]
    if not (limit := study.preprocess.reject):
        return split_of(after_rejection)
    parts = [_take_fraction(person.all_training, fraction) for person in outer.taught]
    with_rejected = _join([kept for kept, _ in parts])
    if fraction == 100:
        return replace(split_of(after_rejection), with_rejected=with_rejected)
    sifted = [
        (without_rejected(kept, limit), without_rejected(left, limit)) for kept, left in parts
    ]
    split = replace(split_of(sifted), with_rejected=with_rejected)
    with suppress(InputError):  # then no earlier release can have begun this search
        split = replace(split, as_before=split_of(after_rejection))
    return split


def _split_of(
    study: Study, outer: OuterFold, fraction: int, parts: list[tuple[Trials, Trials]]
) -> Split:
    """`parts` has each taught subject's trials within the fraction, and those beyond it."""
    name = search_name(outer.subject, fraction, outer.number)
    kept, left_out = zip(*parts, strict=True)
    trials, holdout = _join(kept), _join([person.scored_holdout for person in outer.tested])
    if trials.by_person:
        trials, holdout = people.to_learn_from(trials), people.within_memory(holdout)
    takes, held_out_takes = episodes.on_each_side(outer.tested[0].takes, trials, holdout)
    if takes:
        trials = episodes.within(trials, takes)
    try:
        folds = _folds(trials, study.search.folds, by_subject=outer.tests_new_people)
    except InputError as error:
        raise InputError(f"Search {name}: {error}") from None
    plan = SearchPlan(
        name,
        outer.subject,
        fraction,
        trials,
        folds,
        outer.others,
        whole_is_unequal=outer.has_unequal_classes,
        frequencies=study.data.frequencies,
        normalisation=study.preprocess.scale,
        outer_fold=outer.number,
    )
    return Split(
        plan,
        holdout,
        outer.holdout_kind,
        outer.tested[0].pipeline,
        (_join([person.holdout for person in outer.tested]), *left_out, *outer.unused),
        units=outer.units,
        takes=takes,
        held_out_takes=held_out_takes,
        all_takes=outer.tested[0].takes,
    )


def _take_fraction(trials: Trials, fraction: int) -> tuple[Trials, Trials]:
    """The earliest of the trials, and the rest. Stretches of one class are long, so the earliest
    windows are taken of each class."""
    if fraction == 100 or not trials.are_windows:
        end = len(trials) * fraction // 100
        return trials[:end], trials[end:]
    if trials.in_episodes:
        is_kept = episodes.in_earliest_episodes(trials, fraction / 100)
        return trials[is_kept], trials[~is_kept]
    counts = np.bincount(trials.labels, minlength=len(trials.classes))
    # Across people, everyone keeps a window, however short their recording is.
    n_kept = np.maximum(counts * fraction // 100, int(trials.by_person))
    is_kept = np.isin(np.arange(len(trials)), trials.earliest(n_kept))
    return trials[is_kept], trials[~is_kept]


def as_begun(split: Split, study: Study, begun: Mapping[str, SearchHistory]) -> Split:
    """A search that began under an earlier release keeps its folds and its whole holdout."""
    search = begun.get(split.plan.name)
    if not search or search.facts.knows_origins:
        return split
    split = split.as_before or split
    trials = split.plan.trials
    split = replace(split, holdout=split.off_limits[0])
    if study.protocol == "unseen_subject":
        return split
    # The folds of releases 1.0 and 1.1 cut through blocks.
    cut = training_folds if search.facts.whole_blocks else block_folds
    cut_as_before = partial(cut, known=by_blocks_alone(trials))
    folds = _folds(trials, study.search.folds, by_subject=False, cut=cut_as_before)
    return replace(split, plan=replace(split.plan, folds=folds))


def doubts_on_folds(plans: Sequence[SearchPlan]) -> list[str]:
    """A warning for the searches whose cross-validation a drift could decide, by their reason."""
    by_reason: dict[str, list[str]] = {}
    plans = [plan for plan in plans if not plan.trials.by_person]  # whose folds are whole people
    for plan in (plan for plan in plans if not can_be_trusted(plan.trials, plan.folds)):
        labels, files = plan.trials.labels, plan.trials.files
        is_one_each = (
            len(set(files)) == len(set(labels)) == len(set(zip(files, labels, strict=True)))
        )
        by_reason.setdefault(_ONE_RECORDING if is_one_each else _FEW_BLOCKS, []).append(plan.name)
    return [
        f"Cross-validation cannot be trusted for {', '.join(names)}: {why}"
        for why, names in by_reason.items()
    ]


def _folds(
    trials: Trials,
    wanted: int | str,
    *,
    by_subject: bool,
    cut: Callable[[Trials, int], list[Fold]] = training_folds,
) -> list[Fold]:
    if trials.by_person:
        return people.people_folds(trials, wanted if isinstance(wanted, int) else AUTO_FOLDS)
    if wanted == "sessions":
        return group_folds(trials, "subjects" if by_subject else "sessions")
    if by_subject:
        return group_folds(trials, "subjects", AUTO_FOLDS if wanted == "auto" else int(wanted))
    rarest = int(np.bincount(trials.labels, minlength=len(trials.classes)).min())
    return cut(trials, max(2, min(AUTO_FOLDS, rarest)) if wanted == "auto" else int(wanted))


def _join(parts: Sequence[Trials]) -> Trials:
    return parts[0] if len(parts) == 1 else Trials.join(parts)
