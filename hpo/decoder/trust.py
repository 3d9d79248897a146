"""How much a parent decoder counts beside members that are fitted to a person's own trials.

A population counts by how well it did on the people whom it left out. All numbers of trials are
those of the rarest class.
"""

from hpo.decoder.ensemble import Ensemble

# A population that got halfway from chance to a perfect score is trusted in full.
_FULL_LEAD = 0.5
# A parent that is trusted in full counts as much as this many of the person's own trials.
_WORTH = 20
# New members of SSVEP know the frequencies, and are good after a few trials.
_WORTH_IN_SSVEP = 5
# An evoked response is faint in any one trial, so new members need many.
_WORTH_IN_ERP, _LONGEST_ERP_SECONDS = 80, 2.0
_LEAST_WORTH = 2


def equal_share(parent: Ensemble) -> float:
    """The number of trials with which new members count as much as this parent."""
    if parent.lead_on_strangers is None:  # it is no population
        return _WORTH
    return max(_LEAST_WORTH, _trust(parent) * _full_worth(parent))


def fewest_to_fit(parent: Ensemble) -> int:
    """With fewer trials, new members would only add noise to this parent."""
    return 3 if _trust(parent) == 1 else 2


def _trust(parent: Ensemble) -> float:
    lead = parent.lead_on_strangers
    return 1.0 if lead is None else min(1.0, lead / _FULL_LEAD)


def _full_worth(population: Ensemble) -> int:
    shape, leading = population.shape, population.models[0]
    if any(shape.frequencies):
        return _WORTH_IN_SSVEP
    is_short = shape.n_times < _LONGEST_ERP_SECONDS * shape.sfreq
    return _WORTH_IN_ERP if is_short and leading.tags.paradigm == "evoked" else _WORTH
