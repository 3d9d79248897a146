"""What each search is ranked and judged by, and whether its classes are given equal weight."""

from collections.abc import Callable, Mapping, Sequence

from hpo.errors import InputError
from hpo.metrics import are_unequal
from hpo.models.scores import Scoring
from hpo.runs.history import SearchHistory, leading_metric
from hpo.runs.records import ScoringFacts
from hpo.search.plan import SearchPlan


def choose(
    named: str | None,
    plans: Sequence[SearchPlan],
    begun: Mapping[str, SearchHistory],
    note: Callable[[str], None],
) -> dict[str, ScoringFacts]:
    """Each search's facts of scoring. One objective serves all, so that they can be compared.

    A search that has begun keeps its own, and a run that began without weights gets none.
    """
    if named == "roc_auc" and (n_classes := len(plans[0].trials.classes)) != 2:
        raise InputError(
            f"`objective: roc_auc` is for two classes, and the study has {n_classes}. Use "
            "balanced_accuracy."
        )
    unequal = [plan.name for plan in plans if _is_unequal(plan)]
    unweighted = next(
        (
            search
            for search in begun.values()
            if not search.facts.can_balance
            or (search.name in unequal and not search.facts.balanced)
        ),
        None,
    )
    fitting = "balanced_accuracy" if unequal else "accuracy"
    kept = next((s.objective for s in begun.values() if s.objective != "accuracy"), None)
    objective = named or (unweighted.objective if unweighted else kept or fitting)
    facts = {}
    for plan in plans:
        search = begun.get(plan.name)
        balanced = plan.name in unequal and objective != "accuracy" and not unweighted
        scoring = Scoring(search.facts.balanced if search else balanced)
        facts[plan.name] = ScoringFacts(
            objective=search.objective if search else objective,
            objective_chosen=not named and objective == "balanced_accuracy" and bool(unequal),
            metric=leading_metric(objective, bool(unequal)),
            balanced=scoring.balanced,
            fold_weights=scoring.fold_weights(plan.trials, plan.folds),
        )
    if unequal:
        where = ", ".join(unequal[:4]) + (" and others" if len(unequal) > 4 else "")
        note(f"The classes are unequal in {where}. {_treatment(named, unweighted is not None)}")
    return facts


def _is_unequal(plan: SearchPlan) -> bool:
    """The earliest trials of equal classes are a little unequal by chance, and are left so."""
    labels, subjects = plan.trials.labels, plan.trials.subjects
    if plan.whole_is_unequal is None:
        return are_unequal(labels, subjects)
    if plan.trials.by_person:
        return plan.whole_is_unequal
    return plan.whole_is_unequal or are_unequal(labels, subjects, ratio=2)


def _treatment(named: str | None, began_unweighted: bool) -> str:
    if began_unweighted and named != "accuracy":
        return (
            "This run began without giving them equal weight, and continues so. Give another "
            "--out for a run that does."
        )
    if named == "accuracy":
        return (
            "Under `objective: accuracy` every trial weighs the same, so a decoder may ignore the "
            "smaller classes. A run without that line gives each class the same weight."
        )
    ranked = "" if named else ", and the objective is balanced accuracy"
    return f"Networks and baselines give each class the same weight{ranked}."
