"""What the SSVEP models share: the stimuli, and a classifier of the evidence for each."""

from dataclasses import dataclass

import numpy as np

from hpo.errors import ImpossibleCandidate
from hpo.models.classical.parts.base import Classical
from hpo.models.classical.parts.geometry import shrink
from hpo.models.interface import Array, State

# A class's own response counts as much as the mean of all classes' once it has this many trials.
_PRIOR_TRIALS = 10
_SHRINKAGE = 0.7


@dataclass(frozen=True)
class SSVEP(Classical):
    n_harmonics: int

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.stimuli:
            raise ImpossibleCandidate(
                "An SSVEP model needs each class's frequency, in data.frequencies."
            )
        if (fastest := max(self.stimuli.values())) >= self.sfreq / 2:
            raise ImpossibleCandidate(
                f"A flicker of {fastest:g} Hz cannot be seen at a rate of {self.sfreq:g} Hz. Keep "
                f"the rate above {2 * fastest:g} Hz."
            )

    @property
    def stimuli(self) -> dict[int, float]:
        """The frequency of each class that flickers, by its label."""
        return {label: hertz for label, hertz in enumerate(self.shape.frequencies) if hertz}

    @property
    def harmonics(self) -> Array:
        """(n_stimuli, n_harmonics) in Hz; NaN where the rate is too low to show one."""
        hertz = np.outer(list(self.stimuli.values()), np.arange(1, self.n_harmonics + 1))
        return np.where(hertz < self.sfreq / 2, hertz, np.nan)

    def waves(self, n_times: int) -> Array:
        """(n_stimuli, n_harmonics, n_times), complex; zero for a harmonic that cannot be seen."""
        phases = 2 * np.pi * self.harmonics[..., None] * np.arange(n_times) / self.sfreq
        return np.where(np.isnan(phases), 0, np.exp(1j * np.nan_to_num(phases)))

    def fit_evidence(self, evidence: Array, labels: Array) -> State:
        """LDA on (n_trials, n_stimuli, n_measures), in which a class raises only the measures of
        its own stimulus, and about as much as the others do theirs.

        So a few trials a class are enough, and a class such as rest is one that raises none.
        """
        is_attended = labels[:, None] == np.array(list(self.stimuli))
        idle = np.einsum("ns,nsm->sm", ~is_attended, evidence) / (~is_attended).sum(axis=0)[:, None]
        raised = np.einsum("ns,nsm->sm", is_attended, evidence - idle)
        counts = is_attended.sum(axis=0)[:, None]
        raised = (raised + _PRIOR_TRIALS * raised.sum(axis=0) / counts.sum()) / (
            counts + _PRIOR_TRIALS
        )
        responses = np.zeros((self.shape.n_classes, *idle.shape))
        responses[list(self.stimuli), range(len(idle))] = raised * (evidence.std(axis=0) > 0)
        residuals = evidence - idle - responses[labels]
        unit = np.tile(residuals.std(axis=(0, 1)) + 1e-12, len(idle))
        residuals = residuals.reshape(len(labels), -1) / unit
        responses = responses.reshape(len(responses), -1)
        noise = shrink(residuals.T @ residuals / len(labels), _SHRINKAGE) + 1e-6 * np.eye(len(unit))
        weights = np.linalg.solve(noise, (responses / unit).T).T / unit
        intercepts = -np.einsum("kf,kf->k", weights, idle.ravel() + responses / 2)
        # Tempered, so that a clear response does not leave probabilities of exactly 0 and 1.
        scale = max(1.0, np.einsum("kf,kf->k", weights, responses).max() / 4)
        return {"coefficients": weights / scale, "intercepts": intercepts / scale}
