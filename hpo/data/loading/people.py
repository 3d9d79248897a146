"""Many people's recordings → trials that can be pooled, one recording at a time.

One pipeline serves everyone, as it will in the decoder. A recording that cannot be used is left
out, since among a hundred there is always one.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, groupby, islice
from typing import NamedTuple

from hpo.data.errors import naming
from hpo.data.events.paths import code_in_path
from hpo.data.files.participants import participants_of
from hpo.data.files.paths import Root
from hpo.data.files.sources import SubjectSources
from hpo.data.loading.ahead import load_each
from hpo.data.loading.subject import LoadedSubject
from hpo.data.notes import Kind, Note, Severity
from hpo.data.opening import Reader
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording.codes import as_code, match_classes
from hpo.data.trials import Trials
from hpo.errors import InputError
from hpo.study.data import DataSettings

# The channels and the rate are those that most of this many first recordings have.
_N_COMPARED = 5
# With more failures than this share, the cause is more likely the study than the recordings.
_MOST_FAILING = 0.2

Digests = dict[str, str]
Load = Callable[[SubjectSources, Digests, Reader, Pipeline | None], LoadedSubject]


class _Recording(NamedTuple):
    sources: SubjectSources  # its person's, with this recording alone
    digests: Digests
    read: Reader


def with_classes_from_table(
    people: list[SubjectSources], data: DataSettings, root: Root
) -> list[SubjectSources]:
    """Each recording gets its person's cell as its code, or none if they are not listed."""
    table = participants_of(data, root)
    assert table
    column = table.column(data.class_column or "")
    cells = table.of([person.name for person in people], column)
    if not cells:
        raise InputError(
            f"{table.file} lists nobody by the names that the paths give, such as "
            f"{people[0].name}. Let `{{subject}}` in `data.pattern` stand for the table's names."
        )
    labelled = []
    for person in people:
        code = cells.get(person.name, {}).get(column)
        sources = (replace(source, code=code and as_code(code)) for source in person.train)
        labelled.append(replace(person, train=tuple(sources)))
    return labelled


def load_people(
    people: Iterable[tuple[SubjectSources, Digests, Reader]],
    data: DataSettings,
    load: Load,
    notes: list[Note],
) -> Iterator[tuple[SubjectSources, Digests, LoadedSubject]]:
    loaded = _load_usable(_with_a_class(people, data, notes), load, notes)
    for _, of_person in groupby(loaded, key=lambda pair: pair[0].sources.name):
        recordings, parts = zip(*of_person, strict=True)
        sources = tuple(source for recording in recordings for source in recording.sources.train)
        yield (
            replace(recordings[0].sources, train=sources),
            {name: digest for item in recordings for name, digest in item.digests.items()},
            replace(
                parts[0],
                train=Trials.join([part.train for part in parts]),
                marks=[marks for part in parts for marks in part.marks],
                notes=[note for part in parts for note in part.notes],
                counts=[count for part in parts for count in part.counts],
            ),
        )


def _with_a_class(
    people: Iterable[tuple[SubjectSources, Digests, Reader]], data: DataSettings, notes: list[Note]
) -> Iterator[_Recording]:
    classes = data.classes or {}
    for person, digests, read in people:
        for source in person.train:
            why, severity = "", Severity.WARNING
            with naming(source.name):
                if data.class_from == "path" and not code_in_path(source.name, classes):
                    why = "its path has no class's code. Add one to use it."
            if data.class_column and not source.code:
                why = f"the table gives its person no `{data.class_column}`. Add that to use it."
            elif source.code and not match_classes([source.code], classes, {})[0]:
                why, severity = f"'{source.code}' is not among the classes.", Severity.INFO
            if why:
                notes.append(
                    Note(Kind.LEFT_OUT, f"left out, since {why}", severity).about(source.name)
                )
            else:
                alone = replace(person, train=(source,))
                yield _Recording(alone, {source.name: digests[source.name]}, read)


def _load_usable(
    recordings: Iterator[_Recording], load: Load, notes: list[Note]
) -> Iterator[tuple[_Recording, LoadedSubject]]:
    first = list(islice(recordings, _N_COMPARED))
    if not first:
        raise InputError(f"No recording has one of the classes. {notes[0]} Correct `data.classes`.")
    pipeline, plannings_notes = _usual_pipeline(first, load)
    notes += plannings_notes
    failures, n_recordings = [], 0
    for recording, loaded in load_each(lambda r: load(*r, pipeline), chain(first, recordings)):
        n_recordings += 1
        if isinstance(loaded, InputError):
            failures.append(str(loaded))
            name = recording.sources.train[0].name
            text = f"left out, since it cannot be used: {str(loaded).removeprefix(f'{name}: ')}"
            notes.append(Note(Kind.LEFT_OUT, text, Severity.WARNING).about(name))
        else:
            yield recording, loaded
    if len(failures) > max(1, _MOST_FAILING * n_recordings):
        raise InputError(
            f"{len(failures)} of the {n_recordings} recordings cannot be used. The first is "
            f"{failures[0]}"
        )


def _usual_pipeline(recordings: list[_Recording], load: Load) -> tuple[Pipeline, list[Note]]:
    """With the notes on how it was planned. One odd cap, or one flat channel, must not decide."""
    planned = []
    for recording in recordings:
        with suppress(InputError):
            loaded = load(*recording, None)
            planned.append((loaded.pipeline, loaded.notes))
    if not planned:  # then the first one's error is that of the study
        loaded = load(*recordings[0], None)
        return loaded.pipeline, loaded.notes

    def form(pipeline: Pipeline) -> tuple[object, ...]:
        return frozenset(pipeline.ch_names), pipeline.sfreq, pipeline.n_times

    n_alike = Counter(form(pipeline) for pipeline, _ in planned)
    return max(planned, key=lambda pair: (n_alike[form(pair[0])], len(pair[0].ch_names)))
