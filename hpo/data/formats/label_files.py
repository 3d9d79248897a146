"""Labels in a file beside the recording, one for each trial, and the events that they belong to."""

import re
from collections import Counter
from dataclasses import replace
from itertools import islice, product
from pathlib import Path

import numpy as np

from hpo.data.events.conventions import GDF_CLASSES, GDF_UNKNOWN_CUE
from hpo.data.formats.arrays import LABELS
from hpo.data.formats.event_files import CODES, find_column
from hpo.data.formats.matlab import read_arrays
from hpo.data.recording import Array, Hints, Recording
from hpo.data.recording.codes import (
    as_code,
    as_codes,
    count_codes,
    folded,
    list_codes,
    match_classes,
    spellings,
)
from hpo.data.recording.events import Codes, Events
from hpo.data.table import Table, read_table
from hpo.errors import InputError

_LABEL = (r"(class|true)?labels?|y(train|test|true)?|class(es)?", *CODES, r"\w+(label|class)")
_NUMBERING = r"(trial|epoch|cue)s?(n[or]|num|number|id|index)?|n[or]?|index|order|number"
_MOST_PAIRINGS = 1000


def read_labels(path: Path, hints: Hints) -> Codes:
    """One label for each trial, in order."""
    suffix = path.suffix.lower()
    if suffix not in (".mat", ".npy", ".npz"):
        return _from_text(path, hints)
    arrays = read_arrays(path)
    found = [v for k, v in arrays.items() if re.fullmatch(LABELS, k, re.IGNORECASE)]
    found = found or [array for array in arrays.values() if array.size > 1]
    if len(found) != 1:
        raise InputError(f"it holds {', '.join(arrays) or 'nothing'}. Keep only the labels in it.")
    return as_codes(found[0])


def _from_text(path: Path, hints: Hints) -> Codes:
    known = "|".join((*_LABEL, _NUMBERING))
    # Spaces part columns only under a header: a label may be "left hand".
    table = read_table(path, known=known, separators="\t;|,")
    if table.frame.shape[1] == 1 and len(table.frame) > 1 and not table.has_header:
        try:
            spaced = read_table(path, known=known)
        except InputError:
            spaced = table
        table = spaced if len(find_column(spaced, (*_LABEL, _NUMBERING))) > 1 else table
    if not len(table.frame):
        raise InputError("it has a header, but no labels below it. Give each trial a row.")
    if len(table.frame) == 1 and not table.has_header:  # all in one row
        cells = [cell for name in table.frame for cell in table.text(name)]
        return tuple(map(as_code, cells[0].split() if len(cells) == 1 else cells))
    labels = tuple(map(as_code, table.text(_label_column(table, hints))))
    if not any(labels):
        raise InputError("its column of labels is empty. Fill it in.")
    if not table.has_header:
        return labels[_n_titles(labels, hints) :]
    return tuple(labels[row] for row in _order(table))


def _label_column(table: Table, hints: Hints) -> str:
    numbering = find_column(table, (_NUMBERING,))
    columns = {name: tuple(map(as_code, table.text(name))) for name in table.frame}
    if len(columns) == 1 and not (numbering and len(set(*columns.values())) == len(table.frame)):
        return next(iter(columns))
    found = [name for name in columns if name not in numbering]
    named = [name for name in find_column(table, _LABEL) if name in found]
    if not named:  # then not the trials' numbers or times, which never repeat
        found = [name for name in found if 1 < len(set(columns[name])) < len(table.frame)]
    for options in (named, found) if hints.classes else ():
        fitting = [n for n in options if match_classes(columns[n], hints.classes or {}, {})[0]]
        if len(fitting) == 1 or (fitting and options is named):
            return fitting[0]
    if named or len(found) == 1:
        return (named or found)[0]
    raise InputError(
        f"it has the columns {', '.join(columns)}, and no header says which holds the labels. "
        "Call that column `label`."
    )


def _n_titles(labels: Codes, hints: Hints) -> int:
    """How many words at the top of a column are no labels: each is there once, and is no class."""
    counts = Counter(map(folded, labels))
    wanted = set(map(folded, hints.codes))
    if max(counts.values()) == 1 and not wanted:
        return 0
    for index, label in enumerate(labels):
        if counts[folded(label)] > 1 or folded(label) in wanted or not re.search(r"[^\d.-]", label):
            return index
    return 0


def _order(table: Table) -> Array:
    """The rows by their trials' numbers, for a sheet that was sorted by something else."""
    for name in find_column(table, (_NUMBERING,))[:1]:
        if table.is_numeric(name):
            numbers = table.numbers(name)
            if np.isfinite(numbers).all() and len(set(numbers)) == len(numbers):
                return np.argsort(numbers)
    return np.arange(len(table.frame))


def with_labels(recording: Recording, labels: Codes, hints: Hints) -> Recording:
    """Give the cues their labels, in order, as competitions publish them."""
    recording = replace(recording, may_have_typos=True, is_labelled=True)
    if recording.is_cut:
        if len(labels) != len(recording.signals):
            raise InputError(
                f"it has {len(recording.signals)} trials, but there are {len(labels)} labels. "
                "Give one label for each trial."
            )
        return replace(recording, events=Events.of_trials(labels))
    codes = _labelled_codes(recording, labels, hints)
    cues = recording.events[[code in codes for code in recording.codes]]
    own = match_classes(cues.codes, hints.classes or {}, recording.names)[0]
    new = match_classes(labels, hints.classes or {}, {})[0]
    pairs = zip(cues.codes, labels, strict=True)
    if n_other := sum(a in own and b in new and own[a] != new[b] for a, b in pairs):
        recording = recording.noting(f"its labels overrule {n_other} of its own events' classes.")
    return replace(recording, events=Events.of(cues.onsets, labels, cues.durations))


def _labelled_codes(recording: Recording, labels: Codes, hints: Hints) -> set[str]:
    """The codes of the events that the labels belong to: the first reading that has as many."""
    counts = Counter(recording.codes)
    cue = {c for c in counts if hints.cue and as_code(hints.cue) in spellings(c, recording.names)}
    alone = [code for code, count in count_codes(recording.codes).items() if count == len(labels)]
    readings = [
        _paired_codes(recording.codes, labels),
        set(match_classes(recording.codes, hints.classes or {}, recording.names)[0]),
        {*GDF_CLASSES, GDF_UNKNOWN_CUE},
        set(counts),
        set(alone) if len(alone) == 1 else set(),
    ]
    for codes in [cue] if cue else readings:
        if sum(counts[code] for code in codes) == len(labels):
            return codes
    raise InputError(
        f"there are {len(labels)} labels, and its events are {list_codes(recording.codes)}. Give "
        "one label for each trial (an empty line is none; write n/a), and set `data.cue` to the "
        "code of the events that they belong to."
    )


def _paired_codes(codes: Codes, labels: Codes) -> set[str]:
    """Codes that come in just the order of the labels, one code for each label."""
    have, need = count_codes(codes), Counter(labels)
    options = [[code for code, n in have.items() if n == count] for count in need.values()]
    for chosen in islice(product(*options), _MOST_PAIRINGS) if len(need) > 1 else ():
        pairs = dict(zip(chosen, need, strict=True))
        if tuple(pairs[code] for code in codes if code in pairs) == labels:
            return set(chosen)
    return set()
