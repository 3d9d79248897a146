"""What a command asks of the machine or the cluster."""

from dataclasses import dataclass

from hpo.errors import InputError


@dataclass(frozen=True)
class Request:
    workers: int | None = None  # at most; None for as many as fit
    cpus_per_worker: int = 1
    gpus_per_worker: float | None = None  # None for a share of a card, where there are cards
    address: str | None = None

    def __post_init__(self) -> None:
        for flag, count in (("workers", self.workers), ("cpus-per-worker", self.cpus_per_worker)):
            if count is not None and count < 1:
                raise InputError(f"--{flag} must be at least 1; got {count}.")
        gpus = self.gpus_per_worker
        if gpus is not None and not (gpus == 0 or 0.001 <= gpus <= 1):
            raise InputError(
                f"--gpus-per-worker must be 0, or a share of one card up to 1; got {gpus:g}. "
                "A network trains on one card: more cards give more workers."
            )
