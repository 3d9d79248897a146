"""The method: load, search, validate, report."""

import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from hpo.cluster import in_process, pool, user_code
from hpo.cluster.jobs import Stage
from hpo.cluster.libraries import find_libraries
from hpo.cluster.request import Request
from hpo.cluster.session import ray_session
from hpo.cluster.small import is_small
from hpo.data.dataset import Dataset, load_dataset
from hpo.data.notes import Kind, Severity
from hpo.data.sharing import on_shared_channels, why_unlike
from hpo.data.trials import FileCount, Trials
from hpo.errors import InputError, RunError
from hpo.runs.files import STAGES
from hpo.runs.folder import RunFolder, is_run
from hpo.runs.history import SearchHistory
from hpo.runs.log import chatter_to
from hpo.runs.records import Row, SearchRecord
from hpo.runs.writer import RunWriter, open_run
from hpo.search import ensemble, provenance, shortcut
from hpo.search.confounds import confounds
from hpo.search.plan import Split, as_begun, doubts_on_folds, plan_splits
from hpo.search.samplers import MakeSampler, sampler_of
from hpo.search.stage import SearchStage
from hpo.search.tune_sampler import tune_sampler
from hpo.search.tune_space import require_one_model
from hpo.search.unused import unused_settings
from hpo.study import Study
from hpo.study.data import Preprocess
from hpo.validation import decision_times

_SECONDS_BETWEEN_TABLES = 60
_TABLES_SHARE = 0.02  # of the time, at most: those of a hundred subjects take seconds


class Observer(Protocol):
    def note(self, text: str) -> None:
        """Something that the user should be told."""

    def progress(self, run: RunFolder, n_workers: int) -> None:
        """Called many times a second."""


@dataclass(frozen=True)
class LoadedStudy:
    """A study with its recordings read and its searches planned."""

    study: Study
    splits: list[Split]
    digests: dict[str, str]
    notes: list[str]
    code: user_code.Sources
    counts: tuple[FileCount, ...] = ()
    warnings: Sequence[str] = ()
    # Each subject's training trials, if there are several subjects and they can be pooled.
    training: Mapping[str, Trials] = field(default_factory=dict)
    confounds: Sequence[Row] = ()  # across people
    # For `validation.decision_times`, where the study's own filters are not causal.
    causal: Dataset | None = None


def load(
    study: Study, code_folders: list[Path], trials: Mapping[str, Any] | None = None
) -> LoadedStudy:
    code = user_code.collect(study.search.models, code_folders)

    read = partial(_read, study, trials)
    dataset = read(study.preprocess)
    splits = plan_splits(study, dataset)
    plans = [split.plan for split in splits]
    on_data = [note for note in dataset.notes if note.kind is Kind.BAD_CHANNEL]
    if study.data.is_across_people:  # the score says nothing of whoever is left out
        on_data = [
            n for n in dataset.notes if n.kind is Kind.LEFT_OUT and n.severity is Severity.WARNING
        ] + on_data
    warnings = [*shortcut.warnings(splits), *doubts_on_folds(plans), *on_data]
    causal = None
    if times := study.validation.decision_times:
        decision_times.check_times(times, splits)
        warnings += decision_times.warnings_on(splits)
        causal = None if study.preprocess.causal else decision_times.read_causally(study, read)
    notes = [
        *study.search.space.notes(study.search.fixed),
        *(note for note in dataset.notes if note not in on_data),
        *unused_settings(study, dataset, plans),
        *warnings,
    ]
    counts = tuple(count for subject in dataset.subjects.values() for count in subject.counts)
    can_pool = len(dataset.subjects) > 1 and not why_unlike(dataset.subjects.values())
    training = {name: subject.train for name, subject in dataset.subjects.items() if can_pool}
    tested = confounds(dataset) if study.data.is_across_people else []
    return LoadedStudy(
        study, splits, dataset.digests, notes, code, counts, warnings, training, tested, causal
    )


def _read(study: Study, trials: Mapping[str, Any] | None, preprocess: Preprocess) -> Dataset:
    def read(channels: tuple[str, ...] | None) -> Dataset:
        data = study.data.model_copy(update={"channels": channels})
        with _one_blas_thread():
            return load_dataset(data, preprocess, trials, shelve=True)

    dataset = read(study.data.channels)
    return on_shared_channels(dataset, read) if study.transfer else dataset


def execute(
    loaded: LoadedStudy,
    out: Path,
    request: Request,
    observer: Observer,
    stages: Collection[str] = STAGES,
) -> RunFolder:
    """Do what the run in `out` still lacks of these stages."""
    for note in loaded.notes:
        observer.note(note)
    if request.tuner:
        require_one_model(loaded.study.search)
    loaded, begun = _as_continued(loaded, out)
    with (
        _opened(loaded, out, begun, observer) as run,
        chatter_to(run.log_path, keep_stdout=request.is_in_process),
    ):
        make_sampler = tune_sampler if request.tuner else sampler_of
        in_order = _stages(loaded, run, observer, stages, make_sampler)
        unfinished = (stage for stage in in_order if stage.has_work)
        if first := next(unfinished, None):  # Ray starts only when there is work for it
            run_on_workers(chain([first], unfinished), loaded, run, request, observer)
        if "refit" not in stages:  # which leaves the run in the state that it was in
            run.enter_stage("finished" if "validate" in stages else "searched")
        if "report" in stages:
            from hpo.report.build import write_report

            write_report(run)
    return run


@contextmanager
def searched_elsewhere(
    loaded: LoadedStudy, out: Path, observer: Observer
) -> Iterator[tuple[LoadedStudy, RunWriter]]:
    """Open the run for a search whose candidates the block records, as a user's own Tuner does.

    It gives the study as this run continues it, and leaves the run as `hpo search` would.
    """
    loaded, begun = _as_continued(loaded, out)
    with _opened(loaded, out, begun, observer) as run:
        run.enter_stage("search")
        yield loaded, run
        _choose_members(loaded, run)
        run.enter_stage("searched")


def _as_continued(
    loaded: LoadedStudy, out: Path
) -> tuple[LoadedStudy, Mapping[str, SearchHistory]]:
    """The study with the folds that its searches began with, and the searches that have begun."""
    before = RunFolder(out) if is_run(out) else None
    begun = before.searches if before and before.has_results else {}
    splits = [as_begun(split, loaded.study, begun) for split in loaded.splits]
    return replace(loaded, splits=splits), begun


def _stages(
    loaded: LoadedStudy,
    run: RunWriter,
    observer: Observer,
    wanted: Collection[str],
    make_sampler: MakeSampler,
) -> Iterator[Stage]:
    """Each stage is made when the one before it has ended."""
    study, plans = loaded.study, [split.plan for split in loaded.splits]
    if "search" in wanted:
        run.enter_stage("search")
        search = SearchStage(study, plans, run, observer.note, make_sampler)
        yield search
        search.check_winners()
    _choose_members(loaded, run)
    if "validate" in wanted or "refit" in wanted:
        yield from _decoder_stages(loaded, run, observer, wanted)


def _choose_members(loaded: LoadedStudy, run: RunWriter) -> None:
    for split in loaded.splits:
        ensemble.record_members(run, split.plan, loaded.study)


def _decoder_stages(
    loaded: LoadedStudy, run: RunWriter, observer: Observer, wanted: Collection[str]
) -> Iterator[Stage]:
    from hpo.validation.curves import CurveStage
    from hpo.validation.populations import Populations
    from hpo.validation.refit import RefitStage, lacking_final_decoder
    from hpo.validation.stage import ValidationStage

    study, splits, note = loaded.study, loaded.splits, observer.note
    populations, errors = Populations(study, loaded.training), []
    if "validate" in wanted:
        run.enter_stage("validate")
        validation = ValidationStage(study, splits, populations, run, note)
        yield validation
        errors += validation.errors
        if sizes := study.validation.calibration:
            curves = CurveStage(sizes, splits, populations, run, note)
            yield curves
            errors += curves.errors
        early = decision_times.DecisionTimeStage(
            study, splits, loaded.causal, populations, run, note
        )
        yield early
        errors += early.errors
    if to_refit := splits if "refit" in wanted else lacking_final_decoder(splits, run):
        refit = RefitStage(study, to_refit, populations, run)
        yield refit
        errors += refit.errors
    if errors:
        raise RunError(
            f"Validation failed for {errors[0]}\n"
            f"The other searches' results are written; {run.log_path} has details."
        )


@contextmanager
def _opened(
    loaded: LoadedStudy, out: Path, begun: Mapping[str, SearchHistory], observer: Observer
) -> Iterator[RunWriter]:
    """The run, with every search in its journal. However the block ends, the tables are written."""
    search, data = loaded.study.search, loaded.study.data
    facts = provenance.describe(search, data, loaded.splits, loaded.digests, begun, observer.note)
    with open_run(
        out,
        loaded.study,
        loaded.digests,
        loaded.notes,
        facts=facts,
        code=loaded.code,
        warnings=loaded.warnings,
        confounds=loaded.confounds,
    ) as run:
        for plan in (split.plan for split in loaded.splits if split.plan.name not in run.searches):
            run.record(
                SearchRecord(
                    search=plan.name,
                    subject=plan.subject,
                    fraction=plan.fraction,
                    facts=facts[plan.name],
                )
            )
        try:
            yield run
        except BaseException as error:
            with suppress(OSError):
                if isinstance(error, KeyboardInterrupt):
                    run.enter_stage("stopped")
                else:
                    explained = isinstance(error, InputError | RunError)
                    run.enter_stage("failed", str(error) if explained else repr(error))
                run.write_tables()
            raise
        run.write_tables()


def run_on_workers(
    stages: Iterator[Stage],
    loaded: LoadedStudy,
    run: RunWriter,
    request: Request,
    observer: Observer,
) -> None:
    search, code, note = loaded.study.search, loaded.code, observer.note
    shapes, tick = {split.plan.shape for split in loaded.splits}, ticker(run, observer)
    sizes = [split.plan.trials.signals.size for split in loaded.splits]
    drops_models = all(search.facts.drops_models for search in run.searches.values())
    if request.is_in_process or is_small(loaded.study, request, sizes, drops_models=drops_models):
        libraries_here = partial(find_libraries, search, shapes, code, in_process=True)
        in_process.run_stages(stages, request, code, tick, libraries_here)
        return
    libraries = find_libraries(search, shapes, code)
    with ray_session(request, note) as is_shared, _one_blas_thread():
        stage = next(stages, None)
        if request.tuner and isinstance(stage, SearchStage):
            # Ray may be imported only once the session has set its environment.
            from hpo.search.tuner import run_searches

            run_searches(
                stage,
                search,
                loaded.splits,
                code,
                run,
                request,
                libraries=libraries,
                is_shared=is_shared,
                note=note,
                on_tick=tick,
            )
            stage = next(stages, None)
        if stage is not None:
            pool.run_stages(
                chain([stage], stages),
                request,
                code,
                tick,
                libraries=libraries,
                timeout=search.fold_timeout,
                note=note,
            )


def _one_blas_thread() -> threadpool_limits:
    """The driver's matrices are small. More threads would spin on cores that have other work."""
    return threadpool_limits(1, "blas")


def ticker(run: RunWriter, observer: Observer) -> Callable[[int], None]:
    """To be called often, with the number of workers. It shows progress and renews the tables."""
    tables_due = time.monotonic() + _SECONDS_BETWEEN_TABLES

    def tick(n_workers: int) -> None:
        nonlocal tables_due
        observer.progress(run, n_workers)
        if (began := time.monotonic()) > tables_due:
            run.write_tables()
            seconds = time.monotonic() - began
            tables_due = began + seconds + max(_SECONDS_BETWEEN_TABLES, seconds / _TABLES_SHARE)

    return tick
