"""What each validated search scored, and what can be concluded from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpo.report.paired import Difference, paired
from hpo.report.wording import SIGNAL_MARK, percent
from hpo.runs.folder import RunFolder
from hpo.runs.history import SearchHistory
from hpo.runs.journal import Record

ALPHA = 0.05
FAR_APART = 0.1


@dataclass(frozen=True)
class Outcome:
    search: SearchHistory
    result: Record

    @property
    def row(self) -> Record:
        """The search's row of validation.csv."""
        return dict(self.result["row"])

    @property
    def mark(self) -> str:
        return SIGNAL_MARK if self.row.get("uses_holdout_signal") else ""

    @property
    def beats_chance(self) -> bool:
        return bool(self.row["ci_low"] > self.row["chance"] and self.row["p_chance"] < ALPHA)

    @cached_property
    def hits(self) -> np.ndarray:
        """For each held-out trial, the share of the repeats that got it right."""
        repeats = self.search.repeats_of(self.result["key"])
        predicted = np.array([repeats[n]["predicted"] for n in range(self.row["repeats"])])
        return np.asarray((predicted == self.result["trials"]["true"]).mean(axis=0))

    @cached_property
    def over_baseline(self) -> Difference | None:
        """Network minus baseline, paired by held-out trial."""
        baseline = self.search.baselines.get(self.row.get("baseline") or "")
        if baseline is None:
            return None
        return paired(self.hits - np.equal(baseline["predicted"], self.result["trials"]["true"]))

    @property
    def verdict(self) -> str | None:
        """How the network stands to the baseline: "better", "worse" or "unclear"."""
        if (difference := self.over_baseline) is None:
            return None
        return "unclear" if difference.p >= ALPHA else "better" if difference.mean > 0 else "worse"

    @property
    def warnings(self) -> list[str]:
        row, found = self.row, []
        if not self.beats_chance:
            relation = "is below" if row["ci_high"] < row["chance"] else "cannot be told from"
            found.append(
                f"The held-out accuracy {relation} chance: {percent(row['accuracy'])} "
                f"({percent(row['ci_low'])} to {percent(row['ci_high'])}) against "
                f"{percent(row['chance'])}."
            )
        gap = row["cv_accuracy"] - row["accuracy"]
        if round(abs(gap), 9) >= FAR_APART:
            cause = (
                "The holdout may differ from the training data, or the winner was lucky."
                if gap > 0
                else "The holdout may be easier than the training data, or one of them is small."
            )
            found.append(
                f"Cross-validation ({percent(row['cv_accuracy'])}) and the holdout "
                f"({percent(row['accuracy'])}) are far apart. {cause}"
            )
        return found


def outcomes(run: RunFolder) -> list[Outcome]:
    return [
        Outcome(search, result) for search in run.searches.values() if (result := search.result)
    ]


def by_subject(all_outcomes: list[Outcome]) -> dict[str, list[Outcome]]:
    """Each subject's outcomes, from the smallest fraction to the largest."""
    subjects: dict[str, list[Outcome]] = {outcome.search.subject: [] for outcome in all_outcomes}
    for outcome in sorted(all_outcomes, key=lambda outcome: outcome.search.fraction):
        subjects[outcome.search.subject].append(outcome)
    return subjects
