"""How long a self-paced decoder's window is. Each search chooses that from its training windows.

All lengths are judged at the same moments, the first of which come early in a command. There a long
window still holds the idle signal before it, so a length pays for being late.
"""

from dataclasses import replace

from hpo.data.trials import Trials
from hpo.data.trials.episodes import shortened
from hpo.data.trials.folds import Fold
from hpo.decoder.fitting import out_of_fold_odds
from hpo.decoder.weighting import temperature
from hpo.errors import InputError
from hpo.models.interface import TrainingSet
from hpo.study import catalogue

_SHARES = (1, 2 / 3, 1 / 2)  # of the longest window
_SHORTEST = 0.5  # seconds
# Two quick models stand in for the search, which would take three times as long otherwise.
_FOR_FLICKER = ("cca", "narrow_band_tangent")
_FOR_THE_REST = ("filter_bank_tangent", "shrinkage_lda")


def chosen_length(training: TrainingSet, folds: list[Fold]) -> int:
    """In samples: the length with the lowest cross-validated loss, or the longest of equals."""
    windows = training.trials.in_memory()
    longest = windows.signals.shape[-1]
    lengths = [round(share * longest) for share in _SHARES]
    lengths = [n for n in lengths if n >= _SHORTEST * windows.sfreq]
    if len(lengths) < 2:
        return int(longest)
    return int(min(lengths, key=lambda n: _loss(training, shortened(windows, n), folds)))


def _loss(training: TrainingSet, windows: Trials, folds: list[Fold]) -> float:
    models = _FOR_FLICKER if training.frequencies else _FOR_THE_REST
    try:
        _, odds = out_of_fold_odds(
            map(catalogue.untuned, models), replace(training, trials=windows), folds
        )
    except InputError:  # neither works on windows that are this short
        return float("inf")
    return min(temperature(model_odds, windows.labels).loss for model_odds in odds)
