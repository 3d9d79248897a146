"""The methods paragraph, from a run's settings and from what its searches really did."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from hpo.report.wording import BASELINES, OBJECTIVES, counted, is_simulated, listed, value_text
from hpo.runs.folder import RunFolder
from hpo.runs.history import SearchHistory
from hpo.study.space import Space

_SAMPLERS = {
    "optuna": "Optuna's tree-structured Parzen estimator (TPE)",
    "hyperopt": "Hyperopt's tree-structured Parzen estimator (TPE)",
    "random": "random search",
}
_PROTOCOLS = {
    "per_subject": "Each subject had its own search",
    "pooled": "The subjects' trials were pooled in one search",
    "unseen_subject": "Each subject was held out in turn from a search on the others",
}
_HOLDOUTS = {
    "session": "separate sessions",
    "last part": "the last part of the recordings, and so no new session",
    "subject": "a subject absent from training",
}
_FILTERS = {
    "butterworth": "zero-phase Butterworth, order {order}",
    "chebyshev2": "zero-phase Chebyshev II, order {order}",
    "fir": "zero-phase FIR",
}
_SCALING = {
    "train": "Signals were scaled by statistics of each fold's training trials.",
    "session": "Each session was scaled by its own statistics, which uses the holdout's "
    "unlabelled signal.",
    "trial": "Each trial was scaled by its own statistics.",
}
_ADAPTATIONS = {
    "scale": "rescaling",
    "align": "Euclidean alignment",
    "batch_norm": "new batch-normalisation statistics",
}


def methods(run: RunFolder, space: Space, tuned: list[str]) -> str:
    """Empty until the run has a search to describe."""
    study, searches = run.study, list(run.searches.values())
    if not searches:
        return ""
    versions = run.manifest["versions"]
    return " ".join(
        [
            *_data(study, searches, simulated=is_simulated(run)),
            *_search(study, searches, space, tuned),
            *_validation(study, searches),
            f"Software: {listed(f'{name} {version}' for name, version in versions.items())}.",
        ]
    )


def _span(numbers: Iterable[float]) -> str:
    low, *_, high = sorted([*numbers] * 2)
    return f"{low:,g}" if low == high else f"{low:,g} to {high:,g}"


def _data(
    study: dict[str, Any], searches: list[SearchHistory], *, simulated: bool
) -> Iterator[str]:
    facts, preprocess = [search.facts for search in searches], study["preprocess"]
    subjects = {search.subject for search in searches}
    n_subjects = facts[0]["n_subjects"] if study["protocol"] == "pooled" else len(subjects)
    classes = list(dict.fromkeys(name for fact in facts for name in fact["classes"]))
    yield (
        f"We decoded {counted(len(classes), 'class')} ({listed(classes)}) from "
        f"{'simulated ' if simulated else ''}EEG of {counted(n_subjects, 'subject')}, with "
        f"{_span(len(fact['ch_names']) for fact in facts)} channels at "
        f"{_span(fact['sfreq'] for fact in facts)} Hz. Trials lasted "
        f"{_span(round(fact['n_times'] / fact['sfreq'], 3) for fact in facts)} s and began "
        f"{_span(fact['tmin'] for fact in facts)} s from the cue."
    )
    yield from _preprocessing(preprocess)


def _preprocessing(preprocess: dict[str, Any]) -> Iterator[str]:
    design = _FILTERS[preprocess["filter"]].format(order=preprocess["order"])
    match preprocess["band"]:
        case "auto":
            yield (
                f"Continuous recordings were filtered to 0.1-40 Hz ({design}); trials that came "
                "already cut were not filtered."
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
    if preprocess["reference"] == "average":
        yield "Signals were re-referenced to the common average."
    if preprocess["baseline"]:
        yield "The mean from {:g} to {:g} s was subtracted.".format(*preprocess["baseline"])
    if preprocess["reject"]:
        yield f"Training trials over {preprocess['reject']:g} µV peak to peak were rejected."
    yield _SCALING[preprocess["scale"]]


def _search(
    study: dict[str, Any], searches: list[SearchHistory], space: Space, tuned: list[str]
) -> Iterator[str]:
    settings, fixed = study["search"], study["search"]["fixed"]
    fractions = sorted({search.fraction for search in searches})
    shares = "" if fractions == [100] else f" on the earliest {listed(fractions)}% of the trials"
    n_trials = _span(search.facts["n_trials"] for search in searches)
    yield f"{_PROTOCOLS[study['protocol']]}{shares} ({n_trials} training trials)."
    models = [fixed["model"]] if "model" in fixed else space.models
    yield (
        f"A search tried {_span(len(search.finished) for search in searches)} candidates of "
        f"{listed(models)}: first the space's defaults, then values proposed by "
        f"{_SAMPLERS[settings['sampler']]} with seed {settings['seed']}"
        + (f", over {listed(tuned)}." if tuned else ".")
    )
    if settings["warm_start"]:
        yield "Searches were warm-started from the best candidates of earlier searches."
    if pinned := [f"{name} = {value_text(v)}" for name, v in fixed.items() if name != "model"]:
        yield f"We fixed {listed(pinned)}."
    if study["protocol"] == "unseen_subject":
        folds = "whole subjects"
    elif settings["folds"] == "sessions":
        folds = "whole sessions"
    else:
        folds = "whole trials, stratified by class, in unshuffled blocks of time"
    yield (
        f"Candidates were ranked by {OBJECTIVES[settings['objective']]} in cross-validation with "
        f"{_span(search.facts['n_folds'] for search in searches)} folds of {folds}. Crops were "
        "cut after the split, and a trial's class was the majority vote of its crops."
    )
    statuses = Counter(c.status for search in searches for c in search.finished)
    if settings["pruning"]:
        yield (
            "A candidate was stopped early once its paired fold differences to the best so far "
            f"made a win implausible ({statuses['pruned']:,} of {statuses.total():,}); only one "
            "that ran every fold could win."
        )
    if statuses["failed"]:
        yield f"{counted(statuses['failed'], 'candidate')} failed."


def _validation(study: dict[str, Any], searches: list[SearchHistory]) -> Iterator[str]:
    rows = [search.result["row"] for search in searches if search.result]
    if not rows:
        return
    members = _span(row["ensemble"] for row in rows)
    decoder = "winner" if members == "1" else f"ensemble of the best {members} candidates"
    kinds = sorted({search.facts["holdout"] for search in searches if search.result})
    yield (
        f"Each search's {decoder} was trained from new weights in "
        f"{counted(max(row['repeats'] for row in rows), 'repeat')} and scored on "
        f"{_span(row['n_trials'] for row in rows)} held-out trials that no search saw "
        f"({' or '.join(_HOLDOUTS[kind] for kind in kinds)})."
    )
    if any(row.get("transfer") for row in rows):
        yield "Networks were pretrained on the other subjects, then fine-tuned."
    yield (
        "We report the mean accuracy over repeats with a 95% Wilson interval on the number of "
        "trials. Chance is the share of the holdout's largest class, tested by a one-sided "
        "binomial test."
    )
    if names := list(dict.fromkeys(name for search in searches for name in search.baselines)):
        choice = "the best by cross-validation" if len(names) > 1 else "it"
        yield (
            f"As a baseline we ran {listed(BASELINES.get(name, name) for name in names)} on the "
            f"same trials and folds, and compared {choice} with the network by a two-sided "
            "sign-flip test, paired by held-out trial. P-values are not corrected for the number "
            "of searches."
        )
    if adapt := study["adapt"]:
        steps = listed(_ADAPTATIONS[step] for step in adapt["method"].split("+"))
        signal = "only the trials so far" if adapt["causal"] else "all of its trials"
        yield (
            f"Results marked as adapted applied {steps} to the holdout, "
            f"using {signal} but no labels."
        )
