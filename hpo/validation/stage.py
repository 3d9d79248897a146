"""The validation stage: each search's winner and baselines, scored on its holdout."""

import json
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from statistics import median

import numpy as np

from hpo.cluster.jobs import Report
from hpo.data.electrodes.repair import pooled_covariance
from hpo.decoder import about
from hpo.decoder import file as decoder_file
from hpo.decoder.ensemble import Ensemble
from hpo.decoder.weighting import Weighting
from hpo.errors import ImpossibleCandidate
from hpo.metrics import GroupedLabels, columns, confusion
from hpo.metrics.symbols import score_symbols
from hpo.models.interface import Shape
from hpo.models.scores import Scoring
from hpo.runs.files import POPULATION
from hpo.runs.history import Candidate, SearchHistory
from hpo.runs.journal import Record
from hpo.runs.writer import RunWriter
from hpo.search.plan import Split
from hpo.study import Study
from hpo.study.parameter import Values
from hpo.validation.baselines import baseline_values, default_baselines
from hpo.validation.importance import describe
from hpo.validation.jobs import BaselineJob, ModelJob, Repeat, repeat_task
from hpo.validation.populations import PopulationJob, Populations
from hpo.validation.tasks import Task, TaskStage

_Job = Repeat | ModelJob | BaselineJob | PopulationJob


class ValidationStage(TaskStage):
    def __init__(
        self,
        study: Study,
        splits: Sequence[Split],
        populations: Populations,
        run: RunWriter,
        warn: Callable[[str], None],
    ) -> None:
        self._study, self._settings, self._adapt = study, study.validation, study.adapt
        self._populations, self._run, self._warn = populations, run, warn
        self._ensemble, self._told = study.ensemble, set[str]()
        # A space that lists models asks for no particular number of members.
        by_model = study.search.strategy.by_model
        self._n_asked = (self._settings.ensemble or 0) if by_model else self._ensemble
        self._splits = {c.plan.name: c for c in splits if run.searches[c.plan.name].winner}
        self._grouped = {
            name: GroupedLabels.of_trials(split.holdout) for name, split in self._splits.items()
        }
        self._baselines = {name: self._baselines_of(split) for name, split in self._splits.items()}
        tasks = [task for name in self._splits for task in self._tasks(run.searches[name])]
        self._n_waiting = Counter(task.job.search for task in tasks)
        if study.transfer and not run.model_path(POPULATION).exists():
            tasks.append(Task(everyone := populations.of_all(), populations.inputs(everyone)))
        super().__init__(populations, tasks)
        self._pipelines = [split.pipeline for split in splits]
        for name in self._splits:
            self._conclude(name)

    def finished(self, job: _Job, report: Report) -> None:
        if isinstance(job, PopulationJob):
            self._store_population(report["population"], len(job.subjects))
            return
        metric, grouped = self._run.searches[job.search].metric, self._grouped[job.search]
        for number, predicted in report.pop("alone", {}).items():
            row = columns.held_out(grouped, np.array([predicted]), metric)
            self._run.record(
                "model", search=job.search, number=number, row=row, predicted=predicted
            )
        if isinstance(job, Repeat):
            for adapted, (suffix, content) in report.pop("models").items():
                self._run.store_model(job.search, suffix, content, adapted=adapted)
            key = self._key(self._run.searches[job.search])
            self._run.record("repeat", search=job.search, key=key, repeat=job.repeat, **report)
        elif isinstance(job, BaselineJob):
            predicted = report.pop("predicted")
            row = report | columns.held_out(grouped, np.array([predicted]), metric)
            row |= {"metric": metric, "cv_score": report[f"cv_{metric}"]}
            self._run.record(
                "baseline", search=job.search, baseline=job.baseline, row=row, predicted=predicted
            )
        self._n_waiting[job.search] -= 1
        self._conclude(job.search)

    def failed(self, job: _Job, reason: str) -> None:
        if isinstance(job, PopulationJob):
            self.errors.append(f"all subjects together: {reason}")
            return
        if isinstance(job, Repeat):
            self.errors.append(f"{job.search}, repeat {job.repeat}: {reason}")
        elif isinstance(job, ModelJob):
            self._warn(f"{job.values['model']} has no held-out score for {job.search}: {reason}")
        else:
            self._warn(f"The baseline {job.baseline} failed on {job.search}: {reason}")
        self._n_waiting[job.search] -= 1
        self._conclude(job.search)

    def _store_population(self, population: Ensemble, n_subjects: int) -> None:
        """It reads new recordings as the first subject's were, and expects the usual signal."""
        amplitude = median(pipeline["amplitude"] for pipeline in self._pipelines)
        covariance = pooled_covariance([pipeline["covariance"] for pipeline in self._pipelines])
        loud = sorted({name for pipeline in self._pipelines for name in pipeline["may_be_loud"]})
        learnt = {"amplitude": amplitude, "covariance": covariance, "may_be_loud": loud}
        pipeline = self._pipelines[0] | learnt
        saved = decoder_file.dump(population, pipeline, about.population(n_subjects))
        self._run.store_model(POPULATION, *saved)

    def _baselines_of(self, split: Split) -> Sequence[str]:
        """Unless the study names some, a search that has a result keeps those that it had."""
        search, named = self._run.searches[split.plan.name], self._settings.baselines
        if named is not None:
            return list(dict.fromkeys(named))
        usual = default_baselines(split.plan.shape)
        kept = [name for name in usual if name in search.baselines]
        return kept if search.result and kept[:2] == list(usual[:2]) else usual

    def _key(self, search: SearchHistory) -> str:
        """Repeats with the same key are of the same decoder."""
        choice = search.choice(self._ensemble)
        members = "+".join(map(str, choice["members"]))
        if weighting := choice.get("weighting"):
            members += f"*{zlib.crc32(json.dumps(weighting).encode()):x}"
        transfer = "transfer " if self._populations.join_searches else ""
        return f"{members} {transfer}{self._adapt or ''}".strip()

    def _tasks(self, search: SearchHistory) -> Iterator[Task]:
        split, done = self._splits[search.name], search.repeats_of(self._key(search))
        plan, scoring = split.plan, Scoring.of(search.facts)
        if not self._run.model_path(search.name).exists():
            done.pop(0, None)
        owed = {
            c.number or 0: c for c in search.best_of_each_model if c.number not in search.models
        }
        for repeat in range(self._settings.repeats):
            if repeat not in done:
                task = repeat_task(Repeat, self._study, split, search, self._populations, repeat)
                places = enumerate(search.members(self._ensemble) if repeat == 0 else [])
                scored = {p: (n, _temperature(owed.pop(n))) for p, n in places if n in owed}
                yield replace(task, job=replace(task.job, scored=scored))
        first = repeat_task(Repeat, self._study, split, search, self._populations)
        for number, candidate in owed.items():
            model = ModelJob(
                plan.name, number, candidate.values, _temperature(candidate), first.job
            )
            yield Task(model, (split.unlabelled_holdout, *plan.inputs_for([candidate.values])))
        for baseline in self._baselines[search.name]:
            if baseline not in search.baselines:
                known = _as_searched(search, baseline, plan.shape)
                job = BaselineJob(
                    plan.name, baseline, plan.frequencies, scoring, plan.normalisation, known
                )
                yield Task(job, (split.unlabelled_holdout, plan.trials, plan.folds))

    def _conclude(self, name: str) -> None:
        """Record a search's result once all of it is in, unless the journal has that result."""
        search, holdout = self._run.searches[name], self._splits[name].holdout
        done, wanted = search.repeats_of(self._key(search)), range(self._settings.repeats)
        if self._n_waiting[name] or any(number not in done for number in wanted):
            return
        repeats = [done[number] for number in wanted]
        predicted = np.array([repeat["predicted"] for repeat in repeats])
        baselines = [b for b in self._baselines[name] if b in search.baselines]
        notes = list(repeats[0].get("notes", ()))
        choice = search.choice(self._ensemble)
        if (n_members := len(choice["members"])) < self._n_asked:
            notes.append(
                f"The ensemble has {n_members} of the {self._n_asked} members asked for, since no "
                "more candidates ran every fold."
            )
        for note in set(notes) - self._told:
            self._warn(note)
        self._told.update(notes)
        result: Record = {
            "search": name,
            "key": self._key(search),
            "ensemble": self._ensemble,
            **{key: choice[key] for key in ("members", "weighting") if key in choice},
            "row": self._row(search, repeats, baselines),
            "notes": notes,
            "baselines": baselines,
            "subjects": columns.by_subject(
                self._grouped[name], holdout.subjects, predicted, search.metric
            ),
            "confusion": confusion(holdout.labels, predicted, len(holdout.classes)).tolist(),
            "trials": {
                "file": holdout.files.tolist(),
                "trial": holdout.numbers.tolist(),
                "subject": holdout.subjects.tolist(),
                "session": holdout.sessions.tolist(),
                "true": holdout.labels.tolist(),
            },
            "curves": [repeat["curve"] for repeat in repeats if repeat["curve"]],
            "filters": repeats[0].get("filters"),
            "electrodes": repeats[0].get("electrodes"),
        }
        if holdout.blocks.max() >= 0:
            result["trials"] |= {
                "group": holdout.groups.tolist(),
                "stimulus": holdout.stimuli.tolist(),
            }
        if speller := self._study.data.speller:
            result["symbols"] = score_symbols(holdout, np.array([r["p"] for r in repeats]), speller)
        result |= {
            key: repeats[0][key]
            for key in ("inherited", "pretrained", "has_batch_norm")
            if key in repeats[0]
        }
        if search.last_result != {"kind": "result", **result}:
            self._run.record("result", **result)
        if not search.importance and (found := describe(self._run, self._splits[name], choice)):
            self._run.record("importance", search=name, key=result["key"], **found)

    def _row(self, search: SearchHistory, repeats: list[Record], baselines: list[str]) -> Record:
        split, grouped = self._splits[search.name], self._grouped[search.name]
        holdout, metric, choice = split.holdout, search.metric, search.choice(self._ensemble)
        winner, inherited = search.ranking[0], repeats[0].get("inherited", [])
        predicted, probabilities = (np.array([r[k] for r in repeats]) for k in ("predicted", "p"))
        # A decision is due once the member that looks furthest into the trial has its samples.
        members = [search.numbered(number).values for number in choice["members"]] + inherited
        ends = [values.get("trial_end") for values in members]
        seconds = max(holdout.duration if end is None else end - holdout.tmin for end in ends)
        row = columns.of_decoder(grouped, predicted, metric, holdout.classes, seconds)
        row |= columns.of_probabilities(grouped, probabilities)
        row |= {
            "cv_accuracy": winner.mean("accuracy"),
            "cv_score": winner.mean(metric),
            "holdout": split.holdout_kind,
            "ensemble": len(choice["members"]) + len(inherited),
            "transfer": bool(
                inherited or repeats[0].get("pretrained", _is_pretrained(split, members))
            ),
            "uses_holdout_signal": split.plan.normalisation == "session",
        }
        if inherited:
            row["transfer_weight"] = sum(member["weight"] for member in inherited)
        if "cv_score" in choice:
            row["optimistic_ensemble_cv_score"] = choice["cv_score"]
        row["baseline"] = baseline = _best_baseline(search, baselines)
        theirs = search.baseline_row(baseline) if baseline else {}
        for key in ("cv_accuracy", "accuracy", "cv_score"):
            row[f"baseline_{key}"] = theirs.get(key)
        answers = search.baselines[baseline]["predicted"] if baseline else None
        row |= columns.over_baseline(grouped, predicted, answers, metric)
        if self._adapt:
            adapted = np.array([repeat["adapted_predicted"] for repeat in repeats])
            scores = columns.held_out(grouped, adapted, metric)
            row["adaptation"] = str(self._adapt)
            row |= {f"adapted_{name}": value for name, value in scores.items()}
        return row


def _as_searched(search: SearchHistory, baseline: str, shape: Shape) -> Candidate | None:
    """Under `auto`, most baselines are their model's first candidate."""
    try:
        values = baseline_values(baseline, shape)
    except ImpossibleCandidate:  # its job says so
        return None
    return next((c for c in search.ranking if c.values == values and c.calibration), None)


def _is_pretrained(split: Split, members: list[Values]) -> bool:
    return len(split.plan.inputs_for(members)) > 2


def _temperature(candidate: Candidate) -> Weighting | None:
    fit = candidate.calibration
    return Weighting([fit["factor"]], fit["offsets"]) if fit else None


def _best_baseline(search: SearchHistory, names: list[str]) -> str | None:
    """The baseline to beat is chosen as the winner was: by cross-validation."""
    rows = {name: search.baseline_row(name) for name in names}
    # An earlier release kept only a baseline's accuracy.
    key = "cv_accuracy" if any(row["cv_score"] is None for row in rows.values()) else "cv_score"
    return max(rows, key=lambda name: rows[name][key], default=None)
