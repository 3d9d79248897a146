"""A search's scores at `validation.decision_times`, and the time that cross-validation chooses."""

from collections.abc import Iterable, Sequence

import numpy as np

from hpo.metrics import GroupedLabels, columns, transfer_rate
from hpo.metrics.labels import Array, Metric
from hpo.runs.history import SearchHistory
from hpo.runs.records import DecisionTimeRecord, Row


def recorded_times(search: SearchHistory) -> dict[float, DecisionTimeRecord]:
    """Those that are of the decoder of its result."""
    key = search.result and search.result.key
    return {time: record for time, record in search.decision_times.items() if record.key == key}


def best_time(records: Iterable[DecisionTimeRecord]) -> DecisionTimeRecord | None:
    """That of the highest transfer rate on the training trials' folds. A tie takes the longer."""
    rated = [record for record in records if record.cv_itr is not None]
    return max(rated, key=lambda record: (record.cv_itr, record.seconds), default=None)


def scores_at(grouped: GroupedLabels, records: Sequence[DecisionTimeRecord], metric: Metric) -> Row:
    """Of a search's holdout from its one record, or of joined outer folds from one of each."""
    row: Row = dict.fromkeys(("score", "score_low", "score_high", "itr"))
    if not all(record.predicted for record in records):
        return row
    predicted = predictions(records)
    held_out = columns.held_out(grouped, predicted, metric)
    if records[0].cv_itr is not None:
        held_out["itr"] = transfer_rate(grouped, predicted, _mean_due(records))
    return {name: held_out.get(name) for name in row}


def predictions(records: Sequence[DecisionTimeRecord]) -> Array:
    """(1, n_trials), as of one repeat."""
    return np.concatenate([record.predicted for record in records])[None]


def _mean_due(records: Sequence[DecisionTimeRecord]) -> float:
    """The seconds of a decision, as a mean over the held-out trials."""
    n_trials = [len(record.predicted) for record in records]
    return float(np.average([record.due for record in records], weights=n_trials))
