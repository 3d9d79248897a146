"""The contract between a stage, which decides what to do, and the pool, which does it."""

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from typing import Any, Protocol

Report = dict[str, Any]
# The keyword arguments of a job's `run`, such as `trials`, `folds` and `holdout`. Each is stored
# once for all jobs that share it. So is each item of a tuple, such as the other subjects' trials.
Inputs = Mapping[str, Any]


class Job(Protocol):
    """Work for one worker. It is pickled, so its large inputs travel apart from it."""

    @property
    def key(self) -> Hashable:
        """The same for a job and for its retry."""

    @property
    def models(self) -> Collection[str]:
        """The names of those that it fits or uses. They decide whether it gets a GPU."""

    @property
    def run(self) -> Callable[..., Iterator[Report]]:
        """Called on the worker, with the job's inputs by name.

        Any report without the key "rejected" shows that the worker's device works.
        """


class Stage(Protocol):
    """Decides from the journal alone, so that a lost job and a restart are the same case."""

    @property
    def has_work(self) -> bool: ...

    def next_job(self, running: Collection[Any]) -> tuple[Job, Inputs] | None:
        """A job that is not among the `running` keys, and its inputs; None if there is none now."""

    def on_report(self, job: Any, report: Report) -> bool:
        """Record a report, and say whether the job goes on."""

    def on_failure(self, job: Any, reason: str) -> None:
        """The job raised or hung, or kept failing on a machine where others succeed."""
