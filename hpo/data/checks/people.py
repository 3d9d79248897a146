"""Whether a study's people can be classified: enough of them, each once, and in one design."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from hpo.data.files.participants import name_key
from hpo.data.files.people import is_control_group
from hpo.data.notes import Kind, Note, Severity
from hpo.data.trials import Trials
from hpo.errors import InputError

FEWEST_IN_A_CLASS = 5


def check_people(people: Mapping[str, Trials], *, names_have_groups: bool) -> list[Note]:
    classes = next(iter(people.values())).classes
    labels = {name: tuple(np.unique(trials.labels).tolist()) for name, trials in people.items()}
    with_several = [name for name in people if len(labels[name]) > 1]
    if with_several and 2 * len(with_several) <= len(people):
        name = with_several[0]
        files = list(dict.fromkeys(people[name].files.tolist()))
        raise InputError(
            f"{name} is in the classes {' and '.join(classes[label] for label in labels[name])} "
            f"({', '.join(files[:3])}), though most people have one class. Move or remove the "
            "wrong recording. If these are two people with one number, put `{group}` in "
            "`data.pattern`, as in '{group}/{subject}.edf'."
        )
    _refuse_second_names(people, labels, by_their_files=not names_have_groups)
    counts = Counter(label for of_person in labels.values() for label in of_person)
    for label, name in enumerate(classes):
        if counts[label] < FEWEST_IN_A_CLASS:
            amount = "one person" if counts[label] == 1 else f"{counts[label]} people"
            raise InputError(
                f"The class '{name}' has {amount}, and folds of people need {FEWEST_IN_A_CLASS} in "
                "each class. Add people, or leave that class out of `data.classes`. Each person "
                "must be a subject of their own, by `{subject}` in `data.pattern` or by an entry "
                "of `data.subjects`."
            )
    notes = []
    if with_several and any(map(is_control_group, classes)):
        text = (
            f"Each name, such as {with_several[0]}, is in several classes, and is taken for one "
            "person in several conditions. If the groups each count their people from 1, put "
            "`{group}` in `data.pattern`."
        )
        notes.append(Note(Kind.DESIGN, text, Severity.WARNING))
    text = "this person lacks a class that the others have, and is scored on the rest."
    return notes + [
        Note(Kind.DESIGN, text).about(f"Subject {name}")
        for name in people
        if with_several and len(labels[name]) < len(classes)
    ]


def _refuse_second_names(
    people: Mapping[str, Trials], labels: Mapping[str, tuple[int, ...]], *, by_their_files: bool
) -> None:
    """Copies of a recording are found by their signal. These are other recordings of one person."""
    first_with: dict[object, str] = {}
    for name, trials in people.items():
        told = set(trials.people.tolist()) - {""} if by_their_files else set()
        for mark in [name_key(name) or name, *(f"/{person}" for person in told)]:
            first = first_with.setdefault((mark, labels[name]), name)
            if first != name:
                raise InputError(
                    f"{first} ({people[first].files[0]}) and {name} ({trials.files[0]}) seem to be "
                    "one person, who would then be on both sides of a fold. Give them one name, "
                    "or names that differ clearly if they are two."
                )
