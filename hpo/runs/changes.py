"""What may change between two commands on one run, and what would mix unlike results."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any

from hpo.runs import identity
from hpo.runs.folder import RunFolder
from hpo.runs.history import SearchHistory
from hpo.runs.records import ScoringFacts, SearchFacts

# These extend a run, or leave the meaning of a fold's score as it was. Subjects, fractions and the
# objective are compared search by search.
_FREE = {
    *("name", "adapt", "validation", "data.root", "data.subjects", "data.only"),
    *("search.candidates", "search.fractions", "search.max_parameters", "search.objective"),
    *("search.timeout", "search.fold_timeout", "self_paced.false_per_minute"),
}
# What a search was given when it began, and keeps.
_NOT_COMPARED = {
    *(field.name for field in fields(ScoringFacts)),
    *("seen", "warm_starts", "class_counts", "fingerprints", "cleans_in_fits"),
    *("knows_origins", "identities", "paradigm", "drops_models", "n_sessions"),
}
_SIDES = {"train": "training trials", "holdout": "held-out trials"}


def conflicts(
    run: RunFolder, manifest: Mapping[str, Any], facts: Mapping[str, SearchFacts]
) -> list[str]:
    """Why the study of this manifest, with these facts for its searches, cannot join the run."""
    reasons = list(_differences(run.study, manifest["study"], ""))
    was, now = (study["validation"]["outer_folds"] for study in (run.study, manifest["study"]))
    if was != now:
        reasons.append(f"validation.outer_folds was {was!r} and is now {now!r}")
    named = manifest["study"]["search"]["objective"]
    for objective in {search.objective for search in run.searches.values()}:
        if named not in (None, objective):
            reasons.append(f"search.objective was {objective!r} and is now {named!r}")
    reasons += _read_otherwise(run, manifest["study"]["data"]["subjects"])
    for name, digest in run.manifest["recordings"].items():
        if manifest["recordings"].get(name, digest) != digest:
            reasons.append(f"the recording {name} has changed")
    for name, digest in run.manifest["code"].items():
        if manifest["code"].get(name) != digest:
            reasons.append(f"the network's source {name} has changed")
    if reasons:
        return reasons
    for name, search in run.searches.items():
        if name not in facts:
            reasons.append(f"the search {name} is no longer in the study")
        else:
            reasons += _other_trials(search, facts[name], run.study["preprocess"]["repair"])
    return reasons


def _read_otherwise(run: RunFolder, now: Mapping[str, Any]) -> Iterator[str]:
    """Where a subject's files keep their names, but other variables or labels are taken."""
    before, known = run.study["data"]["subjects"], run.manifest["recordings"]
    only = run.study["data"]["only"]
    for subject in before.keys() & now.keys():
        for side in ("train", "holdout"):
            for old, new in zip(before[subject][side], now[subject][side], strict=False):
                was_read = not only or subject in only or old["file"] in known
                if was_read and old["file"] == new["file"]:
                    yield from _differences(old, new, f"data.subjects.{subject}.{side}.")


def _other_trials(search: SearchHistory, now: SearchFacts, repairs: bool) -> list[str]:
    before = {
        name: value
        for name, value in vars(search.facts).items()
        if name not in _NOT_COMPARED and value is not None  # which stands for "not recorded"
    }
    after = {name: getattr(now, name) for name in before}
    if differences := list(_differences(before, after, f"{search.name}'s ")):
        return differences
    # Such a search's fingerprints are of repaired signals, and today's are not. The digests of its
    # recordings still show any change.
    ignored = ["signals"] if repairs and not search.facts.cleans_in_fits else []
    return [
        f"the {part} of {search.name}'s {_SIDES[side]} have changed"
        for side, fingerprint in search.facts.fingerprints.items()
        for part in identity.changes(fingerprint, now.fingerprints[side])
        if part not in ignored
    ]


def _differences(before: Mapping[str, Any], now: Mapping[str, Any], prefix: str) -> Iterator[str]:
    for key in {**before, **now}:
        path = f"{prefix}{key}"
        old, new = before.get(key), now.get(key)
        # A model's share decides only how many candidates it gets.
        is_share = prefix == "search.space.shares." and old and new
        if path in _FREE or is_share or old == new:
            continue
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _differences(old, new, f"{path}.")
        else:
            yield f"{path} was {old!r:.120} and is now {new!r:.120}"
