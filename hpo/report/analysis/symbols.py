"""What a speller's held-out symbols say, against the number of repetitions."""

import pandas as pd

from hpo.metrics import wilson_interval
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


def mean_symbol_curve(curves: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """As far as every subject's goes."""
    shared = min(map(len, curves.values()))
    return pd.concat(curves.values()).groupby(level=0).mean().head(shared)


def _count_right(curves: dict[str, pd.DataFrame]) -> tuple[float, int]:
    """The symbols that are right with all repetitions, as a mean over repeats, and all symbols."""
    last = pd.DataFrame([curve.iloc[-1] for curve in curves.values()])
    return float((last.accuracy * last.n_selections).sum()), int(last.n_selections.sum())


def right_symbols(curves: dict[str, pd.DataFrame]) -> str:
    n_right, n_all = _count_right(curves)
    return (
        f"the decoder got {round(n_right, 1):g} of {counted(n_all, 'held-out symbol')} right "
        f"({_interval(n_right / n_all, n_all)})"
    )


def on_symbols(outcomes: list[Outcome]) -> list[Answer]:
    if not (curves := symbol_curves(outcomes)):
        return []
    n_right, n_all = _count_right(curves)
    n_symbols, mean = number_of_symbols(outcomes), mean_symbol_curve(curves)
    detail = (
        f"With all repetitions, {right_symbols(curves)}. Guessing among {n_symbols} gives "
        f"{percent(1 / n_symbols)}."
    )
    detail += _where_it_levels_off(curves, n_all)
    if mean.itr.max() > 0:
        best = int(mean.itr.idxmax())
        detail += (
            f" In hindsight, the transfer rate is highest with {counted(best, 'repetition')}: "
            f"{mean.itr[best]:.1f} bits a minute in symbols, at {percent(mean.accuracy[best])}."
        )
    detail += " The other scores are of single flashes."
    return [Answer("How many symbols are right?", percent(n_right / n_all), detail)]


def _interval(accuracy: float, n_selections: int) -> str:
    low, high = wilson_interval(accuracy, n_selections)
    return f"95% interval {percent(low)} to {percent(high)}"


def _where_it_levels_off(curves: dict[str, pd.DataFrame], n_selections: int) -> str:
    """Over all subjects' selections. A subject with fewer repetitions gives all that they have."""
    n_right = pd.DataFrame({name: c.accuracy * c.n_selections for name, c in curves.items()})
    accuracy = (n_right.ffill().sum(axis=1) / n_selections).round(9)
    if len(accuracy) < 2:
        return ""
    last, lower = accuracy.iloc[-1], accuracy.index[accuracy < accuracy.iloc[-1]]
    first = int(lower[-1]) + 1 if len(lower) else 1
    since = f" From {counted(first, 'repetition')} on, the accuracy stays at"
    if accuracy.max() > last:
        return (
            f"{since} {percent(last)} or more. It is at its best, {percent(accuracy.max())} "
            f"({_interval(accuracy.max(), n_selections)}), with {accuracy.idxmax()}."
        )
    if first == accuracy.index[-1]:
        return f" The accuracy is at its best only with all {first}, so more might help."
    return f"{since} its best, {percent(last)} ({_interval(last, n_selections)})."
