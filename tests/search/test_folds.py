from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpo import InputError
from hpo.data.trials.folds import block_folds, group_folds
from tests.support import planted


@given(st.integers(20, 90), st.integers(2, 10), st.integers(0, 99))
def test_folds_are_stratified_blocks_with_no_trial_on_both_sides(n_trials, n_folds, seed):
    trials = planted(n_trials, seed=seed, n_times=4)
    folds = block_folds(trials, n_folds)
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(n_trials))
    for train, test in folds:
        assert sorted([*train, *test]) == list(range(n_trials))
        for label in (0, 1):
            own = np.flatnonzero(trials.labels == label)
            places = np.flatnonzero(np.isin(own, test))
            assert set(np.diff(places)) <= {1} and abs(len(places) - len(own) / n_folds) < 1


def test_the_first_folds_span_the_sessions():
    folds = block_folds(planted(300), 10)
    assert {int(np.median(fold.test)) // 100 for fold in folds[:3]} == {0, 1, 2}


def test_a_trial_that_overlaps_a_test_trial_is_not_trained_on():
    trials = replace(planted(40), onsets=np.arange(40.0))  # 1.2 s long, and 1 s apart
    for train, test in block_folds(trials, 4):
        assert np.abs(train[:, None] - test).min() == 2
    back_to_back = replace(trials, onsets=1.2 * np.arange(40))
    assert all(len(train) == 30 for train, _ in block_folds(back_to_back, 4))


def test_folds_by_session_and_what_they_need():
    trials = replace(planted(30), sessions=np.repeat(["a", "b", "c"], 10))
    assert [set(trials.sessions[f.test]) for f in group_folds(trials, "sessions")] == [
        {"b"},
        {"a"},
        {"c"},
    ]
    with pytest.raises(InputError, match="at least two sessions"):
        group_folds(trials[:10], "sessions")
    with pytest.raises(InputError, match="15 training trials, fewer than the 20 folds"):
        block_folds(trials, 20)
