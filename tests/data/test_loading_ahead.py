import threading
from types import SimpleNamespace

import numpy as np
import pytest

from hpo.data.loading import ahead
from hpo.data.loading.subject import LoadedSubject
from hpo.errors import InputError


def subject(n_values):
    trials = SimpleNamespace(signals=np.broadcast_to(0, n_values), ch_names=["Cz"])
    return LoadedSubject(trials, trials, None, [], [], [])


@pytest.mark.parametrize("is_small", [True, False])
def test_only_small_subjects_are_loaded_ahead_and_all_come_in_order(is_small):
    threads = {}

    def load(number):
        threads[number] = threading.current_thread()
        if number == 3:
            raise InputError("flat")
        return subject(10 if is_small else 10**8)

    outcomes = ahead.load_each(load, range(9))
    assert next(outcomes)[0] == 0
    assert list(threads) == [0]
    assert next(outcomes)[0] == 1
    assert len(threads) <= (4 if is_small else 2)
    failed = {number: isinstance(outcome, InputError) for number, outcome in outcomes}
    assert list(failed.items()) == [(number, number == 3) for number in range(2, 9)]
    assert (threads[8] is not threads[0]) == is_small
