"""LDA on a trial's amplitudes, with noise that is the same all through the trial.

That makes the noise's covariance block-Toeplitz (Sosulski and Tangermann 2022), and so nearly
block-diagonal after a cosine transform: one small covariance for each frequency, at any size of
trial. The class means are denoised first, since their noise costs as much as the covariance's.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from hpo.models.classical.parts.evoked import Evoked
from hpo.models.classical.parts.filters import frequencies
from hpo.models.classical.parts.geometry import covariance, mean_power, shrink, whitener
from hpo.models.classical.parts.linear import class_means, linear_scores
from hpo.models.interface import Array, State

_EDGES = (2.0, 5.0, 10.0)  # Hz, between the bands that are denoised apart
_LONGEST_SMOOTHING = 0.08  # seconds
_NEIGHBOURS = 1.5  # coefficients over which the spatial covariance is smoothed


@dataclass(frozen=True)
class Model(Evoked):
    shrinkage: float
    temporal_focus: float
    spatial_focus: float

    def fit_clean(self, x: Array, labels: Array) -> State:
        means = class_means(x, labels)
        noise = covariance(fft.dct(x - means[labels], norm="ortho").transpose(2, 1, 0).copy())
        centre = means.mean(axis=0)
        responses = self._denoised(means - centre, noise)

        power = mean_power(noise)
        smoothing = gaussian_filter1d(np.eye(len(noise)), _NEIGHBOURS, axis=0)
        noise = shrink(np.tensordot(smoothing * power[:, 0] / power[:, 0].T, noise, 1), 0.02)
        noise += self.shrinkage * max(power.mean(), 1e-6) * np.eye(x.shape[1])
        solved = np.linalg.solve(noise, fft.dct(responses, norm="ortho").transpose(2, 1, 0))
        weights = fft.idct(solved.transpose(2, 1, 0), norm="ortho").reshape(len(means), -1)
        # Denoising shrinks the responses, so the midpoint is that of the means themselves.
        intercepts = -np.einsum("kf,kf->k", weights, (centre + means).reshape(len(means), -1) / 2)
        return {"coefficients": weights, "intercepts": intercepts}

    def clean_scores(self, state: State, x: Array) -> Array:
        return linear_scores(state, x.reshape(len(x), -1))

    def _denoised(self, responses: Array, noise: Array) -> Array:
        """In each band, keep the sources and the moments in which the classes differ most."""
        hertz = frequencies(self.n_samples, self.rate)
        low_passes = [*(1 / (1 + (hertz / edge) ** 4) for edge in _EDGES), np.ones_like(hertz)]
        gains, tops = np.diff(low_passes, axis=0, prepend=0), (*_EDGES, self.rate / 2)
        parts, strengths = [], []
        for gain, top in zip(gains, tops, strict=True):
            whitening = whitener(np.tensordot(gain**2, noise, 1), 0.01)
            white = whitening @ fft.idct(fft.dct(responses) * gain)
            powers, sources = np.linalg.eigh(covariance(np.hstack(list(white))))
            kept = (powers.clip(0) / (powers[-1] or 1)) ** (self.spatial_focus / 2)
            white = (sources * kept) @ sources.T @ white
            smoothing = self.rate * min(_LONGEST_SMOOTHING, 0.6 / top)
            strengths.append(gaussian_filter1d((white**2).sum(axis=(0, 1)), smoothing))
            parts.append(np.linalg.solve(whitening, white))
        kept = (np.array(strengths) / (np.max(strengths) or 1)) ** self.temporal_focus
        return np.einsum("bkct,bt->kct", parts, kept)
