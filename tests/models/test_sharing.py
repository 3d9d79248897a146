"""What models compute alike is computed once, within a bound on memory."""

import gc
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from hpo.data.trials import derived
from hpo.data.trials.folds import training_folds
from hpo.decoder.fitting import cross_validate, out_of_fold
from hpo.models.classical.parts.rhythm import Rhythm
from hpo.models.interface import TrainingSet
from tests.support import planted

POWERS = {"model": "band_power", "n_bands": 3, "n_parts": 1}
CANDIDATES = [
    POWERS,
    POWERS | {"penalty": 3.0},
    POWERS | {"model": "filter_bank_tangent"},
    POWERS | {"n_bands": 4},
    POWERS | {"band_low": 12},
]


def probabilities(values, trials, normalisation="train"):
    results = cross_validate(values, TrainingSet(trials, normalisation), training_folds(trials, 2))
    return out_of_fold(results).probabilities


def test_candidates_share_their_covariances_and_predict_as_they_would_alone():
    trials, real = planted(24), Rhythm.band_covariances
    with mock.patch.object(Rhythm, "band_covariances", autospec=True, side_effect=real) as spy:
        together = [probabilities(values, trials) for values in CANDIDATES]
    assert sum(len(call.args[1]) == len(trials) for call in spy.call_args_list) == 3
    for values, shared in zip(CANDIDATES, together, strict=True):
        np.testing.assert_array_equal(shared, probabilities(values, replace(trials)))
    scaled = probabilities(POWERS, trials, "trial")
    np.testing.assert_array_equal(scaled, probabilities(POWERS, replace(trials), "trial"))
    assert not np.allclose(scaled, together[0])


@pytest.mark.slow
def test_what_is_shared_stays_within_its_bound_and_goes_with_its_trials(monkeypatch):
    trials = planted(24)
    monkeypatch.setattr(derived, "MOST_BYTES", 2 * trials.signals.nbytes)
    for values in CANDIDATES:
        probabilities(values, trials)
        assert 0 < derived.bytes_kept() <= derived.MOST_BYTES
    kept = derived.bytes_kept()
    del trials
    gc.collect()
    assert derived.bytes_kept() < kept - derived.MOST_BYTES / 4
