"""When a speller stops early, on simulated flashes whose probabilities are exact."""

import numpy as np
import pytest
from scipy.special import expit

from hpo.live.events import Cue, Decision
from hpo.live.spelling import Spelling
from hpo.metrics.symbols import symbol_probabilities
from hpo.study.speller import Speller

GRID = Speller(rows=list("123"), columns=list("abc"), repetitions=12)
LIT = (1, 5)  # by the attended symbol, r2c3


def first_symbol(speller, stop_at, stimuli, p_target):
    """A flash whose probability is NaN was withheld."""
    spelling = Spelling(speller, ["other", "target"], stop_at)
    for index, (stimulus, p) in enumerate(zip(stimuli, p_target, strict=True)):
        cue = Cue(0.15 * index, None, stimulus)
        if np.isnan(p):
            decision = Decision(cue.time, np.full(2, 0.5), "No signal.", cue)
        else:
            decision = Decision(cue.time, np.array([1 - p, p]), None, cue)
        for symbol in spelling.add(decision):
            return symbol
    return None


@pytest.mark.parametrize(("level", "n_rounds"), [(0.7, 1), (0.8, 2), (0.95, 3), (0.98, 4)])
def test_it_stops_in_the_first_round_that_reaches_the_level(level, n_rounds):
    """Each round triples the odds of A over B, so p is 3/4, 9/10, 27/28 and 81/82."""
    speller = Speller(symbols=("A", "B"), repetitions=9)
    symbol = first_symbol(speller, level, [0, 1] * 9, [0.75, 0.5] * 9)
    assert (symbol.name, symbol.n_rounds) == ("A", n_rounds)
    assert symbol.probability == pytest.approx(3**n_rounds / (1 + 3**n_rounds))


@pytest.mark.parametrize("bias", [0, -2])
@pytest.mark.slow
def test_the_level_holds_when_most_flashes_are_withheld(bias):
    rng, are_right = np.random.default_rng(0), []
    for _ in range(200):
        stimuli = np.concatenate([rng.permutation(6) for _ in range(12)])
        p_target = expit(1.5 * rng.normal(1.5 * np.isin(stimuli, LIT)) - 1.5**2 / 2 + bias)
        p_target[np.repeat(rng.random(18) < 0.6, 4)] = np.nan
        symbol = first_symbol(GRID, 0.95, stimuli.tolist(), p_target)
        if symbol.probability >= 0.95:
            are_right.append(symbol.name == "r2c3")
    assert len(are_right) > 100 and np.mean(are_right) >= 0.95


def test_one_flash_does_not_stand_in_for_those_that_were_lost():
    stimuli = np.tile(np.arange(6), 10)
    p_target = np.where(stimuli == 1, np.nan, 0.5)
    p_target[1] = 0.75
    by_row = symbol_probabilities(p_target, stimuli, GRID).reshape(3, 3).sum(axis=1)
    assert 1 / 3 < by_row[1] < 0.7


def test_a_later_round_does_not_make_up_for_a_lost_flash():
    stimuli = np.tile(np.arange(6), 2)
    p_target = np.full(12, 0.5)
    p_target[[1, 7]] = np.nan, 0.99
    assert symbol_probabilities(p_target, stimuli, GRID, 1) == pytest.approx(1 / 9)
