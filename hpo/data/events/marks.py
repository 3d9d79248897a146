"""Events that are no cues, but mark a boundary or a stretch that must not be used."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hpo.data.events.conventions import GDF_CLASSES, GDF_REJECTED, GDF_TRIAL, is_bad, is_break
from hpo.data.recording import Damage, Recording, channels
from hpo.data.recording.events import Events

_MARKED_BAD = "it overlaps a stretch marked as bad"


def with_marked_damage(recording: Recording, wanted: Collection[str]) -> Recording:
    """Turn these events into gaps and damage. A code that the study has `wanted` is no mark."""
    events = recording.events
    columns = [events.codes] + [
        codes
        for name, codes in events.columns.items()
        if channels.channel_key(name) in ("trialtype", "value", "type")
    ]
    others = {code for codes in columns for code in codes if code not in wanted}
    breaks, bad = set(filter(is_break, others)), set(filter(is_bad, others))
    if GDF_REJECTED in others and (recording.has_gdf_codes or GDF_TRIAL in events.codes):
        events, bad = _with_rejected_spans(events, recording), bad | {GDF_REJECTED}
    cuts, damage = _joins(recording) | recording.cuts, list(recording.damage)
    gaps, is_mark = set(recording.gaps), np.zeros(len(events), bool)
    for index, row in enumerate(zip(*columns, strict=True) if breaks or bad else ()):
        marks = [code for code in row if code in breaks or code in bad]
        if not marks or (marks == ["-99"] and row[0] != "-99"):  # -99 is also a missing value
            continue
        is_mark[index] = True
        if np.isnan(onset := events.onsets[index]):
            continue
        start, length = int(np.ceil(onset)), round(np.nan_to_num(events.durations[index]))
        if marks[0] not in breaks:
            damage.append(Damage(start, start + max(length, 1), _MARKED_BAD, is_signal=True))
            continue
        gaps.add(start)
        if marks[0] in bad and length:  # the samples of a skip are there, but hold nothing
            damage.append(Damage(start, start + length, _MARKED_BAD))
        elif length > 1:  # EEGLAB gives a boundary the length of what it cut out
            cuts[start] = length
        else:
            cuts.setdefault(start, np.nan)
    inside = sorted(gap for gap in gaps if 0 < gap < recording.signals.shape[-1])
    return replace(
        recording,
        events=events[~is_mark] if is_mark.any() else events,
        gaps=tuple(inside),
        cuts={gap: cuts[gap] for gap in inside if gap in cuts},
        damage=tuple(damage),
    )


def _joins(recording: Recording) -> dict[int, float]:
    """Without a clock, a gap that is no dropout joins two runs, and nothing says how far apart."""
    if recording.may_lose_samples or recording.times is not None:
        return {}
    skips = {damage.start for damage in recording.damage}
    return {gap: np.nan for gap in recording.gaps if gap not in skips}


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
