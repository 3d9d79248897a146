"""Event codes: from marker channels, from separate labels, and on to a study's classes."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpo.data.files.paths import natural_key
from hpo.data.recording import UNLABELLED, Array, Recording
from hpo.errors import InputError


def as_code(value: Any) -> str:
    """One spelling for each code: ``1``, ``1.0`` and ``01`` are the same, as are spaced words."""
    text = " ".join((value.decode() if isinstance(value, bytes) else str(value)).split())
    if re.fullmatch(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d{1,2})?", text):
        return f"{float(text.replace(',', '.')) + 0:.15g}"
    return UNLABELLED if text.lower() in ("nan", "n/a") else text


def as_codes(values: Any) -> tuple[str, ...]:
    """The codes of a vector of labels, or of one-hot rows."""
    array = np.squeeze(np.asarray(values))
    if array.ndim == 2 and array.dtype.kind in "biuf" and np.isin(array, (0, 1)).all():
        array = array if (array.sum(axis=1) == 1).all() else array.T
        if (array.sum(axis=1) == 1).all():
            array = array.argmax(axis=1)
    if array.ndim > 1:
        raise InputError(f"the labels have the shape {array.shape}. Give one label for each trial.")
    return tuple(as_code(value) for value in np.atleast_1d(array))


def marker_events(marker: Array, keep_zero: bool = False) -> tuple[Array, tuple[str, ...]]:
    """An event wherever a marker takes a new value, be it a pulse or held for the whole trial."""
    if marker.dtype.kind == "f":
        marker = np.where(np.isnan(marker), np.inf, marker)
    changes = np.flatnonzero(np.r_[True, marker[1:] != marker[:-1]])
    codes = [as_code(value) for value in marker[changes]]
    idle = {UNLABELLED, "inf"} if keep_zero else {UNLABELLED, "inf", "0"}
    kept = [index for index, code in enumerate(codes) if code not in idle]
    return changes[kept].astype(float), tuple(codes[index] for index in kept)


def typical_trial(durations: Array) -> tuple[float, float] | None:
    """The seconds that most events last from their onset, unless they are mere pulses."""
    typical = float(np.percentile(np.nan_to_num(durations), 25)) if len(durations) else 0.0
    return (0.0, round(typical, 3)) if typical >= 0.25 else None


def count_codes(codes: Sequence[str]) -> dict[str, int]:
    counts = Counter(code for code in codes if code != UNLABELLED)
    return {code: counts[code] for code in sorted(counts, key=natural_key)}


def list_codes(codes: Sequence[str]) -> str:
    entries = [f"'{code}' ({count})" for code, count in count_codes(codes).items()]
    return ", ".join(entries[:12]) + (", …" if len(entries) > 12 else "") or "none"


def with_labels(recording: Recording, labels: tuple[str, ...], cue: str | None) -> Recording:
    """Give the cues their labels, in order, as competitions publish them."""
    if recording.is_cut:
        if len(labels) != len(recording.signals):
            raise InputError(
                f"it has {len(recording.signals)} trials, but there are {len(labels)} labels. "
                "Give one label for each trial."
            )
        return replace(recording, codes=labels)
    counts = count_codes(recording.codes)
    fitting = [code for code, count in counts.items() if count == len(labels)]
    if cue is not None and as_code(cue) in counts:
        fitting = [code for code in fitting if code == as_code(cue)]
    elif len(recording.codes) == len(labels):
        return replace(recording, codes=labels)
    if len(fitting) != 1:
        raise InputError(
            f"there are {len(labels)} labels, and its events are {list_codes(recording.codes)}. "
            "Set `data.cue` to the code of the events that the labels belong to."
        )
    cues = np.array(recording.codes) == fitting[0]
    return replace(recording, onsets=recording.onsets[cues], codes=labels)


def find_cues(
    recording: Recording, classes: Mapping[str, Sequence[str]], cue: str | None
) -> tuple[Array, Array]:
    """The positions (samples, or cut trials' indices) and class numbers of the classes' trials."""
    wanted = {as_code(code): n for n, codes in enumerate(classes.values()) for code in codes}
    known = {
        code: next((wanted[s] for s in _spellings(code, recording) if s in wanted), -1)
        for code in set(recording.codes)
    }
    labels = np.array([known[code] for code in recording.codes], dtype=np.int64)
    if recording.is_cut:
        return np.flatnonzero(labels >= 0), labels[labels >= 0]
    onsets, labels = recording.onsets[labels >= 0], labels[labels >= 0]
    if len(starts := cue_onsets(recording, cue)):
        following = np.r_[starts, np.inf][np.searchsorted(starts, onsets)]
        # A label whose cue never came must not take the next trial's.
        own = np.isfinite(following) & (following < np.r_[onsets[1:], np.inf])
        onsets, labels = following[own], labels[own]
    repeated = np.r_[False, np.diff(onsets) == 0][: len(onsets)]
    if (clash := repeated & (labels != np.roll(labels, 1))).any():
        raise InputError(
            f"the event at {onsets[clash][0] / recording.rate:.3f} s belongs to two classes. "
            "Keep one of their codes in `data.classes`."
        )
    return onsets[~repeated], labels[~repeated]


def cue_onsets(recording: Recording, cue: str | None) -> Array:
    if cue is None:
        return np.empty(0)
    found = [as_code(cue) in _spellings(code, recording) for code in recording.codes]
    return recording.onsets[np.array(found, dtype=bool)]


def _spellings(code: str, recording: Recording) -> list[str]:
    """A code, the file's name for it, and the short forms of BrainVision's ``Stimulus/S 1``."""
    spellings = [code, recording.names.get(code, code)]
    if match := re.fullmatch(r"Stimulus/(S ?(\d+))", code):
        spellings += [match[1], f"S{match[2]}", as_code(match[2])]
    return spellings
