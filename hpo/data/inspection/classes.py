"""Which events are the classes: by convention, and by how they follow one another."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from hpo.data.events.conventions import END, GDF_CLASSES, START, is_never_a_class, without_edge
from hpo.data.files.paths import natural_key
from hpo.data.inspection import published
from hpo.data.inspection.guess import Alternative, Guess, some_of
from hpo.data.inspection.named_classes import NamedClasses, as_argument, numbers_among
from hpo.data.inspection.summary import Summary, total_counts

_FEWEST_TRIALS = 4
_FEWEST_STIMULI = 6
_MOST_SPARE_CODES = 10
_MOST_TIMELINES = 20  # recordings in which the order of the events is studied
_RAREST = 0.04  # of the commonest class; anything rarer marks blocks, not trials
_NEARLY_ALL = 0.9
# This many numbers look like a scale. It takes more if they count up, as classes' codes do.
_SHORTEST_SCALE, _SHORTEST_COUNTED_SCALE = 5, 7
_REST = r"T0|(?i:rest|relax|idle)"
_COURSE_OF_A_RUN = (
    r".*\b(trial|block|run|session|experiment|recording|segment|break|pause|instruction)s?\b.*"
)
_GDF = r"769|77[0-4]|780|OVTK_GDF_(Left|Right|Foot|Tongue|class\d+|Up|Down)"
# Sets of codes that a standard keeps for classes, each with the event that starts their trials.
_CONVENTIONS = {
    "GDF's codes for cues": (_GDF, None),
    "OpenViBE's targets": (r"3328[56]|OVTK_StimulationId_(Non)?Target", None),
    "OpenViBE's labels": (
        r"330[2-5]\d|OVTK_StimulationId_Label_\w+",
        r"32779|OVTK_StimulationId_VisualStimulationStart",
    ),
}
_NAMES = GDF_CLASSES | {"33285": "target", "33286": "nontarget"}

Timeline = list[tuple[float, str]]  # each event's onset and code


@dataclass(frozen=True)
class Labelling:
    """A study's `classes` and its `cue`."""

    classes: NamedClasses
    cue: str | None = None
    spare_codes: dict[str, str] = field(default_factory=dict)  # by name; they may be classes too
    are_on_a_scale: bool = False  # whether the codes look like ratings or measurements

    @property
    def codes(self) -> set[str]:
        return {code for codes in self.classes.values() for code in codes}


@dataclass(frozen=True)
class _CueCodes:
    codes: list[str]
    reason: str
    cue: str | None = None
    follow_a_standard: bool = False


def guess_classes(summaries: Sequence[Summary]) -> Guess[Labelling]:
    """There may be fewer than two, and then no study can be written."""
    totals = total_counts(summaries)
    if families := _families_of_stimuli(totals):
        reason = "Each stimulus has a code of its own, whose words tell its class."
        return Guess(Labelling(families), reason)
    cues = _cue_codes(summaries, totals)
    names = _names_of_codes(summaries, cues.codes, totals)
    spare_codes = _spare_codes(cues, totals, names)
    labelling = Labelling(_named(cues.codes, names, summaries), cues.cue, spare_codes)
    if not cues.follow_a_standard and (scale := _scale(cues.codes, totals)):
        return doubting_a_scale(labelling, scale)
    if factors := _either_factor(cues.codes):
        reason = "The codes cross two factors, and each code is taken for a class."
        return Guess(labelling, reason, factors)
    return _doubting_spare_codes(Guess(labelling, cues.reason))


def guess_cue(summaries: Sequence[Summary], classes: NamedClasses) -> str | None:
    """The event that starts the trials of classes that the user has named."""
    cues = _cue_codes(summaries, total_counts(summaries))
    return cues.cue if Labelling(classes).codes <= set(cues.codes) else None


def look_like_measurements(codes: Collection[str]) -> bool:
    """Whether these are so many numbers that they may be ratings, ages or times."""
    values = sorted(map(float, numbers_among(codes)))
    count_up = all(later - earlier == 1 for earlier, later in pairwise(values))
    fewest = _SHORTEST_COUNTED_SCALE if count_up else _SHORTEST_SCALE
    return len(values) >= max(fewest, len(codes) / 2)


def _scale(class_codes: list[str], totals: Counter[str]) -> list[str]:
    """The labels, if they look like measurements. On a fine scale, most values
    are too rare to have been taken for classes."""
    rare = [code for code, n in totals.items() if n < _FEWEST_TRIALS and code not in class_codes]
    are_common = 2 * sum(totals[code] for code in rare) >= sum(totals[code] for code in class_codes)
    codes = class_codes + rare if are_common else class_codes
    return codes if look_like_measurements(codes) else []


def doubting_a_scale(labelling: Labelling, codes: Collection[str]) -> Guess[Labelling]:
    """The warning for `codes` that look like measurements, with a way to make two classes."""
    scale = sorted(numbers_among(codes), key=float)
    # The middle of the scale, unlike a median, does not depend on how often each value occurs.
    middle = (float(scale[0]) + float(scale[-1])) / 2
    n_low = sum(float(code) <= middle for code in scale)
    halves = f"low={scale[0]}..{scale[n_low - 1]},high={scale[n_low]}..{scale[-1]}"
    alternatives = [Alternative("you want to tell low values from high ones", "classes", halves)]
    if len({float(later) - float(earlier) for earlier, later in pairwise(scale)}) > 1:
        alternatives += _either_factor(scale)
    if labelling.codes >= set(scale):
        consequence = "each value is a class, in no order."
    else:
        consequence = (
            f"the classes are the values that recur, here {some_of(labelling.classes) or 'none'}."
        )
    reason = (
        f"The labels are {len(scale)} numbers from {scale[0]} to {scale[-1]}, which may be ratings "
        f"or measurements. hpo does no regression: {consequence}"
    )
    return Guess(replace(labelling, are_on_a_scale=True), reason, tuple(alternatives))


def _either_factor(codes: list[str]) -> tuple[Alternative, ...]:
    """Codes such as 11, 12, 21 and 22 may be grouped by their last digit, or by the others."""
    if not all(re.fullmatch(r"\d{2,3}", code) for code in codes):
        return ()
    firsts = sorted({code[:-1] for code in codes})
    lasts = sorted({code[-1] for code in codes})
    if min(len(firsts), len(lasts)) < 2 or len(firsts) * len(lasts) != len(codes):
        return ()
    by_first = {f"{first}x": [first + last for last in lasts] for first in firsts}
    by_last = {f"x{last}": [first + last for first in firsts] for last in lasts}
    return (
        Alternative("only the first digit tells the class", "classes", as_argument(by_first)),
        Alternative("only the last digit does", "classes", as_argument(by_last)),
    )


def _doubting_spare_codes(guess: Guess[Labelling]) -> Guess[Labelling]:
    labelling = guess.value
    spare = {name: (code,) for name, code in labelling.spare_codes.items() if name != "rest"}
    if not spare or len(labelling.classes | spare) < 2:
        return guess
    condition = "they are classes too" if len(spare) > 1 else "it is a class too"
    alternatives = [Alternative(condition, "classes", as_argument(labelling.classes | spare))]
    if len(spare) > 1:
        alternatives.append(
            Alternative("they alone are the classes", "classes", as_argument(spare))
        )
    reason = (
        f"The classes are taken to be {some_of(labelling.classes, 6) or 'none'}, and not "
        f"{some_of(spare, 6)}. {guess.reason}"
    )
    return replace(guess, reason=reason, alternatives=tuple(alternatives))


def _names_of_codes(
    summaries: Sequence[Summary], class_codes: list[str], totals: Counter[str]
) -> dict[str, str]:
    names = dict(_NAMES)
    if set(class_codes) == {"-1", "1"} and totals["1"] * 2 < totals["-1"]:
        names |= {"-1": "nontarget", "1": "target"}
    for summary in summaries:
        names |= summary.names
    return names


def _named(codes: list[str], names: dict[str, str], summaries: Sequence[Summary]) -> NamedClasses:
    prefixes = r"^OVTK_(GDF|StimulationId)_|^Stimulus/"
    short_names = [names.get(code) or re.sub(prefixes, "", code) for code in codes]
    if len(set(short_names)) < len(codes):
        short_names = codes
    classes: NamedClasses = {}
    for name, code in zip(short_names, codes, strict=True):
        # A competition's file of true labels counts GDF's classes from 1.
        label = str(int(code) - 768) if code in GDF_CLASSES else None
        is_used = any(label in file.counts and code not in file.counts for file in summaries)
        classes[name] = (code, label) if label and is_used else (code,)
    return classes


def _spare_codes(cues: _CueCodes, totals: Counter[str], names: dict[str, str]) -> dict[str, str]:
    spare = {}
    for code, count in totals.items():
        if code in cues.codes or code == cues.cue or count < _FEWEST_TRIALS:
            continue
        if re.fullmatch(_REST, code):
            spare["rest"] = code
        elif not is_never_a_class(code) and not cues.follow_a_standard:
            spare[names.get(code, code)] = code
    return dict(list(spare.items())[:_MOST_SPARE_CODES])


def _families_of_stimuli(totals: Counter[str]) -> NamedClasses:
    """Codes such as face/12 and car_03.png, by what they say besides their number."""
    by_words: dict[str, list[str]] = {}
    for code in sorted(totals, key=natural_key):
        words = " ".join(re.findall(r"[^\W\d_]{3,}", re.sub(r"\.[a-z]{3,4}$", "", code)))
        is_counter = not words or re.fullmatch(r"(?i)OVTK.*|trial|block|run", words)
        if re.search(r"\d", code) and not is_counter and not is_never_a_class(words):
            by_words.setdefault(words, []).append(code)
    families = {
        words: tuple(codes) for words, codes in by_words.items() if len(codes) >= _FEWEST_STIMULI
    }
    n_in_families = sum(totals[code] for codes in families.values() for code in codes)
    n_events = sum(count for code, count in totals.items() if not is_never_a_class(code))
    return families if len(families) > 1 and 2 * n_in_families >= n_events else {}


def _cue_codes(summaries: Sequence[Summary], totals: Counter[str]) -> _CueCodes:
    codes = sorted(totals, key=natural_key)
    if published.is_kaya(summaries[0]) and codes == ["1", "2", "3"]:
        return _CueCodes(["1", "2"], "The thesis decodes only left against right.")
    if summaries[0].is_cut:
        return _CueCodes(codes, "Each label is a class.")
    for standard, (class_form, cue_form) in _CONVENTIONS.items():
        class_codes = [code for code in codes if re.fullmatch(class_form, code)]
        if len(class_codes) > 1:
            cue = next((code for code in codes if cue_form and re.fullmatch(cue_form, code)), None)
            reason = f"These are {standard}; the other events only mark the course of a run."
            return _CueCodes(class_codes, reason, cue, follow_a_standard=True)
    if starts := _starts_of_stretches(codes):
        reason = "These are the starts of stretches, each with an event that ends it."
        return _CueCodes(starts, reason, follow_a_standard=True)
    codes = _recurring(codes, summaries, totals)
    recurring = set(codes)
    timelines = [
        [(onset, code) for onset, code in summary.timeline if code in recurring]
        for summary in summaries[:_MOST_TIMELINES]
    ]
    if in_turns := _one_in_each_trial(timelines, totals, codes):
        reason = "Each trial has just one of these; its other events come every time."
        return _CueCodes(in_turns, reason)
    leading = [code for code in codes if not _follows_others(timelines, code)]
    if 1 < len(leading) < len(codes):
        return _CueCodes(leading, "The other events come soon after these, as responses do.")
    return _CueCodes(
        codes, "These events recur, and none is a known start, end, pause or response."
    )


def _recurring(codes: list[str], summaries: Sequence[Summary], totals: Counter[str]) -> list[str]:
    """The codes that come as often as classes do. No test may leave fewer than two."""
    n_files = Counter(code for summary in summaries for code in summary.counts)
    codes = [code for code in codes if totals[code] > 1]
    tests = (
        lambda code: not is_never_a_class(code),
        lambda code: totals[code] > n_files[code],  # more than once in some file
        lambda code: totals[code] >= _FEWEST_TRIALS,
        lambda code: n_files[code] * 2 >= len(summaries),
    )
    for test in tests:
        passing = [code for code in codes if test(code)]
        if len(passing) > 1:
            codes = passing
    if all(is_never_a_class(code) and totals[code] == n_files[code] for code in codes):
        return []
    most = max(totals[code] for code in codes)
    common = [code for code in codes if totals[code] > _RAREST * most]
    return common if len(common) > 1 else codes


def _starts_of_stretches(codes: list[str]) -> list[str]:
    """The starts of pairs such as ``rest_start`` and ``rest_end``, if no other events could be
    the classes."""
    ended = {without_edge(code, END) for code in codes} - {""}
    stretches = {code: name for code in codes if (name := without_edge(code, START)) in ended}
    starts = [code for code, name in stretches.items() if not re.fullmatch(_COURSE_OF_A_RUN, name)]
    others = [code for code in codes if code not in stretches and not is_never_a_class(code)]
    return starts if len(starts) > 1 and len(others) < 2 else []


def _one_in_each_trial(
    timelines: list[Timeline], totals: Counter[str], codes: list[str]
) -> list[str]:
    """Where some code comes once in every trial, the classes take turns at one place after it."""
    if len(codes) < 3:
        return []
    for anchor in sorted(codes, key=lambda code: -totals[code])[:5]:
        rarer = {code for code in codes if totals[code] < _NEARLY_ALL * totals[anchor]}
        trials: list[list[str]] = []
        for timeline in timelines:
            order = [code for _, code in timeline if code == anchor or code in rarer]
            edges = [index for index, code in enumerate(order) if code == anchor]
            trials += [order[start + 1 : end] for start, end in pairwise(edges)]
        # A code that divides blocks has many cues after it; one that divides trials has a few.
        if len(trials) < _FEWEST_TRIALS or np.median([len(trial) for trial in trials]) > 4:
            continue
        sets_in_turns = [_taking_turns(trials, codes, place) for place in (0, 1, 2, -1)]
        # Responses and feedback take turns too, but come later than the first cue.
        for _, code in (event for timeline in timelines for event in timeline):
            for in_turns in sets_in_turns:
                if code in in_turns:
                    return in_turns
    return []


def _taking_turns(trials: list[list[str]], codes: list[str], place: int) -> list[str]:
    """The codes that keep to this place among a trial's events, if nearly every trial has one."""
    anywhere = Counter(code for trial in trials for code in trial)
    here = Counter(trial[place] for trial in trials if len(trial) > max(place, 0))
    keeping = [code for code in codes if here[code] > 0.8 * anywhere[code]]
    n_trials = sum(here[code] for code in keeping)
    return keeping if len(keeping) > 1 and n_trials >= _NEARLY_ALL * len(trials) else []


def _follows_others(timelines: list[Timeline], code: str) -> bool:
    """Whether this never comes twice running, and lies nearer the event before than the next."""
    waits_before, waits_after, n_repeats = [], [], 0
    for timeline in timelines:
        for index in range(1, len(timeline) - 1):
            onset, this_code = timeline[index]
            if this_code == code:
                last_onset, last_code = timeline[index - 1]
                waits_before.append(onset - last_onset)
                waits_after.append(timeline[index + 1][0] - onset)
                if last_code == code:
                    n_repeats += 1
    if len(waits_before) < 3 or n_repeats > (1 - _NEARLY_ALL) * len(waits_before):
        return False
    return bool(np.median(waits_before) < 0.7 * np.median(waits_after))
