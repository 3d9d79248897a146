"""Which of a recording's events start the trials of a study's classes."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hpo.data.errors import ReadingError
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
        return Cues(positions, np.full(len(positions), labels), none, none)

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


def find_cues(
    recording: Recording, classes: Classes, cue: str | None, cue_comes_first: bool | None = None
) -> Cues:
    """`cue_comes_first` is None where no training recording had a `cue` to show the order."""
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
        seems_first = _has_cue_before_each(cues.positions, starts)
        if cue_comes_first is False and seems_first:
            _refuse_other_order(cues.positions, starts, cue)
        if cue_comes_first or (cue_comes_first is None and seems_first):
            starts, side = _previous_cues(cues.positions, starts), "comes before"
        else:
            starts, side = _next_cues(cues.positions, starts), "follows"
        cues = replace(cues, positions=starts)
        cues = without(np.isnan(starts), f"no '{cue}' {side} the class's event")
    outside = (cues.positions < 0) | (cues.positions > recording.signals.shape[-1])
    cues = without(outside, "the cue lies outside the recording")
    onsets, labels = cues.positions, cues.labels
    steps, same_class = np.diff(onsets, prepend=-np.inf), labels == np.roll(labels, 1)
    in_gap = np.isin(onsets + 0.5, recording.gaps)  # where all cues share one place
    if (clash := (steps == 0) & ~same_class & ~in_gap).any():
        raise ReadingError(
            f"the event at {onsets[clash][0] / recording.rate:.3f} s belongs to two classes.",
            in_study="Keep one of their codes in `data.classes`.",
            with_decoder="Delete one of the two events.",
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


def cue_order(recording: Recording, classes: Classes, cue: str | None) -> bool | None:
    """Whether the `cue` comes before its class's event. None if the recording has none."""
    if recording.is_cut or not len(starts := cue_onsets(recording, cue)):
        return None
    events = all_events(recording, match_classes(recording.codes, classes, recording.names)[0])
    onsets = events.positions[(events.labels >= 0) & np.isfinite(events.positions)]
    return _has_cue_before_each(onsets, starts) if len(onsets) else None


def _has_cue_before_each(onsets: Array, starts: Array) -> bool:
    """Whether each class's event has a cue of its own before it, and the last has none after."""
    if len(onsets) != len(starts) or len(onsets) < 2:
        return False
    return bool((starts < onsets).all() and (onsets[:-1] < starts[1:]).all())


def _refuse_other_order(onsets: Array, starts: Array, cue: str | None) -> None:
    """The same pattern is left where a recording lacks its first label and its last cue."""
    if np.median(onsets - starts) < np.median(starts[1:] - onsets[:-1]):
        raise InputError(
            f"its '{cue}' comes before each class's event, and in the first training recording it "
            "came after. Mark the trials of all recordings in one order."
        )


def _previous_cues(onsets: Array, starts: Array) -> Array:
    before = np.r_[-np.inf, starts][np.searchsorted(starts, onsets, side="right")]
    # A label whose cue never came must not take the cue of the trial before.
    return np.where(before > np.r_[-np.inf, onsets[:-1]], before, np.nan)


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
                cure = "Correct it where the events or labels are listed"
                raise ReadingError(
                    f"'{code}' is not a class, but is nearly '{word}'.",
                    in_study=f"{cure}, or add it to that class in `data.classes`.",
                    with_decoder=f"{cure}.",
                )
    notes = []
    if strays:
        listed = list_codes(code for code in recording.codes if code in set(strays))
        notes.append(Note(Kind.LEFT_OUT, f"left out {listed}: not among the classes."))
    if n_empty := counts[UNLABELLED]:
        rows = "row" if n_empty == 1 else "rows"
        notes.append(Note(Kind.LEFT_OUT, f"left out {n_empty} {rows} with an empty label."))
    return notes
