"""A rate, and the gaps in it, from timestamps that are rounded and jittered."""

import numpy as np
from scipy import ndimage

from hpo.data.recording import Array
from hpo.errors import InputError

_USUAL_RATES = (
    50,
    100,
    125,
    128,
    160,
    200,
    220,
    250,
    256,
    300,
    500,
    512,
    600,
    1000,
    1024,
    1200,
    2000,
    2048,
)
_SMOOTHING = 513  # samples; longer than a wireless link holds its packets back
_SLOWEST = 16  # Hz; anything slower is a clock in a smaller unit than seconds


def rate_and_gaps(times: Array, expected: float | None = None) -> tuple[float, tuple[int, ...]]:
    """Timestamps may be in s, ms, µs or ns. A rate within 1% of the expected one is that one."""
    known = np.flatnonzero(np.isfinite(times))
    if len(known) > 1:
        times = np.interp(np.arange(len(times)), known, times[known] - times[known[0]])
    lag = max(1, min(256, len(times) // 8))
    step = float(np.median(times[lag:] - times[:-lag])) / lag if len(known) > 1 else 0.0
    if not step > 0:
        raise InputError(
            "its timestamps do not rise. Export them in full, or delete that column and give "
            "`sfreq:` under `data:`."
        )
    gaps = _gaps(times / step - np.arange(len(times)))
    longest = max(np.split(times, gaps), key=len)
    if len(longest) > lag:
        step = np.polyfit(np.arange(len(longest)), longest, 1)[0]
    rate = 1 / step
    while 0 < rate < _SLOWEST:
        rate *= 1000
    nearest = min(_USUAL_RATES, key=lambda usual: abs(usual / rate - 1))
    close = [usual for usual in (expected, nearest) if usual and abs(usual / rate - 1) < 0.01]
    return float(close[0] if close else round(rate, 1)), gaps


def _gaps(lateness: Array) -> tuple[int, ...]:
    """Where the samples fall behind the clock, or jump ahead, and stay so. Jitter comes back."""
    level = ndimage.median_filter(lateness, _SMOOTHING, mode="nearest")
    jitter = np.percentile(np.abs(lateness - level), 95)
    edges = np.arange(1, len(lateness))
    reach = _SMOOTHING // 2
    shifts = level[np.minimum(edges + reach, len(level) - 1)] - level[np.maximum(edges - reach, 0)]
    jumps, least = np.diff(lateness), max(0.75, 3 * jitter)
    return tuple(edges[(np.abs(shifts) > least) & (np.abs(jumps) > least)].tolist())


def counter_gaps(counter: Array) -> tuple[int, ...]:
    """Where a sample counter skips, other than by starting over from its top."""
    steps = np.diff(counter)
    if not len(steps) or np.mean(steps == 1) < 0.9:
        return ()
    wraps = (counter[:-1] == np.nanmax(counter)) & (counter[1:] <= 1)
    return tuple((np.flatnonzero((steps != 1) & ~wraps) + 1).tolist())
