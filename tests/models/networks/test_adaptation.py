from dataclasses import replace

import numpy as np
import pytest

from hpo.decoder.ensemble import normalisation_for
from hpo.decoder.fitting import fit_decoder
from hpo.models.interface import TrainingSet
from hpo.models.normalisation import covariances, normalise
from hpo.study.settings import Adapt
from tests.support import planted

pytestmark = pytest.mark.slow

VALUES = {
    "model": "log_power",
    "filters": 4,
    "kernel_size": 7,
    "n_steps": 150,
    "learning_rate": 0.03,
}
NEW_DAY = planted(60, effect=1.0, seed=1)
DRIFTED = NEW_DAY.signals * np.float32([[4], [1], [1]])  # one electrode's gain has changed


def decoder(adapt):
    trials, normalisation = planted(80, effect=1.0), normalisation_for(adapt, "train")
    return replace(fit_decoder([VALUES], TrainingSet(trials, normalisation)), adapt=adapt)


def accuracy(ensemble):
    return (ensemble.vote(DRIFTED).winners == NEW_DAY.labels).mean()


def test_a_plain_decoder_suffers_from_drift_and_judges_each_trial_alone():
    plain = decoder(None)
    assert accuracy(plain) < 0.7
    alone, together = plain.vote(DRIFTED[5:6]), plain.vote(DRIFTED)
    np.testing.assert_allclose(alone.probabilities[0], together.probabilities[5], atol=1e-6)


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("method", ["scale", "align", "batch_norm", "align+batch_norm"])
def test_adaptation_undoes_drift_and_the_causal_form_never_looks_ahead(method, causal):
    adapted = decoder(Adapt(method=method, causal=causal))
    assert accuracy(adapted) > 0.8
    other_future = np.concatenate([DRIFTED[:10], 30 * DRIFTED[10:]])
    first, second = (adapted.vote(x).probabilities[:10] for x in (DRIFTED, other_future))
    assert np.allclose(first, second, atol=1e-6) == causal


def test_alignment_whitens_each_session_even_after_an_average_reference():
    x = DRIFTED.transpose(0, 2, 1)
    x, sessions = x - x.mean(axis=2, keepdims=True), np.arange(60) // 30
    x[sessions == 1] *= 1e-6
    aligned = covariances(normalise(x, sessions, "align"))
    for session in (0, 1):
        spectrum = np.linalg.eigvalsh(aligned[sessions == session].mean(axis=0))
        np.testing.assert_allclose(spectrum, [0, 1, 1], atol=1e-3)
