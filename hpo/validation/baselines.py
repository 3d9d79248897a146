"""The untuned models that stand beside a search's decoder. Each is a catalogued model with fixed
values, so it is fitted, scaled and corrected for its classes' shares as a candidate is."""

from hpo.errors import ImpossibleCandidate
from hpo.models import resolve
from hpo.models.interface import Shape
from hpo.study.catalogue import untuned, untuned_at_rest
from hpo.study.parameter import Values

_ALIASES: dict[str, Values] = {
    "slow_lda": {"model": "shrinkage_lda", "band_high": 5, "damping": 0.0, "focus": 0.0},
}
# These replace the defaults, one after another, where the trials are too short or too slow.
_FALLBACKS: tuple[Values, ...] = (
    {"n_parts": 1},
    {"n_delays": 1},
    {"band_low": None, "band_high": None, "skip": 0.0},
)


def baseline_values(name: str, shape: Shape, *, at_rest: bool = False) -> Values:
    """Raises `ImpossibleCandidate` if the model cannot work on trials of this shape."""
    pinned = _ALIASES.get(name, {"model": name})
    values = (untuned_at_rest if at_rest else untuned)(pinned["model"]) | pinned
    for fallback in _FALLBACKS:
        if _works(values, shape):
            return values
        values |= {key: value for key, value in fallback.items() if key in values}
    resolve(values, shape)
    return values


def default_baselines(shape: Shape, *, at_rest: bool = False) -> tuple[str, ...]:
    """The baselines that run when a study names none. Cross-validation picks the one to beat."""
    if shape.frequencies:
        return ("cca", "tangent_space", "narrow_band_tangent", "trca")
    if at_rest:
        return ("filter_bank_tangent", "tangent_space")
    return ("tangent_space", "slow_lda", "filter_bank_tangent", "shrinkage_lda", "xdawn_tangent")


def _works(values: Values, shape: Shape) -> bool:
    try:
        resolve(values, shape)
    except ImpossibleCandidate:
        return False
    return True
