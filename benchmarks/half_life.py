"""Whether causal adaptation gains by forgetting, on the held-out sessions in their order.

    python benchmarks/half_life.py STUDY [STUDY ...] [--method align]

Each subject's decoder is the quick models of `auto` at their defaults, under causal filters, and
weighed by three folds of the training trials. Its statistics then follow the held-out trials, as
one stream or anew in each session. A half-life is in seconds of trials, without the pauses between
them. The product's is infinite.
"""

import argparse
import logging
from collections.abc import Iterator
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import study_at
from scipy import stats

from hpo import pipeline
from hpo.data.preprocessing.cleaning import clean
from hpo.decoder.ensemble import normalisation_for
from hpo.decoder.fitting import fit_decoder, out_of_fold_odds
from hpo.decoder.weighting import by_loss
from hpo.metrics import columns
from hpo.models.interface import Array, Normalisation, TrainingSet
from hpo.models.normalisation import PRIOR_TRIALS, RunningNormalisation, _whitened, covariances
from hpo.search.plan import Split
from hpo.study import catalogue, load_study
from hpo.study.settings import Adapt

HALF_LIVES = (15, 30, 60, 120, 240, 480, inf)


def normalised(x: Array, streams: Array, prior: Array, how: Normalisation, kept: float) -> Array:
    """`RunningNormalisation`, where each trial leaves the share `kept` of all that came before."""
    trials = []
    for stream in dict.fromkeys(streams.tolist()):
        total, offsets, prior_weight, n_seen = PRIOR_TRIALS * prior, 0.0, PRIOR_TRIALS, 0.0
        for trial in x[streams == stream]:
            total = kept * total + covariances(trial[None])[0]
            offsets = kept * offsets + trial.mean(axis=0, dtype=float)
            prior_weight, n_seen = kept * prior_weight, kept * n_seen + 1
            covariance = total / (prior_weight + n_seen)
            trials.append(_whitened(trial - offsets / n_seen, covariance, how))
    if kept == 1:
        running = RunningNormalisation(how, prior)
        np.testing.assert_allclose(trials[:3], [running(t[None])[0] for t in x[:3]], atol=1e-4)
    return np.array(trials)


def scores(split: Split, how: Normalisation) -> Iterator[dict[str, Any]]:
    plan = split.plan.in_memory()
    training = TrainingSet(plan.trials, how, frequencies=plan.frequencies)
    usable, odds = out_of_fold_odds(catalogue.untuned_models(), training, plan.folds)
    ensemble = fit_decoder(usable, training, by_loss(odds, plan.trials.labels, centred=False))
    holdout = clean(split.holdout.in_memory(), ensemble.pipeline).trials
    seen_as = {view: view.apply(holdout.signals) for view in ensemble.by_preprocessor}
    for name, streams in {"one": np.zeros(len(holdout)), "each": holdout.sessions}.items():
        for half_life in HALF_LIVES:
            kept, crops = 0.5 ** (holdout.duration / half_life), {}
            for view, indices in ensemble.by_preprocessor.items():
                prior = ensemble.members[indices[0]].covariance
                x = normalised(seen_as[view], streams, prior, how, kept)
                crops |= {index: ensemble.predictors[index].predict(x) for index in indices}
            predicted = ensemble.decide([crops[index] for index in sorted(crops)]).winners
            score = columns.held_out(split.grouped, predicted[None], "balanced_accuracy")["score"]
            yield {"subject": plan.subject, "stream": name, "half_life": half_life, "score": score}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", type=Path, nargs="+")
    parser.add_argument("--method", choices=["align", "scale"], default="align")
    arguments = parser.parse_args()
    logging.getLogger("hpo").setLevel(logging.ERROR)
    how, rows = normalisation_for(Adapt(method=arguments.method), "train"), []
    for path in arguments.studies:
        study = study_at(path) | {"search": {"space": "auto", "folds": 3}}
        study["preprocess"] |= {"causal": True}
        for split in pipeline.load(load_study(study), []).splits:
            rows += [row | {"study": path.stem} for row in scores(split, how)]
    for stream, title in {"one": "As one stream", "each": "Anew in each session"}.items():
        table = pd.DataFrame([row for row in rows if row["stream"] == stream]).pivot(
            index=["study", "subject"], columns="half_life", values="score"
        )
        by_study, gains = table.groupby("study").mean(), table.sub(table[inf], axis=0)
        by_study.loc["mean"] = by_study.mean()
        by_study.loc["a subject's gain"] = gains.mean()
        by_study.loc["± (95%)"] = gains.sem() * stats.t.ppf(0.975, len(gains) - 1)
        print(f"\n{title}, {len(table)} subjects\n{by_study.round(3)}")


if __name__ == "__main__":
    main()
