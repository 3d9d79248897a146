"""TensorFlow's and PyTorch's errors, as the pool reads them."""

import keras
import pytest
import tensorflow as tf

from hpo.cluster.faults import describe, kind_of


def error_inside_a_graph():
    class Picks(keras.layers.Layer):
        def call(self, x):
            return tf.gather(x, tf.cast(x[0, :1] * 0 + 7, tf.int32), axis=1)

    crops = keras.Input((3,))
    model = keras.Model(crops, Picks()(keras.layers.Dense(2)(crops)))

    @tf.function(autograph=False)
    def step(x):
        return model(x)

    with pytest.raises(tf.errors.OpError) as caught:
        step(tf.ones((1, 3)))
    return caught.value


def test_the_cause_of_an_error_in_a_graph_is_kept_and_is_the_same_in_each_network():
    errors = [error_inside_a_graph() for _ in range(2)]
    assert str(errors[0]).index("is not in") > 2000 and str(errors[0]) != str(errors[1])
    assert set(map(describe, errors)) == {"InvalidArgumentError: indices[0] = 7 is not in [0, 2)"}
    assert kind_of(errors[0]) is None


def test_xlas_cause_is_kept_without_the_stack_that_follows_it():
    @tf.function(jit_compile=True, autograph=False)
    def step(x):
        return tf.strings.to_number(tf.strings.as_string(x))

    with pytest.raises(tf.errors.OpError) as caught:
        step(tf.ones(1))
    text = describe(caught.value)
    assert "No registered 'AsString'" in text
    assert not any(noise in text for noise in ("…", "File", "__inference"))


def test_of_several_root_errors_the_first_is_kept():
    message = (
        "2 root error(s) found.\n  (0) INTERNAL: No DNN in stream executor.\n"
        "\t [[{{node functional_3_1/conv1d_2/Conv2D}}]]\n\t [[while/_12]]\n"
        "  (1) CANCELLED: Function was cancelled\n0 successful operations.\n"
        "0 derived errors ignored. [Op:__inference_steps_812]"
    )
    error = tf.errors.InternalError(None, None, message)
    assert describe(error) == "InternalError: No DNN in stream executor."


@pytest.mark.parametrize(
    ("name", "message", "kind"),
    [
        ("InternalError", "'cuLaunchKernel' failed with 'CUDA_ERROR_INVALID_HANDLE'", "device"),
        ("FailedPreconditionError", "DNN library initialization failed.", "device"),
        ("UnknownError", "CUDNN_STATUS_EXECUTION_FAILED", "device"),
        ("ResourceExhaustedError", "OOM when allocating tensor with shape[9]", "memory"),
        ("InternalError", "Failed copying input tensor: Dst tensor is not initialized.", "memory"),
        ("InvalidArgumentError", "Incompatible shapes: [2] vs. [3]", None),
    ],
)
def test_what_may_be_a_machines_fault(name, message, kind):
    assert kind_of(getattr(tf.errors, name)(None, None, message)) == kind


@pytest.mark.parametrize(
    ("name", "message", "kind"),
    [
        ("OutOfMemoryError", "CUDA out of memory. Tried to allocate 20.00 MiB", "memory"),
        ("AcceleratorError", "CUDA error: out of memory", "memory"),
        ("AcceleratorError", "CUDA error: an illegal memory access was encountered", "device"),
        (None, "CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling cublasCreate", "memory"),
        (None, "cuDNN error: CUDNN_STATUS_NOT_INITIALIZED", "device"),
        (None, "GET was unable to find an engine to execute this computation", "device"),
        (None, "mat1 and mat2 shapes cannot be multiplied (2x8 and 4x2)", None),
        (None, "Expected all tensors to be on the same device, but found cuda:0 and cpu!", None),
    ],
)
def test_what_may_be_a_machines_fault_in_pytorch(name, message, kind):
    torch = pytest.importorskip("torch")
    assert kind_of((getattr(torch, name) if name else RuntimeError)(message)) == kind


def test_pytorch_without_memory_on_the_host():
    torch = pytest.importorskip("torch")
    with pytest.raises(RuntimeError) as caught:
        torch.empty(2**55)
    assert describe(caught.value) == "out of memory"


def test_a_long_message_keeps_both_ends():
    text = describe(ValueError(f"In the beginning {'and so on ' * 200} the cause"))
    assert len(text) < 450 and "In the beginning" in text and text.endswith("the cause")
