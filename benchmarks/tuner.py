"""How much of a search one worker spends outside its folds, under a Tuner and in `hpo run`'s pool.

    python benchmarks/tuner.py [tangent_space] [log_power] [gpus]

Both get the same candidates, with no sampler to wait for and no racing. The Tuner reuses its actor
and writes no checkpoints or logs. Time counts from the end of the first candidate, which leaves out
the start of Ray and of TensorFlow. `gpus` shows which of four logical GPUs a Tuner gives to four
trials that each ask for a quarter of one.
"""

import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from common import kaya_sized

import hpo
from hpo import pipeline
from hpo.cluster.request import Request
from hpo.cluster.session import environment, ray_session
from hpo.runs.folder import RunFolder
from hpo.study import load_study

N_FOLDS = 5
SEARCHES = {
    "tangent_space": {"candidates": 40},
    "log_power": {"candidates": 6, "fixed": {"n_steps": 100}},
}


class Clock:
    """Notes when the first and the last candidate end."""

    def __init__(self) -> None:
        self.ends: dict[int, float] = {}

    def note(self, text: str) -> None:
        pass

    def progress(self, run: RunFolder, n_workers: int = 1) -> None:
        (search,) = run.searches.values()
        if n_finished := len(search.finished):
            self.ends.setdefault(n_finished, time.perf_counter())


def in_the_pool(study: dict[str, Any], out: Path) -> tuple[list[Any], float, float]:
    clock = Clock()
    run = pipeline.execute(pipeline.load(load_study(study), []), out, Request(1), clock, ["search"])
    clock.progress(run)
    (search,) = run.searches.values()
    in_folds = sum(fold.seconds for candidate in search.finished[1:] for fold in candidate.folds)
    wall = max(clock.ends.values()) - min(clock.ends.values())
    return [candidate.values for candidate in search.finished], wall, in_folds


def in_a_tuner(study: dict[str, Any], candidates: list[Any], out: Path) -> tuple[float, float]:
    from ray import tune
    from ray.tune.search.basic_variant import BasicVariantGenerator

    steps: list[tuple[float, float]] = []

    class Steps(tune.Callback):
        def on_trial_result(self, *_: Any, result: dict[str, Any], **__: Any) -> None:
            steps.append((time.perf_counter(), result["time_this_iter_s"]))

    space = hpo.param_space(study)
    points = [{name: values[name] for name in space if name in values} for values in candidates]
    how = tune.TuneConfig(
        search_alg=BasicVariantGenerator(points_to_evaluate=points),
        num_samples=len(points),
        reuse_actors=True,
    )
    none = tune.CheckpointConfig(checkpoint_at_end=False)
    where = tune.RunConfig(
        storage_path=str(out), verbose=0, callbacks=[Steps()], checkpoint_config=none
    )
    trainable = hpo.trainable(study, "B100")
    with environment({"TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1"}):
        tune.Tuner(trainable, param_space=space, tune_config=how, run_config=where).fit()
    return steps[-1][0] - steps[N_FOLDS - 1][0], sum(seconds for _, seconds in steps[N_FOLDS:])


def gpus_of_four_trials() -> list[str]:
    four = {"RAY_OVERRIDE_RESOURCES": '{"CPU": 4, "GPU": 4}'}
    with tempfile.TemporaryDirectory() as out, environment(four), ray_session(Request(1), print):
        from ray import tune

        def trial(_: Any) -> dict[str, str]:
            time.sleep(5)  # so that all four overlap
            return {"gpu": os.environ["CUDA_VISIBLE_DEVICES"]}

        tuner = tune.Tuner(
            tune.with_resources(trial, {"cpu": 1, "gpu": 0.25}),
            tune_config=tune.TuneConfig(num_samples=4),
            run_config=tune.RunConfig(storage_path=out, verbose=0),
        )
        return [result.metrics["gpu"] for result in tuner.fit()]


def compare(spaces: list[str]) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as scratch, ray_session(Request(1), print):
        data = kaya_sized(Path(scratch), n_trials=100)
        for space in spaces:
            fair = {"space": space, "sampler": "random", "pruning": False, "folds": N_FOLDS}
            study = data | {"search": fair | SEARCHES[space]}
            candidates, *pool = in_the_pool(study, Path(scratch, space))
            tuner = in_a_tuner(study, candidates, Path(scratch, "tuner"))
            for host, (wall, in_folds) in (("pool", pool), ("Tuner", tuner)):
                n = len(candidates) - 1
                outside = f"{1000 * (wall - in_folds) / n:.0f} | {1 - in_folds / wall:.0%}"
                rows.append(f"| {space} | {host} | {in_folds / n:.2f} | {outside} |")
    print("| Space | Host | A candidate's folds, s | Outside them, ms | Share |")
    print("|---|---|--:|--:|--:|", *rows, sep="\n")


if __name__ == "__main__":
    wanted = sys.argv[1:] or [*SEARCHES, "gpus"]
    if spaces := [space for space in SEARCHES if space in wanted]:
        compare(spaces)
    if "gpus" in wanted:
        print("The GPUs of four trials:", *gpus_of_four_trials())
