"""The methods, in paragraphs, from what a run's journal says was done.

The study is read only for settings that cannot change once a run has results.
"""

from collections import Counter
from collections.abc import Iterator
from statistics import fmean
from typing import Any

from hpo.report.analysis import commands
from hpo.report.analysis.calibration import STARTS, calibration_of
from hpo.report.analysis.cautions import cut_short
from hpo.report.analysis.glossary import has_crops
from hpo.report.analysis.outcomes import (
    Outcome,
    at_largest_fraction,
    class_balance,
    mean_interval,
    notes_on,
    outcomes,
    size_of_holdout,
)
from hpo.report.analysis.symbols import right_symbols, symbol_curves
from hpo.report.analysis.wording import (
    BASELINES,
    OBJECTIVES,
    counted,
    counted_span,
    is_simulated,
    listed,
    measure,
    members,
    p_equals,
    percent,
    plural,
    span,
    unit_of,
    value_text,
)
from hpo.runs.folder import RunFolder
from hpo.runs.history import STOPPED_BY_A_TUNER, SearchHistory
from hpo.runs.records import SearchFacts
from hpo.study.space import Space

_SAMPLERS = {
    "optuna": "Optuna's tree-structured Parzen estimator (TPE)",
    "hyperopt": "Hyperopt's tree-structured Parzen estimator (TPE)",
}
_PROTOCOLS = {
    "per_subject": "Each subject had its own search",
    "pooled": "The subjects' trials were pooled in one search",
    "unseen_subject": "Each subject was held out in turn from a search on the others",
    "across_people": "Groups of people were held out in turn from a search on the others",
}
_HOLDOUTS = {
    "session": "recordings other than those trained on",
    "last part": "the last part of the recordings, and so no new session",
    "subject": "a subject absent from training",
    "people": "those of people absent from training",
    "block": "other stretches of the same recordings, and so no new session",
}
_FILTERS = {
    "butterworth": "Butterworth, order {order}",
    "chebyshev2": "Chebyshev II, order {order}",
    "fir": "FIR",
}
_SCALING = {
    "train": "Signals were scaled by statistics of each fold's training trials.",
    "session": "Each session was scaled by its own statistics, which uses the holdout's "
    "unlabelled signal.",
    "trial": "Each trial was scaled by its own statistics.",
}
_WINDOWS_OF_COMMANDS = (
    "Trials were overlapping windows that ended during a command, or that lay in idle time. A cue "
    "with the idle time after it made an episode."
)
_ADAPTATIONS = {
    "scale": "rescaling",
    "align": "Euclidean alignment",
    "batch_norm": "new batch-normalisation statistics",
}


def methods(run: RunFolder, space: Space, tuned: list[str]) -> str:
    """Paragraphs, with an empty line between them. Empty until there is a search to describe."""
    study, searches = run.study, list(run.searches.values())
    if not searches:
        return ""
    validated = outcomes(run)
    paced = commands.paced_results(validated)
    paragraphs = [
        _data(study, searches, simulated=is_simulated(run)),
        [
            *_candidates(run, space, tuned),
            class_balance(searches),
            *_cross_validation(study, searches),
        ],
        _validation(validated, space, keeps_default=study["validation"]["keep_default"]),
        [*_comparisons(validated), *_decision_times(run), *_calibration(run, validated)],
        _scores(validated),
        commands.method(paced, commands.asked_rate(run)) if paced else [],
        [_software(run)],
    ]
    texts = (" ".join(filter(None, sentences)) for sentences in paragraphs)
    return "\n\n".join(filter(None, texts))


def _software(run: RunFolder) -> str:
    """Every version that trained something, where a run was continued after an upgrade."""
    used: dict[str, dict[str, None]] = {}
    for command in run.commands:
        for name, version in command.versions.items():
            used.setdefault(name, {})[version] = None
    named = listed(f"{name} {' then '.join(versions)}" for name, versions in used.items())
    return named and f"Software: {named}."


def _data(
    study: dict[str, Any], searches: list[SearchHistory], *, simulated: bool
) -> Iterator[str]:
    facts, preprocess = [search.facts for search in searches], study["preprocess"]
    subjects = {search.subject for search in searches}
    n_subjects = (
        facts[0].n_subjects if study["protocol"] in ("pooled", "across_people") else len(subjects)
    )
    classes = list(dict.fromkeys(name for fact in facts for name in fact.classes))
    yield (
        f"We decoded {counted(len(classes), 'class')} ({listed(classes)}) from "
        f"{'simulated ' if simulated else ''}EEG of {counted(n_subjects, 'subject')}, with "
        f"{span(len(fact.ch_names) for fact in facts)} channels at "
        f"{span(fact.sfreq for fact in facts)} Hz."
    )
    yield _WINDOWS_OF_COMMANDS if study["self_paced"] else _trials(study["data"], facts)
    if study["protocol"] != "across_people":
        yield _sessions(facts)
    bands = {tuple(fact.band) if fact.band else None for fact in facts}
    applied = bands.pop() if len(bands) == 1 else None
    yield from _preprocessing(preprocess | ({"band": applied} if applied else {}))


def _trials(data: dict[str, Any], facts: list[SearchFacts]) -> str:
    seconds = span(round(fact.n_times / fact.sfreq, 3) for fact in facts)
    if data["window"]:
        return (
            f"Trials were windows of {seconds} s, cut every {data['step'] or data['window']:g} s "
            "from stretches that had one label each."
        )
    # Of trials that came already cut, or of one in each file, no cue need be known.
    if data["class_from"] or not (data["trial"] or any(fact.tmin for fact in facts)):
        return f"Trials lasted {seconds} s."
    event = "a flash" if data["speller"] else "the cue"
    starts = {fact.tmin for fact in facts}
    start = f"at {event}" if starts == {0} else f"{span(starts)} s from {event}"
    return f"Trials lasted {seconds} s and began {start}."


def _sessions(facts: list[SearchFacts]) -> str:
    if counts := [fact.n_sessions for fact in facts if fact.n_sessions]:
        noun = "session"
    else:
        noun, counts = "file", [[len(fact.files), len(fact.holdout_files)] for fact in facts]
    training, held_out = (counted_span(side, noun) for side in zip(*counts, strict=True))
    whose = "Each search's" if len(facts) > 1 else "The"
    if {fact.holdout for fact in facts} <= {"last part", "block"}:
        held_out = f"another part of the same {noun if training == f'1 {noun}' else 'recordings'}"
    return f"{whose} training trials came from {training}, and the held-out ones from {held_out}."


def _preprocessing(preprocess: dict[str, Any]) -> Iterator[str]:
    phase = "causal" if preprocess["causal"] else "zero-phase"
    design = f"{phase} {_FILTERS[preprocess['filter']].format(order=preprocess['order'])}"
    match preprocess["band"]:
        case "auto":
            yield (
                f"Any continuous recordings were filtered to 0.1-40 Hz ({design}); any trials that "
                "came already cut were not filtered."
            )
        case None | [None | 0, None]:
            yield "Signals were not band-pass filtered."
        case [low, None]:
            yield f"Signals were high-pass filtered at {low:g} Hz ({design})."
        case [None | 0, high]:
            yield f"Signals were low-pass filtered at {high:g} Hz ({design})."
        case [low, high]:
            yield f"Signals were filtered to {low:g}-{high:g} Hz ({design})."
    if preprocess["notch"]:
        yield f"Notch filters removed {listed(f'{hertz:g}' for hertz in preprocess['notch'])} Hz."
    if preprocess["resample"]:
        yield f"Signals were resampled to {preprocess['resample']:g} Hz."
    if preprocess["causal"]:
        yield "All preprocessing was causal: no decision used a sample after its trial's end."
    if preprocess["repair"]:
        yield (
            "In each trial, any flat, noisy or bridged channel was rebuilt from the others, by a "
            "regression fitted to the training trials."
        )
    if preprocess["reference"] == "average":
        yield "Signals were re-referenced to the common average."
    if preprocess["baseline"]:
        yield "The mean from {:g} to {:g} s was subtracted.".format(*preprocess["baseline"])
    if preprocess["reject"]:
        yield f"Training trials over {preprocess['reject']:g} µV peak to peak were rejected."
    yield _SCALING[preprocess["scale"]]


def _candidates(run: RunFolder, space: Space, tuned: list[str]) -> Iterator[str]:
    settings, searches = run.study["search"], list(run.searches.values())
    fractions = sorted({search.fraction for search in searches})
    shares = "" if fractions == [100] else f" on the earliest {listed(fractions)}% of the trials"
    n_trials = span(search.facts.n_trials for search in searches)
    protocol = _PROTOCOLS[run.study["protocol"]]
    if run.study["protocol"] == "per_subject" and len({s.subject for s in searches}) == 1:
        protocol = "We searched for the subject's best decoder"
    yield f"{protocol}{shares} ({n_trials} training trials)."
    if n_outer := Counter((s.subject, s.fraction) for s in searches if s.facts.outer_fold):
        yield (
            f"The whole search was repeated in each of {span(n_outer.values())} outer folds "
            "(nested cross-validation), and their held-out predictions were scored together."
        )
    tried = [candidate.values for search in searches for candidate in search.finished]
    if not tried:
        return
    counts: list[Counter[str]] = [Counter(c.origin for c in search.finished) for search in searches]
    sources = {
        "defaults": "with the space's defaults",
        "warm_start": "warm-started from the winners of earlier searches",
        "random": "drawn at random",
        "tpe": f"proposed by {_SAMPLERS.get(settings['sampler'])}",
        "tuner": "proposed by a Ray Tune Tuner",
    }
    parts = listed(
        f"{span(count[origin] for count in counts)} {words}"
        for origin, words in sources.items()
        if any(count[origin] for count in counts)
    )
    n_tried = span(len(search.finished) for search in searches)
    noun = "candidate" if n_tried == "1" else "candidates"
    yield (
        f"{'Each' if len(searches) > 1 else 'The'} search tried {n_tried} "
        f"{noun} of {listed(dict.fromkeys(v['model'] for v in tried))}, "
        f"with seed {settings['seed']}: {parts}."
    )
    yield "A candidate is a model with one value for each of its hyperparameters."
    yield cut_short(run)
    if space.strategy.by_model:
        yield (
            "Each model was tuned by itself, for the lowest cross-entropy of its cross-validated "
            "probabilities, once those were rescaled to be neither too sure nor too unsure."
        )
        if any(search.dropped for search in searches):
            yield (
                "As in successive halving, a model got no further candidates once the training "
                "trials showed that it was unlikely to get weight."
            )
    elif varied := [name for name in tuned if len({v[name] for v in tried if name in v}) > 1]:
        yield f"The candidates differed in {listed(varied)}."
    pinned = [
        f"{name} = {value_text(value)}"
        + ("" if all(name in values for values in tried) else " (where it applied)")
        for name, value in settings["fixed"].items()
        if name != "model" and any(name in values for values in tried)
    ]
    if pinned:
        yield f"We fixed {listed(pinned)}."


def _cross_validation(study: dict[str, Any], searches: list[SearchHistory]) -> Iterator[str]:
    finished = [candidate for search in searches for candidate in search.finished]
    if not finished:
        return
    if study["protocol"] == "unseen_subject":
        folds = "whole subjects"
    elif study["protocol"] == "across_people":
        folds = "whole people, stratified by class"
        yield (
            "Every person weighed the same in training and in cross-validation, by a number of "
            "trials that were spread evenly over their recordings."
        )
    elif study["search"]["folds"] == "sessions":
        folds = "whole recordings"
    elif study["self_paced"]:
        folds = "whole episodes, stratified by class and in order of time"
    elif study["data"]["speller"]:
        folds = "whole selections, in order of time"
    else:
        trials = "windows" if study["data"]["window"] else "whole trials"
        folds = f"{trials}, stratified by class and in order of time, without shuffling"
        if all(search.facts.whole_blocks for search in searches):
            folds += (
                ". If a class was recorded in long runs, each run stayed in one fold, unless it "
                "was the only one of its class"
            )
    objectives = " or ".join(sorted({OBJECTIVES[search.objective] for search in searches}))
    yield (
        f"Candidates were ranked by {objectives} in cross-validation with "
        f"{span(search.facts.n_folds for search in searches)} folds of {folds}."
    )
    if any(map(has_crops, finished)):
        yield "Networks saw shorter pieces of each trial (crops), which were cut after the split."
        yield (
            "A network's probabilities were the mean over a trial's crops."
            if any(candidate.calibration for candidate in finished)
            else "A trial's class was the majority vote of its crops."
        )
    statuses = Counter(candidate.status for candidate in finished)
    n_raced = sum(c.status == "pruned" and c.reason != STOPPED_BY_A_TUNER for c in finished)
    if n_stopped := statuses["pruned"] - n_raced:
        yield (
            f"The Tuner stopped {n_stopped:,} of {len(finished):,} candidates early; only one that "
            "ran every fold could win."
        )
    if n_raced:
        yield (
            "A candidate was stopped early once its first folds were so far behind those of the "
            f"best candidates that it was unlikely to catch up ({n_raced:,} of {len(finished):,}); "
            "only one that ran every fold could win."
        )
    if n_large := sum(not search.fits(c) for search in searches for c in search.finished):
        yield (
            f"{counted(n_large, 'candidate')} could not win, since the limit on weights was later "
            f"lowered to {study['search']['max_parameters']:,}."
        )
    if statuses["failed"]:
        yield f"{counted(statuses['failed'], 'candidate')} failed."


def _validation(validated: list[Outcome], space: Space, *, keeps_default: bool) -> Iterator[str]:
    if not (rows := [outcome.row for outcome in validated]):
        return
    searches = [search for o in validated for search in o.outer_folds or [o.search]]
    repeats, size = span(row["repeats"] for row in rows), members(searches)
    decoder = "best candidate" if size == "1 member" else f"decoder of {size}"
    if keeps_default and all(s.default and s.default.number in s.weights for s in searches):
        yield (
            "The decoder's members were the default candidate and the best of those that beat it "
            "in cross-validation."
        )
    if any(outcome.result.weighting for outcome in validated):
        yield (
            "Each candidate's probabilities were scaled by a temperature and class offsets, fitted "
            "to its cross-validated predictions."
        )
    if space.strategy.by_model:
        yield (
            "The decoder averaged the log-odds of each model's best candidates, with weights that "
            "fell exponentially with their cross-entropy."
        )
    n_held_out = span(len(search.held_out_trials.true) for search in searches)
    kinds = sorted({outcome.search.facts.holdout for outcome in validated})
    yield (
        f"{'Each' if len(searches) > 1 else 'The'} search's {decoder} was trained anew "
        f"{'once' if repeats == '1' else f'in {repeats} repeats'} and scored on "
        f"{n_held_out} held-out trials that the search never saw "
        f"({' or '.join(_HOLDOUTS[kind] for kind in kinds)})."
    )
    trainings = (outcome.result.training.items() for outcome in validated)
    if pinned := dict.fromkeys(f"{n} = {value_text(v)}" for pairs in trainings for n, v in pairs):
        yield f"In that training alone, we fixed {listed(pinned)}."
    if any(outcome.result.averages_crops for outcome in validated):
        yield (
            "The decoder decided by the mean log-odds of its networks, each of which averaged its "
            "probabilities over a trial's crops."
        )
    yield from _transfer(validated)
    yield from (f"{searches}: {note}" for note, searches in notes_on(validated).items())


def _comparisons(validated: list[Outcome]) -> Iterator[str]:
    if not (rows := [outcome.row for outcome in validated]):
        return
    yield statistics(validated)
    yield from _baselines(validated)
    if any(outcome.against_default for outcome in validated):
        yield (
            "To measure what the search gained, the default candidate (of several models, the best "
            "by cross-validation) was scored on the same held-out trials, and compared with the "
            "decoder by a two-sided paired sign-flip test."
        )
    if len(rows) > 1:
        yield "P-values are not corrected for the number of searches."
    for adaptation in dict.fromkeys(filter(None, (row.get("adaptation") for row in rows))):
        method, _, causal = adaptation.partition(", ")
        has_batch_norm = any(outcome.result.has_batch_norm for outcome in validated)
        used = [step for step in method.split("+") if step != "batch_norm" or has_batch_norm]
        steps = listed(_ADAPTATIONS[step] for step in used) or "no change"
        signal = "only the trials so far" if causal else "all of its trials"
        yield (
            f"Results marked as adapted applied {steps} to the holdout, "
            f"using {signal} but no labels."
        )


def _scores(validated: list[Outcome]) -> Iterator[str]:
    if not (subjects := at_largest_fraction(validated)):
        return
    rows, name = [outcome.row for outcome in subjects], measure(o.search for o in subjects)
    score, chance = (percent(fmean(row[key] for row in rows)) for key in ("score", "score_chance"))
    lead = "The" if len(rows) == 1 else f"Over {len(rows)} subjects, the mean"
    if any(outcome.search.fraction < 100 for outcome in validated):
        shares = span(outcome.search.fraction for outcome in subjects)
        lead = f"With {shares}% of the training trials, {lead[0].lower()}{lead[1:]}"
    yield (
        f"{lead} held-out {name} was {score} ({mean_interval(subjects)}; "
        f"{size_of_holdout(subjects)}), where chance was {chance}."
    )
    tested = [row for row in rows if row["verdict"] != "withheld"]
    n_above = sum(row["verdict"] == "above chance" for row in rows)
    if len(rows) > 1:
        yield "That interval joins the subjects' own (MOVER), and so holds for these subjects only."
        if tested:
            yield f"Of {len(tested)} tested, {n_above} scored significantly above chance."
    elif tested:
        relation = "significantly above" if n_above else "not shown to be above"
        yield f"It was {relation} chance ({p_equals(rows[0]['p_chance'])})."
    if all(outcome.against_baseline for outcome in subjects):
        yield f"The baseline scored {percent(fmean(row['baseline_score'] for row in rows))}."
    if curves := symbol_curves(validated):
        yield f"Those scores are of single flashes. With all repetitions, {right_symbols(curves)}."


def _transfer(validated: list[Outcome]) -> Iterator[str]:
    if n_pretrained := sum(outcome.result.pretrained for outcome in validated):
        some = f" ({n_pretrained} of {len(validated)} decoders)"
        if n_pretrained == len(validated):
            some = ""
        yield f"Networks were pretrained on other subjects, then fine-tuned{some}."
    if joined := [outcome for outcome in validated if outcome.result.inherited]:
        models = dict.fromkeys(m["model"] for outcome in joined for m in outcome.result.inherited)
        weights = span(round(100 * outcome.row["transfer_weight"]) for outcome in joined)
        yield (
            f"A decoder's members included models at their defaults ({listed(models)}) that were "
            "fitted to other subjects' training sessions alone, and weighted by leaving those "
            "subjects out. Together they had a weight that fell with the number of the subject's "
            f"training trials, and with their loss on those trials ({weights}%)."
        )


def _decision_times(run: RunFolder) -> Iterator[str]:
    table = run.table("decision_times")
    if len(table):
        times = listed(f"{seconds:g}" for seconds in sorted(set(table.seconds)))
        yield (
            f"Each decoder's members were also fitted to the first {times} s of causally filtered "
            "trials, and scored on as much of the held-out trials."
        )
    if table.itr.notna().any():
        yield "The time of the highest information transfer rate was chosen by cross-validation."


def _calibration(run: RunFolder, validated: list[Outcome]) -> Iterator[str]:
    if not (calibration := calibration_of(run.table("calibration"), validated)):
        return
    sizes = sorted({n for curve in calibration.curves.values() for n in curve.index})
    yield (
        f"For the calibration curves, decoders were calibrated on each subject's earliest "
        f"{listed(sizes)} trials {calibration.of_which_class}, or on all where there were fewer, "
        f"starting {listed(STARTS[start] for start in calibration.curves)}."
    )
    if "earlier_sessions" in calibration.curves:
        yield "The last took those trials from the holdout, and was scored on the rest of it."


def statistics(validated: list[Outcome]) -> str:
    """How the held-out scores, their intervals and their tests were found."""
    rows, name = [outcome.row for outcome in validated], measure(o.search for o in validated)
    averaged = ", averaged over the repeats," if any(row["repeats"] > 1 for row in rows) else ""
    plain = all(row["metric"] == "accuracy" and not row["n_blocks"] for row in rows)
    size = "number of trials" if plain else "effective number of independent trials"
    sentences = [f"We report {name}{averaged} with a 95% Wilson interval on the {size}."]
    if "selection" in map(unit_of, rows):
        sentences.append(
            "Intervals and tests kept each selection's flashes together. A symbol was chosen by "
            "the sum of its flashes' log-odds."
        )
    elif "episode" in map(unit_of, rows):
        sentences.append("Intervals and tests of windows kept each episode's together.")
    elif any(row["holdout"] == "people" for row in rows):
        sentences.append("Intervals and tests took people as their units.")
    elif units := sorted({plural(unit_of(row)) for row in rows if row["n_blocks"]}):
        sentences.append(
            f"Where held-out trials came in {listed(units)} of one class, intervals and tests "
            f"took the {listed(units)} as their units."
        )
    if any(row["holdout"] == "people" for row in rows):
        sentences.append("A person's class was that of their trials' highest mean probability.")
    elif any(row["n_sessions"] > row["n_subjects"] for row in rows):
        sentences.append("Scores, chance and tests were taken within each recording session.")
    elif any(row["n_subjects"] > 1 for row in rows):
        sentences.append("Scores, chance and tests were taken within subjects.")
    if any(outcome.outer_folds for outcome in validated):
        sentences.append(
            "Since outer folds share training data, intervals and tests allowed for twice the "
            "variance of independent units."
        )
    chances = {
        "accuracy": "the share of the holdout's largest class",
        "balanced_accuracy": "one over the number of held-out classes",
    }
    if tests := sorted({row["test"] for row in rows if row["test"]}):
        levels = " or ".join(chances[metric] for metric in sorted({row["metric"] for row in rows}))
        sentences.append(f"Chance is {levels}, tested by a one-sided {' or '.join(tests)} test.")
    if withheld := [outcome.search.name for outcome in validated if outcome.why_withheld]:
        sentences.append(f"The holdout of {listed(withheld)} allowed no test against chance.")
    return " ".join(sentences)


def _baselines(validated: list[Outcome]) -> Iterator[str]:
    names = list(dict.fromkeys(name for o in validated for name in o.result.baselines))
    if not names:
        return
    ran = listed(BASELINES.get(name, name) for name in names)
    sentence = f"As {'baselines' if names[1:] else 'a baseline'} we ran {ran}"
    sentence += " on the same trials and folds"
    tested = [o for o in validated if o.against_baseline not in (None, "no verdict")]
    if units := sorted({_paired_by(outcome) for outcome in tested}):
        sentence += (
            f", and compared {'the best by cross-validation' if names[1:] else 'it'} with the "
            f"decoder by a two-sided sign-flip test, paired by held-out {' or '.join(units)}"
        )
    if len({outcome.search.subject for outcome in validated}) > 1 and units:
        sentence += ", and overall by the same test paired by subject"
    yield f"{sentence}."


def _paired_by(outcome: Outcome) -> str:
    return "subject" if outcome.result.paired_by_subject else unit_of(outcome.row)
