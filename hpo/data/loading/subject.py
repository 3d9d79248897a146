"""One subject's recordings → training and held-out trials, one recording at a time.

Everything is decided on the training recordings, so that the holdout cannot change them.
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from hpo.data.checks import design, duplicates
from hpo.data.errors import naming
from hpo.data.events.cues import Cues
from hpo.data.files.sources import Source, SubjectSources
from hpo.data.loading.finishing import HOLDOUT, TRAINING, Finisher, Part
from hpo.data.loading.holding_out import n_early_cues, split_at
from hpo.data.loading.labelling import Labeller
from hpo.data.notes import Kind, Note
from hpo.data.opening import Reader
from hpo.data.preprocessing import cutting, planning
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording import Recording, channels
from hpo.data.recording.codes import count_codes, match_classes
from hpo.data.trials import FileCount, Trials
from hpo.data.trials.origin import as_trials
from hpo.data.trials.takes import Continuous
from hpo.errors import InputError
from hpo.study.data import DataSettings, Preprocess


@dataclass(frozen=True, eq=False)
class LoadedSubject:
    train: Trials
    holdout: Trials
    pipeline: Pipeline
    marks: list[duplicates.Marks]
    notes: list[Note]
    counts: list[FileCount]
    continuous: Continuous | None = None  # in a self-paced study


@dataclass
class SubjectLoader:
    sources: SubjectSources
    data: DataSettings
    preprocess: Preprocess
    read: Reader
    earlier: Pipeline | None  # the first subject's, whose classes and channel order all share
    follows: bool = False  # whether to share all of `earlier`, as people who are pooled must
    _marks: list[duplicates.Marks] = field(default_factory=list)
    _notes: list[Note] = field(default_factory=list)
    _pipeline: Pipeline = field(init=False)
    _labeller: Labeller = field(init=False)

    def load(self) -> LoadedSubject:
        self._labeller = Labeller(self.sources, self.data, self.read)
        first, *others = self.sources.train
        if self.follows and self.earlier:
            self._pipeline = self.earlier
            self._labeller.follow(self.earlier)
            train, holdout = [self._take_file(first, TRAINING)], list[Part]()
        else:
            train, holdout = self._start(first)
        train += [self._take_file(source, TRAINING) for source in others]
        finisher = Finisher(self._pipeline, self.data, self.preprocess, self._notes)
        trials, train = finisher.training(train), []
        parts = chain(
            holdout, (self._take_file(source, HOLDOUT) for source in self.sources.holdout)
        )
        held_parts = [finisher.holdout(part) for part in parts]
        held = Trials.join(held_parts) if held_parts else trials[np.arange(0)]
        notes = list(dict.fromkeys(self._notes))
        return LoadedSubject(trials, held, finisher.pipeline, self._marks, notes, finisher.counts)

    def _start(self, source: Source) -> tuple[list[Part], list[Part]]:
        """Plan the pipeline on the first recording, and split it if it is the only one."""
        whole, cues = self._labeller.label_first(
            self.earlier.classes if self.earlier else self.data.classes
        )
        self._note(source, *cues.notes)
        with naming(source.name):
            n_train, early, late = len(cues), whole, whole
            if self.sources.is_cut_in_two:
                n_train = n_early_cues(cues, self.data)
                early, late = split_at(whole, cues.positions[n_train], self.data, self.preprocess)
            preferred = self.earlier.ch_names if self.earlier else ()
            pipeline, notes = planning.plan(
                early, self.data, self.preprocess, self._labeller.classes, preferred
            )
            self._pipeline = self._labeller.stored_in(pipeline)
            self._note(source, *notes, *design.doubts(whole, cues[:n_train], self._pipeline))
            train = self._take(source, early, cues[:n_train], TRAINING)
            if not self.sources.is_cut_in_two:
                return [train], []
            held = self._take(source, whole, replace(cues[n_train:], lost=[]), HOLDOUT, late)
        numbers = held.trials.numbers + (0 if whole.is_cut else n_train)
        sessions = np.char.add(held.trials.sessions, " (last part)")
        return [train], [
            replace(held, trials=replace(held.trials, numbers=numbers, sessions=sessions))
        ]

    def _take_file(self, source: Source, side: str) -> Part:
        pipeline = self._pipeline
        with naming(source.name):
            recording, cues = self._labeller.label(source, pipeline)
            self._note(source, *cues.notes)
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
        by_class = {name: labels[number] for number, name in enumerate(trials.classes)}
        known = match_classes(recording.codes, self._pipeline.classes, recording.names)[0]
        others = count_codes(code for code in recording.codes if code not in known)
        count = FileCount(source.name, side, by_class, dict(Counter(reasons)), others)
        seconds = recording.signals.size / recording.n_channels / recording.rate
        count = replace(count, seconds=seconds, sfreq=recording.rate, start=recording.start)
        return Part(trials, cut.faults, recording.unit, count)

    def _note(self, source: Source, *notes: Note) -> None:
        self._notes += [note.about(source.name) for note in notes]
