"""How long a search's validation should take, from the candidates that were timed."""

from collections.abc import Sequence
from statistics import fmean

from hpo.models import resolve
from hpo.search.estimate import Part, trials_to_time
from hpo.search.plan import SearchPlan
from hpo.study import Study
from hpo.validation.finalists import with_training


def final_training_factor(study: Study, plan: SearchPlan, parts: Sequence[Part]) -> float:
    """How many times as long a fit takes under `validation.training` as in the search."""
    if not study.validation.training:
        return 1.0
    (part,), n_trials = parts, len(plan.trials)
    values = with_training(part.first_values, study.validation.training)
    training = trials_to_time(plan)
    final = resolve(values, training.shape).time_fit(training)
    return final.fit(n_trials) / part.costs[0].fit(n_trials)


def validation_seconds(
    study: Study, plan: SearchPlan, parts: Sequence[Part], final_factor: float
) -> float:
    """One worker's time for all repeats of the decoder, and for the default candidate's."""
    n_trials, repeats = len(plan.trials), study.validation.repeats
    decoder = 0.0
    for part in parts:
        fit = fmean(cost.fit(n_trials) for cost in part.costs)
        n_members = min(study.ensemble, part.n_candidates)
        decoder += n_members * (1 + part.n_pretrainings(plan)) * final_factor * fit
    # Of several models, any may turn out to be the default. Only a network is repeated.
    default = fmean(
        (repeats if any(tags.needs_seed for tags in part.tags) else 1)
        * (1 + part.n_pretrainings(plan))
        * part.costs[0].fit(n_trials)
        for part in parts
    )
    return repeats * (2 if study.adapt else 1) * decoder + default
