"""Trials as they stood some time before their end."""

from dataclasses import replace

import numpy as np

from hpo.data.electrodes.faults import Fault
from hpo.data.preprocessing.cleaning import with_spans
from hpo.data.trials import Trials
from hpo.data.trials.recorded import Recorded


def shortened(trials: Trials, n_times: int) -> Trials:
    """The first samples of trials that were filtered causally, without any trace of the rest."""
    assert trials.recorded and trials.recorded.pipeline.causal
    whole = trials.recorded.pipeline
    if n_times == whole.n_times:
        return trials
    end, baseline = whole.tmin + n_times / whole.sfreq, whole.baseline
    if baseline and baseline[1] > end:
        baseline = min(baseline[0], whole.tmin), end
    short = whole.with_values(n_times=n_times, baseline=baseline)
    first, last = (edge - whole.span[0] for edge in short.span)
    recorded = replace(_without_late_faults(trials.recorded), pipeline=short)
    return with_spans(replace(trials, recorded=recorded), trials.spans[..., first:last].copy())


def _without_late_faults(recorded: Recorded) -> Recorded:
    """A channel may have gone flat only in the part that is cut off, and for one class alone. So it
    counts as flat only where it is so throughout its recording."""
    faults = recorded.faults.copy()
    for name in np.unique(recorded.recordings):
        is_flat = faults == Fault.FLAT
        in_recording = recorded.recordings == name
        faults[is_flat & in_recording[:, None] & ~is_flat[in_recording].all(axis=0)] = 0
    return replace(recorded, faults=faults)
