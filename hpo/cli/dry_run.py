"""`--dry-run`: the trials in each file, a study's searches, and how long they should take."""

import os
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

from rich.console import Console

from hpo.cli.display import duration, make_console, table
from hpo.cluster import user_code
from hpo.cluster.libraries import find_libraries, libraries_of
from hpo.cluster.pool import expected_workers, require_gpu
from hpo.cluster.request import Request
from hpo.data.recording.codes import list_codes
from hpo.data.trials import FileCount
from hpo.pipeline import LoadedStudy
from hpo.runs.log import chatter_to
from hpo.search.plan import SearchPlan
from hpo.study import Study


def show_plan(loaded: LoadedStudy, request: Request, stages: Collection[str]) -> None:
    study, plans = loaded.study, [split.plan for split in loaded.splits]
    with chatter_to(Path(os.devnull)), user_code.install(loaded.code):
        n_gpus = _set_up_like_a_worker(study, request)
        shapes = {plan.shape for plan in plans}
        by_model = find_libraries(study.search, shapes, loaded.code, in_process=True)
        if request.require_gpu:
            require_gpu(request, libraries_of(by_model.keys(), by_model))
        if "torch" in by_model.values() and request.gpus_per_worker != 0:
            from hpo.models.networks.pytorch.network import sees_gpu

            n_gpus = n_gpus or int(sees_gpu())
        n_workers = expected_workers(request, n_gpus, networks=any(by_model.values()))
        times = stage_seconds(study, plans, validates="validate" in stages)
    searches = table(
        "search", "train trials", "held out", "channels", "samples", "folds", "one worker"
    )
    for split, seconds in zip(loaded.splits, times, strict=True):
        n_trials, n_channels, n_times = split.plan.trials.signals.shape
        counts = (n_trials, len(split.holdout), n_channels, n_times, len(split.plan.folds))
        searches.add_row(split.plan.name, *map(str, counts), duration(sum(seconds)))
    searching, validating = (
        sum(stage_times) / n_workers for stage_times in zip(*times, strict=True)
    )
    total = min(searching, study.search.timeout or searching) + validating
    console = make_console()
    for note in loaded.notes:
        console.print(f"Note: {note}", soft_wrap=True)
    _show_counts(console, loaded.counts, with_sides=study.data.has_holdout)
    console.print(searches)
    shorter = ""
    if len(study.search.shares) > 1 and study.search.pruning:
        shorter = " It is the time if no model drops out, and most studies need far less."
    if n_outer := sum(plan.outer_fold is not None for plan in plans):
        console.print(f"\nEach outer fold has a search of its own, which makes {n_outer} in all.")
    console.print(
        f"\nEstimated time: about {duration(total)} (workers: {n_workers}, candidates in each "
        f"search: {study.search.candidates}). This comes from short fits of a few "
        "candidates on this machine, and may be off by half. The start, the baselines and the "
        f"report come on top.{shorter}",
        soft_wrap=True,
    )


def _set_up_like_a_worker(study: Study, request: Request) -> int:
    """Returns the number of GPUs that TensorFlow can use, if a model may need it."""
    from hpo.models.networks.training.devices import configure_tensorflow, limit_threads

    if not any(tags.library for tags in study.search.tags):
        limit_threads(request.cpus_per_worker)
        return 0
    return configure_tensorflow(request.cpus_per_worker, use_gpus=request.gpus_per_worker != 0)


def stage_seconds(
    study: Study, plans: Sequence[SearchPlan], *, validates: bool
) -> list[tuple[float, float]]:
    """One worker's time for each search, and for its validation. Each shape is timed once."""
    from hpo.search import objective
    from hpo.search.estimate import sample_costs, search_seconds
    from hpo.validation.estimate import final_training_factor, validation_seconds

    timed = {}
    for shape, plan in {plan.trials.signals.shape[1:]: plan for plan in plans}.items():
        in_memory = plan.in_memory()
        parts = sample_costs(study.search, in_memory)
        timed[shape] = parts, final_training_factor(study, in_memory, parts) if validates else 1.0
    facts, times = objective.choose(study.search.objective, plans, {}, lambda _: None), []
    for plan in plans:
        parts, final_factor = timed[plan.trials.signals.shape[1:]]
        if facts[plan.name].balanced:  # its decoder keeps the search's training
            final_factor = 1.0
        searching = search_seconds(plan, parts, study.ensemble, pruning=study.search.pruning)
        validating = validation_seconds(study, plan, parts, final_factor) if validates else 0.0
        times.append((searching, validating))
    return times


def _show_counts(console: Console, counts: Sequence[FileCount], *, with_sides: bool) -> None:
    """Lines rather than a table, which would cut long paths short."""
    console.print("\nTrials found in each file:")
    for count in counts:
        by_class = ", ".join(f"'{name}' ({n})" for name, n in count.found.items())
        n_lost = sum(count.left_out.values())
        side = f" ({count.side})" if with_sides else ""
        lines = [f"  {count.file}{side}: {by_class}; {n_lost or 'none'} left out"]
        lines += [f"    {n} left out: {why}" for why, n in count.left_out.items()]
        if count.others:
            lines.append(f"    other events: {list_codes(Counter(count.others).elements())}")
        console.print("\n".join(lines), soft_wrap=True)
    console.print()
