"""The report's answers, in words: how good, against what, what won, and what mattered."""

import math
from collections import Counter
from collections.abc import Mapping
from statistics import fmean, median_low, mode
from typing import Any, NamedTuple

from hpo.report.outcomes import Outcome, by_subject
from hpo.report.wording import (
    BASELINES,
    SIGNAL_MARK,
    counted,
    is_number,
    listed,
    percent,
    points,
    value_text,
)
from hpo.runs.folder import RunFolder
from hpo.runs.history import Candidate
from hpo.study.parameter import Parameter
from hpo.study.space import Space

_QUESTIONS = {
    "session": "How good is it on a new session?",
    "subject": "How good is it on a new subject?",
    "last part": "How good is it on later trials?",
}
_NEAR_AN_END = 0.05  # of a continuous range


class Answer(NamedTuple):
    question: str
    short: str
    detail: str


def answers(
    outcomes: list[Outcome], winners: list[Candidate], importance: dict[str, float]
) -> list[Answer]:
    """Accuracy is taken at each subject's largest fraction, so that each subject counts once."""
    largest = [each[-1] for each in by_subject(outcomes).values()]
    found = [_accuracy(largest), _chance(largest), _baseline(largest)] if largest else []
    if winners:
        found.append(_winners(winners, list(importance)[:3]))
    if importance:
        (first, share), *others = list(importance.items())[:3]
        rest = listed(f"{name} ({part:.0%})" for name, part in others)
        detail = f"It holds {share:.0%} of the importance" + (f"; then {rest}." if rest else ".")
        found.append(Answer("What mattered?", first, detail))
    return found


def _mean(outcomes: list[Outcome], key: str) -> float:
    return fmean(outcome.row[key] for outcome in outcomes)


def _accuracy(outcomes: list[Outcome]) -> Answer:
    kinds = {outcome.search.facts["holdout"] for outcome in outcomes}
    question = _QUESTIONS[min(kinds)] if len(kinds) == 1 else "How good is it on the holdout?"
    if len(outcomes) == 1:
        row = outcomes[0].row
        detail = (
            f"{outcomes[0].search.name}: 95% interval {percent(row['ci_low'])} to "
            f"{percent(row['ci_high'])}, on {counted(row['n_trials'], 'trial')}."
        )
    else:
        each = [outcome.row["accuracy"] for outcome in outcomes]
        detail = (
            f"Mean of {len(outcomes)} subjects, each at its largest fraction; from "
            f"{percent(min(each))} to {percent(max(each))}."
        )
    detail += f" Cross-validation gave {percent(_mean(outcomes, 'cv_accuracy'))}."
    if all(outcome.row.get("adapted_accuracy") is not None for outcome in outcomes):
        detail += f" Adapted{SIGNAL_MARK}: {percent(_mean(outcomes, 'adapted_accuracy'))}."
    mark = max(outcome.mark for outcome in outcomes)
    return Answer(question, percent(_mean(outcomes, "accuracy")) + mark, detail)


def _chance(outcomes: list[Outcome]) -> Answer:
    n, above = len(outcomes), sum(outcome.beats_chance for outcome in outcomes)
    short = "Yes" if above == n else f"For {above} of {n}" if above else "Not shown"
    detail = f"Always naming the largest class gives {percent(_mean(outcomes, 'chance'))}. "
    if n == 1:
        detail += f"The interval {'lies' if above else 'does not lie'} wholly above that."
    else:
        detail += f"The interval lies wholly above chance for {above} of {n} subjects."
    return Answer("Better than chance?", short, detail)


def _baseline(outcomes: list[Outcome]) -> Answer:
    question = "Better than the baseline?"
    compared = [outcome for outcome in outcomes if outcome.verdict]
    if not compared:
        return Answer(question, "Not run", "This run has no baseline.")
    n, verdicts = len(compared), Counter(outcome.verdict for outcome in compared)
    if verdicts["better"]:
        short = "Yes" if verdicts["better"] == n else f"For {verdicts['better']} of {n}"
    else:
        short = "No" if verdicts["worse"] else "No clear difference"
    names = {outcome.row["baseline"] for outcome in compared}
    name = BASELINES.get(min(names), min(names)) if len(names) == 1 else "each subject's best"
    theirs = _mean(compared, "baseline_accuracy")
    detail = (
        f"{points(_mean(compared, 'accuracy') - theirs)} points against the baseline "
        f"({name}, {percent(theirs)})."
    )
    if n > 1:
        detail += (
            f" Better for {verdicts['better']}, worse for {verdicts['worse']}, no clear "
            f"difference for {verdicts['unclear']}."
        )
    return Answer(question, short, detail)


def _winners(winners: list[Candidate], important: list[str]) -> Answer:
    model, n = Counter(winner.values["model"] for winner in winners).most_common(1)[0]
    typical = listed(
        f"{name} = {value_text(_typical(values))}"
        for name in important
        if name != "model" and (values := [w.values[name] for w in winners if name in w.values])
    )
    defaults = sum(winner.draw == 0 for winner in winners)
    if len(winners) == 1:
        detail = f"Candidate {winners[0].number}{' (the defaults)' if defaults else ''}"
        detail += f", with {typical}." if typical else "."
    else:
        detail = f"This network won {n} of {len(winners)} searches, and the space's defaults "
        detail += f"{defaults or 'none'}." + (f" Typical values: {typical}." if typical else "")
    return Answer("What won?", model, detail)


def _typical(values: list[Any]) -> Any:
    return median_low(values) if all(map(is_number, values)) else mode(values)


def unfinished(run: RunFolder) -> str:
    """Why results are missing; empty if none are."""
    searches, budget = list(run.searches.values()), run.study["search"]["candidates"]
    searching = run.stage["stage"] in ("search", "failed") and any(
        len(search.finished) < budget and not search.exhausted for search in searches
    )
    if searches and not searching and all(s.result or not s.winner for s in searches):
        return ""
    match run.state:
        case "running":
            return "It was still going when this report was made."
        case "searched":
            return "Its searches are done; “hpo validate” scores the winners on the holdout."
        case "failed":
            return f"It failed. {run.stage.get('message', '')}"
    return "It was stopped; the same command continues it."


def edges(space: Space, fixed: Mapping[str, Any], winner: Candidate) -> list[str]:
    """The winner's values that lie at an end of what the space allows."""
    return [
        f"{key.partition('#')[0]} = {value_text(value)} ({end})"
        for key, (parameter, value) in space.picks(winner.values, fixed).items()
        if (end := _end(parameter, value))
    ]


def _end(parameter: Parameter, value: Any) -> str | None:
    numbers = [n for n in parameter.range or parameter.choice or () if is_number(n)]
    if not is_number(value) or len(set(numbers)) < (2 if parameter.range else 3):
        return None  # of two choices, either is an end
    low, high = min(numbers), max(numbers)  # type: ignore[type-var]
    scale: Any = math.log if parameter.log else float
    place = (scale(value) - scale(low)) / (scale(high) - scale(low))
    near = _NEAR_AN_END if parameter.range and parameter.step is None else 0
    if near < place < 1 - near:
        return None
    return f"the {'low' if place < 0.5 else 'high'} end of {value_text(low)} to {value_text(high)}"
