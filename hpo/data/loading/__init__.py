"""Each subject's trials, from the cache where the same content was treated the same way before."""

import hashlib
from collections.abc import Iterator
from dataclasses import asdict, fields, replace
from functools import partial
from typing import Any

import numpy as np

from hpo.data.checks.duplicates import Marks
from hpo.data.errors import naming
from hpo.data.files.sources import SubjectSources, find_sources, root_of
from hpo.data.formats.companions import digest
from hpo.data.formats.reading import read_recording
from hpo.data.loading import cache
from hpo.data.loading.ahead import load_each
from hpo.data.loading.people import Load, load_people, with_classes_from_table
from hpo.data.loading.self_paced import load_self_paced
from hpo.data.loading.subject import LoadedSubject, SubjectLoader
from hpo.data.notes import Note
from hpo.data.opening import Reader
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.trials import FileCount, Trials
from hpo.data.trials.recorded import Recorded
from hpo.errors import InputError
from hpo.study.data import DataSettings, Preprocess

Digests = dict[str, str]


def load_subjects(
    data: DataSettings, preprocess: Preprocess, notes: list[Note]
) -> Iterator[tuple[SubjectSources, Digests, LoadedSubject]]:
    """Across people, whoever is left out is told of in `notes`."""
    subjects = _from_moabb(data) if data.moabb else _from_files(data)
    load = partial(_load, data, preprocess)
    try:
        if data.is_across_people:
            yield from load_people(subjects, data, load, notes)
        elif data.self_paced:
            first: Pipeline | None = None
            for sources, digests, read in subjects:
                sources, loaded = load_self_paced(sources, data, preprocess, read, first)
                first = first or loaded.pipeline
                yield sources, digests, loaded
        else:
            yield from _load_like_first(subjects, load)
    finally:
        cache.trim()


def _load_like_first(
    subjects: Iterator[tuple[SubjectSources, Digests, Reader]], load: Load
) -> Iterator[tuple[SubjectSources, Digests, LoadedSubject]]:
    """All subjects get the classes and the order of channels that the first one has."""
    first: Pipeline | None = None

    def load_one(subject: tuple[SubjectSources, Digests, Reader]) -> LoadedSubject:
        return load(*subject, first)

    for (sources, digests, _), loaded in load_each(load_one, subjects):
        if isinstance(loaded, InputError):
            raise loaded
        first = first or loaded.pipeline
        yield sources, digests, loaded


def _load(
    data: DataSettings,
    preprocess: Preprocess,
    sources: SubjectSources,
    digests: Digests,
    read: Reader,
    first: Pipeline | None,
) -> LoadedSubject:
    follows = data.is_across_people
    name = cache.key(
        [
            data.model_dump(mode="json", exclude={"root", "subjects", "only", "frequencies"}),
            preprocess.model_dump(mode="json", exclude={"scale"}),
            [sources.name, len(sources.train), sources.holdout_kind, digests, follows],
            [
                (s.name, s.session, s.signals, s.code, isinstance(s.labels, str) and s.labels)
                for s in (*sources.train, *sources.holdout)
            ],
            first and (first.model_dump_json() if follows else [first.classes, first.ch_names]),
        ]
    )
    if (loaded := _restore(name)) is None:
        loaded = SubjectLoader(sources, data, preprocess, read, first, follows).load()
        _store(name, loaded)
    return loaded


def _from_files(data: DataSettings) -> Iterator[tuple[SubjectSources, Digests, Reader]]:
    root = root_of(data)
    subjects = find_sources(data)
    if data.class_column:
        subjects = with_classes_from_table(subjects, data, root)
    for sources in subjects:
        digests: Digests = {}
        for source in (*sources.train, *sources.holdout):
            with naming(source.name):
                content = digest(source, root)
            if source.name in digests:  # one file that holds both sides
                content = hashlib.sha256((digests[source.name] + content).encode()).hexdigest()
            digests[source.name] = content
        yield sources, digests, partial(read_recording, root=root)


def _from_moabb(data: DataSettings) -> Iterator[tuple[SubjectSources, Digests, Reader]]:
    from hpo.data.loading.moabb import moabb_subjects

    return moabb_subjects(data)


def _store(name: str, loaded: LoadedSubject) -> None:
    facts: dict[str, Any] = {"n_marks": len(loaded.marks)}
    facts["notes"] = [note.as_dict() for note in loaded.notes]
    facts["counts"] = [asdict(count) for count in loaded.counts]
    facts["pipeline"] = loaded.pipeline.model_dump(mode="json")
    arrays: dict[str, Any] = {}
    for index, part in enumerate((loaded.train, loaded.holdout, *loaded.marks)):
        for field in fields(part):  # type: ignore[arg-type]
            value = getattr(part, field.name)
            if isinstance(value, Recorded):
                # Its pipeline is the subject's. An entry that is left out stands for None.
                per_trial = {k: v for k, v in vars(value).items() if isinstance(v, np.ndarray)}
                arrays |= {f"{index}.recorded.{key}": array for key, array in per_trial.items()}
                value = None
            (arrays if isinstance(value, np.ndarray) else facts)[f"{index}.{field.name}"] = value
    cache.store(name, facts, arrays)


def _restore(name: str) -> LoadedSubject | None:
    if (stored := cache.load(name)) is None:
        return None
    facts = stored[0] | stored[1]

    def build(kind: Any, index: int) -> Any:
        values = {field.name: facts[f"{index}.{field.name}"] for field in fields(kind)}
        return kind(**{key: tuple(v) if isinstance(v, list) else v for key, v in values.items()})

    def build_trials(index: int, pipeline: Pipeline) -> Trials:
        faults, recordings = (facts[f"{index}.recorded.{key}"] for key in ("faults", "recordings"))
        recorded = Recorded(facts.get(f"{index}.recorded.spans"), faults, recordings, pipeline)
        return replace(build(Trials, index), recorded=recorded)

    try:
        marks = [build(Marks, 2 + index) for index in range(facts["n_marks"])]
        pipeline = Pipeline.load(facts["pipeline"])
        counts = [FileCount(**count) for count in facts["counts"]]
        notes = [Note(**note) for note in facts["notes"]]
        train, holdout = build_trials(0, pipeline), build_trials(1, pipeline)
        return LoadedSubject(train, holdout, pipeline, marks, notes, counts)
    except (KeyError, ValueError):
        return None
