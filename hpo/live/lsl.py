"""Lab Streaming Layer: the EEG and the markers come in, and the probabilities go out.

Times are on this machine's LSL clock.
"""

import logging
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording.codes import as_code, match_classes
from hpo.errors import InputError
from hpo.live.events import Break, Connected, Cue, Decision, Event
from hpo.live.timing import Timing

# All in seconds.
_POLL = 0.005
_SILENCE = 1  # without samples for this long, there is no signal
_GIVEN_UP = 5  # and after this long the stream is looked for anew
_LOOKING = 1  # for all streams to answer
_OPENING = 2

_log = logging.getLogger("hpo")


def library() -> Any:
    try:
        import pylsl
    except ImportError:
        raise InputError("Lab Streaming Layer needs pylsl: pip install 'eeg-hpo[live]'.") from None
    except RuntimeError:
        raise InputError(
            "pylsl is installed, but cannot load its library liblsl. Install liblsl, or set "
            "PYLSL_LIB to its path."
        ) from None
    return pylsl


class Publisher:
    """An outlet with one channel for each class."""

    def __init__(self, name: str, classes: Sequence[str], step: float | None) -> None:
        pylsl, rate = library(), 1 / step if step else 0
        identity = f"eeg-hpo {name} {' '.join(classes)}"
        info = pylsl.StreamInfo(name, "Probabilities", len(classes), rate, "float32", identity)
        info.set_channel_labels(list(classes))
        self._outlet = pylsl.StreamOutlet(info)

    def publish(self, decision: Decision, *, is_live: bool) -> None:
        """A replayed decision is stamped with the present, since its time is the file's."""
        self._outlet.push_sample(decision.probabilities.tolist(), decision.time * is_live)


class _Inlet:
    """The stream of this name, or the only one of this type, whenever it is there."""

    def __init__(self, name: str | None, kind: str) -> None:
        self._pylsl, self.name, self._kind = library(), name, kind
        self._resolver = self._pylsl.ContinuousResolver(forget_after=_OPENING)
        self._faults = self._pylsl.util.LostError, self._pylsl.util.TimeoutError
        self._next_try = time.monotonic() + _LOOKING
        self.inlet: Any = None

    def open(self) -> Any:
        """The stream's description, if it could be opened just now."""
        if self.inlet or time.monotonic() < self._next_try or not (found := self._find()):
            return None
        flags = self._pylsl.proc_clocksync
        inlet = self._pylsl.StreamInlet(found, 60, recover=False, processing_flags=flags)
        try:
            info = inlet.info(_OPENING)
            inlet.time_correction(_OPENING)
            inlet.open_stream(_OPENING)
        except self._faults:
            self.close()
            return None
        self.inlet, self.name = inlet, info.name()
        return info

    def _find(self) -> Any:
        found = [
            info
            for info in self._resolver.results()
            if (info.name() == self.name if self.name else info.type().upper() == self._kind)
        ]
        if len(names := sorted({info.name() for info in found})) > 1:
            raise InputError(
                f"There are {len(names)} {self._kind} streams: {', '.join(names)}. Choose one "
                "with --stream."
            )
        return max(found, key=lambda info: info.created_at(), default=None)

    def pull(self) -> tuple[Any, Any]:
        if self.inlet:
            try:
                return self.inlet.pull_chunk(0.0, 4096)
            except self._faults:
                self.close()
        return [], []

    def close(self) -> None:
        self.inlet, self._next_try = None, time.monotonic() + _OPENING

    def absence(self) -> str:
        wanted = f"the stream '{self.name}'" if self.name else f"a stream of the type {self._kind}"
        seen = sorted({f"'{info.name()}' ({info.type()})" for info in self._resolver.results()})
        return f"Waiting for {wanted}. The network has {', '.join(seen) or 'no stream'}."


class Receiver:
    def __init__(
        self,
        pipeline: Pipeline,
        name: str | None,
        markers: str | None,
        *,
        cues: Sequence[str] = (),
        ch_names: Sequence[str] = (),
    ) -> None:
        self._pipeline, self._ch_names = pipeline, tuple(ch_names)
        self._eeg = _Inlet(name, "EEG")
        self._markers = _Inlet(markers, "MARKERS") if markers else None
        self._cue_codes = {as_code(code) for code in cues or filter(None, [pipeline.reading.cue])}
        self._label: str | None = None
        self._ignored: set[str] = set()

    def events(self, duration: float | None) -> Iterator[Event]:
        """Until `duration` has passed. Whenever the stream is away, it is waited for."""
        clock, eeg = library().local_clock, self._eeg
        timing, heard = None, clock()
        end, overdue = heard + (duration or math.inf), heard + 2 * _LOOKING
        while (now := clock()) < end:
            if info := eeg.open():
                found = self._describe(info)
                _log.warning(
                    f"{'Reading' if timing is None else 'The stream is back. Reading'} "
                    f"'{eeg.name}': {len(found.ch_names)} channels at {found.sfreq:g} Hz."
                )
                yield found
                timing, heard = Timing(found.sfreq), clock()
            if now > overdue:
                overdue = math.inf
                for inlet in filter(None, (eeg, self._markers)):
                    if not inlet.inlet:
                        _log.warning(inlet.absence())
            yield from self._cues()
            values, times = eeg.pull()
            if timing and len(times):
                heard = now
                yield from timing.check(np.array(values, float).T, np.array(times))
                continue
            if timing and not eeg.inlet:
                yield Break(now, f"The stream '{eeg.name}' has gone. Waiting for it to return.")
            elif timing and now - heard > _SILENCE:
                yield Break(now, f"The stream '{eeg.name}' sends no samples. Check the headset.")
                if now - heard > _GIVEN_UP:
                    eeg.close()
            time.sleep(_POLL)
        if timing is None:
            raise InputError(
                f"No stream came in {duration:g} s. {eeg.absence()} Start the headset's LSL "
                "program, or try a recording with --replay."
            )

    def _describe(self, info: Any) -> Connected:
        name, n_channels = info.name(), info.channel_count()
        if not info.nominal_srate() or info.channel_format() == library().cf_string:
            raise InputError(
                f"The stream '{name}' has no regular rate, or holds text, so it is no EEG. Choose "
                "another with --stream."
            )
        names = self._ch_names or _labels(info)
        if self._ch_names and len(names) != n_channels:
            raise InputError(
                f"--channels names {len(names)} channels, but the stream '{name}' has "
                f"{n_channels}. Name each one, in order."
            )
        if len(names) != n_channels:
            known = self._pipeline.ch_names, self._pipeline.reading.columns or ()
            names = next((each for each in known if len(each) == n_channels), ())
            if not names:
                raise InputError(
                    f"The stream '{name}' does not name its {n_channels} channels. Name them in "
                    f"order with --channels. The decoder needs {', '.join(known[0])}."
                )
            _log.warning(
                f"The stream '{name}' does not name its channels, so they are taken to be "
                f"{', '.join(names)}, as in training. --channels gives other names."
            )
        return Connected(info.nominal_srate(), names)

    def _cues(self) -> Iterator[Cue]:
        if not (markers := self._markers):
            return
        if markers.open():
            _log.warning(f"Reading cues from '{markers.name}'.")
        was_open = bool(markers.inlet)
        for (value, *_), stamp in zip(*markers.pull(), strict=True):
            code, classes = as_code(value), self._pipeline.classes
            number = match_classes([code], classes, {})[0].get(code)
            # Where one marker starts every trial, the class's own marker has come before it.
            self._label = self._label if number is None else list(classes)[number]
            if code in self._cue_codes if self._cue_codes else number is not None:
                yield Cue(stamp, self._label)
                self._label = None
            elif number is None and code not in self._ignored and len(self._ignored) < 10:
                self._ignored.add(code)
                _log.warning(f"The marker '{code}' is no cue. `--cue {code}` makes it one.")
        if was_open and not markers.inlet:
            _log.warning(f"The stream '{markers.name}' has gone. Waiting for it to return.")


def _labels(info: Any) -> tuple[str, ...]:
    labels, channel = [], info.desc().child("channels").child("channel")
    while not channel.empty():
        labels.append(channel.child_value("label") or channel.child_value("name"))
        channel = channel.next_sibling("channel")
    return tuple(labels) if any(labels) else ()
