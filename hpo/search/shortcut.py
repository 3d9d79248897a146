"""Whether the eyes give the class away in a study of imagined movement.

A cue at one side of the screen draws the eyes, and their slow potentials can tell the classes apart
better than any rhythm. A decoder that learns them scores well, and is no brain-computer interface.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hpo import metrics
from hpo.data.preprocessing.cleaning import fit_cleaning
from hpo.data.recording.channels import channel_key
from hpo.decoder.fitting import cross_validate, out_of_fold
from hpo.models.interface import TrainingSet
from hpo.search.paradigm import is_imagery
from hpo.search.plan import SearchPlan, Split

SLOW = 4.0  # Hz
_NEAR_THE_EYES = re.compile(r"(fp|af|afp)(\d+h?|z)|f(7|8|9|10)|.*eog.*")
# Stricter than a verdict, since a study has many searches and a false alarm teaches to ignore it.
_ALPHA = 0.005
_LEAST_LEAD = 0.1


def warnings(splits: Sequence[Split]) -> list[str]:
    """One for the whole study, or none. Each subject is judged at their largest fraction."""
    largest = {split.plan.subject: split for split in splits}
    shortcuts = {
        subject: shortcut
        for subject, split in largest.items()
        if (shortcut := check(split.plan, split.pipeline.get("band", [None])[0]))
    }
    if not shortcuts:
        return []
    first = next(iter(shortcuts.values()))
    scores = ", ".join(f"{shortcuts[subject]['score']:.0%} for {subject}" for subject in shortcuts)
    return [
        f"The decoder may take a shortcut. Signals below {SLOW:g} Hz near the eyes "
        f"({', '.join(first['channels'])}) alone tell the classes apart: their balanced accuracy "
        f"in cross-validation is {scores}, where chance is {first['chance']:.0%}. In a study of "
        "imagined movement, that is usually the eyes or the response to the cue. Unless slow "
        f"potentials are what you mean to decode, start the band at {SLOW:g} Hz, as in "
        f"`preprocess: {{band: [{SLOW:g}, 40]}}`."
    ]


def check(plan: SearchPlan, low_edge: float | None) -> dict[str, Any] | None:
    """The channels and their cross-validated score, if they alone tell the classes apart.

    Only training trials are used.
    """
    trials = plan.trials
    near = [i for i, n in enumerate(trials.ch_names) if _NEAR_THE_EYES.fullmatch(channel_key(n))]
    if not near or plan.frequencies or (low_edge or 0) >= SLOW or trials.sfreq <= 2 * SLOW:
        return None
    if trials.by_person or not is_imagery(trials.classes, trials.duration):
        return None
    names = tuple(trials.ch_names[index] for index in near)
    # The warning is about the recordings and chooses nothing, so one cleaning serves all folds.
    cleaned = fit_cleaning(trials.in_memory()).trials
    training = TrainingSet(replace(cleaned, signals=cleaned.signals[:, near], ch_names=names))
    slow_lda = {"model": "shrinkage_lda", "band_high": SLOW}
    predicted = out_of_fold(cross_validate(slow_lda, training, plan.folds)).winners
    grouped = metrics.GroupedLabels.of_trials(trials)
    row = metrics.columns.of_decoder(
        grouped, predicted[None], "balanced_accuracy", trials.classes, trials.duration
    )
    if (row["p_chance"] or 1) > _ALPHA or row["score"] < row["score_chance"] + _LEAST_LEAD:
        return None
    return {"channels": list(names), "score": row["score"], "chance": row["score_chance"]}
