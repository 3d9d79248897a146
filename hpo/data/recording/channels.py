"""Which channels are EEG, and which of one file's are which of another's."""

import re
from collections.abc import Sequence

import numpy as np

from hpo.data.recording import Array, Recording
from hpo.errors import InputError

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_NOT_EEG = {
    "a trigger or sync channel": r"trig|sync|^sti(m|\d|$)|status|marker|event|label|^class|target",
    "a time or counter column": (
        r"time|counter|index|^sample|packet|^(id|t|ms|sec(ond)?s?|unnamed\d*)$|^(trial|epoch)"
    ),
    "a sensor that is not EEG": (
        r"^[hv]?(eog|ecg|ekg|emg|ppg|gsr)|^acc|^gyr|batter|^other|analog|digital|validation|quality"
    ),
}
_MAX_SAMPLES_EXAMINED = 200_000


def tidy(name: str) -> str:
    """A name without the dots and spaces that EDF pads it with."""
    return name.strip().rstrip(".") or name


def channel_key(name: str) -> str:
    """The same for each spelling of an electrode: ``Fc5.``, ``FC5`` and ``EEG FC5-Ref``."""
    bare = re.sub(
        r"^eeg[ _:-]+(?=[a-z])|[ _-](ref|le|avg)$|\s*[(\[].?v[)\]]$", "", name.lower().strip()
    )
    key = re.sub(r"[\W_]", "", bare) or bare
    return _OLD_NAMES.get(key, key)


def numbered(n_channels: int) -> tuple[str, ...]:
    return tuple(f"ch{index + 1}" for index in range(n_channels))


def kind_by_name(name: str) -> str | None:
    key = channel_key(name)
    return next((kind for kind, words in _NOT_EEG.items() if re.search(words, key)), None)


def kind_by_content(signal: Array) -> str | None:
    """What one channel, (n_samples,) or (n_trials, n_times), is if it cannot be EEG."""
    steps = np.diff(signal.astype(float), axis=-1).ravel()
    steps = steps[np.isfinite(steps)]
    if not len(steps):
        return "empty (NaN)"
    if not steps.any():
        return "flat"
    steps = steps[:: 1 + 2 * (len(steps) // _MAX_SAMPLES_EXAMINED)]
    if np.mean(steps == 0) > 0.9:
        return "flat but for steps, like a trigger"
    if len(steps) > 50 and np.mean(steps >= 0) > 0.95 and np.mean(steps[steps >= 0] > 0) > 0.1:
        return "rising like a clock or counter"
    return None


def left_out(recording: Recording, asked: Sequence[str] | None = None) -> dict[str, str]:
    """The channels not to use, with the reason. One that is asked for is judged by content only."""
    reasons = {}
    wanted = pick(recording.ch_names, asked) if asked else range(recording.n_channels)
    for index in wanted:
        name = recording.ch_names[index]
        reason = None if asked else recording.not_eeg.get(name) or kind_by_name(name)
        if reason := reason or kind_by_content(recording.signals[..., index, :]):
            reasons[name] = reason
    return reasons


def pick(available: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """Where each wanted channel is, whatever the order and the spelling."""
    keys = [channel_key(name) for name in available]
    indices, missing = [], []
    for name in wanted:
        found = [i for i, other in enumerate(available) if other == name] or [
            i for i, key in enumerate(keys) if key in (channel_key(name), f"ch{name}")
        ]
        if len(found) > 1:
            raise InputError(f"it has {len(found)} channels called {name}. Rename all but one.")
        indices += found
        missing += [] if found else [name]
    if missing:
        raise InputError(
            f"channel{'s' * (len(missing) > 1)} {', '.join(missing)} "
            f"{'are' if len(missing) > 1 else 'is'} missing; it has {', '.join(available)}. "
            "Set `data.channels` to channels that every recording has, or name them all."
        )
    if len(set(indices)) < len(indices):
        raise InputError("`data.channels` names a channel twice. Keep one.")
    return indices


def has(available: Sequence[str], name: str) -> bool:
    return any(channel_key(other) in (channel_key(name), f"ch{name}") for other in available)
