"""The part of preprocessing that is learnt: rebuilding bad channels, the unit and the gain.

Loading learns none of it. Every fit calls `fit_cleaning` on the trials that it was given, and
whatever it predicts goes through `clean`. Trials that have no `Recorded`, such as an estimator's
arrays or trials that are clean already, pass through both as they are.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import geometric_mean
from typing import Any

import numpy as np

from hpo.data.electrodes import faults, repair
from hpo.data.electrodes.faults import Fault
from hpo.data.errors import ReadingError
from hpo.data.notes import Note
from hpo.data.preprocessing import cutting
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording import Array
from hpo.data.trials import Trials
from hpo.data.trials.derived import derived
from hpo.data.trials.recorded import Recorded


@dataclass(frozen=True, eq=False)
class Cleaned:
    """Trials as a model sees them, and what was done to each."""

    trials: Trials
    faults: Array  # (n_trials, n_channels)
    unit_factors: Array
    is_withheld: Array  # whether it has too many bad channels to be decided
    pipeline: Pipeline | None  # with all that was learnt

    def __getitem__(self, which: slice | Array) -> "Cleaned":
        per_trial = self.faults[which], self.unit_factors[which], self.is_withheld[which]
        return Cleaned(self.trials[which], *per_trial, self.pipeline)


def as_recorded(cut: Trials, known_faults: Array, pipeline: Pipeline, recording: str) -> Trials:
    """Trials that can be cleaned, from trials whose signals are still `Cut.spans`."""
    recorded = Recorded(None, known_faults, np.full(len(cut), recording), pipeline)
    return with_spans(replace(cut, recorded=recorded), cut.signals)


def with_spans(trials: Trials, spans: Array) -> Trials:
    """The same trials with other `Recorded.spans`, and the signals that follow from those."""
    assert trials.recorded
    pipeline = trials.recorded.pipeline
    are_alike = pipeline.reference == "none" and pipeline.baseline is None
    recorded = replace(trials.recorded, spans=None if are_alike else spans)
    return replace(trials, signals=cutting.finish(spans, pipeline), recorded=recorded)


def clean(trials: Trials, fitted: Pipeline | None) -> Cleaned:
    """Treat new trials by what a fit has learnt. Their labels play no part."""
    if trials.recorded is None or fitted is None:
        return _untouched(trials)
    # The result holds the pipeline, so no other object can take over its `id`.
    return derived(trials, ("cleaned", id(fitted)), lambda: _clean(trials, fitted), _n_bytes)


def _n_bytes(cleaned: Cleaned) -> int:
    return cleaned.trials.signals.nbytes


def _clean(trials: Trials, fitted: Pipeline) -> Cleaned:
    assert trials.recorded
    spans, trial_faults = repaired(trials.spans, trials.recorded.faults, fitted)
    signals = cutting.finish(spans, trials.recorded.pipeline)
    factors = np.ones(len(trials))
    for rows in _rows_of_each(trials.recorded.recordings):
        factors[rows] = cutting.unit_factor(signals[rows], fitted.amplitude)
    cleaned = _with_signals(trials, _scaled(signals, factors * fitted.gain))
    return Cleaned(cleaned, trial_faults, factors, withheld(trial_faults, fitted), fitted)


def repaired(spans: Array, known_faults: Array, fitted: Pipeline) -> tuple[Array, Array]:
    """The spans with their bad channels rebuilt, and all their faults. This comes before the
    reference, which would spread a fault to every channel."""
    if fitted.repairer is None:
        return spans, known_faults
    return fitted.repairer.repair(spans, known_faults)


def withheld(trial_faults: Array, fitted: Pipeline) -> Array:
    """Which trials cannot be decided."""
    if fitted.repairer is None:
        return np.asarray((trial_faults == Fault.EMPTY).any(axis=1))
    return faults.are_beyond_repair(trial_faults)


def fit_cleaning(trials: Trials, parent: Pipeline | None = None) -> Cleaned:
    """Learn from these labelled trials alone, and clean them. Each person is judged by themselves.

    `parent` is the pipeline of a decoder whose members the fit will take over. It stands in for
    what too few trials cannot show, and the trials get the gain that those members expect.
    """
    if trials.recorded is None:
        return _untouched(trials)
    # The parent is kept with the result, so that no other object can take over its `id`.
    cleaned, _ = derived(
        trials,
        ("fitted cleaning", id(parent)),
        lambda: (_fit_cleaning(trials, parent), parent),
        lambda kept: _n_bytes(kept[0]),
    )
    return cleaned


def _fit_cleaning(trials: Trials, parent: Pipeline | None) -> Cleaned:
    people = list(_rows_of_each(trials.subjects))
    if len(people) == 1:
        cleaned = _fit_one_person(trials, parent)
    else:
        cleaned = _pooled(trials, people, [_fit_one_person(trials[r], parent) for r in people])
    assert cleaned.pipeline
    amplitude = cleaned.pipeline.amplitude
    if not (parent and parent.amplitude and amplitude):
        return cleaned
    gain = parent.gain * parent.amplitude / amplitude
    return replace(
        cleaned,
        trials=_with_signals(trials, cleaned.trials.signals * np.float32(gain)),
        pipeline=cleaned.pipeline.with_values(gain=gain),
    )


def _fit_one_person(trials: Trials, parent: Pipeline | None) -> Cleaned:
    assert trials.recorded
    pipeline, known_faults = trials.recorded.pipeline.without_learnt(), trials.recorded.faults
    if pipeline.repair or (parent and parent.covariance):
        learnt, known_faults = _fit_repair(trials, parent)
        pipeline = pipeline.with_values(**learnt)
    spans, trial_faults = repaired(trials.spans, known_faults, pipeline)
    # The repair says nothing of a channel that it never uses, but the user has to hear of it.
    trial_faults = np.where(known_faults, known_faults, trial_faults)
    signals = cutting.finish(spans, pipeline)
    factors = _unit_factors(signals, trials.recorded, parent)
    signals = _scaled(signals, factors)
    pipeline = pipeline.with_values(amplitude=cutting.amplitude(signals) or None)
    is_withheld = withheld(trial_faults, pipeline)
    return Cleaned(_with_signals(trials, signals), trial_faults, factors, is_withheld, pipeline)


def _fit_repair(trials: Trials, parent: Pipeline | None) -> tuple[dict[str, Any], Array]:
    """The pipeline's values for the repair, and the known faults with each whole recording's."""
    assert trials.recorded
    names, known_faults = np.array(trials.recorded.pipeline.ch_names), trials.recorded.faults
    recordings = list(_rows_of_each(trials.recorded.recordings))
    spans = [trials.spans[rows] for rows in recordings]
    is_loud = repair.loud_in_one_class(spans, [trials.labels[rows] for rows in recordings])
    if is_loud is None:
        is_loud = np.isin(names, parent.may_be_loud if parent else ())
    whole_faults = [
        _whole_recordings_faults(recording, known_faults[rows], trials.recorded.pipeline, is_loud)
        for recording, rows in zip(spans, recordings, strict=True)
    ]
    covariance = repair.fit_covariance(spans, np.array(whole_faults), is_loud)
    if covariance is None:  # the cap is too bad to learn from, so only a parent can judge it
        return parent.learnt_for_repair() if parent else {}, known_faults
    if parent and parent.covariance:
        n_samples = len(trials) * trials.spans.shape[-1]
        covariance = repair.with_prior(covariance, n_samples, np.array(parent.covariance))
    known_faults = known_faults.copy()
    for rows, whole in zip(recordings, whole_faults, strict=True):
        known_faults[rows] = np.where(whole, whole, known_faults[rows])
    learnt = {
        "covariance": covariance.tolist(),
        "may_be_loud": names[is_loud].tolist(),
        "is_rough": len(trials) < repair.ROUGH_BELOW,
    }
    return learnt, known_faults


def _whole_recordings_faults(
    spans: Array, known_faults: Array, pipeline: Pipeline, may_be_loud: Array | bool = False
) -> Array:
    is_average = pipeline.reference == "average"
    return repair.find_in_recording(
        spans, known_faults, may_be_loud, has_average_reference=is_average
    )


def _unit_factors(signals: Array, recorded: Recorded, parent: Pipeline | None) -> Array:
    """The first recording is brought to µV, and the others to the unit of the first."""
    first, *others = _rows_of_each(recorded.recordings)
    factors, amplitude = np.ones(len(signals)), cutting.amplitude(signals[first])
    if parent and parent.amplitude:
        factors[first] = cutting.factor_between(amplitude, parent.amplitude)
    elif not recorded.pipeline.unit_is_stated:
        factors[first] = cutting.factor_between(amplitude, cutting.TYPICAL_MICROVOLTS)
    expected = factors[first][0] * amplitude or cutting.TYPICAL_MICROVOLTS
    for rows in others:
        factors[rows] = cutting.unit_factor(signals[rows], expected)
    return factors


def _pooled(trials: Trials, people: list[slice | Array], parts: list[Cleaned]) -> Cleaned:
    """Several people's cleaned trials in their first order, with a pipeline for any person."""
    pipelines = [part.pipeline for part in parts if part.pipeline]
    amplitudes = [pipeline.amplitude for pipeline in pipelines if pipeline.amplitude]
    covariances = [np.array(pipeline.covariance) for pipeline in pipelines if pipeline.covariance]
    pipeline = pipelines[0].with_values(
        amplitude=geometric_mean(amplitudes) if amplitudes else None,
        covariance=repair.pooled_covariance(covariances).tolist() if covariances else None,
        may_be_loud=sorted({name for pipeline in pipelines for name in pipeline.may_be_loud}),
        is_rough=True,
    )
    pooled = _untouched(_with_signals(trials, np.empty(trials.signals.shape, np.float32)))
    for rows, part in zip(people, parts, strict=True):
        pooled.trials.signals[rows], pooled.faults[rows] = part.trials.signals, part.faults
        pooled.unit_factors[rows], pooled.is_withheld[rows] = part.unit_factors, part.is_withheld
    return replace(pooled, pipeline=pipeline)


def swings(signals: Array) -> Array:
    """Each trial's largest peak-to-peak amplitude, which `preprocess.reject` limits."""
    return np.asarray(np.ptp(signals, axis=-1).max(axis=1))


def without_rejected(trials: Trials, limit: float | None) -> Trials:
    """Without the trials that swing by over `limit` µV once they have been cleaned together."""
    if not limit or not len(trials):
        return trials
    is_kept = swings(fit_cleaning(trials.in_memory()).trials.signals) <= limit
    return trials if is_kept.all() else trials[is_kept]


def notes_on_recording(trials: Trials, cleaned: Cleaned, if_withheld: str) -> list[Note]:
    """On the bad channels of one recording's trials. `if_withheld` says what becomes of a trial
    that has too many. A NaN channel that cannot be rebuilt is an error."""
    if (pipeline := cleaned.pipeline) is None:
        return []
    trial_faults, can_repair = cleaned.faults, pipeline.repairer is not None
    if not can_repair:
        if (is_empty := (trial_faults == Fault.EMPTY).any(axis=0)).any():
            raise ReadingError(
                f"channel {', '.join(np.array(pipeline.ch_names)[is_empty])} is NaN, and cannot be "
                "rebuilt here.",
                in_study="Repair it, or train with `preprocess.repair` or without that channel.",
                with_decoder="Repair it, or use a decoder that was trained without that channel.",
            )
        # Such a pipeline still warns, of what the trials show by themselves.
        whole_faults = _whole_recordings_faults(trials.spans, trial_faults, pipeline)
        trial_faults = np.where(trial_faults, trial_faults, whole_faults)
    return faults.notes_on(
        trial_faults, trials.spans, pipeline.ch_names, rebuilt=can_repair, beyond=if_withheld
    )


def _rows_of_each(names: Array) -> Iterator[slice | Array]:
    """In the order of their first trials. Adjacent rows are a slice, which copies no signal."""
    for name in dict.fromkeys(names.tolist()):
        rows = np.flatnonzero(names == name)
        yield slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows


def _scaled(signals: Array, factors: Array) -> Array:
    return signals if (factors == 1).all() else signals * factors.astype(np.float32)[:, None, None]


def _with_signals(trials: Trials, signals: Array) -> Trials:
    return replace(trials, signals=signals, recorded=None)


def _untouched(trials: Trials) -> Cleaned:
    n_trials, no_faults = len(trials), np.zeros(trials.signals.shape[:2], np.int8)
    return Cleaned(trials, no_faults, np.ones(n_trials), np.zeros(n_trials, bool), None)
