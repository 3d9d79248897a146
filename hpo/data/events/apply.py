"""Any recording and an `EventSpec` → its labelled events, and its cues. Nothing is chosen here."""

from dataclasses import replace

import numpy as np

from hpo.data.events import windows
from hpo.data.events.columns import cues_in, kind_columns, named_column
from hpo.data.events.conventions import is_response_or_feedback
from hpo.data.events.cues import Cues, find_cues
from hpo.data.events.flashes import with_flashes
from hpo.data.events.labels import labels_in, with_labels
from hpo.data.events.onsets import with_onsets
from hpo.data.events.paths import code_of_whole, with_class_of_path
from hpo.data.events.spec import EventSettings, EventSpec
from hpo.data.events.triggers import with_flicker_joined, with_unnamed_markers
from hpo.data.notes import Kind, Note
from hpo.data.recording import Recording
from hpo.data.recording.codes import (
    UNLABELLED,
    Classes,
    as_code,
    list_codes,
    match_classes,
    usual_spellings,
)
from hpo.data.recording.events import NUMBERS, Codes, Events


def apply(recording: Recording, spec: EventSpec) -> Recording:
    """Make its events the study's trials or stretches. It has been through `with_all_columns`.

    Where it lacks what would give the labels, its events stay without them.
    """
    settings = spec.settings
    recording = with_unnamed_markers(recording, spec.choices.marker_channels, settings)
    if settings.speller:
        return with_flashes(recording, settings, settings.speller)
    if settings.class_from:
        code = code_of_whole(recording, settings)
        recording = with_class_of_path(recording, code, settings.cue)
    elif settings.onset:
        recording = with_onsets(recording, settings)
    else:
        recording = without_repeats(in_column(recording, spec), spec)
        recording = with_flicker_joined(_without_other_columns_rows(recording))
    if recording.label_sheet and not settings.class_from:
        recording = with_labels(recording, labels_in(recording.label_sheet, settings), settings)
    if not settings.classes:
        recording = _in_one_spelling(recording)
    if settings.is_windowed and recording.is_cut:
        recording = windows.as_continuous(recording)
    return replace(recording, trial=recording.trial or _typical_trial(recording, settings))


def cues_of(recording: Recording, spec: EventSpec, cut_into: windows.Windows | None) -> Cues:
    """Where the trials of the study's classes start, in a recording that `apply` has labelled."""
    settings, choices = spec.settings, spec.choices
    cues = find_cues(recording, settings.classes or {}, settings.cue, choices.cue_comes_first)
    return windows.in_windows(cues, recording, cut_into, choices.ticks) if cut_into else cues


def in_column(recording: Recording, spec: EventSpec) -> Recording:
    """Put the column to use that the study names, or that was settled."""
    settings = spec.settings
    name = named_column(recording.events, settings)
    if name is None:
        recording = by_class_names(recording, settings.classes or {})
        name = spec.choices.column
        if name not in recording.events.columns or _main_events_do(recording, name, settings):
            return recording
    events, cue = recording.events, settings.cue and as_code(settings.cue)
    codes, wanted = events.columns[name], settings.codes
    if cue and cue not in codes:  # the event that starts a trial may be a main event alone
        codes = tuple(
            main if main == cue and code not in wanted else code
            for main, code in zip(events.codes, codes, strict=True)
        )
    return replace(recording, events=replace(events, codes=codes, chosen=name))


def _main_events_do(recording: Recording, column: str, settings: EventSettings) -> bool:
    """Whether they have the same cues as this column. They then also have what goes with them."""
    codes, classes = recording.events.columns[column], settings.classes
    if not classes or not any(recording.codes):
        return False
    if settings.cue and as_code(settings.cue) in set(codes) - set(recording.codes):
        return False
    return cues_in(codes, recording, classes) == cues_in(recording.codes, recording, classes)


def by_class_names(recording: Recording, classes: Classes) -> Recording:
    """The events of MNE's Epochs may bear the classes' names, in place of their codes."""
    events, by_name = recording.events, {name: (name,) for name in classes}
    if NUMBERS not in events.columns:
        return recording
    if n_classes_in(events.codes, by_name) <= n_classes_in(events.codes, classes):
        return recording
    first_codes = [as_code(codes[0]) for codes in classes.values()]
    labels = match_classes(events.codes, by_name, {})[0]
    codes = [first_codes[labels[code]] if code in labels else UNLABELLED for code in events.codes]
    return replace(recording, events=replace(events, codes=tuple(codes)))


def n_classes_in(codes: Codes, classes: Classes) -> int:
    return len(set(match_classes(codes, classes, {})[0].values()))


def codes_by_kind(recording: Recording, settings: EventSettings) -> dict[str, dict[str, list[str]]]:
    """For each column of kinds, and each kind in it, the classes' codes that its rows have."""
    events = recording.events
    if recording.is_cut or recording.label_sheet:
        return {}
    labels = match_classes(events.codes, settings.classes or {}, recording.names)[0]
    columns: dict[str, dict[str, list[str]]] = {}
    for column in kind_columns(events):
        kinds = events.columns[column]
        if kinds != events.codes and column not in (events.chosen or "").split("/"):
            by_kind = columns[column] = {}
            for kind, code in zip(kinds, events.codes, strict=True):
                if kind and code and (code in labels or not settings.classes):
                    by_kind.setdefault(kind, []).append(code)
    return columns


def without_repeats(recording: Recording, spec: EventSpec) -> Recording:
    """Blank the rows that only repeat a cue's code: its response, its feedback, its end."""
    for column in codes_by_kind(recording, spec.settings):
        events, by_kind = recording.events, codes_by_kind(recording, spec.settings)[column]
        responses = set(filter(is_response_or_feedback, by_kind))
        cued = {code for kind in by_kind.keys() - responses for code in by_kind[kind]}
        if spec.settings.classes:  # a response with a code of its own is a class, as the study says
            responses = {kind for kind in responses if cued & set(by_kind[kind])}
        elif not cued or not events.chosen:
            responses = set()
        settled = {kind for kind in by_kind if (column, kind) in spec.choices.repeats}
        if repeats := responses | settled:
            kinds = events.columns[column]
            codes = tuple(
                UNLABELLED if kind in repeats else code
                for kind, code in zip(kinds, events.codes, strict=True)
            )
            listed = list_codes(kind for kind in kinds if kind in repeats)
            note = Note(Kind.LEFT_OUT, f"rows whose {column} is {listed} are no cues.")
            recording = replace(recording, events=replace(events, codes=codes)).noting(note)
    return recording


def _without_other_columns_rows(recording: Recording) -> Recording:
    """A row that is empty in every column stays, as a cue whose label is not known."""
    events = recording.events
    if recording.is_cut or not events.columns or all(events.codes):
        return recording
    rows = zip(events.codes, zip(*events.columns.values(), strict=True), strict=True)
    return replace(recording, events=events[[bool(code) or not any(row) for code, row in rows]])


def _in_one_spelling(recording: Recording) -> Recording:
    changes = usual_spellings(recording.codes)
    events: Events = replace(
        recording.events, codes=tuple(changes.get(code, code) for code in recording.codes)
    )
    notes = (
        Note(Kind.ASSUMPTION, f"'{code}' is read as '{usual}'.") for code, usual in changes.items()
    )
    return replace(recording, events=events).noting(*notes)


def _typical_trial(recording: Recording, settings: EventSettings) -> tuple[float, float] | None:
    """The seconds that most cues last from their onset, unless they are mere pulses."""
    labels = match_classes(recording.codes, settings.classes or {}, recording.names)[0]
    is_cue = np.array([code in labels or not labels for code in recording.codes], bool)
    durations = recording.events.durations[is_cue & np.isfinite(recording.events.durations)]
    if not len(durations) or recording.sfreq is None:
        return None
    typical = round(float(np.percentile(durations, 25)) / recording.sfreq, 3)
    return (0.0, typical) if typical >= 0.25 else None
