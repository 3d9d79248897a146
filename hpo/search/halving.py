"""Which models drop out of a search whose models are each searched by themselves.

As in successive halving, every model gets a little of the budget, and only those that can still win
get more. A model is judged by its calibrated loss on the training trials, which is also what will
decide its weight. Each verdict waits for all the candidates that it rests on, so it is the same on
any number of workers, and however often the search is stopped.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from scipy.special import log_softmax

from hpo.models.interface import Array
from hpo.models.temperature import TemperatureScaling, fit_temperature, log_odds
from hpo.runs import out_of_fold
from hpo.runs.folder import RunFolder
from hpo.runs.history import Candidate, SearchHistory
from hpo.search.plan import SearchPlan
from hpo.search.rounds import ROUND
from hpo.study.catalogue import tags
from hpo.study.settings import SearchSettings

# Margins are in units of 1/√n of loss, which is about a loss's standard error. With each unit, a
# model's weight in the decoder falls by a factor of e. Within the wide margin a model is still a
# member, so its tuning still pays. One of another paradigm than the study's is more often there by
# luck, and after its first round it has to be within the narrow margin.
_WIDE_MARGIN, _NARROW_MARGIN = 2, 1
# Where a long shot is worth its time: see `_why_unpromising`.
_MANY_TRIALS, _FEWEST_CHANNELS, _FEWEST_TRIALS_A_CHANNEL = 2000, 8, 2
_LOWEST_LOSS_TO_IMPROVE = 0.15
# A long shot that starts from other subjects has only to adapt, which takes far fewer steps.
_FINE_TUNING = {"fine_tuning_passes": 50}

BEHIND_AFTER_DEFAULTS = "The loss at the defaults was over two standard errors above the lowest."
BEHIND_AFTER_FIRST_ROUND = (
    "The best loss of the first round was over two standard errors above the lowest."
)
BEHIND_IN_ANOTHER_PARADIGM = (
    "It is made for another paradigm, and the best loss of its first round was over one standard "
    "error above the lowest."
)
BEHIND_ON_ITS_FOLDS = (
    "On the folds that it ran, its loss was too far above the lowest for it to get weight."
)


def settings_of(
    model: str, settings: SearchSettings, plan: SearchPlan, search: SearchHistory
) -> SearchSettings:
    """Those of one model's own search."""
    of_model = settings.for_model(model)
    if not (plan.others and search.facts.drops_models and settings.is_long_shot(model)):
        return of_model
    return of_model.model_copy(update={"fixed": _FINE_TUNING | of_model.fixed})


def verdicts(
    settings: SearchSettings,
    plan: SearchPlan,
    search: SearchHistory,
    next_model: str,
    warm: Collection[str],
) -> dict[str, str] | None:
    """The models that drop out before `next_model` may draw, each with its reason.

    None while a candidate that the verdicts rest on is still running. The `warm` models have a warm
    start to try, so they are not judged by their defaults alone.
    """
    by_model = _started_by_model(search)
    n_started, is_slow = len(by_model.get(next_model, ())), tags(next_model).is_slow
    if is_slow and not settings.is_long_shot(next_model):
        return {}  # the space asks for it
    if not (n_started or is_slow):
        return {}  # its defaults are yet to be tried
    is_first_round_over = is_slow or n_started >= ROUND
    n_judged = ROUND if is_first_round_over else 1
    judged = {
        model: candidates[:n_judged]
        for model, candidates in by_model.items()
        if not tags(model).is_slow or model == next_model
    }
    if any(c.status == "running" for candidates in judged.values() for c in candidates):
        return None
    best = _best_of_each(search, judged)
    if is_first_round_over:
        unsuited = [
            model
            for model in _behind(best, _NARROW_MARGIN)
            if tags(model).paradigm not in (None, search.facts.paradigm)
        ]
        reasons = dict.fromkeys(unsuited, BEHIND_IN_ANOTHER_PARADIGM)
        reasons |= dict.fromkeys(_behind(best, _WIDE_MARGIN), BEHIND_AFTER_FIRST_ROUND)
    else:
        behind = [model for model in _behind(best, _WIDE_MARGIN) if model not in warm]
        reasons = dict.fromkeys(behind, BEHIND_AFTER_DEFAULTS)
    if is_slow and n_started:  # the quick models have had their shares by now
        reasons = {next_model: reasons[next_model]} if next_model in reasons else {}
    elif is_slow:
        n_pretraining = sum(map(len, plan.others_for([{"model": next_model}])))
        if reason := _why_unpromising(search, best, n_pretraining):
            reasons[next_model] = f"It was not started, since {reason}."
    return {model: reason for model, reason in reasons.items() if model not in search.dropped}


def _why_unpromising(
    search: SearchHistory, best: Mapping[str, TemperatureScaling], n_pretraining: int
) -> str | None:
    """None if a network should be tried, given the quick models' best candidates.

    On the development set, the network gains only where it can learn spatial filters for rhythms.
    With `transfer`, it also learns them from the other subjects' `n_pretraining` trials.
    Nothing is known of far larger studies, where it also costs less beside the other models.
    """
    n_trials, n_channels = search.facts.n_trials, len(search.facts.ch_names)
    if not best:
        return None
    if min(scaling.loss for scaling in best.values()) < _LOWEST_LOSS_TO_IMPROVE:
        return "the other models leave it next to nothing to gain"
    if n_trials >= _MANY_TRIALS:
        return None
    of_rhythms = {model for model in best if tags(model).paradigm == "rhythms"}
    # With few trials, hardly a model is behind by a margin. A study of another paradigm therefore
    # takes a lead to show that it has a rhythm.
    margin = _NARROW_MARGIN if search.facts.paradigm == "rhythms" else 0
    if of_rhythms and of_rhythms <= set(_behind(best, margin)):
        return "it has gained only on rhythms, and the models of rhythms are behind here"
    if n_channels < _FEWEST_CHANNELS:
        return f"it has gained next to nothing with under {_FEWEST_CHANNELS} channels"
    if n_trials + n_pretraining < _FEWEST_TRIALS_A_CHANNEL * n_channels:
        return f"it has gained little with under {_FEWEST_TRIALS_A_CHANNEL} trials a channel"
    return None


def _started_by_model(search: SearchHistory) -> dict[str, list[Candidate]]:
    by_model = defaultdict(list)
    for candidate in search.candidates:
        if candidate.status != "rejected":
            by_model[candidate.values["model"]].append(candidate)
    return dict(by_model)


def _best_of_each(
    search: SearchHistory, by_model: Mapping[str, Sequence[Candidate]]
) -> dict[str, TemperatureScaling]:
    """A model whose candidates have all failed is missing, since nothing is known of it."""
    best = {}
    for model, candidates in by_model.items():
        if scalings := [c.calibration for c in candidates if c.calibration and search.fits(c)]:
            best[model] = min(scalings, key=lambda scaling: scaling.loss)
    return best


def _behind(best: Mapping[str, TemperatureScaling], margin: float) -> list[str]:
    lowest = min((scaling.loss for scaling in best.values()), default=0.0)
    return [
        model
        for model, scaling in best.items()
        if scaling.loss - lowest > margin / math.sqrt(scaling.n_trials)
    ]


def out_of_reach(run: RunFolder, plan: SearchPlan, network: Candidate) -> Candidate | None:
    """The leading quick candidate, if the network's folds so far show that it cannot come near.

    The two are compared trial by trial. The network is calibrated on those very trials, which can
    only flatter it.
    """
    search = run.searches[plan.name]
    first_round = [
        candidate
        for model, candidates in _started_by_model(search).items()
        for candidate in candidates[:ROUND]
        if candidate.calibration and search.fits(candidate) and not tags(model).is_slow
    ]
    if not (first_round and network.folds):
        return None
    leader = min(first_round, key=lambda c: c.calibration.loss if c.calibration else math.inf)
    assert leader.calibration is not None
    tested = np.concatenate([fold.test for fold in plan.folds[: len(network.folds)]])
    labels = plan.trials.labels[tested]
    if len(set(labels.tolist())) < len(plan.trials.classes):
        return None
    weights = search.facts.scoring.weights(plan.trials)["loss"][tested]
    of_network, of_leader = (
        _probabilities(run, plan, candidate, len(network.folds)) for candidate in (network, leader)
    )
    scaling = fit_temperature(of_network, labels, weights)
    gaps = _losses(of_network, scaling, labels) - _losses(of_leader, leader.calibration, labels)
    gap = np.average(gaps, weights=weights)
    variance = np.average((gaps - gap) ** 2, weights=weights)
    # The trials are a finite set: those already tested carry no more uncertainty.
    error = math.sqrt(variance * max(0, 1 / scaling.n_trials - 1 / leader.calibration.n_trials))
    is_behind = gap - error > _WIDE_MARGIN / math.sqrt(leader.calibration.n_trials)
    return leader if is_behind else None


def _probabilities(run: RunFolder, plan: SearchPlan, candidate: Candidate, n_folds: int) -> Array:
    """Of the test trials of the first folds, in the order of those folds."""
    by_fold = []
    for fold, record in zip(plan.folds[:n_folds], candidate.folds[:n_folds], strict=True):
        assert record.out_of_fold is not None
        shape = len(fold.test), len(plan.trials.classes)
        by_fold.append(out_of_fold.read(run.out_of_fold_path, record.out_of_fold, *shape))
    return np.concatenate(by_fold)


def _losses(probabilities: Array, scaling: TemperatureScaling, labels: Array) -> Array:
    """Each trial's cross-entropy."""
    odds = scaling.factor * log_odds(probabilities) + scaling.offsets
    return np.asarray(-log_softmax(odds, axis=1)[np.arange(len(labels)), labels])
