"""What a self-paced decoder's held-out commands say."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean

import numpy as np
import pandas as pd

from hpo.decoder.commands.rule import STEP, rate_in_words
from hpo.metrics import interval_of_mean
from hpo.metrics.commands import GRACE, Track, in_words, judge_commands, score_commands
from hpo.report.analysis.findings import Answer
from hpo.report.analysis.outcomes import Outcome, at_largest_fraction
from hpo.report.analysis.wording import counted, percent, span
from hpo.runs.folder import RunFolder
from hpo.runs.history import SearchHistory
from hpo.runs.records import Commands, Row

EASIER = "Rest between cues is easier than a day's use, so expect more false commands there."


@dataclass(frozen=True)
class Paced:
    """One subject's result, which may join several outer folds."""

    name: str
    searches: list[SearchHistory]
    sent: list[Commands]  # of each search

    @property
    def tracks(self) -> list[Track]:
        return [track for sent in self.sent for track in sent.tracks]

    @cached_property
    def row(self) -> Row:
        is_joined = len(self.searches) > 1
        return score_commands(self.tracks) | judge_commands(self.tracks, is_joined=is_joined)

    @property
    def windows(self) -> list[float]:
        return [round(search.facts.n_times / search.facts.sfreq, 2) for search in self.searches]

    @property
    def curve(self) -> pd.DataFrame:
        """By the rate that is asked for: the hit rate, its chance level, and the false rate."""
        points = pd.DataFrame([vars(point) for sent in self.sent for point in sent.curve])
        counts, row = points.groupby("asked").sum(), self.row
        return pd.DataFrame(
            {
                "hits": counts.n_hits / row["n_trials"],
                "chance": counts.n_hits_by_chance / row["n_trials"],
                "false": counts.n_false / row["idle_minutes"],
            }
        )


def paced_results(outcomes: list[Outcome]) -> list[Paced]:
    """At each subject's largest fraction. Empty unless the study is self-paced."""
    results = []
    for outcome in at_largest_fraction(outcomes):
        searches = list(outcome.outer_folds or [outcome.search])
        if sent := [s for search in searches if (s := search.scored_repeats[0].commands)]:
            results.append(Paced(outcome.search.name, searches, sent))
    return results


def asked_rate(run: RunFolder) -> float:
    return float(run.study["self_paced"]["false_per_minute"])


def typical(results: list[Paced]) -> Paced:
    """The one with the median hit rate."""
    return sorted(results, key=lambda result: result.row["hit_rate"] or 0)[(len(results) - 1) // 2]


def _mean(results: list[Paced], column: str) -> float | None:
    known = [result.row[column] for result in results if result.row[column] is not None]
    return fmean(known) if known else None


def lead_sentence(results: list[Paced]) -> str:
    row: Row = {key: _mean(results, key) for key in ("hit_rate", "delay", "false_per_minute")}
    row["idle_minutes"] = sum(result.row["idle_minutes"] for result in results)
    return f"It{in_words(row).removeprefix('it')}."


def on_commands(results: list[Paced], false_per_minute: float) -> list[Answer]:
    judged = [result for result in results if result.row["n_trials"]]
    if not judged:
        return []
    hits, lows, highs = (
        np.array([result.row[key] for result in judged])
        for key in ("hit_rate", "hit_low", "hit_high")
    )
    low, high = interval_of_mean(hits, lows, highs)
    n_trials = sum(result.row["n_trials"] for result in results)
    minutes = sum(result.row["idle_minutes"] for result in results)
    whose = f"That is the mean of {len(results)} subjects, " if len(results) > 1 else "That is "
    detail = (
        f"{whose}on {counted(n_trials, 'held-out trial')} and {minutes:.1f} min of idle signal, "
        f"with a threshold for {rate_in_words(false_per_minute)}. The hits are "
        f"{percent(hits.mean())} (95% interval {percent(low)} to {percent(high)}), and "
        f"{percent(_mean(judged, 'wrong_rate') or 0)} of the trials get a wrong command. {EASIER}"
    )
    return [Answer("How well does it steer?", lead_sentence(results), detail), _chance(judged)]


def _chance(results: list[Paced]) -> Answer:
    verdicts = [result.row["hit_verdict"] for result in results]
    n_above, n_withheld = verdicts.count("above chance"), verdicts.count("withheld")
    short = {0: "Not shown", len(results): "Yes"}.get(n_above, f"For {n_above} of {len(results)}")
    detail = (
        f"Shifted in time, the same commands would hit "
        f"{percent(_mean(results, 'hit_chance') or 0)}. Hits are above chance where their interval "
        "lies above that, and the commands tell the cues' classes apart."
    )
    if n_withheld:
        detail += (
            f" For {counted(n_withheld, 'subject')}, the held-out trials are too few, or come in "
            "too few blocks of one class, to allow a test."
        )
    detail += " The scores below are of single windows."
    return Answer(
        "Are the hits above chance?", "No verdict" if n_withheld == len(results) else short, detail
    )


def method(results: list[Paced], false_per_minute: float) -> Iterator[str]:
    """The paragraph of the methods."""
    windows = span(length for result in results for length in result.windows)
    yield (
        f"The decoder was self-paced. Every {STEP:g} s it decided the latest {windows} s, a length "
        "that each search chose by the loss in cross-validation."
    )
    yield (
        "It sent a command when that class's smoothed log-odds against idle, corrected for their "
        "drift in idle time, rose through a threshold. That was the lowest to give at most "
        f"{rate_in_words(false_per_minute)} on out-of-fold training signal."
    )
    yield (
        "The held-out recordings were replayed as a live stream. A hit was a right first command "
        f"between the cue and {GRACE:g} s after the trial's end, and a command at any other time "
        "was false. Chance was the mean hit rate of the same commands, shifted around each "
        "recording."
    )
    yield f"On the holdout, it{lead_sentence(results).removeprefix('It')}"
