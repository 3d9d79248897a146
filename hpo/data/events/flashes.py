"""A speller's recording → its flashes: what flashed, in which selection, and if it was a target."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hpo.data.events.onsets import among, codes_at, column, without_rest
from hpo.data.recording import Array, Flashes, Hints, Recording
from hpo.data.recording.codes import UNLABELLED, as_code, list_codes, match_classes, spellings
from hpo.data.recording.events import Codes, Events
from hpo.errors import InputError
from hpo.study.speller import TARGET, Speller

_TARGET_WORD = re.compile(r"[\W_]*(?P<negated>(non?|not)[ _-]?)?target[\W_]*", re.IGNORECASE)


def with_flashes(recording: Recording, hints: Hints, speller: Speller) -> Recording:
    """The flashes become the events. Those of a selection without a target have no label."""
    sfreq = rate_of(recording)
    shown = column(recording, speller.stimulus, "data.speller.stimulus")
    known = read_codes(shown.codes, speller)
    if not known:
        raise InputError(
            f"none of the speller's codes ({', '.join(speller.stimuli)}) is in it; it has "
            f"{list_codes(shown.codes)}. Correct `data.speller`."
        )
    shown = among(shown, known)
    onsets, codes = shown.onsets, list(shown.codes)
    if hints.onset:
        onsets = without_rest(column(recording, hints.onset, "data.onset")).onsets
        codes = codes_at(shown, onsets, sfreq).tolist()
    onsets = onsets[[code in known for code in codes]]
    stimuli, marks = np.array([known[c] for c in codes if c in known], np.int64).reshape(-1, 2).T
    flashes = Flashes(stimuli, number_selections(stimuli, pauses(recording, onsets), speller))
    # Some programs announce the target with its row's and its column's code.
    is_round = np.bincount(flashes.selections)[flashes.selections] > len(speller.stimuli) / 2
    if not is_round.any():
        raise InputError("no selection has a round of flashes. Raise `data.speller.pause`.")
    onsets = onsets[is_round]
    selections = np.unique(flashes.selections[is_round], return_inverse=True)[1]
    flashes = Flashes(stimuli[is_round], selections)
    is_in_code = speller.target_offset or (marks.any() and not hints.marker)
    attended = _given(recording, hints, speller, onsets, flashes) or _marked(
        marks[is_round] > 0 if is_in_code else _flags(recording, hints, onsets), flashes, speller
    )
    classes = hints.classes or {}
    (other,) = set(classes) - {TARGET}
    labels = [
        classes[TARGET if stimulus in attended[selection] else other][0]
        if attended[selection]
        else UNLABELLED
        for stimulus, selection in zip(flashes.stimuli.tolist(), selections.tolist(), strict=True)
    ]
    events = Events.of(onsets, [as_code(label) for label in labels])
    recording = replace(recording, events=events, flashes=flashes, names={}, may_have_typos=False)
    if (n_idle := attended.count(())) and not hints.decoding:
        if n_idle == len(attended):
            raise InputError(
                "no flash is marked as a target. Check `data.marker` and the code of `target`, or "
                "give the attended symbols with `labels:`."
            )
        return recording.noting(f"left out {n_idle} of {len(attended)} selections: no target.")
    return recording


def rate_of(recording: Recording) -> float | None:
    """None for trials that are already cut. `hpo init` reads files of unknown rate."""
    return None if recording.is_cut else recording.sfreq or 256.0


def read_codes(codes: Collection[str], speller: Speller) -> dict[str, tuple[int, bool]]:
    """Of each flash's code: its place among the stimuli, and whether it says target."""
    lowest = min(filter(None, map(as_number, speller.stimuli)), default=1)
    said = {
        code: (code, False)
        if code in speller.stimuli
        else parted(code, speller.target_offset, lowest)
        for code in set(codes)
    }
    stimuli = {code: (code,) for code in speller.stimuli}
    numbers = match_classes([said[code][0] for code in codes], stimuli, {})[0]
    return {code: (numbers[own], mark) for code, (own, mark) in said.items() if own in numbers}


def parted(code: str, offset: int | None, lowest: int) -> tuple[str, bool]:
    """A code that says two things, as 103 or ``target/row3`` may: what flashed, and whether it was
    a target. `lowest` is the lowest number that flashes."""
    if offset and (number := as_number(code)) is not None:
        is_target = number - offset >= lowest
        return str(number - offset * is_target), is_target
    if word := _TARGET_WORD.search(code):
        return as_code(_TARGET_WORD.sub(" ", code)), not word["negated"]
    return code, False


def as_number(code: str) -> int | None:
    return next((int(own) for own in spellings(code, {}) if own.isdecimal()), None)


def pauses(recording: Recording, onsets: Array) -> Array:
    """The seconds before each flash. They are unknown, and so long, where blocks were joined."""
    if recording.is_cut:
        return np.zeros(len(onsets))
    if recording.times is not None:
        seconds = np.interp(onsets, np.arange(len(recording.times)), recording.times)
        return np.diff(seconds, prepend=-np.inf)
    is_apart = np.diff(np.searchsorted(recording.gaps, onsets, side="right"), prepend=-1) > 0
    return np.where(is_apart, np.inf, np.diff(onsets, prepend=0) / (rate_of(recording) or 1))


def number_selections(stimuli: Array, waits: Array, speller: Speller) -> Array:
    """A new one begins after a pause, or when a stimulus would come once too often."""
    numbers, seen, number = np.empty(len(stimuli), np.int64), Counter[int](), -1
    for index, (stimulus, wait) in enumerate(zip(stimuli.tolist(), waits.tolist(), strict=True)):
        if not index or wait >= speller.pause or seen[stimulus] == speller.repetitions:
            seen, number = Counter(), number + 1
        seen[stimulus] += 1
        numbers[index] = number
    return numbers


def _given(
    recording: Recording, hints: Hints, speller: Speller, onsets: Array, flashes: Flashes
) -> list[tuple[int, ...]]:
    """Where the attended symbols are given: for each selection, the stimuli that light its own."""
    sizes = np.bincount(flashes.selections)
    symbols = hints.known_labels or recording.variables.get(hints.attended or "")
    has_column = hints.attended in recording.events.columns or not hints.decoding
    if symbols is None and hints.attended and has_column:
        told = column(recording, hints.attended, "data.labels")
        middles = onsets[sizes.cumsum() - sizes // 2 - 1]  # a column may change a little late
        symbols = tuple(codes_at(told, middles, rate_of(recording)))
    if symbols is None:
        return []
    return [_stimuli_of(symbol, speller) for symbol in _one_each(symbols, len(sizes), speller)]


def _flags(recording: Recording, hints: Hints, onsets: Array) -> Array:
    """Whether the marker has the target's code at each flash. In use there may be no marker."""
    if hints.decoding and (hints.attended or hints.marker not in (None, *recording.events.columns)):
        return np.zeros(len(onsets), bool)
    marker, classes = column(recording, hints.marker, "data.marker"), hints.classes or {}
    known = match_classes(marker.codes, classes, recording.names)[0]
    targets = [code for code, label in known.items() if label == list(classes).index(TARGET)]
    return np.isin(codes_at(among(marker, known), onsets, rate_of(recording)), targets)


def _marked(is_target: Array, flashes: Flashes, speller: Speller) -> list[tuple[int, ...]]:
    """For each selection, the stimuli that light its symbol, or none."""
    selections = flashes.selections
    found = flagged(flashes.stimuli, selections, is_target)
    for number, own in enumerate(found):
        if own not in (*speller.keys.values(), ()) or (
            not own and is_target[selections == number].sum() > 2
        ):
            codes = sorted(set(flashes.stimuli[is_target & (selections == number)].tolist()))
            raise InputError(
                f"the targets of its selection {number + 1} are not one symbol's: they have the "
                f"codes {', '.join(speller.stimuli[n] for n in codes)}. Check `rows`, `columns`, "
                "`repetitions` and `pause` under `data.speller`."
            )
    return found


def flagged(stimuli: Array, groups: Array, is_target: Array) -> list[tuple[int, ...]]:
    """For each group of flashes, the stimuli that are nearly always marked as targets."""
    marked, total = np.zeros((2, groups.max() + 1, stimuli.max() + 1))
    np.add.at(marked, (groups, stimuli), is_target)
    np.add.at(total, (groups, stimuli), 1)
    return [tuple(np.flatnonzero(row).tolist()) for row in marked > 0.75 * total]


def _one_each(symbols: Codes, n_selections: int, speller: Speller) -> Codes:
    if len(symbols) != n_selections and any(symbol not in speller.keys for symbol in symbols):
        symbols = tuple("".join(symbols))  # words
    if len(symbols) == 1:
        return symbols * n_selections
    if len(symbols) != n_selections:
        raise InputError(
            f"it has {n_selections} selections, but its labels name {len(symbols)} symbols. Give "
            "one for each, or check `repetitions` and `pause` under `data.speller`."
        )
    return symbols


def _stimuli_of(symbol: str, speller: Speller) -> tuple[int, ...]:
    """A symbol is given by its name, its code, or its place in the layout, counted from 1."""
    keys = list(speller.keys.values())
    known = {str(place): own for place, own in enumerate(keys, 1)} | {"0": (), UNLABELLED: ()}
    known |= {as_code(code): (number,) for number, code in enumerate(speller.symbols)}
    known |= {name.lower(): own for name, own in speller.keys.items()} | speller.keys
    if symbol not in known:
        raise InputError(f"the symbol '{symbol}' is not in `data.speller.layout`. Add it there.")
    return known[symbol]
