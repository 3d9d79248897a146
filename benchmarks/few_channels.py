"""A step on a headset's 1 to 5 channels, as a multiple of the same on 8.

python benchmarks/few_channels.py [NETWORK ...]
"""

import sys
from statistics import median

from networks import TRIAL_SECONDS, WINDOWS
from steps import our_step

from hpo.models.interface import Shape
from hpo.models.networks.config import NetworkConfig
from hpo.models.networks.training.devices import configure_tensorflow

CHANNELS, RATES = (1, 2, 3, 4, 5, 8), (250, 500)


def main() -> None:
    configure_tensorflow(1, use_gpus=False)
    print("| Network | Hz |", " | ".join(map(str, CHANNELS[:-1])), "| 8 channels, ms |")
    print("|---|--:|" + "--:|" * len(CHANNELS))
    for name in sys.argv[1:] or ("eegnet", "log_power"):
        for rate in RATES:
            values = {"model": name, "batch_size": 32, **WINDOWS.get(name, {})}
            shapes = [Shape(n, TRIAL_SECONDS * rate, 2, float(rate), 0.0) for n in CHANNELS]
            steps = [our_step(NetworkConfig.resolve(values, shape)) for shape in shapes]
            rounds = [[step() for step in steps] for _ in range(3)]
            *few, eight = map(median, zip(*rounds, strict=True))
            ratios = " | ".join(f"{seconds / eight:.2f}×" for seconds in few)
            print(f"| `{name}` | {rate} | {ratios} | {1000 * eight:.1f} |", flush=True)


if __name__ == "__main__":
    main()
