"""A speller's decided flashes → its symbols, each as soon as its selection ends or is sure."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from hpo.live.events import Cue, Decision, Symbol
from hpo.metrics.symbols import symbol_probabilities
from hpo.study.speller import TARGET, Speller


class Spelling:
    """Selections end as they do in a file. With `stop_at`, a symbol is given after the first round
    that makes it this probable, and the rest of its selection is ignored."""

    def __init__(self, speller: Speller, classes: Sequence[str], stop_at: float | None) -> None:
        self._speller, self._target, self._stop_at = speller, classes.index(TARGET), stop_at
        self._flashes: list[tuple[Cue, Decision]] = []
        self._counts, self._has_stopped_early = Counter[int | None](), False

    def add(self, decision: Decision) -> Iterator[Symbol]:
        if (cue := decision.cue) is None or cue.stimulus is None:
            return
        if self._counts[cue.stimulus] == self._speller.repetitions:
            yield from self.end()
        yield from self.wait_until(cue.time)
        self._flashes.append((cue, decision))
        self._counts[cue.stimulus] += 1
        n_rounds, n_more = divmod(len(self._flashes), len(self._speller.stimuli))
        if not n_more and n_rounds == self._speller.repetitions:
            yield from self.end()
        elif not n_more and self._stop_at and not self._has_stopped_early:
            symbol = self._symbol()
            if symbol.name and symbol.probability >= self._stop_at:
                self._has_stopped_early = True
                yield symbol

    def wait_until(self, time: float) -> Iterator[Symbol]:
        """No flash has come before this time that has not been added."""
        if self._flashes and time - self._flashes[-1][0].time >= self._speller.pause:
            yield from self.end()

    def end(self) -> Iterator[Symbol]:
        if not self._has_stopped_early and len(self._flashes) > len(self._speller.stimuli) / 2:
            yield self._symbol()
        self._flashes, self._counts, self._has_stopped_early = [], Counter(), False

    def _symbol(self) -> Symbol:
        speller, time = self._speller, self._flashes[-1][1].time
        targets = {cue.stimulus for cue, _ in self._flashes if cue.label == TARGET}
        true = next(
            (name for name, stimuli in speller.keys.items() if set(stimuli) == targets), None
        )
        n_rounds = max(self._counts.values())
        decided = [(cue, decision) for cue, decision in self._flashes if not decision.problem]
        if not decided:
            return Symbol(time, None, math.nan, n_rounds, true)
        p_target = np.array([decision.probabilities[self._target] for _, decision in decided])
        p = symbol_probabilities(p_target, np.array([cue.stimulus for cue, _ in decided]), speller)
        return Symbol(time, list(speller.keys)[p.argmax()], float(p.max()), n_rounds, true)
