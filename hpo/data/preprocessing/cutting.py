"""A recording and a pipeline → preprocessed trials. Studies and decoders both come here."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hpo.data.electrodes import faults, repair
from hpo.data.electrodes.faults import Fault
from hpo.data.errors import ReadingError
from hpo.data.events.cues import Cues
from hpo.data.notes import Kind, Note
from hpo.data.preprocessing import causal, filters
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording import Array, Recording, channels, check_size
from hpo.data.trials import Trials

TYPICAL_MICROVOLTS = 10.0
_CHUNK_VALUES = 4_000_000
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
    picks = channels.pick(recording.ch_names, pipeline.ch_names)
    first, last = pipeline.span
    check_size(len(positions) * len(picks) * (last - first))
    recording, known = _with_known_faults(recording, positions, picks, pipeline)
    signals = np.empty((len(positions), len(picks), last - first), np.float32)
    kept = np.zeros(len(positions), bool)
    pieces = _from_trials if recording.is_cut else _from_continuous
    lost = _damaged(recording, positions, pipeline)
    sound = np.setdiff1d(np.arange(len(positions)), list(lost)).astype(int)
    for which, spans in pieces(recording, positions[sound], picks, pipeline):
        signals[sound[which]], kept[sound[which]] = spans, True
    lost = {index: lost.get(index, "NaN samples") for index in np.flatnonzero(~kept).tolist()}
    return Cut(signals if kept.all() else signals[kept], known[kept], np.flatnonzero(kept), lost)


def _with_known_faults(
    recording: Recording, positions: Array, picks: list[int], pipeline: Pipeline
) -> tuple[Recording, Array]:
    """A channel that is mostly NaN becomes flat, so that it does not cost every trial."""
    first, last = (round(edge * recording.rate / pipeline.sfreq) for edge in pipeline.span)
    length = faults.standstill_length(recording.rate, last - first)
    known, signals = np.zeros((len(positions), len(picks)), np.int8), recording.signals
    for column, channel in enumerate(picks):
        own = signals[..., channel, :]
        if recording.not_eeg.get(recording.ch_names[channel]) == channels.MARKED_BAD:
            known[:, column] = Fault.MARKED
        if np.mean(np.isfinite(own)) < 0.5:
            known[:, column] = Fault.EMPTY
        elif np.count_nonzero(own[..., 1:] == own[..., :-1]) >= length > 1:
            n_still = np.cumsum(np.r_[False, faults.standstills(own.ravel(), length)])
            cues = (
                positions * own.shape[-1] - recording.tmin * recording.rate
                if recording.is_cut
                else positions
            )
            begin, end = (
                np.rint(cues + at).astype(int).clip(0, len(n_still) - 1)
                for at in (first, last - length)
            )
            known[n_still[end] > n_still[begin], column] = Fault.FLAT
    empty = np.array(picks)[(known == Fault.EMPTY).any(axis=0)]
    if len(empty) == len(picks):  # then it is the recording that has gaps
        return recording, np.zeros_like(known)
    if len(empty):
        signals = signals.copy()
        signals[..., empty, :] = 0
    return replace(recording, signals=signals), known


def _damaged(recording: Recording, positions: Array, pipeline: Pipeline) -> dict[int, str]:
    """The trials that cannot be had, whatever their samples hold, each with its first reason."""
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
        begun = np.searchsorted(np.sort(spans[:, 0]), stops)
        causes[reason] = begun > np.searchsorted(np.sort(spans[:, 1]), starts, side="right")
    lost: dict[int, str] = {}
    for reason, hit in reversed(causes.items()):
        lost |= dict.fromkeys(np.flatnonzero(hit).tolist(), reason)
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
    passed = filters.apply_filters(
        np.ascontiguousarray(signals, float),
        sfreq,
        pipeline.band,
        pipeline.filter,
        pipeline.order,
        pipeline.notch,
    )
    return filters.resample(passed, filters.rate_ratio(sfreq, pipeline.sfreq))


def spans_of(trials: Array, sfreq: float, tmin: float, pipeline: Pipeline) -> Array:
    """Filter and resample each trial by itself. They begin `tmin` seconds from their cues."""
    if pipeline.causal:
        past = trials[..., : round((pipeline.end - tmin) * sfreq)]
        return causal.resample(causal.RunningFilter(sfreq, pipeline)(past), sfreq, pipeline)
    first, last = (edge - round(tmin * pipeline.sfreq) for edge in pipeline.span)
    passed = _filtered(trials, sfreq, pipeline)
    if (missing := last - passed.shape[-1]) > 0:  # a stream's window, rounded at a far lower rate
        passed = np.pad(passed, [(0, 0), (0, 0), (0, missing)], "edge")
    return passed[..., first:last]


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
    size = max(1, _CHUNK_VALUES // (recording.n_channels * n_times))
    for begin in range(0, len(indices), size):
        trials = recording.signals[indices[begin : begin + size]][:, picks]
        finite = np.all(np.isfinite(trials), axis=(1, 2))
        whole = np.flatnonzero(finite)
        if len(whole):
            yield begin + whole, spans_of(trials[whole], recording.rate, recording.tmin, pipeline)
        for index in np.flatnonzero(~finite):  # its NaN may lie outside the window
            alone = replace(recording, signals=trials[index], gaps=(), damage=())
            cue = np.array([-recording.tmin * recording.rate])
            for _, spans in _from_continuous(alone, cue, list(range(len(picks))), pipeline):
                yield np.array([begin + index]), spans


def _from_continuous(
    recording: Recording, onsets: Array, picks: list[int], pipeline: Pipeline
) -> Iterator[tuple[Array, Array]]:
    first, last = pipeline.span
    ratio = filters.rate_ratio(recording.rate, pipeline.sfreq)
    take = _causal_spans if pipeline.causal else _zero_phase_spans
    order = np.argsort(onsets, kind="stable")
    middles = onsets[order] + (first + last) / 2 / float(ratio)
    for begin, end in _stretches(recording, picks):
        near = order[slice(*np.searchsorted(middles, (begin, end)))]
        if pipeline.causal:
            starts, places = (
                np.rint(onsets[near] + edge / float(ratio)).astype(int) - begin
                for edge in pipeline.span
            )
            fits = (starts >= 0) & (places <= end - begin)
        else:
            places = np.rint((onsets[near] - begin) * float(ratio)).astype(int) + first
            fits = (places >= 0) & (places + last - first <= math.ceil((end - begin) * ratio))
        if not fits.any():
            continue
        spans = np.empty((fits.sum(), len(picks), last - first), np.float32)
        for row, channel in enumerate(picks):
            signal = recording.signals[channel, begin:end]
            spans[:, row] = take(signal, places[fits], recording.rate, pipeline)
        yield near[fits], spans


def _zero_phase_spans(signal: Array, starts: Array, sfreq: float, pipeline: Pipeline) -> Array:
    """One channel's spans that start at these samples, which are at the pipeline's rate."""
    first, last = pipeline.span
    return _filtered(signal, sfreq, pipeline)[starts[:, None] + np.arange(last - first)]


def _causal_spans(signal: Array, stops: Array, sfreq: float, pipeline: Pipeline) -> Array:
    """One channel's spans that end before these of its samples."""
    run, n_recorded = causal.RunningFilter(sfreq, pipeline), pipeline.n_recorded(sfreq)
    reach = n_recorded or causal.reach(sfreq, pipeline)
    samples = (stops[:, None] + np.arange(-reach, 0)).clip(0)
    passed = run(signal[samples]) if n_recorded else run(signal)[samples]
    return causal.resample(passed, sfreq, pipeline)


def _stretches(recording: Recording, picks: list[int]) -> list[tuple[int, int]]:
    """The runs of samples with no gap and no NaN. A filter must not reach across either."""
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


def finish(spans: Array, known: Array, pipeline: Pipeline) -> tuple[Array, Array]:
    """The trials, and their channels' faults. Bad channels are rebuilt in `spans` itself, before
    the reference can spread them."""
    first, _ = pipeline.span
    if repairer := pipeline.repairer:
        repairer.rebuild(spans, known := repairer.find(spans, known))
    elif (empty := (known == Fault.EMPTY).any(axis=0)).any():
        raise ReadingError(
            f"channel {', '.join(np.array(pipeline.ch_names)[empty])} is NaN, and cannot be "
            "rebuilt here.",
            in_study="Repair it, or train with `preprocess.repair` or without that channel.",
            with_decoder="Repair it, or use a decoder that was trained without that channel.",
        )
    if pipeline.reference == "average":
        spans = spans - spans.mean(axis=1, keepdims=True)
    if pipeline.baseline is not None:
        begin, end = (round(time * pipeline.sfreq) - first for time in pipeline.baseline)
        spans = spans - spans[..., begin:end].mean(axis=-1, keepdims=True)
    start = round(pipeline.tmin * pipeline.sfreq) - first
    return spans[..., start : start + pipeline.n_times], known


def fault_notes(spans: Array, found: Array, pipeline: Pipeline, beyond: str) -> list[Note]:
    """A pipeline that cannot repair still warns, of what the trials show by themselves."""
    if pipeline.repairer is None:
        found = np.where(found, found, repair.find_in_recording(spans, found))
    return faults.notes_on(found, pipeline.ch_names, rebuilt=bool(pipeline.repairer), beyond=beyond)


def withheld(found: Array, pipeline: Pipeline) -> Array:
    """Which trials have too many bad channels to be decided."""
    return faults.are_beyond_repair(found) & (pipeline.repairer is not None)


def has_offset(signals: Array) -> bool:
    """Whether trials sit on levels that dwarf them, as those of a DC amplifier do."""
    some = signals[:: max(1, len(signals) // 200)]
    levels, spreads = np.abs(some.mean(axis=-1, dtype=float)), some.std(axis=-1, dtype=float)
    whole = np.isfinite(levels).all(axis=1)
    if not whole.any():
        return False
    level, spread = np.median(levels[whole], axis=0), np.median(spreads[whole], axis=0)
    return bool(
        np.median(level) > 8 * np.median(spread) or ((level > 50 * spread) & (spread > 0)).any()
    )


def amplitude(signals: Array) -> float:
    """The median over trials and channels of the standard deviation, ignoring flat ones."""
    deviations = signals[:: max(1, len(signals) // 200)].std(axis=-1, dtype=float)
    return float(np.median(deviations[deviations > 0])) if deviations.any() else 0.0


def unit_factor(signals: Array, expected: float | None) -> float:
    """The power of 1000 that brings signals in another unit to the expected amplitude."""
    return factor_between(amplitude(signals), expected)


def factor_between(found: float, expected: float | None) -> float:
    if not found or not expected or 1 / _UNIT_THRESHOLD < expected / found < _UNIT_THRESHOLD:
        return 1.0
    return 1000.0 ** round(np.log10(expected / found) / 3)


def unit_note(factor: float) -> Note:
    text = f"its amplitude shows another unit than µV, so it is multiplied by {factor:g}."
    return Note(Kind.CONVERSION, text)


def as_trials(
    signals: Array,
    cues: Cues,
    numbers: Array,
    recording: Recording,
    pipeline: Pipeline,
    *,
    subject: str,
    session: str,
    file: str,
) -> Trials:
    """A cut file's trials are numbered by their index, and a continuous file's by `numbers`."""
    n_trials, positions = len(cues), cues.positions
    files = np.full(n_trials, file)
    if recording.trial_files:
        files = np.array(
            [f"{file}/{recording.trial_files[i]}".removeprefix("./") for i in positions]
        )
    return Trials(
        signals=signals,
        labels=cues.labels,
        subjects=np.full(n_trials, subject),
        sessions=np.full(n_trials, f"{subject}/{session}"),
        files=files,
        numbers=(positions if recording.is_cut else numbers).astype(np.int64),
        onsets=np.full(n_trials, np.nan) if recording.is_cut else positions / recording.rate,
        blocks=cues.blocks,
        stimuli=recording.flashes.stimuli[cues.rows]
        if recording.flashes
        else np.full(n_trials, -1),
        classes=tuple(pipeline.classes),
        ch_names=pipeline.ch_names,
        sfreq=pipeline.sfreq,
        tmin=pipeline.tmin,
    )
