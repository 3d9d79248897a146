"""A subject's cut recordings → trials: bad channels rebuilt, in µV, referenced and sifted."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hpo.data.electrodes import faults, repair
from hpo.data.errors import naming
from hpo.data.notes import Kind, Note
from hpo.data.preprocessing import cutting
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording import Array
from hpo.data.trials import FileCount, Trials
from hpo.errors import InputError
from hpo.study.data import DataSettings, Preprocess

HOLDOUT, TRAINING = "holdout", "training set"
_MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0}


@dataclass(frozen=True, eq=False)
class Part:
    """One recording's trials on one side. Their signals are still `Cut.spans`."""

    trials: Trials
    faults: Array
    repeats: Array  # the trials that duplicate earlier ones
    unit: str | None
    count: FileCount


@dataclass
class Finisher:
    pipeline: Pipeline
    data: DataSettings
    preprocess: Preprocess
    notes: list[Note] = field(default_factory=list)
    counts: list[FileCount] = field(default_factory=list)

    def training(self, parts: Sequence[Part]) -> Trials:
        """They come first, since the pipeline learns their amplitude and their covariance."""
        if self.preprocess.repair:
            parts = self._learn_channels(parts)
        return Trials.join([self.finish(part) for part in parts])

    def _learn_channels(self, parts: Sequence[Part]) -> Sequence[Part]:
        """Give the pipeline the means to repair, and each part its whole recording's faults."""
        spans = [part.trials.signals for part in parts]
        is_loud = repair.loud_in_one_class(spans, [part.trials.labels for part in parts])
        found = [repair.find_in_recording(p.trials.signals, p.faults, is_loud) for p in parts]
        if (covariance := repair.fit_covariance(spans, np.array(found), is_loud)) is None:
            return parts
        rounded = tuple(tuple(float(f"{c:.7g}") for c in row) for row in covariance)
        loud = tuple(np.array(self.pipeline.ch_names)[is_loud].tolist())
        self.pipeline = self.pipeline.with_values(covariance=rounded, may_be_loud=loud)
        if loud:
            self._note(f"Subject {parts[0].trials.subjects[0]}", faults.note_on_loud(loud))
        pairs = zip(parts, found, strict=True)
        return [replace(part, faults=np.where(own, own, part.faults)) for part, own in pairs]

    def finish(self, part: Part) -> Trials:
        name, pipeline = part.count.file, self.pipeline
        with naming(name):
            signals, found = cutting.finish(part.trials.signals, part.faults, pipeline)
            if part.count.side == TRAINING:  # also those that the decoder will never use
                found = np.where(found, found, part.faults)
            beyond = "a decoder in use withholds such trials, but they are kept here"
            self._note(name, *cutting.fault_notes(part.trials.signals, found, pipeline, beyond))
            if not cutting.amplitude(signals):
                raise InputError("every channel is flat. Leave this file out.")
            self._check_offset(name, signals)
            trials = replace(part.trials, signals=self._in_microvolts(name, signals, part.unit))
            trials, sifted = self._sift(part, trials)
        self.counts.append(
            replace(part.count, left_out=dict(Counter(part.count.left_out) + sifted))
        )
        return trials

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

    def _in_microvolts(self, name: str, signals: Array, stated: str | None) -> Array:
        expected = self.pipeline.amplitude
        if expected is None and self.data.unit and not stated:
            factor = _MICROVOLTS[self.data.unit]
        else:
            factor = cutting.unit_factor(signals, expected or cutting.TYPICAL_MICROVOLTS)
            if factor != 1 and factor != _MICROVOLTS.get(self.data.unit or ""):
                self._note(name, cutting.unit_note(factor))
        signals *= np.float32(factor)
        if expected is None:
            found = float(f"{cutting.amplitude(signals):.3g}")
            self.pipeline = self.pipeline.with_values(amplitude=found)
        return signals

    def _sift(self, part: Part, trials: Trials) -> tuple[Trials, Counter[str]]:
        name, repeats = part.count.file, part.repeats
        reasons = Counter({"it duplicates an earlier trial": len(repeats)})
        keep = np.ones(len(trials), bool)
        keep[repeats] = False
        if len(repeats):
            text = f"left out {len(repeats)} trials that duplicate earlier ones."
            self._note(name, Note(Kind.LEFT_OUT, text))
        # A decoder in use gets no say in its trials, so the holdout keeps its bad ones.
        if (limit := self.preprocess.reject) and part.count.side == TRAINING:
            swings = np.ptp(trials.signals, axis=-1).max(axis=1)
            if (swings > limit).all():
                raise InputError(
                    f"every trial's peak-to-peak amplitude is over {limit:g} µV (the median is "
                    f"{np.median(swings):.0f}). Raise `preprocess.reject`."
                )
            if n_large := int(np.sum(keep & (swings > limit))):
                text = f"rejected {n_large} of {len(trials)} trials, over {limit:g} µV."
                self._note(name, Note(Kind.LEFT_OUT, text))
            reasons[f"it swings by over {limit:g} µV"] = n_large
            keep &= swings <= limit
        return trials if keep.all() else trials[keep], reasons

    def _note(self, name: str, *notes: Note) -> None:
        self.notes += [note.about(name) for note in notes]
