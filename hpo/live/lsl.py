"""Lab Streaming Layer: the EEG and the markers come in, and the probabilities go out.

Times are on this machine's LSL clock.
"""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording import Array
from hpo.errors import InputError
from hpo.live.cues import CueFinder
from hpo.live.events import Break, Connected, Cue, Decision, Event, Symbol
from hpo.live.timing import BUFFERED, Clocks, Silence, Timing
from hpo.text import decode

# All in seconds.
_POLL = 0.005
_REST_OF_BLOCK = 0.02  # for a sender to push the samples that it has in hand
_GIVEN_UP = 4  # after this long without signal, the stream is looked for anew
_LOOKING = 1  # for all streams to answer
_OPENING = 2

_SAMPLES_AT_ONCE = 4096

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
    """An outlet with one channel for each class. With `markers`, which is "symbols" or "commands",
    another outlet has those."""

    def __init__(
        self, name: str, classes: Sequence[str], step: float | None, *, markers: str | None = None
    ) -> None:
        pylsl, rate = library(), 1 / step if step else 0
        identity = f"eeg-hpo {name} {' '.join(classes)}"
        info = pylsl.StreamInfo(name, "Probabilities", len(classes), rate, "float32", identity)
        info.set_channel_labels(list(classes))
        self._outlet = pylsl.StreamOutlet(info)
        if markers:
            info = pylsl.StreamInfo(
                f"{name}-{markers}", "Markers", 1, 0, "string", f"{identity} {markers}"
            )
            self._markers = pylsl.StreamOutlet(info)

    def publish(self, decision: Decision | Symbol, *, is_live: bool) -> None:
        """A replayed decision is stamped with the present, since its time is the file's."""
        stamp = decision.time if is_live else 0.0  # which LSL takes for the present
        if isinstance(decision, Decision):
            self._outlet.push_sample(decision.probabilities.tolist(), stamp)
        if marker := decision.command if isinstance(decision, Decision) else decision.name:
            self._markers.push_sample([marker], stamp)


class _Inlet:
    """The stream of this name or source ID, or the only one of this type, whenever it is there."""

    def __init__(self, name: str | None, kind: str, clocks: Clocks) -> None:
        self._pylsl, self.name, self._kind, self._clocks = library(), name, kind, clocks
        self._resolver = self._pylsl.ContinuousResolver(forget_after=_OPENING)
        self._faults = self._pylsl.util.LostError, self._pylsl.util.TimeoutError
        self._next_try = time.monotonic() + _LOOKING
        self._source: str | None = None
        self._shift: Callable[[float], float] | None = None
        self.inlet: Any = None

    def open(self) -> Any:
        """The stream's description, if it could be opened just now."""
        if self.inlet or time.monotonic() < self._next_try or not (listed := self._find()):
            return None
        inlet = self._pylsl.StreamInlet(listed, BUFFERED, recover=False, as_numpy=True)
        try:
            info = inlet.info(_OPENING)
            inlet.time_correction(_OPENING)
            inlet.open_stream(_OPENING)
        except self._faults:
            self.close()
            return None
        if self._source not in (None, _source(listed)):
            _log.warning(f"The stream '{self.name}' now comes from {_source(listed)}.")
        self.inlet, self._source, self._shift = inlet, _source(listed), None
        self.name = self.name or _text(info.name)
        return info

    def _find(self) -> Any:
        matching = [info for info in self._resolver.results() if self._is_wanted(info)]
        if self._source:
            # A sender that has restarted is listed twice for a moment.
            same_source = [info for info in matching if _source(info) == self._source]
            return max(same_source or matching, key=lambda info: info.created_at(), default=None)
        if len(matching) > 1:
            listed = sorted(f"'{_text(info.name)}' from {_source(info)}" for info in matching)
            flag = "--stream" if self._kind == "EEG" else "--markers"
            raise InputError(
                f"There are {len(matching)} {self._kind} streams: {', '.join(listed)}. Give {flag} "
                "the name or the source ID that only one of them has, or stop the others."
            )
        return next(iter(matching), None)

    def _is_wanted(self, info: Any) -> bool:
        if self.name:
            return self.name in (_text(info.name), _text(info.source_id))
        return _text(info.type).upper() == self._kind

    def pull(self, may_be_cut_short: Callable[[Array], bool] | None = None) -> tuple[Array, Array]:
        """All that has come: (n_samples, n_channels), and the stamps on this machine's clock."""
        try:
            if self.inlet and (parts := self._drain()):
                correction = self.inlet.time_correction(_OPENING)
                values, stamps = map(np.concatenate, zip(*parts, strict=True))
                self._shift = self._shift or self._clocks.shift_of(self.name, stamps, correction)
                if may_be_cut_short and may_be_cut_short(stamps + self._shift(correction)):
                    time.sleep(_REST_OF_BLOCK)
                    values, stamps = map(np.concatenate, zip(*parts, *self._drain(), strict=True))
                return values, stamps + self._shift(correction)
        except self._faults:
            self.close()
        return np.empty((0, 1)), np.empty(0)

    def _drain(self) -> list[tuple[Array, Array]]:
        parts = [self.inlet.pull_chunk(0.0, _SAMPLES_AT_ONCE)]
        while len(parts[-1][1]) == _SAMPLES_AT_ONCE:
            parts.append(self.inlet.pull_chunk(0.0, _SAMPLES_AT_ONCE))
        return [part for part in parts if len(part[1])]

    def close(self) -> None:
        self.inlet, self._next_try = None, time.monotonic() + _OPENING

    def absence(self) -> str:
        wanted = f"the stream '{self.name}'" if self.name else f"a stream of the type {self._kind}"
        seen = {f"'{_text(info.name)}' ({_text(info.type)})" for info in self._resolver.results()}
        return f"Waiting for {wanted}. The network has {', '.join(sorted(seen)) or 'no stream'}."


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
        clocks = Clocks(library().local_clock)
        self._eeg = _Inlet(name, "EEG", clocks)
        self._markers = _Inlet(markers, "marker", clocks) if markers else None
        self._finder, self._marker_rate = CueFinder(pipeline, cues), 0.0

    def events(self, duration: float | None) -> Iterator[Event]:
        """Until `duration` has passed. Whenever the stream is away, it is waited for."""
        clock, eeg = library().local_clock, self._eeg
        timing, silence, began = None, Silence(0, 1), clock()
        end, overdue = began + (duration or math.inf), began + 2 * _LOOKING
        while (now := clock()) < end:
            if info := eeg.open():
                connected = self._describe(info)
                _log.warning(
                    f"{'Reading' if timing is None else 'The stream is back. Reading'} "
                    f"'{eeg.name}': {len(connected.ch_names)} channels at {connected.sfreq:g} Hz."
                )
                yield connected
                timing, silence = Timing(connected.sfreq), Silence(clock(), connected.sfreq)
            if now > overdue:
                overdue = math.inf
                for inlet in filter(None, (eeg, self._markers)):
                    if not inlet.inlet:
                        _log.warning(inlet.absence())
            yield from self._cues()
            values, times = eeg.pull(timing.may_be_cut_short if timing else None)
            if timing and len(times):
                silence.hear(clock(), len(times))
                yield from timing.check(values.astype(float).T, times)
                continue
            if timing and not eeg.inlet:
                yield Break(now, f"The stream '{eeg.name}' has gone. Waiting for it to return.")
            elif timing and now > silence.begins:
                yield Break(now, f"The stream '{eeg.name}' sends no samples. Check the headset.")
                if now > silence.begins + _GIVEN_UP:
                    eeg.close()
            time.sleep(_POLL)
        if timing is None:
            raise InputError(
                f"No stream came in {duration:g} s. {eeg.absence()} Start the headset's LSL "
                "program, or try a recording with --replay."
            )

    def _describe(self, info: Any) -> Connected:
        name, n_channels = _text(info.name), info.channel_count()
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
            trained_names = self._pipeline.ch_names, self._pipeline.reading.columns or ()
            names = next(
                (candidate for candidate in trained_names if len(candidate) == n_channels), ()
            )
            if not names:
                raise InputError(
                    f"The stream '{name}' does not name its {n_channels} channels. Name them in "
                    f"order with --channels. The decoder needs {', '.join(trained_names[0])}."
                )
            _log.warning(
                f"The stream '{name}' does not name its channels, so they are taken to be "
                f"{', '.join(names)}, as in training. --channels gives other names."
            )
        return Connected(info.nominal_srate(), names)

    def _cues(self) -> Iterator[Cue]:
        if not (markers := self._markers):
            return
        if info := markers.open():
            self._marker_rate = info.nominal_srate()
            _log.warning(f"Reading cues from '{markers.name}'.")
        was_open = bool(markers.inlet)
        values, times = markers.pull()
        yield from self._finder.cues(values[:, 0].tolist(), times, self._marker_rate)
        if was_open and not markers.inlet:
            _log.warning(f"The stream '{markers.name}' has gone. Waiting for it to return.")


def _text(getter: Callable[..., str], *arguments: str) -> str:
    """pylsl takes all text for UTF-8, which a sender on Windows may not write."""
    try:
        return getter(*arguments)
    except UnicodeDecodeError as error:
        return decode(error.object)


def _source(info: Any) -> str:
    identity = _text(info.source_id)
    return _text(info.hostname) + (f" with the source ID '{identity}'" if identity else "")


def _labels(info: Any) -> tuple[str, ...]:
    labels, channel = [], info.desc().child("channels").child("channel")
    while not channel.empty():
        labels.append(_text(channel.child_value, "label") or _text(channel.child_value, "name"))
        channel = channel.next_sibling("channel")
    return tuple(labels) if any(labels) else ()
