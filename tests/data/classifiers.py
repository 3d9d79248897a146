"""Simple methods, each giving a subject's held-out accuracy."""

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

from hpo.data.preprocessing.filters import apply_filters


def _score(model, features, subject):
    model.fit(features(subject.train), subject.train.labels)
    return model.score(features(subject.holdout), subject.holdout.labels)


def csp_lda(subject):
    def rhythms(trials):
        return apply_filters(
            trials.signals.astype(float), trials.sfreq, (7, 30), "butterworth", 4, ()
        )

    return _score(
        make_pipeline(Covariances("oas"), CSP(4), LinearDiscriminantAnalysis()), rhythms, subject
    )


def binned_lda(subject, n_bins):
    def amplitudes(trials):
        return trials.signals.reshape(len(trials), len(trials.ch_names) * n_bins, -1).mean(axis=-1)

    return _score(LinearDiscriminantAnalysis("lsqr", "auto"), amplitudes, subject)


def cca(trials, frequencies):
    times = np.arange(trials.signals.shape[-1]) / trials.sfreq
    bases = np.linalg.qr(trials.signals.transpose(0, 2, 1))[0]
    scores = []
    for name in trials.classes:
        angles = 2 * np.pi * frequencies[name] * np.outer(times, [1, 2])
        waves = np.linalg.qr(np.c_[np.sin(angles), np.cos(angles)])[0]
        scores.append(np.linalg.svd(waves.T @ bases, compute_uv=False)[:, 0])
    return np.mean(np.argmax(scores, axis=0) == trials.labels)
