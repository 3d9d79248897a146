"""What each validated search scored, and what a reader must know beside the figure."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hpo.metrics import ALPHA, FEWEST_PAIRS, interval_of_mean
from hpo.report.analysis.wording import (
    SIGNAL_MARK,
    abridged,
    counted,
    listed,
    measure,
    percent,
    span,
    unit_of,
)
from hpo.runs.folder import RunFolder
from hpo.runs.history import SearchHistory
from hpo.runs.joined import JoinedSearch
from hpo.runs.records import ResultRecord, Row

FAR_APART = 0.1
# Plain accuracy misleads once the largest class exceeds an equal share by this much.
_LOPSIDED = 0.1
_SCORES = {
    "score": "Holdout",
    "adapted_score": f"Adapted{SIGNAL_MARK}",
    "cv_score": "Cross-validation",
    "baseline_score": "Baseline",
    "score_chance": "Chance",
}


@dataclass(frozen=True)
class Outcome:
    search: SearchHistory
    result: ResultRecord

    @property
    def row(self) -> Row:
        """The search's row of validation.csv."""
        return dict(self.result.row)

    @property
    def outer_folds(self) -> Sequence[SearchHistory]:
        """The searches that it joins, if any."""
        return self.search.outer_folds if isinstance(self.search, JoinedSearch) else ()

    @property
    def mark(self) -> str:
        return SIGNAL_MARK if self.row["uses_holdout_signal"] else ""

    @property
    def is_ensemble(self) -> bool:
        return len(self.result.members) > 1 or bool(self.result.inherited)

    @property
    def n_members(self) -> str:
        """A range, where the decoders of its outer folds differ."""
        results = filter(None, (search.result for search in self.outer_folds or [self.search]))
        return span(len(result.members) + len(result.inherited) for result in results)

    @property
    def bits_a_minute(self) -> float | None:
        """A speller's counts symbols, with all repetitions. A single flash chooses nothing."""
        if symbols := self.result.symbols:
            return symbols.rows[-1]["itr"] if symbols.rows else None
        return None if unit_of(self.row) == "selection" else self.row["itr"]

    @property
    def against_baseline(self) -> str | None:
        """One of "better", "worse", "unclear" and "no verdict"; None without a baseline."""
        return self._standing("baseline") if self.row["baseline"] else None

    @property
    def against_default(self) -> str | None:
        """Likewise; None unless the default candidate has a held-out score."""
        return self._standing("default") if "default_score" in self.row else None

    @property
    def person(self) -> str:
        """The subject, under the name that their files give them, if there is one."""
        identity = self.search.facts.identities.get(self.search.subject)
        return f"/{identity.person}" if identity and identity.person else self.search.subject

    @property
    def pairs(self) -> tuple[int, str]:
        """How many of what a test against another decoder pairs."""
        row = self.row
        if self.result.paired_by_subject:
            return row["n_subjects"], "subject"
        return row["n_blocks"] or row["n_trials"], unit_of(row)

    def can_be_compared(self, rival: str) -> bool:
        return self.row["verdict"] != "withheld" and self.row[f"p_{rival}"] is not None

    def _standing(self, rival: str) -> str:
        row = self.row
        if not self.can_be_compared(rival) or self.pairs[0] < FEWEST_PAIRS:
            return "no verdict"
        if row[f"p_{rival}"] >= ALPHA:
            return "unclear"
        return "better" if row[f"{rival}_difference"] > 0 else "worse"

    @property
    def why_withheld(self) -> str:
        """Empty unless the verdict is withheld."""
        row = self.row
        match row["withheld"]:
            case "one class":
                name = self.search.facts.classes[self.result.trials.true[0]]
                return (
                    f"Every held-out trial is of the class “{name}”, so the holdout cannot show "
                    "that classes are told apart. Hold out recordings with every class."
                )
            case "few blocks":
                return (
                    f"The held-out trials come in {counted(row['n_blocks'], 'block')} of one class "
                    "each. Slow drift alone can tell blocks apart, and these are too few to rule "
                    "that out. Record more blocks, or mix the classes."
                )
            case "few sessions":
                return (
                    f"The held-out trials come from {counted(row['n_blocks'], 'session')} of one "
                    "class each. Sessions differ by themselves, and these are too few to rule that "
                    "out. Record every class in each session."
                )
            case "few persons":
                return (
                    f"The held-out trials come from {counted(row['n_blocks'], 'person')} of one "
                    "class each. People differ by themselves, and these are too few to rule that "
                    "out, however many their files are. Hold out more people."
                )
            case "few episodes":
                return (
                    "The held-out cues are too few, or come in too few blocks of one class, for "
                    "their windows to be told from chance. Hold out more, or mix the classes."
                )
            case "few selections":
                return "The holdout has too few selections to be told from chance. Hold out more."
            case "few trials":
                return (
                    f"With {counted(row['n_trials'], 'held-out trial')}, not even a perfect score "
                    "could be told from chance. Hold out more."
                )
        return ""

    @property
    def caveats(self) -> list[str]:
        """What must be said wherever the score is shown."""
        return [*self.doubts, *self.result.notes]

    @property
    def doubts(self) -> list[str]:
        """The caveats that are about this search's own result."""
        return list(self._doubts())

    def _doubts(self) -> Iterator[str]:
        row = self.row
        if n_withheld := row.get("n_withheld"):
            yield (
                f"The decoder withheld {n_withheld:,} of {counted(row['n_trials'], 'trial')} for "
                "too many bad channels. They count as wrong."
            )
        if row["single_class"] is not None:
            yield f"The decoder predicts a single class: “{row['single_class']}” for every trial."
        if row["verdict"] == "withheld":
            yield f"No verdict. {self.why_withheld}"
        elif row["verdict"] != "above chance":
            relation = "is below" if row["verdict"] == "below chance" else "cannot be told from"
            unit = (
                f", tested over {counted(row['n_blocks'], unit_of(row))}" if row["n_blocks"] else ""
            )
            yield (
                f"The held-out {measure([self.search])} {relation} chance: {percent(row['score'])} "
                f"({percent(row['score_low'])} to {percent(row['score_high'])}) against "
                f"{percent(row['score_chance'])}{unit}."
            )
        seen = set(self.result.trials.true)
        absent = [name for n, name in enumerate(self.search.facts.classes) if n not in seen]
        if absent and len(seen) > 1:
            yield (
                f"The holdout has no trial of {listed(absent)}. Chance is that of a guess among "
                "its other classes, though the decoder chooses among all."
            )
        lopsided = row["chance"] > 1 / len(self.search.facts.classes) + _LOPSIDED
        if row["metric"] == "accuracy" and lopsided and row["withheld"] != "one class":
            yield (
                f"One class makes up {percent(row['chance'])} of the holdout, so accuracy flatters "
                f"a decoder that favours it. The balanced accuracy is "
                f"{percent(row['balanced_accuracy'])}."
            )

    @property
    def warnings(self) -> list[str]:
        row = self.row
        gap = row["cv_score"] - row["score"]
        # Across people, cross-validation scores single windows, and the holdout their votes.
        are_alike = row["withheld"] != "one class" and row["holdout"] != "people"
        if round(abs(gap), 9) < FAR_APART or not are_alike:
            return self.doubts
        cause = (
            "The holdout may differ from the training data, or the winner was lucky."
            if gap > 0
            else "The holdout may be easier than the training data, or one of them is small."
        )
        return [
            *self.doubts,
            f"Cross-validation ({percent(row['cv_score'])}) and the holdout "
            f"({percent(row['score'])}) are far apart. {cause}",
        ]


def outcomes(run: RunFolder) -> list[Outcome]:
    """What is to be quoted. A subject's outer folds are one outcome."""
    return [Outcome(search, result) for search in run.judged.values() if (result := search.result)]


def of_each_search(run: RunFolder) -> list[Outcome]:
    """`outcomes`, with each outer fold by itself."""
    return [Outcome(search, result) for search, result in run.results]


def notes_on(validated: Iterable[Outcome]) -> dict[str, str]:
    """Each note on a decoder, once, with the searches that it is about."""
    searches: dict[str, list[str]] = {}
    for outcome in validated:
        for note in outcome.result.notes:
            searches.setdefault(note, []).append(outcome.search.name)
    return {note: abridged(names) for note, names in searches.items()}


def by_subject(all_outcomes: list[Outcome]) -> dict[str, list[Outcome]]:
    """Each subject's outcomes, from the smallest fraction to the largest."""
    subjects: dict[str, list[Outcome]] = {outcome.search.subject: [] for outcome in all_outcomes}
    for outcome in sorted(all_outcomes, key=lambda outcome: outcome.search.fraction):
        subjects[outcome.search.subject].append(outcome)
    return subjects


def at_largest_fraction(all_outcomes: list[Outcome]) -> list[Outcome]:
    """One for each subject, so that each counts once."""
    return [by_fraction[-1] for by_fraction in by_subject(all_outcomes).values()]


def mean_interval(subjects: list[Outcome]) -> str:
    """Of the mean held-out score. For one subject, that is their own interval."""
    rows = [outcome.row for outcome in subjects]
    columns = (np.array([row[key] for row in rows]) for key in ("score", "score_low", "score_high"))
    low, high = interval_of_mean(*columns)
    return f"95% interval {percent(low)} to {percent(high)}"


def size_of_holdout(subjects: list[Outcome]) -> str:
    """Its trials, and the larger units that intervals and tests go by, if it has any."""
    rows = [outcome.row for outcome in subjects]
    n_units: Counter[str] = Counter()
    for row in rows:
        n_units[unit_of(row)] += row["n_blocks"] or row["n_trials"]
    noun = "window" if "episode" in n_units else "trial"
    trials = counted(sum(row["n_trials"] for row in rows), noun)
    if set(n_units) == {"trial"}:
        return trials
    units = (counted(n, "single trial" if unit == "trial" else unit) for unit, n in n_units.items())
    return f"{trials} {'from' if 'person' in n_units else 'in'} {listed(units)}"


def over_subjects(all_outcomes: list[Outcome]) -> dict[str, list[float]]:
    """The mean, the minimum, the quartiles and the maximum of each score that subjects have."""
    rows = pd.DataFrame(outcome.row for outcome in at_largest_fraction(all_outcomes))
    return {
        name: [scores.mean(), *scores.quantile([0, 0.25, 0.5, 0.75, 1])]
        for key, name in _SCORES.items()
        if key in rows and len(scores := rows[key].dropna().astype(float))
    }


def class_balance(all_searches: Iterable[SearchHistory]) -> str:
    """What was done about unequal classes, and which metric leads; empty if plain accuracy does."""
    searches, sentences = list(all_searches), []

    def where(some: list[SearchHistory]) -> str:
        return "" if len(some) == len(searches) else f" in {abridged(s.name for s in some)}"

    if weighted := [search for search in searches if search.facts.balanced]:
        counts = [c for search in weighted if (c := search.facts.class_counts)]
        ratio = max((max(c) / max(min(c), 1) for c in counts), default=None)
        bound = "up to " if len(counts) > 1 else ""
        extent = f" ({bound}{ratio:.1f} to 1)" if ratio else ""
        sentences.append(
            f"The classes were unequal{where(weighted)}{extent}, so training gave each class the "
            "same weight."
        )
    if chosen := [search for search in searches if search.facts.objective_chosen]:
        sentences.append(
            f"The objective{where(chosen)} was balanced accuracy, since plain accuracy would "
            "reward predicting the largest class."
        )
    if leading := [search for search in searches if search.metric == "balanced_accuracy"]:
        sentences.append(
            f"Scores{where(leading)} are balanced accuracies, that is, the mean recall of the "
            "classes."
        )
    return " ".join(sentences)
