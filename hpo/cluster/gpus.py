"""A GPU's model and memory, and whether a network trains on it. This runs on the GPU's node."""

import ctypes
import os
import platform
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpo.cluster.faults import describe
from hpo.models.networks.training.devices import configure_tensorflow

# These networks fill neither a GPU's memory nor its cores.
DEFAULT_SHARE = 0.25
_MEMORY_PER_WORKER = 1_500_000_000  # a guess: CUDA's context, cuDNN's workspace and a network

# TensorFlow 2.22's wheel holds kernels for these compute capabilities; cuDNN 9.10 covers them.
OLDEST, NEWEST = (6, 0), (9, 0)

# From cuda.h.
_COMPUTE_MODE, _MAJOR, _MINOR = 20, 75, 76
_EXCLUSIVE_PROCESS = 3

_INSTALL = (
    "Install the gpu extra there (pip install -c constraints.txt '.[gpu]'), and check the driver "
    "with nvidia-smi."
)
# Ray counts these systems' GPUs all the same.
_WITHOUT_CUDA = {
    "Darwin": "TensorFlow has no support of its own for Apple's GPUs.",
    "Windows": "TensorFlow has no CUDA on Windows. To use the GPU, install hpo in WSL2.",
}


@dataclass(frozen=True)
class Hardware:
    name: str
    memory: int
    capability: tuple[int, int]
    is_exclusive: bool

    @property
    def unsupported(self) -> str | None:
        """Why this GPU is outside the range that the pinned libraries cover, with the cure."""
        has = f"{self.name} has compute capability {'.'.join(map(str, self.capability))}"
        if self.capability < OLDEST:
            return f"{has}, and TensorFlow needs 6.0 (Pascal) or more. Use a newer GPU."
        if self.capability > NEWEST:
            return (
                f"{has}, and TensorFlow's wheel has kernels up to 9.0 (Hopper). Use an older "
                "GPU, or install a TensorFlow that was built for this one."
            )
        return None


@dataclass(frozen=True)
class Check:
    """The outcome of a short fit."""

    hardware: Hardware | None = None
    is_seen: bool = True  # by TensorFlow
    error: str | None = None
    losses: tuple[float, ...] = ()
    is_compiled: bool = True  # by XLA
    excuse: str | None = None  # why it is no fault on this system that the GPU is not seen

    @property
    def problem(self) -> str | None:
        """Why TensorFlow cannot use the GPU, with the cure."""
        if self.is_seen and not self.error:
            return None
        if self.excuse:
            return self.excuse
        cause = f"A short fit failed: {self.error}" if self.error else "It does not see the GPU"
        return f"{cause.rstrip('.')}. {self._cure()}"

    def _cure(self) -> str:
        if self.hardware and self.hardware.unsupported:
            return self.hardware.unsupported
        if self.error and self.error.startswith("out of memory"):
            return "Another program fills the GPU; nvidia-smi shows which."
        if self.error and self.hardware and self.hardware.is_exclusive:
            return f"The GPU admits one process, so see that no other uses it. {_INSTALL}"
        if self.error and self.hardware and self.hardware.capability < (7, 5):
            return "cuDNN dropped this GPU after 9.10: pip install nvidia-cudnn-cu12==9.10.2.21."
        return _INSTALL


def workers_per_gpu(hardware: Hardware | None, share: float | None) -> int:
    """How many workers a GPU takes, given the share that the user asked for, if any."""
    if hardware and hardware.is_exclusive:
        return 1
    by_share = int(1 / (share or DEFAULT_SHARE) + 1e-9)
    if share or hardware is None:
        return by_share
    return max(1, min(by_share, hardware.memory // _MEMORY_PER_WORKER))


def visible_hardware() -> list[Hardware]:
    """Asks CUDA's driver, which, unlike nvidia-smi, numbers the GPUs as TensorFlow does."""
    try:
        cuda = ctypes.CDLL("libcuda.so.1")
    except OSError:
        return []
    count = ctypes.c_int()
    if cuda.cuInit(0) or cuda.cuDeviceGetCount(ctypes.pointer(count)):
        return []
    return [_read_hardware(cuda, ordinal) for ordinal in range(count.value)]


def _read_hardware(cuda: Any, ordinal: int) -> Hardware:
    device, memory, name = ctypes.c_int(), ctypes.c_size_t(), ctypes.create_string_buffer(256)
    cuda.cuDeviceGet(ctypes.pointer(device), ordinal)
    cuda.cuDeviceGetName(name, len(name), device)
    cuda.cuDeviceTotalMem_v2(ctypes.pointer(memory), device)

    def attribute(number: int) -> int:
        value = ctypes.c_int()
        cuda.cuDeviceGetAttribute(ctypes.pointer(value), number, device)
        return value.value

    return Hardware(
        name.value.decode(errors="replace"),
        memory.value,
        (attribute(_MAJOR), attribute(_MINOR)),
        attribute(_COMPUTE_MODE) == _EXCLUSIVE_PROCESS,
    )


def show_only(gpu: str) -> None:
    """Hide every other GPU from this process; with "", all of them."""
    os.environ["CUDA_VISIBLE_DEVICES"] = gpu


def check(gpu: str | None, n_steps: int) -> Check:
    """Train briefly on this GPU, with "" on the CPU, or with None where TensorFlow chooses."""
    if gpu is not None:
        show_only(gpu)
    hardware = next(iter(visible_hardware()), None)
    try:
        if not configure_tensorflow(1, use_gpus=gpu != "") and gpu:
            return Check(hardware, is_seen=False, excuse=_WITHOUT_CUDA.get(platform.system()))
        return short_fit(n_steps, hardware)
    except Exception as error:
        return Check(hardware, error=describe(error))


def short_fit(n_steps: int, hardware: Hardware | None = None) -> Check:
    """The thesis' network on simulated trials. Plain SGD does not magnify rounding errors.

    It has no dropout, whose masks differ on a GPU.
    """
    from hpo.data.trials import Trials
    from hpo.models.networks.training.trainer import Trainer

    labels = np.arange(64) % 2
    signals = np.random.default_rng(0).standard_normal((len(labels), 8, 100))
    signals[labels == 1, :4] *= 2
    values = {"model": "deep_convnet", "optimizer": "sgd", "learning_rate": 0.003, "n_fc_layers": 0}
    trainer = Trainer(values | {"n_steps": n_steps}, Trials.from_arrays(signals, labels, sfreq=100))
    losses = tuple(trainer.fit(np.arange(len(labels)), 0).curve["loss"])
    return Check(hardware, losses=losses, is_compiled=trainer.is_compiled)
