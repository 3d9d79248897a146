"""Labels in a file beside the recording, one for each trial."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from hpo.data.formats.arrays import LABELS
from hpo.data.formats.event_files import CODES, find_column
from hpo.data.formats.variables import read_arrays
from hpo.data.recording import Array
from hpo.data.recording.codes import as_code, as_codes, folded
from hpo.data.recording.events import Codes, LabelSheet, no_label_column
from hpo.data.table import Table, read_table
from hpo.errors import InputError

_LABEL = (r"(class|true)?labels?|y(train|test|true)?|class(es)?", *CODES, r"\w+(label|class)")
_NUMBERING = r"(trial|epoch|cue)s?(n[or]|num|number|id|index)?|n[or]?|index|order|number"


def read_label_sheet(path: Path) -> LabelSheet:
    if path.suffix.lower() not in (".mat", ".npy", ".npz"):
        return _from_text(path)
    arrays = read_arrays(path)
    names = [name for name in arrays if re.fullmatch(LABELS, name, re.IGNORECASE)]
    names = names or [name for name, array in arrays.items() if array.size > 1]
    if len(names) != 1:
        raise InputError(f"it holds {', '.join(arrays) or 'nothing'}. Keep only the labels in it.")
    return LabelSheet(path.name, {names[0]: as_codes(arrays[names[0]])})


def _from_text(path: Path) -> LabelSheet:
    table = _read_table(path)
    if not len(table.frame):
        raise InputError("it has a header, but no labels below it. Give each trial a row.")
    if len(table.frame) == 1 and not table.has_header:  # all in one row
        cells = [cell for name in table.frame for cell in table.text(name)]
        labels = cells[0].split() if len(cells) == 1 else cells
        return LabelSheet(path.name, {"label": tuple(map(as_code, labels))})
    order = _order(table)
    columns = {name: tuple(map(as_code, table.text(name)[order])) for name in table.frame}
    numbering = find_column(table, (_NUMBERING,))
    named = [name for name in find_column(table, _LABEL) if name not in numbering]
    others = [name for name in columns if name not in (*numbering, *named)]
    if len(columns) == 1:
        is_numbering = numbering and len(set(*columns.values())) == len(order)
        others = [] if is_numbering else list(columns)
    elif not named:  # then not the trials' numbers or times, which never repeat
        others = [name for name in others if 1 < len(set(columns[name])) < len(order)]
    if not named and not others:
        raise no_label_column(columns)
    candidates = {name: columns[name] for name in (*named, *others)}
    n_titles = 0 if table.has_header else _n_titles(next(iter(candidates.values())))
    return LabelSheet(path.name, candidates, tuple(named), n_titles)


def _read_table(path: Path) -> Table:
    known = "|".join((*_LABEL, _NUMBERING))
    table = read_table(path, known=known, separators="\t;|,")
    if table.frame.shape[1] > 1 or len(table.frame) < 2 or table.has_header:
        return table
    # Spaces part columns only under a header, since a label may be "left hand".
    try:
        spaced = read_table(path, known=known)
    except InputError:
        return table
    return spaced if len(find_column(spaced, (*_LABEL, _NUMBERING))) > 1 else table


def _n_titles(labels: Codes) -> int:
    """How many cells at the top of a column are words that are there only once."""
    counts = Counter(map(folded, labels))
    for index, label in enumerate(labels):
        if counts[folded(label)] > 1 or not re.search(r"[^\d.-]", label):
            return index
    return len(labels)


def _order(table: Table) -> Array:
    """The rows by their trials' numbers, for a sheet that was sorted by something else."""
    for name in find_column(table, (_NUMBERING,))[:1]:
        if table.is_numeric(name):
            numbers = table.numbers(name)
            if np.isfinite(numbers).all() and len(set(numbers)) == len(numbers):
                return np.argsort(numbers)
    return np.arange(len(table.frame))
