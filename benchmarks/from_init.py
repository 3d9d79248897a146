"""`hpo init`'s own study of a speller and of two sets with one label a recording, beside a peer.

    python benchmarks/from_init.py DATA OUT

DATA holds guger-speller, warsaw-ssvep and mental-state. The peer gets the same windows, with no
channel rebuilt: CCA without training for SSVEP, and otherwise a tangent space.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from short_calibration import cca
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score
from sklearn.pipeline import make_pipeline

import hpo
from hpo.data.dataset import Subject, load_dataset
from hpo.study import load_study

SETS = {"guger-speller": [], "warsaw-ssvep": ["--sfreq", "256"], "mental-state": []}


def peer(subject: Subject, hertz: dict[str, float] | None) -> float:
    train, holdout = subject.train, subject.holdout
    if hertz:
        return balanced_accuracy_score(holdout.labels, cca(holdout, hertz))
    model = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(max_iter=1000))
    model.fit(train.signals.astype(float), train.labels)
    return balanced_accuracy_score(holdout.labels, model.predict(holdout.signals.astype(float)))


def command(*arguments: str | Path) -> None:
    subprocess.run([sys.executable, "-m", "hpo", *arguments], check=True, stdout=subprocess.DEVNULL)


def main(data: Path, out: Path) -> None:
    for name, options in SETS.items():
        path = out / f"{name}.yaml"
        command("init", data / name, "--out", path, *options)
        command("run", path, "--out", out / name)
        run, study = hpo.load_run(out / name), load_study(path)
        if study.data.speller:
            last = run.selections.groupby("search").last()
            n_right = (last.accuracy * last.n_selections).round().astype(int).tolist()
            print(f"{name}: {n_right} of {last.n_selections.tolist()} symbols")
            continue
        as_recorded = study.preprocess.model_copy(update={"repair": False})
        subjects = load_dataset(study.data, as_recorded).subjects.values()
        peer_scores = [peer(subject, study.data.frequencies) for subject in subjects]
        for who, scores in (
            ("hpo", run.validation.balanced_accuracy.tolist()),
            ("peer", peer_scores),
        ):
            print(f"{name}, {who}: {np.mean(scores):.3f} {np.round(scores, 3)}", flush=True)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
