"""Paired differences in the held-out score between two runs."""

from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean

from hpo import metrics
from hpo.errors import InputError
from hpo.metrics import ALPHA, FEWEST_PAIRS, Difference, Metric
from hpo.report.analysis.outcomes import Outcome, outcomes
from hpo.report.analysis.wording import (
    OBJECTIVES,
    SIGNAL_MARK,
    aligned,
    counted,
    is_simulated,
    labels,
    listed,
    p_text,
    percent,
    points,
)
from hpo.runs.folder import RunFolder
from hpo.runs.people import number_people


@dataclass(frozen=True)
class Pair:
    a: Outcome
    b: Outcome
    scores: tuple[float, float]
    same_trials: bool
    by_trial: (
        Difference | None
    )  # None unless both were scored on the same trials, of several classes

    @property
    def difference(self) -> float:
        return self.scores[1] - self.scores[0]


@dataclass(frozen=True)
class Comparison:
    """B minus A."""

    metric: Metric
    pairs: list[Pair]
    by_subject: Difference
    unpaired: list[str]


def compare(a: RunFolder, b: RunFolder) -> Comparison:
    """Pair the searches of the same name, in balanced accuracy if that leads in any of them.

    One person's fractions, and their searches under other names, are not independent. They are
    averaged before the test across subjects.
    """
    ours, theirs = _validated(a), _validated(b)
    if not (names := [name for name in ours if name in theirs]):
        raise InputError(
            f"The runs have no validated search in common: {a.path} has {listed(ours)}, and "
            f"{b.path} has {listed(theirs)}. Compare runs of the same subjects and fractions."
        )
    leading = {side[name].search.metric for side in (ours, theirs) for name in names}
    metric: Metric = "balanced_accuracy" if "balanced_accuracy" in leading else "accuracy"
    pairs = [
        _pair(ours[n], theirs[n], metric, same_trials=a.holdout_digest(n) == b.holdout_digest(n))
        for n in names
    ]
    differences, people = defaultdict(list), number_people([a])
    for pair in pairs:
        for subject, difference in _by_subject(pair, metric).items():
            differences[people.get((a, subject), subject)].append(difference)
    overall = metrics.paired([fmean(by_fraction) for by_fraction in differences.values()])
    return Comparison(metric, pairs, overall, sorted({*a.searches, *b.searches} - {*names}))


def _validated(run: RunFolder) -> dict[str, Outcome]:
    if not (validated := outcomes(run)):
        raise InputError(
            f"{run.path} has no held-out results to compare. Run `hpo validate {run.path}` first."
        )
    return {outcome.search.name: outcome for outcome in validated}


def _pair(a: Outcome, b: Outcome, metric: Metric, *, same_trials: bool) -> Pair:
    first, second = (metrics.score(o.search.grouped, o.search.hits, metric) for o in (a, b))
    test = None
    if same_trials and a.row["withheld"] != "one class":
        test = metrics.compare(a.search.grouped, b.search.hits, a.search.hits, metric)
    return Pair(a, b, (first, second), same_trials, test)


def _by_subject(pair: Pair, metric: Metric) -> dict[str, float]:
    """A pooled search gives a difference for each subject, if both runs scored them alike."""
    first, second = (
        {row["subject"]: row["score"] for row in side.result.subjects} for side in (pair.a, pair.b)
    )
    alike = first.keys() == second.keys() and pair.a.search.metric == pair.b.search.metric == metric
    if first and alike:
        return {subject: second[subject] - first[subject] for subject in first}
    return {pair.a.search.subject: pair.difference}


def describe(a: RunFolder, b: RunFolder) -> str:
    """The comparison as text for a terminal."""
    comparison = compare(a, b)
    lines = [
        f"{letter}: {run.path}{' (simulated)' if is_simulated(run) else ''}"
        for letter, run in (("A", a), ("B", b))
    ]
    lines += ["", *_table(comparison.pairs), ""]
    name = OBJECTIVES[comparison.metric]
    lines.append(f"Held-out {name} without adaptation; differences in percentage points.")
    if units := sorted({pair.a.search.grouped.unit for pair in comparison.pairs if pair.by_trial}):
        lines.append(
            f"Each search's p is from a two-sided sign-flip test, paired by {' or '.join(units)}."
        )
    if few := [
        p.a.search.name for p in comparison.pairs if p.by_trial and p.by_trial.n < FEWEST_PAIRS
    ]:
        lines.append(
            f"With under {FEWEST_PAIRS} pairs, it cannot reach p < {ALPHA} for {listed(few)}."
        )
    if any(pair.a.mark or pair.b.mark for pair in comparison.pairs):
        lines.append(f"{SIGNAL_MARK} This result used the holdout's unlabelled signal.")
    if differing := [pair.a.search.name for pair in comparison.pairs if not pair.same_trials]:
        lines.append(f"Warning: the runs' held-out trials differ for {listed(differing)}.")
    for pair in comparison.pairs:
        for letter, side in (("A", pair.a), ("B", pair.b)):
            where = f"{side.search.name} of {letter}"
            if side.row["single_class"] is not None:
                lines.append(f"Warning: the decoder {where} predicts a single class.")
            if side.row["withheld"] == "one class":
                lines.append(f"Warning: the holdout of {where} has a single class.")
    if comparison.unpaired:
        lines.append(f"Left out, as not validated in both: {listed(comparison.unpaired)}.")
    return "\n".join([*lines, "", *_conclusion(comparison.by_subject)])


def _table(pairs: list[Pair]) -> list[str]:
    rows = [["search", "A", "B", "B - A", "95% interval", "p"]]
    for pair, name in zip(pairs, labels((p.a.search.name for p in pairs), 40), strict=True):
        test = [_interval(pair.by_trial), p_text(pair.by_trial.p)] if pair.by_trial else ["", ""]
        scores = [percent(s) + o.mark for s, o in zip(pair.scores, (pair.a, pair.b), strict=True)]
        rows.append([name, *scores, points(pair.difference), *test])
    return aligned(rows)


def _interval(difference: Difference) -> str:
    return " to ".join(map(points, difference.interval or ()))


def _conclusion(overall: Difference) -> list[str]:
    if overall.n == 1:
        return [f"Mean B - A: {points(overall.mean)} points. There is no test across subjects."]
    mean = f"Mean B - A over {counted(overall.n, 'subject')}: {points(overall.mean)} points"
    if overall.p < ALPHA:
        verdict = f"{'B' if overall.mean > 0 else 'A'} is better."
    elif overall.n < FEWEST_PAIRS:
        verdict = f"With under {FEWEST_PAIRS} subjects this test cannot reach p < {ALPHA}."
    else:
        verdict = "The runs cannot be told apart."
    return [
        f"{mean} (95% interval {_interval(overall)}).",
        f"Two-sided sign-flip test, paired by subject: p {p_text(overall.p)}. {verdict}",
    ]
