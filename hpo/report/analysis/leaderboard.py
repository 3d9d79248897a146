"""How the models of a run stand against each other, and which are in the decoders."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean

from hpo.report.analysis.wording import listed
from hpo.runs.history import Candidate, SearchHistory


@dataclass(frozen=True)
class Standing:
    """Of one model. Candidates and seconds are sums over the searches, and the rest are means."""

    model: str
    n_candidates: int
    scores: list[float]  # each search's best candidate's, in the leading metric
    loss: float | None  # the lowest calibrated loss
    n_members: float | None  # in a decoder; None until some search has chosen its members
    weight: float
    seconds: float

    @property
    def score(self) -> float:
        return fmean(self.scores)


def standings(searches: Sequence[SearchHistory]) -> list[Standing]:
    """The models that have a complete candidate, by their weight and then by their score."""
    complete: dict[str, dict[int, list[Candidate]]] = defaultdict(lambda: defaultdict(list))
    for index, search in enumerate(searches):
        for candidate in search.ranking:
            complete[candidate.values["model"]][index].append(candidate)
    decoders = [(search, members) for search in searches if (members := search.weights)]
    rows = []
    for model, by_search in complete.items():
        tried = [c for search in searches for c in search.finished if c.values["model"] == model]
        losses = [
            min(c.calibration.loss for c in candidates if c.calibration)
            for candidates in by_search.values()
            if candidates[0].calibration
        ]
        best_scores = [
            max(c.mean(searches[index].metric) for c in candidates)
            for index, candidates in by_search.items()
        ]
        weights = [
            weight
            for search, members in decoders
            for number, weight in members.items()
            if search.numbered(number).values["model"] == model
        ]
        rows.append(
            Standing(
                model,
                len(tried),
                best_scores,
                fmean(losses) if losses else None,
                len(weights) / len(decoders) if decoders else None,
                sum(weights) / max(1, len(decoders)),
                sum(candidate.seconds for candidate in tried),
            )
        )
    return sorted(rows, key=lambda row: (-round(row.weight, 9), -row.score))


def left_out(searches: Iterable[SearchHistory]) -> dict[str, list[str]]:
    """By the reason, the models of which some search could try no candidate."""
    models: dict[str, dict[str, None]] = defaultdict(dict)
    for search in searches:
        tried = {candidate.values["model"] for candidate in search.finished}
        for model, reason in search.left_out.items():
            if model not in tried:
                models[reason][model] = None
    return {reason: list(names) for reason, names in models.items()}


def on_dropping_out(searches: Sequence[SearchHistory]) -> list[str]:
    """For each reason, two sentences: which models dropped out, and that reason."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for search in searches:
        for model, reason in search.dropped.items():
            counts[reason][model] += 1

    def named(model: str, n_searches: int) -> str:
        return f"{model} ({n_searches} of {len(searches)} searches)" if len(searches) > 1 else model

    return [
        f"Dropped out: {listed(named(*pair) for pair in models.items())}. {reason}"
        for reason, models in counts.items()
    ]


def ensemble_score(searches: Iterable[SearchHistory]) -> float | None:
    """The decoders' mean score on the folds that chose their members, which is optimistic."""
    choices = [search.last_choice for search in searches if search.weights]
    scores = [choice.cv_score for choice in choices if choice and choice.cv_score is not None]
    return fmean(scores) if scores else None
