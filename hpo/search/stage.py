"""The search stage: which candidate runs next, and when it stops."""

import math
import re
import time
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

from hpo.cluster.inputs import SEARCHES_AT_ONCE
from hpo.cluster.jobs import Inputs, Report
from hpo.errors import InputError, RunError
from hpo.runs import out_of_fold
from hpo.runs.budget import n_planned
from hpo.runs.history import Candidate, SearchHistory
from hpo.runs.records import EndRecord, FoldRecord, ReopenRecord
from hpo.runs.writer import RunWriter
from hpo.search import ensemble, halving, racing
from hpo.search.cross_validation import CrossValidation
from hpo.search.drawing import ModelByModel, WholeSpace, drop_out
from hpo.search.plan import SearchPlan
from hpo.search.samplers import MakeSampler, sampler_of
from hpo.study import Study
from hpo.study.catalogue import tags
from hpo.study.parameter import Values
from hpo.study.settings import SearchSettings

FAILURES_THAT_STOP = 4


class SearchStage:
    def __init__(
        self,
        study: Study,
        plans: Sequence[SearchPlan],
        run: RunWriter,
        warn: Callable[[str], None],
        make_sampler: MakeSampler = sampler_of,
    ) -> None:
        settings, self._keeps_default = study.search, study.validation.keep_default
        self._search, self._run, self._warn = settings, run, warn
        by_model = settings.strategy.by_model
        # How many of a candidate's rivals end up in the decoder.
        self._places = settings.space.ensemble if by_model else study.ensemble
        self._plans = {plan.name: plan for plan in plans}
        drawing = ModelByModel if by_model else WholeSpace
        self._drawing = {
            name: drawing(run, plan, settings, make_sampler) for name, plan in self._plans.items()
        }
        deadline = time.monotonic() + (settings.timeout or math.inf)
        self._deadlines = dict.fromkeys(self._plans, deadline)
        # The last command may have ended between a fold and the verdict on it.
        for search in run.searches.values():
            for candidate in search.running:
                self.race(search, candidate)

    @property
    def has_work(self) -> bool:
        return any(self.is_open(self._run.searches[name]) for name in self._plans)

    def next_job(
        self, running: Collection[Any], among: Collection[str] | None = None
    ) -> tuple[CrossValidation, Inputs] | None:
        """From the search with the fewest candidates running, so that its sampler knows most.

        Only the first few searches advance, so that only their trials are in memory. Under a
        timeout all do, since it may end them at any moment. Quick models stay with the earliest
        searches, whose cleaned folds and features the workers still hold.
        """
        busy = Counter(name for name, _ in running)
        searches = [self._run.searches[name] for name in among or self._plans]
        n_near = len(searches) if self._search.timeout else SEARCHES_AT_ONCE + len(running)
        near = {search.name for search in islice(filter(self.is_open, searches), n_near)}
        keeps_abreast = self._search.timeout or not self._search.strategy.by_model

        def turn(search: SearchHistory) -> tuple[bool, int, int]:
            progress = search.n_started if keeps_abreast else 0
            return search.name not in near, busy[search.name], progress

        for search in sorted(searches, key=turn):
            under_way = [draw for name, draw in running if name == search.name]
            if candidate := self._next_candidate(search, under_way):
                plan = self._plans[search.name]
                job = CrossValidation.of(
                    self._search,
                    plan,
                    search.facts,
                    candidate.values,
                    draw=candidate.draw,
                    first_fold=len(candidate.folds),
                )
                return job, plan.inputs_for(candidate.values)
        return None

    def _next_candidate(
        self, search: SearchHistory, under_way: Collection[int]
    ) -> Candidate | None:
        """An unfinished one whose `draw` is not under way, or a reopened one, or a new one."""
        unfinished = (candidate for candidate in search.running if candidate.draw not in under_way)
        return next(unfinished, None) or self._reopen(search) or self._draw(search)

    def share_time_with(self, names: Collection[str]) -> None:
        """Where a few searches run at a time, these get their part of the time that is left."""
        n_open = sum(self.is_open(self._run.searches[name]) for name in self._plans)
        now, share = time.monotonic(), len(names) / max(len(names), n_open)
        for name in names:
            self._deadlines[name] = now + share * (self._deadlines[name] - now)

    def on_report(self, job: CrossValidation, report: Report) -> bool:
        search = self._run.searches[job.search]
        candidate = search.candidates[job.draw]
        record_report(self._run, self._search, self._plans[job.search], candidate, report)
        if candidate.status == "running":
            self.race(search, candidate)
        return candidate.status == "running"

    def on_failure(self, job: CrossValidation, reason: str) -> None:
        search = self._run.searches[job.search]
        self.fail(search, search.candidates[job.draw], reason)

    def fail(self, search: SearchHistory, candidate: Candidate, reason: str) -> None:
        """Raises if the first few candidates have all failed in the same way."""
        self._run.record(
            EndRecord(search=search.name, draw=candidate.draw, status="failed", reason=reason)
        )
        everyone = [c for other in self._run.searches.values() for c in other.candidates]
        reasons = [re.sub(r"\d+", "", c.reason) for c in everyone if c.status == "failed"]
        alike = len(reasons) >= FAILURES_THAT_STOP and len(set(reasons)) == 1
        if alike and not any(candidate.folds for candidate in everyone):
            raise RunError(
                f"The first {len(reasons)} candidates all failed the same way: {reason}\n"
                f"{self._run.log_path} has the details."
            )

    def check_winners(self) -> None:
        """Raise if a search has ended with nothing to validate, and say what the limit left out."""
        for name in self._plans:
            search = self._run.searches[name]
            too_large = [c for c in search.finished if not search.fits(c)]
            if search.winner is None:
                failed = [c for c in search.candidates if c.status == "failed"]
                if too_large:
                    raise InputError(
                        f"No finished candidate of {name} is within search.max_parameters "
                        f"({self._search.max_parameters:,}). Raise it, or raise search.candidates."
                    )
                if failed:
                    raise RunError(f"Every candidate of {name} failed: {failed[0].reason}")
                reasons = [*(c.reason for c in search.candidates), *search.left_out.values()]
                raise InputError(f"No candidate of {name} can run. {reasons[0]}")
            if too_large:
                self._warn(
                    f"{name}: candidates that are now over search.max_parameters cannot win "
                    f"({len(too_large)} of {len(search.finished)})."
                )
            if waiting := _now_within_limit(search):
                self._warn(
                    f"{name}: search.max_parameters now admits candidates that were rejected "
                    f"({len(waiting)}), but the budget is used up. Raise search.candidates to "
                    "try them."
                )

    def _to_beat(self, search: SearchHistory, rivals: Sequence[Candidate]) -> Candidate | None:
        """To count, a candidate must displace the last of its rivals that is in the ensemble.

        A default that is kept cannot be displaced, and must be beaten even for a free place.
        """
        kept = search.default if self._keeps_default else None
        members = ensemble.best_few(search.ranked(rivals), self._places, kept)
        is_full = len(members) == self._places
        if members and members[-1] is kept:
            return members[-2] if is_full else kept
        return members[-1] if is_full else None

    def _is_kept(self, candidate: Candidate) -> bool:
        """Whether it may be a member whatever it scores, and so has to run every fold."""
        return self._keeps_default and candidate.origin == "defaults"

    def race(self, search: SearchHistory, candidate: Candidate) -> None:
        """Prune the candidate if its folds so far make a win implausible."""
        if not tags(candidate.values["model"]).is_slow:
            return  # all of its folds are run at once, so stopping it would save nothing
        if self._stop_long_shot(search, candidate):
            return
        rivals = self._drawing[search.name].rivals(candidate)
        leader = self._to_beat(search, rivals)
        if not (self._search.pruning and candidate.folds and leader) or self._is_kept(candidate):
            return
        objective = search.objective
        estimate = racing.verdict(
            candidate.scores(objective),
            leader.scores(objective),
            (c.scores(objective) for c in rivals),
            weights=candidate.fold_weights.get(objective),
        )
        if estimate is not None:
            self._prune(search, candidate, leader, estimate)

    def _stop_long_shot(self, search: SearchHistory, candidate: Candidate) -> bool:
        """Prune it, and say so, if it is a network that has fallen far behind the quick models."""
        model = candidate.values["model"]
        if not (search.facts.drops_models and self._search.is_long_shot(model)):
            return False
        leader = halving.out_of_reach(self._run, self._plans[search.name], candidate)
        if leader is None:
            return False
        objective = search.objective
        gap = racing.mean_gap(
            candidate.scores(objective),
            leader.scores(objective),
            candidate.fold_weights.get(objective),
        )
        is_first = candidate.origin == "defaults"
        if is_first and model not in search.dropped:
            drop_out(self._run, search, model, halving.BEHIND_ON_ITS_FOLDS)
        self._prune(search, candidate, leader, (leader.score(objective) or 0) + gap)
        return True

    def _prune(
        self, search: SearchHistory, candidate: Candidate, leader: Candidate, estimate: float
    ) -> None:
        self._run.record(
            EndRecord(
                search=search.name,
                draw=candidate.draw,
                status="pruned",
                reason=f"behind candidate {leader.number} on the same folds",
                estimate=estimate,
                behind=leader.number,
            )
        )

    def _to_reopen(self, search: SearchHistory) -> list[Candidate]:
        """Those that were stopped by a limit or an ensemble size that has since changed.

        Under unchanged settings the score to beat only rises, and there is none.
        """
        if self._is_out_of_time(search):
            return []
        # Where each model is searched by itself, a candidate's rivals never change.
        rivals = [] if self._search.strategy.by_model else search.candidates
        leader, objective = self._to_beat(search, rivals), search.objective
        scores = {c.number: c.score(objective) or 0 for c in rivals}
        bar = scores[leader.number] if leader else -math.inf
        pruned = [
            c
            for c in rivals
            if c.behind is not None and c.status == "pruned" and search.fits(c)
            if self._is_kept(c) or scores[c.behind] > bar + 1e-8
        ]
        has_budget = search.n_started < self._search.candidates
        rejected = _now_within_limit(search) if has_budget else []
        return sorted(pruned, key=lambda c: -scores[c.number]) + rejected

    def _reopen(self, search: SearchHistory) -> Candidate | None:
        while waiting := self._to_reopen(search):
            candidate = waiting[0]
            self._run.record(ReopenRecord(search=search.name, draw=candidate.draw))
            self.race(search, candidate)
            if candidate.status == "running":
                return candidate
        return None

    def _wants_more(self, search: SearchHistory) -> bool:
        if search.exhausted or search.n_started >= n_planned(self._run.study["search"], search):
            return False
        return not self._is_out_of_time(search)

    def _is_out_of_time(self, search: SearchHistory) -> bool:
        """Past its deadline, a search still gets one winner."""
        is_late = time.monotonic() >= self._deadlines[search.name]
        return is_late and bool(search.winner or search.running)

    def is_open(self, search: SearchHistory) -> bool:
        return bool(search.running or self._wants_more(search) or self._to_reopen(search))

    def _draw(self, search: SearchHistory) -> Candidate | None:
        if self._wants_more(search) and (warm := self._warm_starts(search)) is not None:
            return self._drawing[search.name].draw(warm)
        return None

    def _warm_starts(self, search: SearchHistory) -> list[Values] | None:
        """Values to try after the defaults; None while a smaller fraction has yet to give its."""
        if self._search.warm_start is not True:
            return list(search.facts.warm_starts)
        smaller = [
            self._run.searches[plan.name]
            for plan in self._plans.values()
            if plan.is_fraction_of(self._plans[search.name])
        ]
        if search.n_started and any(map(self.is_open, smaller)):
            return None
        return [other.winner.values for other in reversed(smaller) if other.winner]


def record_report(
    run: RunWriter, settings: SearchSettings, plan: SearchPlan, candidate: Candidate, report: Report
) -> None:
    """Put a report of `CrossValidation` into the journal."""
    if "rejected" in report:
        run.record(
            EndRecord(
                search=plan.name,
                draw=candidate.draw,
                status="failed" if candidate.folds else "rejected",
                reason=report["rejected"],
                n_parameters=report.get("n_parameters"),
            )
        )
        return
    new_folds = [dict(fold) for fold in report["folds"]]
    probabilities = [fold.pop("probabilities") for fold in new_folds]
    starts = out_of_fold.append(run.out_of_fold_path, probabilities)
    records = [
        FoldRecord(search=plan.name, draw=candidate.draw, out_of_fold=start, **fold)
        for fold, start in zip(new_folds, starts, strict=True)
    ]
    folds = [*candidate.folds, *records]
    if len(folds) == len(plan.folds) and ensemble.is_calibrated(settings, run.searches[plan.name]):
        records[-1] = replace(records[-1], calibration=ensemble.calibration(run, plan, folds))
    run.record(*records)


def _now_within_limit(search: SearchHistory) -> list[Candidate]:
    """A rejected candidate has a size only if that is why it was rejected."""
    rejected = (c for c in search.candidates if c.status == "rejected")
    return [c for c in rejected if c.n_parameters and search.fits(c)]
