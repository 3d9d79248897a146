"""Simulated decoders, on a few points of the grid in `benchmarks/verdicts.py`."""

import pytest

from benchmarks.verdicts import Layout, coverage, false_alarms

pytestmark = pytest.mark.slow

BALANCED = "balanced_accuracy"


@pytest.mark.parametrize(
    ("layout", "habit", "metric"),
    [
        (Layout("shuffled", 20, 2, 1), "fair", "accuracy"),
        (Layout("shuffled", 2000, 40, 20), "biased", "accuracy"),
        (Layout("shuffled", 84, 2, 20), "biased", BALANCED),
        (Layout("shuffled", 80, 40, 1), "drifting", BALANCED),
        (Layout("pooled", 400, 2, 58 / 42), "biased", "accuracy"),
        (Layout("pooled", 60, 2, 4), "biased", BALANCED),
        (Layout("sessions", 400, 2, 4), "biased", "accuracy"),
        (Layout("sessions", 200, 2, 4), "biased", BALANCED),
        (Layout("files", 100, 2, 1, 5), "fair", "accuracy"),
        (Layout("blocks", 100, 2, 1, 2), "drifting", "accuracy"),
        (Layout("blocks", 200, 2, 1, 5), "fair", "accuracy"),
        (Layout("blocks", 400, 4, 4, 3), "drifting", BALANCED),
    ],
)
def test_a_guess_seldom_beats_chance(layout, habit, metric):
    # 5% of 150 runs, and two of its standard errors.
    assert false_alarms(layout, habit, metric, n_runs=150) <= 0.085


@pytest.mark.parametrize(
    ("layout", "recalls", "metric"),
    [
        (Layout("shuffled", 20, 2, 1), (0.8, 0.8), "accuracy"),
        (Layout("shuffled", 2000, 2, 20), (0.97, 0.5), BALANCED),
        (Layout("shuffled", 200, 40, 4), (0.7, 0.7), BALANCED),
        (Layout("pooled", 200, 4, 4), (0.9, 0.6), BALANCED),
        (Layout("blocks", 1000, 2, 1, 15), (0.7, 0.7), "accuracy"),
        (Layout("blocks", 1000, 4, 4, 10), (0.9, 0.6), BALANCED),
    ],
)
def test_intervals_cover_the_truth_about_95_times_in_100(layout, recalls, metric):
    assert 0.92 <= coverage(layout, recalls, metric, n_runs=400) <= 0.985
