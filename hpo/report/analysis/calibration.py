"""What the calibration curves say, as means over the subjects."""

import numpy as np
import pandas as pd

from hpo.report.analysis.findings import Answer
from hpo.report.analysis.wording import counted, percent

STARTS = {
    "others": "from the other subjects",
    "nothing": "from nothing",
    "earlier_sessions": "from the subject's earlier sessions",
}


def mean_curves(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """By `n_per_class`, for the numbers that every subject with such a curve has."""
    curves = {}
    for start in STARTS:
        rows = table[table.start == start]
        rows = rows[rows.groupby("n_per_class").subject.transform("size") == rows.subject.nunique()]
        if len(rows):
            means = rows.groupby("n_per_class")[["score", "score_low", "score_high", "minutes"]]
            curves[start] = means.mean().assign(n_subjects=rows.subject.nunique())
    return curves


def answers(curves: dict[str, pd.DataFrame]) -> list[Answer]:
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
