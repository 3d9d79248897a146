"""`hpo run --tuner`: a `tune.Tuner` runs the searches, in the place of the pool.

A Tuner starts workers of its own, which have to import TensorFlow, and leaves them idle while its
last trials end. So one Tuner takes several searches, as many as the pool advances together.

The search stage still decides which candidate is next and which one stops. The Tuner's searcher
and scheduler ask it, and the callback writes the journal, from which a later command continues.
"""

import faulthandler
import gc
import math
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from ray import tune
from ray.tune.experiment import Trial
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import Searcher

from hpo.cluster.faults import TRIES, describe, kind_of
from hpo.cluster.inputs import SEARCHES_AT_ONCE
from hpo.cluster.libraries import ModelLibraries, libraries_of
from hpo.cluster.nodes import Node
from hpo.cluster.request import Request
from hpo.cluster.resources import Resources, live_nodes
from hpo.cluster.user_code import Sources
from hpo.runs import files
from hpo.runs.history import Candidate
from hpo.runs.writer import RunWriter
from hpo.search.plan import Split
from hpo.search.stage import SearchStage
from hpo.search.trainable import CandidateTrainable, SharedSearch, metrics_of
from hpo.search.tune_callback import OpenSearch, RunCallback
from hpo.study.parameter import Values
from hpo.study.settings import SearchSettings

# TensorFlow keeps about 5 MB for each network until its process ends. So a long search takes
# several Tuners in turn, each with new workers.
_NETWORKS_PER_WORKER = 60


def run_searches(
    stage: SearchStage,
    settings: SearchSettings,
    splits: Sequence[Split],
    code: Sources,
    run: RunWriter,
    request: Request,
    *,
    libraries: ModelLibraries,
    is_shared: bool,
    note: Callable[[str], None],
    on_tick: Callable[[int], None],
) -> None:
    """Run what the stage lacks, a few searches at a time. Needs a Ray session."""
    # This refuses a request that cannot be met, a node that has other versions, and under
    # --require-gpu a cluster on which no GPU works.
    in_use = libraries_of(settings.models, libraries)
    with closing(Resources(request, note, in_use, is_shared=is_shared)) as resources:
        resources.wait_for_gpu()
    # The workers of this machine's Ray would otherwise keep its private home.
    variables = {} if is_shared else {"HOME": str(Path.home())}
    is_network = bool(in_use)
    unfinished = (split for split in splits if stage.is_open(run.searches[split.plan.name]))

    def room_now() -> Room:
        return Room.of(live_nodes(request), request, is_network=is_network)

    while group := list(islice(unfinished, SEARCHES_AT_ONCE + room_now().n_workers)):
        shared, searches = {}, {}
        for split in group:
            name = split.plan.name
            facts = run.searches[name].facts
            shared[name] = SharedSearch.of(settings, split, facts, code, libraries)
            searches[name] = OpenSearch(run, settings, split.plan, shared[name].identity, note)
        stage.share_time_with(searches)
        trainable = tune.with_parameters(
            _stage_trainable(variables, settings.fold_timeout), searches=shared
        )
        while any(stage.is_open(search.history) for search in searches.values()):
            room = room_now()
            most_trials = _NETWORKS_PER_WORKER * room.n_workers if is_network else math.inf
            tick = partial(on_tick, room.n_workers)
            _fit(trainable, stage, run, searches, room, most_trials, tick)


@dataclass(frozen=True)
class Room:
    """How many trials run at once, and what each one asks of Ray."""

    n_workers: int
    cpus: int
    gpu_share: float

    @staticmethod
    def of(nodes: Sequence[Node], request: Request, *, is_network: bool) -> "Room":
        """Ray fills one GPU before it uses the next. So that the trials spread over all GPUs, each
        asks for as large a share as still lets all of them fit."""
        cpus, limit = request.cpus_per_worker, request.workers or math.inf
        with_gpus = [node for node in nodes if is_network and node.max_networks()]
        if not with_gpus:
            # A cluster that has no room yet is expected to grow.
            n_fit = sum(node.max_workers for node in nodes) or request.workers or 1
            share = (request.gpus_per_worker or 0) if is_network else 0
            return Room(int(min(n_fit, limit)), cpus, share)
        n_workers = min(sum(node.max_networks() for node in with_gpus), limit)
        per_gpu = math.ceil(n_workers / sum(node.n_gpus for node in with_gpus))
        n_fit = sum(min(node.max_workers, per_gpu * node.n_gpus) for node in with_gpus)
        share = math.floor(10_000 / per_gpu) / 10_000  # Ray counts in ten-thousandths
        return Room(int(min(n_fit, n_workers)), cpus, share)


def _fit(
    trainable: type[tune.Trainable],
    stage: SearchStage,
    run: RunWriter,
    searches: Mapping[str, OpenSearch],
    room: Room,
    most_trials: float,
    on_tick: Callable[[], None],
) -> None:
    callback = _EachSearch(stage, searches, on_tick)
    searcher = _NextCandidate(stage, searches, most_trials)
    first, *others = searches
    tuner = tune.Tuner(
        tune.with_resources(trainable, {"cpu": room.cpus, "gpu": room.gpu_share}),
        tune_config=tune.TuneConfig(
            metric="score",
            mode="max",
            search_alg=searcher,
            scheduler=_Racing(callback),
            num_samples=-1,  # the searcher says when the budget is used up
            max_concurrent_trials=room.n_workers,
            reuse_actors=True,
            trial_dirname_creator=_folder_of,
        ),
        run_config=tune.RunConfig(
            name=f"{first}-to-{others[-1]}" if others else first,
            storage_path=str((run.path / files.TUNE).absolute()),
            callbacks=[callback],
            failure_config=tune.FailureConfig(max_failures=TRIES - 1),
            # Without checkpoints, the nodes need no shared file system.
            checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
            verbose=0,
        ),
    )
    with _restoring_signal_handlers():
        tuner.fit()
    if not searcher.has_finished:  # Tune catches Ctrl-C, stops its trials and returns
        raise KeyboardInterrupt


def _folder_of(trial: Trial) -> str:
    return f"{trial.config['search']}-draw-{trial.config['draw']}-{trial.trial_id}"


@contextmanager
def _restoring_signal_handlers() -> Iterator[None]:
    """Tune sets handlers of its own, and leaves them in place."""
    caught = [getattr(signal, name) for name in ("SIGINT", "SIGUSR1") if hasattr(signal, name)]
    handlers = {number: signal.getsignal(number) for number in caught}
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            for number, handler in handlers.items():
                signal.signal(number, handler or signal.SIG_DFL)


def _stage_trainable(variables: dict[str, str], fold_timeout: float) -> type[CandidateTrainable]:
    class StageTrainable(CandidateTrainable):
        """Its configuration is a search's candidate, with the scores of the folds that it has."""

        def setup(  # type: ignore[override]
            self, config: Values, searches: Mapping[str, SharedSearch]
        ) -> None:
            os.environ.update(variables)
            self._searches = searches
            super().setup(config, searches[config["search"]])

        def reset_config(self, new_config: Values) -> bool:
            self._search = self._searches[new_config["search"]]
            self._begin(new_config["values"], new_config["folds"])
            if self._search.libraries:
                gc.collect()  # the last candidate's network
            return True

        def step(self) -> dict[str, Any]:
            """Only what may be the machine's fault is raised, so that Tune retries nothing else."""
            # Tune cannot end a step that hangs, so the process then ends itself.
            faulthandler.dump_traceback_later(fold_timeout, exit=True, file=sys.__stderr__ or 2)
            try:
                return super().step()
            except Exception as error:
                if kind_of(error):
                    raise
                traceback.print_exc()
                return self._result({"failed": describe(error)}) | {"score": math.nan, "done": True}
            finally:
                faulthandler.cancel_dump_traceback_later()

    return StageTrainable


class _KeptInTheJournal:
    """A Tuner pickles its parts, for `Tuner.restore`. These hold the open run, and are left out."""

    def __reduce__(self) -> tuple[Any, ...]:
        return object, ()


class _NextCandidate(_KeptInTheJournal, Searcher):
    """Suggests what the journal has left unfinished, and then the draws of Tune's searcher."""

    def __init__(
        self, stage: SearchStage, searches: Mapping[str, OpenSearch], most_trials: float
    ) -> None:
        super().__init__(metric="score", mode="max")
        self._stage, self._searches, self._trials_left = stage, searches, most_trials
        self._running: dict[str, tuple[str, int]] = {}  # each live trial's search and `draw`
        self.has_finished = False

    def suggest(self, trial_id: str) -> Any:
        offer = None
        if self._trials_left > 0:
            offer = self._stage.next_job(self._running.values(), among=self._searches)
        if offer is None:
            # A trial that is under way may yet be rejected, which gives its budget back.
            self.has_finished = not self._running
            return Searcher.FINISHED if self.has_finished else None
        job, _ = offer
        self._running[trial_id] = job.key
        self._trials_left -= 1
        history = self._searches[job.search].history
        folds = [
            {metric: fold.score(metric) for metric in metrics_of(history.facts)}
            for fold in history.candidates[job.draw].folds
        ]
        return {"search": job.search, "draw": job.draw, "values": job.values, "folds": folds}

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        """The sampler reads the score from the journal, where a pruned trial has its estimate."""
        self._running.pop(trial_id, None)

    def save(self, checkpoint_path: str) -> None:
        """The journal has all of its state."""


class _StageCallback(RunCallback):
    def __init__(self, stage: SearchStage, search: OpenSearch) -> None:
        super().__init__(lambda: nullcontext(search))
        self._stage = stage

    def race(self, trial: Trial, result: dict[str, Any]) -> bool:
        """Record the trial's latest fold, and say whether it goes on."""
        with self.keeping_errors():
            candidate = self.record(trial, result)
            if candidate.status == "running":
                self._stage.race(self._search.history, candidate)
            return candidate.status == "running"
        return False

    def _values_of(self, trial: Trial) -> Values:
        return dict(trial.config["values"])

    def _fail(self, candidate: Candidate, reason: str) -> None:
        if candidate.status == "running":
            self._stage.fail(self._search.history, candidate, reason)

    def _end_stopped(self) -> None:
        """Racing has recorded what it stopped. The rest was interrupted, and is to be continued."""


class _EachSearch(_KeptInTheJournal, tune.Callback):
    """Hands what happens to a trial to the callback of its search."""

    def __init__(
        self, stage: SearchStage, searches: Mapping[str, OpenSearch], on_tick: Callable[[], None]
    ) -> None:
        self._callbacks = {name: _StageCallback(stage, search) for name, search in searches.items()}
        self._on_tick = on_tick

    def of(self, trial: Trial) -> _StageCallback:
        return self._callbacks[trial.config["search"]]

    def setup(self, *args: Any, **info: Any) -> None:
        for callback in self._callbacks.values():
            callback.setup()

    def on_trial_result(
        self, iteration: int, trials: list[Trial], trial: Trial, result: dict[str, Any], **info: Any
    ) -> None:
        self.of(trial).on_trial_result(iteration, trials, trial, result)

    def on_trial_complete(
        self, iteration: int, trials: list[Trial], trial: Trial, **info: Any
    ) -> None:
        self.of(trial).on_trial_complete(iteration, trials, trial)

    def on_trial_error(
        self, iteration: int, trials: list[Trial], trial: Trial, **info: Any
    ) -> None:
        self.of(trial).on_trial_error(iteration, trials, trial)

    def on_step_end(self, iteration: int, trials: list[Trial], **info: Any) -> None:
        for callback in self._callbacks.values():
            callback.on_step_end(iteration, trials)
        self._on_tick()


class _Racing(_KeptInTheJournal, FIFOScheduler):
    """Stops a trial once its folds so far make a win implausible."""

    def __init__(self, callback: _EachSearch) -> None:
        super().__init__()
        self._callback = callback

    def on_trial_result(self, tune_controller: Any, trial: Trial, result: dict[str, Any]) -> str:
        # Tune asks the scheduler before it tells the callback, and the race needs this fold.
        return self.CONTINUE if self._callback.of(trial).race(trial, result) else self.STOP

    def choose_trial_to_run(self, tune_controller: Any) -> Trial | None:
        """The newest. Tune would give a free worker to the oldest, and end the one that is starting
        for it, so that a second worker would never be ready if trials are shorter than a start."""
        pending = [trial for trial in tune_controller.get_trials() if trial.status == Trial.PENDING]
        return pending[-1] if pending else None
