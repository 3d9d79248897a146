"""The PyTorch side of training_step.py: reads a candidate a line, and answers with its time."""

import json
import sys
import time
from typing import Any

import torch
from braindecode.modules import CombinedConv
from torch import nn

N_STEPS = 60


def network(values: dict[str, Any], crops: torch.Tensor) -> nn.Module:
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


def measure(values: dict[str, Any]) -> dict[str, float]:
    crops = torch.randn(8, 32, 1, values["window_size"], values["n_channels"])
    labels = torch.arange(32) % 2
    model = network(values, crops[0])
    optimizer = torch.optim.Adam(model.parameters(), values["learning_rate"])
    for n_steps in (5, N_STEPS):
        began = time.perf_counter()
        for step in range(n_steps):
            optimizer.zero_grad()
            nn.functional.cross_entropy(model(crops[step % len(crops)]), labels).backward()
            optimizer.step()
    seconds = (time.perf_counter() - began) / N_STEPS
    return {"seconds": seconds, "n_weights": sum(p.numel() for p in model.parameters())}


if __name__ == "__main__":
    torch.set_num_threads(1)
    for line in sys.stdin:
        print(json.dumps(measure(json.loads(line))), flush=True)
