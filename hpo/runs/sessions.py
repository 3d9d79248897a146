"""Each held-out session by itself, since one score over all of them hides a drift."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hpo import metrics
from hpo.metrics.association import sessions_differ_p
from hpo.metrics.labels import Array
from hpo.runs.history import SearchHistory
from hpo.runs.records import Row


def session_scores(search: SearchHistory) -> Iterator[Row]:
    """Of a search that has a result. Across people, each window counts here, and not their vote."""
    grouped, metric, names = replace(search.grouped, by_person=False), search.metric, _names(search)
    hits = metrics.hits_of(grouped.true, [repeat.predicted for repeat in search.scored_repeats])
    for name in dict.fromkeys(names.tolist()):
        in_session = names == name
        labels, right = grouped[in_session], hits[in_session]
        low, high = metrics.interval(labels, right, metric)
        yield {
            "search": search.name,
            "subject": search.held_out_trials.subject[in_session.argmax()],
            "session": name,
            "metric": metric,
            "score": metrics.score(labels, right, metric),
            "score_low": low,
            "score_high": high,
            "n_trials": len(right),
        }


def difference_tests(search: SearchHistory) -> dict[str, float]:
    """For each subject who has several held-out sessions, the p of a test that they differ."""
    grouped, hits, names = search.grouped, search.hits, _names(search)
    if grouped.by_person:  # a person has one decision, whatever their sessions are
        return {}
    subjects, tests = np.array(search.held_out_trials.subject), {}
    for subject in dict.fromkeys(subjects.tolist()):
        rows = subjects == subject
        if len(set(names[rows])) > 1:
            tests[subject] = sessions_differ_p(grouped[rows], hits[rows], names[rows])
    return tests


def _names(search: SearchHistory) -> Array:
    """Each held-out trial's session. Its subject's name stays only where there are several."""
    trials = search.held_out_trials
    # Release 1.0 recorded no sessions, and releases up to 1.2 may have numbered them.
    names = trials.session or trials.file
    if not all(isinstance(name, str) for name in names):
        names = trials.file
    if len(set(trials.subject)) == 1:
        names = [name.removeprefix(f"{trials.subject[0]}/") for name in names]
    return np.array(names)
