"""Timing a training step, ours or PyTorch's, by the processor time that it takes."""

import json
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from hpo.models.networks.config import NetworkConfig

SECONDS = 0.1
# The first call also optimises the graph. That is lost in one that takes this long.
_SECONDS_WITHOUT_WARMING = 2


def seconds_for(step: Callable[[], Any], seconds: float = SECONDS) -> float:
    """The median over as many calls as fill this time, after one to warm up."""

    def once() -> float:
        began = time.process_time()
        step()
        return time.process_time() - began

    if (first := once()) > _SECONDS_WITHOUT_WARMING:
        return first
    times = [once()]
    while sum(times) < seconds:
        times.append(once())
    return median(times)


def our_step(config: "NetworkConfig") -> Callable[[], float]:
    """Gives the seconds that a step of the training loop takes, each time that it is called."""
    import tensorflow as tf

    from hpo.models.networks.training.batches import CropStream
    from hpo.models.networks.training.loop import LoopConfig, TrainingLoop

    loop, shape = TrainingLoop(LoopConfig.of(config)), config.architecture
    labels = np.arange(2 * config.recipe.batch_size) % shape.n_classes
    x = tf.random.normal((len(labels), config.preprocessor.n_times, shape.n_channels))
    stream = CropStream(labels, config, 0)

    def seconds_each(n_steps: int, seconds: float) -> float:
        batches, rates = stream.take(n_steps), np.full(n_steps, 1e-4)
        return seconds_for(lambda: loop.run(x, batches, rates), seconds) / n_steps

    # A fit takes tens of steps in each call.
    n_steps = max(1, int(SECONDS / 4 / seconds_each(1, 0)))
    return lambda: seconds_each(n_steps, SECONDS)


class Peer:
    """torch_steps.py, in a Python that has braindecode."""

    def __init__(self, python: str) -> None:
        command = [python, "-W", "ignore", Path(__file__).with_name("torch_steps.py")]
        self._process = subprocess.Popen(command, stdin=-1, stdout=-1, text=True)
        self._process.stdout.readline()  # once it has started

    def seconds(self, case: dict[str, Any], like: "NetworkConfig", n_crops: int) -> float:
        from hpo.models.networks.training.network import count_parameters

        print(json.dumps(case | {"n_crops": n_crops}), file=self._process.stdin, flush=True)
        answer = json.loads(self._process.stdout.readline())
        if answer["n_weights"] != count_parameters(like.architecture):
            raise SystemExit(f"The two versions of this network differ in size: {case}")
        return float(answer["seconds"])
