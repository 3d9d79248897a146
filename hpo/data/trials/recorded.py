"""Trials as they were before anything was learnt from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from hpo.data.preprocessing.pipeline import Pipeline


@dataclass(frozen=True, eq=False)
class Recorded:
    """What a fit needs to rebuild bad channels and to convert units by itself.

    `hpo.data.preprocessing.cleaning` does both. Each array's first axis is the trial.
    """

    # The filtered trials before the reference and the baseline, and with the baseline's samples.
    # Where the pipeline has neither, they are the trials' own signals, and this is None.
    spans: NDArray[np.float32] | None
    faults: NDArray[np.int8]  # (n_trials, n_channels): what the raw signal or the file states
    recordings: NDArray[np.str_]  # trials of one name have one unit and one state of the cap
    pipeline: "Pipeline"

    def __getitem__(self, which: slice | NDArray[Any]) -> "Recorded":
        spans = None if self.spans is None else self.spans[which]
        return Recorded(spans, self.faults[which], self.recordings[which], self.pipeline)

    @staticmethod
    def join(parts: Sequence["Recorded"], spans: NDArray[np.float32] | None) -> "Recorded":
        faults = np.concatenate([part.faults for part in parts])
        recordings = np.concatenate([part.recordings for part in parts])
        return replace(parts[0], spans=spans, faults=faults, recordings=recordings)
