"""`hpo refit`: each search's decoder, fitted to its training and held-out trials together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from hpo.cluster.jobs import Report
from hpo.data.trials import Trials
from hpo.decoder import about
from hpo.decoder import file as decoder_file
from hpo.runs.files import refitted
from hpo.runs.writer import RunWriter
from hpo.search.plan import Split
from hpo.study import Study
from hpo.validation.jobs import Repeat, repeat_task
from hpo.validation.populations import Populations
from hpo.validation.tasks import Task, TaskStage


@dataclass(frozen=True)
class Refit(Repeat):
    def run(self, trials: Trials, *others: Any) -> Iterator[Report]:  # type: ignore[override]
        models, mark = {}, about.refitted(self.search, len(trials))
        for fitted in self.decoders(trials, others):
            if fitted:
                ensemble = fitted.ensemble
                models[ensemble.adapt is not None] = decoder_file.dump(
                    ensemble, self.pipeline, mark
                )
            yield {}
        yield {"models": models}


class RefitStage(TaskStage):
    """It writes files alone. The journal and the tables say nothing of these decoders."""

    def __init__(
        self, study: Study, splits: Sequence[Split], populations: Populations, run: RunWriter
    ) -> None:
        self._run = run

        def task(split: Split) -> Task:
            first = repeat_task(Refit, study, split, run.searches[split.plan.name], populations)
            holdout, *unused = split.off_limits
            trials = Trials.join([split.plan.trials, *unused, holdout])
            return Task(first.job, (trials, *first.inputs[3:]), first.needs)

        super().__init__(populations, [task(s) for s in splits if run.searches[s.plan.name].winner])

    def finished(self, job: Refit, report: Report) -> None:
        for adapted, (suffix, content) in report["models"].items():
            self._run.store_model(refitted(job.search), suffix, content, adapted=adapted)

    def failed(self, job: Refit, reason: str) -> None:
        self.errors.append(f"{job.search}'s refit: {reason}")
