"""Commands against cues, and evidence against a threshold, on figures that are made by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

from hpo.decoder.commands.rule import STEP, CommandRule, Evidence, Trigger
from hpo.metrics.commands import Track, hits_by_chance, in_words, judge_commands, score_commands

LEFT, RIGHT, IDLE = 0, 1, 2
RULE = CommandRule([-2.0], [1.0], [], [5.0, 3.0, 2.0], idle_minutes=1.5)


def track(labels, units=None):
    """A cue every 10 s, whose command is due for 4 s."""
    n_cues = len(labels)
    onsets, units = list(10.0 * np.arange(1, n_cues + 1)), units or list(range(n_cues))
    return Track("a", [(0, 10 * n_cues + 10)], (0, 3), IDLE, onsets, labels, [0] * n_cues, units)


def test_each_outcome_and_each_column():
    times, commands = [5, 12, 13.5, 21, 23, 32, 44, 44.25], [LEFT] * 4 + [RIGHT] + [LEFT] * 3
    sent = track([LEFT, RIGHT, IDLE, LEFT, RIGHT]).sent(times, commands)
    assert sent.outcomes == ["false", "hit", "repeat", "wrong", "repeat", "false", "hit", "false"]
    minutes = (60 - 4 * 4) / 60
    assert score_commands([sent]) == pytest.approx(
        {
            "n_trials": 4,
            "hit_rate": 0.5,
            "wrong_rate": 0.25,
            "false_per_minute": 3 / minutes,
            "false_low": 0.6187 / minutes,  # from a table of Poisson limits
            "false_high": 8.7673 / minutes,
            "idle_minutes": minutes,
            "delay": 3.0,
        },
        rel=1e-4,
    )


def test_only_the_time_that_counts_is_scored():
    sent = replace(track([LEFT]), spans=[(0, 5), (8, 20)]).sent([3, 6, 12], [LEFT] * 3)
    assert (sent.times, sent.idle_minutes) == ([3, 12], pytest.approx(13 / 60))


def test_chance_is_the_share_of_time_in_which_a_command_would_hit():
    sent = track([LEFT, RIGHT, IDLE, LEFT]).sent([12], [LEFT])
    assert hits_by_chance([sent]) == pytest.approx(8 / 50, abs=0.005)


def test_a_verdict_takes_the_right_class_at_the_right_time():
    labels = np.random.default_rng(0).permutation([LEFT, RIGHT] * 30).tolist()
    on_time = 12 + 10 * np.arange(60)

    def verdict(cues, commands):
        return judge_commands([cues.sent(on_time, commands)])["hit_verdict"]

    assert verdict(track(labels), labels) == "above chance"
    assert verdict(track([LEFT] * 60), [LEFT] * 60) == "above chance"  # a switch
    assert verdict(track(labels), [LEFT] * 60) == "not shown"  # it only notices the cue
    assert verdict(track(sorted(labels), units=sorted(labels)), sorted(labels)) == "withheld"


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ((0.79, 2.61, 6 / 7), "it sends 8 of 10 commands, after 2.6 s, and a false one every 70 s"),
        ((0.97, 2.0, 0), "it sends 97 of 100 commands, after 2.0 s, and no false one in 2.5 min"),
        ((0, None, 1), "it sends 0 of 10 commands, and a false one every 60 s"),
    ],
)
def test_the_sentence(row, words):
    columns = dict(zip(("hit_rate", "delay", "false_per_minute"), row, strict=True))
    assert in_words(columns | {"idle_minutes": 2.58}) == words


def test_the_threshold_and_the_minutes_that_a_rate_needs():
    assert [RULE.threshold(rate) for rate in (0.5, 1, 2, 10)] == [5, 3, 2, 2]
    assert "Record 2 more minutes" in RULE.shortfall(1)
    assert "Record 29 more minutes" in RULE.shortfall(0.1)
    assert not RULE.shortfall(2)
    assert "rests on 2.9 min" in replace(RULE, idle_minutes=2.98).shortfall(1)


def sent_at(*stretches):
    """The seconds of the commands, for stretches of (seconds, evidence of one command)."""
    trigger = Trigger(np.array([1.0]), 1, (0, 3))
    steps = [level for seconds, level in stretches for _ in range(round(seconds / STEP))]
    sent = [trigger(None if level is None else np.array([level]))[0] for level in steps]
    return list(STEP * np.flatnonzero(np.array(sent) >= 0))


def test_evidence_must_rise_through_the_threshold():
    assert sent_at((1, 0), (20, 2)) == [1]
    assert sent_at((1, 0), (1, 2), (1, 0), (3, 2), (1, 0), (1, 2)) == [1, 7]
    assert sent_at((5, 2)) == []
    assert sent_at((1, 0), (1, None), (5, 2), (1, 0), (1, 2)) == [8]


def test_the_idle_level_follows_a_drift_and_not_the_commands():
    def last_of(log_odds):
        evidence = Evidence(RULE)
        return [evidence(softmax([odds, 0.0])) for odds in log_odds][-1][0]

    assert last_of([4] * 1200) == pytest.approx(-2, abs=0.1)
    assert last_of(([6] * 16 + [-2] * 24) * 30) == pytest.approx(-2, abs=0.3)
