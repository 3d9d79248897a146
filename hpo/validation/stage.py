"""The validation stage: each search's winner and baselines, scored on its holdout."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpo.cluster.jobs import Job, Report
from hpo.errors import RunError
from hpo.models.classical.baselines import default_baselines
from hpo.models.scores import confusion
from hpo.runs.history import SearchHistory
from hpo.runs.journal import Record
from hpo.runs.writer import RunWriter
from hpo.search.plan import Case
from hpo.study import Study
from hpo.validation import metrics
from hpo.validation.jobs import BaselineJob, Repeat


class ValidationStage:
    def __init__(
        self, study: Study, cases: Sequence[Case], run: RunWriter, warn: Callable[[str], None]
    ) -> None:
        self._study, self._run, self._warn = study, run, warn
        self._cases = {c.plan.name: c for c in cases if run.searches[c.plan.name].winner}
        self._unlabelled = {
            name: replace(case.holdout, labels=np.full(len(case.holdout), -1))
            for name, case in self._cases.items()
        }
        chosen = study.validation.baselines
        self._baselines = default_baselines(study.data.frequencies) if chosen is None else chosen
        self._errors: list[str] = []
        self._waiting = {name: list(self._jobs(run.searches[name])) for name in self._cases}
        for name in self._cases:
            self._conclude(name)

    @property
    def has_work(self) -> bool:
        return any(self._waiting.values())

    def next_job(self, running: Collection[Any]) -> tuple[Job, Sequence[Any]] | None:
        for name, jobs in self._waiting.items():
            for job in jobs:
                if job.key not in running:
                    return job, (self._unlabelled[name], *self._cases[name].plan.inputs)
        return None

    def on_report(self, job: Repeat | BaselineJob, report: Report) -> bool:
        if not report:
            return True
        if isinstance(job, Repeat):
            for adapted, content in report.pop("models").items():
                self._run.store_model(job.search, content, adapted=adapted)
            key = self._key(self._run.searches[job.search])
            self._run.record("repeat", search=job.search, key=key, repeat=job.repeat, **report)
        else:
            true, predicted = self._cases[job.search].holdout.labels, report.pop("predicted")
            row = report | metrics.held_out(true, [predicted])
            self._run.record(
                "baseline", search=job.search, baseline=job.baseline, row=row, predicted=predicted
            )
        self._waiting[job.search].remove(job)
        self._conclude(job.search)
        return False

    def on_failure(self, job: Repeat | BaselineJob, reason: str) -> None:
        self._waiting[job.search].remove(job)
        if isinstance(job, Repeat):
            self._errors.append(f"{job.search}, repeat {job.repeat}: {reason}")
        else:
            self._warn(f"The baseline {job.baseline} failed on {job.search}: {reason}")
        self._conclude(job.search)

    def check_results(self) -> None:
        if self._errors:
            raise RunError(
                f"Validation failed for {self._errors[0]}\n"
                f"The other searches' results are written; {self._run.log_path} has details."
            )

    def _key(self, search: SearchHistory) -> str:
        """Repeats with the same key are of the same decoder."""
        members = "+".join(map(str, search.members(self._study.ensemble)))
        return f"{members} {self._study.adapt or ''}".strip()

    def _jobs(self, search: SearchHistory) -> Iterator[Repeat | BaselineJob]:
        study, done = self._study, search.repeats_of(self._key(search))
        members = [candidate.values for candidate in search.ranking[: study.ensemble]]
        if not self._run.model_path(search.name).exists():
            done.pop(0, None)
        for repeat in range(study.validation.repeats):
            if repeat not in done:
                yield Repeat(
                    search.name,
                    repeat,
                    members,
                    study.search.seed,
                    study.preprocess.scale,
                    study.adapt,
                    self._cases[search.name].pipeline,
                )
        for baseline in dict.fromkeys(self._baselines):
            if baseline not in search.baselines:
                yield BaselineJob(search.name, baseline, study.data.frequencies)

    def _conclude(self, name: str) -> None:
        """Record a search's result once all of it is in, unless the journal has that result."""
        search, study, holdout = self._run.searches[name], self._study, self._cases[name].holdout
        done, wanted = search.repeats_of(self._key(search)), range(study.validation.repeats)
        if self._waiting[name] or any(number not in done for number in wanted):
            return
        repeats = [done[number] for number in wanted]
        predicted = np.array([repeat["predicted"] for repeat in repeats])
        counts = sum(confusion(holdout.labels, each, len(holdout.classes)) for each in predicted)
        result = {
            "search": name,
            "key": self._key(search),
            "ensemble": study.ensemble,
            "members": search.members(study.ensemble),
            "row": self._row(search, repeats),
            "confusion": np.asarray(counts).tolist(),
            "trials": {
                "file": holdout.files.tolist(),
                "trial": holdout.numbers.tolist(),
                "true": holdout.labels.tolist(),
            },
            "curves": [repeat["curve"] for repeat in repeats],
            "filters": repeats[0]["filters"],
            "electrodes": repeats[0]["electrodes"],
        }
        if search.last_result != {"kind": "result", **result}:
            self._run.record("result", **result)

    def _row(self, search: SearchHistory, repeats: list[Record]) -> Record:
        study, case = self._study, self._cases[search.name]
        true, members = case.holdout.labels, search.ranking[: study.ensemble]
        predicted, probabilities = (np.array([r[k] for r in repeats]) for k in ("predicted", "p"))
        row = metrics.summarize(true, predicted, probabilities, case.holdout.duration)
        # The baseline to beat is chosen as the winner was: by cross-validation.
        rows = {n: search.baselines[n]["row"] for n in self._baselines if n in search.baselines}
        baseline = max(rows, key=lambda name: rows[name]["cv_accuracy"], default=None)
        row |= {
            "cv_accuracy": members[0].mean("accuracy"),
            "holdout": case.holdout_kind,
            "ensemble": len(members),
            "transfer": study.transfer,
            "uses_holdout_signal": study.preprocess.scale == "session",
            "baseline": baseline,
            "baseline_cv_accuracy": baseline and rows[baseline]["cv_accuracy"],
            "baseline_accuracy": baseline and rows[baseline]["accuracy"],
        }
        if study.adapt:
            adapted = metrics.held_out(true, [repeat["adapted_predicted"] for repeat in repeats])
            row["adaptation"] = str(study.adapt)
            row |= {f"adapted_{name}": value for name, value in adapted.items()}
        return row
