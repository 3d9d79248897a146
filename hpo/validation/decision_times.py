"""`validation.decision_times`: each search's members, fitted to the first seconds of the trials.

A zero-phase filter spreads later samples over earlier ones, so these trials always come from causal
filters, whatever the study's own are.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from hpo.cluster.jobs import Inputs, Report
from hpo.data.dataset import Dataset
from hpo.data.preprocessing.shortening import shortened
from hpo.data.trials import Trials
from hpo.data.trials.folds import Fold
from hpo.decoder.fitting import cross_validate, fit_decoder_stepwise, out_of_fold
from hpo.decoder.weighting import Weighting
from hpo.errors import ImpossibleCandidate, InputError
from hpo.metrics import GroupedLabels, transfer_rate
from hpo.metrics.votes import decided
from hpo.models import resolve
from hpo.models.crops import Votes
from hpo.models.interface import Array, Diverged, Shape, TrainingSet
from hpo.models.scores import Scoring
from hpo.models.temperature import fit_temperature, log_odds
from hpo.runs.decision_times import recorded_times
from hpo.runs.records import DecisionTimeRecord
from hpo.runs.writer import RunWriter
from hpo.search.plan import Split
from hpo.study import Study
from hpo.study.catalogue import in_samples, model_defaults
from hpo.study.data import Preprocess
from hpo.study.parameter import Values
from hpo.validation.jobs import DecoderSpec
from hpo.validation.populations import Populations
from hpo.validation.tasks import Task, TaskStage

_FEWEST_SAMPLES = 4
# The hyperparameters of classical models that need a longer trial, the higher they are.
_COUNTS_IN_TIME = ("n_delays", "n_parts")


def check_times(times: Sequence[float], splits: Sequence[Split]) -> None:
    for trials in (split.plan.trials for split in splits):
        longest, shortest = max(times), min(times)
        if round(longest * trials.sfreq) > trials.signals.shape[-1]:
            raise InputError(
                f"validation.decision_times: {longest:g} s is longer than the trials, which last "
                f"{trials.duration:.3g} s. Give seconds from a trial's start, up to that, or "
                "lengthen the trials."
            )
        if round(shortest * trials.sfreq) < _FEWEST_SAMPLES:
            raise InputError(
                f"validation.decision_times: {shortest:g} s is under {_FEWEST_SAMPLES} samples at "
                f"{trials.sfreq:g} Hz. Give at least {_FEWEST_SAMPLES / trials.sfreq:.2g} s."
            )


def read_causally(study: Study, read: Callable[[Preprocess], Dataset]) -> Dataset:
    """The study's trials once more. The searches have settled which of them are rejected."""
    try:
        return read(study.preprocess.model_copy(update={"causal": True, "reject": None}))
    except InputError as error:
        raise InputError(f"validation.decision_times needs causal filters. {error}") from None


def warnings_on(splits: Sequence[Split]) -> list[str]:
    if not any(_came_cut(split.plan.trials) for split in splits):
        return []
    return [
        "The scores of validation.decision_times may be too high, since the trials came already "
        "cut. If they were filtered with zero phase before that, their first samples hold some of "
        "the later ones. Give the continuous, unfiltered recordings if you have them."
    ]


def _came_cut(trials: Trials) -> bool:
    return trials.recorded is not None and trials.recorded.pipeline.reading.shape is not None


@dataclass(frozen=True, eq=False)
class DecideEarly:
    """Cross-validates the members on trials of one length, fits them, and predicts the holdout."""

    search: str
    seconds: float
    spec: DecoderSpec
    # The members' weights, if their probabilities are calibrated. That is then done anew.
    weights: Sequence[float] | None
    scoring: Scoring

    @property
    def key(self) -> tuple[str, float]:
        return self.search, self.seconds

    @property
    def models(self) -> list[str]:
        return [values["model"] for values in self.spec.members]

    def run(self, *, trials: Trials, holdout: Trials, folds: Sequence[Fold]) -> Iterator[Report]:
        spec, n_times = self.spec, round(self.seconds * trials.sfreq)
        training = spec.training_set(shortened(trials, n_times), (), spec.normalisation)
        members = [_within(values, training.shape) for values in spec.members]
        votes: dict[int, Votes] = {}
        left_out = []
        for place, values in enumerate(members):
            try:
                votes[place] = yield from self._cross_validate(values, training, folds)
            except (ImpossibleCandidate, Diverged):
                left_out.append(values["model"])
        if not votes:
            yield {"left_out": left_out}
            return
        members = [members[place] for place in votes]
        weighting = self._weighting(votes, training.trials)
        for ensemble_so_far in fit_decoder_stepwise(members, training, weighting, seed=spec.seed):
            ensemble = ensemble_so_far
            yield {}
        decisions = ensemble.predict(shortened(holdout, n_times))
        # A decision is due once the member that looks furthest into the trial has its samples. The
        # wait from the cue to the trial's start counts, or the shortest time would win too often.
        end = trials.tmin + training.trials.duration
        yield {
            "left_out": left_out,
            "due": max(values.get("trial_end", end) for values in members) - min(0, trials.tmin),
            "cv_predicted": _winners(list(votes.values()), weighting),
            "predicted": decisions.winners,
            "p": decisions.probabilities,
        }

    def _cross_validate(
        self, values: Values, training: TrainingSet, folds: Sequence[Fold]
    ) -> Generator[Report, None, Votes]:
        results = []
        for result in cross_validate(values, training, folds, seed=self.spec.seed):
            results.append(result)
            yield {}
        return out_of_fold(results)

    def _weighting(self, votes: dict[int, Votes], trials: Trials) -> Weighting | None:
        """Of the members at these places. One that knows nothing so early becomes flat."""
        if self.weights is None:
            equal = self.spec.weighting
            return equal and replace(equal, factors=[1 / len(votes)] * len(votes))
        by_trial = self.scoring.weights(trials)["loss"]
        scalings = [
            fit_temperature(v.probabilities, trials.labels, by_trial) for v in votes.values()
        ]
        weights = np.array(self.weights)[list(votes)]
        return Weighting.of(scalings, (weights / weights.sum()).tolist())


def _within(values: Values, shape: Shape) -> Values:
    """The member, with as little given up as lets it run on a short trial, if anything does."""
    end = shape.tmin + shape.n_times / shape.sfreq
    if values.get("trial_end") is None or values["trial_end"] >= end:
        values = {name: value for name, value in values.items() if name != "trial_end"}
    for shorter in _ever_shorter(values):
        with suppress(ImpossibleCandidate):
            resolve(shorter, shape)
            return shorter
    return values


def _ever_shorter(values: Values) -> Iterator[Values]:
    """The values as they are, then with fewer parts or delays, and at last with a single crop."""
    built_in = model_defaults(values["model"]) or {}
    counts = {name: (built_in | values)[name] for name in _COUNTS_IN_TIME if name in built_in}
    yield values
    for fewer in product(*(range(int(count), 0, -1) for count in counts.values())):
        yield values | dict(zip(counts, fewer, strict=True))
    yield {name: value for name, value in values.items() if in_samples(name) != "window_size"}


def _winners(votes: Sequence[Votes], weighting: Weighting | None) -> Array:
    if weighting is None:
        return Votes.merge(votes).winners
    odds = log_odds(np.array([member.probabilities for member in votes]))
    return np.asarray(weighting.apply(odds).argmax(axis=1))


class DecisionTimeStage(TaskStage):
    def __init__(
        self,
        study: Study,
        splits: Sequence[Split],
        causal: Dataset | None,
        populations: Populations,
        run: RunWriter,
        warn: Callable[[str], None],
    ) -> None:
        """`causal` is from `read_causally`, unless the splits' own trials are causal."""
        self._study, self._causal, self._run, self._warn = study, causal, run, warn
        self._splits = {split.plan.name: split for split in splits}
        # For each search, which of its training and held-out trials the jobs are given.
        self._given: dict[str, tuple[Array, Array]] = {}
        super().__init__(populations, [task for split in splits for task in self._tasks(split)])

    def _tasks(self, split: Split) -> Iterator[Task]:
        search = self._run.searches[split.plan.name]
        times = sorted(set(self._study.validation.decision_times) - set(recorded_times(search)))
        if not (search.result and times):
            return
        spec = DecoderSpec.chosen_by(search, split.plan, self._study)
        choice, inputs = search.choice(self._study.ensemble), self._inputs(split)
        weights = choice.weights if choice.weighting else None
        for seconds in times:
            job = DecideEarly(search.name, seconds, spec, weights, search.facts.scoring)
            yield Task(job, inputs)

    def _inputs(self, split: Split) -> Inputs:
        trials, is_kept = self._filtered_causally(split.plan.trials)
        holdout, is_held = self._filtered_causally(split.unlabelled_holdout)
        self._given[split.plan.name] = is_kept, is_held
        places = is_kept.cumsum() - 1
        folds = [Fold(*(places[rows[is_kept[rows]]] for rows in fold)) for fold in split.plan.folds]
        return {"trials": trials, "holdout": holdout, "folds": folds}

    def _filtered_causally(self, trials: Trials) -> tuple[Trials, Array]:
        """The same trials, and which of them are left. Causal filters lose one that overruns its
        file by a part of a sample."""
        if self._causal is None:
            return trials, np.ones(len(trials), bool)
        subjects = [self._causal.subjects[name] for name in dict.fromkeys(trials.subjects.tolist())]
        sides = [side for subject in subjects for side in (subject.train, subject.holdout)]
        everything = Trials.join([side for side in sides if len(side)])
        row_of = {origin: row for row, origin in enumerate(_origins(everything))}
        rows = np.array([row_of.get(origin, -1) for origin in _origins(trials)])
        found = everything[rows[rows >= 0]]
        return replace(trials[rows >= 0], signals=found.signals, recorded=found.recorded), rows >= 0

    def finished(self, job: DecideEarly, report: Report) -> None:
        search, split = self._run.searches[job.search], self._splits[job.search]
        assert search.result
        record = DecisionTimeRecord(
            search=job.search,
            key=search.result.key,
            seconds=job.seconds,
            left_out=report["left_out"],
            came_cut=_came_cut(split.plan.trials),
        )
        if "predicted" in report:
            record = replace(
                record,
                due=report["due"],
                predicted=self._on_whole_holdout(split, report),
                cv_itr=self._rate_in_folds(split, report),
            )
        else:
            self._warn(
                f"{job.search} has no score at {job.seconds:g} s, since no member of its decoder "
                "can run on so short a trial. Give longer `validation.decision_times`."
            )
        self._run.record(record)

    def _on_whole_holdout(self, split: Split, report: Report) -> list[int]:
        """A trial that the job was not given counts as withheld."""
        _, is_held = self._given[split.plan.name]
        predicted = np.full(len(is_held), -1)
        probabilities = np.full((len(is_held), len(split.holdout.classes)), np.nan)
        predicted[is_held], probabilities[is_held] = report["predicted"], report["p"]
        return list(decided(split.grouped, predicted, probabilities).tolist())

    def _rate_in_folds(self, split: Split, report: Report) -> float | None:
        """A single flash chooses no symbol, and a single window no person's class."""
        if self._study.data.speller or split.plan.trials.by_person:
            return None
        is_kept, _ = self._given[split.plan.name]
        grouped = GroupedLabels.of_trials(split.plan.trials)[is_kept]
        return transfer_rate(grouped, report["cv_predicted"][None], report["due"])

    def failed(self, job: DecideEarly, reason: str) -> None:
        self.errors.append(f"{job.search}'s decision time of {job.seconds:g} s: {reason}")


def _origins(trials: Trials) -> Iterator[tuple[Any, ...]]:
    return zip(
        trials.sessions.tolist(), trials.files.tolist(), trials.numbers.tolist(), strict=True
    )
