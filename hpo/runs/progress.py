"""How far a run has come, and how long the rest should take."""

from statistics import fmean

from hpo.runs.folder import RunFolder
from hpo.runs.history import SearchHistory


def seconds_left(run: RunFolder, search: SearchHistory) -> float | None:
    """Worker-seconds for a search's remaining candidates, going by its latest ones."""
    remaining = run.study["search"]["candidates"] - len(search.finished)
    if remaining <= 0 or search.exhausted:
        return 0.0
    like = search.finished or [c for each in run.searches.values() for c in each.finished]
    if not like:
        return None
    return remaining * fmean(sum(fold["seconds"] for fold in c.folds) for c in like[-30:])
