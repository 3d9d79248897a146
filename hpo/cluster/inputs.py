"""Jobs' inputs, fetched once for the jobs that share them, and released when those have ended."""

from collections import deque
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from hpo.data.trials import Trials
from hpo.data.trials.shelf import release_memory

# The searches that advance together, beyond one for each running job.
SEARCHES_AT_ONCE = 4


class RecentInputs:
    """Keeps what the latest jobs have used."""

    def __init__(self, fetch: Callable[[Any], Any], key: Callable[[Any], Hashable] = id) -> None:
        self._fetch, self._key = fetch, key
        self._jobs: deque[dict[Hashable, tuple[Any, Any]]] = deque()

    def of(self, inputs: Sequence[Any], n_workers: int = 0) -> list[Any]:
        known = {key: pair for job in self._jobs for key, pair in job.items()}
        # The input itself is kept too, or a new object could take over its `id`.
        own = {self._key(each): known.get(self._key(each)) for each in inputs}
        del known
        while len(self._jobs) >= SEARCHES_AT_ONCE + 2 * n_workers:
            self._jobs.popleft()
        if not all(own.values()):
            release_memory()
        pairs = [own[self._key(each)] or (each, self._fetch(each)) for each in inputs]
        self._jobs.append({self._key(pair[0]): pair for pair in pairs})
        return [fetched for _, fetched in pairs]


def in_memory(value: Any) -> Any:
    return value.in_memory() if isinstance(value, Trials) else value
