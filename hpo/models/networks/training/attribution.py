"""What a trained network listens to: frequencies and electrodes."""

from typing import Any

import numpy as np
import tensorflow as tf

from hpo.data.trials.thinning import thinned_blindly
from hpo.models.networks.config import NetworkConfig
from hpo.models.networks.training.batches import crop_view
from hpo.models.networks.training.network import Network
from hpo.models.normalisation import Signals

_FFT_SIZE = 256
_MOST_TRIALS = 128


def filter_responses(network: Network) -> dict[str, Any] | None:
    """The first layer's gain at each frequency, over all channels, each filter peaking at 1."""
    first = next((x for x in network.model.layers if hasattr(x, "effective_kernel")), None)
    if first is None:
        return None
    kernel = np.asarray(first.effective_kernel())  # (taps, channels, filters)
    size = max(_FFT_SIZE, len(kernel))
    gain = np.linalg.norm(np.fft.rfft(kernel, size, axis=0), axis=1).T.astype(np.float64)
    return {
        "frequencies": np.fft.rfftfreq(size, 1 / network.architecture.sfreq).round(3).tolist(),
        "gain": (gain / np.maximum(gain.max(axis=1, keepdims=True), 1e-12)).round(3).tolist(),
    }


def electrode_reliance(network: Network, x: Signals, config: NetworkConfig) -> list[float]:
    """Each channel's share of |input × gradient| of the chosen class's lead, on these trials."""
    trials = x[thinned_blindly(len(x), _MOST_TRIALS)]
    crops = tf.constant(crop_view(trials, config, config.starts[len(config.starts) // 2]))
    with tf.GradientTape() as tape:
        tape.watch(crops)
        scores = network.logits(crops)
        lead = tf.reduce_max(scores, axis=1) - tf.reduce_mean(scores, axis=1)
    effect = np.abs(crops * tape.gradient(lead, crops)).mean(axis=(0, 1), dtype=np.float64)
    return list((effect / max(effect.sum(), 1e-12)).round(4).tolist())
