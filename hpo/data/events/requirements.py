"""What a study's recordings must have. A saved decoder also takes recordings without labels."""

import numpy as np

from hpo.data.errors import ReadingError
from hpo.data.events.columns import find_column
from hpo.data.events.paths import code_of_whole
from hpo.data.events.spec import EventSpec
from hpo.data.events.triggers import with_unnamed_markers
from hpo.data.notes import Kind, Note
from hpo.data.recording import Recording
from hpo.data.recording.codes import UNLABELLED
from hpo.data.recording.events import NAMES, NUMBERS
from hpo.errors import InputError


def require_named_columns(recording: Recording, spec: EventSpec) -> None:
    """Refuse a recording that lacks what the study points at. It has all its columns by now."""
    settings = spec.settings
    recording = with_unnamed_markers(recording, spec.choices.marker_channels, settings)
    if settings.class_from and not code_of_whole(recording, settings):
        raise InputError("its path has no class's code. Add one, or leave this file out.")
    events = recording.events
    if settings.has_class_column and any(find_column(events, name) for name in settings.columns):
        return
    names = [name for name in events.columns if name not in (NAMES, NUMBERS)]
    for key, name in (("marker", settings.marker), ("labels", settings.labels)):
        if name is None or find_column(events, name):
            continue
        if settings.speller and key == "labels" and name in recording.variables:
            continue
        # One study may pool formats, and a file whose events have no columns leaves no choice.
        has_no_choice = any(events.codes) and not events.columns
        if (has_no_choice or recording.label_sheet) and (key == "labels" or recording.is_cut):
            continue
        if recording.is_cut:
            what = "variable and no column"
        else:
            what, names = "column, channel or stream", [*names, *recording.ch_names]
        raise ReadingError(
            f"it has no {what} '{name}', only {', '.join(dict.fromkeys(names)) or 'none':.400}.",
            in_study=f"Correct `data.{key}`.",
        )


def require_targets(recording: Recording) -> Recording:
    """A speller's recording needs a selection with a target. A note tells of those without."""
    if recording.flashes is None:
        return recording
    selections = recording.flashes.selections
    n_idle = len(set(selections[np.array(recording.codes) == UNLABELLED]))
    n_selections = len(set(selections))
    if n_idle == n_selections:
        raise ReadingError(
            "no flash is marked as a target.",
            in_study="Check `data.marker` and the code of `target`, or give the attended symbols "
            "with `labels:`.",
        )
    if not n_idle:
        return recording
    text = f"left out {n_idle} of {n_selections} selections: no target."
    return recording.noting(Note(Kind.LEFT_OUT, text))
