"""How trials are cut: a span after each cue, or windows of a long stretch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpo.data.checks.design import LONG_STRETCH
from hpo.data.events.conventions import GDF_CLASSES, ends_trial
from hpo.data.events.windows import stretch_lengths
from hpo.data.inspection import published
from hpo.data.inspection.classes import Labelling
from hpo.data.inspection.guess import Alternative, Guess
from hpo.data.inspection.summary import Summary
from hpo.data.recording import Array

WINDOW = 2.0  # seconds
_LONGEST = {"rhythm": 4.0, "ssvep": 5.0, "evoked": 0.8, "unknown": 4.0}  # seconds
_USUAL_RATE = 250  # Hz, until the user gives it


@dataclass(frozen=True)
class Cut:
    """A study's keys of these names, in seconds. With none, trials are used as they were cut."""

    trial: tuple[float, float] | None = None
    window: float | None = None
    step: float | None = None


@dataclass(frozen=True)
class Timing:
    """In seconds."""

    interval: float  # the usual time from one cue to the next
    room: float  # the longest that a trial can be
    limit: str  # what ends it


def guess_windows(
    summaries: Sequence[Summary], labelling: Labelling, *, are_required: bool = False
) -> Guess[Cut] | None:
    """Windows, if each label holds for a long stretch or if they `are_required`."""
    stretches = [_stretches(summary, labelling.codes) for summary in summaries]
    lengths = np.concatenate([lengths for lengths, _ in stretches])
    if not len(lengths):
        return None
    usual = float(np.median(lengths))
    are_stated = np.concatenate([is_stated for _, is_stated in stretches]).mean() > 0.5
    if are_stated and not summaries[0].is_cut:
        # Labels that fill the recording, at lengths of their own, are no trials however short.
        total = sum(summary.shape[-1] / (summary.sfreq or _USUAL_RATE) for summary in summaries)
        fill = lengths.sum() > 0.95 * total and lengths.std() > usual / 4 and usual > WINDOW
        are_long = fill or usual >= LONG_STRETCH - 0.5
    else:  # a cue may be followed by a long pause, so the time to the next one has to be longer
        are_long = usual >= 2 * LONG_STRETCH - 0.5
    if not are_required and (not are_long or labelling.codes & set(GDF_CLASSES)):
        return None

    window = min(WINDOW, _tenths_below(float(np.percentile(lengths, 10))) or WINDOW)
    # The longer a stretch is, the less its windows need to overlap to be enough.
    if usual < 30:
        cut = Cut(window=window, step=window / 4)
    elif usual < 200:
        cut = Cut(window=window, step=window / 2)
    else:
        cut = Cut(window=window, step=window)
    if are_stated or are_required:
        return Guess(cut, f"Each label holds for about {usual:.0f} s, which is cut into windows.")
    reason = (
        f"Each label is taken to hold until the next, {usual:.0f} s on, and is cut into windows."
    )
    return Guess(cut, reason, (Alternative("each cue starts one trial", "paradigm", "rhythm"),))


def _stretches(summary: Summary, codes: set[str]) -> tuple[Array, Array]:
    """The seconds for which each label holds, and whether the file says where it ends."""
    rate, events, n_times = summary.sfreq or _USUAL_RATE, summary.events, summary.shape[-1]
    is_label = np.array([code in codes for code in events.codes], bool)
    rows = np.flatnonzero(is_label & np.isfinite(events.onsets))
    if summary.is_cut:
        return np.full(len(rows), n_times / rate), np.ones(len(rows), bool)
    n_ends = sum(n for code, n in summary.counts.items() if ends_trial(code) and code not in codes)
    are_closed = n_ends >= max(1, len(rows) - 1)
    has_duration = np.nan_to_num(events.durations[rows]) > rate
    return stretch_lengths(events, rows, rate, n_times) / rate, has_duration | are_closed


def guess_trial(
    kind: str, timing: Timing, first: Summary, flicker: tuple[float, float] | None = None
) -> Guess[Cut]:
    """The span after each cue. `flicker` is when the training trials show an SSVEP."""
    if first.is_cut:
        return Guess(Cut(), "The trials are already cut, and are used whole.")
    longest = _LONGEST[kind]
    if flicker:
        start = math.floor(flicker[0] * 2) / 2
        end = _tenths_below(min(round(flicker[1] * 2) / 2, start + longest, timing.room))
        if end - start >= 1:
            reason = (
                f"The training trials show the flicker then, and it ends before {timing.limit}."
            )
            return Guess(Cut((start, end)), reason)
    if kind == "evoked":
        reason = "It is long enough for the late components, even if the next cue comes sooner."
        return Guess(Cut((0, longest)), reason)
    if bnci := published.bnci_set(first):
        reason = f"These look like BNCI {bnci.name}, whose cue comes {bnci.cue:g} s after the mark."
        return Guess(Cut((bnci.cue, bnci.cue + longest)), reason)
    end = _tenths_below(min(longest, timing.room)) or round(timing.room, 2)
    if timing.room <= longest + 0.5:
        return Guess(Cut((0, end)), f"It ends before {timing.limit}.")
    return Guess(Cut((0, end)), "This is the usual length.")


def doubting_slow_cues(trial: Guess[Cut], timing: Timing) -> Guess[Cut]:
    if trial.value.trial is None or not LONG_STRETCH - 0.5 <= timing.room < math.inf:
        return trial
    reason = f"Cues come every {timing.interval:.2g} s, and each is taken to start one short trial."
    alternative = Alternative("each label holds that long", "paradigm", "state")
    return Guess(trial.value, reason, (alternative,))


def _tenths_below(seconds: float) -> float:
    return math.floor(seconds * 10 + 1e-6) / 10


def cue_timing(summaries: Sequence[Summary], labelling: Labelling) -> Timing:
    first = summaries[0]
    if first.sfreq is None:
        length = first.shape[-1] / _USUAL_RATE if first.is_cut else _LONGEST["unknown"]
        return Timing(length, length, "the next cue, once the rate is known")
    if first.is_cut:
        length = first.trial[1] if first.trial else first.shape[-1] / first.sfreq + first.tmin
        return Timing(math.inf, length, "the trial's end")

    cue_codes = {labelling.cue} if labelling.cue else labelling.codes
    intervals, times_to_close, durations, times_left = [], [], [], []
    for summary in summaries:
        events, rate = summary.events, summary.sfreq or first.sfreq
        cues = events[[code in cue_codes for code in events.codes]]
        onsets = np.unique(cues.onsets[np.isfinite(cues.onsets)]) / rate
        if summary.is_cut or not len(onsets):
            continue
        closing = set(filter(ends_trial, summary.counts)) - labelling.codes - cue_codes
        closes = np.append(events.onsets[[code in closing for code in events.codes]] / rate, np.inf)
        intervals += np.diff(onsets).tolist()
        # An event that ends the cue's picture, rather than the trial, comes within a second.
        times_to_close += (closes[np.searchsorted(closes, onsets + 0.99)] - onsets).tolist()
        durations += np.nan_to_num(cues.durations / rate).tolist()
        times_left.append(summary.shape[-1] / rate - onsets[-1])
    if not intervals:
        return Timing(math.inf, 1, "the next cue")

    interval = float(np.median(intervals))
    # A few cues that come very soon after another are mistakes, and must not shorten every trial.
    shortest_credible = np.percentile(intervals, 10) / 2
    limits = {"the next cue": min(time for time in intervals if time >= shortest_credible)}
    times_to_close.sort()
    if times_to_close[len(times_to_close) // 2] < interval:
        limits["the event that closes the trial"] = times_to_close[len(times_to_close) // 10] + 0.02
    # GDF gives a cue the duration of its arrow, and the task goes on after that.
    duration = float(np.percentile(durations, 25))
    if duration >= 0.9 and not labelling.codes & set(GDF_CLASSES):
        limits["the cue's own duration does"] = duration + 0.02
    if (time_left := float(np.median(times_left))) >= 2:
        limits["the recordings do"] = time_left
    if first.trial and published.is_kaya(first):
        limits["the cue's own duration does"] = first.trial[1]
    limit = min(limits, key=lambda name: limits[name])
    return Timing(interval, limits[limit], limit)
