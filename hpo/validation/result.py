"""A search's result: its decoder's repeats and its baselines, scored on the holdout's labels."""

from collections.abc import Sequence

import numpy as np

from hpo.metrics import columns, confusion
from hpo.metrics.commands import judge_commands
from hpo.metrics.symbols import score_symbols
from hpo.runs.history import SearchHistory, decisions
from hpo.runs.records import HeldOutTrials, RepeatRecord, ResultRecord, Row, Symbols
from hpo.search.plan import Split
from hpo.study import Study
from hpo.validation.default import default_candidate
from hpo.validation.finalists import finalists


def build_result(
    study: Study,
    split: Split,
    search: SearchHistory,
    repeats: Sequence[RepeatRecord],
    baselines: list[str],
) -> ResultRecord:
    """`baselines` names those that have a score."""
    holdout, first = split.holdout, repeats[0]
    grouped, choice = split.grouped, search.choice(study.ensemble)
    predicted = np.array([repeat.predicted for repeat in repeats])
    trials = HeldOutTrials(
        file=holdout.files.tolist(),
        trial=holdout.numbers.tolist(),
        subject=holdout.subjects.tolist(),
        session=holdout.sessions.tolist(),
        true=holdout.labels.tolist(),
        units=split.holdout_units,
    )
    symbols = None
    if speller := study.data.speller:
        probabilities = np.array([repeat.p for repeat in repeats], float)
        symbols = Symbols(**score_symbols(holdout, probabilities, speller))
    chosen = finalists(study, search)
    return ResultRecord(
        search=search.name,
        key=first.key,
        ensemble=study.ensemble,
        members=choice.members,
        weighting=choice.weighting,
        training=chosen.training,
        averages_crops=chosen.averages_crops,
        row=_row(study, split, search, repeats, baselines),
        subjects=columns.by_subject(grouped, holdout.subjects, predicted, search.metric),
        baselines=baselines,
        paired_by_subject=grouped.n_subjects > 1,
        trials=trials,
        confusion=confusion(holdout.labels, predicted, len(holdout.classes)).tolist(),
        curves=[repeat.curve for repeat in repeats if repeat.curve],
        symbols=symbols,
        inherited=first.inherited,
        pretrained=first.pretrained,
        notes=[*first.notes, *chosen.notes, *_note_on_members(study, search, choice.members)],
        filters=first.filters,
        electrodes=first.electrodes,
        has_batch_norm=first.has_batch_norm,
    )


def _note_on_members(study: Study, search: SearchHistory, members: list[int]) -> list[str]:
    if study.validation.keep_default:
        if search.default and search.default.number in members:
            return []
        return [
            "The default candidate is no member of the decoder, since it did not run every fold."
        ]
    n_members = len(members)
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
    repeats: Sequence[RepeatRecord],
    baselines: list[str],
) -> Row:
    holdout, metric, winner = split.holdout, search.metric, search.ranking[0]
    grouped, choice = split.grouped, search.choice(study.ensemble)
    predicted = decisions(grouped, repeats)
    probabilities = np.array([repeat.p for repeat in repeats], float)
    inherited = repeats[0].inherited
    members = [search.numbered(number).values for number in choice.members] + inherited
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
        "transfer": bool(inherited or repeats[0].pretrained),
        "uses_holdout_signal": split.plan.normalisation == "session",
    }
    if inherited:
        row["transfer_weight"] = sum(member["weight"] for member in inherited)
    if choice.cv_score is not None:
        row["optimistic_ensemble_cv_score"] = choice.cv_score
    row["baseline"] = baseline = _best_baseline(search, baselines)
    baseline_row = search.baselines[baseline].row if baseline else {}
    for key in ("cv_accuracy", "accuracy", "cv_score"):
        row[f"baseline_{key}"] = baseline_row.get(key)
    baseline_predicted = search.baselines[baseline].predicted if baseline else None
    row |= columns.over_baseline(grouped, predicted, baseline_predicted, metric)
    default = default_candidate(study, search, split.plan.shape)
    if default and (default_predicted := default.predictions(search)):
        row["default_model"] = default.values["model"]
        row |= columns.over_baseline(grouped, predicted, default_predicted, metric, name="default")
    if sent := repeats[0].commands:
        row |= {"window": holdout.duration, "threshold": sent.threshold}
        row |= judge_commands(sent.tracks)
    if study.adapt:
        adapted = np.array([repeat.adapted_predicted for repeat in repeats])
        scores = columns.held_out(grouped, adapted, metric)
        row["adaptation"] = str(study.adapt)
        row |= {f"adapted_{name}": value for name, value in scores.items()}
    return row


def _best_baseline(search: SearchHistory, names: list[str]) -> str | None:
    """The baseline to beat is chosen as the winner was: by cross-validation."""
    rows = {name: search.baselines[name].row for name in names}
    # A baseline from release 1.0 has no cross-validated score but its accuracy.
    key = "cv_accuracy" if any(row["cv_score"] is None for row in rows.values()) else "cv_score"
    return max(rows, key=lambda name: rows[name][key], default=None)
