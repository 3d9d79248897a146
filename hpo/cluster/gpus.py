"""A GPU's model and memory, and whether a network trains on it. This runs on the GPU's node."""

import ctypes
import os
import platform
from collections.abc import Collection
from dataclasses import dataclass, replace
from importlib import metadata
from importlib.util import find_spec
from typing import Any

import numpy as np

from hpo.cluster.faults import describe
from hpo.errors import InputError
from hpo.models.networks.training.devices import configure_tensorflow
from hpo.study.catalogue import Library

Version = tuple[int, int]

TITLES = {"tensorflow": "TensorFlow", "torch": "PyTorch"}

# These networks fill neither a GPU's memory nor its cores.
DEFAULT_SHARE = 0.25
_MEMORY_PER_WORKER = 1_500_000_000  # a guess: CUDA's context, cuDNN's workspace and a network

# TensorFlow 2.22's wheel holds kernels for these compute capabilities; cuDNN 9.10 covers them.
OLDEST, NEWEST = (6, 0), (9, 0)
# From NEWEST on, most of them come only as PTX 8.5, which a driver compiles from CUDA 12.5 on.
_CUDA_FOR_PTX = (12, 5)
# The first series of NVIDIA's driver that supports each version of CUDA.
_DRIVER_SERIES = {(12, 0): 525, (12, 5): 555, (13, 0): 580}

# From cuda.h.
_COMPUTE_MODE, _MAJOR, _MINOR = 20, 75, 76
_EXCLUSIVE_PROCESS = 3

_INSTALL = (
    "Install the gpu extra there (pip install -c constraints.txt '.[gpu]'), and check the driver "
    "with nvidia-smi."
)
_INSTALL_BOTH = (
    "To give both TensorFlow and PyTorch the GPU, make a new environment as docs/cluster.md says "
    'under "Installing".'
)
_TORCH_FOR_CPU = "This PyTorch is a build for the CPU, and the torch extra installs one for CUDA."
FIND_A_GPU = (
    "See that nvidia-smi shows one, that CUDA_VISIBLE_DEVICES does not hide it, and that the job "
    "or container was given one."
)
STEPS_TO_CHECK = 2
# Ray counts these systems' GPUs all the same.
_WITHOUT_CUDA = {
    "Darwin": "TensorFlow has no support of its own for Apple's GPUs.",
    "Windows": "TensorFlow has no CUDA on Windows. To use the GPU, install hpo in WSL2.",
}


@dataclass(frozen=True)
class Hardware:
    name: str
    memory: int
    capability: Version
    is_exclusive: bool

    @property
    def unsupported(self) -> str | None:
        """Why this GPU is outside the range that the pinned libraries cover, with the cure."""
        has = f"{self.name} has compute capability {dotted(self.capability)}"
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
    """The outcome of a short fit in one library."""

    hardware: Hardware | None = None
    is_seen: bool = True  # by the library
    error: str | None = None
    losses: tuple[float, ...] = ()
    is_compiled: bool = True  # by XLA
    excuse: str | None = None  # why it is no fault on this system that the GPU is not seen
    library: Library = "tensorflow"
    driver: Version | None = None  # the newest CUDA that NVIDIA's driver supports
    torch_cuda: str | None = None  # the CUDA that PyTorch was built with
    cudnns: tuple[str, ...] = ()  # each installed package of cuDNN, with its version

    @property
    def works(self) -> bool:
        return self.is_seen and not self.error

    @property
    def problem(self) -> str | None:
        """Why the library cannot use the GPU, with the cure."""
        if self.works:
            return None
        if self.excuse:
            return self.excuse
        cause = f"A short fit failed: {self.error}" if self.error else "It does not see the GPU"
        return f"{cause.rstrip('.')}. {self._cure()}"

    @property
    def cudnn_clash(self) -> str | None:
        """With the cure."""
        if len(self.cudnns) < 2:
            return None
        return (
            f"{' and '.join(self.cudnns)} are both installed. They write the same files in "
            f"nvidia/cudnn, so one library gets a cuDNN that it was not built for. {_INSTALL_BOTH}"
        )

    def _cure(self) -> str:
        hardware, is_tensorflow = self.hardware, self.library == "tensorflow"
        if is_tensorflow and hardware and hardware.unsupported:
            return hardware.unsupported
        if self.error and self.error.startswith("out of memory"):
            return "Another program fills the GPU; nvidia-smi shows which."
        if known := [cure for cure in (self.old_driver, self.cudnn_clash) if cure]:
            return " ".join(known)
        if self.error and hardware and hardware.is_exclusive:
            return "The GPU admits one process, so see that no other uses it."
        if not is_tensorflow:
            return (
                f"This PyTorch is built for CUDA {self.torch_cuda}. Check the driver with "
                "nvidia-smi, and that this build of PyTorch supports the GPU."
            )
        if any("-cu12" not in cudnn for cudnn in self.cudnns):  # the gpu extra would clash with it
            cause = f"PyTorch has brought {self.cudnns[0]}, and TensorFlow needs CUDA 12."
            return f"{cause} {_INSTALL_BOTH}"
        if self.error and hardware and hardware.capability < (7, 5):
            return "cuDNN dropped this GPU after 9.10: pip install nvidia-cudnn-cu12==9.10.2.21."
        if self.cudnns:
            return (
                f"CUDA's libraries are installed ({self.cudnns[0]}). Check the driver with "
                "nvidia-smi, and see that LD_LIBRARY_PATH names no other CUDA."
            )
        return _INSTALL

    @property
    def old_driver(self) -> str | None:
        """With the cure. A short fit may work all the same, since it uses only some kernels."""
        if self.library == "torch":
            needed = (int((self.torch_cuda or "0").partition(".")[0]), 0)
        elif self.hardware and self.hardware.capability >= NEWEST:
            needed = _CUDA_FOR_PTX
        else:
            needed = (12, 0)
        if self.driver is None or self.driver >= needed:
            return None
        cure = "Update the driver"
        if needed in _DRIVER_SERIES:
            cure += f" to version {_DRIVER_SERIES[needed]} or newer"
        return (
            f"NVIDIA's driver supports CUDA {dotted(self.driver)}, and {TITLES[self.library]} "
            f"needs CUDA {dotted(needed)} on this GPU. {cure}."
        )


# Of one GPU, or of the CPU.
Checks = dict[Library, Check]


def dotted(version: Version) -> str:
    return f"{version[0]}.{version[1]}"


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


def driver_version() -> Version | None:
    """The newest CUDA that NVIDIA's driver supports, as nvidia-smi shows it; None without one."""
    try:
        cuda = ctypes.CDLL("libcuda.so.1")
    except OSError:
        return None
    version = ctypes.c_int()
    if cuda.cuDriverGetVersion(ctypes.pointer(version)) or not version.value:
        return None
    return version.value // 1000, version.value % 1000 // 10


def installed_cudnns() -> tuple[str, ...]:
    packages = metadata.distributions()
    names = {f"{package.name} {package.version}".replace("_", "-") for package in packages}
    return tuple(sorted(name for name in names if name.startswith("nvidia-cudnn-cu")))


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


def check_libraries(gpu: str, n_steps: int, libraries: Collection[Library]) -> Checks:
    """Those that are installed take turns in one process, since a GPU may admit only one."""
    installed = [
        library for library in sorted(libraries) if library != "torch" or find_spec("torch")
    ]
    return {library: check(gpu, n_steps, library) for library in installed}


def check(gpu: str | None, n_steps: int, library: Library = "tensorflow") -> Check:
    """Train briefly on this GPU, with "" on the CPU, or with None where the library chooses."""
    if gpu is not None:
        show_only(gpu)
    hardware = next(iter(visible_hardware()), None)
    known = Check(hardware, library=library, driver=driver_version(), cudnns=installed_cudnns())
    try:
        if library == "torch":
            from hpo.models.networks.pytorch import network

            known = replace(known, torch_cuda=network.cuda_version())
            if gpu and not network.sees_gpu():
                excuse = None if known.torch_cuda else f"{_TORCH_FOR_CPU} {_INSTALL_BOTH}"
                return replace(known, is_seen=False, excuse=excuse)
            return replace(known, losses=tuple(network.short_fit(*_simulated_trials(), n_steps)))
        if not configure_tensorflow(1, use_gpus=gpu != "") and gpu:
            return replace(known, is_seen=False, excuse=_WITHOUT_CUDA.get(platform.system()))
        fitted = short_fit(n_steps)
        return replace(known, losses=fitted.losses, is_compiled=fitted.is_compiled)
    except Exception as error:
        return replace(known, error=describe(error))


def short_fit(n_steps: int) -> Check:
    """The thesis' network on simulated trials. Plain SGD does not magnify rounding errors.

    It has no dropout, whose masks differ on a GPU.
    """
    from hpo.data.trials import Trials
    from hpo.models.networks.training.trainer import Trainer

    signals, labels = _simulated_trials()
    values = {"model": "deep_convnet", "optimizer": "sgd", "learning_rate": 0.003, "n_fc_layers": 0}
    trainer = Trainer(values | {"n_steps": n_steps}, Trials.from_arrays(signals, labels, sfreq=100))
    losses = tuple(trainer.fit(np.arange(len(labels)), 0).curve["loss"])
    return Check(losses=losses, is_compiled=trainer.is_compiled)


def _simulated_trials() -> tuple[Any, Any]:
    labels = np.arange(64) % 2
    signals = np.random.default_rng(0).standard_normal((len(labels), 8, 100))
    signals[labels == 1, :4] *= 2
    return signals, labels


def no_gpu_works(cause: str) -> InputError:
    """The error of --require-gpu."""
    return InputError(
        f"--require-gpu: no GPU works. {cause} Without that flag, networks train on the CPU."
    )
