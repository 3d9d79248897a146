"""Settings that cannot take effect in a study, each with the reason."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from hpo.data.dataset import Dataset
from hpo.data.sharing import why_unlike
from hpo.search.plan import SearchPlan
from hpo.study import Study
from hpo.study.catalogue import names_code
from hpo.study.settings import SearchSettings


def unused_settings(study: Study, dataset: Dataset, plans: Sequence[SearchPlan]) -> Iterator[str]:
    search, usual = study.search, SearchSettings.model_fields
    with_fractions = [subject.name for subject in dataset.subjects.values() if subject.fractions]
    if study.protocol in ("pooled", "across_people") and with_fractions:
        yield (
            f"The `fractions` of {', '.join(with_fractions)} are not used: a pooled search takes "
            "the same share of every subject's trials. Set search.fractions."
        )
    elif (
        len(with_fractions) == len(dataset.subjects)
        and search.fractions != usual["fractions"].default
    ):
        yield "search.fractions is not used: every subject has `fractions` of their own."
    n_folds = len(plans[0].folds)
    as_asked = search.folds in (n_folds, search.strategy.folds)
    if study.protocol == "unseen_subject" and not as_asked:
        yield (
            f"search.folds is not used: `protocol: unseen_subject` leaves out whole subjects, "
            f"which gives {n_folds} folds."
        )
    fewer = [p.name for p in plans if isinstance(search.folds, int) and len(p.folds) < search.folds]
    if study.protocol == "across_people":
        if not as_asked and search.folds != "auto":
            yield f"search.folds is not used: these people make {n_folds} stratified folds."
    elif fewer and study.protocol != "unseen_subject":
        yield (
            f"There are fewer than {search.folds} folds for {', '.join(fewer)}, since a block of "
            "one class stays whole."
        )
    has_fractions = any(plan.is_fraction_of(other) for plan, other in pairwise(plans))
    if search.warm_start is True and not has_fractions:
        yield (
            "search.warm_start has nothing to start from: no subject has a smaller fraction. Add "
            "one to search.fractions, or give the path of another run."
        )
    elif search.warm_start and search.candidates <= len(search.models):
        yield "search.warm_start is not used: the defaults take all of search.candidates."
    if search.sampler == "hyperopt" and search.candidates <= (n_random := search.strategy.n_random):
        yield (
            f"search.sampler is not used: the first {n_random} candidates are drawn at random. "
            "Raise search.candidates."
        )
    if study.adapt and str(study.adapt) == "scale" and study.preprocess.scale == "session":
        yield "`adapt: scale` changes nothing: `preprocess.scale: session` already does the same."
    models = zip(search.models, search.tags, strict=True)
    # A user's function may turn out to be a network, which validation's tables then show.
    alone = [model for model, tags in models if tags.keeps_trials]
    if study.transfer and alone:
        exception = " unless it is a network" if any(map(names_code, alone)) else ""
        yield (
            f"`transfer` has no effect on {', '.join(alone)}{exception}: a fit of it may hold "
            "trials, which a population decoder must not."
        )
    subjects = dataset.subjects.values()
    if study.validation.calibration and (reason := why_unlike(subjects)):
        yield f"validation.calibration has no curve from the other subjects. {reason}"
    if search.strategy.tunes_for and search.objective in ("kappa", "loss", "roc_auc"):
        yield (
            f"`objective: {search.objective}` ranks the candidates in the tables. In a space that "
            "lists `models`, the sampler and the choice of members go by the calibrated loss."
        )
