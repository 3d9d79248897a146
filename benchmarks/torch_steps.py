"""Time PyTorch's training steps for steps.py: reads a case a line, and answers with a line.

PyTorch gets its best settings: denormals flushed, as TensorFlow has them, the fused Adam, and the
faster of its two memory layouts.
"""

import json
import sys
from typing import Any

import torch
from braindecode import models
from braindecode.modules import CombinedConv
from steps import SECONDS, seconds_for
from torch import nn


def thesis_network(values: dict[str, Any], crops: torch.Tensor) -> nn.Module:
    filters, taps, pool = values["temporal_filters"], values["kernel_size"], values["pool_size"]
    activation = {"relu": nn.ReLU, "elu": nn.ELU}[values["activation"]]
    layers = [CombinedConv(values["n_channels"], filters, filters, taps)]
    layers += [activation(), nn.MaxPool2d((pool, 1))]
    for _ in range(values["n_conv_layers"]):
        layers += [
            nn.Conv2d(filters, filters * pool, (taps, 1)),
            activation(),
            nn.MaxPool2d((pool, 1)),
        ]
        filters *= pool
    layers.append(nn.Flatten())
    width = nn.Sequential(*layers)(crops).shape[1]
    for _ in range(values["n_fc_layers"]):
        wider, width = width, int(width * values["n_neurons_2nd_layer"] + 1e-9)
        layers += [nn.Linear(wider, width), activation(), nn.Dropout(values["dropout_rate"])]
    return nn.Sequential(*layers, nn.Linear(width, 2))


def measure(case: dict[str, Any], layout: torch.memory_format) -> dict[str, float]:
    options, n_crops = case["options"], case["n_crops"]
    if case["name"] == "thesis":
        crops = torch.randn(n_crops, 1, options["window_size"], options["n_channels"])
        model = thesis_network(options, crops)
    else:
        crops = torch.randn(n_crops, options["n_chans"], options["n_times"])
        model = getattr(models, case["name"])(**options)
    model = model.to(memory_format=layout).train()
    optimizer = torch.optim.Adam(model.parameters(), 1e-4, fused=True)
    labels = torch.arange(n_crops) % 2

    def step() -> None:
        optimizer.zero_grad()
        nn.functional.cross_entropy(model(crops), labels).backward()
        optimizer.step()

    n_weights = sum(weight.numel() for weight in model.parameters() if weight.requires_grad)
    return {"seconds": seconds_for(step, case.get("seconds", SECONDS)), "n_weights": n_weights}


if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    print("ready", flush=True)
    for case in map(json.loads, sys.stdin):
        answers = [
            measure(case, memory_format)
            for memory_format in (torch.contiguous_format, torch.channels_last)
        ]
        print(json.dumps(min(answers, key=lambda answer: answer["seconds"])), flush=True)
