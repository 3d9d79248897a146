"""Whether something other than the EEG tells people's classes apart.

A decoder can learn age, a site's amplifier or a noisy day in place of the diagnosis. These tests
describe the study's people and choose nothing, so they look at everyone.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from statistics import fmean, median
from typing import Any

import numpy as np
from scipy.stats import rankdata

from hpo.data.dataset import Dataset
from hpo.data.trials import FileCount
from hpo.data.trials.blocks import numbered
from hpo.data.trials.independence import units_of_people
from hpo.metrics import ALPHA, holm
from hpo.metrics.association import association_p
from hpo.runs.records import Row

# A column with this few numbers may be of codes, such as sites, whose order means nothing.
_MOST_CODES = 5

Vote = tuple[str, str]  # a person, and one of their classes
Values = dict[Vote, Any]


def confounds(dataset: Dataset) -> list[Row]:
    """The rows of confounds.csv: one for each thing that differs among the people."""
    files: dict[Vote, list[FileCount]] = defaultdict(list)
    for name, subject in dataset.subjects.items():
        for count in subject.counts:
            for label in (label for label, n_trials in count.found.items() if n_trials):
                files[name, label].append(count)
    rows: list[Row] = []
    for name, values, show in (*_of_recordings(files), *_of_table(dataset, list(files))):
        if (p := _test(values)) is not None:
            rows.append({"name": name, "p": p, "by_class": _described(values, show)})
    corrected = holm([row["p"] for row in rows]).tolist()
    return [
        row | {"p_holm": p, "tells_class": p < ALPHA}
        for row, p in zip(rows, corrected, strict=True)
    ]


Candidate = tuple[str, Values, Callable[[float], str]]


def _of_recordings(files: dict[Vote, list[FileCount]]) -> Iterator[Candidate]:
    def means(field: str) -> Values:
        known = {
            vote: [value for count in counts if (value := getattr(count, field)) is not None]
            for vote, counts in files.items()
        }
        return {vote: fmean(values) for vote, values in known.items() if values}

    yield "the recording's length", means("seconds"), "{:.0f} s".format
    yield "the recording's date", means("start"), _as_date
    rates = {vote: f"{rate:.4g} Hz" for vote, rate in means("sfreq").items()}
    yield "the sampling rate", rates, str
    yield "the overall amplitude", means("amplitude"), "{:.3g} µV".format


def _of_table(dataset: Dataset, votes: list[Vote]) -> Iterator[Candidate]:
    for column in dict.fromkeys(column for cells in dataset.traits.values() for column in cells):
        cells = {
            vote: dataset.traits[vote[0]][column]
            for vote in votes
            if column in dataset.traits.get(vote[0], ())
        }
        if all(cell.casefold() == label.casefold() for (_, label), cell in cells.items()):
            continue  # it is the class itself, which the paths tell too
        numbers = {vote: _as_number(cell) for vote, cell in cells.items()}
        numbers = {vote: number for vote, number in numbers.items() if math.isfinite(number)}
        # An age of "90+" should not turn a column of ages into one of words.
        if len(numbers) >= 0.9 * len(cells) and len(set(numbers.values())) > _MOST_CODES:
            are_dates = all(_is_date(cells[vote]) for vote in numbers)
            yield column, numbers, _as_date if are_dates else "{:g}".format
        elif len(set(cells.values())) < len(cells):  # a name of each person's own tells nothing
            yield column, cells, str


def _test(values: Values) -> float | None:
    """Numbers are compared by their ranks, and words by their shares. None if nothing varies."""
    if len(set(values.values())) < 2 or len({label for _, label in values}) < 2:
        return None
    people, labels = (numbered(list(column)) for column in zip(*values, strict=True))
    cells = np.array(list(values.values()))
    if cells.dtype.kind == "f":
        features = rankdata(cells)[:, None]
    else:
        kinds = numbered(cells)
        features = np.eye(kinds.max() + 1)[kinds] / np.sqrt(np.bincount(kinds))
    return association_p(features, labels, units_of_people(people, labels)[0])


def _described(values: Values, show: Callable[[float], str]) -> str:
    by_class: dict[str, list[Any]] = defaultdict(list)
    for (_, label), value in values.items():
        by_class[label].append(value)
    return "; ".join(f"{label}: {_typical(cells, show)}" for label, cells in by_class.items())


def _typical(cells: Sequence[Any], show: Callable[[float], str]) -> str:
    if isinstance(cells[0], float):
        return f"median {show(median(cells))}"
    ((commonest, count),) = Counter(cells).most_common(1)
    return f"{commonest} in {count} of {len(cells)}"


def _is_date(cell: str) -> bool:
    return bool(re.match(r"\d{4}-\d\d-\d\d", cell))


def _as_number(cell: str) -> float:
    try:
        if _is_date(cell):
            return datetime.fromisoformat(cell[:10]).replace(tzinfo=UTC).timestamp()
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def _as_date(seconds: float) -> str:
    return str(np.datetime64(round(seconds), "s").astype("datetime64[D]"))
