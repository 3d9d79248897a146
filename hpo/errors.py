"""The errors that are shown without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The study, a recording or an argument is wrong. The message names the cause and the cure."""


class ImpossibleCandidate(InputError):
    """These hyperparameters cannot work on these trials. A search draws others instead."""


class RunError(RuntimeError):
    """A run cannot go on, for a reason that the message explains in full."""


def suggest(wrong: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or all of them when none is near."""
    names = sorted(known)
    nearest = get_close_matches(wrong.lower(), names, n=1, cutoff=0.55)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Use one of: {', '.join(names)}."
