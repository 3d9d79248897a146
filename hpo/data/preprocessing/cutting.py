"""A recording and a pipeline → preprocessed trials. Studies and decoders both come here."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hpo.data.electrodes import faults
from hpo.data.electrodes.faults import Fault
from hpo.data.electrodes.moments import channel_variances
from hpo.data.errors import ReadingError
from hpo.data.notes import Kind, Note
from hpo.data.preprocessing import causal, filters
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording import Array, Recording, channels, check_size
from hpo.data.trials.thinning import thinned_blindly

TYPICAL_MICROVOLTS = 10.0
_CHUNK_VALUES = 4_000_000
_MOST_TRIALS_MEASURED = 400  # for their amplitude and their offset
# Recordings of one person differ in amplitude by far less than this; units differ by more.
_UNIT_THRESHOLD = 100


@dataclass(frozen=True, eq=False)
class Cut:
    spans: Array  # (n_kept, n_channels, n_times): filtered and resampled, with the baseline's time
    faults: Array  # those that the raw signal shows, or the file states
    kept: Array  # which of the positions gave a trial
    lost: dict[int, str]  # why each of the others did not


def cut(recording: Recording, positions: Array, pipeline: Pipeline) -> Cut:
    """Filter the trials at these samples, or with these indices in a file already cut."""
    check_rate(recording.rate, pipeline)
    missing = missing_channels(recording.ch_names, pipeline)
    recording = _with_flat_channels(recording, missing)
    picks = channels.pick(recording.ch_names, pipeline.ch_names)
    first, last = pipeline.span
    check_size(len(positions) * len(picks) * (last - first))
    recording, known_faults = _with_known_faults(recording, positions, picks, pipeline)
    known_faults[:, np.isin(pipeline.ch_names, missing)] = Fault.MISSING
    signals = np.empty((len(positions), len(picks), last - first), np.float32)
    kept = np.zeros(len(positions), bool)
    cut_batches = _from_trials if recording.is_cut else _from_continuous
    lost = _damaged(recording, positions, pipeline)
    intact = np.setdiff1d(np.arange(len(positions)), list(lost)).astype(int)
    for batch, spans in cut_batches(recording, positions[intact], picks, pipeline):
        signals[intact[batch]], kept[intact[batch]] = spans, True
    lost = {index: lost.get(index, "NaN samples") for index in np.flatnonzero(~kept).tolist()}
    return Cut(
        signals if kept.all() else signals[kept], known_faults[kept], np.flatnonzero(kept), lost
    )


def missing_channels(available: Sequence[str], pipeline: Pipeline) -> list[str]:
    """The pipeline's channels that a new cap lacks, if its repair can stand in for all of them."""
    if pipeline.repairer is None or set(pipeline.ch_names) <= set(available):
        return []
    is_missing = np.array([not channels.has(available, name) for name in pipeline.ch_names])
    if faults.are_beyond_repair(is_missing | ~pipeline.repairer.used):
        return []
    return [name for name, lacks in zip(pipeline.ch_names, is_missing, strict=True) if lacks]


def _with_flat_channels(recording: Recording, names: Sequence[str]) -> Recording:
    if not names:
        return recording
    widths = [(0, 0)] * (recording.signals.ndim - 2) + [(0, len(names)), (0, 0)]
    signals = np.pad(recording.signals, widths)
    return replace(recording, signals=signals, ch_names=(*recording.ch_names, *names))


def _with_known_faults(
    recording: Recording, positions: Array, picks: list[int], pipeline: Pipeline
) -> tuple[Recording, Array]:
    """A channel that is mostly NaN becomes flat, so that it does not cost every trial."""
    first, last = (round(edge * recording.rate / pipeline.sfreq) for edge in pipeline.span)
    length = faults.standstill_length(recording.rate, last - first)
    known_faults, signals = np.zeros((len(positions), len(picks)), np.int8), recording.signals
    for column, channel in enumerate(picks):
        samples = signals[..., channel, :]
        if recording.not_eeg.get(recording.ch_names[channel]) == channels.MARKED_BAD:
            known_faults[:, column] = Fault.MARKED
        if np.mean(np.isfinite(samples)) < 0.5:
            known_faults[:, column] = Fault.EMPTY
        elif np.count_nonzero(samples[..., 1:] == samples[..., :-1]) >= length > 1:
            n_still = np.cumsum(np.r_[False, faults.standstills(samples.ravel(), length)])
            cues = (
                positions * samples.shape[-1] - recording.tmin * recording.rate
                if recording.is_cut
                else positions
            )
            begin, end = (
                np.rint(cues + edge).astype(int).clip(0, len(n_still) - 1)
                for edge in (first, last - length)
            )
            known_faults[n_still[end] > n_still[begin], column] = Fault.FLAT
    empty = np.array(picks)[(known_faults == Fault.EMPTY).any(axis=0)]
    if len(empty) == len(picks):  # then it is the recording that has gaps
        return recording, np.zeros_like(known_faults)
    if len(empty):
        signals = signals.copy()
        signals[..., empty, :] = 0
    return replace(recording, signals=signals), known_faults


def _damaged(recording: Recording, positions: Array, pipeline: Pipeline) -> dict[int, str]:
    """The trials that reach over the file's ends, a gap or damage, each with its first reason."""
    starts, stops, causes = positions, positions + 1, {}
    if not recording.is_cut:
        first, last = (edge * recording.rate / pipeline.sfreq for edge in pipeline.span)
        starts, stops = np.rint(positions + first), np.rint(positions + last)
        # Zero-phase resampling may round an edge inwards.
        slack = 0 if pipeline.causal else recording.rate / pipeline.sfreq // 2
        outside = (starts < -slack) | (stops > recording.signals.shape[-1] + slack)
        causes["the cue is too near the start or end of the file"] = outside
        # A gap between a cue and its trial would shift that trial, so it counts as well.
        ends = np.minimum(starts, np.floor(positions)), np.maximum(stops - 1, np.ceil(positions))
        before, after = (np.searchsorted(recording.gaps, end, side="right") for end in ends)
        causes["a gap in time, or a boundary"] = before < after
    for reason in dict.fromkeys(damage.reason for damage in recording.damage):
        spans = np.array([damage[:2] for damage in recording.damage if damage.reason == reason])
        n_begun = np.searchsorted(np.sort(spans[:, 0]), stops)
        causes[reason] = n_begun > np.searchsorted(np.sort(spans[:, 1]), starts, side="right")
    lost: dict[int, str] = {}
    for reason, is_affected in reversed(causes.items()):
        lost |= dict.fromkeys(np.flatnonzero(is_affected).tolist(), reason)
    return lost


def loss_notes(reasons: Iterable[str]) -> list[Note]:
    return [
        Note(Kind.LEFT_OUT, f"left out {n} {'trial' if n == 1 else 'trials'}: {reason}.")
        for reason, n in Counter(reasons).items()
    ]


def check_rate(sfreq: float, pipeline: Pipeline) -> None:
    for key, edges in (("band", pipeline.band), ("notch", pipeline.notch)):
        if (top := max((edge or 0 for edge in edges), default=0)) >= sfreq / 2:
            raise ReadingError(
                f"the filter's {key} reaches {top:g} Hz, but at {sfreq:g} Hz the Nyquist frequency "
                f"is {sfreq / 2:g} Hz.",
                in_study=f"Keep `preprocess.{key}` below that.",
                with_decoder=f"Record at a rate above {2 * top:g} Hz.",
            )


def _filtered(signals: Array, sfreq: float, pipeline: Pipeline) -> Array:
    filtered = filters.apply_filters(
        np.ascontiguousarray(signals, float),
        sfreq,
        pipeline.band,
        pipeline.filter,
        pipeline.order,
        pipeline.notch,
    )
    return filters.resample(filtered, filters.rate_ratio(sfreq, pipeline.sfreq))


def spans_of(trials: Array, sfreq: float, tmin: float, pipeline: Pipeline) -> Array:
    """Filter and resample each trial by itself. They begin `tmin` seconds from their cues."""
    if pipeline.causal:
        past = trials[..., : round((pipeline.end - tmin) * sfreq)]
        return causal.resample(causal.RunningFilter(sfreq, pipeline)(past), sfreq, pipeline)
    first, last = (edge - round(tmin * pipeline.sfreq) for edge in pipeline.span)
    filtered = _filtered(trials, sfreq, pipeline)
    if (
        n_missing := last - filtered.shape[-1]
    ) > 0:  # a stream's window, rounded at a far lower rate
        filtered = np.pad(filtered, [(0, 0), (0, 0), (0, n_missing)], "edge")
    return filtered[..., first:last]


def _from_trials(
    recording: Recording, indices: Array, picks: list[int], pipeline: Pipeline
) -> Iterator[tuple[Array, Array]]:
    first, last = (edge - round(recording.tmin * pipeline.sfreq) for edge in pipeline.span)
    n_times = recording.signals.shape[-1]
    if first < 0 or last > math.ceil(n_times * filters.rate_ratio(recording.rate, pipeline.sfreq)):
        start, end = (edge / pipeline.sfreq for edge in pipeline.span)
        raise ReadingError(
            f"its trials run from {recording.tmin:g} to "
            f"{recording.tmin + n_times / recording.rate:g} s, but {start:g} to {end:g} s is "
            "needed.",
            in_study="Set `data.trial` (and any baseline) within them, or check `data.sfreq`.",
            with_decoder="Cut them longer, or give the continuous recording.",
        )
    batch_size = max(1, _CHUNK_VALUES // (recording.n_channels * n_times))
    for begin in range(0, len(indices), batch_size):
        trials = recording.signals[indices[begin : begin + batch_size]][:, picks]
        finite = np.all(np.isfinite(trials), axis=(1, 2))
        without_nan = np.flatnonzero(finite)
        if len(without_nan):
            yield (
                begin + without_nan,
                spans_of(trials[without_nan], recording.rate, recording.tmin, pipeline),
            )
        for index in np.flatnonzero(~finite):  # its NaN may lie outside the window
            as_continuous = replace(recording, signals=trials[index], gaps=(), damage=())
            cue = np.array([-recording.tmin * recording.rate])
            for _, spans in _from_continuous(as_continuous, cue, list(range(len(picks))), pipeline):
                yield np.array([begin + index]), spans


def _from_continuous(
    recording: Recording, onsets: Array, picks: list[int], pipeline: Pipeline
) -> Iterator[tuple[Array, Array]]:
    first, last = pipeline.span
    ratio = filters.rate_ratio(recording.rate, pipeline.sfreq)
    channel_spans = _causal_spans if pipeline.causal else _zero_phase_spans
    order = np.argsort(onsets, kind="stable")
    middles = onsets[order] + (first + last) / 2 / float(ratio)
    for begin, end in unbroken(recording, picks):
        in_stretch = order[slice(*np.searchsorted(middles, (begin, end)))]
        if pipeline.causal:
            starts, places = (
                np.rint(onsets[in_stretch] + edge / float(ratio)).astype(int) - begin
                for edge in pipeline.span
            )
            fits = (starts >= 0) & (places <= end - begin)
        else:
            places = np.rint((onsets[in_stretch] - begin) * float(ratio)).astype(int) + first
            fits = (places >= 0) & (places + last - first <= math.ceil((end - begin) * ratio))
        if not fits.any():
            continue
        spans = np.empty((fits.sum(), len(picks), last - first), np.float32)
        for row, channel in enumerate(picks):
            signal = recording.signals[channel, begin:end]
            spans[:, row] = channel_spans(signal, places[fits], recording.rate, pipeline)
        yield in_stretch[fits], spans


def _zero_phase_spans(signal: Array, starts: Array, sfreq: float, pipeline: Pipeline) -> Array:
    """One channel's spans that start at these samples, which are at the pipeline's rate."""
    first, last = pipeline.span
    return _filtered(signal, sfreq, pipeline)[starts[:, None] + np.arange(last - first)]


def _causal_spans(signal: Array, stops: Array, sfreq: float, pipeline: Pipeline) -> Array:
    """One channel's spans that end before these of its samples."""
    running_filter, n_recorded = causal.RunningFilter(sfreq, pipeline), pipeline.n_recorded(sfreq)
    reach = n_recorded or causal.reach(sfreq, pipeline)
    samples = (stops[:, None] + np.arange(-reach, 0)).clip(0)
    filtered = running_filter(signal[samples]) if n_recorded else running_filter(signal)[samples]
    return causal.resample(filtered, sfreq, pipeline)


def unbroken(recording: Recording, picks: Sequence[int] = ()) -> list[tuple[int, int]]:
    """The runs of samples with no gap, and no NaN in these channels. A filter must not reach across
    either."""
    finite = np.ones(recording.signals.shape[-1], bool)
    for channel in picks:
        finite &= np.isfinite(recording.signals[channel])
    for damage in recording.damage:
        if not damage.is_signal:
            finite[max(0, damage.start) : max(0, damage.stop)] = False
    changes = np.flatnonzero(np.diff(finite)) + 1
    gaps = [gap for gap in recording.gaps if 0 < gap < len(finite)]
    edges = sorted({0, len(finite), *changes.tolist(), *gaps})
    return [(begin, end) for begin, end in pairwise(edges) if finite[begin]]


def finish(spans: Array, pipeline: Pipeline) -> Array:
    """The trials, referenced and without their baseline. Each depends on its own span alone."""
    first, _ = pipeline.span
    if pipeline.reference == "average":
        spans = spans - spans.mean(axis=1, keepdims=True)
    if pipeline.baseline is not None:
        begin, end = (round(time * pipeline.sfreq) - first for time in pipeline.baseline)
        spans = spans - spans[..., begin:end].mean(axis=-1, keepdims=True)
    start = round(pipeline.tmin * pipeline.sfreq) - first
    return spans[..., start : start + pipeline.n_times]


def has_offset(signals: Array) -> bool:
    """Whether trials sit on levels that dwarf them, as those of a DC amplifier do."""
    sample = _measured(signals)
    levels, spreads = np.abs(sample.mean(axis=-1, dtype=float)), np.sqrt(channel_variances(sample))
    is_finite = np.isfinite(levels).all(axis=1)
    if not is_finite.any():
        return False
    level, spread = np.median(levels[is_finite], axis=0), np.median(spreads[is_finite], axis=0)
    return bool(
        np.median(level) > 8 * np.median(spread) or ((level > 50 * spread) & (spread > 0)).any()
    )


def amplitude(signals: Array) -> float:
    """The median over trials and channels of the standard deviation, ignoring flat ones."""
    return amplitude_of(channel_variances(_measured(signals)))


def amplitude_of(variances: Array) -> float:
    """`amplitude`, from the variances, (n_trials, n_channels)."""
    deviations = np.sqrt(_measured(variances))
    return float(np.median(deviations[deviations > 0])) if deviations.any() else 0.0


def _measured(trials: Array) -> Array:
    if len(trials) <= _MOST_TRIALS_MEASURED:
        return trials
    return trials[thinned_blindly(len(trials), _MOST_TRIALS_MEASURED)]


def unit_factor(signals: Array, expected: float | None) -> float:
    """The power of 1000 that brings signals in another unit to the expected amplitude."""
    return factor_between(amplitude(signals), expected)


def factor_between(measured: float, expected: float | None) -> float:
    if not measured or not expected or 1 / _UNIT_THRESHOLD < expected / measured < _UNIT_THRESHOLD:
        return 1.0
    return 1000.0 ** round(np.log10(expected / measured) / 3)


def unit_note(factor: float) -> Note:
    text = f"its amplitude shows another unit than µV, so it is multiplied by {factor:g}."
    return Note(Kind.CONVERSION, text)
