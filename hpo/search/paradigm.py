"""What kind of response a study most likely decodes, going by its settings and its classes' names.

It is a guess. It decides which models are tried first and tuned longest, and never which classical
models are tried at all.
"""

import re
from collections.abc import Sequence

from hpo.search.plan import SearchPlan
from hpo.study.catalogue import Paradigm

_MOVEMENT = re.compile(r"left|right|hand|fist|foot|feet|leg|tongue|finger|grasp|imag(in|ery)", re.I)
_STIMULUS = re.compile(r"target|standard|deviant|odd|face|error|visual|audi|flash", re.I)
_SHORTEST_IMAGERY = 2.0  # seconds, where the classes' names say nothing


def paradigm_of(plan: SearchPlan) -> Paradigm:
    trials = plan.trials
    if plan.frequencies:
        return "ssvep"
    if (trials.stimuli >= 0).any():  # a speller's flashes
        return "evoked"
    # A window starts at no event, so it can hold no response to one.
    if trials.are_windows or is_imagery(trials.classes, trials.duration):
        return "rhythms"
    return "evoked"


def is_imagery(classes: Sequence[str], duration: float) -> bool:
    names = " ".join(classes)
    if _STIMULUS.search(names):
        return False
    return bool(_MOVEMENT.search(names)) or duration >= _SHORTEST_IMAGERY
