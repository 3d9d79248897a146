"""Trials whose onset is in one column, channel or state, and whose class is in another."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hpo.data.errors import ReadingError
from hpo.data.events.columns import find_column
from hpo.data.events.cues import SAME_MOMENT
from hpo.data.events.spec import EventSettings
from hpo.data.recording import Array, Recording
from hpo.data.recording.codes import UNLABELLED, match_classes
from hpo.data.recording.events import Events


def column(recording: Recording, name: str | None, key: str = "") -> Events:
    """The events that the column `name` describes, with its codes. The study's `key` names it."""
    events, codes = recording.events, recording.codes
    if name is not None:
        if (spelled := find_column(events, name)) is None:
            listed = ", ".join(dict.fromkeys([*events.columns, *recording.ch_names]))
            raise ReadingError(
                f"it has no column, channel or state '{name}', only {listed:.400}.",
                in_study=f"Correct `data.{key}`.",
            )
        codes = events.columns[spelled]
    is_event = np.isfinite(events.onsets) & (np.array(codes, object) != UNLABELLED)
    return Events(events.onsets, codes, events.durations)[is_event]


def lacks(recording: Recording, name: str | None) -> bool:
    """Whether the study names a column that the recording does not have."""
    return name is not None and find_column(recording.events, name) is None


def among(events: Events, codes: Collection[str]) -> Events:
    return events[[code in codes for code in events.codes]]


def without_rest(events: Events) -> Events:
    """Zero is what a channel holds when nothing happens."""
    return among(events, set(events.codes) - {"0"})


def codes_at(events: Events, onsets: Array, sfreq: float | None) -> Array:
    """For each onset, the code that is still held, or that came since the onset before; else "0".

    Without `sfreq`, the onsets are the numbers of trials that are already cut.
    """
    events = without_rest(events)
    if not len(events) or not len(onsets):
        return np.full(len(onsets), "0", object)
    usual = np.median(np.diff(onsets)) if len(onsets) > 1 else np.inf
    moments = onsets + min(SAME_MOMENT * (sfreq or 0), usual / 3)
    last = np.searchsorted(events.onsets, moments, side="right") - 1
    begun, lengths = events.onsets[last], np.nan_to_num(events.durations[last])
    is_new = begun > np.r_[-np.inf, moments[:-1]]
    holds = (last >= 0) & (is_new | (onsets < begun + lengths))
    return np.where(holds, np.array(events.codes, object)[last], "0")


def with_onsets(recording: Recording, settings: EventSettings) -> Recording:
    """A trial starts at each event of `data.onset`, and has the marker's code at that moment."""
    starts = without_rest(column(recording, settings.onset, "onset"))
    if lacks(recording, settings.marker):
        return replace(recording, events=Events.of(starts.onsets, None, starts.durations))
    marker = column(recording, settings.marker, "marker")
    if settings.classes:
        marker = among(marker, match_classes(marker.codes, settings.classes, recording.names)[0])
    codes = codes_at(marker, starts.onsets, None if recording.is_cut else recording.rate)
    return replace(recording, events=Events.of(starts.onsets, codes.tolist(), starts.durations))
