"""A search's result: its decoder's repeats and its baselines, scored on the holdout's labels."""

from collections.abc import Sequence

import numpy as np

from hpo.metrics import GroupedLabels, columns, confusion
from hpo.metrics.symbols import score_symbols
from hpo.runs.history import SearchHistory
from hpo.runs.journal import Record
from hpo.search.plan import Split
from hpo.study import Study


def build_result(
    study: Study,
    split: Split,
    search: SearchHistory,
    repeats: Sequence[Record],
    baselines: list[str],
) -> Record:
    """The fields of the journal's `result` record. `baselines` names those that have a score."""
    holdout, first = split.holdout, repeats[0]
    grouped, choice = GroupedLabels.of_trials(holdout), search.choice(study.ensemble)
    predicted = np.array([repeat["predicted"] for repeat in repeats])
    result: Record = {
        "search": search.name,
        "key": first["key"],
        "ensemble": study.ensemble,
        **{key: choice[key] for key in ("members", "weighting") if key in choice},
        "row": _row(study, split, search, repeats, baselines),
        "notes": [*first.get("notes", ()), *_note_on_size(study, len(choice["members"]))],
        "baselines": baselines,
        "subjects": columns.by_subject(grouped, holdout.subjects, predicted, search.metric),
        "confusion": confusion(holdout.labels, predicted, len(holdout.classes)).tolist(),
        "trials": {
            "file": holdout.files.tolist(),
            "trial": holdout.numbers.tolist(),
            "subject": holdout.subjects.tolist(),
            "session": holdout.sessions.tolist(),
            "true": holdout.labels.tolist(),
        },
        "curves": [repeat["curve"] for repeat in repeats if repeat["curve"]],
        "filters": first.get("filters"),
        "electrodes": first.get("electrodes"),
    }
    if holdout.blocks.max() >= 0:
        result["trials"]["group"] = holdout.groups.tolist()
        result["trials"]["stimulus"] = holdout.stimuli.tolist()
    if speller := study.data.speller:
        probabilities = np.array([repeat["p"] for repeat in repeats])
        result["symbols"] = score_symbols(holdout, probabilities, speller)
    for key in ("inherited", "pretrained", "has_batch_norm"):
        if key in first:
            result[key] = first[key]
    return result


def _note_on_size(study: Study, n_members: int) -> list[str]:
    # A space that lists models asks for no particular number of members.
    by_model = study.search.strategy.by_model
    n_asked = study.validation.ensemble if by_model else study.ensemble
    if n_asked is None or n_members >= n_asked:
        return []
    return [
        f"The ensemble has {n_members} of the {n_asked} members asked for, since no more "
        "candidates ran every fold."
    ]


def _row(
    study: Study,
    split: Split,
    search: SearchHistory,
    repeats: Sequence[Record],
    baselines: list[str],
) -> Record:
    holdout, metric, winner = split.holdout, search.metric, search.ranking[0]
    grouped, choice = GroupedLabels.of_trials(holdout), search.choice(study.ensemble)
    predicted = np.array([repeat["predicted"] for repeat in repeats])
    probabilities = np.array([repeat["p"] for repeat in repeats])
    inherited = repeats[0].get("inherited", [])
    members = [search.numbered(number).values for number in choice["members"]] + inherited
    is_pretrained = repeats[0].get("pretrained", bool(split.plan.others_for(members)))
    # A decision is due once the member that looks furthest into the trial has its samples.
    ends = [values.get("trial_end") for values in members]
    seconds = max(holdout.duration if end is None else end - holdout.tmin for end in ends)
    row = columns.of_decoder(grouped, predicted, metric, holdout.classes, seconds)
    row |= columns.of_probabilities(grouped, probabilities)
    row |= {
        "cv_accuracy": winner.mean("accuracy"),
        "cv_score": winner.mean(metric),
        "holdout": split.holdout_kind,
        "ensemble": len(members),
        "transfer": bool(inherited or is_pretrained),
        "uses_holdout_signal": split.plan.normalisation == "session",
    }
    if inherited:
        row["transfer_weight"] = sum(member["weight"] for member in inherited)
    if "cv_score" in choice:
        row["optimistic_ensemble_cv_score"] = choice["cv_score"]
    row["baseline"] = baseline = _best_baseline(search, baselines)
    baseline_row = search.baseline_row(baseline) if baseline else {}
    for key in ("cv_accuracy", "accuracy", "cv_score"):
        row[f"baseline_{key}"] = baseline_row.get(key)
    baseline_predicted = search.baselines[baseline]["predicted"] if baseline else None
    row |= columns.over_baseline(grouped, predicted, baseline_predicted, metric)
    if study.adapt:
        adapted = np.array([repeat["adapted_predicted"] for repeat in repeats])
        scores = columns.held_out(grouped, adapted, metric)
        row["adaptation"] = str(study.adapt)
        row |= {f"adapted_{name}": value for name, value in scores.items()}
    return row


def _best_baseline(search: SearchHistory, names: list[str]) -> str | None:
    """The baseline to beat is chosen as the winner was: by cross-validation."""
    rows = {name: search.baseline_row(name) for name in names}
    # An earlier release kept only a baseline's accuracy.
    key = "cv_accuracy" if any(row["cv_score"] is None for row in rows.values()) else "cv_score"
    return max(rows, key=lambda name: rows[name][key], default=None)
