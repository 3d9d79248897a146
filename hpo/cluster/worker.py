"""The Ray Tune trainable: a long-lived process that runs one job after another."""

import gc
import importlib
import os
import traceback
from dataclasses import dataclass
from typing import Any

import psutil
import ray
from ray import tune

from hpo.cluster import user_code
from hpo.errors import InputError
from hpo.models.networks.training.devices import configure_tensorflow, limit_threads

# TensorFlow keeps a few MB of native memory for each new network, and only an exit frees it. A
# worker asks to be replaced once it has grown this much since its first few jobs.
MOST_GROWTH = 300_000_000
_JOBS_TO_SETTLE = 8


@dataclass(frozen=True)
class WorkerSetup:
    threads: int
    environment: dict[str, str]
    sources: user_code.Sources


class Parcel:
    """Carries an object through Tune, which would copy it and keep it until the stage ends."""

    def __init__(self, content: Any) -> None:
        self._content = content

    def __deepcopy__(self, memo: Any) -> "Parcel":
        return self

    def take(self) -> Any:
        content, self._content = self._content, None
        return content


class Worker(tune.Trainable):
    """Each step is one report of the job: for a candidate, one fold."""

    def setup(self, config: dict[str, Any]) -> None:
        setup, *self._assignment = config["job"].take()
        self._reports = None
        self._sizes: list[int] = []  # of this process, after each job with a network
        self._fetched: dict[Any, Any] = {}
        self._threads, self._has_tensorflow, self._ran_network = setup.threads, False, False
        self._warning: str | None = None
        os.environ.update(setup.environment)
        limit_threads(setup.threads)
        self._code = user_code.install(setup.sources)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        _, *self._assignment = new_config["job"].take()
        self._reports = None
        if self._ran_network:
            gc.collect()
            memory = psutil.Process().memory_info()
            self._sizes.append(memory.rss - getattr(memory, "shared", 0))
        return True

    def _load_tensorflow(self) -> None:
        if not configure_tensorflow(self._threads) and ray.get_gpu_ids():
            self._warning = (
                f"Ray gave a worker on {ray.util.get_node_ip_address()} a GPU that TensorFlow "
                "cannot use, so it trains on the CPU. Install tensorflow[and-cuda] there and "
                "check the driver with nvidia-smi, or pass --gpus-per-worker 0."
            )
        importlib.import_module("hpo.models.networks.training.trainer")
        # Collecting a finished candidate's graph should not mean walking all of TensorFlow.
        gc.freeze()
        self._has_tensorflow = True

    def _fetch(self, reference: Any) -> Any:
        """The same object for every job, so that a model can keep what it derives from it."""
        if reference not in self._fetched:
            self._fetched[reference] = ray.get(reference)
        return self._fetched[reference]

    def step(self) -> dict[str, Any]:
        settled = self._sizes[_JOBS_TO_SETTLE:]
        is_worn = bool(settled) and settled[-1] - settled[0] > MOST_GROWTH
        return self._next_result() | {"warning": self._warning, "is_worn": is_worn}

    def _next_result(self) -> dict[str, Any]:
        try:
            if self._reports is None:
                job, inputs = self._assignment
                self._ran_network = getattr(job, "needs_network", True)
                if self._ran_network and not self._has_tensorflow:
                    self._load_tensorflow()
                self._reports = job.run(*map(self._fetch, inputs))
            report = next(self._reports)
        except ray.exceptions.RayError:  # the cluster's fault, which a retry may cure
            raise
        except Exception as error:
            traceback.print_exc()
            return {"failure": describe(error)}
        return {"report": Parcel(report)}


def describe(error: Exception) -> str:
    """An exception in one line."""
    name = type(error).__name__
    if isinstance(error, MemoryError) or name == "ResourceExhaustedError":
        return "out of memory"
    text = " ".join(str(error).split())[:400]
    return text if isinstance(error, InputError) else f"{name}: {text}"
