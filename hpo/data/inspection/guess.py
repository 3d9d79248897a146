"""A guess, the other readings that it passed over, and the user's choices among them."""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Choices:
    """What the user has settled, so that it is not guessed. Each is an option of `hpo init`."""

    sfreq: float | None = None
    space: str = "auto"
    pattern: str | None = None
    task: str | None = None
    classes: str | None = None
    marker: str | None = None
    paradigm: str | None = None
    protocol: str | None = None


@dataclass(frozen=True)
class Alternative:
    """Another reading of the files, and how to choose it.

    That is one of the `Choices` wherever other guesses depend on it. Otherwise it is an `edit` of
    the study.
    """

    condition: str  # it completes "If …"
    option: str = ""
    argument: str = ""
    edit: str = ""

    def __str__(self) -> str:
        if self.option:
            return f"If {self.condition}: --{self.option} {shlex.quote(self.argument)}"
        return f"If {self.condition}, {self.edit}."


@dataclass(frozen=True)
class Doubt:
    """Something that the user should check before they trust the study."""

    text: str
    alternatives: tuple[Alternative, ...] = ()
    # A user who changes one of these keys has settled it. It has none if loading tells that.
    keys: tuple[str, ...] = ("data",)


@dataclass(frozen=True)
class Guess(Generic[T]):
    """A value for a key of the study. It is in doubt if it has alternatives."""

    value: T
    reason: str
    alternatives: tuple[Alternative, ...] = ()


def some_of(names: Iterable[str], most: int = 3) -> str:
    """The first few names, for a sentence."""
    names = list(names)
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most} more"
    if len(names) > 1:
        return f"{', '.join(names[:-1])} and {names[-1]}"
    return "".join(names)
