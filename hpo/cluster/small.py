"""Whether a study is so small that starting Ray would cost more time than its workers save."""

from collections.abc import Sequence

from hpo.cluster.request import Request
from hpo.cluster.session import would_start_ray
from hpo.study import Study
from hpo.study.catalogue import tags

# Ray and its workers take about five seconds to start, which two workers win back from here on.
_MOST_SECONDS = 10
# A rough cost of a classical candidate, on one core: a fixed part, and one for each value of the
# training trials.
_SECONDS_A_CANDIDATE, _SECONDS_A_VALUE = 0.04, 1.5e-7
# Validation costs about as much as this many candidates, and again for each of its extras.
_VALIDATION = 4


def is_small(
    study: Study,
    request: Request,
    n_values: Sequence[int] | None = None,
    *,
    drops_models: bool = True,
) -> bool:
    """`n_values` has the size of each search's training trials. Without it, the answer is whether
    the study may still turn out to be small once it is loaded.

    A user who asks for workers, GPUs, a Tuner or a cluster gets them. So does a network or a user's
    own code, which a worker protects the run from, unless it is a network that seldom runs.
    """
    search = study.search
    if request != Request() or not would_start_ray(request):
        return False
    can_drop_out = drops_models and len(search.shares) > 1 and search.pruning
    slow = [model for model in search.models if tags(model).is_slow]
    if not all(can_drop_out and search.is_long_shot(model) for model in slow):
        return False
    # Where models can drop out, about half of the candidates are never tried.
    n_candidates = search.candidates / 2 if can_drop_out else search.candidates
    validation = study.validation
    n_extras = study.transfer + len(validation.calibration) + len(validation.decision_times)
    n_candidates += _VALIDATION * (1 + n_extras) + validation.repeats / 5
    if n_values is None:
        n_values = [0] * max(1, len(study.data.only or study.data.subjects))
    seconds = sum(_SECONDS_A_CANDIDATE + _SECONDS_A_VALUE * size for size in n_values)
    return n_candidates * seconds < _MOST_SECONDS
