"""Which figures each part of the report has, and under what names they are saved."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from hpo.data import positions
from hpo.report.analysis import effects, findings, leaderboard
from hpo.report.analysis.by_model import DECODER
from hpo.report.analysis.effects import Point
from hpo.report.analysis.outcomes import Outcome, at_largest_fraction, by_subject
from hpo.report.analysis.wording import OBJECTIVES, SIGNAL_MARK, measure, titled
from hpo.report.figures import (
    electrode_figures,
    holdout_figures,
    search_figures,
    winner_figures,
)
from hpo.report.figures.encoding import Drawing
from hpo.report.figures.processes import Processes
from hpo.report.figures.saving import FigureFolder, Picture
from hpo.report.page import listening
from hpo.runs import hyperparameters
from hpo.runs.folder import RunFolder
from hpo.runs.history import SearchHistory
from hpo.runs.records import Row
from hpo.study.parameter import Parameter
from hpo.study.space import Space

_MOST_NAMED_ON_SCALP = 64

NamedAxes = Iterator[tuple[str, Any]]


@dataclass(frozen=True)
class SearchSection:
    search: SearchHistory
    points: list[Point]
    tuned: list[str]
    effects: list[hyperparameters.Effect]
    importance: dict[str, float]
    predictive: set[str]
    edges: list[str]
    overview: list[Picture] = field(default_factory=list)
    boxplots: list[Picture] = field(default_factory=list)
    winner: list[Picture] = field(default_factory=list)
    listens: list[Picture] = field(default_factory=list)

    @property
    def statuses(self) -> Counter[str]:
        return Counter(candidate.status for candidate in self.search.finished)

    @property
    def standings(self) -> list[leaderboard.Standing]:
        return leaderboard.standings([self.search])

    @property
    def ensemble_score(self) -> float | None:
        return leaderboard.ensemble_score([self.search])

    @property
    def dropped(self) -> list[str]:
        return leaderboard.on_dropping_out([self.search])

    @property
    def used_tpe(self) -> bool:
        return any(candidate.origin == "tpe" for candidate in self.search.finished)

    @property
    def failures(self) -> list[tuple[str, int]]:
        reasons = Counter(c.reason for c in self.search.finished if c.status == "failed")
        return reasons.most_common(3)


@dataclass(frozen=True)
class Leaderboard:
    rows: list[leaderboard.Standing]
    ensemble_score: float | None
    left_out: dict[str, list[str]]
    dropped: list[str]
    n_decoders: int
    picture: Picture


@dataclass(frozen=True)
class OnHoldout:
    scores: pd.DataFrame
    rows: list[Row]
    picture: Picture


def models_on_holdout(folder: FigureFolder, outcomes: list[Outcome]) -> OnHoldout | None:
    """At each subject's largest fraction. None unless there are several models."""
    largest = at_largest_fraction(outcomes)
    table = pd.DataFrame(
        {"search": search.name, "model": model, "cv_score": search.cv_score_of(model)} | record.row
        for search in (outcome.search for outcome in largest)
        for model, record in search.scored_models.items()
    )
    if table.empty or table.model.nunique() < 2:
        return None
    decoders = [o.row | {"search": o.search.name, "model": DECODER} for o in largest]
    table = pd.concat([pd.DataFrame(decoders).filter(table.columns.drop("cv_score")), table])
    by_model = table.groupby("model")
    means = by_model[["score", "score_low", "score_high", "cv_score"]].mean()
    means = means.assign(n_subjects=by_model.size()).sort_values("score", ascending=False)
    scores = table.pivot(index="search", columns="model", values="score")[means.index]
    drawn = holdout_figures.paired_scores(scores, measure(outcome.search for outcome in largest))
    rows = means.reset_index().astype(object).where(lambda cells: cells.notna(), None)
    return OnHoldout(scores, rows.to_dict("records"), folder.add("models", drawn))


def leaderboard_section(
    folder: FigureFolder, space: Space, searches: list[SearchHistory]
) -> Leaderboard | None:
    """None where there is only one model to rank."""
    rows = leaderboard.standings(searches)
    if len(rows) < (1 if space.strategy.by_model else 2):
        return None
    picture = folder.add("leaderboard", search_figures.leaderboard(rows, measure(searches)))
    score, left_out = leaderboard.ensemble_score(searches), leaderboard.left_out(searches)
    dropped, n_decoders = (
        leaderboard.on_dropping_out(searches),
        sum(bool(s.weights) for s in searches),
    )
    return Leaderboard(rows, score, left_out, dropped, n_decoders, picture)


def search_sections(
    folder: FigureFolder, processes: Processes, run: RunFolder, space: Space
) -> list[SearchSection]:
    fixed = run.study["search"]["fixed"]
    sections = [_without_pictures(space, fixed, search) for search in run.searches.values()]
    drawings: list[Drawing] = []
    for section in sections:
        search, tuned = section.search, [] if space.strategy.by_model else section.tuned
        parameters = {name: space.parameters[name] for name in tuned}
        label = search_figures.score_label(search.objective)
        drawings += [
            partial(_overview, section),
            partial(_boxplots, search.name, parameters, section.points, label),
            partial(_winner, search),
            partial(listening.of_one, search),
        ]
    pictures = iter(folder.add_all(drawings, processes))
    return [
        replace(
            section,
            overview=next(pictures),
            boxplots=next(pictures),
            winner=next(pictures),
            listens=next(pictures),
        )
        for section in sections
    ]


def _without_pictures(
    space: Space, fixed: Mapping[str, Any], search: SearchHistory
) -> SearchSection:
    points = effects.scored(search)
    tuned = effects.tuned(space, points, fixed)
    # Models that are searched by themselves have few candidates each, and are shown together.
    is_whole = not space.strategy.by_model
    judged = hyperparameters.effects(space, fixed, search)
    shares = effects.mean_importance([judged]) if is_whole else {}
    edges = findings.edges(space, fixed, search.winner) if search.winner and is_whole else []
    return SearchSection(search, points, tuned, judged, shares, effects.predictive(judged), edges)


def _overview(section: SearchSection) -> NamedAxes:
    name = section.search.name
    if section.points:
        yield f"{name}-progress", search_figures.progress(section.search, section.points)
    if section.importance:
        bars = search_figures.importance(name, section.importance, section.predictive)
        yield f"{name}-importance", bars


def on_the_search(
    space: Space, sections: list[SearchSection], predictive: set[str]
) -> list[findings.Answer]:
    """What won and what mattered, as far as the searches have come."""
    if space.strategy.by_model:
        return findings.what_decides([section.search for section in sections])
    importance, answers = effects.mean_importance(s.effects for s in sections), []
    winners = [
        findings.Winner(
            winner,
            winner.origin == "defaults",
            len(section.search.result.members) if section.search.result else 1,
        )
        for section in sections
        if (winner := section.search.winner)
    ]
    tried = [section.search.finished for section in sections]
    if winners and all(len(candidates) < 2 for candidates in tried):
        answers.append(findings.nothing_compared(winners))
    elif winners:
        models = {candidate.values["model"] for candidates in tried for candidate in candidates}
        answers.append(findings.what_won(winners, list(importance), is_only_model=len(models) == 1))
    if importance:
        n_scores = sum(len(section.points) for section in sections)
        answers.append(findings.what_mattered(importance, predictive, n_scores))
    return answers


def importance_grid(folder: FigureFolder, sections: list[SearchSection]) -> Picture | None:
    drawn = search_figures.importance_grid({s.search.name: s.effects for s in sections})
    return folder.add("hyperparameters", drawn) if drawn else None


def across_searches(
    folder: FigureFolder,
    space: Space,
    tuned: list[str],
    sections: list[SearchSection],
    predictive: set[str],
) -> list[Picture]:
    """Nothing unless two searches have scores to compare: one would only repeat its own section."""
    if space.strategy.by_model or sum(len(s.points) > 1 for s in sections) < 2:
        return []
    owner, pictures = "All searches", []
    if shares := effects.mean_importance(s.effects for s in sections):
        bars = search_figures.importance(owner, shares, predictive)
        pictures.append(folder.add("all-importance", bars))
    points = [point for section in sections for point in effects.centred(section.points)]
    parameters = {name: space.parameters[name] for name in tuned}
    drawn = _boxplots(owner, parameters, points, _centred_label(sections), stem="all")
    return pictures + [folder.add(name, axes) for name, axes in drawn]


def each_model(
    folder: FigureFolder,
    processes: Processes,
    space: Space,
    fixed: Mapping[str, Any],
    sections: list[SearchSection],
) -> dict[str, list[Picture]]:
    """For each model that is searched by itself, its hyperparameters over all searches."""
    drawings = {}
    for model in space.shares:
        groups = [[p for p in s.points if p.values["model"] == model] for s in sections]
        if all(len(group) < 2 for group in groups):  # no values to compare
            continue
        if len(groups) == 1:
            points, label = groups[0], search_figures.score_label(sections[0].search.objective)
        else:
            points = [point for group in groups for point in effects.centred(group)]
            label = _centred_label(sections)
        parameters = {
            name: [v for v in space.parameters[name] if model in v.when.get("model", ())]
            for name in effects.tuned(space, points, {**fixed, "model": model})
        }
        drawings[model] = partial(_boxplots, model, parameters, points, label)
    pictures = folder.add_all(list(drawings.values()), processes)
    return {model: saved for model, saved in zip(drawings, pictures, strict=True) if saved}


def _centred_label(sections: list[SearchSection]) -> str:
    first, *others = {section.search.objective for section in sections}
    name = "Score" if others else OBJECTIVES[first].capitalize()
    return f"{name} − median{search_figures.unit_of(first)}"


def fractions(folder: FigureFolder, outcomes: list[Outcome]) -> list[Picture]:
    """That of all subjects, and then one for each subject who has several fractions."""
    if not (subjects := by_subject(outcomes)):
        return []
    return [
        folder.add("accuracy-by-fraction", holdout_figures.fractions_of_all(subjects)),
        *(
            folder.add(
                f"accuracy-by-fraction-{name}", holdout_figures.fractions_of_one(name, scored)
            )
            for name, scored in subjects.items()
            if len(scored) > 1
        ),
    ]


def _boxplots(
    owner: str,
    parameters: Mapping[str, Sequence[Parameter]],
    points: list[Point],
    label: str,
    stem: str = "",
) -> NamedAxes:
    if parameters:
        for name, axes in search_figures.effects_of(owner, parameters, points, label):
            yield f"{stem or owner}-{name}", axes


def _winner(search: SearchHistory) -> NamedAxes:
    if not (result := search.result):
        return
    owner, ch_names = titled(search.name), search.facts.ch_names
    marked = owner + (SIGNAL_MARK if result.row["uses_holdout_signal"] else "")
    drawn = {"confusion": winner_figures.confusion(marked, search.facts.classes, result.confusion)}
    if curves := result.curves:
        drawn["training-loss"] = winner_figures.training_loss(owner, curves)
        drawn["training-accuracy"] = winner_figures.training_accuracy(owner, curves)
    if result.filters:
        drawn["filters"] = winner_figures.filters(owner, result.filters)
    if shares := result.electrodes:
        known = positions.locate(ch_names)
        if 2 * len(known) > len(ch_names):
            drawn["scalp"] = electrode_figures.scalp_map(
                f"{owner}: electrodes", ch_names, shares, known
            )
        if len(known) < len(ch_names) or len(known) > _MOST_NAMED_ON_SCALP:
            drawn["channels"] = electrode_figures.bars(f"{owner}: channels", ch_names, shares)
    for kind, axes in drawn.items():
        yield f"{search.name}-{kind}", axes
