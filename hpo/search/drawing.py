"""Drawing a search's next candidate into the journal, past those that cannot work on its trials."""

from collections.abc import Sequence

from hpo.errors import ImpossibleCandidate
from hpo.models import resolve
from hpo.models.interface import Shape
from hpo.runs.history import Candidate, Origin, SearchHistory
from hpo.runs.writer import RunWriter
from hpo.search import rounds
from hpo.search.proposals import Proposer
from hpo.search.samplers import sample_random
from hpo.study.parameter import Values
from hpo.study.settings import SearchSettings

REJECTIONS_IN_A_ROW = 200
# One model's part of a space is far smaller.
MODELS_REJECTIONS_IN_A_ROW = 20


class WholeSpace:
    """One sampler chooses everything, the model too."""

    def __init__(self, run: RunWriter, name: str, settings: SearchSettings, shape: Shape) -> None:
        self._run, self._search, self._shape = run, run.searches[name], shape
        self._settings = settings.model_copy(update={"objective": self._search.objective})
        self._proposer = Proposer(self._settings, name, shape)

    def draw(self, warm: Sequence[Values]) -> Candidate | None:
        """None if there is none now. Where there will be no more, the journal says so."""
        history = self._search.candidates
        while not _all_rejected(history, REJECTIONS_IN_A_ROW):
            if (offer := self._proposer.propose(history, warm)) is None:
                break
            if candidate := self._enter(*offer):
                return candidate
        self._record("exhausted")
        return None

    def rivals(self, candidate: Candidate) -> Sequence[Candidate]:
        """Those that it races against."""
        return self._search.candidates

    def _enter(self, values: Values, origin: Origin, **more: int) -> Candidate | None:
        draw = len(self._search.candidates)
        reason = refusal(values, self._shape)
        self._record("draw", draw=draw, values=values, origin=origin, **({} if reason else more))
        if reason:
            self._record("end", draw=draw, status="rejected", reason=reason)
        return None if reason else self._search.candidates[draw]

    def _record(self, kind: str, **fields: object) -> None:
        self._run.record(kind, search=self._search.name, **fields)


class ModelByModel(WholeSpace):
    """Each model has a sampler of its own, and a share of the candidates."""

    def __init__(self, run: RunWriter, name: str, settings: SearchSettings, shape: Shape) -> None:
        super().__init__(run, name, settings, shape)
        self._proposers = {
            model: Proposer(self._settings.for_model(model), f"{name} {model}", shape)
            for model in settings.models
        }
        for model, reason in unfit_models(settings, shape).items():
            if model not in self._search.left_out:
                self._leave_out(model, reason)

    def draw(self, warm: Sequence[Values]) -> Candidate | None:
        while (model := self._next_model()) is not None:
            own = _of_model(self._search, model)
            if (known := rounds.as_known(own)) is None:
                return None
            starts = [values for values in warm if values["model"] == model]
            numbers = (c.number for c in self._search.candidates if c.number is not None)
            if _all_rejected(own, MODELS_REJECTIONS_IN_A_ROW):
                self._leave_out(model, own[-1].reason)
            elif (offer := self._proposers[model].propose(known, starts)) is None:
                self._leave_out(model, "Its space holds no more candidates.")
            # Numbered now, so that no number depends on which worker is quicker.
            elif candidate := self._enter(*offer, number=max(numbers, default=-1) + 1):
                return candidate
        self._record("exhausted")
        return None

    def rivals(self, candidate: Candidate) -> Sequence[Candidate]:
        own = _of_model(self._search, candidate.values["model"])
        return [*rounds.earlier_rounds([c for c in own if c.draw < candidate.draw]), candidate]

    def _next_model(self) -> str | None:
        search, shares = self._search, self._settings.shares
        shares = {model: share for model, share in shares.items() if model not in search.left_out}
        return rounds.next_model(shares, self._settings.candidates, search.candidates)

    def _leave_out(self, model: str, reason: str) -> None:
        self._record("left_out", model=model, reason=reason)
        how = "gets no more candidates" if _of_model(self._search, model) else "is left out"
        self._run.log(f"{self._search.name}: {model} {how}. {reason}")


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
        own = settings.for_model(model)
        draws = (sample_random(own, [], seed) for seed in range(MODELS_REJECTIONS_IN_A_ROW))
        reason = refusal(own.space.nearest({}, own.fixed), shape)
        if reason and all(refusal(values, shape) for values in draws):
            unfit[model] = reason
    return unfit


def _of_model(search: SearchHistory, model: str) -> list[Candidate]:
    return [candidate for candidate in search.candidates if candidate.values["model"] == model]


def _all_rejected(history: Sequence[Candidate], in_a_row: int) -> bool:
    return [candidate.status for candidate in history[-in_a_row:]].count("rejected") == in_a_row
