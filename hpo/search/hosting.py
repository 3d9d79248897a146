"""How a Ray worker runs a job."""

from collections.abc import Iterator, Sequence
from typing import Any

from hpo.cluster.jobs import Job, Report
from hpo.search.cross_validation import CrossValidation


def run_on_worker(job: Job, inputs: Sequence[Any]) -> Iterator[Report]:
    """A network's candidate is the trainable that `hpo.trainable` gives, stepped fold by fold.

    Any other job runs as it is, since importing Ray Tune takes longer than many such jobs do.
    """
    if isinstance(job, CrossValidation) and job.needs_device:
        from hpo.search import trainable

        return trainable.reports(job, inputs)
    return job.run(*inputs)
