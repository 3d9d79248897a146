"""Keep TensorFlow to a process's share of the machine."""

from threadpoolctl import threadpool_limits


def configure_tensorflow(threads: int) -> int:
    """Use these threads, and take GPU memory only as needed. Returns the number of usable GPUs.

    It must be called before TensorFlow runs anything.
    """
    import tensorflow as tf

    threadpool_limits(threads)
    tf.config.threading.set_intra_op_parallelism_threads(threads)
    tf.config.threading.set_inter_op_parallelism_threads(1)
    cards = tf.config.list_physical_devices("GPU")
    for card in cards:
        tf.config.experimental.set_memory_growth(card, True)
    return len(cards)
