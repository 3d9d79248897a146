"""Whether a recording is of a speller, and how it marks its flashes, for `hpo init`.

One code runs through all its values in each round, and a flag is set for the same one or two of
them throughout a selection.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from hpo.data.checks.design import are_in_rounds, number_rounds
from hpo.data.events.flashes import as_number, pauses, rate_of, split_flash_code, target_stimuli
from hpo.data.events.onsets import among, codes_at, column, without_rest
from hpo.data.events.spec import EventSettings
from hpo.data.files.paths import natural_key
from hpo.data.inspection.guess import Alternative, Doubt
from hpo.data.inspection.named_classes import NamedClasses
from hpo.data.recording import Array, Recording
from hpo.data.recording.events import NUMBERS, Codes, Events
from hpo.study.speller import TARGET, Speller

_FEWEST_STIMULI, _FEWEST_ROUNDS = 4, 3
_SLOWEST = 1.5  # seconds from one flash to the next
_SLOWEST_UNFLAGGED = 0.5
_LONGEST_CUT = 2.1  # seconds of a flash that is already cut
_ONSETS = r"(?i)flashing|stimulusbegin"  # BCI2000's, which show a code that comes twice running
_FLAG = r"(?i)type|target|label|flag|^y$"
_SURE_FLAG = "stimulustype"
_ATTENDED = r"(?i)target|attend|true|label|letter|char|symbol"
_MOST_FLAG_CODES = 5
# What programs add to the code of a target flash, the likeliest first.
_OFFSETS = (100, *range(10, 100, 10), 200, 1000, 16, 32, 64, 128, 256, 6, 12, 36)
# BCI2000's default matrix. In the BCI Competitions, the codes 1 to 6 are its columns.
USUAL_LAYOUT = tuple(map(tuple, ("ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ1234", "56789_")))

Columns = dict[str | None, Events]
Meanings = dict[str, tuple[str, bool]]  # a code → what flashed, and whether it was a target


@dataclass(frozen=True)
class SpellerSigns:
    """What one recording shows. Without `marker`, `target` or `attended`, no target is known."""

    stimulus: str | None
    codes: Codes
    onset: str | None
    offset: int | None = None
    marker: str | None = None
    target: str | None = None  # its code
    other: str = "0"
    attended: str | None = None  # a variable or a column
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

    signs: SpellerSigns
    onsets: Array
    stimuli: Array
    waits: Array  # seconds since the flash before
    rounds: Array
    marks: Array  # whether the code itself says that it is a target

    @property
    def starts(self) -> Array:
        return np.flatnonzero(np.diff(self.rounds, prepend=-1))


def find_speller(recording: Recording) -> SpellerSigns | None:
    """Each column of the recording's events is tried in each role."""
    if recording.is_cut and recording.signals.shape[-1] > _LONGEST_CUT * (recording.sfreq or 1000):
        return None
    names = [*(name for name in recording.events.columns if name != NUMBERS), None]
    columns = {name: without_rest(column(recording, name, "")) for name in names}
    readings = list(_in_rounds(recording, columns))
    if not readings:
        return None
    flashing = max(readings, key=lambda reading: len(reading.onsets))
    flags = [
        signs
        for name, events in columns.items()
        for signs in _flags(flashing, name, events, rate_of(recording))
    ]
    for reading in readings:
        if len(reading.onsets) == len(flashing.onsets):
            flags += _as_flag(reading, reading.marks, replace(reading.signs, target="1"))
    if flags:
        best = max(flags, key=_likeliness)
        return replace(best, text=_text(recording.variables, len(best.targets))[1])
    is_quick = 0 < np.median(flashing.waits) < _SLOWEST_UNFLAGGED and len(flashing.signs.codes) >= 6
    return _with_attended(flashing, recording, columns) or (flashing.signs if is_quick else None)


def _likeliness(signs: SpellerSigns) -> tuple[bool, int, int, bool]:
    """A state that only follows the rows, or one symbol's flashes, says less than the true flag."""
    name, n_flagged = signs.marker or "", max(map(len, signs.targets))
    is_named = bool(re.search(_FLAG, name))
    return name.lower() == _SURE_FLAG, n_flagged, len(set(signs.targets)), is_named


def _in_rounds(recording: Recording, columns: Columns) -> Iterator[_Flashing]:
    for name, shown in columns.items():
        for offset, meanings in _ways_to_read(shown.codes):
            for codes in _equally_often([meanings[code][0] for code in shown.codes]):
                signs = SpellerSigns(name, codes, None, offset, keyboard=recording.keyboard)
                if flashing := _as_flashing(signs, meanings, recording, columns):
                    yield flashing


def _as_flashing(
    signs: SpellerSigns, meanings: Meanings, recording: Recording, columns: Columns
) -> _Flashing | None:
    """The flashes of `signs`'s codes, if they come in quick rounds."""
    flashes = among(columns[signs.stimulus], {c for c in meanings if meanings[c][0] in signs.codes})
    onsets, at = flashes.onsets, np.array(flashes.codes, object)
    onset = next((name for name in columns if re.fullmatch(_ONSETS, name or "")), None)
    if onset is not None and len(columns[onset]) > len(flashes):
        at = codes_at(flashes, columns[onset].onsets, rate_of(recording))
        onsets, at = columns[onset].onsets[at != "0"], at[at != "0"]
        signs = replace(signs, onset=onset)
    stimuli = np.array([signs.codes.index(meanings[code][0]) for code in at])
    waits = pauses(recording, onsets)
    breaks = waits > 2 * np.median(waits) + 0.2
    if not (np.median(waits) <= _SLOWEST and are_in_rounds(stimuli, breaks)):
        return None
    marks = np.array([meanings[code][1] for code in at])
    return _Flashing(signs, onsets, stimuli, waits, number_rounds(stimuli, breaks), marks)


def _ways_to_read(codes: Codes) -> Iterator[tuple[int | None, Meanings]]:
    """What the codes say as they are, and under each offset that could mark a target."""
    counts = Counter(codes)
    recurring = [code for code, n in counts.items() if n >= _FEWEST_ROUNDS]
    if len(recurring) < _FEWEST_STIMULI:
        return
    yield None, {code: (code, False) for code in counts}
    # The lowest code is never seen as it is, if it is a target throughout.
    lowest = max(1, min(filter(None, map(as_number, recurring)), default=1) - 1)
    for offset in (None, *_OFFSETS):
        meanings = {code: split_flash_code(code, offset, lowest) for code in counts}
        if 0 < sum(n for code, n in counts.items() if meanings[code][1]) <= len(codes) / 2:
            yield offset, meanings


def _equally_often(codes: Sequence[str]) -> list[Codes]:
    """Sets of codes that come about equally often, as those that flash do, the largest first."""
    counts = Counter(codes)
    alike = {
        tuple(sorted((c for c, n in counts.items() if abs(n / usual - 1) < 0.15), key=natural_key))
        for usual in set(counts.values())
        if usual >= _FEWEST_ROUNDS
    }
    large = [group for group in alike if len(group) >= _FEWEST_STIMULI]
    return sorted(large, key=len, reverse=True)


def _flags(
    flashing: _Flashing, name: str | None, events: Events, sfreq: float | None
) -> Iterator[SpellerSigns]:
    """Each code of this column that could say that a flash is a target."""
    signs = flashing.signs
    counts = Counter(c for c in events.codes if name != signs.stimulus or c not in signs.codes)
    marks = {
        code: codes_at(among(events, [code]), flashing.onsets, sfreq) == code
        for code, _ in counts.most_common(_MOST_FLAG_CODES)
    }
    for code, is_target in marks.items():
        # The code for "no target" is on the other flashes. Where none is, the column rests at 0.
        opposites = [
            other
            for other, is_marked in marks.items()
            if np.mean(is_marked != is_target) > 0.8 and not is_marked.all()
        ]
        other = opposites[0] if opposites else "0"
        named = replace(signs, marker=name, target=code, other=other)
        for flag in _as_flag(flashing, is_target, named):
            # With one symbol throughout, a column of many codes only repeats what flashed.
            if len(set(flag.targets)) > 1 or len(counts) <= 3 or other != "0":
                yield flag


def _as_flag(flashing: _Flashing, is_target: Array, signs: SpellerSigns) -> Iterator[SpellerSigns]:
    """`signs` with its selections, if these flashes are the same one or two for several rounds."""
    whole = np.flatnonzero(np.bincount(flashing.rounds) == len(signs.codes))
    by_round = target_stimuli(flashing.stimuli, flashing.rounds, is_target)
    targets = [by_round[number] for number in whole]
    if set(map(len, targets)) - {0} not in ({1}, {2}):
        return
    changes = np.array([True, *(earlier != later for earlier, later in pairwise(targets))])
    # What lasts for one round marks a response, or the first flash of a round or a selection.
    moves_on = changes[[bool(in_round) for in_round in targets]].mean() > 0.6
    if not moves_on or (signs.marker or "").lower() == _SURE_FLAG:
        timed, firsts = _with_timing(signs, flashing.waits, flashing.starts[whole], changes)
        selections = [tuple(signs.codes[place] for place in targets[first]) for first in firsts]
        yield replace(timed, targets=tuple(selections))


def _with_timing(
    signs: SpellerSigns, waits: Array, starts: Array, changes: Array
) -> tuple[SpellerSigns, Array]:
    """From the flashes that start a round, and whether the symbol changes there: the pause, the
    repetitions, and the rounds that start a selection."""
    before = waits[starts]
    within = max(float(np.median(waits)), float(np.median(np.r_[before[~changes], 0])))
    between = float(np.min(before[changes], initial=np.inf))
    is_clear = between > 1.5 * within
    pause = min((within + between) / 2, 2 * within + 1) if is_clear else 2 * within + 1
    firsts = np.union1d([0], np.flatnonzero(changes | (before >= pause)))
    lengths = np.diff(firsts, append=len(starts))
    # Without pauses, a symbol that is spelled twice looks like one long selection.
    repetitions = int(lengths.max() if is_clear else np.bincount(lengths).argmax())
    return replace(signs, pause=round(pause, 2) or 1.0, repetitions=repetitions), firsts


def _with_attended(
    flashing: _Flashing, recording: Recording, columns: Columns
) -> SpellerSigns | None:
    """Without a flag, a variable or a column may hold the attended code, or the text."""
    signs, waits, starts = flashing.signs, flashing.waits, flashing.starts
    typical = np.median(waits[starts[1:]])
    timed, firsts = _with_timing(signs, waits, starts, waits[starts] > 2 * typical + 0.2)
    candidates = recording.variables | {
        name: tuple(codes_at(events, flashing.onsets[starts[firsts]], rate_of(recording)))
        for name, events in columns.items()
        if name and len(events) <= 2 * len(firsts)
    }
    for name, values in candidates.items():
        fits = len(values) == len(firsts) and set(values) <= set(signs.codes)
        if fits and re.search(_ATTENDED, name):
            return replace(timed, attended=name, targets=tuple((value,) for value in values))
    word, text = _text(candidates, len(firsts))
    return replace(timed, attended=word, text=text) if text and len(signs.codes) == 12 else None


def _text(variables: dict[str, Codes], n_selections: int) -> tuple[str | None, str]:
    known = {symbol for row in USUAL_LAYOUT for symbol in row}
    for name, values in variables.items():
        text = "".join(values)
        if len(text) == n_selections and set(text) <= known and not text.isdigit():
            return name, text
    return None, ""


def describe(recordings: Sequence[SpellerSigns]) -> tuple[EventSettings, NamedClasses, list[Doubt]]:
    """How a study reads all these recordings, its classes, and what is doubtful about it."""
    clearest = max(recordings, key=lambda signs: (bool(signs.target), len(signs.targets)))
    alike = [signs for signs in recordings if signs.is_labelled and signs.codes == clearest.codes]
    targets = [selection for signs in alike for selection in signs.targets if selection]
    keys, doubts = _symbols(clearest, targets)
    keys["stimulus"] = clearest.stimulus
    keys["target_offset"] = clearest.offset
    keys["pause"] = min(signs.pause for signs in alike)
    keys["repetitions"] = max(signs.repetitions for signs in alike)
    classes: NamedClasses = {"nontarget": (clearest.other,), TARGET: (clearest.target or "1",)}
    settings = EventSettings(
        marker=clearest.marker,
        onset=clearest.onset,
        speller=Speller.model_validate(keys),
        classes=classes,
        labels=clearest.attended,
    )
    return settings, classes, doubts


def _symbols(signs: SpellerSigns, targets: list[Codes]) -> tuple[dict[str, Any], list[Doubt]]:
    """The keys of `data.speller` that say which code flashes which symbols."""
    codes, n_codes, keyboard = signs.codes, len(signs.codes), signs.keyboard
    if targets and len(targets[0]) == 1:
        fits = sum(map(len, keyboard)) == n_codes
        return {"symbols": codes, "layout": keyboard if fits else None}, []
    # Each selection flags a row and a column, so the rows' codes end somewhere between the two.
    pairs = [sorted(map(codes.index, selection)) for selection in targets]
    splits = [n for n in range(1, n_codes) if all(pair[0] < n <= pair[-1] for pair in pairs)]
    n_rows = len(keyboard)
    if n_rows in splits and n_rows + len(keyboard[0]) == n_codes:
        return {"rows": codes[:n_rows], "columns": codes[n_rows:], "layout": keyboard}, []
    split = min(splits, key=lambda n: abs(n - n_codes / 2), default=n_codes // 2)
    low, high = codes[:split], codes[split:]
    if n_codes == 12 and signs.text:
        if not signs.targets:
            text = "The layout is taken to be BCI2000's, and nothing in the files shows it."
            other = Alternative("the screen showed another", edit="correct `layout` in the study")
            return {"rows": high, "columns": low, "layout": USUAL_LAYOUT}, [
                Doubt(text, (other,), ("data.speller",))
            ]
        for rows, columns in ((high, low), (low, high)):
            keys = {"rows": rows, "columns": columns, "layout": USUAL_LAYOUT}
            speller = Speller.model_validate(keys)
            spelled = [{speller.stimuli[n] for n in speller.keys[symbol]} for symbol in signs.text]
            if spelled == list(map(set, signs.targets)):
                return keys, []
    text = (
        f"The codes {low[0]} to {low[-1]} are taken for the columns, and the others for the rows. "
        "That matters once you add the `layout`, which turns places into letters."
    )
    other = Alternative("they are the rows", edit="exchange `rows` and `columns` in the study")
    return {"rows": high, "columns": low}, [Doubt(text, (other,), ("data.speller",))]
