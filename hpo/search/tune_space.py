"""A space of one model as Ray Tune's domains, and Tune's configurations as candidates.

Tune's searchers share no way to state a condition. So every hyperparameter is always sampled, and
`candidate` leaves out those whose condition does not hold.
"""

import math
import random
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from hpo.errors import InputError
from hpo.search.samplers import random_value
from hpo.study.parameter import Parameter, Values
from hpo.study.settings import SearchSettings

_DRAWS = 1000  # enough to meet every condition that can hold


def require_one_model(settings: SearchSettings) -> None:
    if len(settings.models) > 1:
        raise InputError(
            f"A Tuner takes a space of one model, and this study's has {len(settings.models)}: "
            f"{', '.join(settings.models)}. Choose one with search.model, or search them "
            "all without a Tuner."
        )


class TuneSpace:
    def __init__(self, settings: SearchSettings) -> None:
        require_one_model(settings)
        self._space, self._fixed = settings.space, settings.fixed
        self._tuned = _tuned_parameters(settings)
        # A hyperparameter with several variants is named `name#1`, `name#2` and so on.
        names = {key: key.partition("#")[0] for key in self._tuned}
        counts = Counter(names.values())
        self._names = {key: name if counts[name] == 1 else key for key, name in names.items()}

    @property
    def is_empty(self) -> bool:
        return not self._tuned

    def domains(self) -> dict[str, Any]:
        return {self._names[key]: _domain(parameter) for key, parameter in self._tuned.items()}

    def configuration(
        self, picks: Mapping[str, tuple[Parameter, Any]], rng: np.random.Generator
    ) -> Values:
        """One that gives the candidate of these `Space.picks`. A hyperparameter that had no effect
        on it gets a random value, so that no value takes the credit for its score."""
        return {
            self._names[key]: picks[key][1] if key in picks else _any_value(parameter, rng)
            for key, parameter in self._tuned.items()
        }

    def candidate(self, config: Values) -> Values:
        """What the space does not tune, or not up to this value, is pinned as it is given."""
        given = {k: v.item() if isinstance(v, np.generic) else v for k, v in config.items()}
        picked = {
            key: given.pop(name)
            for key, name in self._names.items()
            if name in given and _is_within(self._tuned[key], given[name])
        }
        pinned = {name.partition("#")[0]: value for name, value in given.items()}
        for name, value in pinned.items():
            if problem := self._space.problem_with(name, value):
                raise InputError(f"The Tuner's param_space has {name}: {problem}")
        return self._space.draw(lambda key, p: picked.get(key, p.default), self._fixed | pinned)


def _tuned_parameters(settings: SearchSettings) -> dict[str, Parameter]:
    """By key, those that some candidate is asked for, given what `search.fixed` pins."""
    rng, asked = random.Random(0), {}

    def pick(key: str, parameter: Parameter) -> Any:
        asked[key] = parameter
        if parameter.range is None:
            return rng.choice(parameter.choice or ())
        return rng.choice([*parameter.range, rng.uniform(*parameter.range)])

    for _ in range(_DRAWS):
        settings.space.draw(pick, settings.fixed)
    return asked


def _is_within(parameter: Parameter, value: Any) -> bool:
    if parameter.range is None:
        return parameter.allows(value)
    return isinstance(value, int | float) and math.isclose(
        parameter.snap(value), value, rel_tol=1e-5, abs_tol=1e-12
    )


def _any_value(parameter: Parameter, rng: np.random.Generator) -> Any:
    return parameter.snap(random_value(parameter, rng))


def _domain(parameter: Parameter) -> Any:
    from ray import tune  # only now, so that a space is refused before Ray is imported

    if parameter.range is None:
        return tune.choice(list(parameter.choice or ()))
    (low, high), step = parameter.range, parameter.step
    if parameter.is_integer and step in (None, 1):
        return (tune.lograndint if parameter.log else tune.randint)(low, high + 1)
    if step is None:
        return (tune.loguniform if parameter.log else tune.uniform)(low, high)
    if math.isclose(low / step, round(low / step)):  # Tune's grids count their steps from 0
        return (tune.qrandint if parameter.is_integer else tune.quniform)(low, high, step)
    n_steps = round((high - low) / step)
    return tune.choice([parameter.snap(low + index * step) for index in range(n_steps + 1)])
