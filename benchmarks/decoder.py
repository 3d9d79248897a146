"""How long a saved decoder takes over one trial, preprocessing included, on one thread.

    python benchmarks/decoder.py MODEL RATE N_SAMPLES

RATE and N_SAMPLES are those of a trial in the recordings, such as 250 and 1000.
"""

import sys
import time

import numpy as np

import hpo
from hpo.models.networks.training.devices import configure_tensorflow

if __name__ == "__main__":
    configure_tensorflow(1)
    decoder, rate, n_samples = hpo.load_decoder(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3])
    trials = np.random.default_rng(0).standard_normal((220, 1, len(decoder.ch_names), n_samples))
    times = []
    for trial in trials:
        began = time.perf_counter()
        decoder.predict_proba(trial, sfreq=rate)
        times.append(1000 * (time.perf_counter() - began))
    median, slow = np.percentile(times[20:], [50, 99])
    print(f"One trial: median {median:.1f} ms, 99th percentile {slow:.1f} ms")
