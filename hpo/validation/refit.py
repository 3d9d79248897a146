"""`hpo refit`: each search's decoder, fitted to its training and held-out trials together."""

from collections.abc import Iterable, Sequence
from typing import Any

from hpo.cluster.jobs import Report
from hpo.data.trials import Trials, people
from hpo.data.trials.folds import training_folds
from hpo.data.trials.independence import independence
from hpo.decoder import about
from hpo.runs.files import refitted, search_name
from hpo.runs.history import SearchHistory
from hpo.runs.writer import RunWriter
from hpo.search.plan import Split
from hpo.study import Study
from hpo.validation.jobs import DecoderSpec, FitDecoder
from hpo.validation.populations import Populations
from hpo.validation.tasks import Task, TaskStage


def sources_of_refits(searches: Iterable[SearchHistory]) -> dict[str, SearchHistory]:
    """The name of each decoder to fit, and the search that describes it.

    Outer folds share one decoder. It has the members of the fold with the best cross-validated
    score, so no holdout has a say in it.
    """
    by_name: dict[str, list[tuple[float, SearchHistory]]] = {}
    for search in searches:
        if winner := search.winner:
            name = search_name(search.subject, search.fraction)
            by_name.setdefault(name, []).append((winner.mean(search.metric), search))
    return {name: max(folds, key=lambda fold: fold[0])[1] for name, folds in by_name.items()}


def lacking_final_decoder(splits: Sequence[Split], run: RunWriter) -> list[Split]:
    """Across people, a run ends with a decoder of everyone. These are its folds, if it has none
    yet, or none that is as new as theirs."""
    largest = max(split.plan.fraction for split in splits)
    folds = [s for s in splits if s.plan.trials.by_person and s.plan.fraction == largest]
    paths = [run.model_path(split.plan.name) for split in folds]
    if not folds or not all(path.exists() for path in paths):
        return []
    final = run.model_path(refitted(search_name(folds[0].plan.subject, largest)))
    is_current = final.exists() and all(final.stat().st_mtime >= p.stat().st_mtime for p in paths)
    return [] if is_current else folds


class RefitStage(TaskStage):
    """It writes files alone. The journal and the tables say nothing of these decoders."""

    def __init__(
        self, study: Study, splits: Sequence[Split], populations: Populations, run: RunWriter
    ) -> None:
        self._study, self._populations, self._run = study, populations, run
        split_of = {split.plan.name: split for split in splits}
        sources = sources_of_refits(run.searches[name] for name in split_of)
        tasks = [self._task(name, split_of[search.name]) for name, search in sources.items()]
        super().__init__(populations, tasks)

    def _task(self, name: str, split: Split) -> Task:
        plan = split.plan
        spec = DecoderSpec.chosen_by(self._run.searches[plan.name], plan, self._study)
        holdout, *unused = split.off_limits
        trials = Trials.join([plan.trials, *unused, holdout])
        described = about.refitted(name, len(trials))
        if trials.by_person:
            trials = people.to_learn_from(trials)
            described = about.of_everyone(len(set(trials.subjects)))
        inputs: dict[str, Any] = {"others": plan.others_for(spec.members)}
        if trials.in_episodes:
            trials = trials[independence(trials).order]
            takes = tuple(take.episodes_of(trials) for take in split.all_takes)
            inputs |= {"takes": takes, "folds": training_folds(trials, len(plan.folds))}
            described = about.refitted(name, len(trials), "windows")
        job = FitDecoder(
            name,
            "refit",
            None,
            spec,
            pipeline=split.pipeline,
            about=described,
        )
        populations = self._populations.joining(plan, spec.normalisations)
        return Task(job, inputs | {"trials": trials}, populations)

    def finished(self, job: FitDecoder, report: Report) -> None:
        for is_adapted, (suffix, content) in report["files"].items():
            self._run.store_model(refitted(job.search), suffix, content, adapted=is_adapted)

    def failed(self, job: FitDecoder, reason: str) -> None:
        self.errors.append(f"{job.search}'s refit: {reason}")
