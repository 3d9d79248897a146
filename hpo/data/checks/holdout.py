"""Whether a subject's holdout is independent of their training trials."""

from dataclasses import replace

import numpy as np

from hpo.data.errors import naming
from hpo.data.files.people import are_surely_people
from hpo.data.notes import Kind, Note, Severity
from hpo.data.trials import Trials
from hpo.data.trials.blocks import Array, numbered, of_one_class
from hpo.data.trials.independence import independence, people_of
from hpo.data.trials.places import places_of
from hpo.errors import InputError

# A recording that is split in time has training trials before its holdout, and perhaps after it.
_MOST_SEAMS = 2
# Where several recordings are split so, this share of the holdout may touch training trials.
_MOST_TOUCHING = 0.25
_SPLIT_IN_TIME = (
    "That would make the score too high. Split by recording or in time, and never at random: "
    "hold out another session, or the last part of this one."
)


def check_holdout(
    subject: str, train: Trials, holdout: Trials
) -> tuple[tuple[int, ...], list[Note]]:
    """Refuse sides that share people or blocks, or that overlap in more than their seams.

    Gives the held-out trials at those seams, which must not be scored, and notes.
    """
    both = Trials.join([train, holdout])
    is_held = np.arange(len(both)) >= len(train)
    with naming(f"Subject {subject}"):
        at_seams, notes = _check_overlap(both, is_held), _check_people(both, is_held)
    if at_seams:
        text = f"{len(at_seams)} held-out trials overlap training trials, and are not scored."
        notes.append(Note(Kind.LEFT_OUT, text))
    return at_seams, [note.about(f"Subject {subject}") for note in notes]


def _check_overlap(both: Trials, is_held: Array) -> tuple[int, ...]:
    places = places_of(both)
    is_shared = np.isin(places.recordings, places.recordings[is_held])
    is_shared &= np.isin(places.recordings, places.recordings[~is_held])
    if not is_shared.any():
        return ()
    order = places.order
    is_seam = np.diff(is_held[order]) & (np.diff(places.recordings[order]) == 0)
    n_seams = np.sum(is_seam & (np.diff(places.starts[order]) < places.reach))
    is_touching = places.touching(np.flatnonzero(~is_held))[is_held]
    are_many = n_seams > _MOST_SEAMS or len(places.repeated) > 0
    if is_touching.all() or (are_many and is_touching.mean() > _MOST_TOUCHING):
        raise InputError(
            f"{is_touching.sum()} of the {is_held.sum()} held-out trials overlap training trials, "
            f"as in {both.files[is_held][is_touching][0]}. {_SPLIT_IN_TIME}"
        )
    # As one session, so that a block is not cut where the sides change.
    recordings = places.recordings[is_shared].astype(str)
    shared = replace(
        both[is_shared],
        files=recordings,
        sessions=np.full(len(recordings), ""),
        onsets=places.starts[is_shared],
        event_times=np.full(len(recordings), np.nan),
    )
    units = independence(shared).units
    n_split = len(np.intersect1d(units[is_held[is_shared]], units[~is_held[is_shared]]))
    if n_split > _MOST_SEAMS and is_seam.sum() > _MOST_SEAMS * len(set(recordings)):
        raise InputError(
            f"{n_split} blocks of one class have trials in both the training set and the holdout, "
            f"and a slow drift can tell blocks apart. {_SPLIT_IN_TIME}"
        )
    return tuple(np.flatnonzero(is_touching).tolist())


def _check_people(both: Trials, is_held: Array) -> list[Note]:
    """Where the class is the person's, a decoder that recognises people seems to know the class."""
    people = people_of(both)
    known = people != ""
    if len(set(people[known])) < 2 or not of_one_class(both.labels, numbered(people))[known].all():
        return []
    on_both_sides = np.intersect1d(people[known & is_held], people[known & ~is_held])
    if not len(on_both_sides):
        return []
    listed = ", ".join(on_both_sides[:3]) + (" and others" if len(on_both_sides) > 3 else "")
    cure = "Put all of a person's recordings on one side."
    if (both.people != "").any() or are_surely_people(set(people[known]), both.classes):
        raise InputError(
            f"each person has one class, and {listed} are in both the training set and the "
            f"holdout. A decoder would only have to recognise them. {cure}"
        )
    doubt = (
        f"by the files' names, {listed} have one class each, and are in both the training set and "
        f"the holdout. If these are people, the score only shows that they are recognised. {cure}"
    )
    return [Note(Kind.DESIGN, doubt, Severity.WARNING)]
