"""The errors that are shown without a traceback."""

import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from difflib import get_close_matches
from fnmatch import fnmatchcase
from pathlib import Path

_MOST_NAMES_LISTED = 6
_MOST_FOLDERS_SEARCHED = 50


class InputError(ValueError):
    """The study, a recording or an argument is wrong.

    The message names the cause and the cure. A command prints it and exits with status 2.

    Examples
    --------
    >>> hpo.run({"data": {"subjects": {"S01": "day*.fif"}}, "serach": {}})
    Traceback (most recent call last):
    hpo.errors.InputError: study: serach: unknown key 'serach'. Did you mean 'search'?
    """


class ImpossibleCandidate(InputError):
    """These hyperparameters cannot work on these trials.

    Raise it from your own model's function. A search then draws other values, and the rejected
    candidate does not use up the budget.

    Examples
    --------
    >>> from sklearn.dummy import DummyClassifier
    >>> def my_model(n_channels, n_components):
    ...     if n_components > n_channels:
    ...         raise hpo.ImpossibleCandidate("There are more components than channels.")
    ...     return DummyClassifier()
    >>> my_model(n_channels=3, n_components=8)
    Traceback (most recent call last):
    hpo.errors.ImpossibleCandidate: There are more components than channels.
    """


class RunError(RuntimeError):
    """A run cannot go on, for a reason that the message explains in full.

    What was finished stays in the run folder, and the same call continues from there. A command
    prints the message and exits with status 1.

    Examples
    --------
    >>> try:
    ...     run = hpo.run("study.yaml")
    ... except hpo.RunError:
    ...     run = hpo.load_run("results/study")  # what was finished
    >>> len(run.candidates)
    2
    """


def suggest(wrong: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or all of them when none is near."""
    names = sorted(known)
    nearest = get_close_matches(wrong.lower(), names, n=1, cutoff=0.55)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Use one of: {', '.join(names)}."


def suggest_path(
    wrong: str | Path, start: Path, may_show: Callable[[Path], bool] = lambda _: True
) -> str:
    """A sentence that offers the path or glob with its typos corrected, or else says what the
    folder holds in which it goes astray. A relative path begins at `start`."""
    anchor, parts = Path(wrong).anchor, list(Path(wrong).parts)
    corrected = Path(parts.pop(0)) if anchor else Path()
    folders, what_is_there = [start / corrected], ""
    for part in parts:
        children = _children(folders, part, may_show)
        matches = [child for child in children if _matches(child.name, part)]
        if part == "..":
            matches = [Path(os.path.normpath(folder / part)) for folder in folders]
        elif part == "**":
            matches = folders + children
        elif not matches:
            names = sorted({child.name for child in children if may_show(child)})
            what_is_there = what_is_there or _listing(corrected, names)
            by_lower_case = {name.lower(): name for name in names}
            nearest = get_close_matches(part.lower(), by_lower_case, n=1, cutoff=0.7)
            if not nearest or re.search(r"[*?{]", part):
                return what_is_there
            part = by_lower_case[nearest[0]]
            matches = [child for child in children if child.name == part]
        corrected /= part
        folders = matches[:_MOST_FOLDERS_SEARCHED]
    return f"Did you mean '{corrected.as_posix()}'?" if what_is_there else ""


def _children(folders: list[Path], part: str, may_show: Callable[[Path], bool]) -> list[Path]:
    """What these folders hold, with hidden files only if `part` names one."""
    children = []
    for folder in folders:
        with suppress(OSError, ValueError):
            if may_show(folder):
                children += sorted(folder.iterdir())
            else:  # it is passed unseen, on the way down to what may be shown
                children.append(folder / part)
    return [child for child in children if part.startswith(".") or child.name[0] != "."]


def _matches(name: str, part: str) -> bool:
    return name == part or fnmatchcase(name, re.sub(r"\{\w+\}", "*", part).replace("[", "[[]"))


def _listing(folder: Path, names: list[str]) -> str:
    listed = ", ".join(names[:_MOST_NAMES_LISTED]) or "nothing"
    if len(names) > _MOST_NAMES_LISTED:
        listed += f" and {len(names) - _MOST_NAMES_LISTED} more"
    where = f"'{folder.as_posix()}'" if folder.parts else "The folder"
    return f"{where} holds {listed}."
