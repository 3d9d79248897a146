"""A self-paced study's subject: their cued trials, and beside those their whole recordings.

The cued trials go through every check that any study's do. The search then gets windows instead.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hpo.data.checks import duplicates
from hpo.data.errors import naming
from hpo.data.events.cues import Cues
from hpo.data.files.sources import Source, SubjectSources, hold_out
from hpo.data.loading.finishing import HOLDOUT, TRAINING, in_microvolts
from hpo.data.loading.labelling import Labeller
from hpo.data.loading.subject import LoadedSubject, SubjectLoader
from hpo.data.notes import Kind, Note, Severity
from hpo.data.opening import Reader
from hpo.data.preprocessing.pipeline import Pacing, Pipeline
from hpo.data.recording import Recording
from hpo.data.recording.codes import list_codes
from hpo.data.trials import Trials, episodes
from hpo.data.trials.independence import independence
from hpo.data.trials.takes import Continuous, Take
from hpo.errors import InputError
from hpo.study.data import DataSettings, Preprocess
from hpo.study.self_paced import IDLE, SelfPaced

_SOUNDS_IDLE = re.compile(r"^(rest|idle|relax|passive|neutral|none|baseline)", re.IGNORECASE)


def load_self_paced(
    sources: SubjectSources,
    data: DataSettings,
    preprocess: Preprocess,
    read: Reader,
    earlier: Pipeline | None,
) -> tuple[SubjectSources, LoadedSubject]:
    """The sources that have cues, and the subject. Nothing is cached, since a replay needs the raw
    samples of every file."""
    assert data.self_paced
    labelled = dict(_labelled(sources, data, read, earlier))
    uncued = [source for source, (_, cues) in labelled.items() if not len(cues)]
    cued = _with_cues(sources, uncued, data)
    loaded = SubjectLoader(cued, data, preprocess, read, earlier).load()
    pipeline = _for_windows(loaded.pipeline, data.self_paced)
    commands = list(pipeline.classes)[:-1]
    label_of = [commands.index(c) if c in commands else len(commands) for c in loaded.train.classes]
    held = {*cued.holdout, *(sources.holdout if _names_holdout(sources, data) else ())}
    takes, marks, notes = [], [*loaded.marks], [*loaded.notes]
    notes += [] if earlier else _notes_on_commands(commands)
    sides: dict[str, list[Trials]] = {TRAINING: [], HOLDOUT: []}
    for source, (recording, cues) in labelled.items():
        side, session = HOLDOUT if source in held else TRAINING, f"{sources.name}/{source.session}"
        with naming(source.name):
            cues = replace(cues, labels=np.array(label_of)[cues.labels])
            take = episodes.as_take(recording, cues, pipeline, session=session, file=source.name)
            windows, take = episodes.windows_of(recording, take, pipeline, sources.name)
        if pipeline.unit_is_stated and not recording.unit:
            windows = in_microvolts(windows, data)
        if source in uncued:
            marks.append(duplicates.mark(recording, windows, source.name, side))
            notes.append(_note_on_uncued(recording).about(source.name))
        elif cued.is_cut_in_two:
            is_late = windows.blocks >= _episode_of(take, loaded.holdout.onsets[0])
            sides[HOLDOUT].append(windows[is_late])
            windows = windows[~is_late]
        sides[side].append(windows)
        takes.append(take)
    train = Trials.join(sides[TRAINING])
    holdout = Trials.join(sides[HOLDOUT]) if sides[HOLDOUT] else train[np.arange(0)]
    if train.labels.max() < len(commands):
        raise InputError(
            f"Subject {sources.name}: the pauses between the training trials are too short to "
            "learn idle from. List a few minutes of rest for training, or name a class under "
            "`self_paced.idle`."
        )
    _add_units(takes, loaded.holdout if len(loaded.holdout) else loaded.train)
    continuous = Continuous(train, holdout, tuple(takes), pipeline.model_dump(mode="json"))
    return cued, replace(loaded, marks=marks, notes=notes, continuous=continuous)


def _labelled(
    sources: SubjectSources, data: DataSettings, read: Reader, earlier: Pipeline | None
) -> Iterator[tuple[Source, tuple[Recording, Cues]]]:
    labeller, first = _settled(sources, data, read, earlier)
    for source in (*sources.train, *sources.holdout):
        with naming(source.name):
            recording, cues = labeller.label_if_cued(source, first)
            episodes.refuse_cut(recording)
        yield source, (recording, cues)


def _settled(
    sources: SubjectSources, data: DataSettings, read: Reader, earlier: Pipeline | None
) -> tuple[Labeller, Recording]:
    """A labeller that the first recording with cues has settled, and that recording."""
    errors = []
    candidates = sources.train + (() if _names_holdout(sources, data) else sources.holdout)
    for index in range(len(candidates)):
        labeller = Labeller(replace(sources, train=candidates[index:]), data, read)
        try:
            return labeller, labeller.label_first(earlier.classes if earlier else data.classes)[0]
        except InputError as error:  # any other fault than a lack of cues comes up again
            errors.append(error)
    raise errors[0]


def _names_holdout(sources: SubjectSources, data: DataSettings) -> bool:
    files = data.subjects.get(sources.name)
    return bool(data.has_holdout and files and files.holdout)


def _with_cues(sources: SubjectSources, uncued: list[Source], data: DataSettings) -> SubjectSources:
    """Unless the study says otherwise, a recording without cues is never held out."""
    if not uncued:
        return sources
    train, holdout = (
        tuple(source for source in side if source not in uncued)
        for side in (sources.train, sources.holdout)
    )
    if not _names_holdout(sources, data):
        anew = hold_out(sources.name, [*train, *holdout], data, sources.fractions)
        return replace(anew, notes=sources.notes)
    if not holdout:
        raise InputError(
            f"Subject {sources.name}: no held-out recording has a cue of the classes, so no "
            "command could be scored. Add one that has to `holdout`."
        )
    return replace(sources, train=train, holdout=holdout)


def _for_windows(cued: Pipeline, settings: SelfPaced) -> Pipeline:
    """Its classes are the commands and then idle, and its trials are the longest windows."""
    if problem := settings.problem_with(cued.classes):
        raise InputError(f"self_paced.idle: {problem}")
    classes = {name: codes for name, codes in cued.classes.items() if name not in settings.idle}
    classes[IDLE] = tuple(code for name in settings.idle for code in cued.classes[name])
    return cued.with_values(
        classes=classes,
        tmin=0.0,
        n_times=min(cued.n_times, round(episodes.LONGEST_WINDOW * cued.sfreq)),
        pacing=Pacing(trial=(cued.tmin, cued.end), false_per_minute=settings.false_per_minute),
    )


def _episode_of(take: Take, onset: float) -> int:
    middle = (onset + sum(take.trial) / 2) * take.recording.rate
    return int(np.searchsorted(take.starts, middle)) - 1


def _notes_on_commands(commands: list[str]) -> list[Note]:
    return [
        Note(
            Kind.DESIGN,
            f"The class '{name}' is taken for a command.",
            Severity.WARNING,
            in_study=f"If it means none, write `self_paced: {{idle: [{name}]}}`.",
        )
        for name in commands
        if _SOUNDS_IDLE.search(name)
    ]


def _note_on_uncued(recording: Recording) -> Note:
    seconds = recording.signals.shape[-1] / recording.rate
    text = f"it has no cue of the classes, so all its {seconds:.0f} s count as idle."
    if len(set(recording.codes)) < 2:
        return Note(Kind.ASSUMPTION, text)
    advice = f"If its events ({list_codes(recording.codes)}) are cues, correct `data.classes`."
    return Note(Kind.ASSUMPTION, text, Severity.WARNING, in_study=advice)


def _add_units(takes: list[Take], trials: Trials) -> None:
    """Give each cue that may be held out the units of evidence of its trial."""
    known = independence(trials)
    for take in takes:
        rows = np.flatnonzero(trials.files == take.file)
        _, cues, found = np.intersect1d(take.cues["onset"], trials.onsets[rows], False, True)
        take.cues["session"][cues] = known.sessions[rows[found]]
        take.cues["unit"][cues] = known.units[rows[found]]
