"""How a set of trials is laid out: its classes' shares, subjects, sessions and blocks."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpo.data.trials import Trials
from hpo.data.trials.blocks import class_counts, find_blocks, numbered
from hpo.data.trials.independence import independence

Array = NDArray[Any]
Metric = Literal["accuracy", "balanced_accuracy"]

# Rejected trials and random cues leave classes a little unequal in a study that meant them equal.
UNEQUAL_RATIO = 1.25


@dataclass(frozen=True, eq=False)
class GroupedLabels:
    """Labels, with the units of evidence that `independence` finds. Each array has the shape
    (n_trials,).

    Scores are taken within sessions, or recognising the session would pass for knowing the class.
    """

    true: Array
    subjects: Array  # counted from 0
    sessions: Array  # counted from 0, across the subjects
    units: Array  # counted from 0: the trial's person, session or block, or the trial itself
    # These two are those of `Independence`.
    selections: Array | None = None
    largest_unit: str = "block"
    # Whether outer folds are joined in it, each of whose decoders learnt from the others' trials.
    is_joined: bool = False
    # Across people: a unit is one person's trials of one class, which decide together.
    by_person: bool = False

    @staticmethod
    def of(
        true: ArrayLike,
        subjects: ArrayLike | None = None,
        sessions: ArrayLike | None = None,
        files: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        stimuli: ArrayLike | None = None,
    ) -> "GroupedLabels":
        """For trials in order of time, of which only these columns are known.

        `groups` and `stimuli` are those of `Trials`.
        """
        labels = np.asarray(true, np.int64)
        blocks = find_blocks(labels, subjects, sessions, files, groups, stimuli)
        return GroupedLabels(labels, numbered(subjects, len(labels)), *blocks)

    @staticmethod
    def of_trials(trials: Trials) -> "GroupedLabels":
        known = independence(trials)
        return GroupedLabels(
            trials.labels,
            known.people,
            known.sessions,
            known.units,
            known.selections,
            known.largest_unit,
            by_person=trials.by_person,
        )

    def __getitem__(self, which: Array) -> "GroupedLabels":
        columns = (numbered(column[which]) for column in (self.subjects, self.sessions, self.units))
        selections = None if self.selections is None else numbered(self.selections[which])
        subjects, sessions, units = columns
        return replace(
            self,
            true=self.true[which],
            subjects=subjects,
            sessions=sessions,
            units=units,
            selections=selections,
        )

    @property
    def inflation(self) -> int:
        """How many times a score's variance may be that of independent units.

        Two units in different outer folds each help to decide the other. So whatever they share by
        luck counts twice, and with nothing to find, the variance of a linear decoder doubles.
        """
        return 2 if self.is_joined else 1

    @property
    def clusters(self) -> Array:
        """What varies independently, and so stays whole in folds, intervals and comparisons."""
        if self.by_person:
            return self.subjects
        return self.units if self.selections is None else self.selections

    @property
    def n_units(self) -> int:
        return int(self.units.max()) + 1

    @property
    def n_subjects(self) -> int:
        return int(self.subjects.max()) + 1

    @property
    def n_sessions(self) -> int:
        return int(self.sessions.max()) + 1

    @property
    def blocked(self) -> bool:
        return self.n_units < len(self.true)

    @property
    def unit(self) -> str:
        if self.selections is not None and self.largest_unit != "episode":
            return "selection"
        return self.largest_unit if self.blocked or self.by_person else "trial"

    @property
    def counts(self) -> Array:
        """Trials, (n_sessions, n_classes)."""
        return class_counts(self.true, self.sessions)

    @property
    def has_one_class(self) -> bool:
        """Whether no subject has two classes to tell apart."""
        return bool(((self.counts > 0).sum(axis=1) < 2).all())

    def weights(self, metric: Metric) -> Array:
        if not self.by_person:
            return trial_weights(self.true, self.sessions, metric)
        first = self.first_of_units
        of_units = trial_weights(self.true[first], self.sessions[first], metric)
        return np.asarray((of_units / np.bincount(self.units))[self.units])

    @property
    def first_of_units(self) -> Array:
        """The index of each unit's first trial."""
        return np.unique(self.units, return_index=True)[1]


def trial_weights(true: Array, groups: ArrayLike | None, metric: Metric) -> Array:
    """Each trial's share of a score; they sum to 1.

    Balanced accuracy weighs the classes alike within each group: a subject, or a session. A group
    weighs as much as its trials.
    """
    if metric == "accuracy":
        return np.full(len(true), 1 / len(true))
    groups = numbered(groups, len(true))
    counts = class_counts(true, groups)
    per_class = counts.sum(axis=1) / (counts > 0).sum(axis=1) / len(true)
    return np.asarray(per_class[groups] / counts[groups, true])


def are_unequal(
    true: Array, subjects: ArrayLike | None = None, ratio: float = UNEQUAL_RATIO
) -> bool:
    """Whether any subject's largest class has over `ratio` times the trials of their smallest.

    One trial more is no imbalance: an odd number cannot be split evenly.
    """
    present = (counts[counts > 0] for counts in class_counts(true, numbered(subjects, len(true))))
    return any(counts.max() > max(ratio * counts.min(), counts.min() + 1) for counts in present)
