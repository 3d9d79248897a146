"""A subject's recordings → their labelled events and cues, by one spec for all of them."""

from dataclasses import dataclass, field, replace

import numpy as np

from hpo.data.errors import naming
from hpo.data.events.apply import apply, cues_of
from hpo.data.events.cues import Cues
from hpo.data.events.requirements import require_named_columns, require_targets
from hpo.data.events.resolve import guess_classes, resolve, spec_for, with_guessed_classes
from hpo.data.events.spec import EventSettings, EventSpec
from hpo.data.files.beside import advice_on_missing_events
from hpo.data.files.sources import Source, SubjectSources, names_a_file
from hpo.data.formats.options import TEST, TRAIN, ReadOptions
from hpo.data.loading.holding_out import n_early_cues
from hpo.data.notes import Kind, Note
from hpo.data.opening import Reader, open_source
from hpo.data.preprocessing import cutting, planning
from hpo.data.preprocessing.pipeline import Part, Pipeline
from hpo.data.recording import Recording
from hpo.data.recording.codes import Classes, list_codes, usual_spellings
from hpo.data.recording.events import NUMBERS
from hpo.errors import InputError
from hpo.study.data import DataSettings


@dataclass
class Labeller:
    """`label_first` comes first, and settles what the study leaves open for the others."""

    sources: SubjectSources
    data: DataSettings
    read: Reader
    _spec: EventSpec = field(init=False)
    _training_part: str | None = None

    @property
    def classes(self) -> planning.Classes:
        return {name: tuple(codes) for name, codes in (self._spec.settings.classes or {}).items()}

    def label_first(self, classes: Classes | None) -> tuple[Recording, Cues]:
        source, data = self.sources.train[0], self.data
        with naming(source.name):
            settings = self._settings(source, classes)
            recording = open_source(self.read, source, self._options(), settings)
            resolution = resolve(recording, settings)
            require_named_columns(recording, resolution.spec)
            self._spec = resolution.certain_spec()
        if not classes:
            classes = self._guess_classes(recording)
            with naming(source.name):
                resolution = with_guessed_classes(resolution, recording, classes)
                self._spec = resolution.certain_spec()
            if not recording.is_cut:
                text = f"each event code is taken as a class: {', '.join(classes)}."
                recording = recording.noting(Note(Kind.ASSUMPTION, text))
        if recording.other_parts:
            self._training_part = recording.part
            if source.signals is None:
                text = f"its part `{recording.part}` is used, and not `{recording.other_parts[0]}`."
                advice = "`signals:` chooses another."
                recording = recording.noting(Note(Kind.ASSUMPTION, text, in_study=advice))
        with naming(source.name):
            labelled = require_targets(apply(recording, self._spec)).noting(*resolution.notes)
            return labelled, _required_cues(labelled, self._spec, data, source)

    def follow(self, pipeline: Pipeline) -> None:
        """In place of `label_first`, where another person's recording has settled everything."""
        assert pipeline.reading.choices
        settings = self._settings(self.sources.train[0], pipeline.classes)
        self._spec = EventSpec(settings, pipeline.reading.choices)

    def label(self, source: Source, pipeline: Pipeline) -> tuple[Recording, Cues]:
        reading = pipeline.reading
        options = replace(self._options(), channels=reading.columns, training_shape=reading.shape)
        recording, spec = self._label(source, options)
        return recording, _required_cues(recording, spec, self.data, source)

    def label_if_cued(self, source: Source, first: Recording) -> tuple[Recording, Cues]:
        """As `label`, but a recording may have no cue. `first` is what `label_first` gave."""
        options = replace(self._options(), channels=first.ch_names)
        settings = self._settings(source, self._spec.settings.classes)
        recording = open_source(self.read, source, options, settings)
        has_events = any(recording.codes) or any(map(any, recording.events.columns.values()))
        if not (has_events or self.data.class_from):
            return recording, Cues.at(np.empty(0))
        recording, spec = self._label(source, options)
        return recording, cues_of(recording, spec, None)

    def stored_in(self, pipeline: Pipeline) -> Pipeline:
        """The pipeline with what was settled, so that its decoder reads new recordings alike."""
        parts = {}
        # Across people, a variable may well be named after its person.
        if self._training_part and not self.data.is_across_people:
            parts[TRAIN] = _part(self._training_part, self.sources.train[0])
            for source in self.sources.holdout[:1]:
                if source.signals not in (None, self._training_part):
                    parts[TEST] = _part(source.signals, source)
        reading = pipeline.reading.model_copy(
            update={"choices": self._spec.choices, "parts": parts}
        )
        return pipeline.model_copy(update={"reading": reading})

    def _options(self) -> ReadOptions:
        return ReadOptions(self.data.sfreq, self.data.channels, self.data.axes)

    def _settings(self, source: Source, classes: Classes | None) -> EventSettings:
        data = self.data
        settings = EventSettings(
            classes=classes,
            marker=data.marker,
            labels=None if names_a_file(data.labels) else data.labels,
            cue=data.cue,
            onset=data.onset,
            speller=data.speller,
            class_from=data.class_from,
            is_windowed=data.window is not None,
            code=source.code,
        )
        return settings.with_labels(source.labels)

    def _label(self, source: Source, options: ReadOptions) -> tuple[Recording, EventSpec]:
        settings = self._settings(source, self._spec.settings.classes)
        recording = open_source(self.read, source, options, settings)
        resolution = spec_for(recording, replace(self._spec, settings=settings))
        require_named_columns(recording, resolution.spec)
        spec = resolution.certain_spec()
        return require_targets(apply(recording, spec)).noting(*resolution.notes), spec

    def _guess_classes(self, first: Recording) -> Classes:
        """Each code of the training recordings. A held-out last part has no say."""
        with naming(first.file):
            first = apply(first, self._spec)
            codes, names = list(first.codes), dict(first.names)
            if self.sources.is_cut_in_two and len(codes) > 1:
                codes = codes[: n_early_cues(Cues.at(first.onsets), self.data)]
        for source in self.sources.train[1:]:
            with naming(source.name):
                recording = self._label(source, self._options())[0]
            codes += recording.codes
            names |= recording.names
        numbers = dict(zip(first.codes, first.events.columns.get(NUMBERS, ()), strict=False))
        usual, cue = usual_spellings(codes), None if first.is_labelled else self.data.cue
        with naming(first.file):
            if not any(codes):
                _refuse_without_events(first, self.sources.train[0])
            return guess_classes([usual.get(c, c) for c in codes if c != cue], names, numbers)


def _part(signals: str, source: Source) -> Part:
    return Part(signals, source.labels if isinstance(source.labels, str) else None)


def _refuse_without_events(recording: Recording, source: Source) -> None:
    columns = recording.all_events.columns
    if not any(recording.codes) and not any(map(any, columns.values())):
        empty = f": nothing is marked in {', '.join(columns):.200}" if columns else ""
        raise InputError(
            f"it has no events or labels{empty}. {advice_on_missing_events(source.path)}"
            "`data.labels`, `data.events` or `data.marker` can point at them; or leave this file "
            "out."
        )


def _required_cues(
    recording: Recording, spec: EventSpec, data: DataSettings, source: Source
) -> Cues:
    cues = cues_of(recording, spec, planning.windows_of(data))
    if len(cues):
        return cues
    if cues.lost:
        losses = " ".join(cutting.loss_notes(reason for _, reason in cues.lost))
        raise InputError(f"no trial is left; {losses} Check its events, and `data.cue`.")
    _refuse_without_events(recording, source)
    columns = recording.all_events.columns
    listed = list_codes(recording.codes)
    others = [
        f"{name} has {list_codes(codes):.80}"
        for name, codes in columns.items()
        if any(codes) and list_codes(codes) != listed
    ]
    if others:
        listed += f" (`data.marker` can pick another column: {'; '.join(others):.400})"
    classes = spec.settings.classes or {}
    wanted = ", ".join(f"'{code}'" for codes in classes.values() for code in codes)
    raise InputError(
        f"none of the classes' codes ({wanted}) is in it; it has {listed}. Correct `data.classes`, "
        "or leave this file out."
    )
