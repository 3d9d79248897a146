"""One pool of workers for all of a run's jobs."""

from collections.abc import Callable, Collection, Iterator
from contextlib import closing, suppress
from functools import cache
from pathlib import Path

from hpo.cluster import gpus, in_process
from hpo.cluster.dispatch import Dispatch
from hpo.cluster.jobs import Stage
from hpo.cluster.libraries import ModelLibraries, libraries_of
from hpo.cluster.local_limits import LocalLimits
from hpo.cluster.request import Request
from hpo.cluster.session import cluster_address, ray_session
from hpo.cluster.user_code import Sources
from hpo.errors import InputError
from hpo.study.catalogue import Library


def run_stages(
    stages: Iterator[Stage],
    request: Request,
    code: Sources,
    on_tick: Callable[[int], None],
    *,
    libraries: ModelLibraries,
    timeout: float,
    note: Callable[[str], None],
) -> None:
    """Run each stage's jobs until it has no more, on workers that outlive the stage.

    A worker may take `timeout` seconds over each report of a job. `on_tick` is called often, with
    the number of workers, and `note` once with each thing to tell the user.
    """
    note = cache(note)
    with ray_session(request, note) as is_shared:
        # Ray may be imported only once the session has set its environment.
        from hpo.cluster.resources import Resources
        from hpo.cluster.worker import Actors, WorkerSetup

        # The workers of this machine's Ray would otherwise keep its private home.
        variables = {} if is_shared else {"HOME": str(Path.home())}
        setup = WorkerSetup(request.cpus_per_worker, variables, code, libraries)
        in_use = libraries_of(libraries.keys(), libraries)
        with (
            closing(Resources(request, note, in_use, is_shared=is_shared)) as resources,
            closing(Actors(setup)) as actors,
        ):
            resources.wait_for_gpu()
            dispatch = Dispatch(stages, resources, actors, timeout, note, libraries=libraries)
            while dispatch.advance():
                on_tick(dispatch.n_workers)
                actors.wait()


def require_gpu(request: Request, libraries: Collection[Library]) -> None:
    """Raise where --require-gpu would stop a run at its start.

    A cluster is only asked whether it has a GPU or may get one, so that it does not grow for this.
    """
    if request.is_in_process:
        in_process.require_gpu(libraries)
        return
    with ray_session(request, print) as is_shared:
        from hpo.cluster.resources import Resources

        with closing(Resources(request, print, libraries, is_shared=is_shared)) as resources:
            if is_shared:
                resources.refresh(())
            else:
                resources.wait_for_gpu()


def expected_workers(request: Request, n_gpus: int, *, networks: bool = True) -> int:
    """How many jobs a run would have at once, given the GPUs that its networks see here.

    Without a cluster to ask, --workers is taken at its word: it may be meant for another machine.
    """
    if request.is_in_process:
        return 1
    if cluster_address(request, print):
        with suppress(InputError), ray_session(request, print):
            from hpo.cluster.resources import live_nodes

            nodes = live_nodes(request)
            on_gpus = sum(node.max_networks() for node in nodes) if networks else 0
            if most := on_gpus or sum(node.max_workers for node in nodes):
                return min(most, request.workers or most)
    most = request.workers or max(1, LocalLimits.here().n_workers(request.cpus_per_worker))
    if not (n_gpus and networks):
        return most
    hardware: list[gpus.Hardware | None] = [*gpus.visible_hardware()] or [None] * n_gpus
    return min(most, sum(gpus.workers_per_gpu(gpu, request.gpus_per_worker) for gpu in hardware))
