"""How each candidate came to be tried."""

from hpo.runs.folder import RunFolder
from hpo.runs.history import Candidate, SearchHistory
from hpo.study.space import Space


def origins(run: RunFolder, space: Space, search: SearchHistory) -> dict[int, str]:
    """By draw, for each finished candidate: "defaults", "warm_start", "random" or "tpe".

    Where the journal does not say, the candidate's values and its place in the search do.
    """
    settings, fixed = run.study["search"], run.study["search"]["fixed"]
    defaults = [space.nearest({"model": model}, fixed) for model in space.models]
    given = list(search.facts.get("warm_starts", ()))
    if settings["warm_start"] is True:
        given += [
            other.winner.values
            for other in run.searches.values()
            if other.subject == search.subject and other.fraction < search.fraction and other.winner
        ]
    warm = [space.nearest(values, fixed) for values in given]

    def inferred(candidate: Candidate) -> str:
        if candidate.draw == 0 or candidate.values in defaults:
            return "defaults"
        if candidate.values in warm:
            return "warm_start"
        guided = settings["sampler"] != "random" and candidate.draw >= space.strategy.n_random
        return "tpe" if guided else "random"

    return {c.draw: c.origin or inferred(c) for c in search.finished}
