"""Which model draws next, in a space whose models are each searched by themselves.

Left to choose among models, a sampler would spend the budget on near-copies of the best one, and an
ensemble gains from unlike members. So each model has a share, and draws it in rounds. A draw learns
only from its model's earlier rounds, which makes the search the same on any number of workers, and
however often it is stopped.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from heapq import heapify, heapreplace

from hpo.runs.history import Candidate
from hpo.study.catalogue import tags
from hpo.study.space import PORTFOLIO

ROUND = PORTFOLIO.n_random


def budgets(shares: Mapping[str, float], total: int) -> Counter[str]:
    """Split the candidates by the shares. Each quick model gets one before any gets more, and a
    larger total takes none away from a model."""
    # Sainte-Laguë's method: the next candidate goes to the model that is furthest below its share.
    queue = [
        (0.5 / shares[model] if tags(model).is_slow else 0.0, place, model)
        for place, model in enumerate(shares)
    ]
    heapify(queue)
    counts: Counter[str] = Counter()
    for _ in range(total if queue else 0):
        _, place, model = queue[0]
        counts[model] += 1
        heapreplace(queue, ((counts[model] + 0.5) / shares[model], place, model))
    return counts


def next_model(shares: Mapping[str, float], total: int, history: Sequence[Candidate]) -> str | None:
    """Round by round. `shares` holds the models that can still draw.

    A slow model's first candidate follows the first round, so that quick ones keep the other
    workers busy while it runs. Its further candidates add little, and come last.
    """
    started = Counter(c.values["model"] for c in history if c.status != "rejected")
    spent = sum(count for model, count in started.items() if model not in shares)
    budget = budgets(shares, total - spent)
    waiting = [model for model in shares if started[model] < budget[model]]

    def position(model: str) -> tuple[bool, float]:
        """Whether its next candidate is put off to the end, and then that candidate's round."""
        is_slow = tags(model).is_slow
        if is_slow and not started[model]:
            return False, 0.5  # between the first round and the second
        return is_slow, started[model] // ROUND

    return min(waiting, key=position, default=None)


def earlier_rounds(of_model: Sequence[Candidate]) -> list[Candidate]:
    """Of a model's candidates so far, those that its next one may learn from."""
    started = [index for index, candidate in enumerate(of_model) if candidate.status != "rejected"]
    n_known = len(started) // ROUND * ROUND
    return list(of_model[: started[n_known - 1] + 1]) if n_known else []


def as_known(of_model: Sequence[Candidate]) -> list[Candidate] | None:
    """A model's candidates as its next draw may know them; None until the last round has ended."""
    known = earlier_rounds(of_model)
    if any(candidate.status == "running" for candidate in known):
        return None
    rest = of_model[len(known) :]
    return known + [c if c.status == "rejected" else replace(c, status="running") for c in rest]
