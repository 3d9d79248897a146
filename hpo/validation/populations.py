"""Which population decoders a run needs, and the job that fits one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from hpo.cluster.jobs import Report
from hpo.data.trials import Trials
from hpo.decoder.ensemble import Ensemble
from hpo.decoder.population import fit_population, population_candidates, sampled
from hpo.models.interface import Normalisation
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
    needs_device = False

    @property
    def key(self) -> "PopulationJob":
        return self

    def run(self, *subjects: Trials) -> Iterator[Report]:
        yield {
            "population": fit_population(
                subjects, self.candidates, self.normalisation, self.frequencies
            )
        }


class Populations:
    """They take seconds to fit, so a command fits those that it needs and the run keeps none."""

    def __init__(self, study: Study, training: Mapping[str, Trials]) -> None:
        """`training` holds each subject's training trials, or nothing if they cannot be pooled."""
        self.training, self._study = training, study
        own = population_candidates(study.search)
        # A space of networks is still given a population decoder, but it joins no search's.
        self.join_searches = study.transfer and bool(own)
        self._candidates = own or catalogue.untuned_models()
        self._samples: dict[tuple[str, int], Trials] = {}
        self.fitted: dict[PopulationJob, Ensemble] = {}

    def of_all(self) -> PopulationJob:
        return self._job(tuple(self.training), None)

    def without(self, subject: str, how: Normalisation | None = None) -> PopulationJob:
        names = list(self.training)
        left_out = names[names.index(subject) % MOST_GROUPS :: MOST_GROUPS]
        return self._job(tuple(name for name in names if name not in left_out), how)

    def inputs(self, job: PopulationJob) -> list[Trials]:
        """Jobs share their samples, so that those are stored once."""
        samples = zip(job.subjects, sampled([self.training[n] for n in job.subjects]), strict=True)
        return [self._samples.setdefault((name, len(own)), own) for name, own in samples]

    def _job(self, subjects: tuple[str, ...], how: Normalisation | None) -> PopulationJob:
        how, frequencies = how or self._study.preprocess.scale, self._study.data.frequencies
        return PopulationJob(subjects, how, self._candidates, frequencies)
