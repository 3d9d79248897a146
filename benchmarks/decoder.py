"""A decoder's time for one live decision, and its time and memory over a simulated hour.

    python benchmarks/decoder.py DECODER [DECODER ...] [--channels 16] [--cpu-time]

Each decoder's members are fitted again to simulated noise on that many channels, which leaves their
cost as it is. A decision is the filtering of the last 0.1 s and `predict_proba`, which looks for
bad channels, on one thread. The hour is run on the decoder with the most members.
"""

import argparse
import logging
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import hpo
from hpo.data.trials import Trials
from hpo.decoder import file as decoder_file
from hpo.decoder.ensemble import Ensemble, Member
from hpo.models import resolve
from hpo.models.interface import TrainingSet
from hpo.models.networks.training.devices import configure_tensorflow
from hpo.models.networks.training.network import build
from hpo.models.networks.training.trainer import TrainedNetwork
from hpo.models.normalisation import Scaling
from hpo.study.settings import Adapt

STEP = 0.1
N_DECISIONS = 100
SECONDS_BETWEEN_TRIALS = 4
NOISE = np.random.default_rng(0)

Stored = dict[str, Any]


def on_channels(path: Path, n_channels: int) -> tuple[Ensemble, Stored]:
    ensemble, pipeline, _ = decoder_file.load(path, allow_code=False)
    shape, n_trials = ensemble.shape, 8 * ensemble.shape.n_classes
    signals = NOISE.normal(0, 10, (n_trials, n_channels, shape.n_times))
    trials = Trials.from_arrays(signals, np.arange(n_trials) % shape.n_classes, sfreq=shape.sfreq)
    hertz = dict(zip(trials.classes, shape.frequencies, strict=False))
    training = TrainingSet(replace(trials, tmin=shape.tmin), frequencies=hertz)
    members = []
    for member in ensemble.members:
        model = resolve(member.values, training.shape)
        if model.tags.runs_in_keras:  # untrained weights cost as much as trained ones
            scaling = Scaling.fit(model.preprocessor.apply(trials.signals))
            state = TrainedNetwork(
                build(model.config.architecture).get_weights(), scaling, {}
            ).as_state()
        else:
            state = model.learner(training).fit(np.arange(n_trials), 0).state
        members.append(Member(member.values, state, np.eye(n_channels)))
    covariance = np.eye(n_channels).tolist()
    changes = {"ch_names": trials.ch_names, "amplitude": 5, "covariance": covariance}
    return Ensemble(members, training.shape, weighting=ensemble.weighting), pipeline | changes


def timed(
    ensemble: Ensemble, pipeline: Stored, every: float, clock: Callable[[], float], loud: float = 1
) -> Iterator[float]:
    """Milliseconds for each decision, with one every so many seconds. The first channel has
    `loud` times the amplitude of the others."""
    stream = hpo.Decoder(ensemble, pipeline).stream()
    shape = ensemble.shape.n_channels, round(STEP * pipeline["reading"]["sfreq"])
    deviations = 10 * np.c_[[loud] + [1] * (shape[0] - 1)]
    while True:
        for _ in range(round(every / STEP) - 1):
            stream.push(NOISE.normal(0, deviations, shape))
        chunk, began = NOISE.normal(0, deviations, shape), clock()
        stream.push(chunk)
        if stream.ready:
            stream.predict_proba()
            yield 1000 * (clock() - began)


def adapted(ensemble: Ensemble) -> Ensemble:
    return replace(ensemble, normalisation="align", adapt=Adapt(causal=True))


def one_hour(ensemble: Ensemble, pipeline: Stored, clock: Callable[[], float]) -> None:
    times = timed(adapted(ensemble), pipeline | {"causal": True}, SECONDS_BETWEEN_TRIALS, clock)
    print(f"\nA simulated hour, adapted, with a decision every {SECONDS_BETWEEN_TRIALS} s:\n")
    print("| Minutes | Median decision | Memory of the process |\n|---|--:|--:|")
    for minute in range(0, 60, 10):
        median = np.median(list(islice(times, 600 // SECONDS_BETWEEN_TRIALS)))
        megabytes = psutil.Process().memory_info().rss / 1e6
        print(f"| {minute} to {minute + 10} | {median:.1f} ms | {megabytes:.1f} MB |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("decoders", type=Path, nargs="+")
    parser.add_argument("--channels", type=int, default=16)
    parser.add_argument("--cpu-time", action="store_true", help="in place of wall time")
    arguments = parser.parse_args()
    clock = time.process_time if arguments.cpu_time else time.perf_counter
    configure_tensorflow(1)
    logging.getLogger("hpo").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", "Validation does not vouch")
    decoders = {path: on_channels(path, arguments.channels) for path in arguments.decoders}
    print(f"One decision on {arguments.channels} channels, in ms: median (95th percentile)\n")
    print("| Decoder | Members | Networks | Causal | A noisy channel | Adapted | Not causal |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for path, (ensemble, pipeline) in decoders.items():
        cells = [path.stem, len(ensemble.members), sum(m.tags.is_slow for m in ensemble.models)]
        cases = [(ensemble, True, 1), (ensemble, True, 20), (adapted(ensemble), True, 1)]
        for timed_ensemble, causal, loud in [*cases, (ensemble, False, 1)]:
            times = timed(timed_ensemble, pipeline | {"causal": causal}, STEP, clock, loud)
            percentiles = np.percentile(list(islice(times, N_DECISIONS)), [50, 95])
            cells.append("{:.1f} ({:.1f})".format(*percentiles))
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
    one_hour(*max(decoders.values(), key=lambda pair: len(pair[0].members)), clock)


if __name__ == "__main__":
    main()
