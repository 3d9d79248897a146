"""A speller's recording → its flashes: what flashed, in which selection, and if it was a target."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hpo.data.errors import ReadingError
from hpo.data.events.labels import labels_in
from hpo.data.events.onsets import among, codes_at, column, lacks, without_rest
from hpo.data.events.spec import EventSettings
from hpo.data.recording import Array, Flashes, Recording
from hpo.data.recording.codes import UNLABELLED, as_code, list_codes, match_classes, spellings
from hpo.data.recording.events import Codes, Events
from hpo.study.speller import TARGET, Speller

_TARGET_WORD = re.compile(r"[\W_]*(?P<negated>(non?|not)[ _-]?)?target[\W_]*", re.IGNORECASE)


def with_flashes(recording: Recording, settings: EventSettings, speller: Speller) -> Recording:
    """The flashes become the events. Those of a selection without a target have no label."""
    sfreq = rate_of(recording)
    shown = column(recording, speller.stimulus, "speller.stimulus")
    known = read_codes(shown.codes, speller)
    if not known:
        raise ReadingError(
            f"none of the speller's codes ({', '.join(speller.stimuli)}) is in it; it has "
            f"{list_codes(shown.codes)}.",
            in_study="Correct `data.speller`.",
        )
    shown = among(shown, known)
    onsets, codes = shown.onsets, list(shown.codes)
    if settings.onset:
        onsets = without_rest(column(recording, settings.onset, "onset")).onsets
        codes = codes_at(shown, onsets, sfreq).tolist()
    onsets = onsets[[code in known for code in codes]]
    stimuli, marks = np.array([known[c] for c in codes if c in known], np.int64).reshape(-1, 2).T
    flashes = Flashes(stimuli, number_selections(stimuli, pauses(recording, onsets), speller))
    # Some programs announce the target with its row's and its column's code.
    is_round = np.bincount(flashes.selections)[flashes.selections] > len(speller.stimuli) / 2
    if not is_round.any():
        raise ReadingError(
            "no selection has a round of flashes.",
            in_study="Raise `data.speller.pause`.",
            with_decoder="Let the speller flash as it did in training.",
        )
    onsets = onsets[is_round]
    selections = np.unique(flashes.selections[is_round], return_inverse=True)[1]
    flashes = Flashes(stimuli[is_round], selections)
    is_in_code = speller.target_offset or (marks.any() and not settings.marker)
    attended = _attended_as_given(
        recording, settings, speller, onsets, flashes
    ) or _attended_as_marked(
        marks[is_round] > 0 if is_in_code else _flags(recording, settings, onsets), flashes, speller
    )
    classes = settings.classes or {}
    (other,) = set(classes) - {TARGET}
    labels = [
        classes[TARGET if stimulus in attended[selection] else other][0]
        if attended[selection]
        else UNLABELLED
        for stimulus, selection in zip(flashes.stimuli.tolist(), selections.tolist(), strict=True)
    ]
    events = Events.of(onsets, [as_code(label) for label in labels])
    return replace(recording, events=events, flashes=flashes, names={}, may_have_typos=False)


def rate_of(recording: Recording) -> float | None:
    """None for trials that are already cut. `hpo init` reads files of unknown rate."""
    return None if recording.is_cut else recording.sfreq or 256.0


def read_codes(codes: Collection[str], speller: Speller) -> dict[str, tuple[int, bool]]:
    """Of each flash's code: its place among the stimuli, and whether it says target."""
    lowest = min(filter(None, map(as_number, speller.stimuli)), default=1)
    parts = {
        code: (code, False)
        if code in speller.stimuli
        else split_flash_code(code, speller.target_offset, lowest)
        for code in set(codes)
    }
    stimuli = {code: (code,) for code in speller.stimuli}
    places = match_classes([parts[code][0] for code in codes], stimuli, {})[0]
    return {
        code: (places[stimulus], is_target)
        for code, (stimulus, is_target) in parts.items()
        if stimulus in places
    }


def split_flash_code(code: str, offset: int | None, lowest: int) -> tuple[str, bool]:
    """A code that says two things, as 103 or ``target/row3`` may: what flashed, and whether it was
    a target. `lowest` is the lowest number that flashes."""
    if offset and (number := as_number(code)) is not None:
        is_target = number - offset >= lowest
        return str(number - offset if is_target else number), is_target
    if word := _TARGET_WORD.search(code):
        return as_code(_TARGET_WORD.sub(" ", code)), not word["negated"]
    return code, False


def as_number(code: str) -> int | None:
    return next((int(form) for form in spellings(code, {}) if form.isdecimal()), None)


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


def _attended_as_given(
    recording: Recording, settings: EventSettings, speller: Speller, onsets: Array, flashes: Flashes
) -> list[tuple[int, ...]]:
    """Where the attended symbols are given: for each selection, the stimuli that light its own."""
    sizes = np.bincount(flashes.selections)
    symbols = recording.variables.get(settings.labels or "")
    if recording.label_sheet:
        symbols = labels_in(recording.label_sheet, settings)
    if symbols is None and settings.labels and not lacks(recording, settings.labels):
        attended = column(recording, settings.labels, "labels")
        middles = onsets[sizes.cumsum() - sizes // 2 - 1]  # a column may change a little late
        symbols = tuple(codes_at(attended, middles, rate_of(recording)))
    if symbols is None:
        return []
    return [
        _stimuli_of(symbol, speller) for symbol in _one_per_selection(symbols, len(sizes), speller)
    ]


def _flags(recording: Recording, settings: EventSettings, onsets: Array) -> Array:
    """Whether the marker has the target's code at each flash. In use there may be no marker."""
    if settings.labels or lacks(recording, settings.marker):
        return np.zeros(len(onsets), bool)
    marker, classes = column(recording, settings.marker, "marker"), settings.classes or {}
    known = match_classes(marker.codes, classes, recording.names)[0]
    targets = [code for code, label in known.items() if label == list(classes).index(TARGET)]
    return np.isin(codes_at(among(marker, known), onsets, rate_of(recording)), targets)


def _attended_as_marked(
    is_target: Array, flashes: Flashes, speller: Speller
) -> list[tuple[int, ...]]:
    """For each selection, the stimuli that light its symbol, or none."""
    selections = flashes.selections
    targets = target_stimuli(flashes.stimuli, selections, is_target)
    for number, stimuli in enumerate(targets):
        marked = flashes.stimuli[is_target & (selections == number)].tolist()
        is_idle = not stimuli and len(marked) <= 2
        if not is_idle and stimuli not in speller.keys.values():
            codes = ", ".join(speller.stimuli[place] for place in sorted(set(marked)))
            raise ReadingError(
                f"the targets of its selection {number + 1} are not one symbol's: they have the "
                f"codes {codes}.",
                in_study="Check `rows`, `columns`, `repetitions` and `pause` under `data.speller`.",
                with_decoder="Let the speller flash as it did in training.",
            )
    return targets


def target_stimuli(stimuli: Array, groups: Array, is_target: Array) -> list[tuple[int, ...]]:
    """For each group of flashes, the stimuli that are nearly always marked as targets."""
    marked, total = np.zeros((2, groups.max() + 1, stimuli.max() + 1))
    np.add.at(marked, (groups, stimuli), is_target)
    np.add.at(total, (groups, stimuli), 1)
    return [tuple(np.flatnonzero(row).tolist()) for row in marked > 0.75 * total]


def _one_per_selection(symbols: Codes, n_selections: int, speller: Speller) -> Codes:
    if len(symbols) != n_selections and any(symbol not in speller.keys for symbol in symbols):
        symbols = tuple("".join(symbols))  # words
    if len(symbols) == 1:
        return symbols * n_selections
    if len(symbols) != n_selections:
        raise ReadingError(
            f"it has {n_selections} selections, but its labels name {len(symbols)} symbols.",
            in_study="Give one for each, or check `repetitions` and `pause` under `data.speller`.",
            with_decoder="Give one for each.",
        )
    return symbols


def _stimuli_of(symbol: str, speller: Speller) -> tuple[int, ...]:
    """A symbol is given by its name, its code, or its place in the layout, counted from 1."""
    keys = list(speller.keys.values())
    known = {str(place): stimuli for place, stimuli in enumerate(keys, 1)} | {
        "0": (),
        UNLABELLED: (),
    }
    known |= {as_code(code): (number,) for number, code in enumerate(speller.symbols)}
    known |= {name.lower(): stimuli for name, stimuli in speller.keys.items()} | speller.keys
    if symbol not in known:
        raise ReadingError(
            f"the symbol '{symbol}' is not in the speller's layout.",
            in_study="Add it to `data.speller.layout`.",
            with_decoder="Correct it in the labels.",
        )
    return known[symbol]
