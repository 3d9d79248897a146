"""Held-out balanced accuracy against the number of calibration trials, beside pyRiemann's.

    python benchmarks/short_calibration.py STUDY...   # the curves, and their mean
    python benchmarks/short_calibration.py --runs RUN...   # ten trials of a new day
    python benchmarks/short_calibration.py --cost     # time and memory, on simulated trials

hpo's rows come from the functions that `validation.calibration` calls. Each subject starts from
the training trials of the study's other subjects.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
import psutil
import yaml
from common import study_at
from pyriemann.estimation import Covariances, ERPCovariances
from pyriemann.tangentspace import TangentSpace
from pyriemann.transfer import TLCenter, TLClassifier, encode_domains
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score
from sklearn.pipeline import make_pipeline

import hpo
from hpo.data.dataset import load_dataset
from hpo.data.trials import Trials
from hpo.data.trials.independence import independence
from hpo.decoder import file as decoder_file
from hpo.decoder.calibration import calibrate, earliest_trials
from hpo.decoder.ensemble import Ensemble
from hpo.decoder.population import fit_population, recentre
from hpo.runs.files import search_name
from hpo.runs.folder import RunFolder, stored_study
from hpo.study import load_study
from hpo.study.catalogue import untuned_models

SIZES = (0, 2, 5, 10, 20)
Hertz = dict[str, float] | None


def covariances(sources: Trials, hertz: Hertz, *sets: Trials) -> list[np.ndarray]:
    """As MOABB's pipelines make them: of 8-30 Hz, of a band at each stimulus, or with the ERPs."""

    def filtered(trials: Trials) -> np.ndarray:
        x = trials.signals.astype(float)
        if is_evoked:
            return x
        bands = [(f - 0.5, f + 0.5) for f in hertz.values()] if hertz else [(8, 30)]
        options = {"method": "iir", "verbose": "error"}
        return np.hstack([mne.filter.filter_data(x, trials.sfreq, *b, **options) for b in bands])

    is_evoked = sources.duration < 1.5
    estimator = ERPCovariances(estimator="oas") if is_evoked else Covariances("oas")
    estimator.fit(filtered(sources), sources.labels)
    return [estimator.transform(filtered(trials)) for trials in (sources, *sets)]


def pyriemann_curve(sources: Trials, train: Trials, holdout: Trials, hertz: Hertz) -> Iterator[Any]:
    """Recentre each subject, one tangent space, logistic regression."""
    source_covariances, train_covariances, held_out = covariances(sources, hertz, train, holdout)
    centred = TLCenter(sources.subjects[0], metric="logeuclid").fit_transform(
        *encode_domains(source_covariances, sources.labels, sources.subjects)
    )
    for n in SIZES[1:]:
        earliest_indices = earliest_trials(train, n)
        centre = TLCenter("target", metric="logeuclid")
        domain = np.full(len(earliest_indices), "target")
        target = centre.fit_transform(
            *encode_domains(
                train_covariances[earliest_indices], train.labels[earliest_indices], domain
            )
        )
        logistic = LogisticRegression(max_iter=1000, class_weight="balanced")
        classifier = TLClassifier("target", make_pipeline(TangentSpace("logeuclid"), logistic))
        labels, domains = (
            np.r_[sources.labels, train.labels[earliest_indices]],
            np.r_[sources.subjects, domain],
        )
        classifier.fit(*encode_domains(np.concatenate([centred, target]), labels, domains))
        yield n, classifier.predict(centre.transform(held_out)).astype(int)


def cca(holdout: Trials, hertz: dict[str, float]) -> np.ndarray:
    """The stimulus with the largest canonical correlation. Without training, it never says rest."""
    phases = 2 * np.pi * np.arange(holdout.signals.shape[-1]) / holdout.sfreq
    centred = holdout.signals - holdout.signals.mean(axis=-1, keepdims=True)
    spans, correlations = np.linalg.qr(centred.transpose(0, 2, 1))[0], []
    for stimulus in hertz.values():
        angles = np.outer(phases, [stimulus, 2 * stimulus])
        reference = np.linalg.qr(np.hstack([np.sin(angles), np.cos(angles)]))[0]
        correlations.append(np.linalg.norm(reference.T @ spans, 2, axis=(1, 2)))
    return np.array([holdout.classes.index(name) for name in hertz])[np.argmax(correlations, 0)]


def answers(others: list[Trials], train: Trials, holdout: Trials, hertz: Hertz) -> Iterator[Any]:
    population = fit_population(others, untuned_models(), frequencies=hertz)
    sources, starts = Trials.join(others), {"others": population}
    starts["nothing"] = Ensemble([], population.shape)
    for n in SIZES:
        calibration_trials = train[earliest_trials(train, n)]
        for start, parent in starts.items():
            if n or parent.members:
                decoder = calibrate(parent, calibration_trials).ensemble if n else parent
                yield f"hpo, from {start}", n, decoder.predict(holdout).winners
    unlabelled = recentre(population, sources, train[earliest_trials(train, SIZES[-1])].signals)
    yield "hpo, without the labels", SIZES[-1], unlabelled.predict(holdout).winners
    yield from (("pyRiemann", *row) for row in pyriemann_curve(sources, train, holdout, hertz))
    if hertz:
        yield "CCA without training", 0, cca(holdout, hertz)


def curves(paths: list[Path]) -> None:
    rows = []
    for path in paths:
        study = load_study(study_at(path))
        subjects = load_dataset(study.data, study.preprocess).subjects.values()
        for subject in subjects:
            others = [other.train for other in subjects if other is not subject]
            for method, n, predicted in answers(
                others, subject.train, subject.holdout, study.data.frequencies
            ):
                score = balanced_accuracy_score(subject.holdout.labels, predicted)
                rows.append({"method": method, "study": path.stem, "n": n, "score": score})
    table = pd.DataFrame(rows).pivot_table("score", ["method", "study"], "n")
    print(table.round(3).to_string(), table.groupby("method").mean().round(3), sep="\n\n")


def new_day(runs: list[Path]) -> None:
    """Each run's decoders before and after ten trials of each class, on the rest of the holdout."""
    for run in runs:
        study, scores = load_study(stored_study(run)), []
        for name, subject in load_dataset(study.data, study.preprocess).subjects.items():
            path, holdout = RunFolder(run).model_path(search_name(name, 100)), subject.holdout
            parent, first = (
                decoder_file.load(path, allow_code=False)[0],
                earliest_trials(holdout, 10),
            )
            rest = holdout[independence(holdout).clear_of(first)]
            if len(set(rest.labels)) == len(rest.classes):
                both = parent, calibrate(parent, holdout[first]).ensemble
                predictions = (decoder.predict(rest).winners for decoder in both)
                scores.append(
                    [balanced_accuracy_score(rest.labels, predicted) for predicted in predictions]
                )
        if scores:
            before, after = np.mean(scores, axis=0)
            print(f"{run.name}: {before:.3f} → {after:.3f}, {len(rest)} test trials", flush=True)


def write_subjects(folder: Path, n_subjects: int, n_channels: int, seconds: int) -> dict[str, Any]:
    """Simulated: noise, with a 10 Hz rhythm on the channel that the label names."""
    rng, times = np.random.default_rng(0), np.arange(128 * seconds) / 128
    for name in (f"S{n}-{side}" for n in range(n_subjects) for side in ("train", "test")):
        labels, x = rng.permutation(40) % 2, rng.normal(0, 10, (40, n_channels, len(times)))
        x[np.arange(40), labels] += 4 * np.sin(2 * np.pi * (10 * times + rng.random((40, 1))))
        np.savez(folder / f"{name}.npz", X=x.astype(np.float32), y=labels + 1)
    subjects = {
        f"S{n}": {"train": f"S{n}-train.npz", "holdout": f"S{n}-test.npz"}
        for n in range(n_subjects)
    }
    data = {"root": str(folder), "subjects": subjects, "classes": {"left": 1, "right": 2}}
    return {"data": data | {"sfreq": 128, "axes": ["trials", "channels", "times"]}}


def measured(*arguments: Any) -> tuple[float, float]:
    """A command's wall time in seconds, and its peak memory in MB."""
    began, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "hpo", *map(str, arguments)]
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.05)
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} failed")
    return time.perf_counter() - began, peak / 1e6


def cost() -> None:
    def run(folder: Path, *shape: int, search: dict[str, Any]) -> tuple[float, float]:
        folder.mkdir()
        study = write_subjects(folder, *shape) | {"search": search, "transfer": True}
        study["validation"] = {"baselines": []}
        (folder / "study.yaml").write_text(yaml.safe_dump(study))
        options = folder / "out", "--workers", 0
        searching = measured("search", folder / "study.yaml", "--out", *options)
        validating = measured("validate", *options)
        return searching[0] + validating[0], max(searching[1], validating[1])

    with tempfile.TemporaryDirectory() as scratch:
        classical = {"space": {"include": "auto", "models": {"eegnet": {"share": 0}}}}
        for n_subjects in (10, 100):
            search = classical | {"candidates": 4}
            taken = run(Path(scratch, str(n_subjects)), n_subjects, 8, 2, search=search)
            print(f"{n_subjects} subjects with transfer: {taken[0]:.0f} s, {taken[1]:.0f} MB")
        run(wide := Path(scratch, "wide"), 2, 64, 4, search=classical | {"candidates": 1})
        population, new = wide / "out" / "models" / "population.hpo", wide / "S0-test.npz"
        command, _ = measured("calibrate", population, new, "--out", wide / "new.hpo")
        decoder = hpo.load_decoder(population)
        decoder.predict_recording(new)  # the imports
        began = time.perf_counter()
        decoder.calibrate(new)
        seconds = time.perf_counter() - began
        print(f"20 trials of each class, 64 channels: {seconds:.1f} s; the command {command:.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", type=Path, nargs="*")
    parser.add_argument("--runs", type=Path, nargs="+")
    parser.add_argument("--cost", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.cost:
        cost()
    elif arguments.runs:
        new_day(arguments.runs)
    else:
        curves(arguments.studies)


if __name__ == "__main__":
    main()
