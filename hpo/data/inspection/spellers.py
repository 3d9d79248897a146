"""Whether a recording is of a speller, and how it marks its flashes, for `hpo init`.

One code runs through all its values in each round, and a flag is set for the same one or two of
them throughout a selection.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpo.data.checks.design import are_in_rounds, number_rounds
from hpo.data.files.paths import natural_key
from hpo.data.readers.flashes import flagged, pauses, rate_of
from hpo.data.readers.onsets import DIGITS, among, codes_at, column, without_rest
from hpo.data.readers.triggers import looks_like_marker, marker_events
from hpo.data.recording import Array, Hints, Recording
from hpo.data.recording.events import NUMBERS, Codes, Events
from hpo.study.speller import TARGET, Speller

_FEWEST_STIMULI, _FEWEST_ROUNDS = 4, 3
_SLOWEST = 1.5  # seconds from one flash to the next
_SLOWEST_UNFLAGGED = 0.5
_ONSETS = r"(?i)flashing|stimulusbegin"  # BCI2000's, which show a code that comes twice running
_FLAG = r"(?i)type|target|label|flag|^y$"
_MOST_FLAG_CODES = 5
# BCI2000's default matrix. In the BCI Competitions, the codes 1 to 6 are its columns.
USUAL_LAYOUT = tuple(map(tuple, ("ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ1234", "56789_")))


@dataclass(frozen=True)
class Found:
    """What one recording shows. Without `marker`, `target` or `attended`, no target is known."""

    stimulus: str | None
    codes: Codes
    onset: str | None
    marker: str | None = None
    target: str | None = None  # its code
    other: str = "0"
    attended: str | None = None  # a variable
    targets: tuple[Codes, ...] = ()  # the flagged codes of each selection
    repetitions: int = 1
    pause: float = 1.0
    keyboard: tuple[Codes, ...] = ()
    text: str = ""  # what was to be spelled

    @property
    def is_labelled(self) -> bool:
        return bool(self.target or self.attended)


@dataclass(frozen=True, eq=False)
class _Flashing:
    """Codes that come in quick rounds. Each array has a row for each flash."""

    found: Found
    onsets: Array
    stimuli: Array
    waits: Array  # seconds since the flash before
    rounds: Array

    @property
    def starts(self) -> Array:
        return np.flatnonzero(np.diff(self.rounds, prepend=-1))


def find_speller(recording: Recording) -> Found | None:
    recording = replace(recording, events=_all_markers(recording))
    names = [*(name for name in recording.events.columns if name != NUMBERS), None, *DIGITS]
    columns = {name: without_rest(column(recording, name, "")) for name in names}
    flashing = max(_in_rounds(recording, columns), key=lambda own: len(own.onsets), default=None)
    if flashing is None:
        return None
    flags = [
        found
        for name, events in columns.items()
        for found in _flags(flashing, name, events, rate_of(recording))
    ]
    if flags:  # a state that only follows one symbol's flashes never moves on to another
        best = max(
            flags, key=lambda f: (len(set(f.targets)), bool(re.search(_FLAG, f.marker or "")))
        )
        return replace(best, text=_text(recording, len(best.targets))[1])
    is_quick = 0 < np.median(flashing.waits) < _SLOWEST_UNFLAGGED and len(flashing.found.codes) >= 6
    return _with_attended(flashing, recording) or (flashing.found if is_quick else None)


def _in_rounds(recording: Recording, columns: dict[str | None, Events]) -> Iterator[_Flashing]:
    onset = next((name for name in columns if re.fullmatch(_ONSETS, name or "")), None)
    for name, shown in columns.items():
        for codes in _equally_often(shown.codes):
            flashes = among(shown, codes)
            onsets, at = flashes.onsets, np.array(flashes.codes, object)
            use_onset = onset is not None and len(columns[onset]) > len(flashes)
            if use_onset:
                at = codes_at(flashes, columns[onset].onsets, rate_of(recording))
                onsets, at = columns[onset].onsets[at != "0"], at[at != "0"]
            stimuli, waits = np.array([codes.index(c) for c in at]), pauses(recording, onsets)
            breaks = waits > 2 * np.median(waits) + 0.2
            if np.median(waits) <= _SLOWEST and are_in_rounds(stimuli, breaks):
                found = Found(
                    name, codes, onset if use_onset else None, keyboard=recording.keyboard
                )
                yield _Flashing(found, onsets, stimuli, waits, number_rounds(stimuli, breaks))


def _all_markers(recording: Recording) -> Events:
    """With the channels that could be markers, however they are called."""
    parts = [recording.markers]
    for name, row in zip(recording.ch_names, recording.signals, strict=False):
        if (
            not recording.is_cut
            and name not in recording.markers.columns
            and looks_like_marker(row)
        ):
            parts.append(marker_events(row, set(), name).as_column(name, in_use=False))
    return Events.join(parts)


def _equally_often(codes: Codes) -> Iterator[Codes]:
    """Sets of codes that come about equally often, as those that flash do."""
    counts = Counter(codes)
    alike = {
        tuple(sorted((c for c, n in counts.items() if abs(n / usual - 1) < 0.15), key=natural_key))
        for usual in set(counts.values())
        if usual >= _FEWEST_ROUNDS
    }
    return iter(sorted((own for own in alike if len(own) >= _FEWEST_STIMULI), key=len)[::-1])


def _flags(
    flashing: _Flashing, name: str | None, events: Events, sfreq: float | None
) -> Iterator[Found]:
    """Each code of this column that could say that a flash is a target."""
    found, rounds = flashing.found, flashing.rounds
    counts = Counter(c for c in events.codes if name != found.stimulus or c not in found.codes)
    marks = {
        code: codes_at(among(events, [code]), flashing.onsets, sfreq) == code
        for code, _ in counts.most_common(_MOST_FLAG_CODES)
    }
    whole = np.flatnonzero(np.bincount(rounds) == len(found.codes))
    for code, is_target in marks.items():
        each = list(map(flagged(flashing.stimuli, rounds, is_target).__getitem__, whole))
        sizes = set(map(len, each)) - {0}
        changes = np.array([a != b for a, b in zip([None, *each], each, strict=False)])
        # A flag that moves in every round marks a response, or the first flash of the round.
        if sizes not in ({1}, {2}) or changes[1:].mean() > 0.6:
            continue
        other = next(
            (c for c, own in marks.items() if np.mean(own != is_target) > 0.8 and own.mean() < 1),
            "0",
        )
        # With one symbol throughout, a column of many codes only repeats what flashed.
        if changes[1:].any() or len(counts) <= 3 or other != "0":
            timed, firsts = _with_timing(found, flashing.waits, flashing.starts[whole], changes)
            targets = tuple(tuple(found.codes[n] for n in each[index]) for index in firsts)
            yield replace(timed, marker=name, target=code, other=other, targets=targets)


def _with_timing(found: Found, waits: Array, starts: Array, changes: Array) -> tuple[Found, Array]:
    """From the flashes that start a round, and whether the symbol changes there: the pause, the
    repetitions, and the rounds that start a selection."""
    before = waits[starts]
    within = max(float(np.median(waits)), float(np.median(np.r_[before[~changes], 0])))
    between = float(np.min(before[changes], initial=np.inf))
    is_clear = between > 1.5 * within
    pause = min((within + between) / 2, 2 * within + 1) if is_clear else 2 * within + 1
    firsts = np.flatnonzero(changes | (before >= pause))
    lengths = np.diff(firsts, append=len(starts))
    # Without pauses, a symbol that is spelled twice looks like one long selection.
    repetitions = int(lengths.max() if is_clear else np.bincount(lengths).argmax())
    return replace(found, pause=round(pause, 2) or 1.0, repetitions=repetitions), firsts


def _with_attended(flashing: _Flashing, recording: Recording) -> Found | None:
    """Without a flag, a variable may hold the attended code, or the text."""
    found, waits, starts = flashing.found, flashing.waits, flashing.starts
    typical = np.median(waits[starts[1:]])
    timed, firsts = _with_timing(found, waits, starts, waits[starts] > 2 * typical + 0.2)
    for name, values in recording.variables.items():
        is_named = re.search("target|attend|true|label", name, re.IGNORECASE)
        if is_named and len(values) == len(firsts) and set(values) <= set(found.codes):
            return replace(timed, attended=name, targets=tuple((value,) for value in values))
    word, text = _text(recording, len(firsts))
    return replace(timed, attended=word, text=text) if text and len(found.codes) == 12 else None


def _text(recording: Recording, n_selections: int) -> tuple[str | None, str]:
    known = {symbol for row in USUAL_LAYOUT for symbol in row}
    for name, values in recording.variables.items():
        text = "".join(values)
        if len(text) == n_selections and set(text) <= known and not text.isdigit():
            return name, text
    return None, ""


def describe(found: Sequence[Found]) -> tuple[Hints, list[str]]:
    """How a study reads all these recordings, and what is doubtful about it."""
    first = max(found, key=lambda each: (bool(each.target), len(each.targets)))
    alike = [each for each in found if each.is_labelled and each.codes == first.codes]
    keys, doubts = _symbols(first, [own for each in alike for own in each.targets if own])
    speller = Speller.model_validate(
        keys
        | {"stimulus": first.stimulus, "pause": min(each.pause for each in alike)}
        | {"repetitions": max(each.repetitions for each in alike)}
    )
    classes = {"nontarget": (first.other,), TARGET: (first.target or "1",)}
    hints = Hints(marker=first.marker, onset=first.onset, speller=speller, classes=classes)
    return replace(hints, attended=first.attended), doubts


def _symbols(first: Found, targets: list[Codes]) -> tuple[dict[str, Any], list[str]]:
    codes, n_codes = first.codes, len(first.codes)
    if targets and len(targets[0]) == 1:
        fits = sum(map(len, first.keyboard)) == n_codes
        return {"symbols": codes, "layout": first.keyboard if fits else None}, []
    places = [sorted(map(codes.index, own)) for own in targets]
    splits = [n for n in range(1, n_codes) if all(own[0] < n <= own[-1] for own in places)]
    n_rows = len(first.keyboard)
    if n_rows in splits and n_rows + len(first.keyboard[0]) == n_codes:
        return {"rows": codes[:n_rows], "columns": codes[n_rows:], "layout": first.keyboard}, []
    split = min(splits, key=lambda n: abs(n - n_codes / 2), default=n_codes // 2)
    low, high = codes[:split], codes[split:]
    for rows, columns in ((high, low), (low, high)) if n_codes == 12 and first.text else ():
        keys = {"rows": rows, "columns": columns, "layout": USUAL_LAYOUT}
        speller = Speller.model_validate(keys)
        spelled = [{speller.stimuli[n] for n in speller.keys[symbol]} for symbol in first.text]
        if not first.targets:
            return keys, ["The layout is taken to be BCI2000's, and nothing in the files shows it."]
        if spelled == list(map(set, first.targets)):
            return keys, []
    doubt = (
        f"The codes {low[0]} to {low[-1]} are taken for the columns, and the others for the rows. "
        "Check that when you add the `layout`, which turns places into letters."
    )
    return {"rows": high, "columns": low}, [doubt]
