import numpy as np
import pytest
from scipy.special import softmax

from hpo.decoder.weighting import Weighting
from hpo.models.temperature import fit_temperature, log_odds


def pool(odds, factors, offsets):
    return softmax(Weighting(factors, offsets).apply(np.array(odds)), axis=1)


def honest(n_trials, n_classes):
    """Log-odds, and labels that are drawn as those say."""
    rng = np.random.default_rng(0)
    odds = 1.5 * rng.standard_normal((n_trials, n_classes))
    return odds, (odds + rng.gumbel(size=odds.shape)).argmax(axis=1)


@pytest.mark.parametrize("n_classes", [2, 5])
@pytest.mark.parametrize("confidence", [0.05, 1, 3])
def test_it_undoes_a_wrong_confidence_and_a_bias(n_classes, confidence):
    odds, labels = honest(5000, n_classes)
    stated = softmax(confidence * (odds + np.eye(n_classes)[0]), axis=1)
    fit = fit_temperature(stated, labels, np.ones(5000))
    assert fit.factor == pytest.approx(1 / confidence, rel=0.1)
    found = pool([log_odds(stated)], [fit.factor], fit.offsets)
    assert np.abs(found - softmax(odds, axis=1)).mean() < 0.015


def test_a_model_that_knows_nothing_becomes_flat_under_weights_that_even_the_classes():
    odds, _ = honest(2000, 2)
    labels = (np.arange(2000) % 8 == 0).astype(int)
    fit = fit_temperature(softmax(odds, axis=1), labels, np.where(labels, 7.0, 1.0))
    assert np.abs(pool([odds], [fit.factor], fit.offsets) - 0.5).max() < 0.1
    assert fit.loss == pytest.approx(np.log(2), abs=0.005) and fit.n_trials == pytest.approx(875)


def test_a_few_trials_without_an_error_do_not_make_it_certain():
    labels = np.arange(20) % 2
    stated = softmax(np.eye(2)[labels], axis=1)
    fit = fit_temperature(stated, labels, np.ones(20))
    assert pool([log_odds(stated)], [fit.factor], fit.offsets).max() == pytest.approx(21 / 22, 1e-3)
