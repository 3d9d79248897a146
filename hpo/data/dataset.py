"""A study's data: each subject's training and held-out trials."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC
from functools import cached_property
from typing import Any

import numpy as np

from hpo.data.checks.people import check_people
from hpo.data.files.dates import dates_of
from hpo.data.files.participants import Cells, participants_of
from hpo.data.files.paths import Root
from hpo.data.files.sources import find_sources, root_of
from hpo.data.notes import Note, condense
from hpo.data.trials import FileCount, Trials
from hpo.data.trials.shelf import Shelf, release_memory
from hpo.data.trials.takes import Continuous, Take
from hpo.errors import InputError
from hpo.study.data import GIVEN, DataSettings, Preprocess
from hpo.study.section import for_system


@dataclass(frozen=True, eq=False)
class Subject:
    name: str
    train: Trials
    holdout: Trials
    holdout_kind: str  # "session" or "last part"; or `IN_TURN`, with every trial in `train`
    fractions: tuple[int, ...] | None  # in place of `search.fractions`
    pipeline: dict[str, Any]  # see `hpo.data.preprocessing.pipeline.Pipeline`
    counts: tuple[FileCount, ...] = ()
    at_seams: tuple[int, ...] = ()  # the held-out trials that share samples with training trials
    with_rejected: Trials | None = None  # `train` before `preprocess.reject`, where that is set
    takes: tuple[Take, ...] = ()  # in a self-paced study, whose trials are windows of these

    @property
    def all_training(self) -> Trials:
        """`train`, with the trials that `preprocess.reject` drops from it."""
        return self.train if self.with_rejected is None else self.with_rejected

    @cached_property
    def scored_holdout(self) -> Trials:
        if not self.at_seams:
            return self.holdout
        return self.holdout[np.delete(np.arange(len(self.holdout)), self.at_seams)]

    def on(self, shelf: Shelf | None) -> "Subject":
        if shelf is None:
            return self
        train, holdout = self.train.stored_by(shelf.put), self.holdout.stored_by(shelf.put)
        whole = None if self.with_rejected is None else self.with_rejected.stored_by(shelf.put)
        takes = tuple(take.on(shelf) for take in self.takes)
        return replace(self, train=train, holdout=holdout, with_rejected=whole, takes=takes)


@dataclass(frozen=True, eq=False)
class Dataset:
    subjects: dict[str, Subject]
    digests: dict[str, str]  # of each recording together with its side files
    notes: list[Note]  # what the user should be told
    shelf: Shelf | None = None
    traits: dict[str, Cells] = field(default_factory=dict)  # across people, from their table


def check_files(data: DataSettings) -> None:
    """Check quickly, reading no signals, that the study's files exist and may be read."""
    from hpo.data.errors import naming
    from hpo.data.formats.companions import companions

    if any(files.train[0].file == GIVEN for files in data.subjects.values()):
        raise InputError(
            "This run's trials came from a script, and it has no files. Continue it there, with "
            "hpo.run(study, out=..., trials=...) and the same trials."
        )
    if data.moabb is not None:
        if data.limit is not None:
            raise InputError(
                "`data.moabb` downloads files, which is not allowed under a data root. "
                "Put the recordings inside it and name them in `data.subjects`."
            )
        return
    root = root_of(data)
    for subject in find_sources(data):
        for source in (*subject.train, *subject.holdout):
            with naming(source.name):
                companions(source, root)


def load_dataset(
    data: DataSettings,
    preprocess: Preprocess,
    given: Mapping[str, Any] | None = None,
    *,
    shelve: bool = False,
) -> Dataset:
    """Read, check, preprocess and cut every recording of a study, or the `given` Epochs.

    With `shelve`, each subject's signals go to disk before the next subject is read.
    """
    if given is None:
        check_files(data)  # before the imports, which take a second

    from hpo.data.checks.duplicates import refuse_shared_signal
    from hpo.data.checks.holdout import check_holdout
    from hpo.data.checks.labels import review
    from hpo.data.loading import cache, load_subjects
    from hpo.data.preprocessing.cleaning import without_rejected

    notes: list[Note] = []
    if given is None:
        loaded_subjects = load_subjects(data, preprocess, notes)
    elif data.self_paced:
        raise InputError(
            "Epochs are already cut into trials, and `self_paced` needs the signal between them. "
            "Save the continuous recordings, as with raw.save, and name them in `data.subjects`."
        )
    else:
        from hpo.data.loading.given import given_subjects

        loaded_subjects = given_subjects(given, data, preprocess)
    digests: dict[str, str] = {}
    subjects, in_windows, marks = {}, {}, []
    # The system's temporary folder is often in memory itself.
    shelf = Shelf([cache.made_folder(), None]) if shelve else None
    for sources, subject_digests, whole in loaded_subjects:
        whole = replace(whole, train=replace(whole.train, by_person=data.is_across_people))
        loaded = replace(whole, train=without_rejected(whole.train, preprocess.reject))
        subject = Subject(
            sources.name,
            loaded.train,
            loaded.holdout,
            sources.holdout_kind,
            sources.fractions,
            loaded.pipeline.model_dump(mode="json"),
            tuple(loaded.counts),
            with_rejected=whole.train if preprocess.reject else None,
        )
        subjects[sources.name] = subject.on(shelf)
        if whole.continuous:
            in_windows[sources.name] = _in_windows(subject, whole.continuous, preprocess).on(shelf)
        digests |= subject_digests
        notes += [note.about(f"Subject {sources.name}") for note in dict.fromkeys(sources.notes)]
        notes += loaded.notes if data.is_across_people else loaded.notes + review(sources, loaded)
        marks += loaded.marks
        release_memory()
    refuse_shared_signal(marks)
    for name, subject in subjects.items() if data.has_holdout else ():
        at_seams, holdout_notes = check_holdout(name, subject.train, subject.holdout)
        subjects[name] = replace(subject, at_seams=at_seams)
        notes += holdout_notes
    subjects |= in_windows  # now that the cued trials have passed their checks
    traits = {}
    if data.is_across_people:
        notes = list(dict.fromkeys(notes))  # the recording that was planned on is read twice
        people = {name: subject.train for name, subject in subjects.items()}
        notes += check_people(people, names_have_groups="{group}" in (data.pattern or ""))
        if given is None and (table := participants_of(data, root_of(data))):
            traits = _without_class(table.of(people), data.class_column)
        if given is None:
            subjects = _with_dates(subjects, root_of(data))
    return Dataset(subjects, digests, condense(notes), shelf, traits)


def _in_windows(cued: Subject, continuous: Continuous, preprocess: Preprocess) -> Subject:
    from hpo.data.preprocessing.cleaning import without_rejected

    return replace(
        cued,
        train=without_rejected(continuous.train, preprocess.reject),
        holdout=continuous.holdout,
        pipeline=continuous.pipeline,
        with_rejected=continuous.train if preprocess.reject else None,
        takes=continuous.takes,
    )


def _with_dates(subjects: dict[str, Subject], root: Root) -> dict[str, Subject]:
    """BIDS' tables or the files' names may have the dates that an anonymised header lacks."""
    files = [count.file for subject in subjects.values() for count in subject.counts]
    dates = dates_of([root.path / for_system(file) for file in files], root)
    if dates is None:
        return subjects
    starts = {f: date.replace(tzinfo=UTC).timestamp() for f, date in zip(files, dates, strict=True)}
    return {
        name: replace(
            subject, counts=tuple(replace(c, start=starts[c.file]) for c in subject.counts)
        )
        for name, subject in subjects.items()
    }


def _without_class(traits: dict[str, Cells], class_column: str | None) -> dict[str, Cells]:
    unwanted = (class_column or "").casefold()
    return {
        name: {column: cell for column, cell in cells.items() if column.casefold() != unwanted}
        for name, cells in traits.items()
    }
