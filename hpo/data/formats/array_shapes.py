"""What the axes of a plain array are. Where its shape does not show that, the file is refused."""

from collections.abc import Callable
from itertools import permutations

import numpy as np

from hpo.data.errors import ReadingError
from hpo.data.formats.options import ReadOptions
from hpo.data.formats.variables import Variables
from hpo.data.recording import Array
from hpo.data.recording.markers import has_few_steps, looks_like_marker
from hpo.errors import InputError

AXES = ("trials", "channels", "times")
_MOST_CHANNELS = 260


def channels_first(signals: Array, n_channels: int) -> Array:
    """A 2-D array as channels × samples. `n_channels` is 0 where it is not known."""
    if signals.shape.count(n_channels) == 1:
        return signals if len(signals) == n_channels else signals.T
    return signals if len(signals) <= signals.shape[1] else signals.T


def joined_blocks(
    signals: Array, variables: Variables
) -> tuple[Array, Variables, tuple[int, ...]] | None:
    """Blocks end to end, if some marker has a value for each of their samples: the signals as
    channels × samples, the variables with such markers flat, and where the blocks meet."""
    for blocks, channels, times in permutations(range(3)):
        shape = signals.shape[blocks], signals.shape[times]
        if shape[1] < max(signals.shape):
            continue
        flat = {
            name: (array if array.shape == shape else array.T).ravel()
            for name, array in variables.items()
            if array.shape in (shape, shape[::-1]) and array.dtype.kind in "biuf"
        }
        # One-hot labels have such a shape too, but only a cue's code comes and goes within a row.
        if any(
            looks_like_marker(values.astype(float))
            and np.median(np.count_nonzero(np.diff(values.reshape(shape)), axis=1)) > 2
            for values in flat.values()
        ):
            joined = signals.transpose(channels, blocks, times).reshape(signals.shape[channels], -1)
            return joined, variables | flat, tuple(range(shape[1], joined.shape[1], shape[1]))
    return None


def trial_axis(signals: Array, labels: Array) -> int | None:
    """The axis of a 2-D array that is one channel's trials, since it has these labels."""
    if labels.size not in signals.shape or len(set(labels.flat)) > labels.size / 2:
        return None
    axis = signals.shape.index(labels.size)
    if labels.size < max(signals.shape):
        return axis
    # With more trials than samples: a marker would seldom change, and its signal would be smooth.
    along, across = (
        np.median(np.abs(np.diff(signals[:200, :200], axis=a))) for a in (axis, 1 - axis)
    )
    changes = not has_few_steps(np.unique(labels, return_inverse=True)[1].ravel().astype(float))
    return axis if changes and across < 0.7 * along and min(signals.shape) > 30 else None


def find_axes(signals: Array, n_labels: int, n_names: int, options: ReadOptions) -> tuple[int, ...]:
    """Which axes are the trials, the channels and the times."""
    if options.axes is not None:
        return tuple(options.axes.index(axis) for axis in AXES)
    shape = signals.shape
    if shape[1] == 1 < shape[2] and n_labels in (0, shape[0]):
        return 0, 1, 2
    if n_labels and n_labels not in shape:
        raise InputError(
            f"there are {n_labels} labels, but the signals have the shape {shape}. "
            "Give one label for each trial."
        )
    clues: list[Callable[[int, int, int], bool]] = [
        lambda trials, _, __: shape[trials] == n_labels,
        lambda _, channels, __: shape[channels] == n_names,
        lambda _, channels, times: (shape[channels], shape[times]) == options.training_shape,
        lambda _, channels, __: shape[channels] == len(options.channels or ()),
        lambda _, channels, __: shape[channels] <= _MOST_CHANNELS,
        # Neighbouring samples are alike; neighbouring trials are not.
        lambda trials, _, times: _roughness(signals, times) < 0.7 * _roughness(signals, trials),
        lambda _, channels, times: (
            shape[times] >= 2 * shape[channels]
            and _roughness(signals, times) < 1.2 * _roughness(signals, channels)
        ),
        lambda trials, channels, times: (
            not n_labels and shape[channels] < shape[trials] < shape[times]
        ),
        lambda *order: options.training_shape is not None and order == (0, 1, 2),
    ]
    orders = list(permutations(range(3)))
    for clue in clues:
        orders = [order for order in orders if clue(*order)] or orders
        if len(orders) == 1:
            return orders[0]
    example = ", ".join(AXES[orders[0].index(axis)] for axis in range(3))
    raise ReadingError(
        f"the shape {shape} does not show which axis is which.",
        in_study=f"Say it under `data:`, as in `axes: [{example}]`.",
    )


def _roughness(signals: Array, axis: int) -> float:
    steps = np.abs(np.diff(signals[:64, :64, :64].astype(float), axis=axis))
    return float(np.median(np.nan_to_num(steps))) if steps.size else np.inf
