"""How long a study should take, from timing a few of its candidates on this machine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from hpo.data.preprocessing.cleaning import fit_cleaning
from hpo.errors import ImpossibleCandidate, InputError
from hpo.models import resolve
from hpo.models.interface import Cost, TrainingSet
from hpo.search import rounds
from hpo.search.plan import SearchPlan
from hpo.search.samplers import sample_random
from hpo.study.catalogue import Tags
from hpo.study.parameter import Values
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
    tags: Sequence[Tags]  # of its models
    first_values: Values  # the defaults, unless they cannot work
    costs: list[Cost]  # of those, and then of random candidates

    def n_pretrainings(self, plan: SearchPlan) -> int:
        return int(bool(plan.others) and any(model_tags.fine_tunes for model_tags in self.tags))


def trials_to_time(plan: SearchPlan) -> TrainingSet:
    """A few of each class."""
    n_per_class = max(2, _TRIALS_TIMED // len(plan.trials.classes))
    cleaned = fit_cleaning(plan.trials[plan.trials.earliest(n_per_class)]).trials
    return TrainingSet(cleaned, frequencies=plan.frequencies)


def sample_costs(search: SearchSettings, plan: SearchPlan) -> list[Part]:
    """The defaults and some random candidates, timed on one worker's threads."""
    training, refusals = trials_to_time(plan), []

    def sample(settings: SearchSettings, how_many: int) -> Part | None:
        timed: list[tuple[Values, Cost]] = []
        draws = (sample_random(settings, [], seed) for seed in range(10 * how_many))
        for values in [settings.space.nearest({}, settings.fixed), *draws]:
            try:
                model = resolve(values, training.shape)
                timed.append((values, model.time_fit(training, search.max_parameters)))
            except ImpossibleCandidate as error:
                refusals.append(str(error))
            if len(timed) == how_many:
                break
        if not timed:
            return None
        return Part(search.candidates, settings.tags, timed[0][0], [cost for _, cost in timed])

    if search.strategy.by_model:
        by_model = {
            model: part
            for model in search.shares
            if (part := sample(search.for_model(model), _N_SAMPLED_OF_A_MODEL))
        }
        budgets = rounds.budgets({m: search.shares[m] for m in by_model}, search.candidates)
        parts = [replace(by_model[model], n_candidates=n) for model, n in budgets.items()]
    else:
        parts = [part] if (part := sample(search, N_SAMPLED)) else []
    if not parts:
        raise InputError(f"No candidate of {plan.name} can run. {refusals[0]}")
    return parts


def search_seconds(plan: SearchPlan, parts: list[Part], n_members: int, *, pruning: bool) -> float:
    """Of one worker."""
    n_folds, seconds = len(plan.folds), 0.0
    for part in parts:
        setup = fmean(cost.setup(len(plan.trials)) for cost in part.costs)
        fit = fmean(cost.fit(len(plan.folds[0].train)) for cost in part.costs)
        is_raced = pruning and any(model_tags.is_slow for model_tags in part.tags)
        raced = max(1.5, _SHARE_OF_FOLDS * n_folds) if is_raced else n_folds
        n_whole = min(n_members, part.n_candidates)
        n_fits = n_whole * n_folds + (part.n_candidates - n_whole) * raced
        seconds += n_fits * fit + part.n_candidates * (setup + part.n_pretrainings(plan) * fit)
    return seconds
