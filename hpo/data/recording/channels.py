"""Which channels are EEG, and which of one file's are which of another's."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from hpo.data.errors import ReadingError
from hpo.data.recording import Array, Recording
from hpo.errors import InputError

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
TRIGGER = r"trig|^trg|^sti(m|\d|$)|status|mark|^mrk|event|label|^class|target|^ttl|^din\d*$"
MARKED_BAD = "marked as bad in the file"
_BANDS = "delta|theta|alpha|beta|gamma"
_NOT_EEG = {
    "a trigger or sync channel": rf"{TRIGGER}|sync",
    "a time or counter column": (
        r"time|counter|index|^sampl|packet|^package|^(id|t|ms|sec(ond)?s?|unnamed\d*)$"
        r"|^(trial|epoch|block|run|session|subject|frame|seq)|^(dt|cnt|idx|pkt)$"
    ),
    "an eye, heart or muscle channel": (
        r"e[ock]g|ekg|emg|^[hv]eo|^[lr][hv]e$|^([lr]oc|[ils]o[12z]?|[lr]eye\w*|eye\w*)$"
    ),
    "a sensor that is not EEG": (
        r"^(ppg|gsr|eda|acc|gyr|mag[nxyz]|mot|imu|resp|plet|temp|spo2|pulse|heart|photo|audio)"
        r"|^(erg\d|hr|mic|q[0-3]|[xyz](dir)?|optics\d*)$|^other|^notused|analog|digital|diode"
        r"|^(sao2|snor|thor|abdo|airflow|puls|cardio|chin|bip\d)"
    ),
    "a reading of the headset's state": (
        r"batter|valid|quality|interpolated|impedance|^(raw)?cq|^eq|^hsi|headband|^isgood|^rssi"
        r"|^fw|signalstrength|^bat$"
    ),
    "derived from the EEG": (
        rf"{_BANDS}|^pow|^pm[a-z]{{4}}|^(fe|mc)[a-z]*(action|power|active)"
        r"|^(attention|meditation|mellow|concentration|blink\w*|jawclench)$"
    ),
}
_ELECTRODE = r"(fp|af|f|fc|ft|c|t|cp|tp|p|po|o|i|n|cb|aff|ffc|fcc|ccp|cpp|ppo|poo|[am])(z|\d\d?h?)"
# BioSemi's sockets for loose electrodes, which most labs put by the eyes and ears.
_EXTERNAL = r"exg\d"
_MAX_SAMPLES_EXAMINED = 200_000


def tidy(name: str) -> str:
    """A name without the dots and spaces that EDF pads it with."""
    return name.strip().rstrip(".") or name


@lru_cache(maxsize=4096)
def channel_key(name: str) -> str:
    """The same for each spelling of an electrode: ``Fc5.``, ``FC5`` and ``EEG FC5-Ref``."""
    bare = re.sub(
        r"^(eeg|raw)[ _:.-]+(?=[a-z])|[ _-](ref|le|avg)$|\s*[(\[].?v[)\]]$",
        "",
        name.lower().strip(),
    )
    key = re.sub(r"[\W_]", "", bare) or bare
    return _OLD_NAMES.get(key, key)


def numbered(n_channels: int) -> tuple[str, ...]:
    return tuple(f"ch{index + 1}" for index in range(n_channels))


@lru_cache(maxsize=4096)
def kind_by_name(name: str) -> str | None:
    key = channel_key(name)
    return next((kind for kind, words in _NOT_EEG.items() if re.search(words, key)), None)


def is_electrode(name: str) -> bool:
    """Whether this is a place of the 10-05 system."""
    return bool(re.fullmatch(_ELECTRODE, channel_key(name)))


def kind_by_content(signal: Array) -> str | None:
    """What one channel, (n_samples,) or (n_trials, n_times), is if it cannot be EEG."""
    steps = np.diff(signal.astype(float), axis=-1).ravel()
    n_steps, steps = len(steps), steps[np.isfinite(steps)]
    if not len(steps):
        return "empty (NaN)"
    if len(steps) < n_steps / 4:
        return "mostly empty (NaN)"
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
    if not asked:
        used = [name for name in recording.ch_names if name not in reasons]
        external = [name for name in used if re.fullmatch(_EXTERNAL, channel_key(name))]
        if any(is_electrode(name) or re.fullmatch(r"[A-H]\d+", name) for name in used):
            reasons |= dict.fromkeys(external, "an external electrode")
        # Where a headset calls its channels EEG 1 to EEG 8, what it calls otherwise is not EEG.
        others = [name for name in used if not re.fullmatch(r"eeg\W?\d+", name, re.IGNORECASE)]
        if 2 * len(others) < len(used):
            reasons |= {name: "not called EEG" for name in others if not is_electrode(name)}
    return reasons


def pick(available: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """Where each wanted channel is, whatever the order and the spelling."""
    keys = [channel_key(name) for name in available]
    indices, missing = [], []
    for name in wanted:
        places = [i for i, other in enumerate(available) if other == name] or [
            i for i, key in enumerate(keys) if key in (channel_key(name), f"ch{name}")
        ]
        if len(places) > 1:
            raise InputError(f"it has {len(places)} channels called {name}. Rename all but one.")
        if places:
            indices.append(places[0])
        else:
            missing.append(name)
    if missing:
        listed = ", ".join(missing)
        which = f"channels {listed} are" if len(missing) > 1 else f"channel {listed} is"
        raise ReadingError(
            f"{which} missing; it has {', '.join(available)}.",
            in_study="Set `data.channels` to channels that every recording has, or name them all.",
            with_decoder="The decoder needs every channel that it was trained on, by its name.",
        )
    if len(set(indices)) < len(indices):
        raise ReadingError(
            "a channel is named twice.",
            in_study="Keep one in `data.channels`.",
            with_decoder="Keep one.",
        )
    return indices


def has(available: Sequence[str], name: str) -> bool:
    return any(channel_key(other) in (channel_key(name), f"ch{name}") for other in available)
