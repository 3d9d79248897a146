"""Trials known by their content, whatever their files are called."""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from hashlib import sha256
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Any

import numpy as np

from hpo.runs.records import Fingerprint, HeldOutTrials, Identity

if TYPE_CHECKING:
    from hpo.data.trials import Trials

_N_PROJECTIONS = 8
_N_ANCHORS = 12
_AT_ONCE = 256  # trials
_TOLERANCE = 1e-3


def recording_digest(file: str, digests: Mapping[str, str]) -> str | None:
    """That of the file itself or, where each trial is a file, of its session's folder."""
    names = (file, *map(str, PurePosixPath(file).parents))
    return next((digests[name] for name in names if name in digests), None)


def fingerprint(trials: "Trials") -> Fingerprint:
    """A digest of the labels, and a few projections of the signals.

    A hash of the signals would not do: filters round differently on another machine, where a run
    must still continue.
    """
    signals = trials.signals
    directions = _chirps(signals.size // len(trials)).astype(np.float32)
    # A few trials at a time, since they may be on a shelf for want of memory.
    parts = (
        np.asarray(signals[start : start + _AT_ONCE]) for start in range(0, len(trials), _AT_ONCE)
    )
    by_trial = np.concatenate([part.reshape(len(part), -1) @ directions for part in parts])
    projections = (by_trial * _chirps(len(trials))).sum(axis=0)
    return Fingerprint(_digest(trials.labels.tolist()), projections.tolist())


@lru_cache(4)
def _chirps(length: int) -> Any:
    rates = np.sqrt(np.arange(_N_PROJECTIONS) + 2.5)
    return np.cos(np.outer(np.arange(1.0, length + 1) ** 1.5, rates))


def changes(before: Fingerprint, now: Fingerprint) -> Iterator[str]:
    """Which of "signals" and "labels" differ between two fingerprints."""
    gap = np.linalg.norm(np.subtract(before.signals, now.signals))
    if gap > _TOLERANCE * np.linalg.norm(before.signals):
        yield "signals"
    if before.labels != now.labels:
        yield "labels"


def identity_of(parts: Sequence["Trials"]) -> Identity:
    """Of one subject's trials. Sets that have much in common share their least anchors."""
    people = {person for trials in parts for person in trials.people.tolist()}
    anchors = [np.unique(trials.digests["anchors"]) for trials in parts]
    least = [anchor for part in anchors for anchor in part[part > 0][:_N_ANCHORS].tolist()]
    return Identity(people.pop() if len(people) == 1 else "", [f"{anchor:x}" for anchor in least])


def holdout_digest(manifest: Mapping[str, Any], subject: str, trials: HeldOutTrials) -> str:
    """Of where a result's trials came from, and which share a class. Neither the classes' names
    nor the preprocessing plays a part."""
    data, recordings = manifest["study"]["data"], manifest["recordings"]
    listed = data["subjects"]
    variables = {
        entry["signals"] or data["signals"] or ""
        for files in ([listed[subject]] if subject in listed else listed.values())
        for entry in files["holdout"] or files["train"]
    }
    in_order = list(dict.fromkeys(trials.true))
    origins = {file: recording_digest(file, recordings) or file for file in set(trials.file)}
    return _digest(
        [
            sorted(variables or {data["signals"] or ""}),
            [origins[file] for file in trials.file],
            trials.trial,
            [in_order.index(label) for label in trials.true],
        ]
    )


def _digest(content: Any) -> str:
    return sha256(json.dumps(content).encode()).hexdigest()
