"""``data.speller``: what flashes, and which flashes make up each symbol."""

from collections import Counter
from functools import cached_property
from typing import Any

from pydantic import Field, PositiveFloat, field_validator, model_validator

from hpo.study.section import OneOrMore, Section
from hpo.study.wording import problem

TARGET = "target"  # the class of the flashes that hold the attended symbol


class Speller(Section):
    stimulus: str | None = None
    """The column, channel or state whose code says what flashed. By default it is the file's own
    events."""
    rows: OneOrMore[str] = ()
    """The rows' codes, from the top."""
    columns: OneOrMore[str] = ()
    """The columns' codes, from the left."""
    symbols: OneOrMore[str] = ()
    """The symbols' codes, where each flashes by itself, in place of `rows` and `columns`."""
    target_offset: int | None = Field(None, ge=1)
    """What is added to the code of a target flash, if no `marker` flags it: 100, where 103 is a
    target flash of 3."""
    layout: tuple[tuple[str, ...], ...] | None = None
    """What the screen shows, row by row, as in `[ABC, DEF]` or `[[yes, no], [up, down]]`. Without
    it, a symbol is called by its code, or by its place: `r2c3`."""
    repetitions: int | None = Field(None, ge=1)
    """The most rounds of flashes in one selection. By default only a pause ends a selection."""
    pause: PositiveFloat = 1.0
    """A selection ends where no flash comes for this many seconds."""

    @field_validator("layout", mode="before")
    @classmethod
    def _expand_rows(cls, given: Any) -> Any:
        rows = [given] if isinstance(given, str) else given
        if not isinstance(rows, list | tuple):
            return given
        return [row if isinstance(row, list | tuple) else list(str(row)) for row in rows]

    @model_validator(mode="after")
    def _check(self) -> "Speller":
        if bool(self.rows) != bool(self.columns) or bool(self.rows) == bool(self.symbols):
            raise problem("needs `rows` and `columns`, or else `symbols`: the codes that flash.")
        if len(self.stimuli) < 2:
            raise problem("needs two codes or more.", "symbols")
        shown = [cell for row in self.layout or () for cell in row]
        codes_key = "symbols" if self.symbols else "rows"
        for key, what, items in ((codes_key, "code", self.stimuli), ("layout", "symbol", shown)):
            if twice := [item for item, n in Counter(items).items() if n > 1]:
                raise problem(f"has the {what} '{twice[0]}' twice. Keep one.", key)
        if self.layout is None:
            return self
        if self.symbols and len(shown) != len(self.symbols):
            raise problem(f"should have {len(self.symbols)} symbols; got {len(shown)}.", "layout")
        if self.rows and list(map(len, self.layout)) != [len(self.columns)] * len(self.rows):
            raise problem(
                f"should have {len(self.rows)} rows of {len(self.columns)} symbols. Put a row of "
                "digits in quotes.",
                "layout",
            )
        return self

    @property
    def stimuli(self) -> tuple[str, ...]:
        """The codes that flash. A flash is known by its place among them."""
        return self.symbols or self.rows + self.columns

    @cached_property
    def keys(self) -> dict[str, tuple[int, ...]]:
        """Each symbol, row by row, with the stimuli that light it."""
        n_rows = len(self.rows)
        by_default_name: dict[str, tuple[int, ...]]
        if self.symbols:
            by_default_name = {code: (index,) for index, code in enumerate(self.symbols)}
        else:
            by_default_name = {
                f"r{row + 1}c{column + 1}": (row, n_rows + column)
                for row in range(n_rows)
                for column in range(len(self.columns))
            }
        names = [cell for row in self.layout or () for cell in row] or by_default_name
        return dict(zip(names, by_default_name.values(), strict=True))
