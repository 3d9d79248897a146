"""One training step of three of the thesis' winners, on one thread, beside Keras and PyTorch.

    python benchmarks/training_step.py [--torch-python PYTHON]

Ours is a whole fit divided by its steps, so it includes new weights, scaling and cutting crops.
The others are given their crops. The three take turns, and each figure is the median of 5 rounds.
"""

import argparse
import time
from statistics import median

import numpy as np
from steps import Peer

from hpo.models.networks.training.devices import configure_tensorflow

N_TRIALS, N_CHANNELS, N_TIMES = 1270, 21, 201
N_STEPS, N_KERAS_STEPS = 300, 15

_ALL = {"model": "deep_convnet", "step_size": 0.1, "kernel_size": 9, "optimizer": "adam"}
_ALL |= {"batch_normalization": False}
_NAMES = ("window_size", "pool_size", "activation", "learning_rate", "temporal_filters")
_NAMES += ("n_conv_layers", "n_fc_layers", "n_neurons_2nd_layer", "dropout_rate")
WINNERS = {
    name: _ALL | dict(zip(_NAMES, values, strict=True))
    for name, values in {
        "E100": (100, 2, "relu", 1.88e-3, 50, 1, 0, 0.5, 0.0),
        "C25": (100, 3, "relu", 8e-5, 40, 1, 1, 0.35, 0.6),
        "B50": (50, 2, "elu", 1.34e-4, 40, 0, 2, 0.6, 0.0),
    }.items()
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--torch-python", help="a Python that has torch and braindecode")
    python = parser.parse_args().torch_python
    configure_tensorflow(1, use_gpus=False)
    from plain_keras import two_conv2d

    from hpo.data.trials import Trials
    from hpo.models.networks.training.network import count_parameters
    from hpo.models.networks.training.trainer import Trainer

    signals = np.random.default_rng(0).standard_normal((N_TRIALS, N_CHANNELS, N_TIMES), np.float32)
    trials = Trials.from_arrays(signals, np.arange(N_TRIALS) % 2, sfreq=200)
    torch = python and Peer(python)
    print("| Network | Weights | hpo, ms | Keras `fit` | Ratio | PyTorch | Ratio |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, values in WINNERS.items():
        trainer = Trainer(values | {"n_steps": N_STEPS}, trials)
        plain, n_weights = (
            two_conv2d(values, N_CHANNELS, 2),
            count_parameters(trainer.config.architecture),
        )
        crops = signals[np.arange(32 * N_KERAS_STEPS) % N_TRIALS, :, : values["window_size"], None]
        labels = np.arange(len(crops)) % 2
        plain.fit(crops[:64], labels[:64], 32, verbose=0)
        rounds = []
        for _ in range(5):
            began = time.process_time()
            trainer.fit(np.arange(N_TRIALS), 0)
            between = time.process_time()
            plain.fit(crops, labels, 32, verbose=0)
            ours, keras = (
                (between - began) / N_STEPS,
                (time.process_time() - between) / N_KERAS_STEPS,
            )
            case = {
                "name": "thesis",
                "options": values | {"n_channels": N_CHANNELS},
                "seconds": 0.4,
            }
            in_torch = torch.seconds(case, trainer.config, 32) if torch else np.nan
            if n_weights != plain.count_params():
                raise SystemExit(f"The two Keras versions of {name} differ in size.")
            rounds.append((ours, keras, in_torch))
        ours, keras, pytorch = (1000 * median(times) for times in zip(*rounds, strict=True))
        print(
            f"| {name} | {n_weights:,} | {ours:.1f} | {keras:.1f} | {keras / ours:.1f}× "
            f"| {pytorch:.1f} | {pytorch / ours:.1f}× |",
            flush=True,
        )


if __name__ == "__main__":
    main()
