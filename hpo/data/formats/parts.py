"""Files with several variables of signals, such as `x_train` and `x_test`."""

import re
from collections.abc import Collection, Sequence

from hpo.data.errors import ReadingError
from hpo.data.formats.options import TEST, TRAIN


def side_of(name: str) -> str | None:
    """`TRAIN` or `TEST`, if a variable's name says so."""
    return next((side for side in (TEST, TRAIN) if side in name.lower()), None)


def on_side(name: str, side: str) -> str:
    """The name's counterpart on this side, in the same letter case: `y_test` for `y_train`."""

    def respelled(word: re.Match[str]) -> str:
        if word[0].isupper():
            return side.upper()
        return side.title() if word[0].istitle() else side

    return re.sub(f"{TRAIN}|{TEST}", respelled, name, flags=re.IGNORECASE)


def choose_part(likely: Sequence[str], possible: Collection[str], wishes: Sequence[str]) -> str:
    """The variable that the first wish names, or else the only one that is `likely`."""
    for wish in wishes:
        if wish in possible:
            return wish
        if wish in (TRAIN, TEST):
            fitting = [name for name in likely if wish in name.lower()]
        else:  # another person's file may have `s7.online` where the study's had `s6.online`
            fitting = [name for name in likely if _field(name) == _field(wish)]
        if len(fitting) == 1:
            return fitting[0]
    if len(likely) > 1:
        raise several_parts("variables could be the signals", likely)
    return likely[0]


def several_parts(what: str, names: Sequence[str]) -> ReadingError:
    return ReadingError(
        f"several {what}: {', '.join(names[:12])}.",
        in_study="Name one with `signals:` under `data:`.",
        with_decoder="Name one as the `part` to read.",
    )


def _field(name: str) -> str:
    return name.rpartition(".")[2]
