"""The kind of experiment, and the trial and band that suit it, for `hpo init`."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hpo.data.checks.design import LONG_STRETCH
from hpo.data.events.conventions import GDF_CLASSES, ends_trial
from hpo.data.events.cues import find_cues
from hpo.data.events.windows import Windows, in_windows, stretch_lengths
from hpo.data.inspection import published, ssvep
from hpo.data.inspection.classes import Guess
from hpo.data.inspection.summary import Summary
from hpo.data.recording import Array, Recording, channels

_MOTOR_WORDS = r"left|right|f[oe]{2}t|tongue|hand|fist|grasp|imag|finger|\barm|\bleg|^T[12]$"
_EVOKED_WORDS = r"target|standard|devian|odd|rare|frequent|novel|face|house|p300|n170|congruent"
_SHORTEST_RHYTHM = 1.5  # seconds between cues; a change in a rhythm takes longer than that
_LONGEST = {"rhythm": 4.0, "ssvep": 5.0, "evoked": 0.8, "unknown": 4.0}  # seconds
_NAMED_BY_RATES = "The classes are named by frequencies."
_WINDOW = 2.0  # seconds
_USUAL_RATE = 250  # Hz, until the user gives it
_MOST_TRIALS, _MOST_CHANNELS = 400, 12  # that are searched for flicker

Band = tuple[float, float]


@dataclass(frozen=True)
class Paradigm:
    kind: str  # "rhythm", "evoked", "ssvep", "state" or "unknown"
    reason: str
    trial: tuple[float, float] | None = None  # None: the whole of a trial that is already cut
    trial_reason: str = ""
    frequencies: dict[str, float] = field(default_factory=dict)
    window: tuple[float, float] | None = None  # the length and the step, in place of `trial`
    doubt: str | None = None


@dataclass(frozen=True)
class Timing:
    """In seconds."""

    usual: float  # from one cue to the next
    room: float  # the longest that a trial can be
    limit: str  # what ends it


def guess_paradigm(
    summaries: Sequence[Summary], guess: Guess, *, is_whole: bool = False
) -> Paradigm:
    """From the classes' names and shares, the cues' timing and the electrodes. `is_whole` says
    that each recording has one label."""
    if windowed := _in_windows(summaries, guess, is_whole=is_whole):
        return windowed
    first, timing = summaries[0], cue_timing(summaries, guess)
    names = [*guess.classes, *guess.codes]
    counts = [
        sum(s.counts.get(c, 0) for s in summaries for c in own) for own in guess.classes.values()
    ]
    keys = [channels.channel_key(name) for name in first.eeg]
    has_motor = any(re.fullmatch(r"(f?c|cp)[1-6]", key) for key in keys)
    has_motor |= not any(map(channels.is_electrode, keys))
    pace = f"Cues come every {timing.usual:.2g} s"
    if len(named := ssvep.frequencies_in_names(guess.classes)) > 1:
        return with_trial(
            Paradigm("ssvep", _NAMED_BY_RATES, frequencies=named),
            timing,
            first,
        )
    if timing.usual < _SHORTEST_RHYTHM:
        kind, reason = "evoked", f"{pace}, as for an evoked response."
    elif any(re.search(_EVOKED_WORDS, name, re.IGNORECASE) for name in names):
        kind, reason = "evoked", "The classes' names are those of an evoked response."
    elif len(counts) > 1 and min(counts) * 3.5 < max(counts):
        kind, reason = "evoked", "One class is rare, as in an oddball task."
    elif timing.room < _SHORTEST_RHYTHM:
        kind, reason = "unknown", f"Trials of {timing.room:.2g} s may hold a slow potential."
    elif guess.codes & set(GDF_CLASSES) or any(re.search(_MOTOR_WORDS, n, re.I) for n in names):
        kind, reason = "rhythm", "The classes' names are those of movements."
    elif has_motor and (timing.usual >= 3 or first.is_cut):
        kind, reason = "rhythm", "The trials are long, as for motor imagery."
    else:
        kind, reason = "unknown", "Neither the cues nor the electrodes tell the kind of task."
    doubt = f"{reason} Check the trial and the band." if kind == "unknown" else None
    if not first.is_cut and LONG_STRETCH - 0.5 <= timing.room < math.inf:
        doubt = f"{pace}. If each label holds that long, replace `trial` by `window: 2`."
    return with_trial(Paradigm(kind, reason, doubt=doubt), timing, first)


def _in_windows(summaries: Sequence[Summary], guess: Guess, *, is_whole: bool) -> Paradigm | None:
    """If each label holds for a long stretch."""
    lengths, stated = list[float](), list[Array]()
    for summary in summaries:
        rate, events, n_times = summary.sfreq or _USUAL_RATE, summary.events, summary.shape[-1]
        rows = np.flatnonzero(
            [code in guess.codes for code in events.codes] & np.isfinite(events.onsets)
        )
        own = (
            np.full(len(rows), n_times)
            if summary.is_cut
            else stretch_lengths(events, rows, rate, n_times)
        )
        n_ends = sum(n for c, n in summary.counts.items() if ends_trial(c) and c not in guess.codes)
        is_closed = n_ends >= max(1, len(rows) - 1)
        lengths += (own / rate).tolist()
        stated += ((np.nan_to_num(events.durations[rows]) > rate) | is_closed | summary.is_cut,)
    if not lengths:
        return None
    usual, is_stated = float(np.median(lengths)), np.mean(np.concatenate(stated)) > 0.5
    # A cue may be followed by a long pause, so the time to the next one has to be longer.
    least = LONG_STRETCH * (1 if is_stated and not summaries[0].is_cut else 2) - 0.5
    # Labels that fill the recording, at lengths of their own, are no trials however short.
    total = sum(s.shape[-1] / (s.sfreq or _USUAL_RATE) for s in summaries)
    fill = sum(lengths) > 0.95 * total and np.std(lengths) > usual / 4 and usual > _WINDOW
    is_long = usual >= least or (not summaries[0].is_cut and (is_whole or (is_stated and fill)))
    if not is_long or guess.codes & set(GDF_CLASSES):
        return None
    length = min(_WINDOW, math.floor(float(np.percentile(lengths, 10)) * 10) / 10 or _WINDOW)
    step = length / 4 if usual < 30 else length / 2 if usual < 200 else length
    why = f"each label holds for about {usual:.0f} s, which is cut into windows"
    doubt = None if is_stated else f"Each label is taken to hold until the next, {usual:.0f} s on."
    found = Paradigm(
        "state", "Each label holds for a long stretch.", None, why, {}, (length, step), doubt
    )
    if len(named := ssvep.frequencies_in_names(guess.classes)) > 1:
        return replace(found, kind="ssvep", reason=_NAMED_BY_RATES, frequencies=named)
    return found


def with_trial(paradigm: Paradigm, timing: Timing, first: Summary) -> Paradigm:
    if first.is_cut:
        return paradigm
    longest = _LONGEST[paradigm.kind]
    if paradigm.kind == "evoked":
        why = "long enough for the late components, even if the next cue comes sooner"
        return replace(paradigm, trial=(0, longest), trial_reason=why)
    if known := published.bnci_set(first):
        why = f"these look like BNCI {known.name}, whose cue comes {known.cue:g} s after the mark"
        return replace(paradigm, trial=(known.cue, known.cue + longest), trial_reason=why)
    end = math.floor(min(longest, timing.room) * 10 + 1e-6) / 10 or round(timing.room, 2)
    why = f"it ends before {timing.limit}" if timing.room <= longest + 0.5 else "the usual length"
    return replace(paradigm, trial=(0, end), trial_reason=why)


def cue_timing(summaries: Sequence[Summary], guess: Guess) -> Timing:
    first = summaries[0]
    if first.sfreq is None:
        length = first.shape[-1] / _USUAL_RATE if first.is_cut else _LONGEST["unknown"]
        return Timing(length, length, "the next cue, once the rate is known")
    if first.is_cut:
        length = first.trial[1] if first.trial else first.shape[-1] / first.sfreq + first.tmin
        return Timing(math.inf, length, "the trial's end")
    intervals, ends, lengths, tails = [], [], [], []
    for summary in summaries:
        events, rate = summary.events, summary.sfreq or first.sfreq
        starts = {guess.cue} if guess.cue else guess.codes
        cues = events[[code in starts for code in events.codes]]
        onsets = np.unique(cues.onsets[np.isfinite(cues.onsets)]) / rate
        if summary.is_cut or not len(onsets):
            continue
        closing = {c for c in summary.counts if c not in guess.codes | starts and ends_trial(c)}
        stops = np.r_[events.onsets[[c in closing for c in events.codes]] / rate, np.inf]
        intervals += np.diff(onsets).tolist()
        # An event that ends the cue's picture, rather than the trial, comes within a second.
        ends += (stops[np.searchsorted(stops, onsets + 0.99)] - onsets).tolist()
        lengths += np.nan_to_num(cues.durations / rate).tolist()
        tails.append(summary.shape[-1] / rate - onsets[-1])
    if not intervals:
        return Timing(math.inf, 1, "the next cue")
    usual = float(np.median(intervals))
    limits = {"the next cue": min(i for i in intervals if i >= np.percentile(intervals, 10) / 2)}
    ends_at = np.sort(ends)
    if ends_at[len(ends) // 2] < usual:
        limits["the event that closes the trial"] = float(ends_at[len(ends) // 10]) + 0.02
    # GDF gives a cue the duration of its arrow, and the task goes on after that.
    if (length := float(np.percentile(lengths, 25))) >= 0.9 and not guess.codes & set(GDF_CLASSES):
        limits["the cue's own duration does"] = length + 0.02
    if (tail := float(np.median(tails))) >= 2:
        limits["the recordings do"] = tail
    if first.trial and first.layout.endswith("Kaya layout"):
        limits["the cue's own duration does"] = first.trial[1]
    limit = min(limits, key=limits.__getitem__)
    return Timing(usual, limits[limit], limit)


def with_ssvep(
    paradigm: Paradigm, training: Iterable[Recording], summaries: Sequence[Summary], guess: Guess
) -> Paradigm:
    """Look in the training trials for a frequency of each class's own, and how long it lasts."""
    first, timing = summaries[0], cue_timing(summaries, guess)
    if first.sfreq is None or (paradigm.window and paradigm.frequencies):
        return paradigm
    if not paradigm.window and min(timing.room, timing.usual) < 0.9:
        return paradigm
    seconds = 2 * _WINDOW if paradigm.window else min(timing.room, 8)
    trials, labels = _some_trials(training, first, guess, seconds, is_long=bool(paradigm.window))
    peaks = ssvep.find_frequencies(trials, labels, first.sfreq) if len(labels) else {}
    names = list(guess.classes)
    if not paradigm.frequencies:
        rates = {names[label]: frequency for label, (frequency, _) in peaks.items()}
        if len(set(rates.values())) < max(2, len(names) / 2):
            return paradigm
        reason = "In the training trials, the classes have narrow spectral peaks of their own."
        if paradigm.window:
            return replace(paradigm, kind="ssvep", reason=reason, frequencies=rates)
        paradigm = with_trial(Paradigm("ssvep", reason, frequencies=rates), timing, first)
    if first.is_cut or not peaks:
        return paradigm
    start, end = ssvep.response_span(trials, labels, first.sfreq, peaks)
    start = math.floor(start * 2) / 2
    end = math.floor(min(round(end * 2) / 2, start + _LONGEST["ssvep"], timing.room) * 10) / 10
    if end - start < 1:
        return paradigm
    why = f"while the training trials show the flicker, and ending before {timing.limit}"
    return replace(paradigm, trial=(start, end), trial_reason=why)


def _some_trials(
    recordings: Iterable[Recording], first: Summary, guess: Guess, seconds: float, *, is_long: bool
) -> tuple[Array, Array]:
    """Raw trials from the channels nearest the back of the head."""
    order = ("o", "po", "i", "aux", "rightaux", "p", "tp")
    keys = {name: channels.channel_key(name) for name in first.eeg}
    rank = {
        n: next((i for i, p in enumerate(order) if k.startswith(p)), 9) for n, k in keys.items()
    }
    n_used = _MOST_CHANNELS if min(rank.values(), default=9) < 9 else 64
    names = sorted(rank, key=rank.__getitem__)[:n_used]
    trials: list[Array] = []
    labels: list[int] = []
    for recording in recordings:
        if recording.sfreq != first.sfreq or not all(
            channels.has(recording.ch_names, n) for n in names
        ):
            continue
        picks, n_times = channels.pick(recording.ch_names, names), int(seconds * recording.rate)
        cues = find_cues(recording, guess.classes, guess.cue)
        if is_long and not recording.is_cut:
            cues = in_windows(cues, recording, Windows(seconds, seconds))
        for position, label in zip(cues.positions.astype(int), cues.labels, strict=True):
            if recording.is_cut:
                start = max(0, round(-recording.tmin * recording.rate))
                trial = recording.signals[position, picks, start : start + n_times]
            else:
                trial = recording.signals[picks, position : position + n_times]
            if trial.size and trial.shape[1] == n_times and np.isfinite(trial).all():
                trials.append(trial.astype(float))
                labels.append(label)
        if len(trials) >= _MOST_TRIALS:
            break
    return np.array(trials[: 2 * _MOST_TRIALS]), np.array(labels[: 2 * _MOST_TRIALS])


def band_and_rate(paradigm: Paradigm, first: Summary) -> tuple[Band | None, float, str]:
    """The band (None for `auto`), the rate to resample to, and the reason."""
    band: Band | None
    if paradigm.kind == "ssvep":
        rates = paradigm.frequencies.values()
        band, rate = (max(1, min(5, min(rates) - 2)), max(45, max(rates) + 5)), 128
        rate, why = rate if band[1] < 60 else 256, "the stimuli and their lower harmonics"
    elif paradigm.kind == "rhythm":
        band, rate = (4, 40), 100
        why = "below 4 Hz, the eyes or the response to the cue can give the class away"
    elif paradigm.kind == "state":
        band, rate, why = (1, 45), 128, "all of the rhythms, without drifts and the mains"
    elif first.is_cut:
        band, rate, why = None, 100, "none, since a high-pass would distort such short trials"
    elif paradigm.kind == "evoked":
        band, rate, why = (0.5, 30), 128, "evoked responses are slow"
    else:
        band, rate, why = (0.5, 40), 100, "wide enough for slow potentials and for rhythms"
    if band and first.sfreq is not None:
        band = (band[0], min(band[1], math.floor(first.sfreq * 0.45)))
    # A rate a little above the target is not worth changing.
    return band, first.sfreq if first.sfreq and first.sfreq <= 1.3 * rate else rate, why
