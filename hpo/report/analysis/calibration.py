"""What the calibration curves say, as means over the subjects."""

from dataclasses import dataclass
from statistics import fmean

import numpy as np
import pandas as pd

from hpo.report.analysis.findings import Answer
from hpo.report.analysis.outcomes import Outcome, at_largest_fraction
from hpo.report.analysis.wording import counted, duration, percent, span

STARTS = {
    "others": "from the other subjects",
    "nothing": "from nothing",
    "earlier_sessions": "from the subject's own decoder",
}
# The answer quotes the fewest trials that come this close to the score of all training trials.
_NEARLY = 0.05


@dataclass(frozen=True)
class Calibration:
    curves: dict[str, pd.DataFrame]  # by their start; each has a row for each `n_per_class`
    subjects: list[Outcome]  # those who have curves

    @property
    def full_score(self) -> float:
        """That of the searches' own decoders."""
        return fmean(outcome.row["score"] for outcome in self.subjects)

    @property
    def full_trials(self) -> str:
        searches = [outcome.search for outcome in self.subjects]
        trials = f"{span(search.facts.n_trials for search in searches)} training trials"
        return f"all {trials}" if all(search.fraction == 100 for search in searches) else trials

    @property
    def n_classes(self) -> float:
        return fmean(len(outcome.search.facts.classes) for outcome in self.subjects)

    @property
    def of_which_class(self) -> str:
        """What `n_per_class` counts. The curves of format 3 took unequal classes in proportion."""
        curves = self.curves.values()
        has_more = any((c.n_trials > c.index * self.n_classes + 0.5).any() for c in curves)
        return "of the rarest class" if has_more else "of each class"


def calibration_of(table: pd.DataFrame, validated: list[Outcome]) -> Calibration | None:
    """From `calibration.csv`. A curve has the numbers that every subject with such a curve has."""
    subjects = [o for o in at_largest_fraction(validated) if o.search.subject in set(table.subject)]
    table = table[table.subject.isin([outcome.search.subject for outcome in subjects])]
    curves, columns = {}, ["score", "score_low", "score_high", "n_trials", "minutes"]
    for start in STARTS:
        rows = table[table.start == start]
        rows = rows[rows.groupby("n_per_class").subject.transform("size") == rows.subject.nunique()]
        if len(rows):
            means = rows.groupby("n_per_class")[columns].mean()
            curves[start] = means.assign(n_subjects=rows.subject.nunique())
    return Calibration(curves, subjects) if curves else None


def on_calibration(calibration: Calibration | None) -> list[Answer]:
    """What a new person reaches, from the other subjects' decoder if there is one."""
    if not calibration or not {"others", "nothing"} & calibration.curves.keys():
        return []
    curves = calibration.curves
    curve = curves["others" if "others" in curves else "nothing"]
    near = curve.index[curve.score >= calibration.full_score - _NEARLY - 1e-9]
    n = int(near[0] if len(near) else curve.index[-1])
    point = curve.loc[n]
    seconds = duration(60 * point.minutes)
    trials = "no calibration"
    if n:
        at_most = "up to " if point.n_trials < n * calibration.n_classes - 1e-9 else ""
        trials = f"{at_most}{counted(n, 'trial')} {calibration.of_which_class}"
        trials += f" ({counted(round(point.n_trials), 'trial')}, {seconds})"
    reached = percent(point.score)
    if point.n_subjects == 1:
        reached += f" (95% interval {percent(point.score_low)} to {percent(point.score_high)})"
    sentences = [
        f"With {trials}, a new person reaches {reached}; {calibration.full_trials} give "
        f"{percent(calibration.full_score)}."
    ]
    if "others" in curves:
        sentences.append("That starts from a decoder of the other subjects.")
        if "nothing" in curves:
            sentences.append(_without_the_others(curves["nothing"], n, point.score))
    if point.n_subjects > 1:
        sentences.append(f"These are means over {point.n_subjects:.0f} subjects.")
    short = f"{percent(point.score)} after {seconds}" if n else f"{percent(point.score)} at once"
    return [Answer("What does a new person reach?", short, " ".join(sentences))]


def _without_the_others(alone: pd.DataFrame, n: int, score: float) -> str:
    """`score` is what `n` trials of a class reach with the other subjects."""
    if n in alone.index and alone.score[n] >= score:
        return f"They do not help here: the same trials alone give {percent(alone.score[n])}."
    reached = np.flatnonzero(alone.score >= score)
    if not reached.size:
        needed = f"over {alone.n_trials.iloc[-1]:,.0f}"
    elif reached[0] == 0:
        needed = f"at most {alone.n_trials.iloc[0]:,.0f}"
    else:
        between = alone.iloc[reached[0] - 1 : reached[0] + 1]
        needed = f"about {np.interp(score, between.score, between.n_trials):,.0f}"
    return f"Without them, that score takes {needed} trials in all."
