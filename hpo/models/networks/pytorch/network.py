"""A built PyTorch network: seeded weights as plain arrays, and probabilities for every crop."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch

from hpo.errors import ImpossibleCandidate
from hpo.models.interface import Array
from hpo.models.networks.config import NetworkConfig
from hpo.models.networks.training.batches import crop_batches
from hpo.models.normalisation import Signals


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """PyTorch has one generator for the process, which is left as it was found."""
    with torch.random.fork_rng(devices=range(torch.cuda.device_count())):
        torch.manual_seed(seed)
        yield


class TorchNetwork:
    """Its module maps (batch, n_channels, n_times) to a logit or log-probability for each class."""

    def __init__(self, config: NetworkConfig, make: Callable[[], torch.nn.Module]) -> None:
        self._architecture, self._make = config.architecture, make
        # A worker sees only the GPU that it was given.
        self.device = "cuda" if torch.cuda.is_available() else "cpu"
        self.reset(0)

    def reset(self, seed: int) -> None:
        shape = self._architecture
        with seeded(seed), torch.no_grad():
            try:
                module = self._make().eval()
                # This also gives lazy layers their weights.
                found = module(torch.zeros(2, shape.n_channels, shape.n_times))
            except (RuntimeError, ValueError) as error:
                raise ImpossibleCandidate(
                    f"'{shape.model}' cannot take {shape.n_channels} channels of {shape.n_times} "
                    f"samples: {error}"
                ) from None
        if getattr(found, "shape", None) != (2, shape.n_classes):
            raise TypeError(
                f"'{shape.model}' must give one output of the shape (batch, {shape.n_classes}); "
                f"got {tuple(found.shape) if torch.is_tensor(found) else type(found).__name__}."
            )
        self.module = module.to(self.device)

    @property
    def n_parameters(self) -> int:
        return sum(each.numel() for each in self.module.parameters() if each.requires_grad)

    def get_weights(self) -> list[Array]:
        return [each.cpu().numpy().copy() for each in self.module.state_dict().values()]

    def set_weights(self, weights: list[Array]) -> None:
        pairs = zip(self.module.state_dict(), map(torch.tensor, weights), strict=True)
        try:
            self.module.load_state_dict(dict(pairs))
        except RuntimeError as error:
            raise ValueError(f"its weights do not fit the network: {error}") from None

    def crop_probabilities(self, x: Signals, config: NetworkConfig) -> Array:
        """(n_trials, n_times, n_channels) → (n_trials, n_crops, n_classes)."""
        self.module.eval()
        with torch.no_grad():
            crops = (
                torch.tensor(each.transpose(0, 2, 1).copy()) for each in crop_batches(x, config)
            )
            parts = [self.module(each.to(self.device)).softmax(1).cpu().numpy() for each in crops]
        return np.concatenate(parts).reshape(len(x), len(config.starts), -1)
