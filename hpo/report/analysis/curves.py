"""What the calibration curves and a speller's curves say, as means over the subjects."""

import numpy as np
import pandas as pd

from hpo.report.analysis.findings import Answer
from hpo.report.analysis.outcomes import Outcome, at_largest_fraction
from hpo.report.analysis.wording import counted, percent

STARTS = {
    "others": "from the other subjects",
    "nothing": "from nothing",
    "earlier_sessions": "from the subject's earlier sessions",
}


def calibration_curves(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """By `n_per_class`, for the numbers that every subject with such a curve has."""
    curves = {}
    for start in STARTS:
        rows = table[table.start == start]
        rows = rows[rows.groupby("n_per_class").subject.transform("size") == rows.subject.nunique()]
        if len(rows):
            means = rows.groupby("n_per_class")[["score", "score_low", "score_high", "minutes"]]
            curves[start] = means.mean().assign(n_subjects=rows.subject.nunique())
    return curves


def on_calibration(curves: dict[str, pd.DataFrame]) -> list[Answer]:
    """How many trials alone reach the score of the fewest with the other subjects."""
    if "others" not in curves or "nothing" not in curves:
        return []
    alone, question = curves["nothing"].score, "How much calibration do the others save?"
    n = int(alone.index[0])
    score = curves["others"].score[n]
    scores = f"{percent(score)} against {percent(alone[n])} alone, with {n} of each class"
    if score <= alone[n]:
        return [Answer(question, "None", f"The other subjects do not help here: {scores}.")]
    if (reached := np.flatnonzero(alone >= score)).size:
        between = alone.iloc[reached[0] - 1 : reached[0] + 1]
        equal = f"{np.interp(score, between, between.index):.0f}"
    else:
        equal = f"over {alone.index[-1]}"
    sentence = (
        f"With the other subjects, {counted(n, 'trial')} {'does' if n == 1 else 'do'} what {equal} "
        f"do alone, counting each class's. The mean held-out score is {scores}."
    )
    return [Answer(question, f"{n} for {equal}", sentence)]


def symbol_curves(outcomes: list[Outcome]) -> dict[str, pd.DataFrame]:
    """Each subject's rows of `selections.csv` at their largest fraction, by repetitions."""
    return {
        outcome.search.name: pd.DataFrame(symbols.rows)
        .astype({"itr": float})
        .set_index("repetitions")
        for outcome in at_largest_fraction(outcomes)
        if (symbols := outcome.result.symbols) and symbols.rows
    }


def number_of_symbols(outcomes: list[Outcome]) -> int:
    """Among how many the speller chooses."""
    return next(o.result.symbols.n_symbols for o in outcomes if o.result.symbols)


def mean_symbol_curve(curves: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """As far as every subject's goes."""
    shared = min(map(len, curves.values()))
    return pd.concat(curves.values()).groupby(level=0).mean().head(shared)


def on_symbols(outcomes: list[Outcome]) -> list[Answer]:
    if not (curves := symbol_curves(outcomes)):
        return []
    last = pd.DataFrame([curve.iloc[-1] for curve in curves.values()])
    n_right, n_all = (last.accuracy * last.n_selections).sum(), int(last.n_selections.sum())
    n_symbols, mean = number_of_symbols(outcomes), mean_symbol_curve(curves)
    detail = (
        f"{round(n_right, 1):g} of {counted(n_all, 'held-out symbol')} with all repetitions, where "
        f"guessing among {n_symbols} gives {percent(1 / n_symbols)}."
    )
    if mean.itr.max() > 0:
        best = int(mean.itr.idxmax())
        detail += (
            f" In hindsight, the transfer rate is highest with {counted(best, 'repetition')}: "
            f"{mean.itr[best]:.1f} bits a minute, at {percent(mean.accuracy[best])}."
        )
    detail += " The other scores are of single flashes."
    return [Answer("How many symbols are right?", percent(n_right / n_all), detail)]
