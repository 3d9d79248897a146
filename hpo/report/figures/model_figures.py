"""Each model's held-out scores, subject by subject."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hpo.report.analysis.wording import labels
from hpo.report.figures import canvas


def paired_scores(scores: pd.DataFrame, measure: str) -> Axes:
    """`scores` has a row for each subject and a column for each model. A line joins a subject's."""
    n_models, places = len(scores.columns), np.arange(len(scores.columns))
    x_label, height = f"Held-out {measure} (%)", max(0.9, 0.22 * n_models)
    axes = canvas.new_axes("Each model on the holdout", x_label, "Model", 3.4, height)
    lines = axes.plot(100 * scores.to_numpy().T, places, ".-", color="#B5B5B5", lw=0.6, ms=3)
    (mean,) = axes.plot(100 * scores.mean(), places, "D", color=canvas.BLUE, clip_on=False)
    axes.set_yticks(places, labels(scores.columns, 30))
    axes.set_ylim(n_models - 0.5, -0.5)
    canvas.legend_below(axes, handles=[lines[0], mean], labels=["a subject", "mean"])
    return axes
