"""What a saved decoder says of how it was made, unless by a search and its validation."""

import numpy as np

from hpo.data.trials import Trials
from hpo.decoder.calibration import FEWEST_TO_ESTIMATE
from hpo.metrics import GroupedLabels, columns
from hpo.models.interface import Array

ESTIMATOR = (
    "This decoder was saved from an estimator. It has no held-out score, and does none of the "
    "preprocessing that came before the estimator's fit."
)


def population(n_subjects: int) -> str:
    return (
        f"This is a population decoder of {n_subjects} subjects, with no held-out score of its "
        "own. `hpo calibrate` fits it to a new person."
    )


def refitted(search: str, n_trials: int) -> str:
    return (
        f"This decoder was fitted to all {n_trials:,} trials of {search}, the held-out ones too, "
        "so it has no held-out score of its own."
    )


def calibrated(trials: Trials, predicted: Array | None) -> str:
    counts = np.bincount(trials.labels)
    by_class = ", ".join(f"{n} {name}" for name, n in zip(trials.classes, counts, strict=True))
    estimate = _estimate(trials, predicted)
    return f"This decoder was calibrated on {len(trials)} trials ({by_class}). {estimate}"


def _estimate(trials: Trials, predicted: Array | None) -> str:
    if predicted is None:
        return (
            "That is too few to tell its accuracy, which takes at least "
            f"{FEWEST_TO_ESTIMATE} of each class that do not overlap."
        )
    row = columns.verdict(GroupedLabels.of_trials(trials), predicted[None], "balanced_accuracy")
    if row["withheld"]:
        return (
            "They come in too few blocks of one class to tell its accuracy, since slow drift alone "
            "can tell blocks apart."
        )
    doubt = "" if row["verdict"] == "above chance" else ", so it is not shown to beat chance"
    return (
        f"Cross-validation on them estimates its balanced accuracy at {row['score']:.0%} (95% "
        f"interval {row['score_low']:.0%} to {row['score_high']:.0%}; chance is "
        f"{row['score_chance']:.0%}){doubt}. That holds for this session, and only if the first "
        "decoder had not seen these trials."
    )
