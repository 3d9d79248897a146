"""Whether several folds in one graph train faster than one after another, on one thread.

python benchmarks/several_folds.py
"""

import time
from statistics import median

import numpy as np

from hpo.models.networks.training.devices import configure_tensorflow

N_FOLDS, N_STEPS = 3, 100


def main() -> None:
    configure_tensorflow(1)
    import tensorflow as tf

    from hpo.models.interface import Shape
    from hpo.models.networks.config import NetworkConfig
    from hpo.models.networks.training.batches import CropStream
    from hpo.models.networks.training.loop import LoopConfig, TrainingLoop

    config = NetworkConfig.resolve(
        {"model": "deep_convnet", "window_size": 100}, Shape(21, 201, 2, 200, 0)
    )
    loops = [TrainingLoop(LoopConfig.of(config)) for _ in range(N_FOLDS)]
    batches = CropStream(np.arange(1270) % 2, config, 0).take(N_STEPS)
    indices = [tf.constant(a, tf.int32) for a in (batches.trials, batches.starts, batches.labels)]
    inputs = (
        tf.random.normal((1270, 201, 21)),
        *indices,
        tf.fill([N_STEPS], 1e-3),
        tf.constant([0, 0]),
    )

    def in_turn(*inputs: tf.Tensor) -> list[tf.Tensor]:
        return [loop.graph(*inputs)[1] for loop in loops]

    ways, seconds = (in_turn, tf.function(in_turn, autograph=False)), []
    for way in 4 * ways:
        began = time.perf_counter()
        way(*inputs)
        seconds.append(time.perf_counter() - began)
    ratio = median(seconds[2::2]) / median(seconds[3::2])
    print(f"{N_FOLDS} folds in one graph: {ratio:.2f}× as fast")


if __name__ == "__main__":
    main()
