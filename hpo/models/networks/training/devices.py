"""Keep TensorFlow to a process's share of the machine."""

import os

from threadpoolctl import threadpool_limits

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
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
