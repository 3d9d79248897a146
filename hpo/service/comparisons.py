"""What `hpo compare` prints, as tables and sentences."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from hpo.errors import InputError
from hpo.report.analysis import by_model, compare
from hpo.runs.folder import RunFolder, is_run
from hpo.service.advice import for_the_page
from hpo.service.schemas import Comparison

_CELL = re.compile(r"\S+(?: \S+)*")


def compare_runs(folders: Sequence[Path], by: Literal["run", "model"]) -> Comparison:
    if by == "run" and len(folders) != 2:
        raise InputError("Choose two runs to compare their decoders, or compare the models.")
    for folder in folders:
        if not is_run(folder):
            raise InputError(f"'{folder.name}' has no results to compare. Let it finish first.")
    runs = list(map(RunFolder, folders))
    if by == "run":
        text = compare.describe(*runs)
    else:
        text = by_model.describe(by_model.compare_models(runs))
    parts: list[str | list[list[str]]] = []
    for paragraph in for_the_page(text, folders[0].parent).split("\n\n"):
        lines = paragraph.splitlines()
        is_table = len(_CELL.findall(lines[0])) > 2
        parts += [_table(lines)] if is_table else lines
    return Comparison(parts=parts)


def _table(lines: list[str]) -> list[list[str]]:
    """After its name, a line has each figure end where its heading does."""
    _, *ends = (heading.end() for heading in _CELL.finditer(lines[0]))
    rows = []
    for line in lines:
        name, *cells = _CELL.finditer(line)
        by_end = {cell.end(): cell[0] for cell in cells}
        rows.append([name[0], *(by_end.get(end, "") for end in ends)])
    return rows
