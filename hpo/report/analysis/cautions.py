"""A run's warnings, for the report and for the service's page alike."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from hpo.report.analysis.outcomes import Outcome, notes_on
from hpo.report.analysis.wording import abridged, counted, duration, listed
from hpo.runs.budget import n_planned, shares_in_play
from hpo.runs.folder import RunFolder
from hpo.study.catalogue import tags


class Caution(NamedTuple):
    about: str  # the names of searches or subjects; empty for the whole run
    text: str

    def __str__(self) -> str:
        return f"{self.about}: {self.text}" if self.about else self.text


@dataclass(frozen=True)
class Cautions:
    """All but the first kind can be many, and are then folded away."""

    on_the_run: list[Caution]
    on_the_data: list[Caution]
    on_scores: list[Caution]
    on_decoders: list[Caution]

    @property
    def all(self) -> list[Caution]:
        return [*self.on_the_run, *self.on_the_data, *self.on_scores, *self.on_decoders]


def cautions(run: RunFolder, validated: list[Outcome]) -> Cautions:
    return Cautions(
        list(_on_the_run(run, validated)),
        [Caution("", text) for text in run.manifest["warnings"]],
        [Caution(o.search.name, " ".join(o.warnings)) for o in validated if o.warnings],
        [Caution(names, note) for note, names in notes_on(validated).items()],
    )


def _on_the_run(run: RunFolder, validated: list[Outcome]) -> Iterator[Caution]:
    yield from (Caution("", text) for text in on_the_budget(run))
    if names := [s.name for s in run.searches.values() if s.finished and not s.winner]:
        yield Caution(
            abridged(names), "No candidate has finished every fold, so there is no winner."
        )
    if subjects := [o.search.subject for o in validated if o.search.facts.holdout == "last part"]:
        yield Caution(
            abridged(dict.fromkeys(subjects)),
            "The holdout is the last part of the training recordings. Expect a lower score on a "
            "new session.",
        )


def on_the_budget(run: RunFolder) -> list[str]:
    """Where the searches had too little time, or too few candidates to try each quick model."""
    sentences = [cut_short(run)]
    # A small budget leaves the networks out by design, and the leaderboard names them.
    if quick := [model for model in not_tried(run) if not tags(model).is_slow]:
        which = "The search" if len(run.searches) == 1 else "Some or all searches"
        sentences.append(
            f"{which} ended without trying {listed(quick)}, so one of those may suit these trials "
            f"better. Raise search.{'timeout' if cut_short(run) else 'candidates'}."
        )
    return [sentence for sentence in sentences if sentence]


def cut_short(run: RunFolder) -> str:
    """Empty unless the time limit ended a search before its last candidate."""
    settings = run.study["search"]
    short = [
        search
        for search in run.searches.values()
        if len(search.finished) < n_planned(settings, search) and not search.exhausted
    ]
    if not (short and settings["timeout"] and run.has_searched):
        return ""
    n_tried = sum(len(search.finished) for search in short)
    planned = counted(sum(n_planned(settings, search) for search in short), "candidate")
    which = (
        f"{len(short)} of {len(run.searches)} searches" if len(run.searches) > 1 else "the search"
    )
    return (
        f"The time limit of {duration(settings['timeout'])} cut {which} short, after {n_tried:,} "
        f"of {planned}."
    )


def not_tried(run: RunFolder) -> list[str]:
    """The models that could have run, but whose turn did not come before some search ended."""
    settings = run.study["search"]
    if "model" in settings["fixed"] or not run.has_searched:
        return []
    models: list[str] = []
    for search in run.searches.values():
        had_a_turn = {c.values["model"] for c in search.finished} | set(search.dropped)
        in_play = shares_in_play(settings["space"]["shares"], search)
        models += [model for model in in_play if model not in had_a_turn]
    return list(dict.fromkeys(models))
