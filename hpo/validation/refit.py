"""`hpo refit`: each search's decoder, fitted to its training and held-out trials together."""

from collections.abc import Sequence

from hpo.cluster.jobs import Report
from hpo.data.trials import Trials
from hpo.decoder import about
from hpo.runs.files import refitted
from hpo.runs.writer import RunWriter
from hpo.search.plan import Split
from hpo.study import Study
from hpo.validation.jobs import DecoderSpec, FitDecoder
from hpo.validation.populations import Populations
from hpo.validation.tasks import Task, TaskStage


class RefitStage(TaskStage):
    """It writes files alone. The journal and the tables say nothing of these decoders."""

    def __init__(
        self, study: Study, splits: Sequence[Split], populations: Populations, run: RunWriter
    ) -> None:
        self._study, self._populations, self._run = study, populations, run
        with_winner = [split for split in splits if run.searches[split.plan.name].winner]
        super().__init__(populations, [self._task(split) for split in with_winner])

    def _task(self, split: Split) -> Task:
        plan = split.plan
        spec = DecoderSpec.chosen_by(self._run.searches[plan.name], plan, self._study)
        holdout, *unused = split.off_limits
        trials = Trials.join([plan.trials, *unused, holdout])
        job = FitDecoder(
            plan.name,
            "refit",
            None,
            spec,
            pipeline=split.pipeline,
            about=about.refitted(plan.name, len(trials)),
        )
        inputs = {"trials": trials, "others": plan.others_for(spec.members)}
        return Task(job, inputs, self._populations.joining(plan.subject, spec.normalisations))

    def finished(self, job: FitDecoder, report: Report) -> None:
        for is_adapted, (suffix, content) in report["files"].items():
            self._run.store_model(refitted(job.search), suffix, content, adapted=is_adapted)

    def failed(self, job: FitDecoder, reason: str) -> None:
        self.errors.append(f"{job.search}'s refit: {reason}")
