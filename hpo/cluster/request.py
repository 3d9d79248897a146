"""What a command asks of the machine or the cluster."""

from dataclasses import dataclass

from hpo.errors import InputError


@dataclass(frozen=True)
class Request:
    workers: int | None = None  # at most; None for as many as fit, and 0 for this process
    cpus_per_worker: int = 1
    gpus_per_worker: float | None = None  # None for a share of a GPU, where there are GPUs
    address: str | None = None
    require_gpu: bool = False  # stop, where networks would otherwise train on the CPU
    tuner: bool = False  # a `tune.Tuner` runs each search, in place of the pool

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 0:
            raise InputError(
                f"--workers must be at least 1, or 0 to run in this process; got {self.workers}."
            )
        if self.cpus_per_worker < 1:
            raise InputError(f"--cpus-per-worker must be at least 1; got {self.cpus_per_worker}.")
        gpus = self.gpus_per_worker
        if self.is_in_process and (gpus or self.address not in (None, "", "local")):
            raise InputError(
                "--workers 0 runs in this process, without Ray, so it cannot take "
                f"{'--gpus-per-worker' if gpus else '--address'}. Leave out one of the two."
            )
        if self.is_in_process and self.tuner:
            raise InputError(
                "--workers 0 runs in this process, without Ray, so it cannot take --tuner. Leave "
                "out one of the two."
            )
        if self.require_gpu and gpus == 0:
            raise InputError(
                "--gpus-per-worker 0 hides every GPU, and --require-gpu demands one. Leave out one "
                "of the two."
            )
        if gpus is not None and not (gpus == 0 or 0.001 <= gpus <= 1):
            raise InputError(
                f"--gpus-per-worker must be 0, or a share of one GPU up to 1; got {gpus:g}. "
                "A network trains on one GPU: more GPUs give more workers."
            )

    @property
    def is_in_process(self) -> bool:
        return self.workers == 0
