"""Jobs' inputs, fetched once for the jobs that share them, and released when those have ended."""

from collections import deque
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from hpo.cluster.jobs import Inputs
from hpo.data.trials import Trials
from hpo.data.trials.shelf import release_memory
from hpo.data.trials.takes import Take

# The searches that advance together, beyond one for each running job.
SEARCHES_AT_ONCE = 4


class _Fetched(NamedTuple):
    source: Any  # kept alive, or a new object could take over its `id`
    value: Any


class RecentInputs:
    """Keeps what the latest jobs have used. Jobs with the same inputs count as one."""

    def __init__(self, fetch: Callable[[Any], Any], key: Callable[[Any], Hashable] = id) -> None:
        self._fetch, self._key = fetch, key
        self._jobs: deque[dict[Hashable, _Fetched]] = deque()

    def of(self, inputs: Inputs, n_workers: int = 0) -> Inputs:
        """The same inputs, with each one fetched."""
        sources = {self._key(source): source for source in _items(inputs)}
        fetched = {key: job[key] for job in self._jobs for key in sources.keys() & job.keys()}
        self._jobs = deque(job for job in self._jobs if job.keys() != sources.keys())
        while len(self._jobs) >= SEARCHES_AT_ONCE + 2 * n_workers:
            self._jobs.popleft()
        if len(fetched) < len(sources):
            release_memory()
        for key, source in sources.items():
            if key not in fetched:
                fetched[key] = _Fetched(source, self._fetch(source))
        self._jobs.append(fetched)
        return map_inputs(lambda source: fetched[self._key(source)].value, inputs)


def map_inputs(function: Callable[[Any], Any], inputs: Inputs) -> Inputs:
    """Apply `function` to each input, or to each item of one that is a tuple."""
    return {
        name: tuple(map(function, value)) if isinstance(value, tuple) else function(value)
        for name, value in inputs.items()
    }


def _items(inputs: Inputs) -> list[Any]:
    items: list[Any] = []
    for value in inputs.values():
        items += value if isinstance(value, tuple) else [value]
    return items


def in_memory(value: Any) -> Any:
    return value.in_memory() if isinstance(value, Trials | Take) else value
