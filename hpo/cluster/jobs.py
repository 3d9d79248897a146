"""The contract between a stage, which decides what to do, and the pool, which does it."""

from collections.abc import Collection, Hashable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np

Report = dict[str, Any]


class Job(Protocol):
    """Work for one worker. It is pickled, so its large inputs travel apart from it."""

    @property
    def key(self) -> Hashable:
        """The same for a job and for its retry."""

    @property
    def needs_network(self) -> bool:
        """Whether it uses TensorFlow. Any other job needs no card, and must not import it."""

    def run(self, *inputs: Any) -> Iterator[Report]:
        """Runs on the worker. Any report without the key "rejected" shows that its device works."""


class Stage(Protocol):
    """Decides from the journal alone, so that a lost job and a restart are the same case."""

    @property
    def has_work(self) -> bool: ...

    def next_job(self, running: Collection[Any]) -> tuple[Job, Sequence[Any]] | None:
        """A job that is not among the `running` keys, and its inputs; None if there is none now."""

    def on_report(self, job: Any, report: Report) -> bool:
        """Record a report, and say whether the job goes on."""

    def on_failure(self, job: Any, reason: str) -> None:
        """The job raised or hung, or kept failing on a machine where others succeed."""


def derive_seed(*parts: int | str) -> int:
    """A seed that depends on these parts alone, and so not on the order in which jobs run."""
    numbers = [int.from_bytes(p.encode()) if isinstance(p, str) else p for p in parts]
    return int(np.random.SeedSequence([len(parts), *numbers]).generate_state(1)[0] >> 1)
