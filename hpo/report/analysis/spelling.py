"""What a speller's symbols say, as means over the subjects."""

import pandas as pd

from hpo.report.analysis.findings import Answer
from hpo.report.analysis.outcomes import Outcome, at_largest_fraction
from hpo.report.analysis.wording import counted, percent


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


def mean_curve(curves: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """As far as every subject's goes."""
    shared = min(map(len, curves.values()))
    return pd.concat(curves.values()).groupby(level=0).mean().head(shared)


def answers(outcomes: list[Outcome]) -> list[Answer]:
    if not (curves := symbol_curves(outcomes)):
        return []
    last = pd.DataFrame([curve.iloc[-1] for curve in curves.values()])
    n_right, n_all = (last.accuracy * last.n_selections).sum(), int(last.n_selections.sum())
    n_symbols, mean = number_of_symbols(outcomes), mean_curve(curves)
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
