"""How many candidates a search, and each of its models, may still try."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from heapq import heapify, heapreplace
from typing import Any

from hpo.runs.history import Candidate, SearchHistory
from hpo.study.catalogue import tags


def budgets(shares: Mapping[str, float], total: int) -> Counter[str]:
    """Split the candidates by the shares. Each quick model gets one before any gets more, and a
    larger total takes none away from a model. Of two equal claims, the earlier model's wins."""
    return Counter(_budgets(tuple(shares.items()), total))


@lru_cache(64)
def _budgets(model_shares: tuple[tuple[str, float], ...], total: int) -> Counter[str]:
    # Sainte-Laguë's method: the next candidate goes to the model that is furthest below its share.
    shares = dict(model_shares)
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


def shares_in_play(shares: Mapping[str, float], search: SearchHistory) -> dict[str, float]:
    """Without the models that cannot draw, and with those of the study's paradigm first."""
    paradigm = search.facts.paradigm
    models = [model for model in shares if model not in search.left_out]
    if paradigm:
        models.sort(key=lambda model: tags(model).paradigm != paradigm)
    return {model: shares[model] for model in models}


def count_started(history: Sequence[Candidate]) -> Counter[str]:
    return Counter(c.values["model"] for c in history if c.status != "rejected")


def still_to_draw(
    shares: Mapping[str, float],
    total: int,
    history: Sequence[Candidate],
    dropped: Collection[str] = (),
) -> dict[str, int]:
    """For each model that has candidates left, how many.

    The share of a model that is not in `shares` goes to the others. That of a model that has
    dropped out is not spent, since more candidates of the leading models gain next to nothing.
    """
    started = count_started(history)
    spent = sum(count for model, count in started.items() if model not in shares)
    budget = budgets(shares, total - spent)
    return {
        model: budget[model] - started[model]
        for model in shares
        if started[model] < budget[model] and model not in dropped
    }


def planned_by_model(settings: Mapping[str, Any], search: SearchHistory) -> dict[str, int]:
    """`still_to_draw`, from the `search` section of a run's stored study."""
    pinned = settings["fixed"].get("model")
    shares = shares_in_play({pinned: 1} if pinned else settings["space"]["shares"], search)
    return still_to_draw(shares, settings["candidates"], search.candidates, search.dropped)


def n_planned(settings: Mapping[str, Any], search: SearchHistory) -> int:
    """How many candidates the search will have tried at its end, unless more models drop out."""
    most: int = settings["candidates"]
    if not search.dropped:
        return most
    return min(most, search.n_started + sum(planned_by_model(settings, search).values()))
