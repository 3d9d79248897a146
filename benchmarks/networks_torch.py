"""Time one training step of a braindecode network. networks.py runs this with --torch-python.

Reads one JSON case on each line of the standard input, and answers each with one line.
"""

import json
import sys
import time
from typing import Any

import torch
from braindecode import models


def measure(case: dict[str, Any]) -> dict[str, float]:
    model = getattr(models, case["name"])(**case["options"]).train()
    optimizer = torch.optim.Adam(model.parameters(), fused=True)
    options, batch = case["options"], case["batch_size"]
    crops = torch.randn(batch, options["n_chans"], options["n_times"])
    labels = torch.arange(batch) % options["n_outputs"]
    clock = getattr(time, case["clock"])

    def step() -> float:
        start = clock()
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(model(crops), labels).backward()
        optimizer.step()
        return clock() - start

    step()
    times = [step() for _ in range(3)]
    while sum(times) < case["seconds"]:
        times.append(step())
    n_weights = sum(weight.numel() for weight in model.parameters() if weight.requires_grad)
    return {"ms": 1000 * sorted(times)[len(times) // 2], "n_weights": n_weights}


if __name__ == "__main__":
    torch.set_num_threads(1)
    for line in sys.stdin:
        print(json.dumps(measure(json.loads(line))), flush=True)
