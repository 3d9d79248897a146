"""The held-out score against the number of calibration trials."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hpo.report.analysis.calibration import STARTS
from hpo.report.figures import canvas

_STYLES = dict(zip(STARTS, canvas.SERIES, strict=False))
_HEIGHT = 2.0  # inches


def curves(means: dict[str, pd.DataFrame], measure: str, chance: float) -> Axes:
    """The trials are on a square-root scale, since the first few matter most."""
    y_label = f"Held-out {measure} (%)"
    axes = canvas.new_axes("", "Calibration trials of each class", y_label, 3.4, _HEIGHT)
    axes.set_title("Score against calibration trials", y=1 + 0.42 / _HEIGHT)
    for start, curve in means.items():
        (colour, marker), x = _STYLES[start], np.sqrt(curve.index)
        style = "--" if start == "earlier_sessions" else "-"
        axes.plot(x, 100 * curve.score, style, marker=marker, color=colour, label=STARTS[start])
        if curve.n_subjects.max() == 1:
            low, high = 100 * curve.score_low, 100 * curve.score_high
            axes.fill_between(x, low, high, color=colour, alpha=0.15, lw=0)
    axes.axhline(100 * chance, color=canvas.INK, ls=":", lw=1, label="chance")
    minutes = pd.concat([curve.minutes for curve in means.values()]).groupby(level=0).first()
    axes.set_xticks(np.sqrt(minutes.index), list(map(str, minutes.index)))
    axes.set_ylim(top=min(101, axes.get_ylim()[1] + 3))
    above = axes.secondary_xaxis("top")
    above.set_ticks(np.sqrt(minutes.index), [f"{duration:.1f}" for duration in minutes])
    above.set_xlabel("Minutes of recording")
    canvas.legend_below(axes)
    return axes
