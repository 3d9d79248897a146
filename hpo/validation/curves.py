"""Calibration curves: a subject's held-out score against the number of calibration trials."""

import json
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hpo.cluster.jobs import Inputs, Job, Report
from hpo.data.trials import Trials
from hpo.data.trials.independence import independence
from hpo.decoder import file as decoder_file
from hpo.decoder.calibration import calibrate, earliest_trials, sound_trials
from hpo.decoder.ensemble import Ensemble
from hpo.metrics import GroupedLabels, columns
from hpo.models.interface import Array, Normalisation
from hpo.runs.records import CurveRecord, Row
from hpo.runs.writer import RunWriter
from hpo.search.plan import Split
from hpo.validation.populations import Populations
from hpo.validation.tasks import Task, TaskStage

_FEWEST_TO_TEST = 2  # of each class


@dataclass(frozen=True, eq=False)
class Curve:
    """Calibrates one decoder on more and more trials, and predicts the same test trials."""

    search: str
    start: str
    picks: dict[int, Array]  # for each number of trials of each class, the calibration trials
    parent: Ensemble | Path | bytes | None = None  # or a decoder's file; None for the population's
    models: tuple[str, ...] = ()  # of the parent's members, where they may be networks
    populations: Mapping[Normalisation, Ensemble] = field(default_factory=dict)

    @property
    def key(self) -> tuple[str, str]:
        return self.search, self.start

    def run(self, *, trials: Trials, test: Trials) -> Iterator[Report]:
        parent = self.parent or next(iter(self.populations.values()))
        if isinstance(parent, bytes):  # this run's own, so any code in it has been allowed
            parent = decoder_file.load(Path(self.search), allow_code=True, content=parent)[0]
        assert isinstance(parent, Ensemble)
        predicted = []
        for picked in self.picks.values():
            decoder = _calibrated(parent, trials[picked]) if len(picked) else parent
            predicted.append(decoder.predict(test).winners.tolist())
            yield {}
        yield {"predicted": predicted}


def _calibrated(parent: Ensemble, trials: Trials) -> Ensemble:
    """As `hpo calibrate` does it. Where that would refuse, because bad channels leave a class
    without a trial, the curve uses them all rather than fail the run."""
    sound = sound_trials(parent, trials)
    has_every_class = set(sound.labels) == set(trials.labels)
    return calibrate(parent, sound if has_every_class else trials).ensemble


@dataclass(frozen=True)
class _CurveTrials:
    """What stays on the driver."""

    key: str  # the same for the same numbers of trials and the same decoder to start from
    trials: Trials
    test: Trials


class CurveStage(TaskStage):
    def __init__(
        self,
        sizes: Sequence[int],
        splits: Sequence[Split],
        populations: Populations,
        run: RunWriter,
        warn: Callable[[str], None],
    ) -> None:
        self._sizes, self._run, self._warn = sorted(set(sizes)), run, warn
        self._populations = populations
        self._curve_trials: dict[tuple[str, str], _CurveTrials] = {}
        largest = {split.plan.subject: split for split in splits}
        super().__init__(
            populations,
            [task for split in largest.values() for task in self._tasks(split) if task],
        )

    def next_job(self, running: Collection[Any]) -> tuple[Job, Inputs] | None:
        """A decoder's file is read only when its turn comes."""
        if (offer := super().next_job(running)) is None:
            return None
        job, inputs = offer
        if isinstance(job, Curve) and isinstance(job.parent, Path):
            job = replace(job, parent=job.parent.read_bytes())
        return job, inputs

    def _tasks(self, split: Split) -> Iterator[Task | None]:
        plan, holdout, search = split.plan, split.holdout, self._run.searches[split.plan.name]
        # `hpo calibrate` rejects no trial for its amplitude, so neither does a curve.
        trials = plan.trials if split.with_rejected is None else split.with_rejected
        picks = {n: earliest_trials(trials, n) for n in self._sizes}
        empty = Ensemble([], plan.shape, plan.normalisation)
        alone = {n: picked for n, picked in picks.items() if n > 0}
        yield self._task(Curve(plan.name, "nothing", alone, empty), trials, holdout, "")
        if self._populations.training:
            others = self._populations.without(plan.subject)
            job = Curve(plan.name, "others", picks)
            task = self._task(job, trials, holdout, others.subjects)
            if task is not None:
                yield replace(task, needs=[others])
        if search.result:
            picks, later = self._split_holdout(split)
            members = [search.numbered(number).values for number in search.result.members]
            models = tuple(values["model"] for values in members)
            job = Curve(
                plan.name, "earlier_sessions", picks, self._run.model_path(plan.name), models
            )
            yield self._task(job, holdout, later, search.result.key)

    def _split_holdout(self, split: Split) -> tuple[dict[int, Array], Trials]:
        """The calibration trials for each number, and the trials that the largest leaves to test.

        A number that would leave next to none is given up.
        """
        holdout, known = split.holdout, independence(split.holdout)
        for n_sizes in range(len(self._sizes), 0, -1):
            picks = {n: earliest_trials(holdout, n) for n in self._sizes[:n_sizes]}
            later = holdout[known.apart_from(picks[max(picks)])]
            counts = np.bincount(later.labels, minlength=len(holdout.classes))
            if counts.min() >= _FEWEST_TO_TEST:
                return picks, later
        return {}, holdout

    def _task(self, job: Curve, trials: Trials, test: Trials, parent_key: object) -> Task | None:
        """None if there is nothing to do, or the journal has this curve."""
        # The last item sets these curves apart from those of format 3, which took other trials.
        described = json.dumps([self._sizes, parent_key, "as calibrate"])
        key = f"{zlib.crc32(described.encode()):x}"
        search = self._run.searches[job.search]
        if job.start in search.curves and search.curves[job.start].key == key:
            return None
        if job.start == "earlier_sessions" and (lost := sorted({*self._sizes} - {*job.picks})):
            self._warn(
                f"{search.subject} has no `earlier_sessions` score for {', '.join(map(str, lost))} "
                "trials of each class, which would leave too few of the holdout to test on."
            )
        self._curve_trials[job.key] = _CurveTrials(key, trials, test)
        if not job.picks:
            self.finished(job, {"predicted": []})
            return None
        # The worker gets no trial that it may not use, and no test trial's label.
        used = job.picks[max(job.picks)]
        picks = {n: np.searchsorted(used, picked) for n, picked in job.picks.items()}
        inputs = {"trials": trials[used], "test": test.without_labels()}
        return Task(replace(job, picks=picks), inputs)

    def finished(self, job: Curve, report: Report) -> None:
        kept, search = self._curve_trials[job.key], self._run.searches[job.search]
        grouped, rows = GroupedLabels.of_trials(kept.test), list[Row]()
        for n, predicted in zip(job.picks, report["predicted"], strict=True):
            used = kept.trials[earliest_trials(kept.trials, n)]
            scores = columns.held_out(grouped, np.array([predicted]), search.metric)
            rows.append(
                {"n_per_class": n, "n_trials": len(used), "minutes": round(minutes(used), 3)}
                | {"metric": search.metric}
                | {key: scores[key] for key in ("score", "score_low", "score_high")}
            )
        self._run.record(
            CurveRecord(
                search=job.search, start=job.start, key=kept.key, sizes=self._sizes, rows=rows
            )
        )

    def failed(self, job: Curve, reason: str) -> None:
        self.errors.append(f"{job.search}'s calibration curve from {job.start}: {reason}")


def minutes(trials: Trials) -> float:
    """How long it took to record them. Trials that came already cut count without their pauses."""
    seconds = 0.0
    for file in np.unique(trials.files):
        onsets = trials.onsets[trials.files == file]
        is_cut = np.isnan(onsets).any()
        seconds += len(onsets) * trials.duration if is_cut else np.ptp(onsets) + trials.duration
    return float(seconds / 60)
