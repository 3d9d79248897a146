"""Whether a subject's held-out sessions differ by more than chance."""

from dataclasses import dataclass

from hpo.metrics import ALPHA, holm
from hpo.report.analysis.findings import Answer
from hpo.report.analysis.outcomes import Outcome, at_largest_fraction
from hpo.report.analysis.wording import abridged, p_equals, percent
from hpo.runs.records import Row
from hpo.runs.sessions import difference_tests, session_scores

_MOST_DESCRIBED = 3


@dataclass(frozen=True)
class Sessions:
    """Those of one subject, who has several."""

    subject: str
    rows: list[Row]
    p: float  # corrected for the number of subjects

    @property
    def differ(self) -> bool:
        return self.p < ALPHA


def held_out_sessions(outcomes: list[Outcome]) -> list[Sessions]:
    """At each subject's largest fraction."""
    tested = []
    for search in (outcome.search for outcome in at_largest_fraction(outcomes)):
        tests = difference_tests(search)
        rows = list(session_scores(search)) if tests else []
        for subject, p in tests.items():
            tested.append((subject, [row for row in rows if row["subject"] == subject], p))
    corrected = holm([p for _, _, p in tested]).tolist()
    return [Sessions(name, rows, p) for (name, rows, _), p in zip(tested, corrected, strict=True)]


def on_sessions(subjects: list[Sessions]) -> list[Answer]:
    """Nothing unless some subject's sessions differ."""
    if not (differing := [sessions for sessions in subjects if sessions.differ]):
        return []
    sentences = []
    for sessions in differing[:_MOST_DESCRIBED]:
        worst, *_, best = sorted(sessions.rows, key=lambda row: row["score"])
        sentences.append(
            f"The sessions of {sessions.subject} differ by more than chance "
            f"({p_equals(sessions.p)}): from {percent(worst['score'])} on {worst['session']} to "
            f"{percent(best['score'])} on {best['session']}."
        )
    if others := [sessions.subject for sessions in differing[_MOST_DESCRIBED:]]:
        sentences.append(f"So do those of {abridged(others)}.")
    short = "Yes" if len(subjects) == 1 else f"For {len(differing)} of {len(subjects)}"
    return [Answer("Do the sessions differ?", short, " ".join(sentences))]
