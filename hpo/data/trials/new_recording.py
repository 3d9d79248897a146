"""A recording for a saved decoder, read by the spec of its training recordings."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hpo.data.errors import advising_a_decoders_user, naming
from hpo.data.events.apply import apply, cues_of
from hpo.data.events.cues import Cues, all_events, cue_onsets
from hpo.data.events.resolve import Resolution, resolve, spec_for
from hpo.data.events.spec import EventSettings, EventSpec
from hpo.data.events.windows import in_windows
from hpo.data.files.beside import find_beside
from hpo.data.files.paths import Root
from hpo.data.files.sources import Source
from hpo.data.formats.companions import companions
from hpo.data.formats.options import TEST, TRAIN, ReadOptions
from hpo.data.formats.parts import on_side, side_of
from hpo.data.formats.reading import read_recording
from hpo.data.notes import Kind, Note
from hpo.data.opening import open_source
from hpo.data.preprocessing.pipeline import Pipeline, Reading
from hpo.data.recording import Recording, channels
from hpo.data.recording.codes import UNLABELLED, as_code, match_classes
from hpo.errors import InputError


def read_new(
    path: Path, pipeline: Pipeline, part: str | None = None, *, side: str = TEST
) -> tuple[Recording, Cues]:
    """The recording, and the trials that it marks. Their labels are -1 where they are not known.

    Of a file with several parts, the user's `part` is read, or else the one on this `side`.
    """
    recording, resolution = _open(path, pipeline, part, side)
    spec = resolution.certain_spec()
    recording = apply(recording, spec).noting(*resolution.notes)
    return recording, _cues(recording, spec, pipeline.reading)


def settled(
    stored: Mapping[str, Any], path: Path, part: str | None, side: str, notes: list[str]
) -> dict[str, Any]:
    """A decoder of formats 1 to 3 stores no choices. Its first labelled recording makes them."""
    pipeline = Pipeline.load(stored)
    if pipeline.reading.choices is not None:
        return dict(stored)
    with advising_a_decoders_user(), naming(str(path)):
        recording, resolution = _open(path, pipeline, part, side)
        spec = resolution.certain_spec()
        cues = _cues(apply(recording, spec), spec, pipeline.reading)
    if not (cues.labels >= 0).any():
        return dict(stored)
    notes += [note.about(path.name).for_decoder() for note in resolution.notes]
    reading = pipeline.reading.model_copy(update={"choices": spec.choices})
    return {**stored, "reading": reading.model_dump(mode="json")}


def _open(
    path: Path, pipeline: Pipeline, part: str | None, side: str
) -> tuple[Recording, Resolution]:
    root, reading = Root(path.parent), pipeline.reading
    signals, wishes, labels = _where_to_look(reading, part, side)
    is_template = labels is not None and "{stem}" in labels
    source = Source(
        path,
        "/".join(path.absolute().parts[-3:]),
        path.name,
        signals,
        find_beside(path, labels, root) if labels and is_template else labels,
        find_beside(path, reading.events, root) if reading.events else None,
    )
    companions(source, root)
    options = ReadOptions(
        channels=reading.columns,
        axes=reading.axes,
        parts=wishes,
        training_sfreq=reading.sfreq,
        training_shape=reading.shape,
    )
    settings = EventSettings(
        # Idle has no code, unless the study names classes under it.
        classes={name: codes for name, codes in pipeline.classes.items() if codes},
        marker=reading.marker,
        labels=None if is_template else labels,
        cue=reading.cue,
        onset=reading.onset,
        speller=reading.speller,
        class_from=reading.class_from,
        is_windowed=reading.windows is not None,
    )

    def read(source: Source, options: ReadOptions) -> Recording:
        recording = read_recording(source, options, root=root)
        if reading.columns == channels.numbered(recording.n_channels):
            # The decoder knows its channels only by their places.
            return replace(recording, ch_names=reading.columns)
        return recording

    recording = open_source(read, source, options, settings)
    if signals is None or part is not None:
        recording = _telling_part(recording, part)
    if reading.choices is None:
        return recording, resolve(recording, settings)
    return recording, spec_for(recording, EventSpec(settings, reading.choices))


def _where_to_look(
    reading: Reading, part: str | None, side: str
) -> tuple[str | None, tuple[str, ...], str | None]:
    """The variable that must hold the signals, or else those to try in turn; and their labels."""
    signals: str | None
    if part not in (None, TRAIN, TEST):
        part_in_study = next(
            (known for known in reading.parts.values() if known.signals == part), None
        )
        signals, side = part, side_of(part or "") or side
    else:
        side = part or side
        part_in_study = reading.parts.get(side)
        # A variable that the study named for all its files is no part, and stays as it is.
        is_part = TEST in reading.parts or side_of(reading.signals or "")
        signals = None if is_part else reading.signals
    labels = reading.labels
    if part_in_study and part_in_study.labels:
        labels = part_in_study.labels
    elif labels and "{stem}" not in labels and (reading.parts or side_of(reading.signals or "")):
        labels = on_side(labels, side)
    wishes = [
        part_in_study and part_in_study.signals,
        on_side(reading.signals or "", side),
        side,
        reading.signals,
    ]
    return signals, tuple(wish for wish in wishes if wish), labels


def _telling_part(recording: Recording, asked: str | None) -> Recording:
    part, others = recording.part, recording.other_parts
    if part is None or not (others or side_of(part)):
        return recording
    if asked in (TRAIN, TEST) and not others and side_of(part) != asked:
        raise InputError(f"it has no {asked} part, only `{part}`. Leave out the option `part`.")
    text = f"its part `{part}` is used."
    if others:
        listed = " or ".join(f"`{name}`" for name in others[:6])
        text = f"its part `{part}` is used, and not {listed}. The option `part` chooses another."
    return recording.noting(Note(Kind.ASSUMPTION, text))


def _cues(recording: Recording, spec: EventSpec, reading: Reading) -> Cues:
    classes = spec.settings.classes or {}
    cues = cues_of(recording, spec, None)
    # Where a class has the cue's code, that code says nothing until a file gives the labels.
    is_cue = reading.cue and {recording.codes[row] for row in cues.rows} == {as_code(reading.cue)}
    if recording.is_cut or recording.flashes or (reading.class_from and not len(cues)):
        class_of_code = match_classes(recording.codes, classes, recording.names)[0]
        wanted = [
            code in class_of_code or code == UNLABELLED or not class_of_code
            for code in recording.codes
        ]
        cues = replace(all_events(recording, class_of_code)[wanted], notes=cues.notes)
    elif not len(cues) or (is_cue and not recording.is_labelled):
        positions = cue_onsets(recording, reading.cue)
        unlabelled = Cues.at(positions if len(positions) else cue_onsets(recording, UNLABELLED))
        return replace(unlabelled, lost=cues.lost, notes=cues.notes)
    if reading.windows:
        return in_windows(cues, recording, reading.windows, spec.choices.ticks)
    return cues
