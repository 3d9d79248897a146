"""The candidates that a search chose, as its decoder trains them and lets them decide."""

from dataclasses import dataclass, field

from hpo.decoder.weighting import Weighting
from hpo.runs.history import SearchHistory
from hpo.study import Study
from hpo.study.catalogue import takes
from hpo.study.parameter import Values
from hpo.study.recipe import why_unread

_CALIBRATED = (
    "validation.training has no effect where the classes are unequal, since a network's "
    "probabilities are then calibrated for the training that it had in the search. Put those "
    "values in `search.fixed` of a new run."
)


@dataclass(frozen=True)
class Finalists:
    members: list[Values]
    weighting: Weighting | None  # without one, the members' crops vote as equals
    # The values of `validation.training` that some member reads.
    training: Values = field(default_factory=dict)
    averages_crops: bool = False  # `validation.decision` has replaced the vote
    notes: list[str] = field(default_factory=list)


def finalists(study: Study, search: SearchHistory) -> Finalists:
    choice, wanted = search.choice(study.ensemble), study.validation.training
    searched = [search.numbered(number).values for number in choice.members]
    if choice.weighting:
        return Finalists(searched, choice.weighting, notes=[_CALIBRATED] if wanted else [])
    members = [with_training(values, wanted) for values in searched]
    training = {
        name: value for name, value in wanted.items() if any(name in values for values in members)
    }
    notes = [
        f"validation.training.{name} has no effect on some networks: {reason}."
        for name in wanted
        for reason in {why_unread(name, values) for values in members} - {None}
    ]
    weighting = None
    if study.validation.decision == "probability":
        n_classes = len(search.facts.classes)
        weighting = Weighting([1 / len(members)] * len(members), [0.0] * n_classes)
    return Finalists(members, weighting, training, weighting is not None, notes)


def with_training(searched: Values, training: Values) -> Values:
    values = searched | {
        name: value for name, value in training.items() if takes(searched["model"], name)
    }
    return {name: value for name, value in values.items() if not why_unread(name, values)}
