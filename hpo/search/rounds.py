"""Which model draws next, in a space whose models are each searched by themselves.

Left to choose among models, a sampler would spend the budget on near-copies of the best one, and an
ensemble gains from unlike members. So each model has a share, and draws it in rounds. A draw learns
only from its model's earlier rounds, which makes the search the same on any number of workers, and
however often it is stopped.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from hpo.runs.budget import budgets, count_started, still_to_draw
from hpo.runs.history import Candidate
from hpo.study.catalogue import tags
from hpo.study.space import PORTFOLIO

__all__ = ["ROUND", "as_known", "budgets", "earlier_rounds", "next_model"]

ROUND = PORTFOLIO.n_random


def next_model(
    shares: Mapping[str, float],
    total: int,
    history: Sequence[Candidate],
    dropped: Collection[str] = (),
    *,
    defaults_first: bool = False,
) -> str | None:
    """Round by round. `shares` holds the models that can still draw.

    With `defaults_first`, every quick model has its first candidate before any has its second.
    A slow model's first candidate follows the first round, so that quick ones keep the other
    workers busy while it runs. Its further candidates add little, and come last.
    """
    started = count_started(history)

    def position(model: str) -> tuple[bool, float]:
        """Whether its next candidate is put off to the end, and then that candidate's round."""
        is_slow = tags(model).is_slow
        if is_slow and not started[model]:
            return False, 0.5  # between the first round and the second
        if defaults_first and not started[model]:
            return False, -1
        return is_slow, started[model] // ROUND

    return min(still_to_draw(shares, total, history, dropped), key=position, default=None)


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
