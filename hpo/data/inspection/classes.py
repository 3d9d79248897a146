"""Which events are the classes: by convention, and by how they follow one another."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from hpo.data.events.conventions import END, GDF_CLASSES, START, is_never_a_class, without_edge
from hpo.data.files.paths import natural_key
from hpo.data.inspection.summary import Summary
from hpo.data.recording import Hints
from hpo.data.recording.codes import Classes, as_code

_FEWEST_TRIALS = 4
_FEWEST_STIMULI = 6
_RAREST = 0.04  # of the commonest class; anything rarer marks blocks, not trials
_NEARLY_ALL = 0.9
_REST = r"T0|(?i:rest|relax|idle)"
_COURSE = (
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

Timeline = list[tuple[float, str]]


@dataclass(frozen=True)
class Guess:
    classes: dict[str, tuple[str, ...]]  # name → codes
    reason: str
    cue: str | None = None
    others: dict[str, str] = field(default_factory=dict)  # codes that may be classes too
    groupings: tuple[Classes, ...] = ()  # other ways to make classes of the same codes
    doubt: str | None = None
    problem: str | None = None  # why no study can be written

    @property
    def codes(self) -> set[str]:
        return {code for codes in self.classes.values() for code in codes}


def guess_classes(summaries: Sequence[Summary], hints: Hints | None = None) -> Guess:
    """`hints` has the classes of a speller, of a column of labels, or of the paths."""
    if hints and hints.classes:
        known = {name: tuple(map(as_code, codes)) for name, codes in hints.classes.items()}
        source = "The paths tell them." if hints.class_from else "Each label is a class."
        return Guess(known, "Each flash is a trial." if hints.speller else source)
    guess = _from_events(summaries)
    if all(summary.speller for summary in summaries):
        problem = (
            "Its codes flash in rounds, as a speller's do, but nothing tells which was attended. "
            "Describe it in `data.speller`, with the attended symbols in `data.labels`."
        )
        return replace(guess, problem=problem)
    if len(guess.classes) < 2:
        return replace(guess, problem="No two kinds of event recur. Name the classes' codes.")
    if groupings := _factors(guess.codes):
        doubt = "The codes cross two factors. Each is a class; the file offers either factor alone."
        return replace(guess, groupings=groupings, doubt=doubt)
    if guess.others.keys() - {"rest"}:
        return replace(guess, doubt=f"{', '.join(guess.others):.60}: not taken for a class.")
    return guess


def _factors(codes: set[str]) -> tuple[Classes, ...]:
    """Codes such as 11, 12, 21 and 22, grouped by their first digit, and by their last."""
    if not all(re.fullmatch(r"\d{2,3}", code) for code in codes):
        return ()
    firsts, lasts = (
        sorted({code[part] for code in codes}) for part in (slice(-1), slice(-1, None))
    )
    if min(len(firsts), len(lasts)) < 2 or len(firsts) * len(lasts) != len(codes):
        return ()
    return (
        {f"{first}x": tuple(first + last for last in lasts) for first in firsts},
        {f"x{last}": tuple(first + last for first in firsts) for last in lasts},
    )


def _from_events(summaries: Sequence[Summary]) -> Guess:
    totals: Counter[str] = Counter()
    for summary in summaries:
        totals.update(summary.counts)
    if families := _families(totals):
        return Guess(families, "Each stimulus has a code of its own, whose words tell its class.")
    codes, cue = sorted(totals, key=natural_key), None
    reason = "Each label is a class."
    if "Kaya" in summaries[0].layout and set(codes) == {"1", "2", "3"}:
        codes, reason = ["1", "2"], "Left and right, as in the thesis."
    elif not summaries[0].is_cut:
        codes, cue, reason = _cue_codes(summaries, totals)
    names = _NAMES | {code: name for summary in summaries for code, name in summary.names.items()}
    if set(codes) == {"-1", "1"} and totals["1"] * 2 < totals["-1"]:
        names = {"-1": "nontarget", "1": "target"} | names
    short = {
        c: names.get(c) or re.sub(r"^OVTK_(GDF|StimulationId)_|^Stimulus/", "", c) for c in codes
    }
    classes = {(short[c] if len(set(short.values())) == len(codes) else c): (c,) for c in codes}
    merged: dict[str, tuple[str, ...]] = {}
    for name, (code,) in classes.items():  # true labels count GDF's classes from 1
        label = str(int(code) - 768) if code in GDF_CLASSES else ""
        is_label = any(label in own.counts and code not in own.counts for own in summaries)
        merged[name] = (code, label) if is_label else (code,)
    rest = [c for c in totals if c not in codes and c != cue and totals[c] >= _FEWEST_TRIALS]
    others = {
        "rest" if re.fullmatch(_REST, code) else names.get(code, code): code
        for code in rest
        if re.fullmatch(_REST, code)
        or (not is_never_a_class(code) and not reason.startswith("These are"))
    }
    return Guess(merged, reason, cue, dict(list(others.items())[:10]))


def _families(totals: Counter[str]) -> dict[str, tuple[str, ...]]:
    """Codes such as face/12 and car_03.png, by what they say besides their number."""
    found: dict[str, list[str]] = {}
    for code in sorted(totals, key=natural_key):
        words = " ".join(re.findall(r"[^\W\d_]{3,}", re.sub(r"\.[a-z]{3,4}$", "", code)))
        is_counter = re.fullmatch(r"(?i)OVTK.*|trial|block|run|", words)
        if re.search(r"\d", code) and not is_counter and not is_never_a_class(words):
            found.setdefault(words, []).append(code)
    large = {words: tuple(own) for words, own in found.items() if len(own) >= _FEWEST_STIMULI}
    n_own = sum(totals[code] for own in large.values() for code in own)
    n_all = sum(count for code, count in totals.items() if not is_never_a_class(code))
    return large if len(large) > 1 and 2 * n_own >= n_all else {}


def _cue_codes(
    summaries: Sequence[Summary], totals: Counter[str]
) -> tuple[list[str], str | None, str]:
    codes = sorted(totals, key=natural_key)
    for name, (form, start) in _CONVENTIONS.items():
        if len(found := [code for code in codes if re.fullmatch(form, code)]) > 1:
            cue = next((code for code in codes if start and re.fullmatch(start, code)), None)
            return found, cue, f"These are {name}; the other events only mark the course of a run."
    if found := _opened_and_closed(codes):
        return found, None, "These are the starts of stretches, each with an event that ends it."
    n_files = Counter(code for summary in summaries for code in summary.counts)
    codes = [code for code in codes if totals[code] > 1]
    tests = (
        lambda code: not is_never_a_class(code),
        lambda code: totals[code] > n_files[code],  # more than once in some file
        lambda code: totals[code] >= _FEWEST_TRIALS,
        lambda code: n_files[code] * 2 >= len(summaries),
    )
    for test in tests:
        codes = kept if len(kept := list(filter(test, codes))) > 1 else codes
    if all(is_never_a_class(code) and totals[code] == n_files[code] for code in codes):
        codes = []
    most = max((totals[code] for code in codes), default=0)
    codes = kept if len(kept := [c for c in codes if totals[c] > _RAREST * most]) > 1 else codes
    timelines = [
        [(onset, code) for onset, code in summary.timeline if code in set(codes)]
        for summary in summaries[:20]
    ]
    if found := _one_in_each_trial(timelines, totals, codes):
        return found, None, "Each trial has just one of these; its other events come every time."
    if len(found := [c for c in codes if not _follows_others(timelines, c)]) > 1 and found != codes:
        return found, None, "The other events come soon after these, as responses do."
    return codes, None, "These events recur, and none is a known start, end, pause or response."


def _opened_and_closed(codes: list[str]) -> list[str]:
    """The starts of pairs such as ``rest_start`` and ``rest_end``, if no other events could be
    the classes."""
    closed = {stem for code in codes if (stem := without_edge(code, END))}
    starts = {code: stem for code in codes if (stem := without_edge(code, START)) in closed}
    found = [code for code, stem in starts.items() if not re.fullmatch(_COURSE, stem)]
    others = [code for code in codes if code not in starts and not is_never_a_class(code)]
    return found if len(found) > 1 and len(others) < 2 else []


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
            trials += [order[a + 1 : b] for a, b in pairwise(edges)]
        # A code that parts blocks has many cues after it; one that parts trials has a few.
        if len(trials) < _FEWEST_TRIALS or np.median([len(trial) for trial in trials]) > 4:
            continue
        seen = Counter(code for trial in trials for code in trial)
        places = []
        for place in (0, 1, 2, -1):
            here = Counter(t[place] for t in trials if len(t) > max(place, 0))
            own = [code for code in codes if here[code] > 0.8 * seen[code]]
            if len(own) > 1 and sum(here[code] for code in own) >= _NEARLY_ALL * len(trials):
                places.append(own)
        # Responses and feedback take turns too, but come later than the first cue.
        for _, code in (event for timeline in timelines for event in timeline):
            for own in (own for own in places if code in own):
                return own
    return []


def _follows_others(timelines: list[Timeline], code: str) -> bool:
    """Whether this never comes twice running, and lies nearer the event before than the next."""
    before, after, repeats = [], [], 0
    for timeline in timelines:
        for last, own, following in zip(timeline, timeline[1:], timeline[2:], strict=False):
            if own[1] == code:
                before.append(own[0] - last[0])
                after.append(following[0] - own[0])
                repeats += last[1] == code
    if len(before) < 3 or repeats > (1 - _NEARLY_ALL) * len(before):
        return False
    return bool(np.median(before) < 0.7 * np.median(after))
