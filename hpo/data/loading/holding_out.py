"""Where a subject's only recording is parted, so that its end can be held out."""

from dataclasses import replace

import numpy as np

from hpo.data.events.cues import Cues
from hpo.data.preprocessing import planning
from hpo.data.recording import Recording
from hpo.errors import InputError
from hpo.study.data import DataSettings, Preprocess


def n_early_cues(cues: Cues, data: DataSettings) -> int:
    """How many trials come before the holdout, which begins with a stretch or a selection."""
    starts = np.flatnonzero((np.diff(cues.blocks) != 0) | (cues.blocks[1:] < 0)) + 1
    if not len(starts):
        what = "selection" if data.speller else "stretch"
        if len(cues) < 2:
            what = "trial"
        raise InputError(f"one {what} cannot be split to hold a part out. Add recordings.")
    n_early = starts[np.abs(starts - round(len(cues) * (1 - data.last_part))).argmin()]
    if data.window:  # of so few stretches, the last fifth may well lack a class
        with_all_classes = [n for n in starts if set(cues.labels[:n]) == set(cues.labels[n:])]
        n_early = min(with_all_classes, key=lambda n: abs(n - n_early), default=n_early)
    return int(n_early)


def split_at(
    whole: Recording, position: float, data: DataSettings, preprocess: Preprocess
) -> tuple[Recording, Recording]:
    """Part a recording where its first held-out trial begins, before any filter sees it."""
    if whole.is_cut:
        parts = whole.signals[: int(position)], whole.signals[int(position) :]
    else:
        start = min((planning.trial_window(whole, data)[0], *(preprocess.baseline or ())))
        edge = max(2, round(position + start * whole.rate))
        parts = whole.signals[:, :edge], whole.signals[:, edge:]
    return replace(whole, signals=parts[0]), replace(whole, signals=parts[1])
