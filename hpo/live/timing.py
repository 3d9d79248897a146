"""What a stream's time stamps say of it: which clock it uses, where samples were lost, and whether
its rate is true. All times are in seconds."""

import logging
import time
from collections.abc import Callable, Iterator

import numpy as np

from hpo.data.recording import Array
from hpo.live.events import Break, Samples

# Seconds. Many headsets stamp samples as they arrive, so a shorter gap cannot be told from jitter.
# The limit rises with the jitter that a stream shows, from the first of these to the second.
_SHORTEST_GAP, _MOST_JITTER = 0.05, 0.5
_SILENCE, _LONGEST_BLOCK = 1, 4
_RATE_SECONDS = 5
_RATE_TOLERANCE = 0.05
BUFFERED = 60  # of signal, in an inlet
_NEAR = 2 * BUFFERED  # a stamp this close to a clock's present was made by that clock


class Clocks:
    """The clocks that senders stamp with. Streams that share one get the same shift."""

    def __init__(self, local_clock: Callable[[], float]) -> None:
        self._local_clock = local_clock
        self._offsets = [local_clock() - time.time()]

    def shift_of(
        self, name: str | None, stamps: Array, correction: float
    ) -> Callable[[float], float]:
        """From a stream's first stamps: what to add to its stamps, given LSL's correction then.

        That correction holds only for the sender's LSL clock, and so not for Unix time.
        """
        now = self._local_clock()
        if abs(stamps[0] + correction - now) < _NEAR:
            return lambda correction: correction
        offset = min(self._offsets, key=lambda offset: abs(stamps[0] + offset - now))
        if abs(stamps[0] + offset - now) >= _NEAR:
            offset = now - stamps[-1]
            self._offsets.append(offset)
            logging.getLogger("hpo").warning(
                f"The stream '{name}' is stamped neither with LSL's clock nor with Unix time, so "
                "its times are taken from its arrival. Cues may be off by the sender's delay."
            )
        return lambda _: offset


def spread(times: Array, sfreq: float) -> Array:
    """Where a block was stamped sample by sample as it was sent, count back from its last stamp.

    A sample was recorded at least one period before the next, so none moves further than it must.
    """
    if not _are_bunched(times, sfreq):
        return times
    steady = np.arange(len(times)) / sfreq
    jumps_back = np.flatnonzero(np.diff(times) <= -_MOST_JITTER) + 1
    lags = np.split(times - steady, jumps_back)
    return steady + np.concatenate([np.minimum.accumulate(lag[::-1])[::-1] for lag in lags])


def _are_bunched(times: Array, sfreq: float) -> bool:
    return bool((abs(np.diff(times)) < 0.5 / sfreq).any())


class Timing:
    def __init__(self, sfreq: float) -> None:
        self._sfreq, self._jitter = sfreq, 0.0
        self._previous: float | None = None
        self._n_counted, self._seconds = 0, 0.0
        self._wrong_rate: str | None = None

    def may_be_cut_short(self, times: Array) -> bool:
        """Whether these may be the first samples of a block whose stamps bunch."""
        if self._previous is None:
            return True
        late = np.diff(times, prepend=self._previous) - 1 / self._sfreq
        return bool(late.max() > _SHORTEST_GAP) or _are_bunched(times, self._sfreq)

    def check(self, values: Array, times: Array) -> Iterator[Samples | Break]:
        """These samples, with a break at each gap; or only a break, while the rate is wrong."""
        period, times = 1 / self._sfreq, spread(times, self._sfreq)
        steps = np.diff(
            times, prepend=times[0] - period if self._previous is None else self._previous
        )
        self._previous, late = times[-1], steps - period
        # Jitter makes some stamps early, which lost samples never do.
        early = -late[late > -_MOST_JITTER].min(initial=0)
        self._jitter = max(self._jitter, early)
        limit = max(_SHORTEST_GAP, period / 2, min(2 * self._jitter, _MOST_JITTER))
        is_gap = (late > limit) | (late <= -_MOST_JITTER)
        self._measure_rate(steps[~is_gap])
        if self._wrong_rate:
            yield Break(times[-1], self._wrong_rate)
            return
        first = 0
        for gap in np.flatnonzero(is_gap).tolist():
            if gap > first:
                yield Samples(values[:, first:gap], times[first:gap])
            reason = f"The stream has a gap of {late[gap]:.2f} s. Check the headset's connection."
            if late[gap] < 0:
                reason = f"The stream's clock jumped back by {-late[gap]:.2f} s."
            yield Break(times[gap], reason)
            first = gap
        yield Samples(values[:, first:], times[first:])

    def _measure_rate(self, steps: Array) -> None:
        self._n_counted += len(steps)
        self._seconds += steps.sum()
        if self._n_counted < _RATE_SECONDS * self._sfreq:
            return
        measured = self._n_counted / max(self._seconds, 1e-9)
        if abs(_RATE_SECONDS * (self._sfreq / measured - 1)) <= (
            _RATE_SECONDS * _RATE_TOLERANCE + self._jitter
        ):
            self._wrong_rate = None
        elif not self._wrong_rate:
            self._wrong_rate = (
                f"The stream declares {self._sfreq:g} Hz, but its samples come at "
                f"{measured:.0f} Hz. Correct the rate in the program that sends it, or look for "
                "lost packets."
            )
        self._n_counted, self._seconds = 0, 0.0


class Silence:
    """When a stream counts as silent. One that sends long blocks is quiet for as long between."""

    def __init__(self, now: float, sfreq: float) -> None:
        self._sfreq, self._block_began, self._seconds = sfreq, now, 0.0
        self.begins = now + _SILENCE + _LONGEST_BLOCK

    def hear(self, now: float, n_samples: int) -> None:
        if now > self._block_began + _MOST_JITTER:
            self._block_began, self._seconds = now, 0.0
        self._seconds += n_samples / self._sfreq
        # Only what came faster than it was recorded tells of a pause to come.
        ahead = self._seconds - (now - self._block_began)
        self.begins = now + _SILENCE + min(max(ahead, 0), _LONGEST_BLOCK)
