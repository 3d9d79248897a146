"""How far the winners of a subject's outer folds agree on each hyperparameter."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

from hpo.report.analysis.outcomes import Outcome
from hpo.report.analysis.wording import is_number, value_text
from hpo.study.space import Space


class Agreement(NamedTuple):
    model: str  # empty for the choice among models
    hyperparameter: str
    commonest: str  # empty where no two winners have the same value
    n_agreeing: int
    n_winners: int
    others: str  # all the winners' values, or the span of their numbers


def agreement(outcome: Outcome, space: Space, tuned: Collection[str]) -> list[Agreement]:
    """Values are compared within a model: a name can mean another thing elsewhere.

    Where each model is searched by itself, each has a winner in every fold.
    """
    folds = outcome.outer_folds
    winners = [fold.winner.values for fold in folds if fold.winner]
    rows = []
    if len(space.models) > 1:
        rows.append(_agreement("", "model", [values["model"] for values in winners]))
    if space.strategy.by_model:
        winners = [
            best.values
            for fold in folds
            for best in fold.best_of_each_model
            # A model's only candidate has its defaults, on which all folds would seem to agree.
            if sum(other.values["model"] == best.values["model"] for other in fold.finished) > 1
        ]
    for model in dict.fromkeys(values["model"] for values in winners):
        rows += _of_model(model, [values for values in winners if values["model"] == model], tuned)
    return rows


def _of_model(
    model: str, winners: Sequence[dict[str, Any]], tuned: Collection[str]
) -> Iterator[Agreement]:
    for name in tuned:
        values = [winner[name] for winner in winners if name in winner]
        if name != "model" and len(values) > 1:
            yield _agreement(model, name, values)


def _agreement(model: str, name: str, values: list[Any]) -> Agreement:
    counts = Counter(map(value_text, values))
    ((commonest, n_agreeing),) = counts.most_common(1)
    others = ", ".join(counts)
    if len(counts) > 2 and all(map(is_number, values)):
        others = f"{value_text(min(values))} to {value_text(max(values))}"
    return Agreement(
        model, name, commonest if n_agreeing > 1 else "", n_agreeing, len(values), others
    )
