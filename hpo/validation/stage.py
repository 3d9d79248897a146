"""The validation stage: each search's decoder, models and baselines, scored on its holdout."""

import json
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from statistics import fmean
from typing import Any

import numpy as np

from hpo.cluster.jobs import Inputs, Report
from hpo.decoder import about
from hpo.decoder import file as decoder_file
from hpo.decoder.ensemble import Ensemble
from hpo.errors import ImpossibleCandidate
from hpo.metrics import columns
from hpo.metrics.votes import decided
from hpo.runs.files import POPULATION
from hpo.runs.history import Candidate, SearchHistory
from hpo.runs.records import BaselineRecord, ModelRecord, RepeatRecord, Row
from hpo.runs.writer import RunWriter
from hpo.search.ensemble import weighting_alone
from hpo.search.plan import Split
from hpo.study import Study
from hpo.study.parameter import Values
from hpo.validation import commands, importance
from hpo.validation.baselines import baseline_values, default_baselines
from hpo.validation.default import default_candidate
from hpo.validation.finalists import finalists
from hpo.validation.jobs import DecoderSpec, FitDecoder, SingleMember
from hpo.validation.populations import PopulationJob, Populations
from hpo.validation.result import build_result
from hpo.validation.tasks import Task, TaskStage


class ValidationStage(TaskStage):
    def __init__(
        self,
        study: Study,
        splits: Sequence[Split],
        populations: Populations,
        run: RunWriter,
        warn: Callable[[str], None],
    ) -> None:
        self._study, self._populations, self._run, self._warn = study, populations, run, warn
        self._notes_given: set[str] = set()
        self._first_pipeline = splits[0].pipeline
        self._splits = {
            split.plan.name: split for split in splits if run.searches[split.plan.name].winner
        }
        self._baselines = {name: self._baselines_of(split) for name, split in self._splits.items()}
        tasks = [task for split in self._splits.values() for task in self._tasks(split)]
        self._n_waiting = Counter(task.job.search for task in tasks)
        if study.transfer and not run.model_path(POPULATION).exists():
            everyone = populations.of_all(splits[0].plan)
            tasks.append(Task(everyone, populations.inputs(everyone)))
        super().__init__(populations, tasks)
        for name in self._splits:
            self._conclude(name)

    def _tasks(self, split: Split) -> Iterator[Task]:
        """What the journal lacks of this search: repeats, single candidates, then baselines."""
        plan, search = split.plan, self._run.searches[split.plan.name]
        spec = DecoderSpec.chosen_by(search, plan, self._study)
        unscored = self._unscored_candidates(split, spec)
        populations = self._populations.joining(plan, spec.normalisations)
        for repeat in self._missing_repeats(search):
            # A member that is trained as it was searched needs no fit by itself.
            single_members = [
                SingleMember(place, number, unscored.pop((number, repeat)).weighting)
                for place, number in enumerate(search.members(self._study.ensemble))
                if (number, repeat) in unscored
                and spec.members[place] == search.numbered(number).values
            ]
            job = FitDecoder(
                plan.name,
                "repeat",
                repeat,
                replace(spec, repeat=repeat),
                pipeline=split.pipeline if repeat == 0 else None,  # only the first is saved
                single_members=single_members,
            )
            yield Task(job, _inputs(split, job), populations)
        for (number, repeat), alone in unscored.items():
            job = FitDecoder(plan.name, "model", (number, repeat), replace(alone, repeat=repeat))
            yield Task(job, _inputs(split, job))
        for baseline in self._baselines[plan.name]:
            if baseline not in search.baselines:
                yield from self._baseline_task(split, spec, baseline)

    def _unscored_candidates(
        self, split: Split, spec: DecoderSpec
    ) -> dict[tuple[int | None, int], DecoderSpec]:
        """Each model's best and the default, by number and repeat, as far as they lack a score."""
        search = self._run.searches[split.plan.name]
        wanted = {
            (best.number, 0): spec.of_one(best.values, weighting_alone(best))
            for best in search.best_of_each_model
        }
        if default := default_candidate(self._study, search, split.plan.shape):
            for repeat in range(default.n_repeats):
                wanted[default.number, repeat] = spec.of_one(default.values, default.weighting)
        return {key: alone for key, alone in wanted.items() if key not in search.alone}

    def _missing_repeats(self, search: SearchHistory) -> list[int]:
        done = set(search.repeats_of(self._decoder_key(search)))
        if not self._run.model_path(search.name).exists():
            done.discard(0)
        return [repeat for repeat in range(self._study.validation.repeats) if repeat not in done]

    def _baseline_task(self, split: Split, spec: DecoderSpec, baseline: str) -> Iterator[Task]:
        """A baseline is treated just as a search of that one candidate would treat it."""
        search = self._run.searches[split.plan.name]
        try:
            values = baseline_values(
                baseline, split.plan.shape, at_rest=split.plan.trials.are_at_rest
            )
        except ImpossibleCandidate as error:
            self._warn(f"The baseline {baseline} failed on {search.name}: {error}")
            return
        searched = _as_searched(search, values)
        weighting = weighting_alone(searched) if searched else None
        job = FitDecoder(
            search.name,
            "baseline",
            baseline,
            replace(spec.of_one(values, weighting), seed=0),
            scoring=None if searched else search.facts.scoring,
        )
        yield Task(job, _inputs(split, job))

    def _baselines_of(self, split: Split) -> Sequence[str]:
        """Unless the study names some, a search that has a result keeps those that it had."""
        search, named = self._run.searches[split.plan.name], self._study.validation.baselines
        if named is not None:
            return list(dict.fromkeys(named))
        usual = default_baselines(split.plan.shape, at_rest=split.plan.trials.are_at_rest)
        kept = [name for name in usual if name in search.baselines]
        return kept if search.result and kept[:2] == list(usual[:2]) else usual

    def _decoder_key(self, search: SearchHistory) -> str:
        """Repeats with the same key are of the same decoder."""
        choice = search.choice(self._study.ensemble)
        members = "+".join(map(str, choice.members))
        chosen = finalists(self._study, search)
        if chosen.training:
            members += f"~{zlib.crc32(json.dumps(chosen.training, sort_keys=True).encode()):x}"
        if weighting := chosen.weighting:
            members += f"*{zlib.crc32(json.dumps(asdict(weighting)).encode()):x}"
        transfer = "transfer " if self._populations.join_searches else ""
        if pacing := self._study.self_paced:
            transfer += f"false_per_minute={pacing.false_per_minute:g}"
        return f"{members} {transfer}{self._study.adapt or ''}".strip()

    def finished(self, job: FitDecoder | PopulationJob, report: Report) -> None:
        if isinstance(job, PopulationJob):
            self._store_population(report["population"], len(job.subjects))
            return
        search = self._run.searches[job.search]
        if job.purpose == "repeat":
            self._record_repeat(search, job.name, report)
        elif job.purpose == "model":
            number, repeat = job.name
            self._record_model(search, number, repeat, report["predicted"], report["p"])
        else:
            self._record_baseline(search, job, report)
        self._n_waiting[job.search] -= 1
        self._conclude(job.search)

    def failed(self, job: FitDecoder | PopulationJob, reason: str) -> None:
        if isinstance(job, PopulationJob):
            self.errors.append(f"all subjects together: {reason}")
            return
        if job.purpose == "repeat":
            self.errors.append(f"{job.search}, repeat {job.name}: {reason}")
        elif job.purpose == "model":
            model = job.spec.members[0]["model"]
            self._warn(f"A candidate of {model} has no held-out score for {job.search}: {reason}")
        else:
            self._warn(f"The baseline {job.name} failed on {job.search}: {reason}")
        self._n_waiting[job.search] -= 1
        self._conclude(job.search)

    def _record_repeat(self, search: SearchHistory, repeat: int, report: Report) -> None:
        probabilities = report.pop("single_members_p", {})
        for number, predicted in report.pop("single_members").items():
            self._record_model(search, number, repeat, predicted, probabilities.get(number))
        for is_adapted, (suffix, content) in report.pop("files", {}).items():
            self._run.store_model(search.name, suffix, content, adapted=is_adapted)
        if (pacing := self._study.self_paced) and (rule := report.pop("rule", None)):
            takes, rate = self._splits[search.name].held_out_takes, pacing.false_per_minute
            report["commands"] = commands.scored(takes, report.pop("replays"), rule, rate)
            if shortfall := rule.shortfall(rate):
                report["notes"].append(shortfall)
        key = self._decoder_key(search)
        self._run.record(RepeatRecord(search=search.name, key=key, repeat=repeat, **report))

    def _record_model(
        self, search: SearchHistory, number: int | None, repeat: int, predicted: list[int], p: Any
    ) -> None:
        predicted = decided(self._splits[search.name].grouped, predicted, p).tolist()
        row = self._held_out_scores(search, predicted)
        self._run.record(
            ModelRecord(
                search=search.name, number=number, repeat=repeat, row=row, predicted=predicted
            )
        )

    def _record_baseline(self, search: SearchHistory, job: FitDecoder, report: Report) -> None:
        plan, scoring = self._splits[search.name].plan, search.facts.scoring
        searched = _as_searched(search, job.spec.members[0])
        fold_scores = [vars(fold) for fold in searched.folds] if searched else report["fold_scores"]
        weights = scoring.fold_weights(plan.trials, plan.folds) if scoring.by_trial else {}
        row: Row = {
            f"cv_{metric}": fmean([scores[metric] for scores in fold_scores], weights.get(metric))
            for metric in ("accuracy", "balanced_accuracy")
        }
        grouped = self._splits[search.name].grouped
        predicted = decided(grouped, report["predicted"], report["p"]).tolist()
        row |= self._held_out_scores(search, predicted)
        row |= {"metric": search.metric, "cv_score": row[f"cv_{search.metric}"]}
        self._run.record(
            BaselineRecord(search=search.name, baseline=job.name, row=row, predicted=predicted)
        )

    def _held_out_scores(self, search: SearchHistory, predicted: list[int]) -> Row:
        return columns.held_out(
            self._splits[search.name].grouped, np.array([predicted]), search.metric
        )

    def _store_population(self, population: Ensemble, n_subjects: int) -> None:
        """It reads new recordings as the first subject's were."""
        saved = decoder_file.dump(population, self._first_pipeline, about.population(n_subjects))
        self._run.store_model(POPULATION, *saved)

    def _conclude(self, name: str) -> None:
        """Record a search's result once all of it is in, unless the journal has that result."""
        search, split = self._run.searches[name], self._splits[name]
        key = self._decoder_key(search)
        done, wanted = search.repeats_of(key), range(self._study.validation.repeats)
        if self._n_waiting[name] or any(number not in done for number in wanted):
            return
        repeats = [done[number] for number in wanted]
        baselines = [baseline for baseline in self._baselines[name] if baseline in search.baselines]
        result = build_result(self._study, split, search, repeats, baselines)
        for note in result.notes:
            if note not in self._notes_given:
                self._notes_given.add(note)
                self._warn(note)
        if search.last_result != result:
            self._run.record(result)
        if not search.importance and (listens_to := importance.describe(self._run, split, result)):
            self._run.record(listens_to)


def _inputs(split: Split, job: FitDecoder) -> Inputs:
    plan, is_saved = split.plan, job.pipeline is not None
    return {
        "trials": plan.trials,
        "holdout": split.unlabelled_holdout,
        "folds": plan.folds,
        # A baseline is what one would get without any of the study's extras.
        "others": () if job.purpose == "baseline" else plan.others_for(job.spec.members),
        "takes": split.takes if is_saved else (),
        "held_out_takes": tuple(t.without_cues() for t in split.held_out_takes if is_saved),
    }


def _as_searched(search: SearchHistory, values: Values) -> Candidate | None:
    """The candidate with these values, if the search has cross-validated and calibrated one.

    Under `auto`, most baselines are their model's first candidate.
    """
    return next((c for c in search.ranking if c.values == values and c.calibration), None)
