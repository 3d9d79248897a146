"""How long a study should take, from timing a few of its candidates on this machine."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from hpo.data.preprocessing.cleaning import fit_cleaning
from hpo.data.trials import Trials
from hpo.errors import ImpossibleCandidate, InputError
from hpo.models import resolve
from hpo.models.interface import Cost, TrainingSet
from hpo.search import rounds
from hpo.search.plan import SearchPlan
from hpo.search.samplers import sample_random
from hpo.study.catalogue import Tags, tags
from hpo.study.settings import SearchSettings

N_SAMPLED = 8
_N_SAMPLED_OF_A_MODEL = 2
_TRIALS_TIMED = 64
# What racing leaves of a network's folds, as measured.
_SHARE_OF_FOLDS = 0.3


@dataclass(frozen=True)
class Part:
    """A whole space, or one model of a space that gives each its share."""

    n_candidates: int
    costs: list[Cost]
    tags: Sequence[Tags]  # of its models


def sample_costs(search: SearchSettings, plan: SearchPlan) -> list[Part]:
    """The defaults and some random candidates, timed on one worker's threads."""
    refusals = []
    cleaned = fit_cleaning(_some_of_each_class(plan.trials)).trials
    training = TrainingSet(cleaned, frequencies=plan.frequencies)

    def time_fit(settings: SearchSettings, how_many: int) -> list[Cost]:
        costs: list[Cost] = []
        draws = (sample_random(settings, [], seed) for seed in range(10 * how_many))
        for values in [settings.space.nearest({}, settings.fixed), *draws]:
            try:
                costs.append(
                    resolve(values, training.shape).time_fit(training, search.max_parameters)
                )
            except ImpossibleCandidate as error:
                refusals.append(str(error))
            if len(costs) == how_many:
                break
        return costs

    if search.strategy.by_model:
        costs = {m: time_fit(search.for_model(m), _N_SAMPLED_OF_A_MODEL) for m in search.shares}
        shares = {model: share for model, share in search.shares.items() if costs[model]}
        budgets = rounds.budgets(shares, search.candidates)
        parts = [Part(budget, costs[model], [tags(model)]) for model, budget in budgets.items()]
    else:
        parts = [Part(search.candidates, time_fit(search, N_SAMPLED), search.tags)]
    if not any(part.costs for part in parts):
        raise InputError(f"No candidate of {plan.name} can run. {refusals[0]}")
    return parts


def worker_seconds(
    plan: SearchPlan, parts: list[Part], n_members: int, *, pruning: bool
) -> tuple[float, float]:
    """For the search, and for fitting its decoder once."""
    n_folds, searching, validating = len(plan.folds), 0.0, 0.0
    for part in parts:
        setup = fmean(cost.setup(len(plan.trials)) for cost in part.costs)
        fit = fmean(cost.fit(len(plan.folds[0].train)) for cost in part.costs)
        is_pretrained = plan.others and any(model_tags.fine_tunes for model_tags in part.tags)
        n_pretrainings = 1 if is_pretrained else 0
        is_raced = pruning and any(model_tags.is_slow for model_tags in part.tags)
        raced = max(1.5, _SHARE_OF_FOLDS * n_folds) if is_raced else n_folds
        n_whole = min(n_members, part.n_candidates)
        n_fits = n_whole * n_folds + (part.n_candidates - n_whole) * raced
        searching += n_fits * fit + part.n_candidates * (setup + n_pretrainings * fit)
        validating += n_whole * (1 + n_pretrainings) * fit
    return searching, validating


def _some_of_each_class(trials: Trials) -> Trials:
    n_per_class = max(2, _TRIALS_TIMED // len(trials.classes))
    return trials[trials.earliest(n_per_class)]
