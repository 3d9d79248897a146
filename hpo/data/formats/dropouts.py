"""Samples that are no signal: those that a headset marks as invalid, and those that stand still."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpo.data.recording import Damage, Recording, channels, runs_of

FROZEN = "the signal stands still"
_SHORTEST_FREEZE = 0.1  # seconds
_FEWEST_FROZEN_VALUES = 40  # fewer may be alike by chance, on a coarse scale
# A channel that says whether a sample is real, and its value where it is not.
_VALIDITY = {r"validationindicator|(is)?valid|headbandon": 0, r"interpolated": 1}


def with_invalid_samples(recording: Recording, names: Sequence[str]) -> Recording:
    """`names` says what each channel is."""
    invalid = []
    for words, flag in _VALIDITY.items():
        for name, values in zip(names, recording.signals, strict=True):
            # Where every sample has the flag, the program does not fill this channel in.
            if re.fullmatch(words, channels.channel_key(name)) and (values != flag).any():
                reason = f"{name} marks samples as invalid"
                invalid += [Damage(*span, reason) for span in runs_of(values == flag)]
    return replace(recording, damage=recording.damage + tuple(invalid))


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
        frozen = runs_of(np.all(still, axis=1))
    else:
        least = max(_SHORTEST_FREEZE * (recording.sfreq or 0), _FEWEST_FROZEN_VALUES / len(rows), 8)
        frozen = [(start, stop + 1) for start, stop in runs_of(still) if stop - start >= least]
    return replace(
        recording, damage=recording.damage + tuple(Damage(*span, FROZEN) for span in frozen)
    )
