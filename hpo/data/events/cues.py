"""Which of a recording's events start the trials of a study's classes."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hpo.data.events.conventions import is_never_a_class
from hpo.data.notes import Kind, Note
from hpo.data.recording import Array, Recording
from hpo.data.recording.codes import (
    UNLABELLED,
    Classes,
    as_code,
    is_typo,
    list_codes,
    match_classes,
    spellings,
)
from hpo.errors import InputError

SAME_MOMENT = 0.02  # seconds within which two events count as simultaneous
_RARE = 2  # a typed code that comes no more often than this may be a slip


@dataclass(frozen=True, eq=False)
class Cues:
    positions: Array  # samples, or cut trials' indices
    labels: Array  # class numbers
    rows: Array  # each one's event in the recording; -1 for none
    blocks: Array  # the stretch or selection that each belongs to; -1 for none
    lost: list[tuple[int, str]] = field(default_factory=list)  # each one's class and reason
    notes: list[Note] = field(default_factory=list)

    @staticmethod
    def at(positions: Array, labels: Any = -1) -> "Cues":
        none = np.full(len(positions), -1)
        return Cues(positions, none * 0 + labels, none, none)

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, which: Any) -> "Cues":
        names = ("positions", "labels", "rows", "blocks")
        return replace(self, **{name: getattr(self, name)[which] for name in names})


def all_events(recording: Recording, known: dict[str, int]) -> Cues:
    """A cue for each event, with the label -1 for a code that is not `known`."""
    labels = np.array([known.get(code, -1) for code in recording.codes], dtype=np.int64)
    positions = recording.onsets.astype(int) if recording.is_cut else recording.onsets
    blocks = recording.flashes.selections if recording.flashes else np.full(len(labels), -1)
    return Cues(positions, labels, np.arange(len(labels)), blocks)


def find_cues(recording: Recording, classes: Classes, cue: str | None) -> Cues:
    known, loose = match_classes(recording.codes, classes, recording.names)
    notes = [
        Note(Kind.ASSUMPTION, f"'{code}' is read as '{loose[code]}'.") for code in sorted(loose)
    ]
    if recording.may_have_typos and known:
        notes += _strays(recording, classes, known, cue)
    cues = all_events(recording, known)
    cues = replace(cues[cues.labels >= 0], notes=notes)
    if recording.is_cut:
        return cues

    def without(which: Array, reason: str) -> Cues:
        lost = [(label, reason) for label in cues.labels[which].tolist()]
        return replace(cues[~which], lost=cues.lost + lost)

    cues = without(np.isnan(cues.positions), "the event has no onset")
    if len(cues) and len(starts := cue_onsets(recording, cue)):
        if _cue_comes_first(cues.positions, starts):
            text = f"its trials start at the '{cue}' before each class's event, not after."
            notes.append(Note(Kind.ASSUMPTION, text))
        else:
            starts = _next_cues(cues.positions, starts)
        cues = replace(cues, positions=starts)
        cues = without(np.isnan(starts), f"no '{cue}' follows the class's event")
    outside = (cues.positions < 0) | (cues.positions > recording.signals.shape[-1])
    cues = without(outside, "the cue lies outside the recording")
    onsets, labels = cues.positions, cues.labels
    steps, same_class = np.diff(onsets, prepend=-np.inf), labels == np.roll(labels, 1)
    in_gap = np.isin(onsets + 0.5, recording.gaps)  # where all cues share one place
    if (clash := (steps == 0) & ~same_class & ~in_gap).any():
        raise InputError(
            f"the event at {onsets[clash][0] / recording.rate:.3f} s belongs to two classes. "
            "Keep one of their codes in `data.classes`."
        )
    once = (steps > SAME_MOMENT * (recording.sfreq or 0)) | ~same_class | in_gap
    if n_twice := int(np.sum(~once & (steps > 0))):
        text = f"{n_twice} cues are there twice within {SAME_MOMENT:g} s, and count once."
        notes.append(Note(Kind.LEFT_OUT, text))
    return cues[once]


def cue_onsets(recording: Recording, cue: str | None) -> Array:
    if cue is None or (cue and recording.is_labelled):  # a label may equal the cue's code
        return np.empty(0)
    fitting = {c for c in set(recording.codes) if as_code(cue) in spellings(c, recording.names)}
    onsets = recording.onsets[np.array([code in fitting for code in recording.codes], bool)]
    return onsets[np.isfinite(onsets)]


def _cue_comes_first(onsets: Array, starts: Array) -> bool:
    """Whether each class's event has a cue of its own before it, and the last has none after."""
    if len(onsets) != len(starts) or len(onsets) < 2:
        return False
    return bool((starts < onsets).all() and (onsets[:-1] < starts[1:]).all())


def _next_cues(onsets: Array, starts: Array) -> Array:
    following = np.r_[starts, np.inf][np.searchsorted(starts, onsets)]
    # A label whose cue never came must not take the next trial's.
    return np.where(following < np.r_[onsets[1:], np.inf], following, np.nan)


def _strays(
    recording: Recording, classes: Classes, known: dict[str, int], cue: str | None
) -> list[Note]:
    """Refuse a misspelt class, and tell of the other rows that a slip may have cost their trial."""
    counts = Counter(recording.codes)
    strays = [
        code
        for code, count in counts.items()
        if count <= _RARE and code not in known and code not in (UNLABELLED, cue)
    ]
    strays = [code for code in strays if not is_never_a_class(code)]
    for code in strays:
        for word in (word for codes in classes.values() for word in codes):
            if is_typo(code, word):
                raise InputError(
                    f"'{code}' is not a class, but is nearly '{word}'. Correct it where the "
                    "events or labels are listed, or add it to that class in `data.classes`."
                )
    notes = []
    if strays:
        listed = list_codes(code for code in recording.codes if code in set(strays))
        notes.append(Note(Kind.LEFT_OUT, f"left out {listed}: not among the classes."))
    if n_empty := counts[UNLABELLED]:
        rows = "row" if n_empty == 1 else "rows"
        notes.append(Note(Kind.LEFT_OUT, f"left out {n_empty} {rows} with an empty label."))
    return notes
