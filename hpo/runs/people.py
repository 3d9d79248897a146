"""Which subjects, of one run or of several, are the same person.

Tests across subjects count each person once, under whatever names and classes they were scored.
"""

from collections.abc import Iterable, Iterator
from pathlib import PurePosixPath

from hpo.runs.folder import RunFolder
from hpo.runs.history import SearchHistory
from hpo.runs.identity import recording_digest
from hpo.study.data import GIVEN

Subject = tuple[RunFolder, str]


def number_people(runs: Iterable[RunFolder]) -> dict[Subject, int]:
    """A number for each validated subject. Subjects who have a mark in common have the same."""
    marks_of: dict[Subject, set[object]] = {}
    for run in runs:
        for search in (search for search in run.searches.values() if search.result):
            for subject in dict.fromkeys(search.held_out_trials.subject):
                marks_of.setdefault((run, subject), set()).update(_marks(run, search, subject))
    people: list[set[object]] = []
    for marks in marks_of.values():
        same = [person for person in people if person & marks]
        people = [person for person in people if not person & marks] + [marks.union(*same)]
    numbers = {mark: number for number, person in enumerate(people) for mark in person}
    return {subject: numbers[next(iter(marks))] for subject, marks in marks_of.items()}


def _marks(run: RunFolder, search: SearchHistory, subject: str) -> Iterator[object]:
    """The subject's names where they were recorded, and the digests of their files and trials."""
    trials, data = search.held_out_trials, run.study["data"]
    files = {
        file for file, name in zip(trials.file, trials.subject, strict=True) if name == subject
    }
    if any(listed["train"][0]["file"] == GIVEN for listed in data["subjects"].values()):
        yield tuple(search.facts.ch_names), subject
    else:
        # Two data sets under one root may each have an S01.
        folders = {"".join(PurePosixPath(file).parent.parts[:1]) for file in files}
        yield from ((data["root"], folder, subject) for folder in folders)
        if search.facts.n_subjects == 1 and not run.study["transfer"]:
            files.update(search.facts.files)
        digests = (recording_digest(file, run.manifest["recordings"]) for file in files)
        yield from filter(None, digests)
    if identity := search.facts.identities.get(subject):
        yield from identity.anchors
        if identity.person:
            yield data["root"], identity.person
