"""What is independent among a set of trials.

Folds, the check of the holdout, calibration's estimate, tests and intervals all ask
`independence`. A decoder can be right on all the trials of one person, session or block for one
wrong reason, so the largest of these that has a single class is the unit of evidence.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hpo.data.files.people import implied_people, sitting_in
from hpo.data.trials import Trials
from hpo.data.trials.blocks import Array, find_blocks, numbered, of_one_class
from hpo.data.trials.derived import derived
from hpo.data.trials.places import Places, places_of


@dataclass(frozen=True, eq=False)
class Independence:
    """Each array counts from 0, and has the shape (n_trials,)."""

    people: Array  # between whom a difference is tested
    sessions: Array  # within which scores are taken; each holds several classes
    units: Array  # in order of time
    # What holds several classes and yet stays whole. In a speller, a unit is one stimulus' flashes
    # in a selection. In a self-paced study these are the episodes, and a unit is one class in one.
    selections: Array | None
    # What a unit of several trials is: "person", "session", "block" or "episode".
    largest_unit: str
    places: Places
    order: Array  # the trials in order of time

    @property
    def clusters(self) -> Array:
        """What stays whole in folds."""
        return self.units if self.selections is None else self.selections

    def clear_of(self, chosen: Array) -> Array:
        """The trials that share no sample with any of the `chosen` ones."""
        return np.flatnonzero(~self.places.touching(chosen))

    def apart_from(self, chosen: Array) -> Array:
        """The trials that share neither a sample nor a unit with any of the `chosen` ones."""
        clear = self.clear_of(chosen)
        return clear[~np.isin(self.clusters[clear], self.clusters[chosen])]


def independence(trials: Trials) -> Independence:
    """The trials may come in any order. Time and memory grow linearly with their number."""
    return derived(trials, "independence", lambda: _independence(trials), _n_bytes)


def _n_bytes(known: Independence) -> int:
    fields = (*vars(known).values(), *vars(known.places).values())
    return sum(field.nbytes for field in fields if isinstance(field, np.ndarray))


def _independence(trials: Trials) -> Independence:
    places = places_of(trials)
    order, labels, subjects = places.order, trials.labels, numbered(trials.subjects)
    if trials.by_person:
        sessions, units = units_of_people(subjects, labels)
        return Independence(subjects, sessions, units, None, "person", places, order)
    people = _combined(subjects, people_of(trials))
    files = _combined(people, trials.files)
    stretches = trials.groups
    if trials.in_episodes:
        stretches = stretches * len(trials.classes) + labels
    columns = labels, subjects, trials.sessions, files, stretches, trials.stimuli
    in_time, back = find_blocks(*(column[order] for column in columns)), order.argsort()
    sessions, units, largest_unit = in_time.sessions[back], in_time.units[back], "block"
    if trials.in_episodes:
        # Recordings of one class have no contrast in them, and may all be of one person or day.
        units = _merged(units, _combined(sessions, labels), of_one_class(labels, files))
        return Independence(
            _named(trials), sessions, units, trials.groups, "episode", places, order
        )
    if in_time.selections is not None:
        selections = in_time.selections[back]
        return Independence(
            _named(trials), sessions, units, selections, largest_unit, places, order
        )

    units = _merged(units, *_crops_of_one_trial(places, labels))
    sittings = _combined(people, sittings_of(trials))
    by_session = _merged(units, sittings, of_one_class(labels, sittings))
    if by_session.max() < units.max():
        units, largest_unit = by_session, "session"
    if people.max() > subjects.max():  # a subject of the study is really several people
        # A person may have a file of each class, or two people in two groups may share a number.
        units = _merged(units, _combined(people, labels), of_one_class(labels, files))
        if of_one_class(labels, people).any():
            largest_unit = "person"
    return Independence(_named(trials), sessions, units, None, largest_unit, places, order)


def units_of_people(people: Array, labels: Array) -> tuple[Array, Array]:
    """Across people, the `sessions` and the `units`, each of which is one person in one class.

    People of one class are compared with each other, and people of several with themselves.
    """
    sessions = numbered(np.where(of_one_class(labels, people), -1, people))
    return sessions, numbered(people * (labels.max() + 1) + labels)


def by_blocks_alone(trials: Trials) -> Independence:
    """What releases up to 1.2 took for independent. A search that began there keeps its folds."""
    columns = trials.subjects, trials.sessions, trials.files, trials.groups, trials.stimuli
    no_digests, no_times = np.zeros_like(trials.digests), np.full(len(trials), np.nan)
    places = places_of(replace(trials, digests=no_digests, event_times=no_times))
    return Independence(
        numbered(trials.subjects),
        *find_blocks(trials.labels, *columns),
        "block",
        places,
        np.arange(len(trials)),
    )


def people_of(trials: Trials) -> Array:
    """Each trial's person as a table or a path names or implies them, or else an empty name."""
    paths, first, files = np.unique(trials.files, return_index=True, return_inverse=True)
    if (trials.people != "").any() or not of_one_class(trials.labels, files).all():
        return trials.people
    labels_of_files = dict(zip(paths.tolist(), trials.labels[first].tolist(), strict=True))
    implied = implied_people(labels_of_files, trials.classes)
    return np.array([implied.get(path, "") for path in paths.tolist()])[files]


def _named(trials: Trials) -> Array:
    """The study's subjects, of whom those whose files all name the same person are one."""
    names = trials.subjects.astype(object)
    for subject in np.unique(trials.subjects):
        is_subject = trials.subjects == subject
        people = np.unique(trials.people[is_subject])
        if len(people) == 1 and people[0]:
            names[is_subject] = f"/{people[0]}"
    return _in_order_of(numbered(names.astype(str)), numbered(trials.subjects))


def _in_order_of(groups: Array, ranks: Array) -> Array:
    """The groups, numbered anew by the lowest rank in each."""
    lowest = np.full(groups.max() + 1, ranks.max())
    np.minimum.at(lowest, groups, ranks)
    return numbered(lowest[groups])


def sittings_of(trials: Trials) -> Array:
    """Files that a study lists one by one are sessions of their own, whatever their paths say."""
    paths, files = np.unique(trials.files, return_inverse=True)
    named = np.array([sitting_in(path) for path in paths.tolist()])[files]
    return np.where(named != "", named, trials.sessions)


def _crops_of_one_trial(places: Places, labels: Array) -> tuple[Array, Array]:
    """Each trial's chain of overlapping trials, and whether that is a unit.

    It is where most trials overlap and no chain mixes the classes, as a stream of stimuli would.
    """
    order = places.order
    is_new = np.diff(places.recordings[order]) != 0
    is_new |= np.diff(places.starts[order]) >= places.reach
    chains = np.r_[0, np.cumsum(is_new)][order.argsort()]
    are_crops = (
        of_one_class(labels, chains).all() and np.mean(np.bincount(chains)[chains] > 1) > 0.5
    )
    return chains, np.full(len(labels), are_crops)


def _combined(numbers: Array, names: Array) -> Array:
    return numbered(numbers * len(numbers) + numbered(names))


def _merged(units: Array, groups: Array, is_member: Array) -> Array:
    """The units, of which those that have members of the same group become one."""
    if not is_member.any():
        return units
    n_units = units.max() + 1
    size = n_units + groups.max() + 1
    edges = units[is_member], n_units + groups[is_member]
    graph = sparse.coo_array((np.ones(is_member.sum()), edges), shape=(size, size))
    components = sparse.csgraph.connected_components(graph, directed=False)[1]
    return _in_order_of(components[units], units)
