"""A search's next candidate: the defaults, then warm starts, then the sampler's. Never a repeat."""

from collections.abc import Iterable, Iterator, Sequence

from hpo.errors import ImpossibleCandidate
from hpo.models import resolve
from hpo.models.interface import Shape
from hpo.runs.history import Candidate, Origin
from hpo.search.samplers import SAMPLERS, Picks, is_guided, picks_of, sample_random
from hpo.seeds import derive_seed
from hpo.study.parameter import Values
from hpo.study.settings import SearchSettings

_SAMPLER_TRIES = 3
# Random draws that all repeat, for each candidate so far, before a space counts as used up.
_RANDOM_TRIES = 30


class Proposer:
    def __init__(self, search: SearchSettings, name: str, shape: Shape) -> None:
        self._search, self._name, self._shape = search, name, shape
        # What follows from a candidate's values alone is worked out once.
        self._tried: set[object] = set()
        self._picks: list[Picks] = []

    def propose(
        self, history: Sequence[Candidate], warm: Iterable[Values]
    ) -> tuple[Values, Origin] | None:
        """None when the space holds nothing new."""
        new = history[len(self._picks) :]
        self._tried.update(self._identity(candidate.values) for candidate in new)
        self._picks += picks_of(self._search, new)
        offers = self._offers(history, warm)
        return next((each for each in offers if self._identity(each[0]) not in self._tried), None)

    def _offers(
        self, history: Sequence[Candidate], warm: Iterable[Values]
    ) -> Iterator[tuple[Values, Origin]]:
        search = self._search
        # A space that chooses the model has defaults for each.
        for values in [{}, *({"model": model} for model in search.models)]:
            yield search.space.nearest(values, search.fixed), "defaults"
        for values in warm:
            yield search.space.nearest(values, search.fixed), "warm_start"
        n_tries = _SAMPLER_TRIES if any(c.status != "rejected" for c in history) else 0
        for attempt in range(_SAMPLER_TRIES + _RANDOM_TRIES * (len(history) + 10)):
            sample = SAMPLERS[search.sampler] if attempt < n_tries else sample_random
            seed = derive_seed(search.seed, self._name, len(history), attempt)
            guided = attempt < n_tries and is_guided(search, history)
            yield sample(search, history, seed, self._picks), "tpe" if guided else "random"

    def _identity(self, values: Values) -> object:
        try:
            return resolve(values, self._shape)
        except ImpossibleCandidate:
            return frozenset(values.items())
