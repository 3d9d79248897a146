"""Which candidates make up a search's decoder, and how much each counts.

The choice rests on the training trials' out-of-fold probabilities alone.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from hpo.decoder.weighting import Weighting, n_worth_keeping, weight_of
from hpo.models.interface import Array
from hpo.models.scores import Scoring
from hpo.models.temperature import fit_temperature, log_odds
from hpo.runs import out_of_fold
from hpo.runs.folder import RunFolder
from hpo.runs.history import Candidate, SearchHistory
from hpo.runs.journal import Record
from hpo.runs.writer import RunWriter
from hpo.search.plan import SearchPlan
from hpo.study import catalogue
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
    return settings.strategy.by_model or search.balanced or not has_crops


def probabilities(run: RunFolder, plan: SearchPlan, folds: Sequence[Record]) -> Array:
    """(n_trials, n_classes): what a candidate made of each trial while it was left out."""
    found = np.empty((len(plan.trials), len(plan.trials.classes)))
    for fold, record in zip(plan.folds, folds, strict=True):
        found[fold.test] = out_of_fold.read(
            run.out_of_fold_path, record["out_of_fold"], len(fold.test), found.shape[1]
        )
    return found


def calibration(run: RunFolder, plan: SearchPlan, folds: Sequence[Record]) -> Record:
    """Of a candidate that has run these folds, which are all."""
    weights = Scoring.of(run.searches[plan.name].facts).weights(plan.trials)["loss"]
    return asdict(fit_temperature(probabilities(run, plan, folds), plan.trials.labels, weights))


def record_members(
    run: RunWriter, plan: SearchPlan, settings: SearchSettings, size: int | None, *, live: bool
) -> None:
    """Choose the members, `size` of them if given, unless the journal holds that choice."""
    search, usual = run.searches[plan.name], settings.space.ensemble
    if settings.strategy.by_model:
        members = weigh(search.ranking, usual, size, live=live)
    else:
        best = search.ranking[: size or usual]
        members = [(candidate, 1 / len(best)) for candidate in best]
    record = {
        "search": plan.name,
        "ensemble": size or usual,
        "among": search.contenders,
        "members": [candidate.number for candidate, _ in members],
        "weights": [weight for _, weight in members],
    }
    if members and is_calibrated(settings, search):
        record |= _pooled(run, search, plan, members)
    if members and search.last_choice != {"kind": "members", **record}:
        run.record("members", **record)


def weigh(
    ranking: Sequence[Candidate], per_model: int, size: int | None = None, *, live: bool = False
) -> Weighed:
    """Members from the best few of each model, heaviest first, with weights that sum to 1."""
    by_model: dict[str, list[Candidate]] = defaultdict(list)
    for candidate in sorted(ranking, key=lambda c: (c.mean(CALIBRATED_LOSS), c.number)):
        by_model[candidate.values["model"]].append(candidate)
    while size and sum(len(own[:per_model]) for own in by_model.values()) < min(size, len(ranking)):
        per_model += 1
    lowest = min((candidate.mean(CALIBRATED_LOSS) for candidate in ranking), default=0)
    weighed = []
    for model, own in by_model.items():
        prior = catalogue.tags(model).prior_weight
        for candidate in own[:per_model]:
            fit = candidate.calibration
            weight = weight_of(fit["loss"], lowest, fit["n_trials"])
            weighed.append((candidate, prior / len(own[:per_model]) * weight))
    weighed.sort(key=lambda pair: -pair[1])
    if not size:
        weighed = weighed[: n_worth_keeping([weight for _, weight in weighed])]
    return _apportion(weighed, size or (_MOST_LIVE if live else len(weighed)))


def _apportion(weighed: Weighed, size: int) -> Weighed:
    """Models get `size` places in proportion to their weights, by Sainte-Laguë's divisors.

    A model's heaviest candidates take its places, and carry all its weight.
    """
    totals, claims = _by_model(weighed), []
    for model, total in totals.items():
        own = [pair for pair in weighed if pair[0].values["model"] == model]
        claims += [(total / (2 * place + 1), pair) for place, pair in enumerate(own)]
    kept = [pair for _, pair in sorted(claims, key=lambda claim: -claim[0])[:size]]
    held = _by_model(kept)
    whole = sum(totals[model] for model in held)
    gain = {model: totals[model] / (held[model] or 1) / whole for model in held}
    members = [(c, weight * gain[c.values["model"]]) for c, weight in kept]
    return sorted(members, key=lambda pair: -pair[1])


def _by_model(weighed: Weighed) -> dict[str, float]:
    totals: dict[str, float] = defaultdict(float)
    for candidate, weight in weighed:
        totals[candidate.values["model"]] += weight
    return totals


def _pooled(run: RunFolder, search: SearchHistory, plan: SearchPlan, members: Weighed) -> Record:
    factors = [weight * c.calibration["factor"] for c, weight in members]
    offsets = np.sum([np.multiply(c.calibration["offsets"], w) for c, w in members], 0).tolist()
    odds = [log_odds(probabilities(run, plan, candidate.folds)) for candidate, _ in members]
    right = Weighting(factors, offsets).apply(np.array(odds)).argmax(axis=1) == plan.trials.labels
    weights = Scoring.of(search.facts).weights(plan.trials)[search.metric]
    return {
        "weighting": {"factors": factors, "offsets": offsets},
        # Optimistic, since the same folds chose the members.
        "cv_score": float(np.average(right, weights=weights)),
    }
