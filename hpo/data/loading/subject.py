"""One subject's recordings → training and held-out trials, one recording at a time.

Everything is decided on the training recordings, so that the holdout cannot change them.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from hpo.data.checks import design, duplicates
from hpo.data.errors import naming
from hpo.data.events.columns import with_names
from hpo.data.events.cues import Cues, find_cues
from hpo.data.events.windows import in_windows
from hpo.data.files.sources import Source, SubjectSources
from hpo.data.loading.finishing import HOLDOUT, TRAINING, Finisher, Part
from hpo.data.notes import Kind, Note
from hpo.data.preprocessing import cutting, planning
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording import Hints, Recording, channels
from hpo.data.recording.codes import (
    UNLABELLED,
    count_codes,
    list_codes,
    match_classes,
    usual_spellings,
)
from hpo.data.recording.events import NUMBERS
from hpo.data.trials import FileCount, Trials
from hpo.data.trials.origin import as_trials
from hpo.errors import InputError
from hpo.study.data import DataSettings, Preprocess

Reader = Callable[[Source, Hints], Recording]


@dataclass(frozen=True, eq=False)
class LoadedSubject:
    train: Trials
    holdout: Trials
    pipeline: Pipeline
    marks: list[duplicates.Marks]
    notes: list[Note]
    counts: list[FileCount]


@dataclass
class SubjectLoader:
    sources: SubjectSources
    data: DataSettings
    preprocess: Preprocess
    read: Reader
    earlier: Pipeline | None  # the first subject's, whose classes and channel order all share
    _marks: list[duplicates.Marks] = field(default_factory=list)
    _notes: list[Note] = field(default_factory=list)
    _pipeline: Pipeline = field(init=False)

    def load(self) -> LoadedSubject:
        first, *others = self.sources.train
        train, holdout = self._start(first)
        train += [self._take_file(source, TRAINING) for source in others]
        finisher = Finisher(self._pipeline, self.data, self.preprocess, self._notes)
        trials, train = finisher.training(train), []
        parts = chain(
            holdout, (self._take_file(source, HOLDOUT) for source in self.sources.holdout)
        )
        held = Trials.join([finisher.holdout(part) for part in parts])
        notes = list(dict.fromkeys(self._notes))
        return LoadedSubject(trials, held, finisher.pipeline, self._marks, notes, finisher.counts)

    def _hints(self) -> Hints:
        data = self.data
        return Hints(
            data.sfreq,
            data.channels,
            marker=data.marker,
            axes=data.axes,
            classes=self.earlier.classes if self.earlier else data.classes,
            cue=data.cue,
            onset=data.onset,
            speller=data.speller,
            class_from=data.class_from,
            is_windowed=data.window is not None,
        )

    def _start(self, source: Source) -> tuple[list[Part], list[Part]]:
        """Plan the pipeline on the first recording, and split it if it is the only one."""
        with naming(source.name):
            whole = self.read(source, self._hints())
        classes = self.earlier.classes if self.earlier else self.data.classes
        classes = classes or self._guess_classes(source, whole)
        with naming(source.name):
            cues = self._cues(source, whole, classes)
            if whole.events.chosen == NUMBERS:
                classes = with_names(classes, whole.events)
            n_train, early, late = len(cues), whole, whole
            if not self.sources.holdout:
                n_train = self._n_early(cues)
                early, late = self._split(whole, cues.positions[n_train])
            preferred = self.earlier.ch_names if self.earlier else ()
            self._pipeline, notes = planning.plan(
                early, self.data, self.preprocess, classes, preferred
            )
            self._note(source, *notes, *design.doubts(whole, cues[:n_train], self._pipeline))
            train = self._take(source, early, cues[:n_train], TRAINING)
            if self.sources.holdout:
                return [train], []
            held = self._take(source, whole, replace(cues[n_train:], lost=[]), HOLDOUT, late)
        numbers = held.trials.numbers + (0 if whole.is_cut else n_train)
        sessions = np.char.add(held.trials.sessions, " (last part)")
        return [train], [
            replace(held, trials=replace(held.trials, numbers=numbers, sessions=sessions))
        ]

    def _n_early(self, cues: Cues) -> int:
        """How many trials come before the holdout, which begins with a stretch or a selection."""
        starts = np.flatnonzero((np.diff(cues.blocks) != 0) | (cues.blocks[1:] < 0)) + 1
        if not len(starts):
            what = "trial" if len(cues) < 2 else "selection" if self.data.speller else "stretch"
            raise InputError(f"one {what} cannot be split to hold a part out. Add recordings.")
        n_early = starts[np.abs(starts - round(len(cues) * (1 - self.data.last_part))).argmin()]
        if self.data.window:  # of so few stretches, the last fifth may well lack a class
            whole = [n for n in starts if set(cues.labels[:n]) == set(cues.labels[n:])]
            n_early = min(whole, key=lambda n: abs(n - n_early), default=n_early)
        return int(n_early)

    def _split(self, whole: Recording, position: float) -> tuple[Recording, Recording]:
        """Part a recording where its first held-out trial begins, before any filter sees it."""
        if whole.is_cut:
            parts = whole.signals[: int(position)], whole.signals[int(position) :]
        else:
            start = min(
                (planning.trial_window(whole, self.data)[0], *(self.preprocess.baseline or ()))
            )
            edge = max(2, round(position + start * whole.rate))
            parts = whole.signals[:, :edge], whole.signals[:, edge:]
        return replace(whole, signals=parts[0]), replace(whole, signals=parts[1])

    def _guess_classes(self, source: Source, first: Recording) -> planning.Classes:
        codes, names = list(first.codes), dict(first.names)
        if not self.sources.holdout and len(codes) > 1:
            codes = codes[: self._n_early(Cues.at(first.onsets))]
        columns = first.events.columns
        numbers = dict(zip(first.codes, columns.get(NUMBERS, ()), strict=False))
        for other in self.sources.train[1:]:
            with naming(other.name):
                recording = self.read(other, self._hints())
            codes += recording.codes
            names |= recording.names
        with naming(source.name):
            usual, cue = usual_spellings(codes), None if first.is_labelled else self.data.cue
            found = (usual.get(code, code) for code in codes if code != cue)
            classes = planning.guess_classes(found, names, numbers)
        if not first.is_cut:
            text = f"each event code is taken as a class: {', '.join(classes)}."
            self._note(source, Note(Kind.ASSUMPTION, text))
        return classes

    def _cues(self, source: Source, recording: Recording, classes: planning.Classes) -> Cues:
        cues = find_cues(recording, classes, self.data.cue)
        if windows := planning.windows_of(self.data):
            cues = in_windows(cues, recording, windows)
        self._note(source, *cues.notes)
        if len(cues.positions):
            return cues
        if cues.lost:
            losses = " ".join(cutting.loss_notes(reason for _, reason in cues.lost))
            raise InputError(f"no trial is left; {losses} Check its events, and `data.cue`.")
        if set(recording.codes) <= {UNLABELLED}:
            raise InputError(
                f"it has no events or labels{_empty_columns(recording)}. Point at them with "
                "`labels:`, `events:` or `marker:`, or leave this file out."
            )
        wanted = ", ".join(f"'{code}'" for codes in classes.values() for code in codes)
        others = [name for name, own in recording.events.columns.items() if own != recording.codes]
        more = f" (`data.marker` can pick another column: {', '.join(others):.200})" * bool(others)
        raise InputError(
            f"none of the classes' codes ({wanted}) is in it; it has "
            f"{list_codes(recording.codes)}{more}. Correct `data.classes`, or leave this file out."
        )

    def _take_file(self, source: Source, side: str) -> Part:
        pipeline = self._pipeline
        with naming(source.name):
            recording = self.read(source, replace(pipeline.hints, sfreq=self.data.sfreq))
            cues = self._cues(source, recording, pipeline.classes)
            for name, kind in channels.left_out(recording, pipeline.ch_names).items():
                if kind != "flat" and "NaN" not in kind:  # those are faults, and are told later
                    cure = "Consider leaving it out of `data.channels`."
                    text = f"channel {name} is {kind}."
                    self._note(source, Note(Kind.DESIGN, text, in_study=cure))
            if recording.rate != pipeline.reading.sfreq:
                rates = f"{recording.rate:g} Hz, not {pipeline.reading.sfreq:g} Hz"
                text = f"its rate is {rates}; it is used at {pipeline.sfreq:g} Hz."
                self._note(source, Note(Kind.CONVERSION, text))
            self._compare(source, recording, len(cues.positions) + len(cues.lost))
            return self._take(source, recording, cues, side)

    def _compare(self, source: Source, recording: Recording, n_cues: int) -> None:
        """Say what this recording has that the first one did not."""
        known = {channels.channel_key(name) for name in self._pipeline.reading.columns or ()}
        extra = [name for name in recording.ch_names if channels.channel_key(name) not in known]
        extra = [n for n in extra if n not in recording.not_eeg and not channels.kind_by_name(n)]
        if extra and not self.data.channels:
            text = f"left out {', '.join(extra)}: missing from the first recording."
            self._note(source, Note(Kind.LEFT_OUT, text))
        if not self.data.classes and not self.data.cue and n_cues < len(recording.codes):
            n_other = len(recording.codes) - n_cues
            text = f"left out {n_other} events whose codes are not among the classes."
            self._note(source, Note(Kind.LEFT_OUT, text))

    def _take(
        self,
        source: Source,
        recording: Recording,
        cues: Cues,
        side: str,
        marked: Recording | None = None,
    ) -> Part:
        cut = cutting.cut(recording, cues.positions, self._pipeline)
        reasons = [*(reason for _, reason in cues.lost), *cut.lost.values()]
        losses = cutting.loss_notes(reasons)
        self._note(source, *recording.notes, *losses)
        if not len(cut.kept):
            raise InputError(f"no trial is left; {' '.join(losses)} Check `data.trial`.")
        trials = as_trials(
            cut.spans,
            cues[cut.kept],
            cut.kept,
            recording,
            self._pipeline,
            subject=self.sources.name,
            session=source.session,
            file=source.name,
        )
        self._marks.append(duplicates.mark(marked or recording, trials, source.name, side))
        labels = Counter([*cues.labels.tolist(), *(label for label, _ in cues.lost)])
        found = {name: labels[number] for number, name in enumerate(trials.classes)}
        known = match_classes(recording.codes, self._pipeline.classes, recording.names)[0]
        others = count_codes(code for code in recording.codes if code not in known)
        count = FileCount(source.name, side, found, dict(Counter(reasons)), others)
        return Part(trials, cut.faults, recording.unit, count)

    def _note(self, source: Source, *notes: Note) -> None:
        self._notes += [note.about(source.name) for note in notes]


def _empty_columns(recording: Recording) -> str:
    empty = [name for name, codes in recording.events.columns.items() if not any(codes)]
    return f": nothing is marked in {', '.join(empty):.200}" * bool(empty)
