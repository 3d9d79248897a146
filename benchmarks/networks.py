"""Each network's training step over a grid of channels and rates, beside Keras and braindecode.

    python benchmarks/networks.py [NETWORK ...] [--torch-python PYTHON] [--all]

A step is the forward pass, the backward pass and Adam's update, on one thread. Ours also cuts its
crops. "Keras" is the same network on Keras' own convolutions, batch norm and LSTM; it keeps our
merged layers and our optimiser. Both sides of a ratio are measured back to back.

Where a peer falls off its fast code, one crop can take it half a minute. So without --all, once it
has lost on two crops, it is not run on more channels at that or a higher rate: a "·".
"""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

from steps import Peer, our_step, seconds_for

from hpo.models.interface import Shape
from hpo.models.networks.config import NetworkConfig
from hpo.models.networks.training.devices import configure_tensorflow
from hpo.study.catalogue import built_in_models

CHANNELS, RATES = (1, 4, 22, 128), (100, 250, 1000)
TRIAL_SECONDS = 4
WINDOWS = {
    "deep_convnet": {"window_size": 100},
    "log_power": {"window_seconds": 2.0},
    "mynet": {"window_seconds": 0.5},
    "mynet3": {"window_seconds": 0.5},
    "residual_cnn_lstm": {"window_seconds": 0.5},
}
# To keep this short, a batch of 32 is cut down to this many samples, and a peer that has already
# lost on a part of the batch is not given the whole if that would take too long.
MOST_SAMPLES = {"residual_cnn_lstm": 8_000}
USUAL_MOST_SAMPLES = 250_000
LONGEST_SECONDS = 0.7
# On 128 channels, Keras can take 30 times as long over one crop as over two.
FEWEST_CROPS = 2
# Below this ratio, the machine's noise could decide, so the two take turns five times.
CLOSE = 1.2


def config_at(name: str, n_channels: int, rate: int) -> NetworkConfig:
    shape = Shape(n_channels, TRIAL_SECONDS * rate, 2, float(rate), 0.0)
    values = {"model": name, "optimizer": "adam", "weight_decay": 0.0, **WINDOWS.get(name, {})}
    n_samples = n_channels * NetworkConfig.resolve(values, shape).architecture.n_times
    batch_size = MOST_SAMPLES.get(name, USUAL_MOST_SAMPLES) // n_samples
    batch_size = max(FEWEST_CROPS, min(32, batch_size))
    return NetworkConfig.resolve(values | {"batch_size": batch_size}, shape)


def keras_step(config: NetworkConfig) -> Callable[[int], float]:
    """Gives the seconds that a step takes on so many crops."""
    import tensorflow as tf

    from hpo.models.networks.layers.device import as_on_a_gpu
    from hpo.models.networks.training.network import build
    from hpo.models.networks.training.optimizers import Optimizer, UpdateRule

    model = build(config.architecture)
    variables, crop = model.trainable_variables, model.input_shape[1:]
    optimizer = Optimizer(UpdateRule("adam", 0, 0), variables)

    def step(crops: Any) -> None:
        with tf.GradientTape() as tape:
            loss = -tf.reduce_mean(tf.nn.log_softmax(model(crops, training=True))[:, 0])
        gradients = tape.gradient(loss, [variable.value for variable in variables])
        optimizer.apply(gradients, tf.constant(1e-4), tf.constant(1.0))

    with as_on_a_gpu():
        graph = tf.function(step, autograph=False).get_concrete_function(
            tf.TensorSpec((None, *crop))
        )

    def measure(n_crops: int) -> float:
        crops = tf.random.normal((n_crops, *crop))
        return seconds_for(lambda: graph(crops))

    return measure


def counterpart(config: NetworkConfig) -> dict[str, Any] | None:
    """braindecode's name and options for the same network."""
    network = config.architecture
    hyperparameters = dict(network.hyperparameters)
    taps = hyperparameters.get("kernel_size")
    match network.model:
        case "shallow_convnet" | "deep4" if network.n_channels == 1:
            return None  # braindecode 1.8's CombinedConv raises an error on one channel
        case "shallow_convnet":
            name = "ShallowFBCSPNet"
            options = {
                "filter_time_length": taps,
                "pool_time_length": hyperparameters["pool_size"],
                "pool_time_stride": hyperparameters["pool_stride_size"],
            }
        case "deep4":
            name = "Deep4Net"
            options = {f"filter_length_{block}": taps for block in (2, 3, 4)}
            options["filter_time_length"] = taps
        case "eegnet":
            name, options = (
                "EEGNet",
                {"kernel_length": taps, "drop_prob": hyperparameters["dropout_rate"]},
            )
        case _:
            return None
    shape = {"n_chans": network.n_channels, "n_times": network.n_times}
    return {"name": name, "options": options | shape | {"n_outputs": network.n_classes}}


def race(
    peer: Callable[[int], float], batch_size: int, step: Callable[[], float]
) -> tuple[str, int]:
    """Its time as a multiple of ours, and the number of crops that it was given."""
    n_crops, our_seconds = FEWEST_CROPS, step()
    while n_crops < batch_size:
        seconds = peer(n_crops)
        if seconds * batch_size / n_crops < LONGEST_SECONDS:
            break
        more = min(batch_size, 4 * n_crops)
        if seconds > 1.5 * our_seconds and seconds * more / n_crops > LONGEST_SECONDS:
            return f">{seconds / our_seconds:.1f}", n_crops
        n_crops = more
    ratio = peer(batch_size) / our_seconds
    if ratio < CLOSE:
        ratio = median([ratio, *(peer(batch_size) / step() for _ in range(4))])
    return f"{ratio:.1f}", batch_size


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("networks", nargs="*", default=built_in_models("network"))
    parser.add_argument("--torch-python", help="a Python that has torch and braindecode")
    parser.add_argument("--all", action="store_true", help="run the peers in every cell")
    args = parser.parse_args()
    configure_tensorflow(1, use_gpus=False)
    torch = args.torch_python and Peer(args.torch_python)

    lost: list[tuple[str, str, int, int]] = []

    def cell(name: str, n_channels: int, rate: int) -> str:
        config = config_at(name, n_channels, rate)
        batch_size, step = config.recipe.batch_size, our_step(config)
        size = f"{n_channels} channels, {rate} Hz, {batch_size} crops"
        print(f"{name}, {size}: {1000 * step():.1f} ms", file=sys.stderr)

        def against(peer: str, make: Callable[[], Callable[[int], float]]) -> str:
            smaller = (
                (lost_peer, network)
                for lost_peer, network, lost_channels, lost_rate in lost
                if lost_channels <= n_channels and lost_rate <= rate
            )
            if (peer, name) in smaller and not args.all:
                return "·"
            ratio, n_crops = race(make(), batch_size, step)
            if n_crops == FEWEST_CROPS < batch_size:
                lost.append((peer, name, n_channels, rate))
            return ratio

        ratios = [against("keras", lambda: keras_step(config))]
        if torch and (case := counterpart(config)):
            ratios.append(against("torch", lambda: partial(torch.seconds, case, config)))
        return " / ".join(ratios)

    print("Each cell is Keras' time, then braindecode's, as a multiple of ours.\n")
    print("| Network | Hz |", " | ".join(f"{n} ch." for n in CHANNELS), "|")
    print("|---|--:|" + "--:|" * len(CHANNELS))
    for name in args.networks:
        in_samples = "window_size" in WINDOWS.get(name, {})
        for rate in RATES[1:2] if in_samples else RATES:
            cells = " | ".join(cell(name, n_channels, rate) for n_channels in CHANNELS)
            print(f"| `{name}` | {'any' if in_samples else rate} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
