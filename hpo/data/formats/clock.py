"""A rate, the gaps in it and each sample's time, from timestamps that are rounded and jittered."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from hpo.data.errors import ReadingError
from hpo.data.formats.options import ReadOptions
from hpo.data.recording import Array, Damage, Recording, runs_of
from hpo.errors import InputError

SLOWEST = 16  # Hz; nothing slower is EEG
_FASTEST_GUESS = 5000  # Hz
_USUAL_RATES = (
    *(50, 100, 125, 128, 160, 200, 220, 250, 256, 300),
    *(500, 512, 600, 1000, 1024, 1200, 2000, 2048),
)
_TOLERANCE = 0.01  # how far an amplifier's clock may be from its nominal rate
_SMOOTHING = 513  # samples; longer than a wireless link holds its packets back
_FINE_SMOOTHING = 33
_MOST_LOST = 0.25  # beyond this share, it is another rate rather than lost samples


@dataclass(frozen=True, eq=False)
class Clock:
    rate: float
    times: Array  # of each sample in seconds, without the jitter
    gaps: tuple[int, ...] = ()
    damage: tuple[Damage, ...] = ()  # where samples were lost that cannot be placed exactly


def unit_by_size(times: Array) -> float | None:
    """The seconds in one unit, for times since 1970."""
    size = float(np.nanmedian(times)) if np.isfinite(times).any() else 0.0
    return next((unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if 9e8 < size * unit < 4e9), None)


def read_clock(stamps: Array, expected: float | None = None, unit: float | None = None) -> Clock:
    """`unit` is the seconds in one unit of the stamps, if known; else it is s, ms, µs or ns.

    A rate within 1% of the expected one is that one.
    """
    known = np.flatnonzero(np.isfinite(stamps))
    if len(known) < 2:
        raise _no_rise()
    origin, samples = stamps[known[0]], np.arange(len(stamps))
    times = np.interp(samples, known, stamps[known] - origin)
    # A stamp that is missing at either end continues the others.
    beyond = np.minimum(samples - known[0], 0) + np.maximum(samples - known[-1], 0)
    if beyond.any():
        times += beyond * np.median(np.diff(times[known]) / np.diff(known))
    lag = max(1, min(256, len(times) // 8))
    step = float(np.median(times[lag:] - times[:-lag])) / lag or times[-1] / len(times)
    if not step > 0:
        raise _no_rise()
    unit = unit or unit_by_size(stamps) or _likely_unit(step, expected)
    times, step = times * unit, step * unit
    step = _step_between_losses(times, step, expected)
    gaps = _gaps(times / step - samples)
    even, fitted = _straighten(times, gaps, step)
    damage: tuple[Damage, ...] = ()
    if slips := _slips(times, gaps, fitted, expected):
        fitted, even, damage = slips
    rate = _usual(1 / fitted, expected) or round(1 / fitted, 1) or 1 / fitted
    return Clock(rate, even + origin * unit, gaps, damage)


def with_clock(recording: Recording, stamp_lists: list[Array], options: ReadOptions) -> Recording:
    """The rate and the gaps from a variable or a row of time stamps, if nothing else gives it."""
    if recording.sfreq or options.sfreq:
        return recording
    for values in (*stamp_lists, *recording.signals):
        steps = np.diff(values[:2000].astype(float))
        rises = len(steps) > 50 and (steps >= 0).all() and np.mean(steps > 0) > 0.5
        if rises and steps.mean() != 1:  # which counts samples
            clock = read_clock(values.astype(float), options.training_sfreq)
            gaps = tuple(sorted({*recording.gaps, *clock.gaps}))
            return replace(recording, sfreq=clock.rate, gaps=gaps)
    return recording


def _no_rise() -> InputError:
    return ReadingError(
        "its timestamps do not rise.",
        in_study="Export them in full, or delete that column and give `sfreq:` under `data:`.",
        with_decoder="Export them in full, or delete that column.",
    )


def _likely_unit(step: float, expected: float | None) -> float:
    unit = 1.0
    while 1 / (step * unit) < SLOWEST:
        unit /= 1000
    rate = 1 / (step * unit)
    too_fast = rate > _FASTEST_GUESS and _usual(rate, expected) is None
    return min(1.0, unit * 1000) if too_fast else unit


def _usual(rate: float, expected: float | None) -> float | None:
    nearest = min(_USUAL_RATES, key=lambda usual: abs(usual / rate - 1))
    close = (usual for usual in (expected, nearest) if usual and abs(usual / rate - 1) < _TOLERANCE)
    return next(map(float, close), None)


def _step_between_losses(times: Array, step: float, expected: float | None) -> float:
    """On a steady clock each lost sample shows as a double step, however many are lost."""
    steps = np.diff(times)
    single = np.abs(steps / step - 1) < 0.5
    if np.mean(single) < 1 - _MOST_LOST or np.mean(steps < step / 2) > 0.001:
        return step
    true_step = float(steps[single].mean())
    return true_step if true_step < step * 0.998 and _usual(1 / true_step, expected) else step


def _gaps(lateness: Array) -> tuple[int, ...]:
    """Where the samples fall behind the clock, or jump ahead, and stay so. Jitter comes back."""
    level = scipy.ndimage.median_filter(lateness, _SMOOTHING, mode="nearest")
    jitter = np.percentile(np.abs(lateness - level), 95)
    edges = np.arange(1, len(lateness))
    reach = _SMOOTHING // 2
    shifts = level[np.minimum(edges + reach, len(level) - 1)] - level[np.maximum(edges - reach, 0)]
    jumps, least = np.diff(lateness), max(0.75, 3 * jitter)
    return tuple(edges[(np.abs(shifts) > least) & (np.abs(jumps) > least)].tolist())


def _straighten(times: Array, gaps: tuple[int, ...], step: float) -> tuple[Array, float]:
    """Lines of one slope through the stretches between the gaps, and that slope."""
    samples = np.arange(len(times))
    stretch = np.searchsorted(gaps, samples, side="right")
    sizes = np.bincount(stretch)
    x, y = (v - (np.bincount(stretch, v) / sizes)[stretch] for v in (samples, times))
    slope = float(x @ y / (x @ x)) if x.any() and x @ y > 0 else step
    return times - y + slope * x, slope


def _slips(
    times: Array, gaps: tuple[int, ...], step: float, expected: float | None
) -> tuple[float, Array, tuple[Damage, ...]] | None:
    """The true step, the times and the damage, where jitter hides each loss but not their sum.

    The lateness of the samples is then a staircase: level at the true rate, rising where they are
    lost. A slow clock gives a straight line instead.
    """
    samples, reach = np.arange(len(times)), _FINE_SMOOTHING // 2
    if len(times) < 8 * _FINE_SMOOTHING:
        return None
    rates = [rate for rate in (expected, *_USUAL_RATES) if rate]
    for rate in (r for r in rates if 1 - _MOST_LOST < 1 / (step * r) < 1 - _TOLERANCE / 2):
        lateness = times * rate - samples
        jumps = np.zeros(len(times))
        jumps[list(gaps)] = np.diff(lateness, prepend=0)[list(gaps)]
        lateness -= np.cumsum(jumps)
        smooth = scipy.ndimage.median_filter(lateness, _FINE_SMOOTHING, mode="nearest")
        stairs = scipy.optimize.isotonic_regression(smooth).x
        ahead, behind = np.minimum(samples + reach, len(times) - 1), np.maximum(samples - reach, 0)
        rises = stairs[ahead] - stairs[behind]
        steep = rises > max(1.0, float(np.std(lateness - stairs)))
        total = stairs[-1] - stairs[0]
        is_level = np.diff(stairs, prepend=stairs[0])[~steep].sum() < 0.3 * total
        if is_level and np.mean(steep) < 0.5 and np.std(smooth - stairs) < 1.5:
            damage = tuple(Damage(*span, "samples were lost", True) for span in runs_of(steep))
            return 1 / rate, (samples + stairs + np.cumsum(jumps)) / rate, damage
    return None


def counter_gaps(counter: Array) -> tuple[int, ...]:
    """Where a sample counter skips, other than by starting over from its top."""
    steps = np.diff(counter)
    moves = np.isfinite(steps) & (steps != 0)  # some boards send two samples under one number
    if np.sum(moves) * 3 < len(steps) or not len(steps):
        return ()
    step = np.median(steps[moves])
    if step not in (1, 2) or np.mean(steps[moves] == step) < 0.7:
        return ()
    period = np.nanmax(counter) - np.nanmin(counter) + step
    skips = (moves if np.mean(moves) < 0.9 else np.isfinite(steps)) & (steps % period != step)
    return tuple((np.flatnonzero(skips) + 1).tolist())


def place(moments: Array, times: Array, gaps: tuple[int, ...], rate: float) -> Array:
    """The sample at each of these times on the recording's own clock.

    A moment in a gap is put between its two samples, where no trial can start, and one outside the
    recording stays outside.
    """
    times = np.maximum.accumulate(times)
    samples = np.interp(moments, times, np.arange(len(times)))
    beyond = np.minimum(moments - times[0], 0) + np.maximum(moments - times[-1], 0)
    after = np.searchsorted(times, moments).clip(1, len(times) - 1)
    distance = np.minimum(moments - times[after - 1], times[after] - moments)
    in_gap = np.isin(after, gaps) & (distance * rate > 1)
    return np.where(in_gap, after - 0.5, np.rint(samples + beyond * rate))


def recorded_lengths(onsets: Array, lengths: Array, recording: Recording) -> Array:
    """Events' lengths on the clock, in samples, without the time that falls into a gap."""
    times, rate = recording.times, recording.sfreq
    if times is None or rate is None or not recording.gaps:
        return lengths
    lengths = lengths.copy()
    for gap in recording.gaps:
        if not 0 < gap < len(times):
            continue
        n_missing = max(0, round((times[gap] - times[gap - 1]) * rate) - 1)
        spans_it = (onsets < gap) & (onsets + lengths > gap)
        lengths[spans_it] = np.maximum(lengths - n_missing, gap - onsets)[spans_it]
    return lengths
