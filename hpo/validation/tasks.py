"""A stage whose jobs are known at its start. Some of them first need a population decoder."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hpo.cluster.jobs import Inputs, Job, Report
from hpo.validation.populations import PopulationJob, Populations


@dataclass(frozen=True)
class Task:
    job: Any
    inputs: Inputs
    needs: Sequence[PopulationJob] = ()  # which the job then gets as its `populations`


class TaskStage:
    """A subclass defines what becomes of a job's last report, and of its failure."""

    def __init__(self, populations: Populations, tasks: Iterable[Task]) -> None:
        self._populations = populations
        self._waiting: dict[Hashable, Task] = {task.job.key: task for task in tasks}
        self.errors: list[str] = []

    def finished(self, job: Any, report: Report) -> None:
        raise NotImplementedError

    def failed(self, job: Any, reason: str) -> None:
        raise NotImplementedError

    @property
    def has_work(self) -> bool:
        return bool(self._waiting)

    def next_job(self, running: Collection[Any]) -> tuple[Job, Inputs] | None:
        fitted = self._populations.fitted
        for key, task in self._waiting.items():
            missing = [job for job in task.needs if job not in fitted]
            for job in missing:
                if job.key not in running:
                    return job, self._populations.inputs(job)
            if not missing and key not in running:
                if not task.needs:
                    return task.job, task.inputs
                populations = {job.normalisation: fitted[job] for job in task.needs}
                return replace(task.job, populations=populations), task.inputs
        return None

    def on_report(self, job: Any, report: Report) -> bool:
        """An empty report only shows that the job is alive."""
        if not report:
            return True
        if isinstance(job, PopulationJob):
            self._populations.fitted[job] = report["population"]
        if self._waiting.pop(job.key, None):
            self.finished(job, report)
        return False

    def on_failure(self, job: Any, reason: str) -> None:
        if isinstance(job, PopulationJob):
            reason = f"the population decoder could not be fitted: {reason}"
        for key, task in list(self._waiting.items()):
            if key == job.key or job in task.needs:
                del self._waiting[key]
                self.failed(task.job, reason)
