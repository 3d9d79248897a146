"""A marker stream's samples → cues."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from hpo.data.events.columns import fields_of
from hpo.data.events.flashes import read_codes
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording import Array
from hpo.data.recording.codes import UNLABELLED, as_code, match_classes
from hpo.live.events import Cue
from hpo.live.timing import spread
from hpo.text import decode

# A marker that repeats within this many seconds is a trigger that is held. Flashes are slower.
_HELD = 0.04
_IDLE = (UNLABELLED, "0")
_MOST_NAMED = 10 + len(_IDLE)


class CueFinder:
    def __init__(self, pipeline: Pipeline, cues: Sequence[str]) -> None:
        self._classes = pipeline.classes
        self._cue_codes = {as_code(code) for code in cues or filter(None, [pipeline.reading.cue])}
        self._known = {as_code(code) for codes in self._classes.values() for code in codes}
        self._known |= self._cue_codes
        self._speller = pipeline.reading.speller
        if self._speller:
            self._known = set(map(as_code, self._speller.stimuli))
        self._label: str | None = None
        self._ignored = set(_IDLE)
        self._previous: tuple[Any, float] = None, -math.inf

    def cues(self, values: Sequence[Any], times: Array, rate: float) -> Iterator[Cue]:
        """`rate` is the one that the stream declares. Senders of events often give one at random,
        so only a rate that could sample a trigger is believed."""
        if rate * _HELD > 1:
            times = spread(times, rate)
        for value, time in zip(values, times.tolist(), strict=True):
            previous_value, previous_time = self._previous
            self._previous = value, time
            if value != previous_value or time - previous_time > _HELD:
                yield from self._take(decode(value) if isinstance(value, bytes) else value, time)

    def _take(self, value: Any, time: float) -> Iterator[Cue]:
        code = self._as_in_study(as_code(value))
        if speller := self._speller:
            shown = fields_of(code).get(speller.stimulus or "", code)
            known = read_codes([shown, _without_prefix(shown)], speller)
            if flash := known.get(shown) or known.get(_without_prefix(shown)):
                yield Cue(time, None, flash[0])
            return
        number = match_classes([code], self._classes, {})[0].get(code)
        # Where one marker starts every trial, the class's own marker has come before it.
        if number is not None:
            self._label = list(self._classes)[number]
        starts_trial = code in self._cue_codes if self._cue_codes else number is not None
        if starts_trial:
            yield Cue(time, self._label)
            self._label = None
        elif number is None and code not in self._ignored and len(self._ignored) < _MOST_NAMED:
            self._ignored.add(code)
            logging.getLogger("hpo").warning(
                f"The marker '{code}' is no cue. `--cue '{code}'` makes it one."
            )

    def _as_in_study(self, code: str) -> str:
        alike = [known for known in self._known if _without_prefix(known) == _without_prefix(code)]
        return alike[0] if len(alike) == 1 else code


def _without_prefix(code: str) -> str:
    """Without what BrainVision's files add to a marker: ``Stimulus/S 1`` is ``S1``, and ``1``."""
    text = re.sub(r"^(Stimulus|Response|Comment)/", "", code)
    match = re.fullmatch(r"([SR]) ?(\d{1,5})", text)
    return f"{match[1].strip('S')}{int(match[2])}" if match else text
