"""What may change between two commands on one run, and what would mix unlike results."""

from collections.abc import Iterator, Mapping
from typing import Any

from hpo.runs.folder import RunFolder

# These extend a run, or leave the meaning of a fold's score as it was. Subjects and fractions are
# compared search by search.
_FREE = {
    *("name", "adapt", "validation", "data.root", "data.subjects"),
    *("search.candidates", "search.fractions", "search.max_parameters"),
    *("search.timeout", "search.fold_timeout"),
}
_NOT_COMPARED = {"seen", "warm_starts"}


def conflicts(
    run: RunFolder, manifest: Mapping[str, Any], facts: Mapping[str, Mapping[str, Any]]
) -> list[str]:
    """Why the study of this manifest, with these facts for its searches, cannot join the run."""
    found = list(_differences(run.study, manifest["study"], ""))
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
            before = {k: v for k, v in search.facts.items() if k not in _NOT_COMPARED}
            found += _differences(before, {k: facts[name][k] for k in before}, f"{name}'s ")
    return found


def _differences(before: Mapping[str, Any], now: Mapping[str, Any], prefix: str) -> Iterator[str]:
    for key in {**before, **now}:
        path, old, new = f"{prefix}{key}", before.get(key), now.get(key)
        if path in _FREE or old == new:
            continue
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _differences(old, new, f"{path}.")
        else:
            yield f"{path} was {old!r:.120} and is now {new!r:.120}"
