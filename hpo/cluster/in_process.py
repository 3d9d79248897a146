"""Run the stages' jobs one after another in this process, without Ray: `--workers 0`."""

import os
import traceback
from bdb import BdbQuit
from collections.abc import Callable, Collection, Iterator

import scipy.linalg  # noqa: F401  (its BLAS has to be loaded before its threads can be limited)
from threadpoolctl import threadpool_limits

from hpo.cluster import gpus, user_code
from hpo.cluster.faults import describe
from hpo.cluster.inputs import RecentInputs, in_memory
from hpo.cluster.jobs import Inputs, Job, Stage
from hpo.cluster.libraries import ModelLibraries, call_in_child, libraries_of
from hpo.cluster.request import Request
from hpo.cluster.session import environment
from hpo.study.catalogue import Library


def run_stages(
    stages: Iterator[Stage],
    request: Request,
    code: user_code.Sources,
    on_tick: Callable[[int], None],
    libraries: Callable[[], ModelLibraries],
) -> None:
    """Leaves the process's threads, environment and import path as it found them.

    `libraries` calls the user's code, and so has to run under the same limits as the jobs.
    """
    hidden = {"CUDA_VISIBLE_DEVICES": ""} if request.gpus_per_worker == 0 else {}
    with threadpool_limits(request.cpus_per_worker), environment(hidden), user_code.in_place(code):
        by_model = libraries()
        if request.require_gpu:
            require_gpu(libraries_of(by_model.keys(), by_model))
        on_tick(1)
        recent = RecentInputs(in_memory)
        for stage in stages:
            while offer := stage.next_job(()):
                job, inputs = offer
                _run_job(stage, job, recent.of(inputs), on_tick)


def require_gpu(libraries: Collection[Library]) -> None:
    """Raise unless they can train on the first GPU, the one that this process would use."""
    gpu = os.environ.get("CUDA_VISIBLE_DEVICES", "0").partition(",")[0]
    if not gpu or gpu.startswith("-"):
        raise gpus.no_gpu_works("CUDA_VISIBLE_DEVICES hides every GPU. Unset it.")
    if gpus.driver_version() is None:
        raise gpus.no_gpu_works(f"This machine has no NVIDIA driver. {gpus.FIND_A_GPU}")
    arguments = gpu, gpus.STEPS_TO_CHECK, libraries or ["tensorflow"]
    checks = call_in_child(gpus.check_libraries, *arguments, variables={})
    if checks is None:
        raise gpus.no_gpu_works("A short fit crashed or hung. Check the driver with nvidia-smi.")
    for library, check in checks.items():
        if not check.works:
            raise gpus.no_gpu_works(f"{gpus.TITLES[library]} cannot use GPU {gpu}. {check.problem}")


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
