"""The errors that are shown without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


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
