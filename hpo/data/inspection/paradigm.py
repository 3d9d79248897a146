"""The kind of experiment, and the trial, the band and the rate that suit it."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from hpo.data.events.conventions import GDF_CLASSES
from hpo.data.inspection import ssvep
from hpo.data.inspection.classes import Labelling
from hpo.data.inspection.guess import Alternative, Guess
from hpo.data.inspection.summary import Summary, total_counts
from hpo.data.inspection.trial import (
    WINDOW,
    Cut,
    Timing,
    cue_timing,
    doubting_slow_cues,
    guess_trial,
    guess_windows,
)
from hpo.data.recording import Recording, channels

PARADIGMS = ("rhythm", "evoked", "ssvep", "state")
_MOTOR_WORDS = r"left|right|f[oe]{2}t|tongue|hand|fist|grasp|imag|finger|\barm|\bleg|^T[12]$"
_EVOKED_WORDS = r"target|standard|devian|odd|rare|frequent|novel|face|house|p300|n170|congruent"
_SHORTEST_RHYTHM = 1.5  # seconds between cues; a change in a rhythm takes longer than that
_SHORTEST_FLICKER, _LONGEST_FLICKER = 0.9, 8  # seconds in which one is looked for
_IF_UNKNOWN = (
    Alternative("it is imagery, or another change in a rhythm", "paradigm", "rhythm"),
    Alternative("it is an evoked response", "paradigm", "evoked"),
)

Band = tuple[float, float]


@dataclass(frozen=True)
class Paradigm:
    kind: str  # one of `PARADIGMS`, or "unknown"
    frequencies: dict[str, float] = field(default_factory=dict)  # of each class that flickers


def guess_paradigm(
    summaries: Sequence[Summary],
    labelling: Labelling,
    training: Iterable[Recording] = (),
    *,
    chosen: str | None = None,
    has_cues: bool = True,
) -> tuple[Guess[Paradigm], Guess[Cut]]:
    """From the classes' names and shares, the cues' timing, the electrodes and the spectra of
    the `training` recordings. Without cues, each recording has one label."""
    first, timing = summaries[0], cue_timing(summaries, labelling)
    needs_windows = chosen == "state" or not (has_cues or first.is_cut)
    windows = None
    if needs_windows or chosen in (None, "ssvep"):
        windows = guess_windows(summaries, labelling, are_required=needs_windows)

    paradigm, flicker = None, None
    if chosen in (None, "ssvep"):
        paradigm, flicker = _as_ssvep(first, labelling, training, None if windows else timing)
    if chosen:
        frequencies = paradigm.value.frequencies if paradigm else {}
        paradigm = Guess(Paradigm(chosen, frequencies), f"The paradigm was given as {chosen}.")
    elif paradigm is None and windows:
        paradigm = Guess(Paradigm("state"), "Each label holds for a long stretch.")
    elif paradigm is None:
        kind, reason = _kind_of_cued_task(summaries, labelling, timing)
        paradigm = Guess(Paradigm(kind), reason, _IF_UNKNOWN if kind == "unknown" else ())

    kind = paradigm.value.kind
    if windows:
        return paradigm, Guess(windows.value, windows.reason) if chosen else windows
    trial = guess_trial("unknown" if kind == "state" else kind, timing, first, flicker)
    return paradigm, trial if chosen or kind == "ssvep" else doubting_slow_cues(trial, timing)


def _as_ssvep(
    first: Summary, labelling: Labelling, training: Iterable[Recording], timing: Timing | None
) -> tuple[Guess[Paradigm] | None, tuple[float, float] | None]:
    """The paradigm if the classes have frequencies, and when the trials show them. Long stretches
    have no `timing`."""
    named = ssvep.frequencies_in_names(labelling.classes)
    if labelling.are_on_a_scale and not ssvep.could_all_be_frequencies(labelling.codes):
        named = {}  # ratings may have decimals too
    flicker = ssvep.Flicker({})
    if timing is None and len(named) < 2:
        flicker = ssvep.find_flicker(training, first, labelling, 2 * WINDOW, in_stretches=True)
    elif timing and min(timing.room, timing.interval) >= _SHORTEST_FLICKER:
        seconds = min(timing.room, _LONGEST_FLICKER)
        flicker = ssvep.find_flicker(training, first, labelling, seconds, in_stretches=False)
    if len(named) > 1:
        return Guess(
            Paradigm("ssvep", named), "The classes are named by frequencies."
        ), flicker.span
    if len(set(flicker.frequencies.values())) >= max(2, len(labelling.classes) / 2):
        reason = "In the training trials, the classes have narrow spectral peaks of their own."
        return Guess(Paradigm("ssvep", flicker.frequencies), reason), flicker.span
    return None, None


def _kind_of_cued_task(
    summaries: Sequence[Summary], labelling: Labelling, timing: Timing
) -> tuple[str, str]:
    """The kind, and the reason."""
    names, totals = [*labelling.classes, *labelling.codes], total_counts(summaries)
    counts = [sum(totals[code] for code in codes) for codes in labelling.classes.values()]
    if timing.interval < _SHORTEST_RHYTHM:
        return "evoked", f"Cues come every {timing.interval:.2g} s, as for an evoked response."
    if any(re.search(_EVOKED_WORDS, name, re.IGNORECASE) for name in names):
        return "evoked", "The classes' names are those of an evoked response."
    if len(counts) > 1 and min(counts) * 3.5 < max(counts):
        return "evoked", "One class is rare, as in an oddball task."
    if timing.room < _SHORTEST_RHYTHM:
        return "unknown", f"Trials of {timing.room:.2g} s may hold a slow potential."
    are_movements = any(re.search(_MOTOR_WORDS, name, re.IGNORECASE) for name in names)
    if are_movements or labelling.codes & set(GDF_CLASSES):
        return "rhythm", "The classes' names are those of movements."
    if _may_cover_motor_cortex(summaries[0]) and (timing.interval >= 3 or summaries[0].is_cut):
        return "rhythm", "The trials are long, as for motor imagery."
    return "unknown", "Neither the cues nor the electrodes tell the kind of task."


def _may_cover_motor_cortex(summary: Summary) -> bool:
    keys = [channels.channel_key(name) for name in summary.eeg]
    are_unknown = not any(map(channels.is_electrode, keys))
    return are_unknown or any(re.fullmatch(r"(f?c|cp)[1-6]", key) for key in keys)


def guess_band(paradigm: Paradigm, first: Summary) -> Guess[Band | None]:
    """In Hz, or None for `auto`."""
    if paradigm.kind == "ssvep":
        lowest = min(paradigm.frequencies.values(), default=7)
        highest = max(paradigm.frequencies.values(), default=40)
        low, high = max(1, min(5, lowest - 2)), max(45, highest + 5)
        reason = "It holds the stimuli and their lower harmonics."
    elif paradigm.kind == "rhythm":
        low, high = 4, 40
        reason = "Below 4 Hz, the eyes or the response to the cue can give the class away."
    elif paradigm.kind == "state":
        low, high, reason = 1, 45, "It holds all of the rhythms, without drifts and the mains."
    elif first.is_cut:
        return Guess(None, "There is none, since a high-pass would distort such short trials.")
    elif paradigm.kind == "evoked":
        low, high, reason = 0.5, 30, "Evoked responses are slow."
    else:
        low, high, reason = 0.5, 40, "It is wide enough for slow potentials and for rhythms."
    if first.sfreq is not None:
        high = min(high, math.floor(first.sfreq * 0.45))
    return Guess((low, high), reason)


def guess_rate(paradigm: Paradigm, band: Band | None, first: Summary) -> Guess[float]:
    """The sampling rate at which the models get the trials, in Hz."""
    if band and band[1] >= 60:
        rate = 256
    elif band and paradigm.kind in ("ssvep", "state", "evoked"):
        rate = 128
    else:
        rate = 100
    if first.sfreq and first.sfreq <= 1.3 * rate:
        return Guess(first.sfreq, "It is the first recording's, which is not worth changing.")
    return Guess(rate, "Fewer samples make a faster search.")
