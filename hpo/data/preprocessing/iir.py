"""Recursive filters: their designs, and running them along the last axis.

`scipy.signal` does the same, and the tests compare the two. But importing it takes longer than all
the rest of loading a decoder and making its first decision.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpo.data.recording import Array

# Samples are filtered in blocks of this many, each as a product of matrices.
_BLOCK = 64
_SAMPLES_IN_CACHE = 32_000


@dataclass(frozen=True, eq=False)
class IIR:
    """A chain of first-order stages, each with one complex zero and one complex pole."""

    zeros: Array
    poles: Array
    gain: float = 1

    def response(self, angles: Array) -> Array:
        """The complex gain at these frequencies, in radians a sample."""
        points = np.exp(1j * angles)
        response = np.full_like(points, self.gain)
        for zero, pole in zip(self.zeros, self.poles, strict=True):
            response *= (points - zero) / (points - pole)
        return response

    def at_rest(self, signals: Array) -> Array:
        """The state from which to `run` over these signals, if only zeros came before."""
        return np.zeros((*signals.shape[:-1], 2 * len(self.poles)))

    def run(self, signals: Array, state: Array) -> tuple[Array, Array]:
        """The filtered signals, and the state from which to go on."""
        leading, n_times = signals.shape[:-1], signals.shape[-1]
        n_in_blocks = n_times - n_times % _BLOCK
        filtered = np.empty(signals.shape)
        if n_in_blocks:
            blocks = signals[..., :n_in_blocks].reshape(*leading, -1, _BLOCK)
            filtered[..., :n_in_blocks], state = self._run_blocks(blocks, state)
        if n_in_blocks < n_times:
            rest = signals[..., None, n_in_blocks:]
            filtered[..., n_in_blocks:], state = self._run_blocks(rest, state)
        return filtered, state

    def forward_and_back(self, signals: Array, n_padded: int) -> Array:
        """With zero phase. Each end is first continued by its point reflection, and each pass
        starts as if its first sample had always been there."""
        rows = signals.reshape(-1, signals.shape[-1])
        n_rows = max(1, _SAMPLES_IN_CACHE // rows.shape[1])
        filtered = np.empty(rows.shape)
        for first in range(0, len(rows), n_rows):
            some = slice(first, first + n_rows)
            filtered[some] = self._forward_and_back(rows[some].astype(float), n_padded)
        return filtered.reshape(signals.shape)

    def _forward_and_back(self, rows: Array, n_padded: int) -> Array:
        padded = np.pad(rows, [(0, 0), (n_padded, n_padded)], "reflect", reflect_type="odd")
        gain_of_offset = self.response(np.zeros(1)).real
        for _ in range(2):
            offset = padded[..., :1]
            filtered, _ = self.run(padded - offset, self.at_rest(padded))
            padded = (filtered + gain_of_offset * offset)[..., ::-1]
        return padded[..., n_padded : n_padded + rows.shape[1]]

    def _run_blocks(self, blocks: Array, state: Array) -> tuple[Array, Array]:
        """`run` for successive blocks, (..., n_blocks, length)."""
        length = blocks.shape[-1]
        transitions, sample_to_state, state_to_output, sample_to_output = self._matrices
        added = _times(blocks, sample_to_state[-length:])
        states = np.concatenate([state[..., None, :], added], axis=-2)
        _accumulate(states, transitions[length])
        filtered = _times(blocks, sample_to_output[:length, :length])
        filtered += _times(states[..., :-1, :], state_to_output[:, :length])
        return filtered.reshape(*blocks.shape[:-2], -1), states[..., -1, :]

    @cached_property
    def _matrices(self) -> tuple[Array, Array, Array, Array]:
        """The filter in state-space form, for blocks of up to `_BLOCK` samples.

        A stage gives out its input plus (pole - zero) times its state. Its next state is its input
        plus its pole times its state. A row holds the states' real and then their imaginary parts.
        """
        outputs, inputs = self.poles - self.zeros, np.ones(len(self.poles))
        step = np.diag(self.poles) + np.triu(np.outer(outputs, inputs), 1)
        step = np.block([[step.real, step.imag], [-step.imag, step.real]])
        outputs, inputs = np.r_[outputs.real, -outputs.imag], self.gain * np.r_[inputs, 0 * inputs]
        powers = [np.eye(len(step))]
        for _ in range(_BLOCK):
            powers.append(powers[-1] @ step)
        transitions = np.array(powers)
        after_impulse = inputs @ transitions[:-1]
        impulse_response = np.r_[self.gain, after_impulse @ outputs]
        lags = np.arange(_BLOCK) - np.arange(_BLOCK)[:, None]
        return (
            transitions,
            after_impulse[::-1].copy(),
            (transitions[:-1] @ outputs).T,
            np.triu(impulse_response[lags]),
        )


def _accumulate(states: Array, transition: Array) -> None:
    """Add to each state, in order, what the transition leaves of the one before it.

    Neighbours are joined in pairs, and those again, so that there is no loop over the states.
    """
    if states.shape[-2] > 1:
        states[..., 1::2, :] += _times(states[..., :-1:2, :], transition)
    if states.shape[-2] > 2:
        _accumulate(states[..., 1::2, :], transition @ transition)
        states[..., 2::2, :] += _times(states[..., 1:-1:2, :], transition)


def _times(rows: Array, matrix: Array) -> Array:
    """`rows @ matrix` as one product, where NumPy would make one for each leading index."""
    return (rows.reshape(-1, len(matrix)) @ matrix).reshape(*rows.shape[:-1], -1)


def chain(filters: list[IIR]) -> IIR:
    """One filter after the other."""
    return IIR(
        np.array([zero for part in filters for zero in part.zeros]),
        np.array([pole for part in filters for pole in part.poles]),
        float(np.prod([part.gain for part in filters])),
    )


def butterworth(order: int, edge: float, kind: str, sfreq: float) -> IIR:
    """`kind` is "lowpass" or "highpass". The edge is at half power."""
    poles = -np.exp(1j * _angles(order))
    return _from_analog(np.zeros(order), poles, _warped(edge, sfreq), kind)


def butterworth_band(order: int, low: float, high: float, sfreq: float) -> IIR:
    """It has twice as many poles as its order."""
    low, high = _warped(low, sfreq), _warped(high, sfreq)
    middles = -np.exp(1j * _angles(order)) * (high - low) / 2
    offsets = np.sqrt(middles**2 - low * high)
    poles = np.r_[middles + offsets, middles - offsets]
    # The slower half of the poles goes with the zeros at 0 Hz, so that no stage has a huge gain.
    poles = poles[np.argsort(abs(poles))]
    centre = 2 * np.arctan(np.sqrt(low * high))
    return _with_unit_gain(np.repeat([1, -1], order), (1 + poles) / (1 - poles), centre)


def chebyshev2(order: int, edge: float, kind: str, sfreq: float, stopband_db: float) -> IIR:
    """The edge is at half power here too, and not where the stopband begins."""
    ripple, angles = np.sqrt(10 ** (stopband_db / 10) - 1), _angles(order)
    ratio = np.cosh(np.arccosh(ripple) / order)
    stop = _warped(edge, sfreq) * (ratio if kind == "lowpass" else 1 / ratio)
    poles = -np.sinh(np.arcsinh(ripple) / order + 1j * angles)
    return _from_analog(-1j * np.sin(angles), poles, stop, kind)


def notch(frequency: float, quality: float, sfreq: float) -> IIR:
    """Of second order. Its width at half power is the frequency over the quality."""
    angle = 2 * np.pi * frequency / sfreq
    gain = 1 / (1 + np.tan(angle / quality / 2))
    middle = gain * np.cos(angle)
    signs = np.array([1, -1])
    poles = middle + signs * np.emath.sqrt(middle**2 - 2 * gain + 1)
    return IIR(np.exp(1j * signs * angle), poles, gain)


def _angles(order: int) -> Array:
    """Of a Butterworth filter's poles, from the negative real axis."""
    return np.pi * np.arange(1 - order, order, 2) / (2 * order)


def _warped(frequency: float, sfreq: float) -> float:
    """The analog frequency that the bilinear transform moves to this one."""
    return float(np.tan(np.pi * frequency / sfreq))


def _from_analog(zeros: Array, poles: Array, edge: float, kind: str) -> IIR:
    """From an analog high-pass with its edge at 1, by the bilinear transform."""
    roots = np.array([zeros, poles])
    if kind == "lowpass":
        zeros, poles = (roots + edge) / (roots - edge)
        return _with_unit_gain(zeros, poles, 0)
    zeros, poles = (1 + edge * roots) / (1 - edge * roots)
    return _with_unit_gain(zeros, poles, np.pi)


def _with_unit_gain(zeros: Array, poles: Array, angle: float) -> IIR:
    return IIR(zeros, poles, 1 / abs(IIR(zeros, poles).response(np.array([angle]))[0]))
