"""Which figures each part of the report has, and under what names they are saved."""

from collections import Counter
from dataclasses import dataclass

from hpo.data import positions
from hpo.report import (
    effects,
    electrode_figures,
    evidence,
    findings,
    holdout_figures,
    search_figures,
    winner_figures,
)
from hpo.report.effects import Point
from hpo.report.gallery import Gallery, Picture
from hpo.report.origins import origins
from hpo.report.outcomes import Outcome, by_subject
from hpo.report.wording import OBJECTIVES, SIGNAL_MARK, shortened
from hpo.runs.folder import RunFolder
from hpo.runs.history import SearchHistory
from hpo.runs.journal import Record
from hpo.search.optuna_view import importances
from hpo.study.space import Space

FEWEST_FOR_IMPORTANCE = 5
_MOST_NAMED_ON_SCALP = 64


@dataclass(frozen=True)
class SearchSection:
    search: SearchHistory
    points: list[Point]
    tuned: list[str]
    origins: dict[int, str]
    importance: dict[str, float]
    predictive: set[str]
    edges: list[str]
    overview: list[Picture]
    boxplots: list[Picture]
    winner: list[Picture]

    @property
    def statuses(self) -> Counter[str]:
        return Counter(candidate.status for candidate in self.search.finished)

    @property
    def used_tpe(self) -> bool:
        return "tpe" in self.origins.values()

    @property
    def failures(self) -> list[tuple[str, int]]:
        reasons = Counter(c.reason for c in self.search.finished if c.status == "failed")
        return reasons.most_common(3)


def search_section(
    gallery: Gallery, run: RunFolder, space: Space, search: SearchHistory
) -> SearchSection:
    name, points, fixed = search.name, effects.scored(search), run.study["search"]["fixed"]
    tuned = effects.tuned(space, points, fixed)
    shares = importances(space, fixed, search) if len(points) >= FEWEST_FOR_IMPORTANCE else {}
    predictive = evidence.predictive(space, fixed, [points])
    overview = []
    if points:
        overview.append(gallery.add(f"{name}-progress", search_figures.progress(search, points)))
    if shares:
        bars = search_figures.importance(name, shares, predictive)
        overview.append(gallery.add(f"{name}-importance", bars))
    label = search_figures.score_label(search.objective)
    return SearchSection(
        search,
        points,
        tuned,
        origins(run, space, search),
        shares,
        predictive,
        edges=findings.edges(space, fixed, search.winner) if search.winner else [],
        overview=overview,
        boxplots=_boxplots(gallery, space, name, tuned, points, label),
        winner=_winner(gallery, search, search.result) if search.result else [],
    )


def on_the_search(sections: list[SearchSection], predictive: set[str]) -> list[findings.Answer]:
    """What won and what mattered, as far as the searches have come."""
    importance, answers = mean_importance(sections), []
    winners = [
        findings.Winner(
            winner,
            section.origins[winner.draw] == "defaults",
            len(section.search.result["members"]) if section.search.result else 1,
        )
        for section in sections
        if (winner := section.search.winner)
    ]
    if winners:
        answers.append(findings.what_won(winners, list(importance)))
    if importance:
        n_scores = sum(len(section.points) for section in sections)
        answers.append(findings.what_mattered(importance, predictive, n_scores))
    return answers


def mean_importance(sections: list[SearchSection]) -> dict[str, float]:
    known = [section.importance for section in sections if section.importance]
    names = dict.fromkeys(name for shares in known for name in shares)
    means = {name: sum(shares.get(name, 0) for shares in known) / len(known) for name in names}
    return dict(sorted(means.items(), key=lambda item: -item[1]))


def across_searches(
    gallery: Gallery,
    space: Space,
    tuned: list[str],
    sections: list[SearchSection],
    predictive: set[str],
) -> list[Picture]:
    """Nothing unless two searches have scores: one would only repeat its own section."""
    if sum(bool(section.points) for section in sections) < 2:
        return []
    owner, pictures = "All searches", []
    if shares := mean_importance(sections):
        bars = search_figures.importance(owner, shares, predictive)
        pictures.append(gallery.add("all-importance", bars))
    points = [point for section in sections for point in effects.centred(section.points)]
    objectives = {OBJECTIVES[section.search.objective] for section in sections}
    label = f"{min(objectives).capitalize() if len(objectives) == 1 else 'Score'} − median"
    return pictures + _boxplots(gallery, space, owner, tuned, points, label, stem="all")


def fractions(gallery: Gallery, outcomes: list[Outcome]) -> list[Picture]:
    if not (subjects := by_subject(outcomes)):
        return []
    return [
        gallery.add("accuracy-by-fraction", holdout_figures.fractions_of_all(subjects)),
        *(
            gallery.add(f"accuracy-by-fraction-{name}", holdout_figures.fractions_of_one(name, own))
            for name, own in subjects.items()
            if len(own) > 1
        ),
    ]


def _boxplots(
    gallery: Gallery,
    space: Space,
    owner: str,
    tuned: list[str],
    points: list[Point],
    label: str,
    stem: str = "",
) -> list[Picture]:
    parameters = {name: space.parameters[name] for name in tuned}
    drawn = search_figures.effects_of(owner, parameters, points, label)
    return [gallery.add(f"{stem or owner}-{name}", axes) for name, axes in drawn]


def _winner(gallery: Gallery, search: SearchHistory, result: Record) -> list[Picture]:
    owner, ch_names = shortened(search.name), search.facts["ch_names"]
    marked = owner + (SIGNAL_MARK if result["row"].get("uses_holdout_signal") else "")
    drawn = {
        "confusion": winner_figures.confusion(marked, search.facts["classes"], result["confusion"])
    }
    if curves := result.get("curves"):
        drawn["training-loss"] = winner_figures.training_loss(owner, curves)
        drawn["training-accuracy"] = winner_figures.training_accuracy(owner, curves)
    if result.get("filters"):
        drawn["filters"] = winner_figures.filters(owner, result["filters"])
    if shares := result.get("electrodes"):
        known = positions.locate(ch_names)
        if 2 * len(known) > len(ch_names):
            drawn["scalp"] = electrode_figures.scalp_map(owner, ch_names, shares, known)
        if len(known) < len(ch_names) or len(known) > _MOST_NAMED_ON_SCALP:
            drawn["channels"] = electrode_figures.bars(owner, ch_names, shares)
    return [gallery.add(f"{search.name}-{kind}", axes) for kind, axes in drawn.items()]
