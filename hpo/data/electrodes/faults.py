"""What can be wrong with a channel, and how that is told to the user.

`faults` is (n_trials, n_channels) throughout, with a `Fault` in each cell.
"""

import math
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from hpo.data.notes import Kind, Note, Severity
from hpo.data.recording import Array

LONGEST_STANDSTILL = 0.25  # seconds
_FEWEST_STILL = 8  # samples, since at a low rate a few may be equal by chance
# A channel that is rebuilt in fewer of a recording's trials had artefacts, and is not named.
_NAMED_SHARE = 0.2


class Fault(IntEnum):
    NONE = 0
    FLAT = 1
    WEAK = 2
    NOISY = 3
    BRIDGED = 4
    EMPTY = 5
    MARKED = 6
    MISSING = 7  # from the cap
    UNUSED = 8  # since it was bad in all training recordings


_WORDS = {
    Fault.FLAT: "flat",
    Fault.WEAK: "nearly dead",
    Fault.NOISY: "noisy",
    Fault.BRIDGED: "bridged",
    Fault.EMPTY: "NaN",
    Fault.MARKED: "marked as bad",
    Fault.MISSING: "missing",
    Fault.UNUSED: "unused since training",
}


def most_bad(n_channels: int) -> int:
    """How many channels the others can stand in for."""
    return max(1, n_channels // 4) if n_channels > 2 else 0


def are_beyond_repair(faults: Array) -> Array:
    return np.asarray(np.count_nonzero(faults, axis=-1) > most_bad(faults.shape[-1]))


def standstill_length(sfreq: float, n_times: int) -> int:
    return min(max(math.ceil(LONGEST_STANDSTILL * sfreq), _FEWEST_STILL), n_times - 1)


def standstills(raw: Array, length: int) -> Array:
    """Along the last axis, whether the signal stays as it is for `length` steps from a sample."""
    n_moves = np.cumsum(np.diff(raw, prepend=raw[..., :1]) != 0, axis=-1)
    return np.asarray(n_moves[..., length:] == n_moves[..., : raw.shape[-1] - length])


def are_named(faults: Array) -> Array:
    """The channels that are bad in enough of a recording's trials to tell the user of."""
    n_trials = len(faults)
    fewest = max(_NAMED_SHARE * n_trials, min(2, n_trials))
    return np.asarray(np.count_nonzero(faults, axis=0) >= fewest)


def describe(faults: Array, trials: Array, ch_names: Sequence[str]) -> str:
    """As in "C3 is noisy, and Oz is flat in 12 of 40 trials". Empty if no channel is bad.

    The `trials` are those that showed the faults, before any repair.
    """
    parts = []
    for channel in np.flatnonzero(are_named(faults)).tolist():
        by_trial = faults[:, channel]
        commonest = Fault(int(np.bincount(by_trial[by_trial > 0]).argmax()))
        part = f"{ch_names[channel]} is {_WORDS[commonest]}"
        if commonest is Fault.BRIDGED:
            part += f" to {ch_names[_partner(trials[by_trial == commonest], channel)]}"
        if (n_bad := np.count_nonzero(by_trial)) < len(faults):
            part += f" in {n_bad} of {len(faults)} trials"
        parts.append(part)
    return ", and ".join(parts)


def _partner(trials: Array, channel: int) -> int:
    """The channel whose signal is nearest to this one's."""
    distances = np.median((trials - trials[:, [channel]]).var(axis=-1), axis=0)
    distances[channel] = np.inf
    return int(distances.argmin())


def notes_on(
    faults: Array, trials: Array, ch_names: Sequence[str], *, rebuilt: bool, beyond: str
) -> list[Note]:
    """`beyond` says what becomes of a trial with too many bad channels."""
    notes = []
    n_beyond = int(are_beyond_repair(faults).sum()) if rebuilt else 0
    if description := describe(faults, trials, ch_names):
        cure = "The decoder has no means to repair that, and may go wrong"
        if rebuilt:
            cure = "Check the electrodes" if n_beyond == len(faults) else "Rebuilt from the others"
        notes.append(f"bad channel: {description}. {cure}.")
    if n_beyond:
        notes.append(f"{n_beyond} of {len(faults)} trials have too many bad channels; {beyond}.")
    return [Note(Kind.BAD_CHANNEL, text, Severity.WARNING) for text in notes]


def note_on_loud(ch_names: Sequence[str]) -> Note:
    return Note(
        Kind.BAD_CHANNEL,
        f"possibly a bad channel: {' and '.join(ch_names)} is far louder in one class, and is "
        "kept as its sign.",
        Severity.WARNING,
        in_study="If that is muscle or a loose electrode, leave it out of `data.channels`.",
    )
