"""Run the stages' jobs one after another in this process, without Ray: `--workers 0`."""

import traceback
from bdb import BdbQuit
from collections.abc import Callable, Iterator

import scipy.linalg  # noqa: F401  (its BLAS has to be loaded before its threads can be limited)
from threadpoolctl import threadpool_limits

from hpo.cluster import user_code
from hpo.cluster.faults import describe
from hpo.cluster.inputs import RecentInputs, in_memory
from hpo.cluster.jobs import Inputs, Job, Stage
from hpo.cluster.request import Request
from hpo.cluster.session import environment


def run_stages(
    stages: Iterator[Stage],
    request: Request,
    code: user_code.Sources,
    on_tick: Callable[[int], None],
) -> None:
    """Leaves the process's threads, environment and import path as it found them."""
    hidden = {"CUDA_VISIBLE_DEVICES": ""} if request.gpus_per_worker == 0 else {}
    with threadpool_limits(request.cpus_per_worker), environment(hidden), user_code.in_place(code):
        on_tick(1)
        recent = RecentInputs(in_memory)
        for stage in stages:
            while offer := stage.next_job(()):
                job, inputs = offer
                _run_job(stage, job, recent.of(inputs), on_tick)


def _run_job(stage: Stage, job: Job, inputs: Inputs, on_tick: Callable[[int], None]) -> None:
    reports, goes_on = job.run(**inputs), True
    while goes_on:
        try:
            report = next(reports)
        except BdbQuit:  # `quit` in the debugger stops the run, and is no fault of the job's
            raise KeyboardInterrupt from None
        except Exception as error:
            traceback.print_exc()
            stage.on_failure(job, describe(error))
            goes_on = False
        else:
            goes_on = stage.on_report(job, report)
        on_tick(1)
