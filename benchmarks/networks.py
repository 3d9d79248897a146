"""Time each network's training step on one thread, beside braindecode's where it has the network.

    python benchmarks/networks.py [NETWORK ...] [--torch-python PYTHON]

A step is the forward pass, the backward pass and Adam's update for 32 crops of noise. Ours also
cuts its crops. Both sides of a ratio are measured back to back, and have equally many weights.
"""

import argparse
import json
import statistics
import subprocess
import time
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from hpo.models.interface import Shape
from hpo.models.networks.blueprint import Blueprint
from hpo.models.networks.training.batches import CropStream
from hpo.models.networks.training.devices import configure_tensorflow
from hpo.models.networks.training.loop import LoopDesign, TrainingLoop
from hpo.models.networks.training.network import count_parameters
from hpo.study.catalogue import built_in_networks

BATCH_SIZE = 32
# Trials of 4 s: BCI Competition IV 2b at 100 Hz, and 2a at 250 Hz.
SHAPES = (Shape(3, 400, 2, 100.0, 0.0), Shape(22, 1000, 4, 250.0, 0.0))
WINDOWS = {
    "deep_convnet": {"window_size": 100},
    "log_power": {"window_seconds": 2.0},
    "mynet": {"window_seconds": 0.5},
    "mynet3": {"window_seconds": 0.5},
    "residual_cnn_lstm": {"window_seconds": 2.116},
}


def our_step(blueprint: Blueprint, clock: Callable[[], float], seconds: float) -> float:
    """The median time of a step in ms, over calls of the compiled training loop."""
    import keras  # after hpo.models.networks, which sets TensorFlow up

    loop, shape = TrainingLoop(LoopDesign.of(blueprint)), blueprint.architecture
    labels = np.arange(2 * BATCH_SIZE) % shape.n_classes
    x = keras.random.normal((len(labels), blueprint.span[1], shape.n_channels))
    stream = CropStream(labels, blueprint, 0)

    def run(n_steps: int) -> float:
        batches, start = stream.take(n_steps), clock()
        loop.run(x, batches, np.full(n_steps, 1e-3))
        return (clock() - start) / n_steps

    run(1)
    n_steps = max(1, round(seconds / 3 / run(1)))
    return 1000 * statistics.median(run(n_steps) for _ in range(3))


def counterpart(blueprint: Blueprint) -> dict[str, Any] | None:
    """braindecode's name and options for the same network."""
    network = blueprint.architecture
    own = dict(network.hyperparameters)
    taps = own.get("kernel_size")
    match network.model:
        case "shallow_convnet":
            name = "ShallowFBCSPNet"
            options = {
                "filter_time_length": taps,
                "pool_time_length": own["pool_size"],
                "pool_time_stride": own["pool_stride_size"],
            }
        case "deep4":
            name = "Deep4Net"
            options = {f"filter_length_{block}": taps for block in (2, 3, 4)}
            options["filter_time_length"] = taps
        case "eegnet":
            name, options = "EEGNet", {"kernel_length": taps, "drop_prob": own["dropout_rate"]}
        case _:
            return None
    shape = {"n_chans": network.n_channels, "n_times": network.n_times}
    return {"name": name, "options": options | shape | {"n_outputs": network.n_classes}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("networks", nargs="*", default=built_in_networks())
    parser.add_argument("--torch-python", help="a Python that has torch and braindecode")
    parser.add_argument("--seconds", type=float, default=2.0, help="for each measurement")
    parser.add_argument("--cpu-time", action="store_true", help="for a machine that is not idle")
    args = parser.parse_args()
    configure_tensorflow(1)
    clock = "process_time" if args.cpu_time else "perf_counter"
    command = [args.torch_python, Path(__file__).with_name("networks_torch.py")]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}

    print("| Network | Channels × samples | Weights | ms a step | braindecode | Ratio |")
    print("|---|---|--:|--:|--:|--:|")
    with subprocess.Popen(command, **pipes) if args.torch_python else nullcontext() as torch:
        for name in args.networks:
            for shape in SHAPES:
                values = {"model": name, "batch_size": BATCH_SIZE, **WINDOWS.get(name, {})}
                blueprint = Blueprint.resolve(values, shape)
                n_weights = count_parameters(blueprint.architecture)
                answer = None
                # PyTorch goes first, so that its start-up is over before ours is timed.
                if torch and (case := counterpart(blueprint)):
                    case |= {"batch_size": BATCH_SIZE, "clock": clock, "seconds": args.seconds}
                    print(json.dumps(case), file=torch.stdin, flush=True)
                    answer = json.loads(torch.stdout.readline())
                    if answer["n_weights"] != n_weights:
                        raise SystemExit(f"{name} has {n_weights} weights; {case}: {answer}")
                ms = our_step(blueprint, getattr(time, clock), args.seconds)
                theirs = f"{answer['ms']:.1f} | {answer['ms'] / ms:.1f}×" if answer else " | "
                size = f"{shape.n_channels} × {blueprint.architecture.n_times}"
                print(f"| `{name}` | {size} | {n_weights:,} | {ms:.1f} | {theirs} |", flush=True)


if __name__ == "__main__":
    main()
