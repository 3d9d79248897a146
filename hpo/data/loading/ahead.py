"""Subjects are loaded two at a time, where that takes little memory. NumPy lets both cores work."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from hpo.data.loading.subject import LoadedSubject
from hpo.errors import InputError

Item = TypeVar("Item")
Outcome = LoadedSubject | InputError

_N_THREADS = 2
_MOST_VALUES = 20_000_000  # in a small subject's recordings


def load_each(
    load: Callable[[Item], LoadedSubject], items: Iterable[Item]
) -> Iterator[tuple[Item, Outcome]]:
    """Each item in order, with its subject or with the reason why it has none.

    They are loaded one by one until a subject turns out to be small. So the caller has the first
    subject before another is begun, and a study of large subjects holds only one in memory.
    """

    def attempt(item: Item) -> Outcome:
        try:
            return load(item)
        except InputError as error:
            return error

    items = iter(items)
    for item in items:
        outcome = attempt(item)
        yield item, outcome
        if isinstance(outcome, LoadedSubject) and _is_small(outcome):
            break
    begun: deque[tuple[Item, Future[Outcome]]] = deque()
    with ThreadPoolExecutor(_N_THREADS) as pool:
        for item in items:
            begun.append((item, pool.submit(attempt, item)))
            if len(begun) > _N_THREADS:
                oldest, future = begun.popleft()
                yield oldest, future.result()
        for item, future in begun:
            yield item, future.result()


def _is_small(loaded: LoadedSubject) -> bool:
    n_samples = sum((count.seconds or 0) * (count.sfreq or 0) for count in loaded.counts)
    n_in_trials = loaded.train.signals.size + loaded.holdout.signals.size
    return max(n_samples * len(loaded.train.ch_names), n_in_trials) <= _MOST_VALUES
