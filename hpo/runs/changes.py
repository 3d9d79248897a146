"""What may change between two commands on one run, and what would mix unlike results."""

from collections.abc import Iterator, Mapping
from typing import Any

from hpo.runs import identity
from hpo.runs.folder import RunFolder
from hpo.runs.history import SearchHistory

# These extend a run, or leave the meaning of a fold's score as it was. Subjects, fractions and the
# objective are compared search by search.
_FREE = {
    *("name", "adapt", "validation", "data.root", "data.subjects", "data.only"),
    *("search.candidates", "search.fractions", "search.max_parameters", "search.objective"),
    *("search.timeout", "search.fold_timeout"),
}
# What a search was given when it began, and keeps.
_NOT_COMPARED = {
    *("seen", "warm_starts", "objective", "objective_chosen", "metric", "balanced"),
    *("fold_weights", "whole_blocks", "class_counts", "fingerprints"),
}
# Keys that a stored study may lack, with the values that it ran under.
_IMPLIED: dict[str, Any] = {
    "search.space.shares": {},
    "preprocess.causal": False,
    "preprocess.repair": False,
}
_SIDES = {"train": "training trials", "holdout": "held-out trials"}


def conflicts(
    run: RunFolder, manifest: Mapping[str, Any], facts: Mapping[str, Mapping[str, Any]]
) -> list[str]:
    """Why the study of this manifest, with these facts for its searches, cannot join the run."""
    found = list(_differences(run.study, manifest["study"], ""))
    named = manifest["study"]["search"]["objective"]
    for objective in {search.objective for search in run.searches.values()}:
        if named not in (None, objective):
            found.append(f"search.objective was {objective!r} and is now {named!r}")
    found += _read_otherwise(run, manifest["study"]["data"]["subjects"])
    for name, digest in run.manifest["recordings"].items():
        if manifest["recordings"].get(name, digest) != digest:
            found.append(f"the recording {name} has changed")
    for name, digest in run.manifest.get("code", {}).items():
        if manifest["code"].get(name) != digest:
            found.append(f"the network's source {name} has changed")
    if found:
        return found
    for name, search in run.searches.items():
        if name not in facts:
            found.append(f"the search {name} is no longer in the study")
        else:
            found += _other_trials(search, facts[name])
    return found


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


def _other_trials(search: SearchHistory, now: Mapping[str, Any]) -> list[str]:
    before = {k: v for k, v in search.facts.items() if k not in _NOT_COMPARED}
    return list(_differences(before, {k: now[k] for k in before}, f"{search.name}'s ")) or [
        f"the {part} of {search.name}'s {_SIDES[side]} have changed"
        for side, old in search.facts.get("fingerprints", {}).items()
        for part in identity.changes(old, now["fingerprints"][side])
    ]


def _differences(before: Mapping[str, Any], now: Mapping[str, Any], prefix: str) -> Iterator[str]:
    for key in {**before, **now}:
        path = f"{prefix}{key}"
        old, new = before.get(key, _IMPLIED.get(path)), now.get(key)
        # A model's share decides only how many candidates it gets.
        is_share = prefix == "search.space.shares." and old and new
        if path in _FREE or is_share or old == new:
            continue
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _differences(old, new, f"{path}.")
        else:
            yield f"{path} was {old!r:.120} and is now {new!r:.120}"
