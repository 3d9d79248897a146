"""Plain arrays whose shape hides what they are: blocks with markers, one channel's trials, and a
clock among the signals."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from hpo.data.events.triggers import has_few_steps, looks_like_marker
from hpo.data.formats.clock import read_clock
from hpo.data.recording import Array, Hints, Recording

Variables = dict[str, Array]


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
            looks_like_marker(own.astype(float))
            and np.median(np.count_nonzero(np.diff(own.reshape(shape)), axis=1)) > 2
            for own in flat.values()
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


def with_clock(recording: Recording, others: list[Array], hints: Hints) -> Recording:
    """The rate and the gaps from a row or a variable of time stamps, if nothing else gives it."""
    if recording.sfreq or (hints.sfreq and not hints.decoding):
        return recording
    for values in (*others, *recording.signals):
        steps = np.diff(values[:2000].astype(float))
        rises = len(steps) > 50 and (steps >= 0).all() and np.mean(steps > 0) > 0.5
        if rises and steps.mean() != 1:  # which counts samples
            clock = read_clock(values.astype(float), hints.sfreq)
            gaps = tuple(sorted({*recording.gaps, *clock.gaps}))
            return replace(recording, sfreq=clock.rate, gaps=gaps)
    return recording
