"""Runs whose journals are made up, with planted effects: Adam and a rate near 1e-3 are good."""

import math

import numpy as np
from scipy import stats

from hpo.data.notes import Kind, Note
from hpo.runs.folder import RunFolder
from hpo.runs.writer import open_run
from hpo.study import load_study
from hpo.study.space import Space
from tests.support import FORMAT_1_FACTS, write_line

KAYA_CHANNELS = [
    *("Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2", "A1", "A2"),
    *("F7", "F8", "T3", "T4", "T5", "T6", "Fz", "Cz", "Pz"),
]
BALANCED = {"objective": "balanced_accuracy"}
SIMULATED = (Note(Kind.SIMULATED, "simulated signals, not real EEG.", place="a.mat"),)
SMALL_SPACE = {
    "parameters": {
        "optimizer": ["adam", "sgd"],
        "learning_rate": {"range": [1e-5, 1e-2], "log": True, "default": 1e-3},
        "pooling": "max",
    }
}


def simulate_run(
    path,
    *,
    subjects=("A",),
    fractions=(100,),
    candidates=12,
    classes=("left", "right"),
    ch_names=KAYA_CHANNELS,
    n_holdout=120,
    accuracy=0.8,
    validated=True,
    failing=0.05,
    true=None,
    predicted=None,
    effect=1.0,
    facts=(),
    recordings=(),
    notes=SIMULATED,
    seed=0,
    search=(),
    **settings,
):
    """`search` and `settings` go into the study; `accuracy` is that of the holdout.

    `true` and `predicted` replace the holdout's labels and each repeat's answers. An `effect` of 0
    makes the candidates' scores pure noise.
    """
    if true is None:
        true = np.arange(n_holdout) % len(classes)
    more_facts = dict(facts)
    study = load_study(
        {
            "name": "made-up",
            "data": {"subjects": {s: {"train": "a.mat", "holdout": "b.mat"} for s in subjects}},
            "search": {"space": SMALL_SPACE, "candidates": max(candidates, 1), **dict(search)},
            **settings,
        }
    )
    random = np.random.default_rng(seed)
    with open_run(path, study, dict(recordings), list(notes)) as run:
        for subject in subjects:
            for fraction in fractions:
                name = f"{subject}{'-' if subject[-1].isdigit() else ''}{fraction}"
                facts = (
                    FORMAT_1_FACTS
                    | {
                        "n_trials": 4 * fraction,
                        "n_holdout": len(true),
                        "classes": list(classes),
                        "ch_names": list(ch_names),
                        "sfreq": 200.0,
                        "n_times": 200,
                    }
                    | more_facts
                )
                write_line(
                    run, "search", search=name, subject=subject, fraction=fraction, facts=facts
                )
                for draw in range(candidates):
                    _candidate(run, name, draw, random, failing, effect)
                if validated and run.searches[name].winner:
                    skill = accuracy - (100 - fraction) / 600
                    _validate(run, name, random, skill, np.array(true), predicted, study.ensemble)
        run.enter_stage("search")
        run.enter_stage("finished" if validated else "searched")
    return RunFolder(path)


def _candidate(run, name, draw, random, failing, effect):
    def pick(key, parameter):
        if draw == 0:
            return parameter.default
        if parameter.choice:
            return parameter.choice[random.integers(len(parameter.choice))]
        if parameter.log:
            return math.exp(random.uniform(*np.log(parameter.range)))
        return random.uniform(*parameter.range)

    settings, where = run.study["search"], {"search": name, "draw": draw}
    values = Space.model_validate(settings["space"]).draw(pick, settings["fixed"])
    write_line(run, "draw", **where, values=values)
    if random.random() < failing:
        write_line(run, "end", **where, status="failed", reason="The loss became <NaN>.")
        return
    skill = 0.8 - effect * 0.2 * (values.get("optimizer") == "sgd") + random.normal(0, 0.02)
    skill -= effect * 0.03 * abs(math.log10(values.get("learning_rate", 1e-3)) + 3)
    pruned = draw > 2 and skill < 0.74
    for fold in range(3 if pruned else 10):
        score = float(skill + random.normal(0, 0.03))
        metrics = {"accuracy": score, "balanced_accuracy": score, "kappa": 2 * score - 1}
        write_line(
            run,
            "fold",
            **where,
            fold=fold,
            **metrics,
            loss=1.2 - score,
            seconds=1.5,
            n_parameters=4321,
        )
    if pruned:
        estimate = {"loss": skill - 1.2, "kappa": 2 * skill - 1}.get(settings["objective"], skill)
        write_line(run, "end", **where, status="pruned", reason="cannot win", estimate=estimate)
    else:
        write_line(run, "end", **where, status="complete")


def _validate(run, name, random, skill, true, answers, ensemble, repeats=3):
    search = run.searches[name]
    k, n = len(search.facts.classes), search.facts.n_holdout

    def guesses(share):
        wrong = (true + random.integers(1, k, n)) % k
        return np.where(random.permutation(n) < round(share * n), true, wrong)

    def scores(predicted, prefix=""):
        accuracy = float(np.mean(predicted == true))
        low, high = stats.binomtest(round(accuracy * n), n).proportion_ci(method="wilson")
        kappa = (accuracy - 1 / k) / (1 - 1 / k)
        row = {"accuracy": accuracy, "kappa": kappa, "ci_low": float(low), "ci_high": float(high)}
        return {prefix + key: value for key, value in row.items()}

    predicted = np.array([guesses(skill) if answers is None else answers for _ in range(repeats)])
    adapted = {"adapted_predicted": guesses(skill + 0.05).tolist()} if run.study["adapt"] else {}
    confusion = np.zeros((k, k), int)
    for repeat, each in enumerate(predicted):
        np.add.at(confusion, (true, each), 1)
        p = np.eye(k)[each].tolist()
        said = (
            {"predicted": each.tolist(), "p": p} | adapted | ({"adapted_p": p} if adapted else {})
        )
        write_line(run, "repeat", search=name, key="k", repeat=repeat, **said)
    rival = guesses(0.7)
    rival_row = {"cv_accuracy": 0.72, "balanced_accuracy": 0.7} | scores(rival)
    write_line(
        run, "baseline", search=name, baseline="csp_lda", row=rival_row, predicted=rival.tolist()
    )
    row = scores(predicted)
    chance = float(np.bincount(true).max() / n)
    row |= {
        "cv_accuracy": search.winner.mean("accuracy"),
        "accuracy_std": 0.01,
        "soft_accuracy": row["accuracy"],
        "balanced_accuracy": row["accuracy"],
        "chance": chance,
        "n_trials": n,
        "repeats": repeats,
        "roc_auc": 0.88 if k == 2 else None,
        "itr": 12.5,
        "p_chance": float(stats.binom.sf(round(row["accuracy"] * n) - 1, n, chance)),
        "holdout": "session",
        "ensemble": len(search.members(ensemble)),
        "transfer": run.study["transfer"],
        "uses_holdout_signal": run.study["preprocess"]["scale"] == "session",
        "baseline": "csp_lda",
        "baseline_cv_accuracy": 0.72,
        "baseline_accuracy": rival_row["accuracy"],
    }
    if run.study["adapt"]:
        row |= {"adaptation": "align"} | scores(adapted["adapted_predicted"], "adapted_")
    steps = np.arange(20, 601, 20)
    losses = 0.2 + 0.5 * np.exp(-steps / 150) + random.normal(0, 0.02, (repeats, len(steps)))
    gain = np.abs(np.fft.rfft(random.normal(size=(30, 9)), 128))
    write_line(
        run,
        "result",
        search=name,
        key="k",
        ensemble=ensemble,
        members=search.members(ensemble),
        trials={"file": ["b.mat"] * n, "trial": list(range(n)), "true": true.tolist()},
        confusion=confusion.tolist(),
        curves=[
            {"step": steps.tolist(), "loss": loss.tolist(), "accuracy": (1.1 - loss).tolist()}
            for loss in losses
        ],
        filters={
            "frequencies": np.fft.rfftfreq(128, 1 / 200).tolist(),
            "gain": (gain / gain.max(axis=1, keepdims=True)).tolist(),
        },
        electrodes=random.dirichlet([3] * len(search.facts.ch_names)).tolist(),
        row=row,
    )
