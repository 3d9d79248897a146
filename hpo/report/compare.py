"""Paired differences in held-out accuracy between two runs."""

from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean

from hpo.errors import InputError
from hpo.report.outcomes import ALPHA, Outcome, outcomes
from hpo.report.paired import Difference, paired
from hpo.report.wording import (
    SIGNAL_MARK,
    counted,
    is_simulated,
    listed,
    p_text,
    percent,
    points,
    shortened,
)
from hpo.runs.folder import RunFolder

_FEWEST_SUBJECTS = 6  # with n pairs, the smallest possible p is 2 / 2**n


@dataclass(frozen=True)
class Pair:
    a: Outcome
    b: Outcome
    by_trial: Difference | None  # None unless both were scored on the same trials

    @property
    def difference(self) -> float:
        return float(self.b.row["accuracy"] - self.a.row["accuracy"])


@dataclass(frozen=True)
class Comparison:
    """B minus A."""

    pairs: list[Pair]
    by_subject: Difference
    unpaired: list[str]


def compare(a: RunFolder, b: RunFolder) -> Comparison:
    """Pair the searches of the same name.

    One subject's fractions share a holdout and are not independent, so they are averaged before
    the test across subjects.
    """
    ours, theirs = _validated(a), _validated(b)
    pairs = [_pair(ours[name], theirs[name]) for name in ours if name in theirs]
    if not pairs:
        raise InputError(
            f"The runs have no validated search in common: {a.path} has {listed(ours)}, and "
            f"{b.path} has {listed(theirs)}. Compare runs of the same subjects and fractions."
        )
    differences = defaultdict(list)
    for pair in pairs:
        differences[pair.a.search.subject].append(pair.difference)
    unpaired = sorted({*a.searches, *b.searches} - {pair.a.search.name for pair in pairs})
    return Comparison(pairs, paired([fmean(each) for each in differences.values()]), unpaired)


def _validated(run: RunFolder) -> dict[str, Outcome]:
    if not (found := outcomes(run)):
        raise InputError(
            f"{run.path} has no held-out results to compare. Run `hpo validate {run.path}` first."
        )
    return {outcome.search.name: outcome for outcome in found}


def _pair(a: Outcome, b: Outcome) -> Pair:
    same = _holdout(a) == _holdout(b)
    return Pair(a, b, paired(b.hits - a.hits) if same else None)


def _holdout(outcome: Outcome) -> list[tuple[str, int, str]]:
    trials, classes = outcome.result["trials"], outcome.search.facts["classes"]
    labels = [classes[index] for index in trials["true"]]
    return list(zip(trials["file"], trials["trial"], labels, strict=True))


def describe(a: RunFolder, b: RunFolder) -> str:
    """The comparison as text for a terminal."""
    comparison = compare(a, b)
    lines = [
        f"{letter}: {run.path}{' (simulated)' if is_simulated(run) else ''}"
        for letter, run in (("A", a), ("B", b))
    ]
    lines += ["", *_table(comparison.pairs), ""]
    lines.append("Held-out accuracy without adaptation; differences in percentage points.")
    if any(pair.by_trial for pair in comparison.pairs):
        lines.append("Each search's p is from a two-sided sign-flip test, paired by trial.")
    if any(pair.a.mark or pair.b.mark for pair in comparison.pairs):
        lines.append(f"{SIGNAL_MARK} Used the holdout's unlabelled signal.")
    if differing := [pair.a.search.name for pair in comparison.pairs if not pair.by_trial]:
        lines.append(f"Warning: the runs' held-out trials differ for {listed(differing)}.")
    if comparison.unpaired:
        lines.append(f"Left out, as not validated in both: {listed(comparison.unpaired)}.")
    return "\n".join([*lines, "", *_conclusion(comparison.by_subject)])


def _table(pairs: list[Pair]) -> list[str]:
    rows = [["search", "A", "B", "B - A", "95% interval", "p"]]
    for pair in pairs:
        test = [_interval(pair.by_trial), p_text(pair.by_trial.p)] if pair.by_trial else ["", ""]
        scores = [percent(side.row["accuracy"]) + side.mark for side in (pair.a, pair.b)]
        rows.append([shortened(pair.a.search.name, 40), *scores, points(pair.difference), *test])
    first, *widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
        for name, *cells in rows
    ]


def _interval(difference: Difference) -> str:
    return " to ".join(map(points, difference.interval or ()))


def _conclusion(overall: Difference) -> list[str]:
    mean = f"Mean B - A over {counted(overall.n, 'subject')}: {points(overall.mean)} points"
    if overall.n == 1:
        return [f"{mean}. One subject allows no test across subjects."]
    if overall.p < ALPHA:
        verdict = f"{'B' if overall.mean > 0 else 'A'} is better."
    elif overall.n < _FEWEST_SUBJECTS:
        verdict = f"With under {_FEWEST_SUBJECTS} subjects this test cannot reach p < {ALPHA}."
    else:
        verdict = "The runs cannot be told apart."
    return [
        f"{mean} (95% interval {_interval(overall)}).",
        f"Two-sided sign-flip test, paired by subject: p {p_text(overall.p)}. {verdict}",
    ]
