"""Which candidates make up a search's decoder, and how much each counts.

The choice rests on the training trials' out-of-fold probabilities alone.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpo.decoder.weighting import Weighting, weigh_members
from hpo.models.interface import Array
from hpo.models.temperature import TemperatureScaling, fit_temperature, log_odds
from hpo.runs import out_of_fold
from hpo.runs.folder import RunFolder
from hpo.runs.history import Candidate, SearchHistory
from hpo.runs.records import FoldRecord, MembersRecord
from hpo.runs.writer import RunWriter
from hpo.search.plan import SearchPlan
from hpo.study import Study, catalogue
from hpo.study.settings import SearchSettings
from hpo.study.space import CALIBRATED_LOSS

# Each member costs a live decision about 1 ms on 16 channels, and those past the sixth add little.
_MOST_LIVE = 6

Weighed = list[tuple[Candidate, float]]


def is_calibrated(settings: SearchSettings, search: SearchHistory) -> bool:
    """Whether the decoder pools calibrated probabilities, where otherwise crops would vote.

    With unequal classes a network learns the rare one's few trials by heart, and then names it too
    seldom, however often it was drawn.
    """
    has_crops = all(tags.takes_recipe for tags in settings.tags)
    return settings.strategy.by_model or search.facts.balanced or not has_crops


def probabilities(run: RunFolder, plan: SearchPlan, folds: Sequence[FoldRecord]) -> Array:
    """(n_trials, n_classes): what a candidate made of each trial while it was left out."""
    by_trial = np.empty((len(plan.trials), len(plan.trials.classes)))
    for fold, record in zip(plan.folds, folds, strict=True):
        assert record.out_of_fold is not None
        by_trial[fold.test] = out_of_fold.read(
            run.out_of_fold_path, record.out_of_fold, len(fold.test), by_trial.shape[1]
        )
    return by_trial


def calibration(
    run: RunFolder, plan: SearchPlan, folds: Sequence[FoldRecord]
) -> TemperatureScaling:
    """Of a candidate that has run these folds, which are all."""
    weights = run.searches[plan.name].facts.scoring.weights(plan.trials)["loss"]
    return fit_temperature(probabilities(run, plan, folds), plan.trials.labels, weights)


def best_few(ranking: Sequence[Candidate], size: int, kept: Candidate | None) -> list[Candidate]:
    """The first `size`. If `kept` is in the ranking, it is the last of them, wherever it stands."""
    for place, candidate in enumerate(ranking):
        if candidate is kept:
            return [*ranking[: min(place, size - 1)], candidate]
    return list(ranking[:size])


def record_members(run: RunWriter, plan: SearchPlan, study: Study) -> None:
    """Choose the members, unless the journal holds that choice."""
    settings, size = study.search, study.validation.ensemble
    search, usual = run.searches[plan.name], settings.space.ensemble
    if settings.strategy.by_model:
        members = weigh(search.ranking, usual, size, live=study.preprocess.causal)
    else:
        kept = search.default if study.validation.keep_default else None
        best = best_few(search.ranking, study.ensemble, kept)
        members = [(candidate, 1 / len(best)) for candidate in best]
    if not members:
        return
    record = MembersRecord(
        search=plan.name,
        ensemble=study.ensemble,
        among=search.contenders,
        members=[candidate.number or 0 for candidate, _ in members],
        weights=[weight for _, weight in members],
    )
    if is_calibrated(settings, search):
        weighting, cv_score = _pooled(run, search, plan, members)
        record = replace(record, weighting=weighting, cv_score=cv_score)
    if record != search.last_choice:
        run.record(record)


def weigh(
    ranking: Sequence[Candidate], per_model: int, size: int | None = None, *, live: bool = False
) -> Weighed:
    """Members from the best few of each model, heaviest first, with weights that sum to 1."""
    if not ranking:
        return []
    by_model: dict[str, list[Candidate]] = defaultdict(list)
    for candidate in sorted(ranking, key=lambda c: (c.mean(CALIBRATED_LOSS), c.number)):
        by_model[candidate.values["model"]].append(candidate)
    n_wanted = min(size or 0, len(ranking))
    while sum(len(of_model[:per_model]) for of_model in by_model.values()) < n_wanted:
        per_model += 1
    finalists, priors = [], []
    for model, of_model in by_model.items():
        best = of_model[:per_model]
        finalists += best
        priors += [catalogue.tags(model).prior_weight / len(best)] * len(best)
    weights = weigh_members([_scaling(c) for c in finalists], priors, keep_all=bool(size))
    weighed = sorted(zip(finalists, weights, strict=True), key=lambda pair: -pair[1])
    if size:
        return _apportion(weighed, size)
    weighed = [(candidate, weight) for candidate, weight in weighed if weight > 0]
    return _apportion(weighed, _MOST_LIVE if live else len(weighed))


def weighting_alone(candidate: Candidate) -> Weighting | None:
    """For a decoder of this candidate by itself. None if its search calibrates no candidate."""
    return Weighting.of([_scaling(candidate)], [1.0]) if candidate.calibration else None


def _scaling(candidate: Candidate) -> TemperatureScaling:
    assert candidate.calibration is not None
    return candidate.calibration


def _apportion(weighed: Weighed, size: int) -> Weighed:
    """Models get `size` places in proportion to their weights, by Sainte-Laguë's divisors.

    A model's heaviest candidates take its places, and carry all its weight.
    """
    totals, claims = _by_model(weighed), []
    for model, total in totals.items():
        of_model = [pair for pair in weighed if pair[0].values["model"] == model]
        claims += [(total / (2 * place + 1), pair) for place, pair in enumerate(of_model)]
    kept = [pair for _, pair in sorted(claims, key=lambda claim: -claim[0])[:size]]
    kept_totals = _by_model(kept)
    whole = sum(totals[model] for model in kept_totals)
    gain = {model: totals[model] / (kept_totals[model] or 1) / whole for model in kept_totals}
    members = [(c, weight * gain[c.values["model"]]) for c, weight in kept]
    return sorted(members, key=lambda pair: -pair[1])


def _by_model(weighed: Weighed) -> dict[str, float]:
    totals: dict[str, float] = defaultdict(float)
    for candidate, weight in weighed:
        totals[candidate.values["model"]] += weight
    return totals


def _pooled(
    run: RunFolder, search: SearchHistory, plan: SearchPlan, members: Weighed
) -> tuple[Weighting, float]:
    """How the members' log-odds add up, and what they then score in cross-validation."""
    candidates = [candidate for candidate, _ in members]
    weighting = Weighting.of([_scaling(c) for c in candidates], [weight for _, weight in members])
    odds = [log_odds(probabilities(run, plan, candidate.folds)) for candidate in candidates]
    is_right = weighting.apply(np.array(odds)).argmax(axis=1) == plan.trials.labels
    weights = search.facts.scoring.weights(plan.trials)[search.metric]
    return weighting, float(np.average(is_right, weights=weights))
