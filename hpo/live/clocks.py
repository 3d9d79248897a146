"""Senders' time stamps → this machine's LSL clock. All times are in seconds."""

import logging
import time
from collections.abc import Callable

from hpo.data.recording import Array

BUFFERED = 60  # of signal, in an inlet
_NEAR = 2 * BUFFERED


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
            self._offsets.append(offset := now - stamps[-1])
            logging.getLogger("hpo").warning(
                f"The stream '{name}' is stamped neither with LSL's clock nor with Unix time, so "
                "its times are taken from its arrival. Cues may be off by the sender's delay."
            )
        return lambda _: offset
