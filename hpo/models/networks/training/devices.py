"""A process's share of the machine, and the errors that show its GPU to be at fault."""

import os
import re
from typing import Literal

from threadpoolctl import threadpool_limits

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_TORCH_MEMORY = re.compile(r"CUDA.{0,20}out of memory|_STATUS_ALLOC_FAILED")
_TORCH_DEVICE = re.compile(
    r"CUDA (unknown |driver |runtime )?(error|initialization)|CU(DNN|BLAS|SOLVER)_STATUS_"
    r"|cu(DNN|FFT) (error|version|Frontend error)|NVIDIA driver|No CUDA GPUs"
    r"|unable to find an engine|valid cuDNN algorithm"
)


def limit_threads(threads: int) -> None:
    """Limit the BLAS and OpenMP libraries that are loaded, and those that will be."""
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(threads)))
    threadpool_limits(threads)


def configure_tensorflow(threads: int, *, use_gpus: bool = True) -> int:
    """Use these threads, and take GPU memory only as needed. Returns the number of usable GPUs.

    It must be called before TensorFlow runs anything.
    """
    import tensorflow as tf

    limit_threads(threads)
    tf.config.threading.set_intra_op_parallelism_threads(threads)
    tf.config.threading.set_inter_op_parallelism_threads(1)
    if not use_gpus:  # Apple's GPU does not heed CUDA_VISIBLE_DEVICES
        tf.config.set_visible_devices([], "GPU")
        return 0
    gpus = tf.config.list_physical_devices("GPU")
    for gpu in gpus:
        tf.config.experimental.set_memory_growth(gpu, True)
    return len(gpus)


def torch_gpu_fault(error: Exception) -> Literal["memory", "device"] | None:
    """PyTorch raises most of these as a plain `RuntimeError`, as it does for a wrong shape."""
    names = {kind.__name__ for kind in type(error).__mro__}
    if not names & {"RuntimeError", "DeferredCudaCallError"}:
        return None
    if "OutOfMemoryError" in names or _TORCH_MEMORY.search(str(error)):
        return "memory"
    if names & {"AcceleratorError", "CudaError", "DeferredCudaCallError"}:
        return "device"
    return "device" if _TORCH_DEVICE.search(str(error)) else None
