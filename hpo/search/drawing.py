"""Drawing a search's next candidate into the journal, past those that cannot work on its trials."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from hpo.errors import ImpossibleCandidate
from hpo.models import resolve
from hpo.models.interface import Shape
from hpo.runs.budget import shares_in_play
from hpo.runs.history import Candidate, SearchHistory
from hpo.runs.records import (
    DrawRecord,
    DroppedRecord,
    EndRecord,
    ExhaustedRecord,
    LeftOutRecord,
    Origin,
)
from hpo.runs.writer import RunWriter
from hpo.search import halving, rounds
from hpo.search.plan import SearchPlan
from hpo.search.samplers import MakeSampler, Picks, is_guided, picks_of, sample_random, sampler_of
from hpo.seeds import derive_seed
from hpo.study.parameter import Values
from hpo.study.settings import SearchSettings

REJECTIONS_IN_A_ROW = 200
# One model's part of a space is far smaller.
MODELS_REJECTIONS_IN_A_ROW = 20
_SAMPLER_TRIES = 3
# Random draws that all repeat, for each candidate so far, before a space counts as used up.
_RANDOM_TRIES = 30


class Proposer:
    """Proposes the defaults, then warm starts, then the sampler's candidates. Never a repeat."""

    def __init__(
        self,
        search: SearchSettings,
        name: str,
        shape: Shape,
        make_sampler: MakeSampler = sampler_of,
    ) -> None:
        self._search, self._name, self._shape = search, name, shape
        self._sampler = make_sampler(search)
        # What follows from a candidate's values alone is worked out once.
        self._tried: set[object] = set()
        self._picks: list[Picks] = []

    def propose(
        self, history: Sequence[Candidate], warm: Iterable[Values]
    ) -> tuple[Values, Origin] | None:
        """None when the space holds nothing new."""
        new = history[len(self._picks) :]
        self._tried.update(self._identity(candidate.values) for candidate in new)
        self._picks += picks_of(self._search, new)
        for values, origin in self._offers(history, warm):
            if self._identity(values) not in self._tried:
                return values, origin
        return None

    def _offers(
        self, history: Sequence[Candidate], warm: Iterable[Values]
    ) -> Iterator[tuple[Values, Origin]]:
        search = self._search
        # A space that chooses the model has defaults for each.
        for values in [{}, *({"model": model} for model in search.models)]:
            yield search.space.nearest(values, search.fixed), "defaults"
        for values in warm:
            yield search.space.nearest(values, search.fixed), "warm_start"
        n_tries = _SAMPLER_TRIES if any(c.status != "rejected" for c in history) else 0
        for attempt in range(_SAMPLER_TRIES + _RANDOM_TRIES * (len(history) + 10)):
            sample = self._sampler if attempt < n_tries else sample_random
            seed = derive_seed(search.seed, self._name, len(history), attempt)
            guided = attempt < n_tries and is_guided(search, history)
            yield sample(search, history, seed, self._picks), "tpe" if guided else "random"

    def _identity(self, values: Values) -> object:
        try:
            return resolve(values, self._shape)
        except ImpossibleCandidate:
            return frozenset(values.items())


class WholeSpace:
    """One sampler chooses everything, the model too."""

    def __init__(
        self, run: RunWriter, plan: SearchPlan, settings: SearchSettings, make_sampler: MakeSampler
    ) -> None:
        self._run, self._search, self._plan = run, run.searches[plan.name], plan
        self._settings = settings.model_copy(update={"objective": self._search.objective})
        self._proposer = Proposer(self._settings, plan.name, plan.shape, make_sampler)

    def draw(self, warm: Sequence[Values]) -> Candidate | None:
        """None if there is none now. Where there will be no more, the journal says so."""
        history = self._search.candidates
        while not _all_rejected(history, REJECTIONS_IN_A_ROW):
            if (offer := self._proposer.propose(history, warm)) is None:
                break
            if candidate := self._enter(*offer):
                return candidate
        self._run.record(ExhaustedRecord(search=self._search.name))
        return None

    def rivals(self, candidate: Candidate) -> Sequence[Candidate]:
        """Those that it races against."""
        return self._search.candidates

    def _enter(self, values: Values, origin: Origin, number: int | None = None) -> Candidate | None:
        """None if it cannot work on these trials. It then uses up no number."""
        name, draw = self._search.name, len(self._search.candidates)
        drawn = DrawRecord(search=name, draw=draw, values=values, origin=origin)
        if reason := refusal(values, self._plan.shape):
            self._run.record(
                drawn, EndRecord(search=name, draw=draw, status="rejected", reason=reason)
            )
            return None
        self._run.record(replace(drawn, number=number))
        return self._search.candidates[draw]


class ModelByModel(WholeSpace):
    """Each model has a sampler of its own, and a share of the candidates."""

    def __init__(
        self, run: RunWriter, plan: SearchPlan, settings: SearchSettings, make_sampler: MakeSampler
    ) -> None:
        super().__init__(run, plan, settings, make_sampler)
        self._proposers = {
            model: Proposer(
                halving.settings_of(model, self._settings, plan, self._search),
                f"{plan.name} {model}",
                plan.shape,
                make_sampler,
            )
            for model in settings.models
        }
        for model, reason in unfit_models(settings, plan.shape).items():
            if model not in self._search.left_out:
                self._leave_out(model, reason)

    def draw(self, warm: Sequence[Values]) -> Candidate | None:
        while (model := self._next_model()) is not None:
            if (verdicts := self._verdicts(model, warm)) is None:
                return None
            if verdicts:
                for loser, reason in verdicts.items():
                    drop_out(self._run, self._search, loser, reason)
                continue
            of_model = _of_model(self._search, model)
            if (known := rounds.as_known(of_model)) is None:
                return None
            starts = [values for values in warm if values["model"] == model]
            numbers = (c.number for c in self._search.candidates if c.number is not None)
            if _all_rejected(of_model, MODELS_REJECTIONS_IN_A_ROW):
                self._leave_out(model, of_model[-1].reason)
            elif (offer := self._proposers[model].propose(known, starts)) is None:
                self._leave_out(model, "Its space holds no more candidates.")
            # Numbered now, so that no number depends on which worker is quicker.
            elif candidate := self._enter(*offer, number=max(numbers, default=-1) + 1):
                return candidate
        # Where models have dropped out, a larger budget would still give the others more to try.
        if not self._search.dropped:
            self._run.record(ExhaustedRecord(search=self._search.name))
        return None

    def rivals(self, candidate: Candidate) -> Sequence[Candidate]:
        of_model = _of_model(self._search, candidate.values["model"])
        before = [other for other in of_model if other.draw < candidate.draw]
        return [*rounds.earlier_rounds(before), candidate]

    def _next_model(self) -> str | None:
        search = self._search
        return rounds.next_model(
            shares_in_play(self._settings.shares, search),
            self._settings.candidates,
            search.candidates,
            search.dropped,
            defaults_first=search.facts.drops_models,
        )

    def _verdicts(self, next_model: str, warm: Sequence[Values]) -> dict[str, str] | None:
        if not self._search.facts.drops_models:
            return {}
        warm_models = {values["model"] for values in warm}
        return halving.verdicts(self._settings, self._plan, self._search, next_model, warm_models)

    def _leave_out(self, model: str, reason: str) -> None:
        self._run.record(LeftOutRecord(search=self._search.name, model=model, reason=reason))
        how = "gets no more candidates" if _of_model(self._search, model) else "is left out"
        self._run.log(f"{self._search.name}: {model} {how}. {reason}")


def drop_out(run: RunWriter, search: SearchHistory, model: str, reason: str) -> None:
    run.record(DroppedRecord(search=search.name, model=model, reason=reason))
    run.log(f"{search.name}: {model} drops out. {reason}")


def refusal(values: Values, shape: Shape) -> str | None:
    """Why this candidate cannot work on trials of this shape."""
    try:
        resolve(values, shape)
    except ImpossibleCandidate as error:
        return str(error)
    return None


def unfit_models(settings: SearchSettings, shape: Shape) -> dict[str, str]:
    """The models of which neither the defaults nor some random candidates can work, and why."""
    unfit = {}
    for model in settings.models:
        for_model = settings.for_model(model)
        draws = (sample_random(for_model, [], seed) for seed in range(MODELS_REJECTIONS_IN_A_ROW))
        reason = refusal(for_model.space.nearest({}, for_model.fixed), shape)
        if reason and all(refusal(values, shape) for values in draws):
            unfit[model] = reason
    return unfit


def _of_model(search: SearchHistory, model: str) -> list[Candidate]:
    return [candidate for candidate in search.candidates if candidate.values["model"] == model]


def _all_rejected(history: Sequence[Candidate], in_a_row: int) -> bool:
    return [candidate.status for candidate in history[-in_a_row:]].count("rejected") == in_a_row
