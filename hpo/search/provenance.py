"""Which trials a search has seen, known by their files' content, and who may start from it."""

from collections.abc import Callable, Iterable, Mapping
from functools import cache
from pathlib import Path

import numpy as np

from hpo.data.trials import Trials
from hpo.runs.folder import RunFolder
from hpo.runs.history import SearchHistory
from hpo.runs.identity import fingerprint, identity_of, recording_digest
from hpo.runs.records import ScoringFacts, SearchFacts
from hpo.search import objective
from hpo.search.paradigm import paradigm_of
from hpo.search.plan import Split
from hpo.study.data import DataSettings
from hpo.study.settings import SearchSettings

MOST_WARM_STARTS = 5

# For each file's digest, the first and the last trial concerned.
Extent = dict[str, list[int]]


def extent(parts: Iterable[Trials], digests: Mapping[str, str]) -> Extent:
    by_file = []
    for trials in parts:
        for file in np.unique(trials.files):
            numbers = trials.numbers[trials.files == file]
            recording = recording_digest(file, digests) or file
            by_file.append({recording: [int(numbers.min()), int(numbers.max())]})
    return merge(by_file)


def merge(extents: Iterable[Extent]) -> Extent:
    merged: Extent = {}
    for part in extents:
        for digest, ends in part.items():
            known = merged.get(digest, []) + ends
            merged[digest] = [min(known), max(known)]
    return merged


def describe(
    search: SearchSettings,
    data: DataSettings,
    splits: list[Split],
    digests: Mapping[str, str],
    begun: Mapping[str, SearchHistory],
    note: Callable[[str], None],
) -> dict[str, SearchFacts]:
    """What the journal keeps of each search, warm starts from another run included."""
    source = search.warm_start
    scoring = objective.choose(search.objective, [split.plan for split in splits], begun, note)
    extent_of = cache(lambda trials: extent([trials], digests))  # with `transfer`, all need each
    facts = {}
    for split in splits:
        name, given = split.plan.name, []
        # A search that has begun has its warm starts, and no longer needs their run.
        if isinstance(source, Path) and not (name in begun and begun[name].winner):
            given = donors(RunFolder(source), data, split, digests)
            starts = ", ".join(donor.name for donor in given)
            note(
                f"{name} starts from the winners of {starts} in {source.name}."
                if given
                else f"{name} starts afresh: {source.name} has no winner that is sure not to have "
                "seen trials which this search may not."
            )
        facts[name] = _facts(split, search, scoring[name], extent_of, given)
    return facts


def donors(
    source: RunFolder, data: DataSettings, split: Split, digests: Mapping[str, str]
) -> list[SearchHistory]:
    """The searches of another run whose winners this one may try, its own subject's first."""
    barred = extent(split.off_limits, digests)
    # Trials are numbered alike only when they are picked and cut alike.
    cut = data.model_dump(mode="json", exclude={"root", "subjects", "only"})
    same_numbers = all(source.study["data"].get(key) == value for key, value in cut.items())

    # A self-paced study numbers windows instead, which depend on what is idle.
    same_numbers &= not (data.self_paced or source.study["self_paced"])

    def is_clean(search: SearchHistory) -> bool:
        seen = search.facts.seen
        for digest in seen.keys() & barred.keys():
            if not same_numbers or seen[digest][1] >= barred[digest][0]:
                return False
        # This subject's files in another format or version could hold any of its trials.
        return search.subject != split.plan.subject or seen.keys() <= set(digests.values())

    clean = [search for search in source.searches.values() if search.winner and is_clean(search)]
    clean.sort(key=lambda search: (search.subject != split.plan.subject, -search.fraction))
    return clean[:MOST_WARM_STARTS]


def _facts(
    split: Split,
    settings: SearchSettings,
    scoring: ScoringFacts,
    extent_of: Callable[[Trials], Extent],
    given: list[SearchHistory],
) -> SearchFacts:
    plan, trials = split.plan, split.plan.trials
    learnt_from = merge(map(extent_of, [trials, *plan.others]))
    sides = {"train": trials, "holdout": split.holdout}
    return SearchFacts(
        **vars(scoring),
        n_trials=len(trials),
        class_counts=np.bincount(trials.labels, minlength=len(trials.classes)).tolist(),
        fingerprints={side: fingerprint(part) for side, part in sides.items() if len(part)},
        n_subjects=len({*trials.subjects, *split.holdout.subjects}),
        n_sessions=[len(set(part.sessions)) for part in sides.values()],
        n_folds=len(plan.folds),
        n_holdout=len(split.holdout),
        holdout=split.holdout_kind,
        outer_fold=plan.outer_fold,
        classes=list(trials.classes),
        ch_names=list(trials.ch_names),
        sfreq=trials.sfreq,
        n_times=trials.signals.shape[-1],
        tmin=trials.tmin,
        band=list(split.pipeline.get("band", (None, None))),
        files=_files([trials, *plan.others]),
        holdout_files=_files([split.holdout]),
        seen=merge([learnt_from, *(search.facts.seen for search in given)]),
        warm_starts=[search.winner.values for search in given if search.winner],
        identities={
            subject: identity_of([side[side.subjects == subject] for side in sides.values()])
            for subject in dict.fromkeys(split.holdout.subjects.tolist())
        },
        paradigm=paradigm_of(plan),
        drops_models=settings.strategy.by_model and settings.pruning and plan.can_judge_models,
    )


def _files(parts: Iterable[Trials]) -> list[str]:
    return list(dict.fromkeys(str(file) for trials in parts for file in trials.files))
