"""A recording and a pipeline → preprocessed trials. Studies and decoders both come here."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hpo.data.preprocessing import filters
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording import Array, Recording, channels, check_size
from hpo.data.trials import Trials
from hpo.errors import InputError

_CHUNK_VALUES = 4_000_000
# Recordings of one person differ in amplitude by far less than this; units differ by more.
_UNIT_THRESHOLD = 100


@dataclass(frozen=True, eq=False)
class Cut:
    signals: Array  # (n_kept, n_channels, n_times)
    kept: Array  # which of the positions gave a trial
    notes: tuple[str, ...]


def cut(recording: Recording, positions: Array, pipeline: Pipeline) -> Cut:
    """Preprocess the trials at these samples, or with these indices in a file already cut."""
    check_rate(recording.rate, pipeline)
    picks = channels.pick(recording.ch_names, pipeline.ch_names)
    first, last = pipeline.span
    check_size(len(positions) * len(picks) * (last - first))
    signals = np.empty((len(positions), len(picks), pipeline.n_times), np.float32)
    kept = np.zeros(len(positions), bool)
    pieces = _from_trials if recording.is_cut else _from_continuous
    for which, spans in pieces(recording, positions, picks, pipeline):
        signals[which], kept[which] = _finish(spans, pipeline), True
    notes = _losses(recording, positions[~kept], pipeline)
    return Cut(signals if kept.all() else signals[kept], np.flatnonzero(kept), notes)


def check_rate(sfreq: float, pipeline: Pipeline) -> None:
    for key, edges in (("band", pipeline.band), ("notch", pipeline.notch)):
        if (top := max((edge or 0 for edge in edges), default=0)) >= sfreq / 2:
            raise InputError(
                f"`preprocess.{key}` reaches {top:g} Hz, but at {sfreq:g} Hz the Nyquist frequency "
                f"is {sfreq / 2:g} Hz. Keep below that."
            )


def _filtered(signals: Array, sfreq: float, pipeline: Pipeline) -> Array:
    passed = filters.apply_filters(
        np.ascontiguousarray(signals, float),
        sfreq,
        pipeline.band,
        pipeline.filter,
        pipeline.order,
        pipeline.notch,
    )
    return filters.resample(passed, filters.rate_ratio(sfreq, pipeline.sfreq))


def _from_trials(
    recording: Recording, indices: Array, picks: list[int], pipeline: Pipeline
) -> Iterator[tuple[Array, Array]]:
    first, last = (edge - round(recording.tmin * pipeline.sfreq) for edge in pipeline.span)
    n_times = recording.signals.shape[-1]
    if first < 0 or last > math.ceil(n_times * filters.rate_ratio(recording.rate, pipeline.sfreq)):
        start, end = (edge / pipeline.sfreq for edge in pipeline.span)
        raise InputError(
            f"its trials run from {recording.tmin:g} to "
            f"{recording.tmin + n_times / recording.rate:g} s, but {start:g} to {end:g} s is "
            "needed. Set `data.trial` (and any baseline) within them, or check `data.sfreq`."
        )
    size = max(1, _CHUNK_VALUES // (recording.n_channels * n_times))
    for begin in range(0, len(indices), size):
        trials = recording.signals[indices[begin : begin + size]][:, picks]
        whole = np.flatnonzero(np.isfinite(trials).all(axis=(1, 2)))
        if len(whole):
            yield begin + whole, _filtered(trials[whole], recording.rate, pipeline)[..., first:last]


def _from_continuous(
    recording: Recording, onsets: Array, picks: list[int], pipeline: Pipeline
) -> Iterator[tuple[Array, Array]]:
    first, last = pipeline.span
    ratio = filters.rate_ratio(recording.rate, pipeline.sfreq)
    for begin, end in _stretches(recording, picks):
        starts = np.rint((onsets - begin) * float(ratio)).astype(int) + first
        n_samples = math.ceil((end - begin) * ratio)
        inside = np.flatnonzero((starts >= 0) & (starts + last - first <= n_samples))
        if not len(inside):
            continue
        samples = starts[inside, None] + np.arange(last - first)
        spans = np.empty((len(inside), len(picks), last - first), np.float32)
        for row, channel in enumerate(picks):
            signal = _filtered(recording.signals[channel, begin:end], recording.rate, pipeline)
            spans[:, row] = signal[samples]
        yield inside, spans


def _stretches(recording: Recording, picks: list[int]) -> list[tuple[int, int]]:
    """The runs of samples with no gap and no NaN. A filter must not reach across either."""
    finite = np.ones(recording.signals.shape[-1], bool)
    for channel in picks:
        finite &= np.isfinite(recording.signals[channel])
    changes = np.flatnonzero(np.diff(finite)) + 1
    gaps = [gap for gap in recording.gaps if 0 < gap < len(finite)]
    edges = sorted({0, len(finite), *changes.tolist(), *gaps})
    return [(begin, end) for begin, end in pairwise(edges) if finite[begin]]


def _finish(spans: Array, pipeline: Pipeline) -> Array:
    first, _ = pipeline.span
    if pipeline.reference == "average":
        spans = spans - spans.mean(axis=1, keepdims=True)
    if pipeline.baseline is not None:
        begin, end = (round(time * pipeline.sfreq) - first for time in pipeline.baseline)
        spans = spans - spans[..., begin:end].mean(axis=-1, keepdims=True)
    start = round(pipeline.tmin * pipeline.sfreq) - first
    return spans[..., start : start + pipeline.n_times]


def _losses(recording: Recording, lost: Array, pipeline: Pipeline) -> tuple[str, ...]:
    n_outside = 0
    if not recording.is_cut:
        first, last = (edge * recording.rate / pipeline.sfreq for edge in pipeline.span)
        n_outside = int(np.sum((lost + first < 0) | (lost + last > recording.signals.shape[-1])))
    causes = {
        "the cue is too near the start or end of the file": n_outside,
        "NaN samples" + " or a gap in time" * bool(recording.gaps): len(lost) - n_outside,
    }
    return tuple(f"left out {n} trial{'s' * (n > 1)}: {why}." for why, n in causes.items() if n)


def amplitude(signals: Array) -> float:
    """The median over trials and channels of the standard deviation, ignoring flat ones."""
    deviations = signals[:: max(1, len(signals) // 200)].std(axis=-1, dtype=float)
    return float(np.median(deviations[deviations > 0])) if deviations.any() else 0.0


def unit_factor(signals: Array, expected: float | None) -> float:
    """The power of 1000 that brings signals in another unit to the expected amplitude."""
    found = amplitude(signals)
    if not found or not expected or 1 / _UNIT_THRESHOLD < expected / found < _UNIT_THRESHOLD:
        return 1.0
    return 1000.0 ** round(np.log10(expected / found) / 3)


def unit_note(factor: float) -> str:
    return f"its amplitude shows another unit than µV, so it is multiplied by {factor:g}."


def as_trials(
    signals: Array,
    labels: Array,
    positions: Array,
    numbers: Array,
    recording: Recording,
    pipeline: Pipeline,
    *,
    subject: str,
    session: str,
    file: str,
) -> Trials:
    """A cut file's trials are numbered by their index, and a continuous file's by `numbers`."""
    n_trials = len(labels)
    files = np.full(n_trials, file)
    if recording.trial_files:
        files = np.array(
            [f"{file}/{recording.trial_files[i]}".removeprefix("./") for i in positions]
        )
    return Trials(
        signals=signals,
        labels=labels,
        subjects=np.full(n_trials, subject),
        sessions=np.full(n_trials, f"{subject}/{session}"),
        files=files,
        numbers=(positions if recording.is_cut else numbers).astype(np.int64),
        onsets=np.full(n_trials, np.nan) if recording.is_cut else positions / recording.rate,
        classes=tuple(pipeline.classes),
        ch_names=pipeline.ch_names,
        sfreq=pipeline.sfreq,
        tmin=pipeline.tmin,
    )
