"""The report's answers, in words: how good, against what, what won, and what mattered."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from hpo.metrics import ALPHA, FEWEST_PAIRS, paired
from hpo.report.analysis.leaderboard import standings
from hpo.report.analysis.outcomes import (
    Outcome,
    at_largest_fraction,
    mean_interval,
    size_of_holdout,
)
from hpo.report.analysis.wording import (
    BASELINES,
    SIGNAL_MARK,
    counted,
    is_number,
    listed,
    measure,
    members,
    p_equals,
    percent,
    plural,
    points,
    span,
    value_text,
)
from hpo.runs.budget import n_planned
from hpo.runs.folder import RunFolder
from hpo.runs.history import Candidate, SearchHistory
from hpo.study.parameter import Parameter
from hpo.study.space import Space

# A run does not know when its recordings were made, so it never claims a new day or session.
_QUESTIONS = {
    "session": "How good is it on held-out recordings?",
    "subject": "How good is it on a new subject?",
    "last part": "How good is it on later trials?",
    "people": "How good is it on new people?",
    "block": "How good is it on held-out stretches of time?",
}
_SHORT_VERDICTS = {
    "above chance": "Yes",
    "not shown": "Not shown",
    "below chance": "No",
    "withheld": "No verdict",
}
_STANDINGS = {
    "better": "better",
    "worse": "worse",
    "unclear": "no clear difference",
    "no verdict": "no verdict",
}
_SHORT_STANDINGS = {
    "better": "Yes",
    "worse": "No",
    "unclear": "No clear difference",
    "no verdict": "No verdict",
}
_GAIN = "What did the search gain?"
_MOST_NAMED = 3
_NEAR_AN_END = 0.05  # of a continuous range


class Answer(NamedTuple):
    question: str
    short: str
    detail: str


class Winner(NamedTuple):
    candidate: Candidate
    is_default: bool
    n_members: int  # of the decoder that it leads; 1 until that is validated


def on_the_holdout(outcomes: list[Outcome]) -> list[Answer]:
    largest = at_largest_fraction(outcomes)
    if not largest:
        return []
    has_fractions = any(outcome.search.fraction < 100 for outcome in outcomes)
    return [_score(largest, has_fractions=has_fractions), _chance(largest), _baseline(largest)]


def _mean(outcomes: list[Outcome], key: str) -> float:
    return fmean(outcome.row[key] for outcome in outcomes)


def _spread(rows: list[Any]) -> str:
    scores = [row["score"] for row in rows]
    low, high = percent(min(scores)), percent(max(scores))
    return f"{low} each" if low == high else f"from {low} to {high}"


def _score(outcomes: list[Outcome], *, has_fractions: bool) -> Answer:
    kinds = {outcome.search.facts.holdout for outcome in outcomes}
    question = _QUESTIONS[min(kinds)] if len(kinds) == 1 else "How good is it on the holdout?"
    name, first = measure(outcome.search for outcome in outcomes), outcomes[0]
    evidence = f"{mean_interval(outcomes)}, on {size_of_holdout(outcomes)}"
    if len(outcomes) == 1:
        n_subjects = first.row["n_subjects"]
        whose = (
            f"{n_subjects} subjects together"
            if n_subjects > 1
            else f"subject {first.search.subject}"
        )
        detail = f"{name.capitalize()} of {whose}; {evidence}."
        if first.outer_folds:
            rows = [fold.result.row for fold in first.outer_folds if fold.result]
            detail += f" It joins {len(rows)} outer folds, which score {_spread(rows)}."
        if subjects := first.result.subjects:
            detail += f" Its {len(subjects)} subjects score {_spread(subjects)}."
    else:
        rows = [outcome.row for outcome in outcomes]
        widest = max(rows, key=lambda row: row["score_high"] - row["score_low"])
        detail = (
            f"Mean {name} of {len(outcomes)} subjects; {evidence} in all. That interval is for "
            f"these subjects, and not for new ones. By themselves they score {_spread(rows)}, "
            f"and the least certain has an interval of {percent(widest['score_low'])} to "
            f"{percent(widest['score_high'])}."
        )
    if has_fractions:
        shares = span(outcome.search.fraction for outcome in outcomes)
        detail += f" This is with {shares}% of the training trials, the most that were tried."
    whom = " the best candidate" if any(outcome.is_ensemble for outcome in outcomes) else ""
    detail += f" Cross-validation gave{whom} {percent(_mean(outcomes, 'cv_score'))}."
    if all(outcome.row.get("adapted_score") is not None for outcome in outcomes):
        detail += f" Adapted{SIGNAL_MARK}: {percent(_mean(outcomes, 'adapted_score'))}."
    if n_withheld := sum(outcome.row.get("n_withheld") or 0 for outcome in outcomes):
        detail += f" It counts {counted(n_withheld, 'withheld trial')} as wrong."
    if any(o.row["single_class"] is not None or o.why_withheld for o in outcomes):
        detail += " See the warnings before you quote this."
    mark = max(outcome.mark for outcome in outcomes)
    return Answer(question, percent(_mean(outcomes, "score")) + mark, detail)


def _chance(outcomes: list[Outcome]) -> Answer:
    question, n = "Better than chance?", len(outcomes)
    verdicts = Counter(outcome.row["verdict"] for outcome in outcomes)
    above, withheld = verdicts["above chance"], verdicts["withheld"]
    if len(verdicts) == 1:
        short = _SHORT_VERDICTS[min(verdicts)]
    else:
        short = f"For {above} of {n}" if above else "Not shown"
    if n == 1 and withheld:
        return Answer(question, short, outcomes[0].why_withheld)
    if withheld == n:
        return Answer(question, short, "No holdout allows a test. The warnings say why.")
    judged = [outcome for outcome in outcomes if not outcome.why_withheld]
    plain = all(outcome.row["metric"] == "accuracy" for outcome in judged)
    first = outcomes[0].row
    group = "session" if first["n_sessions"] > first["n_subjects"] else "subject"
    is_grouped = max(first["n_sessions"], first["n_subjects"]) > 1
    if (
        outcomes[0].search.facts.holdout == "people"
    ):  # who are compared with themselves if they have each class
        group, is_grouped = "subject", first["n_sessions"] > 1
    whose = f"each {group}'s" if is_grouped else "the"
    guess = f"Always predicting {whose} largest class" if plain else "Guessing"
    on_average = " on average" if len({o.row["score_chance"] for o in judged}) > 1 else ""
    detail = f"{guess} gives {percent(_mean(judged, 'score_chance'))}{on_average}. "
    if n > 1:
        detail += (
            f"Tested one by one against their own chance level, {above} of {n} subjects "
            f"{'scores' if above == 1 else 'score'} significantly above it."
        )
        detail += f" The verdict is withheld for {withheld}." if withheld else ""
        return Answer(question, short, detail)
    row = outcomes[0].row
    if row["single_class"] is not None:
        return Answer(question, "No", f"{detail}The decoder predicts only “{row['single_class']}”.")
    within = f" within {group}s" if is_grouped else ""
    detail += f"A one-sided {row['test']} test{within} gives {p_equals(row['p_chance'])}"
    if row["score_low"] <= row["score_chance"]:
        side = "lies wholly below" if row["score_high"] < row["score_chance"] else "includes"
        detail += f", and the interval {side} chance"
    return Answer(question, short, f"{detail}.")


def _baseline(outcomes: list[Outcome]) -> Answer:
    question = "Better than the baseline?"
    compared = [outcome for outcome in outcomes if outcome.against_baseline]
    if not compared:
        return Answer(question, "Not run", "No baseline was scored.")
    n, test = len(compared), _test_against(compared, "baseline")
    short, across = _SHORT_STANDINGS[_standing(test)], ""
    if test and test.n < FEWEST_PAIRS:
        short, across = f"Too few {plural(test.unit)} to tell", _too_few(test)
    elif test and n > 1:
        across = f" Across subjects, a two-sided sign-flip test gives {p_equals(test.p)}."
    theirs = _mean(compared, "baseline_score")
    detail = (
        f"The decoder scores {points(_mean(compared, 'score') - theirs)} points against the "
        f"baseline's {percent(theirs)}. {_which_baseline(compared)}{across}"
    )
    if n > 1:
        detail += _one_by_one([outcome.against_baseline for outcome in compared])
    return Answer(question, short, detail)


def _which_baseline(outcomes: list[Outcome]) -> str:
    searches = [search for o in outcomes for search in o.outer_folds or [o.search]]
    results = [search.result for search in searches if search.result]
    names = list(dict.fromkeys(result.row["baseline"] for result in results))
    named = " or ".join(BASELINES.get(name, name) for name in names)
    if all(len(result.baselines) < 2 for result in results):
        return f"The baseline is {named}."
    where = " in each search" if len(searches) > 1 else ""
    return f"That is the baseline that did best in cross-validation{where}: {named}."


def what_the_search_gained(outcomes: list[Outcome]) -> list[Answer]:
    """The decoders against the default candidates. Nothing unless one has a held-out score."""
    compared = [o for o in at_largest_fraction(outcomes) if o.against_default]
    if not compared:
        return []
    score, default_score = _mean(compared, "score"), _mean(compared, "default_score")
    gain = f"{points(score - default_score)} points"
    has_several = any(
        len({c.values["model"] for c in outcome.search.finished if c.origin == "defaults"}) > 1
        for outcome in compared
    )
    rival = "the default candidate"
    if has_several:
        rival = "the model that cross-validation would pick among all at their defaults"
    detail = f"The decoder scores {percent(score)} on the holdout, against "
    detail += f"{percent(default_score)} for {rival}: {gain}"
    if any(outcome.result.training or outcome.result.averages_crops for outcome in compared):
        detail = f"This counts what the study changed after the search too. {detail}"
    if not (test := _test_against(compared, "default")):
        return [Answer(_GAIN, "No verdict", f"{detail}. The holdout allows no test.")]
    if test.interval and None not in test.interval and test.n >= FEWEST_PAIRS:
        detail += f" (95% interval {points(test.interval[0])} to {points(test.interval[1])})"
    short = gain if test.p < ALPHA else "No clear gain"
    if test.n < FEWEST_PAIRS:
        short, detail = f"Too few {plural(test.unit)} to tell", f"{detail}.{_too_few(test)}"
    else:
        detail += f". A two-sided sign-flip test, paired by {test.unit}, gives {p_equals(test.p)}."
    if len(compared) > 1:
        detail += _one_by_one([outcome.against_default for outcome in compared])
    return [Answer(_GAIN, short, detail)]


class _Test(NamedTuple):
    difference: float
    interval: tuple[float, float] | None
    p: float
    n: int
    unit: str


def _test_against(outcomes: list[Outcome], rival: str) -> _Test | None:
    """One search's own test, or else one across people, of whom each counts once."""
    judged = [outcome for outcome in outcomes if outcome.can_be_compared(rival)]
    if not judged:
        return None
    if len(outcomes) == 1:
        row = judged[0].row
        interval = row[f"{rival}_difference_low"], row[f"{rival}_difference_high"]
        return _Test(row[f"{rival}_difference"], interval, row[f"p_{rival}"], *judged[0].pairs)
    by_person = defaultdict(list)
    for outcome in judged:
        by_person[outcome.person].append(outcome.row[f"{rival}_difference"])
    test = paired([fmean(differences) for differences in by_person.values()])
    return _Test(test.mean, test.interval, test.p, test.n, "subject")


def _standing(test: _Test | None) -> str:
    if test is None:
        return "no verdict"
    if test.p >= ALPHA:
        return "unclear"
    return "better" if test.difference > 0 else "worse"


def _too_few(test: _Test) -> str:
    units = plural(test.unit)
    return f" With under {FEWEST_PAIRS} {units}, no test across them can reach p < {ALPHA}."


def _one_by_one(standings: list[str | None]) -> str:
    counts = Counter(standings)
    parts = (f"{words} for {counts[key]}" for key, words in _STANDINGS.items() if counts[key])
    return f" Tested one by one: {listed(parts)} of {len(standings)} subjects."


def what_won(
    winners: list[Winner], important: Sequence[str], *, is_only_model: bool = False
) -> Answer:
    """Values are quoted from one model's winners alone: a name can mean another thing elsewhere."""
    wins = Counter(winner.candidate.values["model"] for winner in winners).most_common()
    (model, n), *others = wins
    of_model = [w.candidate.values for w in winners if w.candidate.values["model"] == model]
    shared = {name: _shared([v[name] for v in of_model if name in v]) for name in important}
    quoted = [f"{name} = {text}" for name, text in shared.items() if text and name != "model"]
    typical = listed(quoted[:_MOST_NAMED])
    defaults = sum(winner.is_default for winner in winners)
    if len(winners) == 1:
        detail = f"Candidate {winners[0].candidate.number}{' (the defaults)' if defaults else ''}"
        detail += f", with {typical}." if typical else "."
        if winners[0].n_members > 1:
            detail += f" The decoder is an ensemble of {winners[0].n_members} candidates."
    else:
        if is_only_model:
            detail = f"Its defaults won {defaults or 'none'} of the {len(winners)} searches."
        else:
            rest = (f"{other} {count}" for other, count in others)
            detail = f"{listed([f'{model} won {n} of {len(winners)} searches', *rest])}. "
            detail += f"The space's defaults won {defaults or 'none'}."
        detail += f" Typical of {model}'s winners: {typical}." if typical else ""
        if n_ensembles := sum(winner.n_members > 1 for winner in winners):
            detail += f" In {counted(n_ensembles, 'search')} the decoder is an ensemble."
    if not is_only_model:
        return Answer("What won?", listed(name for name, count in wins if count == n), detail)
    short = "Tuned ones" if not defaults else f"Tuned ones in {n - defaults} of {n}"
    detail = f"{model} was the only model. {detail}"
    return Answer("Which settings won?", "The defaults" if defaults == n else short, detail)


def nothing_compared(winners: list[Winner]) -> Answer:
    """For searches of one candidate each."""
    models = listed(dict.fromkeys(winner.candidate.values["model"] for winner in winners))
    which = "The search" if len(winners) == 1 else "Each search"
    return Answer("What won?", "Nothing was compared", f"{which} tried one candidate, of {models}.")


def what_decides(searches: list[SearchHistory]) -> list[Answer]:
    """For decoders that weigh several models. Nothing until their members are chosen."""
    rows = [row for row in standings(searches) if row.n_members]
    if not rows:
        return []
    size = members([search for search in searches if search.weights])
    heaviest = listed(f"{row.model} {percent(row.weight)}" for row in rows[:_MOST_NAMED])
    whose, mean = ("The", "") if len(searches) == 1 else ("Each", "mean ")
    detail = f"{whose} decoder has {size}. "
    if len({c.values["model"] for search in searches for c in search.finished}) == 1:
        detail += f"{rows[0].model} was the only model that was tried."
    elif len(rows) == 1:
        detail += f"The search chose candidates of {rows[0].model} alone."
    else:
        detail += f"By model, the largest {mean}weights are {heaviest}."
    results = [search.result.row for search in searches if search.result]
    if shares := [row["transfer_weight"] for row in results if "transfer_weight" in row]:
        detail += (
            " That leaves out the members from other subjects, which together have "
            f"a {mean}weight of {fmean(shares):.0%}."
        )
    return [Answer("Which model has the most weight?", rows[0].model, detail)]


def what_mattered(importance: dict[str, float], predictive: set[str], n_scores: int) -> Answer:
    question = "What mattered?"
    named = [(name, share) for name, share in importance.items() if name in predictive]
    if not named:
        detail = (
            f"Over {counted(n_scores, 'candidate')}, no hyperparameter's values predict the scores "
            "better than chance would."
        )
        return Answer(question, "Nothing clear", detail)
    (first, share), *others = named[:_MOST_NAMED]
    detail = f"It explains {share:.0%} of the variation in the candidates' scores"
    rest = listed(f"{name} ({part:.0%})" for name, part in others)
    return Answer(question, first, detail + (f"; then {rest}." if rest else "."))


def _shared(values: list[Any]) -> str:
    """The value that most winners have, or else the span of their numbers; empty with neither."""
    for text, n in Counter(map(value_text, values)).most_common(1):
        if 2 * n > len(values):
            return text
    if values and all(map(is_number, values)):
        return f"{value_text(min(values))} to {value_text(max(values))}"
    return ""


def unfinished(run: RunFolder) -> str:
    """Why results are missing; empty if none are."""
    searches, settings = list(run.searches.values()), run.study["search"]
    searching = run.stage.stage in ("search", "failed") and any(
        len(search.finished) < n_planned(settings, search) and not search.exhausted
        for search in searches
    )
    if searches and not searching and all(s.result or not s.winner for s in searches):
        return ""
    match run.state:
        case "running":
            return "It was still going when this report was made."
        case "searched":
            return "Its searches are done; “hpo validate” scores the winners on the holdout."
        case "failed":
            return f"It failed. {run.stage.message}"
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
