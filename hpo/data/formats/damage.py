"""Stretches that no trial may use: those marked so, and those where the signal stands still."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpo.data.events.conventions import GDF_CLASSES, GDF_REJECTED, GDF_TRIAL, is_bad, is_break
from hpo.data.recording import Damage, Hints, Recording, channels, runs_of
from hpo.data.recording.events import Events

FROZEN = "the signal stands still"
_SHORTEST_FREEZE = 0.1  # seconds
_FEWEST_FROZEN_VALUES = 40  # fewer may be alike by chance, on a coarse scale
# A channel that says whether a sample is real, and its value where it is not.
_VALIDITY = {r"validationindicator|(is)?valid|headbandon": 0, r"interpolated": 1}


def with_invalid_samples(recording: Recording, names: Sequence[str]) -> Recording:
    """Add what the headset itself disowns. `names` says what each channel is."""
    found = []
    for words, flag in _VALIDITY.items():
        for name, values in zip(names, recording.signals, strict=True):
            # Where every sample has the flag, the program does not fill this channel in.
            if re.fullmatch(words, channels.channel_key(name)) and (values != flag).any():
                reason = f"{name} marks samples as invalid"
                found += [Damage(*span, reason) for span in runs_of(values == flag)]
    return replace(recording, damage=recording.damage + tuple(found))


def with_marked_damage(recording: Recording, hints: Hints) -> Recording:
    """Turn the events that mark boundaries and bad stretches into gaps and damage."""
    events = recording.events
    described = [events.codes] + [
        codes
        for name, codes in events.columns.items()
        if channels.channel_key(name) in ("trialtype", "value", "type")
    ]
    found = {code for codes in described for code in codes} - hints.codes
    breaks, bad = set(filter(is_break, found)), set(filter(is_bad, found))
    if GDF_REJECTED in found and (recording.layout == "GDF" or GDF_TRIAL in events.codes):
        events, bad = _with_rejected_spans(events, recording), bad | {GDF_REJECTED}
    gaps, damage, kept = set(recording.gaps), list(recording.damage), np.ones(len(events), bool)
    for index, row in enumerate(zip(*described, strict=True)) if breaks or bad else ():
        marks = [code for code in row if code in breaks or code in bad]
        if not marks or (marks == ["-99"] and row[0] != "-99"):  # -99 is also a missing value
            continue
        kept[index] = False
        if np.isnan(onset := events.onsets[index]):
            continue
        start, length = int(np.ceil(onset)), round(np.nan_to_num(events.durations[index]))
        if marks[0] in breaks:
            gaps.add(start)
        if marks[0] in bad and (length or marks[0] not in breaks):
            reason = "it overlaps a stretch marked as bad"
            damage.append(Damage(start, start + max(length, 1), reason, marks[0] not in breaks))
    inside = sorted(gap for gap in gaps if 0 < gap < recording.signals.shape[-1])
    return replace(recording, events=events[kept], gaps=tuple(inside), damage=tuple(damage))


def _with_rejected_spans(events: Events, recording: Recording) -> Events:
    """GDF marks a rejected trial at its start. Without a duration it lasts to the next trial."""
    codes = np.array(events.codes)
    starts = np.r_[events.onsets[codes == GDF_TRIAL], recording.signals.shape[-1]]
    if len(starts) == 1:  # then up to its cue
        starts = np.r_[events.onsets[np.isin(codes, list(GDF_CLASSES))] + 1, starts]
    following = np.searchsorted(starts, events.onsets, side="right").clip(max=len(starts) - 1)
    is_pulse = (codes == GDF_REJECTED) & ~(events.durations > 1)
    lengths = np.where(is_pulse, starts[following] - events.onsets, events.durations)
    return replace(events, durations=lengths)


def with_frozen_stretches(recording: Recording) -> Recording:
    """Recorders fill a dropout with zeros, or with the last sample: then every channel is flat."""
    rows = [
        index
        for index, name in enumerate(recording.ch_names)
        if name not in recording.not_eeg and not channels.kind_by_name(name)
    ]
    if not rows:
        return recording
    still = np.ones(recording.signals[..., 0, 1:].shape, bool)
    for row in rows:
        signal = recording.signals[..., row, :]
        still &= signal[..., 1:] == signal[..., :-1]
        if not still.any():
            return recording
    if still.all():  # a flat file has its own message
        return recording
    if recording.is_cut:
        found = runs_of(np.all(still, axis=1))
    else:
        least = max(_SHORTEST_FREEZE * (recording.sfreq or 0), _FEWEST_FROZEN_VALUES / len(rows), 8)
        found = [(start, stop + 1) for start, stop in runs_of(still) if stop - start >= least]
    return replace(
        recording, damage=recording.damage + tuple(Damage(*span, FROZEN) for span in found)
    )
