"""What was computed from some trials, kept so that the next model need not compute it again.

A value is dropped with the trials that it comes from. All values of a process together stay within
`MOST_BYTES`, and the one that was used longest ago makes room for a new one.
"""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from itertools import count
from operator import attrgetter
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from hpo.data.trials import Trials

MOST_BYTES = 128_000_000

Value = TypeVar("Value")


@dataclass
class _Entry:
    value: Any
    n_bytes: int
    last_use: int


_entries: WeakKeyDictionary[Trials, dict[Hashable, _Entry]] = WeakKeyDictionary()
_uses = count()
_lock = threading.Lock()


def derived(
    trials: Trials,
    key: Hashable,
    compute: Callable[[], Value],
    size: Callable[[Value], int] = attrgetter("nbytes"),
) -> Value:
    """What `compute` gives, or gave for this very object and key. `size` counts a value's bytes,
    unless it is an array.

    The key must hold all else that the value depends on, and nobody may change the value. A value
    must not refer to `trials` itself, or neither would be freed before its room is needed.
    """
    with _lock:
        if entry := _entries.get(trials, {}).get(key):
            entry.last_use = next(_uses)
            known: Value = entry.value
            return known
    value = compute()
    if (n_bytes := size(value)) <= MOST_BYTES:
        with _lock:
            _make_room(n_bytes)
            _entries.setdefault(trials, {})[key] = _Entry(value, n_bytes, next(_uses))
    return value


def bytes_kept() -> int:
    return sum(entry.n_bytes for by_key in list(_entries.values()) for entry in by_key.values())


def _make_room(n_bytes: int) -> None:
    while bytes_kept() + n_bytes > MOST_BYTES:
        _drop_oldest()


def _drop_oldest() -> None:
    """Where that value holds trials, all that was derived from those goes with it."""
    places = {
        entry.last_use: (by_key, key)
        for by_key in list(_entries.values())
        for key, entry in by_key.items()
    }
    if places:
        by_key, key = places[min(places)]
        del by_key[key]
