"""A subject's cut recordings → trials: referenced, in µV and sifted, with notes on each recording.

The trials keep their bad channels, since each fit rebuilds those for itself. They are cleaned here
only to tell the user of them, and of what `preprocess.reject` will leave out.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hpo.data.electrodes import faults
from hpo.data.errors import naming
from hpo.data.notes import Kind, Note
from hpo.data.preprocessing import cleaning, cutting
from hpo.data.preprocessing.cleaning import Cleaned
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording import Array
from hpo.data.trials import FileCount, Trials
from hpo.data.trials.digests import repeated_trials
from hpo.errors import InputError
from hpo.study.data import DataSettings, Preprocess

HOLDOUT, TRAINING = "holdout", "training set"
_MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0}


@dataclass(frozen=True, eq=False)
class Part:
    """One recording's trials on one side. Their signals are still `Cut.spans`."""

    trials: Trials
    faults: Array
    unit: str | None
    count: FileCount


@dataclass
class Finisher:
    pipeline: Pipeline
    data: DataSettings
    preprocess: Preprocess
    notes: list[Note] = field(default_factory=list)
    counts: list[FileCount] = field(default_factory=list)
    _fitted: Pipeline | None = None  # to all training trials

    def training(self, parts: Sequence[Part]) -> Trials:
        """They come first, since the held-out recordings are compared with them."""
        recordings = [self._as_recorded(part) for part in parts]
        if self.pipeline.unit_is_stated:
            recordings[0] = in_microvolts(recordings[0], self.data)
        cleaned = cleaning.fit_cleaning(Trials.join(recordings))
        self._fitted = cleaned.pipeline
        if self._fitted and self._fitted.may_be_loud:
            subject = cleaned.trials.subjects[0]
            self._note(f"Subject {subject}", faults.note_on_loud(self._fitted.may_be_loud))
        finished, start = [], 0
        for part, trials in zip(parts, recordings, strict=True):
            finished.append(self._finish(part, trials, cleaned[start : start + len(trials)]))
            start += len(trials)
        del cleaned  # or the signals would be in memory three times over
        return Trials.join(finished)

    def holdout(self, part: Part) -> Trials:
        trials = self._as_recorded(part)
        return self._finish(part, trials, cleaning.clean(trials, self._fitted))

    def _as_recorded(self, part: Part) -> Trials:
        # Two variables of one file are two recordings.
        name = f"{part.trials.sessions[0]}/{part.count.file}"
        return cleaning.as_recorded(part.trials, part.faults, self.pipeline, name)

    def _finish(self, part: Part, trials: Trials, cleaned: Cleaned) -> Trials:
        name, signals = part.count.file, cleaned.trials.signals
        if_withheld = "they are withheld, and count as wrong"
        if part.count.side == TRAINING:
            if_withheld = "a decoder in use withholds such trials, but they are kept here"
        with naming(name):
            self._note(name, *cleaning.notes_on_recording(trials, cleaned, if_withheld))
            if not (amplitude := cutting.amplitude(signals)):
                raise InputError("every channel is flat. Leave this file out.")
            self._check_offset(name, signals)
            factor = float(cleaned.unit_factors[0])
            if factor not in (1, _MICROVOLTS.get(self.data.unit or "")):
                self._note(name, cutting.unit_note(factor))
            is_kept, sifted = self._sift(part, cleaned.trials)
        left_out = dict(Counter(part.count.left_out) + sifted)
        self.counts.append(replace(part.count, left_out=left_out, amplitude=float(amplitude)))
        return _scaled(trials if is_kept.all() else trials[is_kept], factor)

    def _check_offset(self, name: str, signals: Array) -> None:
        if not cutting.has_offset(signals):
            return
        problem = "its trials have a DC offset far above their signal"
        cure = "Set `preprocess.baseline`, or a `band` with a high-pass"
        # The first file had none, or the pipeline would remove them, and no later file may decide.
        if self.preprocess.band == "auto" and self.counts and not self.pipeline.baseline:
            raise InputError(f"{problem}, unlike those of the first recording. {cure}.")
        cure = f"{cure}, unless that is meant."
        self._note(name, Note(Kind.DESIGN, f"{problem}.", in_study=cure))

    def _sift(self, part: Part, trials: Trials) -> tuple[Array, Counter[str]]:
        """Rejected trials are only counted here, since each fraction has to judge its own."""
        name, repeats = part.count.file, repeated_trials(trials.digests)
        reasons = Counter({"it duplicates an earlier trial": len(repeats)})
        keep = np.ones(len(trials), bool)
        keep[repeats] = False
        if len(repeats):
            text = f"left out {len(repeats)} trials that duplicate earlier ones."
            self._note(name, Note(Kind.LEFT_OUT, text))
        # A decoder in use gets no say in its trials, so the holdout keeps its bad ones.
        if (limit := self.preprocess.reject) and part.count.side == TRAINING:
            swings = cleaning.swings(trials.signals)
            if (swings > limit).all():
                raise InputError(
                    f"every trial's peak-to-peak amplitude is over {limit:g} µV (the median is "
                    f"{np.median(swings):.0f}). Raise `preprocess.reject`."
                )
            if n_large := int(np.sum(keep & (swings > limit))):
                text = f"rejected {n_large} of {len(trials)} trials, over {limit:g} µV."
                self._note(name, Note(Kind.LEFT_OUT, text))
            reasons[f"it swings by over {limit:g} µV"] = n_large
        return keep, reasons

    def _note(self, name: str, *notes: Note) -> None:
        self.notes += [note.about(name) for note in notes]


def in_microvolts(trials: Trials, data: DataSettings) -> Trials:
    """From the unit that the study states."""
    return _scaled(trials, _MICROVOLTS[str(data.unit)])


def _scaled(trials: Trials, factor: float) -> Trials:
    return trials if factor == 1 else cleaning.with_spans(trials, trials.spans * np.float32(factor))
