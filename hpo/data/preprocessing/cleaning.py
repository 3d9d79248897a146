"""The part of preprocessing that is learnt: rebuilding bad channels, the unit and the gain.

Loading learns none of it. Every fit calls `fit_cleaning` on the trials that it was given, and
whatever it predicts goes through `clean`. Trials that have no `Recorded`, such as an estimator's
arrays or trials that are clean already, pass through both as they are.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import geometric_mean
from typing import Any

import numpy as np

from hpo.data.electrodes import faults, repair
from hpo.data.electrodes.faults import Fault
from hpo.data.electrodes.moments import Moments, channel_variances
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


def _clean(trials: Trials, fitted: Pipeline, moments: Moments | None = None) -> Cleaned:
    assert trials.recorded
    spans, trial_faults = repaired(trials.spans, trials.recorded.faults, fitted, moments)
    signals = cutting.finish(spans, trials.recorded.pipeline)
    factors = np.ones(len(trials))
    for rows in _rows_of_each(trials.recorded.recordings):
        factors[rows] = cutting.unit_factor(signals[rows], fitted.amplitude)
    cleaned = _with_signals(trials, _scaled(signals, factors * fitted.gain))
    return Cleaned(cleaned, trial_faults, factors, withheld(trial_faults, fitted), fitted)


def repaired(
    spans: Array, known_faults: Array, fitted: Pipeline, moments: Moments | None = None
) -> tuple[Array, Array]:
    """The spans with their bad channels rebuilt, and all their faults. This comes before the
    reference, which would spread a fault to every channel."""
    if fitted.repairer is None:
        return spans, known_faults
    return fitted.repairer.repair(spans, known_faults, moments)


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
        lambda: (Cleaner(trials, parent).fit(), parent),
        lambda kept: _n_bytes(kept[0]),
    )
    return cleaned


class Cleaner:
    """`fit_cleaning` and `clean` for several parts of the same `Recorded` trials, such as folds.

    Each fit still learns from its own rows alone. The fits share only what no other trial can
    change: each trial's moments, and the cleaning of a person whom they are given whole.
    """

    def __init__(self, trials: Trials, parent: Pipeline | None = None) -> None:
        self._trials, self._parent = trials, parent
        self._whole_people: dict[bytes, Cleaned] = {}  # by their rows

    @cached_property
    def _moments(self) -> Moments:
        return Moments.of(self._trials.spans)

    def clean(self, rows: slice | Array, fitted: Pipeline | None) -> Cleaned:
        trials = self._trials[rows].without_labels()
        if fitted is None:
            return _untouched(trials)
        return _clean(trials, fitted, self._moments[rows] if fitted.repairer else None)

    def fit(self, rows: Array | None = None) -> Cleaned:
        """Learn from these rows, or from all, and clean them."""
        rows = np.arange(len(self._trials)) if rows is None else rows
        people = list(_rows_of_each(self._trials.subjects[rows]))
        if len(people) == 1:
            cleaned = self._fit_rows(rows)
        else:
            cleaned = _pooled(people, [self._fit_one_of_several(rows[of]) for of in people])
        assert cleaned.pipeline
        parent, amplitude = self._parent, cleaned.pipeline.amplitude
        if not (parent and parent.amplitude and amplitude):
            return cleaned
        gain = parent.gain * parent.amplitude / amplitude
        return replace(
            cleaned,
            trials=_with_signals(cleaned.trials, cleaned.trials.signals * np.float32(gain)),
            pipeline=cleaned.pipeline.with_values(gain=gain),
        )

    def _fit_one_of_several(self, rows: Array) -> Cleaned:
        subjects, key = self._trials.subjects, rows.tobytes()
        if key in self._whole_people:
            return self._whole_people[key]
        cleaned = self._fit_rows(rows)
        if len(rows) == np.count_nonzero(subjects == subjects[rows[0]]):
            self._whole_people[key] = cleaned
        return cleaned

    def _fit_rows(self, rows: Array) -> Cleaned:
        trials, parent = self._trials[_as_slice(rows)], self._parent
        assert trials.recorded
        repairs = trials.recorded.pipeline.repair or (parent and parent.covariance)
        return _fit_one_person(trials, parent, self._moments[rows] if repairs else None)


def _fit_one_person(trials: Trials, parent: Pipeline | None, moments: Moments | None) -> Cleaned:
    """Without the `moments` of the trials' spans, no repair is learnt."""
    assert trials.recorded
    pipeline, known_faults = trials.recorded.pipeline.without_learnt(), trials.recorded.faults
    if moments is not None:
        learnt, known_faults = _fit_repair(trials, parent, moments)
        pipeline = pipeline.with_values(**learnt)
    spans, trial_faults = repaired(trials.spans, known_faults, pipeline, moments)
    # The repair says nothing of a channel that it never uses, but the user has to hear of it.
    trial_faults = np.where(known_faults, known_faults, trial_faults)
    signals = cutting.finish(spans, pipeline)
    variances = channel_variances(signals)
    factors = _unit_factors(variances, trials.recorded, parent)
    amplitude = cutting.amplitude_of(variances * factors[:, None] ** 2)
    pipeline = pipeline.with_values(amplitude=amplitude or None)
    cleaned = _with_signals(trials, _scaled(signals, factors))
    return Cleaned(cleaned, trial_faults, factors, withheld(trial_faults, pipeline), pipeline)


def _fit_repair(
    trials: Trials, parent: Pipeline | None, moments: Moments
) -> tuple[dict[str, Any], Array]:
    """The pipeline's values for the repair, and the known faults with each whole recording's."""
    assert trials.recorded
    pipeline, known_faults = trials.recorded.pipeline, trials.recorded.faults
    names, recordings = np.array(pipeline.ch_names), list(_rows_of_each(trials.recorded.recordings))
    is_loud = repair.loud_in_one_class(
        [moments[rows] for rows in recordings], [trials.labels[rows] for rows in recordings]
    )
    if is_loud is None:
        is_loud = np.isin(names, parent.may_be_loud if parent else ())
    whole_faults = [
        _whole_recordings_faults(moments[rows], known_faults[rows], pipeline, is_loud)
        for rows in recordings
    ]
    covariance = repair.fit_covariance(moments, recordings, np.array(whole_faults), is_loud)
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
    moments: Moments, known_faults: Array, pipeline: Pipeline, may_be_loud: Array | bool = False
) -> Array:
    is_average = pipeline.reference == "average"
    return repair.find_in_recording(
        moments, known_faults, may_be_loud, has_average_reference=is_average
    )


def _unit_factors(variances: Array, recorded: Recorded, parent: Pipeline | None) -> Array:
    """The first recording is brought to µV, and the others to the unit of the first."""
    first, *others = _rows_of_each(recorded.recordings)
    factors, amplitude = np.ones(len(variances)), cutting.amplitude_of(variances[first])
    if parent and parent.amplitude:
        factors[first] = cutting.factor_between(amplitude, parent.amplitude)
    elif not recorded.pipeline.unit_is_stated:
        factors[first] = cutting.factor_between(amplitude, cutting.TYPICAL_MICROVOLTS)
    expected = factors[first][0] * amplitude or cutting.TYPICAL_MICROVOLTS
    for rows in others:
        factors[rows] = cutting.factor_between(cutting.amplitude_of(variances[rows]), expected)
    return factors


def _pooled(people: list[slice | Array], parts: list[Cleaned]) -> Cleaned:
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
    by_person = Cleaned(
        Trials.join([part.trials for part in parts]),
        np.concatenate([part.faults for part in parts]),
        np.concatenate([part.unit_factors for part in parts]),
        np.concatenate([part.is_withheld for part in parts]),
        pipeline,
    )
    places = np.arange(len(by_person.trials))
    return by_person[_as_slice(np.concatenate([places[rows] for rows in people]).argsort())]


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
        whole_faults = _whole_recordings_faults(Moments.of(trials.spans), trial_faults, pipeline)
        trial_faults = np.where(trial_faults, trial_faults, whole_faults)
    return faults.notes_on(
        trial_faults, trials.spans, pipeline.ch_names, rebuilt=can_repair, beyond=if_withheld
    )


def _rows_of_each(names: Array) -> Iterator[slice | Array]:
    """In the order of their first trials."""
    for name in dict.fromkeys(names.tolist()):
        yield _as_slice(np.flatnonzero(names == name))


def _as_slice(rows: Array) -> slice | Array:
    """Rows that follow each other become a slice, which copies no signal."""
    return slice(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows


def _scaled(signals: Array, factors: Array) -> Array:
    return signals if (factors == 1).all() else signals * factors.astype(np.float32)[:, None, None]


def _with_signals(trials: Trials, signals: Array) -> Trials:
    return replace(trials, signals=signals, recorded=None)


def _untouched(trials: Trials) -> Cleaned:
    n_trials, no_faults = len(trials), np.zeros(trials.signals.shape[:2], np.int8)
    return Cleaned(trials, no_faults, np.ones(n_trials), np.zeros(n_trials, bool), None)
