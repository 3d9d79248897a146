"""The default candidate, which shows on the holdout what a search has gained."""

from dataclasses import dataclass

from hpo.decoder.weighting import Weighting
from hpo.models.interface import Shape
from hpo.runs.history import SearchHistory
from hpo.search.drawing import refusal
from hpo.search.ensemble import weighting_alone
from hpo.study import Study
from hpo.study.catalogue import tags
from hpo.study.parameter import Values


@dataclass(frozen=True)
class DefaultCandidate:
    number: int | None  # None if the search did not try it, as a user's own Tuner need not
    values: Values
    weighting: Weighting | None
    n_repeats: int

    def predictions(self, search: SearchHistory) -> list[list[int]]:
        """(repeats, n_trials) on the holdout, of the repeats that have succeeded."""
        keys = [(self.number, repeat) for repeat in range(self.n_repeats)]
        return [search.alone[key].predicted for key in keys if key in search.alone]


def default_candidate(study: Study, search: SearchHistory, shape: Shape) -> DefaultCandidate | None:
    """None if the space's defaults cannot work on these trials."""
    if tried := search.default:
        number, values, weighting = tried.number, tried.values, weighting_alone(tried)
    else:
        number, values, weighting = None, study.search.space.nearest({}, study.search.fixed), None
        has_failed = any(
            candidate.origin == "defaults" and candidate.status != "running"
            for candidate in search.candidates
        )
        if has_failed or refusal(values, shape):
            return None
    # A network gets as many repeats as the decoder, or one unlucky fit could pass for a gain.
    n_repeats = study.validation.repeats if tags(values["model"]).needs_seed else 1
    return DefaultCandidate(number, values, weighting, n_repeats)
