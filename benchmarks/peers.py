"""What a user would assemble from pyRiemann, scikit-learn and braindecode, at fixed settings.

Each paradigm has four peers: MOABB's leading pipeline for it, two other usual ones, and EEGNet.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from mne import BaseEpochs
from mne.filter import filter_data
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances, XdawnCovariances
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from sklearn.cross_decomposition import CCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC

Peer = Callable[[BaseEpochs, BaseEpochs], np.ndarray]

_SHORTEST_IMAGERY = 1.5  # seconds


def peers_for(train: BaseEpochs, frequencies: Mapping[str, float] | None) -> dict[str, Peer]:
    """Each takes the training trials and the held-out ones, and gives the latter's event codes."""
    sfreq, n_classes = train.info["sfreq"], len(train.event_id)
    equal = np.full(n_classes, 1 / n_classes)
    lda = LinearDiscriminantAnalysis("lsqr", "auto", priors=equal)
    logistic = LogisticRegression(max_iter=1000, class_weight="balanced")
    oas, tangent = Covariances("oas"), TangentSpace()
    if frequencies:
        stimuli = list(frequencies.values())
        narrow = partial(_bands, sfreq=sfreq, bands=[(f - 0.5, f + 0.5) for f in stimuli])
        pipelines = {
            "Narrow bands, tangent space": [narrow, Covariances("lwf"), tangent, logistic],
            "Narrow bands, MDM": [narrow, Covariances("lwf"), MDM()],
            "CCA, LDA": [partial(_correlations, sfreq=sfreq, stimuli=stimuli), lda],
        }
    elif len(train.times) / sfreq < _SHORTEST_IMAGERY:
        xdawn = XdawnCovariances(4, estimator="oas", xdawn_estimator="oas")
        pipelines = {
            "xDAWN, tangent space, SVM": [xdawn, tangent, SVC(class_weight="balanced")],
            "xDAWN, MDM": [xdawn, MDM()],
            "Shrinkage LDA": [partial(_binned, size=round(sfreq / 25)), lda],
        }
    else:
        band = partial(_bands, sfreq=sfreq, bands=[(8, 32)])
        delayed = partial(_delayed, n_copies=max(2, min(8, 64 // len(train.ch_names))))
        linear = SVC(kernel="linear", class_weight="balanced")
        pipelines = {
            "Delays, tangent space, SVM": [band, delayed, oas, tangent, linear],
            "Tangent space, logistic": [band, oas, tangent, logistic],
            "CSP, LDA": [band, oas, CSP(min(6, len(train.ch_names))), lda],
        }
    return {name: partial(_classical, steps) for name, steps in pipelines.items()} | {
        "EEGNet": _eegnet
    }


def _classical(steps: list[Any], train: BaseEpochs, holdout: BaseEpochs) -> np.ndarray:
    steps = [FunctionTransformer(step) if isinstance(step, partial) else step for step in steps]
    fitted = make_pipeline(*steps).fit(train.get_data(units="uV"), train.events[:, 2])
    return fitted.predict(holdout.get_data(units="uV"))


def _bands(x: np.ndarray, sfreq: float, bands: list[tuple[float, float]]) -> np.ndarray:
    return np.hstack([filter_data(x, sfreq, *band, method="iir", verbose=False) for band in bands])


def _delayed(x: np.ndarray, n_copies: int, lag: int = 2) -> np.ndarray:
    n_times = x.shape[-1] - (n_copies - 1) * lag
    return np.hstack([x[..., i * lag : i * lag + n_times] for i in range(n_copies)])


def _binned(x: np.ndarray, size: int) -> np.ndarray:
    whole = x[..., : x.shape[-1] // size * size]
    return whole.reshape(len(x), -1, size).mean(axis=-1)


def _correlations(x: np.ndarray, sfreq: float, stimuli: list[float]) -> np.ndarray:
    correlations = np.empty((len(x), len(stimuli)))
    for column, hertz in enumerate(stimuli):
        phases = 2 * np.pi * hertz * np.outer(np.arange(x.shape[-1]) / sfreq, [1, 2])
        waves = np.hstack([np.sin(phases), np.cos(phases)])
        for row, trial in enumerate(x):
            pair = CCA(1, max_iter=2000).fit_transform(trial.T, waves)
            correlations[row, column] = np.corrcoef(*(np.ravel(variate) for variate in pair))[0, 1]
    return correlations


def _eegnet(train: BaseEpochs, holdout: BaseEpochs) -> np.ndarray:
    """400 steps of Adam from 5e-3 with cosine decay, the classes drawn equally often."""
    import torch
    from braindecode.models import EEGNet

    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    x, labels = train.get_data(), train.events[:, 2] - 1
    mean, deviation = x.mean(axis=(0, 2), keepdims=True), x.std(axis=(0, 2), keepdims=True)
    x, unseen = (torch.tensor((e - mean) / deviation).float() for e in (x, holdout.get_data()))
    network = EEGNet(n_chans=x.shape[1], n_outputs=len(train.event_id), n_times=x.shape[2])
    optimizer = torch.optim.Adam(network.parameters(), 5e-3)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, 400)
    chances, targets = torch.tensor(1 / np.bincount(labels)[labels]), torch.tensor(labels)
    for _ in range(400):
        batch = torch.multinomial(chances, 32, replacement=True)
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(network(x[batch]), targets[batch]).backward()
        optimizer.step()
        schedule.step()
    with torch.no_grad():
        return torch.cat([network.eval()(part) for part in unseen.split(64)]).argmax(1).numpy() + 1
