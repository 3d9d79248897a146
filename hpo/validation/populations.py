"""Which population decoders a run needs, and the job that fits one."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from hpo.cluster.jobs import Inputs, Report
from hpo.data.trials import Trials
from hpo.data.trials.episodes import shortened
from hpo.decoder.ensemble import Ensemble
from hpo.decoder.population import fit_population, population_candidates, sampled
from hpo.models.interface import Normalisation
from hpo.search.plan import SearchPlan
from hpo.study import Study, catalogue
from hpo.study.parameter import Values

# With more subjects than this, several are left out together, which keeps the cost linear.
MOST_GROUPS = 8


@dataclass(frozen=True)
class PopulationJob:
    """It is given these subjects' training trials, and nothing else."""

    subjects: tuple[str, ...]
    normalisation: Normalisation
    candidates: list[Values] = field(compare=False)
    frequencies: Mapping[str, float] | None = field(compare=False)
    n_times: int | None = None  # the window of the self-paced search that it is for

    @property
    def models(self) -> list[str]:
        return [values["model"] for values in self.candidates]

    @property
    def key(self) -> "PopulationJob":
        return self

    def run(self, *, subjects: Sequence[Trials]) -> Iterator[Report]:
        if self.n_times:
            subjects = [shortened(windows, self.n_times) for windows in subjects]
        population = fit_population(subjects, self.candidates, self.normalisation, self.frequencies)
        yield {"population": population}


class Populations:
    """They take seconds to fit, so a command fits those that it needs and the run keeps none."""

    def __init__(self, study: Study, training: Mapping[str, Trials]) -> None:
        """`training` holds each subject's training trials, or nothing if they cannot be pooled."""
        self.training, self._study = training, study
        candidates = population_candidates(study.search)
        # A space of networks is still given a population decoder, but it joins no search's.
        self.join_searches = study.transfer and bool(candidates)
        self._candidates = candidates or catalogue.untuned_models()
        self._samples: dict[tuple[str, int], Trials] = {}
        self.fitted: dict[PopulationJob, Ensemble] = {}

    def of_all(self, like: SearchPlan) -> PopulationJob:
        return _for_window_of(like, self._job(tuple(self.training), None))

    def without(self, subject: str, normalisation: Normalisation | None = None) -> PopulationJob:
        names = list(self.training)
        group = names.index(subject) % MOST_GROUPS
        left_out = names[group::MOST_GROUPS]
        return self._job(tuple(name for name in names if name not in left_out), normalisation)

    def joining(
        self, plan: SearchPlan, normalisations: Iterable[Normalisation]
    ) -> list[PopulationJob]:
        """The population decoders that join this search's, which is fitted in these forms."""
        if not self.join_searches:
            return []
        return [_for_window_of(plan, self.without(plan.subject, form)) for form in normalisations]

    def inputs(self, job: PopulationJob) -> Inputs:
        """Jobs share their samples, so that those are stored once."""
        samples = sampled([self.training[name] for name in job.subjects])
        shared = [
            self._samples.setdefault((name, len(sample)), sample)
            for name, sample in zip(job.subjects, samples, strict=True)
        ]
        return {"subjects": tuple(shared)}

    def _job(self, subjects: tuple[str, ...], normalisation: Normalisation | None) -> PopulationJob:
        normalisation = normalisation or self._study.preprocess.scale
        frequencies = self._study.data.frequencies
        return PopulationJob(subjects, normalisation, self._candidates, frequencies)


def _for_window_of(plan: SearchPlan, job: PopulationJob) -> PopulationJob:
    return replace(job, n_times=plan.shape.n_times) if plan.trials.in_episodes else job
