"""A built PyTorch network: seeded weights as plain arrays, and probabilities for every crop."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial

import numpy as np
import torch

from hpo.errors import ImpossibleCandidate
from hpo.models.interface import Array
from hpo.models.networks import output
from hpo.models.networks.config import NetworkConfig
from hpo.models.networks.training.batches import crop_batches
from hpo.models.networks.training.devices import torch_gpu_fault
from hpo.models.normalisation import Signals


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """PyTorch has one generator for the process, which is left as it was found."""
    with torch.random.fork_rng(devices=range(torch.cuda.device_count())):
        torch.manual_seed(seed)
        yield


class TorchNetwork:
    """Its module maps (batch, n_channels, n_times) to a score for each class."""

    def __init__(self, config: NetworkConfig, make: Callable[[], torch.nn.Module]) -> None:
        self._architecture, self._make = config.architecture, make
        # A worker sees only the GPU that it was given.
        self.device = "cuda" if torch.cuda.is_available() else "cpu"
        self.reset(0)

    @cached_property
    def training_form(self) -> output.Form:
        return self._find_form(training=True)

    @cached_property
    def predicting_form(self) -> output.Form:
        """Some networks apply their softmax only when they predict."""
        return self._find_form(training=False)

    def reset(self, seed: int) -> None:
        self.module = self._build(seed).to(self.device)

    def _build(self, seed: int) -> torch.nn.Module:
        shape = self._architecture
        with seeded(seed), torch.no_grad():
            try:
                module = self._make().eval()
                # This also gives lazy layers their weights.
                module(torch.zeros(2, shape.n_channels, shape.n_times))
            except (RuntimeError, ValueError) as error:
                if torch_gpu_fault(error):
                    raise
                raise ImpossibleCandidate(
                    f"'{shape.model}' cannot take {shape.n_channels} channels of {shape.n_times} "
                    f"samples: {error}"
                ) from None
        return module

    def _find_form(self, *, training: bool) -> output.Form:
        module = self._build(0).train(training)

        def draw_weights(rng: np.random.Generator) -> None:
            for weight in module.parameters():
                weight.data = torch.tensor(rng.standard_normal(weight.shape)).to(weight)

        return output.find_form(self._architecture, partial(self._forward, module), draw_weights)

    def check_output(self) -> None:
        """Raises `UnusableOutput`."""
        output.check(self._architecture, partial(self._forward, self._build(0)))

    def _forward(self, module: torch.nn.Module, crops: Array) -> Array:
        with seeded(0), torch.no_grad():
            scores = module(_as_tensor(crops))
        if not torch.is_tensor(scores):
            raise output.UnusableOutput(
                f"'{self._architecture.model}' must give one output of the shape (batch, "
                f"{self._architecture.n_classes}); got a {type(scores).__name__}. Let its forward "
                "return the classes' scores alone."
            )
        return scores.numpy()

    def as_logits(self, scores: torch.Tensor, *, training: bool) -> torch.Tensor:
        form = self.training_form if training else self.predicting_form
        return output.as_logits(scores, form, self._architecture.n_classes, torch)

    @property
    def n_parameters(self) -> int:
        return sum(weight.numel() for weight in self.module.parameters() if weight.requires_grad)

    def get_weights(self) -> list[Array]:
        return [tensor.cpu().numpy().copy() for tensor in self.module.state_dict().values()]

    def set_weights(self, weights: list[Array]) -> None:
        pairs = zip(self.module.state_dict(), map(torch.tensor, weights), strict=True)
        try:
            self.module.load_state_dict(dict(pairs))
        except RuntimeError as error:
            raise ValueError(f"its weights do not fit the network: {error}") from None

    def crop_probabilities(self, x: Signals, config: NetworkConfig) -> Array:
        """(n_trials, n_times, n_channels) → (n_trials, n_crops, n_classes)."""
        self.module.eval()
        parts = [self._probabilities(crops) for crops in crop_batches(x, config)]
        return np.concatenate(parts).reshape(len(x), len(config.starts), -1)

    def _probabilities(self, crops: Array) -> Array:
        # A bare `squeeze()` would drop the axis of a batch of one, so a lone crop is given twice.
        batch = crops.repeat(2, axis=0) if len(crops) == 1 else crops
        with torch.no_grad():
            logits = self.as_logits(self.module(_as_tensor(batch).to(self.device)), training=False)
        return logits.softmax(1).cpu().numpy()[: len(crops)]


def _as_tensor(crops: Array) -> torch.Tensor:
    """PyTorch's networks take the channels before the times."""
    return torch.tensor(crops.transpose(0, 2, 1).copy())


def sees_gpu() -> bool:
    return bool(torch.cuda.is_available())


def cuda_version() -> str | None:
    """Of the CUDA that PyTorch was built with; None in a build for the CPU."""
    return torch.version.cuda


def short_fit(signals: Array, labels: Array, n_steps: int) -> list[float]:
    """Each step's loss, for a small network that uses both cuDNN and cuBLAS on a GPU."""
    device, nn = "cuda" if sees_gpu() else "cpu", torch.nn
    with seeded(0):
        convolution = nn.Conv1d(signals.shape[1], 8, 9)
        pooling = nn.BatchNorm1d(8), nn.ReLU(), nn.AdaptiveAvgPool1d(1), nn.Flatten()
        module = nn.Sequential(convolution, *pooling, nn.Linear(8, 2)).to(device)
    x = torch.tensor(signals, dtype=torch.float32, device=device)
    targets = torch.tensor(labels, device=device)
    optimizer, losses = torch.optim.SGD(module.parameters(), lr=1.0), []
    for _ in range(n_steps):
        optimizer.zero_grad()
        loss = nn.functional.cross_entropy(module(x), targets)
        loss.backward()
        optimizer.step()
        losses.append(loss.item())
    return losses
