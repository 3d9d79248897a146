"""The report's answers where people are classified."""

import numpy as np

from hpo import metrics
from hpo.data.files.people import is_control_group
from hpo.decoder.about import RESEARCH_ONLY
from hpo.metrics.intervals import auc_interval
from hpo.report.analysis import commands, findings
from hpo.report.analysis.findings import Answer
from hpo.report.analysis.outcomes import Outcome, at_largest_fraction
from hpo.report.analysis.wording import listed, p_equals, percent
from hpo.runs.folder import RunFolder


def on_the_result(run: RunFolder, outcomes: list[Outcome]) -> list[Answer]:
    """What leads the report, under any protocol."""
    answers = findings.on_the_holdout(outcomes)
    if paced := commands.paced_results(outcomes):
        on_windows, _, on_baseline = answers
        on_windows = on_windows._replace(question="How well does it decide single windows?")
        return [*commands.on_commands(paced, commands.asked_rate(run)), on_windows, on_baseline]
    if not (outcomes and outcomes[0].search.grouped.by_person):
        return answers
    _, on_chance, on_baseline = answers
    right, *others = on_people(run, outcomes)
    return [right, on_chance, *others, on_baseline]


def on_people(run: RunFolder, outcomes: list[Outcome]) -> list[Answer]:
    """Nothing unless the study is across people."""
    return [
        answer
        for outcome in at_largest_fraction(outcomes)
        if outcome.search.grouped.by_person
        for answer in (_right(outcome), _confounds(run), _recalls(outcome), *_area(outcome))
    ]


def _between(low: float, high: float) -> str:
    return f"{percent(low)} to {percent(high)}"


def _right(outcome: Outcome) -> Answer:
    row, grouped = outcome.row, outcome.search.grouped
    detail = f"Of {grouped.n_subjects} people, each held out once"
    if grouped.n_units > grouped.n_subjects:
        detail += " and decided once in each of their classes"
    detail += f"; 95% interval {_between(row['ci_low'], row['ci_high'])}."
    if row["metric"] == "balanced_accuracy":
        detail += (
            f" The balanced accuracy is {percent(row['score'])} "
            f"({_between(row['score_low'], row['score_high'])})."
        )
    question = "How many people are classified rightly?"
    return Answer(question, percent(row["accuracy"]), f"{detail} {RESEARCH_ONLY}")


def _recalls(outcome: Outcome) -> Answer:
    grouped, classes = outcome.search.grouped, outcome.search.facts.classes
    first = grouped.first_of_units
    true, hits = grouped.true[first], outcome.search.hits[first]
    shares, details = [], []
    for label, name in enumerate(classes):
        right = hits[true == label]
        within = metrics.wilson_interval(float(right.mean()), len(right) / grouped.inflation)
        shares.append(percent(right.mean()))
        details.append(f"{shares[-1]} of the {len(right)} in “{name}” ({_between(*within)})")
    if len(classes) > 2:
        return Answer("How many of each class?", ", ".join(shares), f"It finds {listed(details)}.")
    # The controls are the negative class, or else the first class is.
    negative = int(np.argmax([is_control_group(name) for name in classes]))
    return Answer(
        "Sensitivity and specificity?",
        f"{shares[1 - negative]} and {shares[negative]}",
        f"Sensitivity is {details[1 - negative]}. Specificity is {details[negative]}.",
    )


def _area(outcome: Outcome) -> list[Answer]:
    grouped, area = outcome.search.grouped, outcome.row["roc_auc"]
    if area is None:
        return []
    low, high = auc_interval(grouped[grouped.first_of_units], area)
    within = ", compared within people," if grouped.n_sessions > 1 else ""
    detail = f"The ROC-AUC of the mean probabilities{within} is {area:.3f}; 95% interval "
    return [Answer("ROC-AUC?", f"{area:.3f}", f"{detail}{low:.3f} to {high:.3f}.")]


def _confounds(run: RunFolder) -> Answer:
    question, rows = "Does something else tell the class?", run.manifest.get("confounds", [])
    if not (telling := [row for row in rows if row["tells_class"]]):
        tested = listed(row["name"] for row in rows)
        detail = f"The classes do not clearly differ in {tested}. " if rows else ""
        return Answer(question, "None found", f"{detail}What was not recorded cannot be tested.")
    described = listed(
        f"{row['name']} ({row['by_class']}; {p_equals(row['p_holm'])})" for row in telling
    )
    return Answer(
        question,
        f"Yes: {listed(row['name'] for row in telling)}",
        f"The classes also differ in {described}. The decoder may have learnt that, or its cause, "
        "in place of the class.",
    )
