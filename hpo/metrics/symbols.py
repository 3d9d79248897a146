"""A speller's flashes → its symbols, and how many are right after each number of repetitions."""

from typing import Any

import numpy as np
import scipy
from scipy import special

from hpo.data.trials import Trials
from hpo.metrics.labels import Array
from hpo.metrics.scores import wolpaw_bits
from hpo.study.speller import TARGET, Speller

_SUREST = 1e-6  # tables round probabilities to this


def symbol_probabilities(
    p_target: Array, stimuli: Array, speller: Speller, repetitions: int | None = None
) -> Array:
    """From one selection's flashes, in order: the probability of each of `speller.keys`.

    A symbol's evidence is the sum of its flashes' log-odds. A flash that is missing, or whose
    probability is NaN, is no evidence for or against any symbol.
    """
    odds = special.logit(np.clip(p_target, _SUREST, 1 - _SUREST))
    by_stimulus = [odds[stimuli == number][:repetitions] for number in range(len(speller.stimuli))]
    by_stimulus = [flashes[~np.isnan(flashes)] for flashes in by_stimulus]
    neutral = 0.0  # where all stimuli have as many flashes, it changes no probability
    if len({len(flashes) for flashes in by_stimulus}) > 1:
        neutral = _neutral_odds(np.concatenate(by_stimulus), speller)
    evidence = np.array([(flashes - neutral).sum() for flashes in by_stimulus])
    return np.asarray(special.softmax([evidence[list(lit)].sum() for lit in speller.keys.values()]))


def _neutral_odds(odds: Array, speller: Speller) -> float:
    """The log-odds that this decoder gives a flash that tells nothing.

    They are not 0 if the decoder leans to one class, as it may on a new day. Summing its log-odds
    would then favour, or punish, the stimuli that lost flashes. The lean is measured by the known
    share of targets: once it is taken off, these flashes must be expected to hold that share.
    """
    target_share = len(next(iter(speller.keys.values()))) / len(speller.stimuli)

    def excess_of_targets(neutral: float) -> float:
        expected = special.expit(odds - neutral + special.logit(target_share))
        return float(expected.mean() - target_share)

    return float(scipy.optimize.brentq(excess_of_targets, odds.min() - 1, odds.max() + 1))


def attended(trials: Trials, speller: Speller) -> str | None:
    """The symbol whose stimuli are the targets among one selection's flashes."""
    targets = set(trials.stimuli[trials.labels == trials.classes.index(TARGET)].tolist())
    return next((name for name, stimuli in speller.keys.items() if set(stimuli) == targets), None)


def spell(
    trials: Trials, probabilities: Array, speller: Speller, repetitions: int | None = None
) -> list[tuple[str, float]]:
    """Each selection's likeliest symbol and its probability, from (n_trials, n_classes)."""
    p_target, names, spelled = (
        probabilities[:, trials.classes.index(TARGET)],
        list(speller.keys),
        [],
    )
    for flashes in selections_of(trials):
        if np.isnan(p_target[flashes]).all():
            spelled.append(("", np.nan))
            continue
        p = symbol_probabilities(p_target[flashes], trials.stimuli[flashes], speller, repetitions)
        spelled.append((names[p.argmax()], float(p.max())))
    return spelled


def selections_of(trials: Trials) -> list[Array]:
    return np.split(np.arange(len(trials)), np.flatnonzero(np.diff(trials.groups)) + 1)


def as_text(symbols: list[str]) -> str:
    return ("" if all(len(symbol) == 1 for symbol in symbols) else " ").join(symbols)


def as_columns(
    trials: Trials, probabilities: Array, speller: Speller
) -> tuple[dict[str, Any], str]:
    """What each flash's row says of its selection, and the text."""
    names, p = zip(*spell(trials, probabilities, speller), strict=True)
    true = [attended(trials[flashes], speller) for flashes in selections_of(trials)]
    columns = {
        "stimulus": np.array(speller.stimuli, object)[trials.stimuli],
        "selection": trials.groups,
        "symbol": np.array([name or None for name in names], object)[trials.groups],
        "true_symbol": np.array(true, object)[trials.groups],
        "p_symbol": np.round(p, 6)[trials.groups],
    }
    return columns, as_text([name or "?" for name in names])


def score_symbols(trials: Trials, probabilities: Array, speller: Speller) -> dict[str, Any]:
    """The rows of `selections.csv`, as means over (repeats, n_trials, n_classes), and the text.

    A selection with fewer repetitions gives all that it has.
    """
    selections = selections_of(trials)
    true = np.array([attended(trials[flashes], speller) or "" for flashes in selections])
    known = true != ""  # unless all the flashes of its row or its column were lost
    most = max(int(np.bincount(trials.stimuli[flashes]).max()) for flashes in selections)
    round_seconds, pause = _timing(trials, len(speller.stimuli))
    rows = []
    n_scored = most if known.any() else 0
    for n in range(1, n_scored + 1):
        spelled = np.array([[s for s, _ in spell(trials, p, speller, n)] for p in probabilities])
        accuracy = float((spelled == true)[:, known].mean())
        itr = wolpaw_bits(accuracy, len(speller.keys)) * 60 / (n * round_seconds + pause)
        row = {"repetitions": n, "n_selections": int(known.sum()), "accuracy": accuracy}
        rows.append(row | {"itr": itr if np.isfinite(itr) else None})
    first = [symbol for symbol, _ in spell(trials, probabilities[0], speller)]
    texts = {"attended": as_text([s or "?" for s in true.tolist()]), "spelled": as_text(first)}
    return {"rows": rows, "n_symbols": len(speller.keys)} | texts


def _timing(trials: Trials, n_stimuli: int) -> tuple[float, float]:
    """The seconds of one round, and of the pause between selections. NaN in files already cut."""
    steps, is_last = np.diff(trials.onsets), np.diff(trials.groups) > 0
    pace = float(steps[~is_last].mean())
    pauses = steps[is_last & (trials.files[1:] == trials.files[:-1]) & (steps > 0)] - pace
    return n_stimuli * pace, max(0.0, float(np.median(pauses))) if len(pauses) else 0.0
