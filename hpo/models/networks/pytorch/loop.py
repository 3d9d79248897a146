"""A PyTorch network's training steps, which skorch takes."""

from functools import partial
from typing import Any

import numpy as np
import skorch
import torch

from hpo.models.interface import Array, Diverged
from hpo.models.networks.config import NetworkConfig
from hpo.models.networks.pytorch.network import TorchNetwork, seeded
from hpo.models.networks.training.batches import Batches
from hpo.models.normalisation import Signals
from hpo.seeds import derive_seed


class SkorchLoop:
    is_compiled = False

    def __init__(self, config: NetworkConfig, network: TorchNetwork) -> None:
        self._config, self.network = config, network

    def reset(self, seed: int) -> None:
        """New weights, and an optimiser that has seen nothing."""
        recipe, self._seed = self._config.recipe, seed
        self.network.reset(seed)
        optimizers = {
            "adam": torch.optim.Adam,
            "adamw": partial(torch.optim.AdamW, weight_decay=recipe.weight_decay),
            # Without momentum, this decay is the decoupled one that Keras networks get.
            "sgd": partial(
                torch.optim.SGD, momentum=recipe.momentum, weight_decay=recipe.weight_decay
            ),
        }
        self._steps = _Steps()
        self._net = skorch.NeuralNet(
            _GivingLogits(self.network),
            torch.nn.CrossEntropyLoss(label_smoothing=recipe.label_smoothing),
            optimizer=optimizers[recipe.optimizer],
            batch_size=recipe.batch_size,
            train_split=None,
            callbacks=[self._steps],
            device=self.network.device,
            verbose=0,
        ).initialize()

    def place(self, x: Signals) -> Signals:
        return x

    def run(self, x: Signals, batches: Batches, rates: Array) -> tuple[float, float]:
        """Take one step for each batch. Returns the mean loss and the share of crops right."""
        self._steps.begin(rates)
        with seeded(derive_seed(self._seed, len(self._net.history))):
            self._net.fit_loop(_Crops(x, batches, self._config), epochs=1)
        if not np.isfinite(loss := self._net.history[-1, "train_loss"]):
            raise Diverged("the loss became NaN or infinite")
        return float(loss), self._steps.n_right / batches.labels.size


class _GivingLogits(torch.nn.Module):
    """The user's module in training, whatever it ends in."""

    def __init__(self, network: TorchNetwork) -> None:
        super().__init__()
        self.module, self._as_logits = network.module, network.as_logits

    def forward(self, crops: torch.Tensor) -> torch.Tensor:
        return self._as_logits(self.module(crops), training=True)


class _Crops(torch.utils.data.Dataset):
    """The crops of some batches, in their order."""

    def __init__(self, x: Signals, batches: Batches, config: NetworkConfig) -> None:
        self._x, self._config = x, config
        self._trials, self._starts = batches.trials.ravel(), batches.starts.ravel()
        self._labels = batches.labels.ravel()

    def __len__(self) -> int:
        return len(self._labels)

    def __getitem__(self, index: int) -> tuple[Array, int]:
        rest = self._x[self._trials[index], self._starts[index] :: self._config.recipe.subsampling]
        return rest[: self._config.architecture.n_times].T.copy(), int(self._labels[index])


class _Steps(skorch.callbacks.Callback):
    """Sets each step's learning rate, and counts the crops that it got right."""

    def begin(self, rates: Array) -> None:
        self._rates, self.n_right = iter(rates.tolist()), 0

    def on_batch_begin(self, net: Any, **_: Any) -> None:
        net.optimizer_.param_groups[0]["lr"] = next(self._rates)

    def on_batch_end(self, net: Any, batch: Any, y_pred: Any, **_: Any) -> None:
        self.n_right += int((y_pred.argmax(1).cpu() == batch[1]).sum())
